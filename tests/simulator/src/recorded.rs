// SPDX-License-Identifier: GPL-2.0

//! Replays of measurements from real machines, with no model in between.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result};
use fastrand::Rng;
use libresctrl::protect::policy::{Controller, Goal, Levels, Reading, Sample};

use crate::csv;
use crate::machine::LEVELS;
use crate::mixes::{normal, PERIOD_SECONDS};
use crate::scores::{Tally, Values};

/// A fence that is kept for this long has lasted.
const LASTING_SECONDS: f64 = 60.0;

/// The time that `protect` has for finding memcached's fence.
const MEMCACHED_SECONDS: u32 = 90;

/// The goals for memcached, as multiples of its median latency without a neighbour at the same load.
const MEMCACHED_GOALS: [f64; 3] = [1.25, 1.5, 2.0];

/// What `protect` did to neighbours that do no harm.
#[derive(Clone, Debug, Default)]
pub struct FalseAlarms {
    /// The runs in which it decided on any fence, and those in which one lasted.
    pub any: Tally,
    pub lasting: Tally,
    /// The longest that a fence stayed in each run.
    pub seconds: Values,
    /// The part of each run in which the neighbours were restricted, by experiments too.
    pub restricted: Values,
}

impl FalseAlarms {
    /// Replays a program that has these `readings`, one a second, beside two busy neighbours.
    pub fn replay(&mut self, readings: &[Reading], slowdown: f64, seed: u64) {
        let mut controller = Controller::new(Goal::Slowdown(slowdown), LEVELS, seed);
        let mut random = Rng::with_seed(seed);
        let (start, periods) = (
            random.f64() * readings.len() as f64,
            1800.0 / PERIOD_SECONDS,
        );
        let (mut held, mut longest, mut restricted) = (0.0, 0.0f64, 0.0);
        for period in 0..periods as u32 {
            let second = start + f64::from(period) * PERIOD_SECONDS;
            let reading = match readings[second as usize % readings.len()] {
                Reading::Cost(cost) => Reading::Cost(cost + 0.005 * normal(&mut random)),
                other => other,
            };
            let sample = Sample {
                seconds: PERIOD_SECONDS,
                reading,
                occupancy: None,
                traffic: BTreeMap::from([(1, 100.0), (2, 20.0)]),
            };
            controller.step(&sample, true);
            held = if controller.held().is_none() {
                0.0
            } else {
                held + PERIOD_SECONDS
            };
            longest = longest.max(held);
            restricted += f64::from(u8::from(!controller.wanted().is_none()));
        }
        self.any.add(longest > 0.0);
        self.lasting.add(longest >= LASTING_SECONDS);
        self.seconds.0.push(longest);
        self.restricted.0.push(restricted / periods);
    }
}

/// Replays each program of a table of counts for half an hour, with both goals and several seeds.
pub fn phases(path: &Path) -> Result<FalseAlarms> {
    let mut alarms = FalseAlarms::default();
    for rows in csv::read(path, &["program"], ["second", "cycles", "instructions"])?.values() {
        let reading = |&[_, cycles, instructions]: &[f64; 3]| match cycles * instructions > 0.0 {
            true => Reading::Cost((cycles / instructions).ln()),
            false => Reading::Idle,
        };
        let readings = Vec::from_iter(rows.iter().map(reading));
        for seed in 0..10 {
            alarms.replay(&readings, [0.1, 0.05][seed as usize % 2], seed);
        }
    }
    Ok(alarms)
}

/// Steers by a metric that is `latencies[n - 1]` with n ways for the neighbour, and the last with no
/// fence. Returns the ways that the neighbour has in the end.
pub fn steer(latencies: &[f64], goal: f64, noise: f64, seed: u64) -> usize {
    let levels = Levels {
        count: latencies.len() - 1,
        throttled: 0,
    };
    let mut controller = Controller::new(Goal::Bound, levels, seed);
    let mut random = Rng::with_seed(seed);
    for _ in 0..MEMCACHED_SECONDS {
        let fence = controller.wanted();
        let latency = latencies[if fence.is_none() {
            levels.count
        } else {
            fence.level
        }];
        let sample = Sample {
            seconds: 1.0,
            reading: Reading::Cost((latency / goal).ln() + noise * normal(&mut random)),
            occupancy: None,
            traffic: BTreeMap::from([(1, 100.0)]),
        };
        controller.step(&sample, true);
    }
    let fence = controller.held();
    1 + if fence.is_none() {
        levels.count
    } else {
        fence.level
    }
}

/// How `protect` does on memcached's runs, of those that miss a goal with no fence and meet it with one.
#[derive(Clone, Debug, Default)]
pub struct Steering {
    pub meets_goal: Tally,
    /// It meets the goal, and is within two ways of the loosest fence that does.
    pub is_close: Tally,
}

/// Replays a table of memcached's runs. `noise` is added to the logarithm of each reading.
pub fn memcached(path: &Path, noise: f64) -> Result<Steering> {
    let keys = ["neighbour", "requests_per_second", "neighbour_cores"];
    let runs = csv::read(
        path,
        &keys,
        ["neighbour_ways", "p99_us", "requests_per_second"],
    )?;
    let (alone, beside): (Vec<_>, Vec<_>) =
        runs.iter().partition(|it| it.0.starts_with("Baseline"));
    let mut steering = Steering::default();
    for (seed, (name, rows)) in (0..).zip(beside) {
        let same_load = alone
            .iter()
            .flat_map(|it| it.1)
            .filter(|it| it[2] == rows[0][2]);
        let usual = Values(same_load.map(|it| it[1]).collect()).quantile(0.5);
        let usual = (!usual.is_nan())
            .then_some(usual)
            .with_context(|| format!("{name} has no baseline"))?;
        let latencies = Vec::from_iter(rows.iter().map(|it| it[1]));
        for goal in MEMCACHED_GOALS.map(|it| it * usual) {
            let loosest = latencies
                .iter()
                .rposition(|&it| it <= goal)
                .map(|at| at + 1);
            if let Some(loosest) = loosest.filter(|&it| it < latencies.len()) {
                let ways = steer(&latencies, goal, noise, seed);
                let meets_goal = latencies[ways - 1] <= goal;
                steering.meets_goal.add(meets_goal);
                steering.is_close.add(meets_goal && ways + 2 >= loosest);
            }
        }
    }
    Ok(steering)
}
