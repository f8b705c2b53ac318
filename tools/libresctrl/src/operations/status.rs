// SPDX-License-Identifier: GPL-2.0

//! Reading the whole mount at one time, for a person or for a collector of metrics.

use std::collections::BTreeMap;

use resctrl_model::hardware::Resource;

use crate::filesystem::counters::{self, Sample};
use crate::filesystem::machine::Machine;
use crate::filesystem::path::GroupPath;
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
    /// RMIDs in limbo count as free.
    pub rmids: Supply,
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
}

impl Overview {
    fn new(mount: Mount, machine: Machine, state: State, rmids_used: usize) -> Result<Self> {
        Ok(Self {
            driver: Driver::detect(&mount.system),
            classes: Supply::new(machine.classes, state.classes_used(&machine)),
            rmids: Supply::new(machine.rmids, rmids_used),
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
    let (machine, state) = (Machine::read(&mount)?, State::read(&mount)?);
    if machine.binds_cgroups {
        mount.warn_of_cgroup_namespace();
    }
    let count = |path: &GroupPath| Ok((path.clone(), mount.tasks(path)?.len()));
    let threads = state.groups.keys().map(count).collect::<Result<_>>()?;
    let rmids_used = state.rmids_used();
    Ok(Status {
        overview: Overview::new(mount, machine, state, rmids_used)?,
        threads,
        knows_owners: system.is_administrator(),
    })
}

/// Reads the counters of every group, and the settings of the control groups only.
///
/// It is made to be called often. It opens no file of a monitor group where the driver has a
/// snapshot, and it reads without the lock if another program holds that for over a second.
pub fn scrape(system: &System) -> Result<(Overview, Sample)> {
    let mount = Mount::require(system)?;
    let lock = mount.try_lock_to_read()?;
    let machine = Machine::read_with(&mount, Features::of_topology(system))?;
    let state = State::read_groups(&mount, mount.control_groups()?)?;
    let mut sample = counters::read_all(&mount, &machine)?;
    drop(lock);
    // A group in a pseudo-locking mode has the files of counters, but no RMID.
    sample.retain(|path, _| {
        state
            .groups
            .get(path)
            .is_none_or(|it| it.mode.takes_members())
    });
    Ok((Overview::new(mount, machine, state, sample.len())?, sample))
}
