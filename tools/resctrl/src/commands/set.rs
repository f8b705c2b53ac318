// SPDX-License-Identifier: GPL-2.0

//! `set`, `remove` and `reset`: changes by hand.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use anyhow::Result;
use libresctrl::allocation::Allocation;
use libresctrl::filesystem::path::{Cgroup, GroupPath};
use libresctrl::operations::{self, Membership, Settings};
use libresctrl::system::System;
use libresctrl::text::units::count;
use libresctrl::Error;
use resctrl_model::allocation::mode::Mode;

use super::report::{print_outcome, report, summary};
use crate::cli::{RemoveArgs, ResetArgs, SetArgs};
use crate::output::{lines, timestamp, warn};

fn bytes(typed: Vec<OsString>) -> Vec<Vec<u8>> {
    typed.into_iter().map(OsString::into_vec).collect()
}

pub fn set(system: &System, args: SetArgs) -> Result<()> {
    let group = GroupPath::parse(args.group.as_bytes())?;
    let cgroups = args.cgroup.iter().map(|it| Cgroup::parse(it.as_bytes()));
    let settings = Settings {
        traffic: args.allocation.traffic(),
        allocation: Allocation {
            domains: args.domains,
            ..args.allocation.into()
        },
        mode: match args.exclusive {
            true => Some(Mode::Exclusive),
            false => args.shareable.then_some(Mode::Shareable),
        },
        take: args.take,
        duration: args.duration,
        members: Membership {
            cpus: args.cpus,
            cgroups: cgroups.collect::<Result<_, _>>()?,
            services: bytes(args.service),
            pids: args.pid.into_iter().collect(),
            unbind: bytes(args.unbind),
            if_present: args.if_present,
        },
    };
    let how = args.change;
    let done = operations::set(system, &group, &settings, how.dry_run)?;
    if let Some(duration) = args.duration.filter(|_| !how.dry_run) {
        let end = timestamp(system.unix_time() + duration.as_secs_f64());
        warn(format_args!("the change ends at {end}"));
    }
    if how.json {
        done.roundings.iter().for_each(warn);
        return report(&done.effects, how.dry_run, true);
    }
    print_outcome(
        &(lines(&done.roundings) + &summary(&done.effects)),
        how.dry_run,
    )
}

pub fn remove(system: &System, args: RemoveArgs) -> Result<()> {
    let (group, how) = (GroupPath::parse(args.group.as_bytes())?, args.change);
    let effects = match operations::remove(system, &group, how.dry_run) {
        Err(Error::NoSuchGroup(_) | Error::NotMounted | Error::NoFilesystem) if args.if_present => {
            Vec::new()
        }
        effects => effects?,
    };
    report(&effects, how.dry_run, how.json)
}

pub fn reset(system: &System, args: ResetArgs) -> Result<()> {
    /// The most groups that are named.
    const NAMED: usize = 10;
    let done = operations::reset(system, args.all, args.change.dry_run)?;
    if !done.kept.is_empty() {
        let names = Vec::from_iter(done.kept.iter().take(NAMED).map(GroupPath::to_string));
        let more = if done.kept.len() > NAMED { ", ..." } else { "" };
        warn(format_args!(
            "kept {} of other programs, which --all would remove: {}{more}",
            count(done.kept.len(), "group"),
            names.join(", ")
        ));
    }
    for group in &done.emptied {
        warn(format_args!(
            "{group} stays, without limits, since another program has a monitor group in it"
        ));
    }
    for group in &done.automatic {
        warn(format_args!("{group} stays, since it protects a service; end that `protect`, or take the key protect out of the daemon's file"));
    }
    report(&done.effects, args.change.dry_run, args.change.json)
}
