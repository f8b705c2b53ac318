// SPDX-License-Identifier: GPL-2.0

//! What AMD's throttle delivers. It is a ceiling on all the traffic of a class in one L3 cache.

use super::units::{blend, part, scale, Rate};

/// One step of the register: an eighth of a GB/s.
pub(super) const STEP: Rate = 125_000;

/// The tightest setting that is used. AMD's manual does not say what a ceiling of 0 does. If it
/// stopped all traffic, it could lock up the CPU that has to lift it.
pub(super) const TIGHTEST: u32 = 1;

/// A load that reaches this many thousandths of the ceiling is taken to be held by it.
const SATURATED: i64 = 650;

/// The model of one ceiling.
#[derive(Clone, Debug)]
pub(super) struct Ceiling {
    /// The setting that does not throttle.
    open: u32,
    /// The running mean of the traffic that the limit counts.
    counted: Rate,
    /// The running mean of all traffic.
    total: Rate,
    /// The rate of the load, or [`Rate::MAX`] if the ceiling hides it.
    pub(super) demand: Rate,
}

impl Ceiling {
    /// Creates the model of a ceiling whose highest setting is `open`.
    pub(super) fn new(open: u32) -> Self {
        Self {
            open,
            counted: 0,
            total: 0,
            demand: 0,
        }
    }

    /// Returns the counted traffic that one step lets through. The rest of the step is taken by
    /// traffic that the limit does not count, such as remote traffic under a limit on local traffic.
    pub(super) fn step(&self) -> Rate {
        // Adding this to both means makes their ratio 1 for an idle class.
        const TRICKLE: Rate = 1000;
        let [counted, total] = [self.counted, self.total].map(|it| it.saturating_add(TRICKLE));
        scale(STEP, counted, total).max(1)
    }

    /// Returns the rate that the present load gets at `setting`.
    pub(super) fn rate(&self, setting: u32) -> Rate {
        self.step().saturating_mul(setting.into()).min(self.demand)
    }

    /// Records a sample with counted traffic at `rate` and all traffic at `total`, under a mean
    /// ceiling of `acting`.
    pub(super) fn observe(&mut self, rate: Rate, total: Rate, acting: Rate) {
        self.counted = blend(self.counted, rate, 4);
        self.total = blend(self.total, total, 4);
        self.demand = match rate > 0 && total >= part(acting, SATURATED) {
            true => Rate::MAX,
            false => rate,
        };
    }

    /// Assumes, for want of a count, that the load fills the ceiling and that all of it counts.
    pub(super) fn assume_saturated(&mut self) {
        (self.counted, self.total, self.demand) = (0, 0, Rate::MAX);
    }

    /// Returns the setting nearest to `aim`, among those that let at most `most` through.
    pub(super) fn choose(&self, aim: Rate, most: Rate) -> u32 {
        let rate = aim.saturating_add(self.step() / 2).min(most).max(0);
        let steps = u32::try_from(scale(rate, 1, self.step())).unwrap_or(self.open);
        steps.max(TIGHTEST).min(self.open)
    }
}
