// SPDX-License-Identifier: GPL-2.0

//! The cycles, instructions and L3 misses of some cgroups, in each L3 domain.
//!
//! These events slow every switch between cgroups, so they are opened only for a few.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use nix::errno::Errno;

use crate::error::{errno, Doing};
use crate::filesystem::path::Cgroup;
use crate::system::{topology, Cgroups, PerfCounts, PerfEvents, System};
use crate::{Error, Result};

/// The reason in [`Error::NoCycles`] on a machine that cannot count cycles at all.
pub const NO_PMU: &str = "this machine has no PMU";

/// What some threads have done in a period.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cycles {
    pub cycles: f64,
    pub instructions: f64,
    /// `None` if the processor has no such event.
    pub l3_misses: Option<f64>,
    /// Whether the PMU was shared with other events, so that the counts are scaled up from a part of
    /// the period.
    pub is_estimated: bool,
}

impl Cycles {
    fn between(before: PerfCounts, now: PerfCounts) -> Self {
        let enabled = now.enabled_ns.saturating_sub(before.enabled_ns) as f64;
        let running = now.running_ns.saturating_sub(before.running_ns) as f64;
        let scale = if running > 0.0 {
            (enabled / running).max(1.0)
        } else {
            1.0
        };
        let scaled = |before: u64, now: u64| now.saturating_sub(before) as f64 * scale;
        Self {
            cycles: scaled(before.cycles, now.cycles),
            instructions: scaled(before.instructions, now.instructions),
            l3_misses: now
                .l3_misses
                .map(|it| scaled(before.l3_misses.unwrap_or(0), it)),
            is_estimated: running < enabled * 0.99,
        }
    }

    /// Returns the cycles per instruction, if any has run.
    pub fn cpi(self) -> Option<f64> {
        (self.instructions > 0.0).then(|| self.cycles / self.instructions)
    }

    /// Returns the L3 misses for each thousand instructions.
    pub fn mpki(self) -> Option<f64> {
        Some(self.l3_misses.filter(|_| self.instructions > 0.0)? * 1000.0 / self.instructions)
    }
}

impl std::ops::Add for Cycles {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            cycles: self.cycles + other.cycles,
            instructions: self.instructions + other.instructions,
            l3_misses: [self.l3_misses, other.l3_misses]
                .into_iter()
                .flatten()
                .reduce(|a, b| a + b),
            is_estimated: self.is_estimated || other.is_estimated,
        }
    }
}

/// The events of one CPU, with its domain and their last counts.
type OpenEvents = (u32, Box<dyn PerfEvents>, PerfCounts);

/// Counts for one cgroup, across restarts of its service and CPU hotplug.
pub struct CycleCounter {
    system: System,
    hierarchy: Arc<dyn Cgroups>,
    pub cgroup: Cgroup,
    /// The cgroup's id and the online CPUs, as they were when the events were opened.
    opened_for: Option<(u64, String)>,
    events: Vec<OpenEvents>,
}

fn why_no_events(system: &System, error: &io::Error) -> String {
    let has_pmu = ["cpu", "cpu_core"].iter().any(|name| {
        let device = format!("/sys/bus/event_source/devices/{name}");
        system.kernel.exists(device.as_ref())
    });
    match errno(error) {
        Errno::EACCES | Errno::EPERM => "only root may count a cgroup's cycles".into(),
        Errno::ENOENT | Errno::EOPNOTSUPP | Errno::ENOSYS | Errno::ENODEV if !has_pmu => {
            NO_PMU.into()
        }
        Errno::ENOENT => "perf cannot count this cgroup. Either perf_event is mounted as a cgroup v1 \
                          controller, or nothing has been enabled in /sys/fs/cgroup/cgroup.subtree_control yet"
            .into(),
        _ => format!("perf_event_open: {error}"),
    }
}

impl CycleCounter {
    /// Starts counting. If `cgroup` does not exist now, it starts when it does.
    pub fn new(system: &System, cgroup: Cgroup) -> Result<Self> {
        let hierarchy = system.mounts.cgroups().doing(|| "cannot find cgroup2")?;
        let mut counter = Self {
            system: system.clone(),
            hierarchy: hierarchy.ok_or(Error::NoCgroups)?,
            cgroup,
            opened_for: None,
            events: Vec::new(),
        };
        counter.reopen()?;
        Ok(counter)
    }

    /// Opens the events anew if the cgroup or the CPUs are others than before.
    fn reopen(&mut self) -> Result<()> {
        let id = || self.hierarchy.id(&self.cgroup).ok();
        let wanted = id().map(|id| (id, self.system.read_text("/sys/devices/system/cpu/online")));
        if wanted == self.opened_for {
            return Ok(());
        }
        let mut events = Vec::new();
        for (domain, place) in topology::caches(&self.system, 3)
            .into_iter()
            .filter(|_| wanted.is_some())
        {
            for cpu in place.cpus {
                match self.hierarchy.count_cycles(&self.cgroup, cpu) {
                    Ok(group) => events.push((domain, group, PerfCounts::default())),
                    // The cgroup or the CPU has just gone, which the next call will find.
                    Err(error) if id().is_none() || (errno(&error) == Errno::ENODEV && cpu > 0) => {
                    }
                    Err(error) => return Err(Error::NoCycles(why_no_events(&self.system, &error))),
                }
            }
        }
        (self.events, self.opened_for) = (events, wanted);
        Ok(())
    }

    /// Returns what the cgroup has done in each domain since the last call.
    pub fn read(&mut self) -> Result<BTreeMap<u32, Cycles>> {
        let mut domains = BTreeMap::<u32, Cycles>::new();
        for (domain, events, last) in &mut self.events {
            match events.read() {
                Ok(now) => {
                    let sum = domains.entry(*domain).or_default();
                    *sum = *sum + Cycles::between(std::mem::replace(last, now), now);
                }
                Err(_) => self.opened_for = None,
            }
        }
        self.reopen()?;
        Ok(domains)
    }
}
