// SPDX-License-Identifier: GPL-2.0

//! Synthetic memory traffic that follows guest time and obeys the throttles.

use super::curve::Curve;
use super::monitor::Kind;
use super::{Guest, Hardware};
use crate::features::Throttle;
use crate::topology::Scope;
use std::collections::BTreeMap;

/// The unit of AMD's ceilings: an eighth of a GB/s.
const CEILING_UNIT: f64 = 1e9 / 8.0;

/// Whose traffic a source makes.
#[derive(Clone, Copy)]
pub enum Owner {
    /// Whichever ids this CPU has in `IA32_PQR_ASSOC`.
    Cpu(usize),
    Fixed {
        l3: usize,
        closid: usize,
        rmid: u32,
    },
}

/// When a source changes.
pub struct Rhythm {
    pub start_ns: u64,
    /// How long it runs, and how long it then rests.
    pub bursts_ns: Option<(u64, u64)>,
    /// How long it stays in an L3 domain before it moves to the next.
    pub stay_ns: Option<u64>,
    /// How long each value of its noise lasts.
    pub noise_ns: u64,
}

pub struct Source {
    pub rhythm: Rhythm,
    pub owner: Owner,
    pub kind: Kind,
    /// Bytes a second when not throttled.
    pub demand: f64,
    pub curve: Curve,
    /// The number of cores that make the demand, in equal parts.
    pub cores: u16,
    /// The largest relative deviation from the mean rate.
    pub noise: f64,
    pub seed: u64,
    /// The fraction of a byte that has yet to be counted.
    pub remainder: f64,
}

impl Source {
    /// The bytes a second that it wants at `now`. Noise is a function of time alone, so that the
    /// traffic does not depend on how often a driver looks.
    fn demand_at(&self, now: u64) -> f64 {
        let Rhythm {
            start_ns,
            bursts_ns,
            noise_ns,
            ..
        } = self.rhythm;
        if bursts_ns.is_some_and(|(on, off)| (now - start_ns) % (on + off) >= on) {
            return 0.0;
        }
        let random = fastrand::Rng::with_seed(self.seed.wrapping_add(now / noise_ns)).f64();
        self.demand * (1.0 + self.noise * (2.0 * random - 1.0))
    }

    /// The number of times that it has moved on at `now`.
    fn moves(&self, now: u64) -> usize {
        let Rhythm {
            start_ns, stay_ns, ..
        } = self.rhythm;
        stay_ns.map_or(0, |stay| (now - start_ns) / stay) as usize
    }

    /// The first time after `now` at which its demand or its place changes.
    fn next_change(&self, now: u64) -> Option<u64> {
        let Rhythm {
            start_ns,
            bursts_ns,
            stay_ns,
            noise_ns,
        } = self.rhythm;
        let age = now - start_ns;
        let burst = bursts_ns.map(|(on, off)| match age % (on + off) {
            phase if phase < on => on - phase,
            phase => on + off - phase,
        });
        let stay = stay_ns.map(|stay| stay - age % stay);
        let noise = (self.noise > 0.0).then(|| noise_ns - now % noise_ns);
        let wait = [burst, stay, noise].into_iter().flatten().min()?;
        Some(now + wait)
    }
}

/// One throttle register.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Gate {
    l3: usize,
    slow: bool,
    register: usize,
}

/// The traffic that a source wants at one time.
struct Flow {
    gate: Gate,
    rmid: u32,
    demand: f64,
}

impl Hardware {
    /// Counts the sources' traffic up to now. Whatever changes or shows it calls this first.
    pub(super) fn run_sources(&mut self, guest: &impl Guest) {
        let end = guest.now_ns();
        while self.sources_ns < end {
            let now = self.sources_ns;
            let throttles = self
                .l3s
                .iter_mut()
                .flat_map(|l3| [&mut l3.mba, &mut l3.smba]);
            let writes = throttles.filter_map(|throttles| throttles.advance(now));
            let changes = self.sources.values().filter_map(|it| it.next_change(now));
            self.sources_ns = writes.chain(changes).fold(end, u64::min);
            self.count_traffic(now, (self.sources_ns - now) as f64 / 1e9);
        }
    }

    /// Counts the traffic of the `seconds` after `now`, in which no rate changes.
    fn count_traffic(&mut self, now: u64, seconds: f64) {
        let flows: Vec<_> = self.sources.values().map(|it| self.flow(it, now)).collect();
        let mut demands = BTreeMap::new();
        for flow in &flows {
            *demands.entry(flow.gate).or_insert(0.0) += flow.demand;
        }
        let mut sources = std::mem::take(&mut self.sources);
        for (source, flow) in sources.values_mut().zip(flows) {
            let share = self.share(source, &flow, demands[&flow.gate]);
            let bytes = source.remainder + flow.demand * share * seconds;
            source.remainder = bytes.fract();
            let monitor = &mut self.l3s[flow.gate.l3].monitor;
            monitor.run(flow.rmid);
            monitor.add(flow.rmid, source.kind, bytes as u64);
        }
        self.sources = sources;
    }

    fn flow(&self, source: &Source, now: u64) -> Flow {
        let (l3, closid, rmid) = match source.owner {
            Owner::Fixed { l3, closid, rmid } => {
                ((l3 + source.moves(now)) % self.l3s.len(), closid, rmid)
            }
            Owner::Cpu(cpu) => (
                self.topology.index(Scope::L3, cpu),
                self.threads[cpu].closid,
                self.physical_rmid(cpu, self.threads[cpu].rmid),
            ),
        };
        let gate = Gate {
            l3,
            slow: source.kind.is_slow(),
            register: self.throttle_register(l3, closid),
        };
        let demand = source.demand_at(now);
        Flow { gate, rmid, demand }
    }

    /// The share of its demand that `source` gets, where all at its gate together want `demand`.
    fn share(&self, source: &Source, flow: &Flow, demand: f64) -> f64 {
        let gate = flow.gate;
        let l3 = &self.l3s[gate.l3];
        let throttles = if gate.slow { &l3.smba } else { &l3.mba };
        let (Some(mba), Some(&value)) = (throttles.mba, throttles.acting.get(gate.register)) else {
            return 1.0;
        };
        match mba.throttle {
            Throttle::Delay { max } => {
                let step = 100u64.saturating_sub(max).max(1);
                let percent = 100u64.saturating_sub(value / step * step);
                let core_demand = flow.demand / f64::from(source.cores);
                source.curve.share(percent, core_demand)
            }
            Throttle::Ceiling { unlimited } if value & unlimited != 0 => 1.0,
            // All the threads of a class in one L3 domain compete for its ceiling.
            Throttle::Ceiling { .. } => (value as f64 * CEILING_UNIT / demand).min(1.0),
        }
    }
}
