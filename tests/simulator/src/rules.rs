// SPDX-License-Identifier: GPL-2.0

//! `protect`, and the rules that it is compared with.

use std::collections::BTreeSet;

use libresctrl::protect::policy::{Controller, Goal, Sample};

use crate::machine::{Allocation, Machine, Outcome, LEVELS, WAYS};

/// Returns the ways that make up `percent` of the cache, rounded up.
fn ways(percent: usize) -> usize {
    (WAYS * percent).div_ceil(100)
}

/// Returns the mean of the neighbours' `speeds`, each as a part of its speed in `reference`.
pub fn relative_speed(machine: &Machine, speeds: &[f64], reference: &[f64]) -> f64 {
    let neighbours = machine.neighbours();
    let parts = neighbours.iter().map(|&at| speeds[at] / reference[at]);
    parts.sum::<f64>() / neighbours.len() as f64
}

/// Finds the fence that leaves the neighbours the most speed, of those that keep the victim within
/// `slowdown` of its speed alone. It tries every set of neighbours, number of ways and throttle.
pub fn best_fence(machine: &Machine, slowdown: f64) -> Option<Allocation> {
    let (least, free) = (
        machine.speed_alone() / (1.0 + slowdown),
        machine.settled(&Allocation::NONE),
    );
    if free[0] >= least {
        return Some(Allocation::NONE);
    }
    let neighbours = machine.neighbours();
    let mut best: Option<(f64, Allocation)> = None;
    for set in 1..1 << neighbours.len() {
        let chosen = neighbours
            .iter()
            .enumerate()
            .filter(|(bit, _)| (set >> bit) & 1 == 1);
        let members = BTreeSet::from_iter(chosen.map(|it| *it.1));
        // From 50% on, the throttle hardly differs from none.
        for percent in [100, 40, 30, 20, 10] {
            for ways in 1..=WAYS {
                let members = members.clone();
                let allocation = Allocation {
                    members,
                    ways,
                    percent,
                };
                let speeds = machine.settled(&allocation);
                let speed = relative_speed(machine, &speeds, &free);
                if speeds[0] >= least && best.as_ref().is_none_or(|it| speed > it.0) {
                    best = Some((speed, allocation));
                }
            }
        }
    }
    best.map(|it| it.1)
}

/// A way to choose fences.
pub enum Rule {
    NoFence,
    /// koordinator's: every neighbour gets 30% of the ways.
    Fixed,
    /// rubik's. Every 2 s, the neighbours lose 50 points if the victim misses a fifth of its references,
    /// and gain 5 if it misses less than a tenth.
    Rubik {
        cache: usize,
        bandwidth: usize,
        seconds: f64,
    },
    Protect(Box<Controller<usize>>),
    /// That of [`best_fence`], which knows the model.
    Best,
}

impl Rule {
    pub const NAMES: [&str; 5] = ["No fence", "Fixed 30%", "rubik", "`protect`", "Best fence"];

    /// Returns one of each, in the order of [`Rule::NAMES`].
    pub fn all(slowdown: f64, seed: u64) -> [Self; 5] {
        let rubik = Self::Rubik {
            cache: 20,
            bandwidth: 10,
            seconds: 0.0,
        };
        [
            Self::NoFence,
            Self::Fixed,
            rubik,
            Self::protect(slowdown, seed),
            Self::Best,
        ]
    }

    pub fn protect(slowdown: f64, seed: u64) -> Self {
        Self::Protect(Box::new(Controller::new(
            Goal::Slowdown(slowdown),
            LEVELS,
            seed,
        )))
    }

    /// Returns the allocation that it has decided on, and the one for the next period.
    pub fn allocations(&self, machine: &Machine, best: &Allocation) -> [Allocation; 2] {
        let of_all = |ways, percent| Allocation {
            members: machine.neighbours(),
            ways,
            percent,
        };
        let allocation = match self {
            Self::NoFence => Allocation::NONE,
            Self::Fixed => of_all(ways(30), 100),
            Self::Rubik {
                cache, bandwidth, ..
            } => of_all(ways(*cache), bandwidth.next_multiple_of(10)),
            Self::Protect(it) => return [it.held(), it.wanted()].map(Allocation::of),
            Self::Best => best.clone(),
        };
        [allocation.clone(), allocation]
    }

    pub fn observe(&mut self, sample: &Sample<usize>, victim: Outcome) {
        match self {
            Self::Protect(controller) => drop(controller.step(sample, true)),
            Self::Rubik {
                cache,
                bandwidth,
                seconds,
            } => {
                *seconds = (*seconds + sample.seconds) % 2.0;
                let points = match victim.miss_ratio {
                    _ if *seconds > 0.0 => 0,
                    0.2.. => -50,
                    ..0.1 => 5,
                    _ => 0,
                };
                *cache = cache.saturating_add_signed(points).clamp(20, 50);
                *bandwidth = bandwidth.saturating_add_signed(points).clamp(10, 50);
            }
            _ => {}
        }
    }
}
