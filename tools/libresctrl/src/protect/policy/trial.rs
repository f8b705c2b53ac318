// SPDX-License-Identifier: GPL-2.0

//! Measuring the service under one fence, or under two in turn.

use super::statistics::{deviation_of_pairs, Noise};
use super::{Estimate, Fence};

/// The seconds that one measurement covers, at least.
const MEASURED_SECONDS: f64 = 0.45;

/// The cache has settled once the service's occupancy moves by less than this part of it in a period.
const SETTLED: f64 = 0.04;

/// The longest wait for that.
const SETTLING_SECONDS: f64 = 1.5;

/// The service has changed its phase during a round if before and after differ by this many standard
/// deviations, and by at least this much.
const CHANGE_OF_PHASE: [f64; 2] = [6.0, 0.05];

/// A trial repeats at most this many such rounds.
const MOST_REPEATS: u32 = 2;

/// A period in which the service ran and was measured.
#[derive(Clone, Copy)]
pub(super) struct Period {
    pub seconds: f64,
    pub cost: f64,
    pub occupancy: Option<f64>,
}

/// Turns the periods under one fence into measurements, once the cache has followed that fence.
#[derive(Clone, Debug, Default)]
pub(super) struct Meter {
    waited: f64,
    occupancy: Option<f64>,
    has_settled: bool,
    seconds: f64,
    sum: f64,
}

impl Meter {
    /// Adds a period. Returns the mean cost whenever a measurement is complete.
    pub fn add(&mut self, period: Period) -> Option<f64> {
        if !self.has_settled {
            let before = std::mem::replace(&mut self.occupancy, period.occupancy);
            let both = before.zip(period.occupancy);
            let is_moving = both.is_some_and(|(before, now)| (now - before).abs() > SETTLED);
            self.has_settled = self.waited > 0.0 && (!is_moving || self.waited >= SETTLING_SECONDS);
            self.waited += period.seconds;
        }
        if self.has_settled {
            self.seconds += period.seconds;
            self.sum += period.cost * period.seconds;
        }
        (self.seconds >= MEASURED_SECONDS)
            .then(|| std::mem::take(&mut self.sum) / std::mem::take(&mut self.seconds))
    }
}

/// Compares a fence with the present one. Each round measures before, under and after that fence, so a
/// steady drift cancels out, and a change of phase shows as a disagreement of before and after.
#[derive(Clone, Debug)]
pub(super) struct Trial<N> {
    pub fence: Fence<N>,
    /// Whether `fence` is the one to be in force now.
    pub is_on: bool,
    alternates: bool,
    meter: Meter,
    /// Whether the next period is left out.
    pauses: bool,
    repeats: u32,
    /// The last measurement under the present fence.
    cost_off: Option<f64>,
    /// The measurements before and after each of `costs_on`.
    costs_around: Vec<[f64; 2]>,
    costs_on: Vec<f64>,
}

impl<N> Trial<N> {
    pub fn alternating(fence: Fence<N>) -> Self {
        Self {
            fence,
            is_on: false,
            alternates: true,
            meter: Meter::default(),
            pauses: false,
            repeats: 0,
            cost_off: None,
            costs_around: Vec::new(),
            costs_on: Vec::new(),
        }
    }

    /// Makes a trial that only measures under `fence`. It has a [`Trial::cost`], and no change.
    pub fn steady(fence: Fence<N>) -> Self {
        Self {
            is_on: true,
            alternates: false,
            ..Self::alternating(fence)
        }
    }

    pub fn alternates(&self) -> bool {
        self.alternates
    }

    /// Adds a period, and tells whether that completes a round.
    pub fn add(&mut self, period: Period, noise: &mut Noise, random: &mut fastrand::Rng) -> bool {
        if std::mem::take(&mut self.pauses) {
            return false;
        }
        let Some(cost) = self.meter.add(period) else {
            return false;
        };
        let last = match self.is_on {
            true => self.costs_on.last().copied(),
            false => self.cost_off.replace(cost),
        };
        let [deviations, least] = CHANGE_OF_PHASE;
        let has_jumped =
            |last: f64| (cost - last).abs() > least.max(deviations * noise.deviation());
        let is_spoilt = !self.is_on && self.repeats < MOST_REPEATS && last.is_some_and(has_jumped);
        last.inspect(|last| noise.record(cost - last));
        match self.is_on {
            true => self.costs_on.push(cost),
            false if is_spoilt => {
                self.costs_on.pop();
                self.repeats += 1;
            }
            false => self.costs_around.extend(last.map(|before| [before, cost])),
        }
        if !self.alternates {
            return true;
        }
        (self.is_on, self.meter) = (!self.is_on, Meter::default());
        // Random pauses keep the rounds out of step with a service that has a rhythm of its own.
        self.pauses = !self.is_on && random.u8(..3) == 0;
        self.is_on && last.is_some() && !is_spoilt
    }

    /// Starts a round at once, since another trial has just measured `cost_off` under the present fence.
    pub fn resume(&mut self, cost_off: Option<f64>) {
        (self.cost_off, self.is_on) = (cost_off, true);
    }

    /// Returns the last measurement under the present fence.
    pub fn last_cost_off(&self) -> Option<f64> {
        self.cost_off
    }

    /// Estimates the cost under the trial's fence, less that under the present one.
    pub fn change(&self, noise: &Noise) -> Estimate {
        let around = self.costs_around.iter();
        let rounds = around.clone().zip(&self.costs_on);
        let changes = Vec::from_iter(rounds.map(|(off, on)| on - (off[0] + off[1]) / 2.0));
        let own = deviation_of_pairs(around.map(|off| off[1] - off[0]));
        // A round has the variance of one measurement, and that of the mean of two.
        Estimate::of(&changes, own.max(noise.deviation()) * 1.5f64.sqrt())
    }

    /// Estimates the cost under the trial's fence.
    pub fn cost(&self, noise: &Noise) -> Estimate {
        Estimate::of(&self.costs_on, noise.deviation())
    }
}
