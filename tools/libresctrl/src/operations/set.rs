// SPDX-License-Identifier: GPL-2.0

//! Making, changing and removing one group.

use std::collections::BTreeSet;
use std::time::Duration;

use resctrl_model::allocation::mode::Mode;

use super::members::Resolved;
use super::processes::Moves;
use super::{strays, timed, Membership, Traffic, Transaction};
use crate::allocation::{warn_of_unused_ways, Allocation, Rounding};
use crate::change::Effect;
use crate::error::Doing;
use crate::filesystem::machine::Machine;
use crate::filesystem::owner::Owner;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::state::State;
use crate::filesystem::Mount;
use crate::system::System;
use crate::text::similar::is_slip;
use crate::{DriverError, Error, Notice, Result};

/// What to change about a group. The default value changes nothing, but makes a missing group.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub allocation: Allocation,
    pub traffic: Traffic,
    /// [`Mode::Shareable`] or [`Mode::Exclusive`].
    pub mode: Option<Mode>,
    /// Whether an exclusive group may take its ways from other groups.
    pub take: bool,
    pub members: Membership,
    /// The time after which the daemon is to undo the change.
    pub duration: Option<Duration>,
}

/// What [`set`] has done or, in a dry run, would do.
#[derive(Debug, Default)]
pub struct SetReport {
    pub effects: Vec<Effect>,
    pub roundings: Vec<Rounding>,
}

/// Why a group cannot be changed as asked.
#[derive(Debug, thiserror::Error)]
pub enum SetError {
    #[error("a monitor group has its parent's allocation; set that of {}", .0.parent())]
    MonitorGroup(GroupPath),
    #[error("{0} is {1}, and can only be removed")]
    PseudoLocking(GroupPath, Mode),
    #[error("{0} is not bound to {1}")]
    NotBound(Cgroup, GroupPath),
    #[error("{0} cannot be both bound and unbound")]
    BindsAndUnbinds(Cgroup),
    #[error("the default group cannot be removed")]
    RemovesRoot,
    #[error("--for needs the daemon, which ends the change: `systemctl start resctrl-daemon`")]
    NoDaemon,
    #[error("--for cannot take a process out of {0} again, since that group stays; name its service instead")]
    TimedProcess(GroupPath),
    /// Other groups would lose ways, and [`Settings::take`] is not set.
    #[error(
        "for {group} to be exclusive, these groups must give up ways: {}\n\
         Nothing was changed. `--exclusive --take` does this:\n{}",
        join(.losers, ", "),
        join(.effects, "\n")
    )]
    NeedsTake {
        group: GroupPath,
        losers: BTreeSet<GroupPath>,
        effects: Vec<Effect>,
    },
}

fn join(items: impl IntoIterator<Item = impl ToString>, separator: &str) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    items.join(separator)
}

/// Returns a warning if the name of the new group `group` looks like a mistake.
fn check_new_name(state: &State, group: &GroupPath) -> Option<Notice> {
    if !group.is_monitor() && group.name().eq_ignore_ascii_case(b"default") {
        return Some(Notice::NotTheDefault(group.clone()));
    }
    let mut others = state
        .groups
        .keys()
        .filter(|other| match group.is_monitor() {
            true => other.is_monitor() && other.parent() == group.parent(),
            false => !other.is_monitor(),
        });
    let meant = others.find(|other| is_slip(group.name(), other.name()))?;
    Some(Notice::SimilarName(group.clone(), meant.clone()))
}

impl Settings {
    /// Puts the allocation and the mode in `state`. Returns the other groups that lose ways.
    fn set_allocation(
        &self,
        machine: &Machine,
        state: &mut State,
        group: &GroupPath,
    ) -> Result<BTreeSet<GroupPath>> {
        let allocation = &self.allocation;
        if group.is_monitor() && (!allocation.is_empty() || self.mode.is_some()) {
            return Err(SetError::MonitorGroup(group.clone()).into());
        }
        let mode = &mut state.group(group).mode;
        if !mode.takes_members() {
            return Err(SetError::PseudoLocking(group.clone(), *mode).into());
        }
        *mode = self.mode.unwrap_or(*mode);
        let needs_own_ways =
            *mode == Mode::Exclusive && (self.mode.is_some() || !allocation.caches.is_empty());
        allocation.set_limits(machine, state, group)?;
        if needs_own_ways {
            return Ok(allocation.set_exclusive_masks(machine, state, group)?);
        }
        allocation.set_masks(machine, state, group, false)?;
        Ok(BTreeSet::new())
    }

    /// Tells whether all that is asked is to end bindings that may not be there.
    fn may_find_nothing(&self) -> bool {
        let changes_nothing = self.allocation.is_empty() && self.mode.is_none();
        self.members.if_present && self.members.adds_nothing() && changes_nothing
    }

    fn set_on(
        &self,
        mount: &Mount,
        group: &GroupPath,
        members: &Resolved,
        dry_run: bool,
    ) -> Result<SetReport> {
        let now = Transaction::begin(mount, dry_run)?;
        let (mut wanted, mut warnings) = (now.state.clone(), Vec::new());
        if !now.state.groups.contains_key(group) {
            if self.may_find_nothing() {
                return Ok(SetReport::default());
            }
            if !self.members.unbind.is_empty() && !self.members.if_present {
                return Err(Error::NoSuchGroup(group.clone()));
            }
            if group.is_monitor() && !now.state.groups.contains_key(&group.parent()) {
                return Err(Error::NoSuchGroup(group.parent()));
            }
            warnings.extend(check_new_name(&now.state, group));
            wanted.group(group).owner = Owner::Set;
        }
        if self.duration.is_some()
            && !self.members.pids.is_empty()
            && now.state.groups.contains_key(group)
        {
            return Err(SetError::TimedProcess(group.clone()).into());
        }
        let losers = self.set_allocation(&now.machine, &mut wanted, group)?;
        warnings.extend(self.traffic.choose(
            mount,
            &now.machine,
            &self.allocation,
            &mut wanted,
            group,
        )?);
        members.set(&mut wanted, group)?;
        let strays = strays::find(mount, &now.state, &wanted, |it, _| members.binds(it))?;
        let moves = Moves::new(mount, group, &self.members.pids)?;
        if !losers.is_empty() && !self.take {
            let (group, effects) = (group.clone(), now.plan(&wanted)?.effects());
            return Err(SetError::NeedsTake {
                group,
                losers,
                effects,
            }
            .into());
        }
        let roundings = self.allocation.roundings(&now.machine, &wanted, group);

        // No signal may come between making the group and moving its threads.
        let deferred = mount.system.kernel.defer_signals();
        let _deferred = deferred.doing(|| "cannot block signals")?;
        let mut effects = now.commit(&wanted)?;
        let mut finish = || {
            for strays in &strays {
                effects.push(strays.bring_back(mount, dry_run)?);
                warnings.extend(strays.departures());
            }
            if dry_run {
                return Ok(());
            }
            moves.carry_out()?;
            match self
                .duration
                .map(|it| mount.system.unix_time() + it.as_secs_f64())
            {
                Some(until) => timed::start(mount, group, (&now.state, &wanted), until),
                None => {
                    let was_timed = timed::cancel(mount, |it| it == group)?
                        && now.state.groups.contains_key(group);
                    warnings.extend(was_timed.then(|| Notice::NoLongerTimed(group.clone())));
                    Ok(())
                }
            }
        };
        if let Err(error) = finish() {
            return Err(now.take_back(&wanted, error));
        }
        warn_of_unused_ways(mount, &now.machine, &now.state, &wanted);
        effects.extend(moves.effects);
        warnings.extend(moves.departures);
        warnings.extend(members.warnings(mount, &wanted, group));
        warnings.into_iter().for_each(&*mount.system.notify);
        Ok(SetReport { effects, roundings })
    }
}

/// Makes or changes `group`. Unless this is a dry run, it mounts the filesystem if need be.
pub fn set(
    system: &System,
    group: &GroupPath,
    settings: &Settings,
    dry_run: bool,
) -> Result<SetReport> {
    group.check_name()?;
    if settings.duration.is_some() && !system.daemon.keeps_fences() {
        return Err(match system.is_administrator() {
            true => SetError::NoDaemon.into(),
            false => DriverError::PermissionDenied.into(),
        });
    }
    if settings.may_find_nothing() && Mount::find(system)?.is_none() {
        return Ok(SetReport::default());
    }
    let members = settings.members.resolve(system)?;
    let work = |mount: &Mount| settings.set_on(mount, group, &members, dry_run);
    match dry_run {
        true => work(&Mount::require(system)?),
        false => Mount::with(
            system,
            settings.allocation.mount_options(&system.processor),
            work,
        ),
    }
}

/// Removes `group`, with its monitor groups and its bindings.
pub fn remove(system: &System, group: &GroupPath, dry_run: bool) -> Result<Vec<Effect>> {
    let mount = Mount::require(system)?;
    if group.is_root() {
        return Err(SetError::RemovesRoot.into());
    }
    let now = Transaction::begin(&mount, dry_run)?;
    if !now.state.groups.contains_key(group) {
        return Err(Error::NoSuchGroup(group.clone()));
    }
    let mut wanted = now.state.clone();
    wanted.remove(group);
    let effects = now.commit(&wanted)?;
    now.warn_unless_recorded(timed::cancel(&mount, |it| !dry_run && it.is_within(group)));
    warn_of_unused_ways(&mount, &now.machine, &now.state, &wanted);
    Ok(effects)
}
