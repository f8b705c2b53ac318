// SPDX-License-Identifier: GPL-2.0

//! One L3 cache and its memory, shared by some services.
//!
//! - A service spreads its fills evenly over its ways. In a way that takes the fills f, each service's
//!   part x follows dx/dt = f − x Σf.
//! - At the total bandwidth B, memory has the latency L = L0 + a B / (Bs − B).
//! - A service has the CPI that it has alone at its occupancy, with its stalls multiplied by L / L0.

use std::collections::BTreeSet;

use libresctrl::protect::policy::{Fence, Levels};

use crate::programs::{Point, Program};

pub const WAYS: usize = 11;
const WAY_BYTES: f64 = 2.5 * MIB;
const MIB: f64 = 1024.0 * 1024.0;
const HERTZ: f64 = 2e9;
const LINE_BYTES: f64 = 64.0;

/// What a core can move with Intel's throttle at 10%, 20% and so on, in MiB/s. This is the emulator's
/// curve `gold-6254`.
const CEILINGS: [f64; 9] = [
    1876., 2820., 3826., 6206., 6510., 6632., 6702., 6735., 6738.,
];

/// The levels that `protect` has on this machine.
pub const LEVELS: Levels = Levels {
    count: CEILINGS.len() + WAYS - 1,
    throttled: CEILINGS.len(),
};

/// The steps into which each period is cut.
const STEPS: usize = 8;

/// The parameters of a machine's latency: L0 and a in ns, and Bs in GB/s.
#[derive(Clone, Copy, Debug)]
pub struct Memory(f64, f64, f64);

/// Cascade Lake, Ice Lake, Sapphire Rapids and Rome, fitted to the Mess curves of the Barcelona
/// Supercomputing Center and to a run of Intel's MLC.
pub const MEMORIES: [Memory; 4] = [
    Memory(91.0, 18.4, 113.8),
    Memory(94.0, 16.9, 193.5),
    Memory(115.8, 30.0, 235.5),
    Memory(121.3, 26.1, 200.4),
];

/// Some copies of a program, each on a core of its own.
#[derive(Clone, Copy, Debug)]
pub struct Service<'a> {
    pub program: &'a Program,
    /// 0 for a service that is not running.
    pub cores: u32,
}

/// What some of the services may use.
#[derive(Clone, Debug, PartialEq)]
pub struct Allocation {
    pub members: BTreeSet<usize>,
    pub ways: usize,
    /// Their bandwidth, in percent.
    pub percent: usize,
}

impl Allocation {
    pub const NONE: Self = Self {
        members: BTreeSet::new(),
        ways: WAYS,
        percent: 100,
    };

    pub fn of(fence: &Fence<usize>) -> Self {
        match fence.is_none() {
            true => Self::NONE,
            false => Self {
                members: fence.members.clone(),
                ways: 1 + fence.level.saturating_sub(LEVELS.throttled),
                percent: 10 * (1 + fence.level.min(LEVELS.throttled)),
            },
        }
    }
}

/// How a service has done in a period.
#[derive(Clone, Copy, Debug, Default)]
pub struct Outcome {
    /// Instructions per cycle.
    pub speed: f64,
    /// In sizes of the cache a second.
    pub traffic: f64,
    /// The part of the cache that it fills at the end.
    pub occupancy: f64,
    pub miss_ratio: f64,
}

#[derive(Clone, Debug)]
pub struct Machine<'a> {
    memory: Memory,
    /// The first is the one to be protected.
    pub services: Vec<Service<'a>>,
    /// The part of each way that each service fills.
    parts: Vec<[f64; WAYS]>,
}

/// A service during one step.
struct Load {
    point: Point,
    cores: f64,
    /// The CPI below which its throttle does not let it go.
    least_cpi: f64,
    ways: usize,
}

impl Load {
    fn cpi(&self, extra_latency: f64) -> f64 {
        (self.point.cpi * (1.0 + self.point.stalled * extra_latency)).max(self.least_cpi)
    }

    fn bytes_per_second(&self, extra_latency: f64) -> f64 {
        self.cores * bytes_at_cpi_1(self.point) / self.cpi(extra_latency)
    }
}

fn bytes_at_cpi_1(point: Point) -> f64 {
    HERTZ * point.mpki / 1000.0 * LINE_BYTES
}

impl<'a> Machine<'a> {
    pub fn new(memory: Memory, services: Vec<Service<'a>>) -> Self {
        let parts = vec![[1.0 / services.len() as f64; WAYS]; services.len()];
        Self {
            memory,
            services,
            parts,
        }
    }

    /// Finds L / L0 − 1, at which the traffic and the latency agree.
    fn extra_latency(&self, loads: &[Load]) -> f64 {
        let Memory(idle, slope, saturation) = self.memory;
        let extra_at = |bandwidth: f64| slope * bandwidth / (saturation - bandwidth) / idle;
        let (mut low, mut high) = (0.0, saturation);
        for _ in 0..14 {
            let middle = (low + high) / 2.0;
            let extra_latency = extra_at(middle);
            match loads
                .iter()
                .map(|it| it.bytes_per_second(extra_latency))
                .sum::<f64>()
                > middle * 1e9
            {
                true => low = middle,
                false => high = middle,
            }
        }
        extra_at(low)
    }

    fn load(&self, at: usize, allocation: &Allocation) -> Load {
        let Service { program, cores } = self.services[at];
        let point = program.at(self.parts[at].iter().sum::<f64>() / f64::from(cores.max(1)));
        let is_fenced = allocation.members.contains(&at);
        let ceiling = CEILINGS
            .get(allocation.percent / 10 - 1)
            .filter(|_| is_fenced);
        Load {
            point,
            cores: cores.into(),
            least_cpi: ceiling.map_or(0.0, |it| bytes_at_cpi_1(point) / (it * MIB)),
            ways: if is_fenced { allocation.ways } else { WAYS },
        }
    }

    /// Runs for `seconds`, and returns how each service has done.
    pub fn run(&mut self, allocation: &Allocation, seconds: f64) -> Vec<Outcome> {
        let mut outcomes = vec![Outcome::default(); self.services.len()];
        for _ in 0..STEPS {
            let loads = Vec::from_iter((0..outcomes.len()).map(|at| self.load(at, allocation)));
            let extra_latency = self.extra_latency(&loads);
            let rates = Vec::from_iter(
                loads
                    .iter()
                    .map(|it| it.bytes_per_second(extra_latency) / WAY_BYTES),
            );
            for way in 0..WAYS {
                let fills = loads.iter().zip(&rates);
                let fills = fills.map(|(it, rate)| {
                    if way < it.ways {
                        rate / it.ways as f64
                    } else {
                        0.0
                    }
                });
                let total = fills.clone().sum::<f64>().max(1e-9);
                // The fills depend on the parts, so a full step towards them would overshoot.
                let step = (total * seconds / STEPS as f64).min(0.25);
                for (parts, fill) in self.parts.iter_mut().zip(fills) {
                    parts[way] += (fill / total - parts[way]) * step;
                }
            }
            for (at, (outcome, load)) in outcomes.iter_mut().zip(&loads).enumerate() {
                outcome.speed += 1.0 / load.cpi(extra_latency) / STEPS as f64;
                outcome.traffic += rates[at] / (WAYS * STEPS) as f64;
                outcome.occupancy = self.parts[at].iter().sum::<f64>() / WAYS as f64;
                outcome.miss_ratio =
                    load.point.mpki / self.services[at].program.references.max(0.01);
            }
        }
        outcomes
    }

    /// Returns each service's speed once the cache has settled under `allocation`.
    pub fn settled(&self, allocation: &Allocation) -> Vec<f64> {
        let mut machine = Self::new(self.memory, self.services.clone());
        let outcomes = (0..6).map(|_| machine.run(allocation, 1000.0)).last();
        outcomes.into_iter().flatten().map(|it| it.speed).collect()
    }

    /// Returns the machine with only the first service and, if given, one neighbour.
    pub fn with_only(&self, neighbour: Option<usize>) -> Self {
        let kept = [0].into_iter().chain(neighbour);
        Self::new(self.memory, kept.map(|at| self.services[at]).collect())
    }

    /// Lists the neighbours that run.
    pub fn neighbours(&self) -> BTreeSet<usize> {
        (1..self.services.len())
            .filter(|&at| self.services[at].cores > 0)
            .collect()
    }

    /// Returns the first service's speed without any neighbour.
    pub fn speed_alone(&self) -> f64 {
        self.with_only(None).settled(&Allocation::NONE)[0]
    }

    /// Returns how much one neighbour alone slows the first service. 0.1 is 10%.
    pub fn harm_of(&self, neighbour: usize) -> f64 {
        self.speed_alone() / self.with_only(Some(neighbour)).settled(&Allocation::NONE)[0] - 1.0
    }
}
