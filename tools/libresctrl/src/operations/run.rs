// SPDX-License-Identifier: GPL-2.0

//! A scratch group for one command, and what the command uses in it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use resctrl_model::text::entries::TASKS;

use super::{departures, log, Traffic, Transaction};
use crate::allocation::{Allocation, Rounding};
use crate::change::Effect;
use crate::filesystem::counters::read_group;
use crate::filesystem::machine::Machine;
use crate::filesystem::owner::Owner;
use crate::filesystem::path::GroupPath;
use crate::filesystem::scratch::{self, Purpose, Scratch};
use crate::filesystem::state::{State, Values};
use crate::filesystem::{Lock, Mount};
use crate::sampling::rate_limits::RateLimits;
use crate::sampling::{assignable, Count, Counts, Figure, Ledger, Usage};
use crate::system::System;
use crate::{DriverError, Error, Result};

/// A group for a child of this process. It is removed when this is dropped, unless it is a fence
/// that still has members.
pub struct RunGroup {
    mount: Mount,
    group: Scratch,
    ledger: Ledger,
    /// The counts of every domain that has been online, as of the last sample that had it.
    counts: BTreeMap<u32, Counts>,
    pub machine: Machine,
    /// The values that were asked for, and those that the child inherits from a fence.
    pub values: Values,
    pub roundings: Vec<Rounding>,
    /// Whether joining this group lets the child escape the bandwidth limit of the group that owns
    /// its CPUs.
    pub escapes_cpu_limit: bool,
    /// The highest occupancy that [`RunGroup::sample`] has seen.
    pub peak: Figure,
    /// Whether the total count has write-backs that the local count lacks.
    pub remote_has_write_backs: bool,
    /// What has ended the counting, and with it the fence if there was one.
    pub loss: Option<Loss>,
}

/// Why a command is no longer in its group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Loss {
    /// Another program has removed the group.
    Removed,
    /// A binding or another program has moved the command to this group.
    Moved(GroupPath),
}

/// Returns the control group whose allocation this process has. In the default group, that is the
/// group of its CPUs, if it can run on no others.
fn allocation_of_caller(system: &System, state: &State, member_of: &GroupPath) -> GroupPath {
    let (kernel, pid) = (&system.kernel, system.kernel.process_id());
    let mut possible = state
        .controls()
        .filter(|(_, it)| kernel.may_run_on(pid, &it.cpus).unwrap_or(true));
    match (possible.next(), possible.next()) {
        (Some((only, _)), None) if member_of.is_root() => only.clone(),
        _ => member_of.clone(),
    }
}

/// Adds the control group `path` to `state`, with `allocation`, and otherwise like `caller`.
fn add_fence(
    machine: &Machine,
    state: &mut State,
    path: &GroupPath,
    caller: &GroupPath,
    allocation: &Allocation,
) -> Result<()> {
    let inherited = state.group(caller).clone();
    let mut caches = machine.caches().map(|(line, _)| line.resource);
    let unnamed = caches.find(|&cache| allocation.caches.iter().all(|it| it.0 != cache));
    if let Some(cache) = unnamed.filter(|_| inherited.mode.reserves_bits()) {
        return Err(Error::InheritsExclusive(caller.clone(), cache));
    }
    let group = state.group(path);
    (group.values, group.event) = (inherited.values, inherited.event);
    allocation.set_limits(machine, state, path)?;

    // Jobs that ask for the same share get the same ways. If each avoided the others, a few of them
    // would fill the cache together.
    let mut alone = state.clone();
    alone
        .groups
        .retain(|_, it| it.owner != Owner::Scratch(Purpose::Run) || it.mode.reserves_bits());
    allocation.set_masks(machine, &mut alone, path, true)?;
    state.group(path).values = std::mem::take(&mut alone.group(path).values);
    Ok(())
}

/// Returns the values of `path` that `allocation` names, or that the default group does not have.
fn notable_values(
    machine: &Machine,
    state: &State,
    path: &GroupPath,
    allocation: &Allocation,
) -> Values {
    let (own, root) = (
        &state.groups[path].values,
        &state.groups[&GroupPath::ROOT].values,
    );
    let caches = allocation.caches.iter().map(|it| it.0);
    let named = Vec::from_iter(caches.chain(allocation.limits.iter().map(|it| it.0)));
    let mut lines = Vec::from_iter(&machine.lines);
    lines.retain(|line| named.contains(&line.resource) || !line.of(own).eq(line.of(root)));
    let values = lines
        .iter()
        .flat_map(|line| line.of(own).map(|(id, value)| ((line.name, id), value)));
    values.collect()
}

impl RunGroup {
    /// Makes a control group that has `allocation`, and the caller's values for all else. For an
    /// empty allocation it makes a monitor group in this process's control group instead, so that
    /// the child runs as it would have.
    pub fn create(
        mount: &Mount,
        allocation: &Allocation,
        traffic: Traffic,
        lock: Lock,
    ) -> Result<Self> {
        let (system, pid) = (&mount.system, mount.system.kernel.process_id());
        let now = Transaction::under(mount, lock, false)?;
        let own = mount.members()?.remove(&pid);
        let own = own.map_or(GroupPath::ROOT, |group| group.parent());
        let limits = RateLimits::read(mount)?;

        let parent = allocation.is_empty().then_some(&own);
        let path = scratch::fresh_path(mount, Purpose::Run, parent);
        let (mut wanted, mut warnings) = (now.state.clone(), Vec::new());
        wanted.group(&path);
        if !path.is_monitor() {
            let caller = allocation_of_caller(system, &now.state, &own);
            add_fence(&now.machine, &mut wanted, &path, &caller, allocation)?;
            warnings.extend(departures::notice("the command", &caller, &path));
        } else if limits.apply_to(&own) && !assignable::can_spare_counters(mount)? {
            let root = mount.root.clone();
            return Err(Error::NoCounterForLimit { group: own, root });
        }
        warnings.extend(traffic.choose(mount, &now.machine, allocation, &mut wanted, &path)?);
        now.commit(&wanted).map_err(|error| match error {
            // The name of a group that was never made would tell the user nothing.
            Error::Obstacle(obstacle) => Error::Rule(obstacle.rule),
            error => error,
        })?;
        let group =
            Scratch::own(mount, path.clone(), &now.lock).map_err(DriverError::Unexplained)?;
        warnings.into_iter().for_each(&*system.notify);
        let mut ledger = Ledger::default();
        ledger.follow(mount);
        ledger.open_new(&path);
        Ok(Self {
            group,
            mount: mount.clone(),
            ledger,
            counts: BTreeMap::new(),
            remote_has_write_backs: now
                .state
                .settings
                .counts_write_backs_as_remote(&system.processor),
            loss: None,
            roundings: allocation.roundings(&now.machine, &wanted, &path),
            values: notable_values(&now.machine, &wanted, &path, allocation),
            machine: now.machine,
            escapes_cpu_limit: own.is_root() && limits.apply_through_cpus(&*system.kernel, &[pid]),
            peak: Figure::Unknown(None),
        })
    }

    /// Returns the file to which the child writes `0` to join the group.
    pub fn tasks_file(&self) -> PathBuf {
        self.mount.root.join(self.group.path.relative()).join(TASKS)
    }

    /// Reads the group's counters. If that fails, the figures stay as they were, since the caller
    /// must go on supervising the child in any case.
    pub fn sample(&mut self) {
        let path = &self.group.path;
        if !self.mount.files.exists(&path.relative()) {
            self.loss.get_or_insert(Loss::Removed);
        }
        let sample = read_group(&self.mount, &self.machine, path);
        let Some(sample) = sample.ok().filter(|sample| !sample.is_empty()) else {
            return;
        };
        self.ledger.record(&sample, self.mount.system.clock.now());
        let online = Vec::from_iter(sample.values().flatten().map(|it| it.0));
        for &(id, mut counts) in self.ledger.rows().flat_map(|it| &it.domains) {
            // A domain takes its last bytes with it when it goes offline, and that is not made good.
            let had_gaps = self.counts.get(&id).is_some_and(|it| it[1].gaps > 0);
            if had_gaps || !online.contains(&id) {
                counts[1..].iter_mut().for_each(|it| it.add(Count::GAP));
            }
            self.counts.insert(id, counts);
        }
        let occupancy = self.usage().occupancy;
        if occupancy.value() >= self.peak.value() {
            self.peak = occupancy;
        }
    }

    /// Notes whether the process `pid`, which may have ended but has not been waited for, has been taken
    /// out of the group. This reads the id of every thread, so call it seldom.
    pub fn check_member(&mut self, pid: u32) {
        let path = &self.group.path;
        if self.loss.is_none() && self.mount.tasks(path).is_ok_and(|it| !it.contains(&pid)) {
            let group = self.mount.members().ok().and_then(|mut it| it.remove(&pid));
            let group =
                group.filter(|it| !it.is_within(path) && self.mount.files.exists(&path.relative()));
            self.loss = group.map(|it| {
                Loss::Moved(if scratch::is_samplers(&it) {
                    it.parent()
                } else {
                    it
                })
            });
        }
    }

    /// Returns the occupancy at the last sample, and the bytes moved until then.
    pub fn usage(&self) -> Usage {
        let is_partial = self.loss.is_some() || self.counts.is_empty();
        let rest = is_partial.then_some([Count::GAP; 3]);
        Usage::new(self.counts.values().chain(&rest), 1.0)
    }

    /// Removes the group under the mount's lock, or without it after a second.
    pub fn remove(self) {
        let _lock = self.mount.try_lock_to_change();
        let (mount, group) = (self.mount, self.group.path.clone());
        drop(self.group);
        if mount.groups().is_ok_and(|groups| !groups.contains(&group)) {
            let description = "remove".to_owned();
            log::record(&mount.system, &[Effect { group, description }]);
        }
    }
}
