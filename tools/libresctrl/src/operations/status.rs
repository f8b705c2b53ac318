// SPDX-License-Identifier: GPL-2.0

//! Reading the whole mount at one time, for a person or for a collector of metrics.

use std::collections::BTreeMap;

use resctrl_model::hardware::Resource;

use super::timed::{self, Timer};
use crate::filesystem::counters::Sample;
use crate::filesystem::machine::Machine;
use crate::filesystem::path::GroupPath;
use crate::filesystem::scratch::{is_samplers, is_scratch};
use crate::filesystem::state::State;
use crate::filesystem::throttling::Throttling;
use crate::filesystem::{Driver, Mount};
use crate::system::features::Features;
use crate::system::topology::{self, Place};
use crate::system::System;
use crate::Result;

/// How many ids of one kind groups can have, and how many of those no group has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Supply {
    pub free: usize,
    pub total: usize,
}

impl Supply {
    fn new(total: usize, used: usize) -> Self {
        let free = total.saturating_sub(used);
        Self { free, total }
    }
}

/// The mount, what it offers, and the settings of its groups.
pub struct Overview {
    pub mount: Mount,
    pub driver: Driver,
    pub machine: Machine,
    pub state: State,
    pub classes: Supply,
    /// RMIDs in limbo count as free only if the driver does not tell their number.
    pub rmids: Supply,
    pub rmids_in_limbo: Option<usize>,
    /// The monitor groups with which a sampler counts services. They are not in `state`.
    pub samplers_groups: usize,
    /// How long the limits in MBps have held their groups back, if the driver tells.
    pub throttling: Option<Throttling>,
    /// Where the domains of each cache are. Those of bandwidth and of the counters are L3's.
    pub places: Vec<(Resource, BTreeMap<u32, Place>)>,
}

fn places(system: &System, machine: &Machine) -> Vec<(Resource, BTreeMap<u32, Place>)> {
    let has_domains = |cache: &Resource| {
        let mut lines = machine.lines.iter();
        lines.any(|it| it.resource.level() == cache.level())
            || (*cache == Resource::L3 && machine.rmids > 0)
    };
    let caches = [Resource::L3, Resource::L2].into_iter().filter(has_domains);
    caches
        .map(|cache| (cache, topology::caches(system, cache.level())))
        .collect()
}

/// An overview of all groups, for a person.
pub struct Status {
    pub overview: Overview,
    /// The number of threads in each group.
    pub threads: BTreeMap<GroupPath, usize>,
    /// Whether this user can read the groups' owners. If not, ours look like another program's.
    pub knows_owners: bool,
    /// The changes that will end by themselves.
    pub timers: Vec<Timer>,
}

impl Overview {
    fn new(
        mount: Mount,
        machine: Machine,
        state: State,
        (rmids_used, samplers_groups): (usize, usize),
    ) -> Result<Self> {
        let rmids_in_limbo = mount.rmids_in_limbo()?;
        Ok(Self {
            rmids_in_limbo,
            samplers_groups,
            driver: Driver::detect(&mount.system),
            classes: Supply::new(machine.classes, state.classes_used(&machine)),
            rmids: Supply::new(machine.rmids, rmids_used + rmids_in_limbo.unwrap_or(0)),
            throttling: Throttling::read(&mount)?,
            places: places(&mount.system, &machine),
            mount,
            machine,
            state,
        })
    }
}

/// Reads every group, and counts the threads of each.
pub fn status(system: &System) -> Result<Status> {
    let mount = Mount::require(system)?;
    let _lock = mount.lock_to_read()?;
    let (machine, mut state) = (Machine::read(&mount)?, State::read(&mount)?);
    let (rmids_used, groups) = (state.rmids_used(), state.groups.len());
    state.groups.retain(|path, _| !is_samplers(path));
    let used = (rmids_used, groups - state.groups.len());
    if machine.binds_cgroups {
        mount.warn_of_cgroup_namespace();
    }
    let count = |path: &GroupPath| Ok((path.clone(), mount.tasks(path)?.len()));
    let threads = state.groups.keys().map(count).collect::<Result<_>>()?;
    Ok(Status {
        timers: timed::read(&mount)?,
        overview: Overview::new(mount, machine, state, used)?,
        threads,
        knows_owners: system.is_administrator(),
    })
}

/// Reads the settings of the control groups, and takes the counters of every group from `counters`.
///
/// It is made to be called often. It opens no file of a monitor group, and it reads without the lock if
/// another program holds that for over a second. The sample that it returns has no temporary monitor
/// groups, whose bytes are in their parents' counts.
pub fn scrape(
    system: &System,
    counters: impl FnOnce(&Mount, &Machine) -> Result<Sample>,
) -> Result<(Overview, Sample)> {
    let mount = Mount::require(system)?;
    let lock = mount.try_lock_to_read()?;
    let machine = Machine::read_with(&mount, Features::of_topology(system))?;
    let state = State::read_groups(&mount, mount.control_groups()?)?;
    let mut sample = counters(&mount, &machine)?;
    drop(lock);
    // A group in a pseudo-locking mode has the files of counters, but no RMID.
    sample.retain(|path, _| {
        path.is_monitor()
            || state
                .groups
                .get(path)
                .is_none_or(|it| it.mode.takes_members())
    });
    let (rmids_used, mut samplers_groups) = (sample.len(), 0);
    sample.retain(|path, _| {
        let is_temporary = path.is_monitor() && is_scratch(path);
        samplers_groups += usize::from(is_temporary && is_samplers(path));
        !is_temporary
    });
    Ok((
        Overview::new(mount, machine, state, (rmids_used, samplers_groups))?,
        sample,
    ))
}
