// SPDX-License-Identifier: GPL-2.0

//! The state of the emulated hardware, and what the guest's instructions do to it.

mod cache;
mod cdp;
mod commands;
mod control;
mod counts;
mod curve;
mod dump;
mod memory;
mod monitor;
mod msr;
mod pmu;
mod tracker;
mod traffic;

pub use cache::FirstLevel;
pub use msr::Refusal;

use crate::config::{Config, Instrumentation};
use crate::cpuid::Vendor;
use crate::features::{Cat, Features};
use crate::topology::{Scope, Topology};
use cache::Cache;
use control::{Masks, Throttles};
use counts::{Activity, Counts};
use monitor::Monitor;
use pmu::Pmu;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;
use traffic::Source;

/// The privilege of an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    User,
    Kernel,
}

/// What only the machine emulator knows about the running guest.
pub trait Guest {
    /// Nanoseconds on a monotonic clock that runs at the guest's rate.
    fn now_ns(&self) -> u64;
    /// The instructions that `cpu` has executed in `mode` while they were being counted.
    fn instructions(&self, cpu: usize, mode: Mode) -> u64;
    /// Whether the calling CPU has had interrupts on since it last asked.
    fn had_interrupts_on(&self) -> bool;
}

/// The state of one logical CPU.
#[derive(Clone, Default)]
struct Thread {
    closid: usize,
    rmid: u32,
    /// AMD's `L3_QOS_EXT_CFG`.
    ext_config: u64,
    pmu: Pmu,
    /// Cache events by [`Mode`]; instructions are filled in from the [`Guest`].
    activity: [Activity; 2],
    /// The line whose absence from the L1 would continue a sequential stream.
    stream: u64,
}

struct L2 {
    masks: Masks,
    cache: Option<Cache>,
}

struct L3 {
    masks: Masks,
    mba: Throttles,
    smba: Throttles,
    /// Whether each class has two throttles. It follows the last CPU to write its CDP switch.
    paired: bool,
    monitor: Monitor,
    cache: Option<Cache>,
}

/// A whole machine. CPUs are given by QEMU's index, which is also the guest kernel's.
pub struct Hardware {
    config: Config,
    topology: Topology,
    features: Features,
    instrumentation: Instrumentation,
    threads: Vec<Thread>,
    /// `MSR_MISC_FEATURE_CONTROL` by core.
    prefetch: Vec<u64>,
    /// `IA32_QM_EVTSEL` by instance of [`Features::event_select_scope`].
    event_select: Vec<u64>,
    /// How long a read of `IA32_QM_CTR` takes.
    counter_latency: Duration,
    /// `IA32_L3_QOS_CFG` by instance of [`Self::l3_cdp_scope`].
    l3_cdp: Vec<bool>,
    l2_cdp: Vec<bool>,
    first_levels: Arc<[FirstLevel]>,
    l2s: Vec<L2>,
    l3s: Vec<L3>,
    sources: BTreeMap<u32, Source>,
    /// The time up to which the sources' traffic has been counted.
    sources_ns: u64,
    /// The time that a write to a throttle takes to act.
    throttle_lag_ns: u64,
    counts: Counts,
}

impl Hardware {
    /// The machine as it comes out of reset.
    pub fn new(config: &Config) -> Self {
        let (topology, features) = (config.topology, Features::of(config));
        let small_bits = |l2| config.small_l2_bits(topology.members(Scope::L2, l2).start);
        let l2 = |index| L2 {
            masks: Masks::new(features.l2.map(|cat| Cat {
                bits: small_bits(index).unwrap_or(cat.bits),
                ..cat
            })),
            cache: config.leaves.cache(2).map(Cache::new),
        };
        let l3 = |index| L3 {
            masks: Masks::new(features.l3),
            mba: Throttles::new(features.mba),
            smba: Throttles::new(features.smba),
            paired: false,
            monitor: Monitor::new(
                features.monitoring,
                topology.snc,
                topology.members(Scope::L3, index),
            ),
            cache: config.leaves.cache(3).map(Cache::new),
        };
        let cpus = topology.cpus();
        Self {
            config: config.clone(),
            topology,
            features,
            instrumentation: config.options.instrumentation,
            threads: vec![Thread::default(); cpus],
            prefetch: vec![0; topology.count(Scope::Core)],
            event_select: vec![0; topology.count(features.event_select_scope)],
            counter_latency: Duration::ZERO,
            l3_cdp: vec![false; cpus],
            l2_cdp: vec![false; topology.count(Scope::L2)],
            first_levels: (0..cpus).map(|_| FirstLevel::new()).collect(),
            l2s: (0..topology.count(Scope::L2)).map(l2).collect(),
            l3s: (0..topology.count(Scope::L3)).map(l3).collect(),
            sources: BTreeMap::new(),
            sources_ns: 0,
            throttle_lag_ns: 0,
            counts: Counts::new(cpus),
        }
    }

    /// Loses what a machine loses in suspend to RAM: every register, count and cached line.
    pub fn cut_power(&mut self) {
        let fresh = Self::new(&self.config);
        for thread in &mut self.threads {
            *thread = Thread {
                activity: thread.activity,
                ..Thread::default()
            };
        }
        (self.l2s, self.l3s) = (fresh.l2s, fresh.l3s);
        (self.l2_cdp, self.l3_cdp) = (fresh.l2_cdp, fresh.l3_cdp);
        (self.prefetch, self.event_select) = (fresh.prefetch, fresh.event_select);
    }

    /// What the plugin should watch. Commands change it.
    pub fn instrumentation(&self) -> Instrumentation {
        self.instrumentation
    }

    /// The bytes that `cpu`'s L3 domain has really read from memory.
    pub fn bytes_read(&mut self, guest: &impl Guest, cpu: usize) -> u64 {
        self.run_sources(guest);
        self.l3(cpu).monitor.bytes_read()
    }

    /// Intel enables CDP for a whole L3 at once, AMD for each thread.
    fn l3_cdp_scope(&self) -> Scope {
        match self.features.vendor {
            Vendor::Intel => Scope::L3,
            Vendor::Amd => Scope::Thread,
        }
    }

    /// The index of the throttle that limits `closid` in the L3 at index `l3`. With CDP, AMD takes
    /// the even register of a pair (APM 19.4.5.3, 19.4.6.3).
    fn throttle_register(&self, l3: usize, closid: usize) -> usize {
        closid << usize::from(self.l3s[l3].paired)
    }

    fn l3(&self, cpu: usize) -> &L3 {
        &self.l3s[self.topology.index(Scope::L3, cpu)]
    }

    fn l3_mut(&mut self, cpu: usize) -> &mut L3 {
        &mut self.l3s[self.topology.index(Scope::L3, cpu)]
    }

    /// The RMID under which the L3 counts what `cpu` does as `rmid`.
    fn physical_rmid(&self, cpu: usize, rmid: u32) -> u32 {
        let node = self.topology.snc_node(cpu);
        self.l3(cpu).monitor.physical_rmid(node, rmid)
    }
}
