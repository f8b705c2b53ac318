// SPDX-License-Identifier: GPL-2.0

//! Taking samples, and recording which group or services each set of counters measures.

use std::collections::BTreeMap;
use std::time::Instant;

use super::assignable::mark_unassigned;
use super::untracked::LastCounts;
use crate::change::Rule;
use crate::filesystem::counters::{self, Sample};
use crate::filesystem::machine::Machine;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::throttling::Throttling;
use crate::filesystem::{scratch, Mount};
use crate::services::{Note, Watcher};
use crate::{Error, Result};

/// What a sampler reports on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// The groups that exist.
    Groups,
    /// Services and containers, for which the sampler makes monitor groups. Each of those keeps a
    /// file descriptor open.
    Services,
}

/// What a set of figures measures: a group, or some services in a group.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Subject {
    /// Empty under [`Scope::Groups`].
    pub cgroups: Vec<Cgroup>,
    pub group: GroupPath,
}

/// The counters at one time.
pub struct Observation {
    pub time: Instant,
    pub sample: Sample,
    /// Empty if the driver does not tell.
    pub throttling: Throttling,
    /// The groups that are to be reported, and what the counters of each one measure.
    pub subjects: BTreeMap<GroupPath, Subject>,
    /// What the sample leaves out, and why.
    pub notes: Vec<Note>,
}

/// Reads the counters of a mount again and again. Dropping it removes the groups that it has made.
pub struct Sampler {
    mount: Mount,
    machine: Machine,
    watcher: Option<Watcher>,
    last_counts: LastCounts,
}

/// Subtracts the counts of monitor groups from their control groups' counts, which include them.
fn subtract_monitor_groups(sample: &mut Sample) {
    let monitors = sample.iter().filter(|(group, _)| group.is_monitor());
    let monitors: Vec<_> = monitors
        .map(|(it, domains)| (it.parent(), domains.clone()))
        .collect();
    for (parent, parts) in monitors {
        for (domain, sums) in sample.get_mut(&parent).into_iter().flatten() {
            let part = parts.iter().find(|(id, _)| id == domain);
            for (sum, part) in sums.iter_mut().zip(part.iter().flat_map(|it| it.1)) {
                *sum = sum.map(|sum| sum.saturating_sub(part.unwrap_or(0)));
            }
        }
    }
}

impl Sampler {
    /// Prepares to sample, and removes the scratch groups that killed programs have left behind.
    pub fn new(mount: &Mount, scope: Scope) -> Result<Self> {
        let machine = Machine::read(mount)?;
        if machine.rmids == 0 {
            return Err(Error::Rule(Box::new(Rule::NoMonitoring(
                machine.lacks_monitoring(),
            ))));
        }
        if let Some(lock) = mount.try_lock_to_change()? {
            scratch::clear_abandoned(mount, &lock)?;
        }
        let watcher = match scope {
            Scope::Groups => None,
            Scope::Services => Some(Watcher::new(mount, machine.rmids)?),
        };
        Ok(Self {
            mount: mount.clone(),
            machine,
            watcher,
            last_counts: LastCounts::beside(mount.groups()?),
        })
    }

    /// Reads every counter once.
    pub fn sample(&mut self) -> Result<Observation> {
        self.observe()
            .map_err(|error| match Mount::find(&self.mount.system) {
                Ok(None) => Error::Unmounted,
                _ => error,
            })
    }

    fn observe(&mut self) -> Result<Observation> {
        if let Some(watcher) = &mut self.watcher {
            watcher.refresh()?;
        }
        let _lock = self.mount.try_lock_to_read()?;
        let time = self.mount.system.clock.now();
        let throttling = Throttling::read(&self.mount)?.unwrap_or_default();
        let mut sample = counters::read_all(&self.mount, &self.machine)?;
        if sample.is_empty() {
            return Err(Error::Unmounted);
        }
        self.last_counts.fill_in(&mut sample);
        let (subjects, notes) = match &self.watcher {
            Some(watcher) => {
                // A control group stands for the cgroups that are bound to it, and its monitor
                // groups stand for others.
                subtract_monitor_groups(&mut sample);
                for group in watcher.subjects.keys().filter(|it| !it.is_monitor()) {
                    mark_unassigned(&self.mount, group, &mut sample)?;
                }
                (watcher.subjects.clone(), watcher.notes.clone())
            }
            None => {
                let itself = |group: &GroupPath| Subject {
                    cgroups: Vec::new(),
                    group: group.clone(),
                };
                let subjects = sample.keys().map(|group| (group.clone(), itself(group)));
                (subjects.collect(), Vec::new())
            }
        };
        Ok(Observation {
            time,
            sample,
            throttling,
            subjects,
            notes,
        })
    }
}
