// SPDX-License-Identifier: GPL-2.0

//! What Intel's throttle delivers. It takes a percentage, whose effect depends on the load.
//!
//! Each usable percentage is a *level*. The model consists of the load's demand, and the share of
//! the demand that each level lets through. A sample that fits the levels measured so far corrects
//! a share. Any other shows that the demand has changed.

use super::units::{blend, part, scale, Rate};
use super::Bandwidth;

/// The most levels that are used. Hardware with finer steps has some of them skipped.
const MAX_LEVELS: u32 = 20;

/// A share of 1, in fixed point. The top level has this share.
const WHOLE: i64 = 1 << 16;
const LEAST_SHARE: i64 = WHOLE / 256;

/// A rate below this, about 24 MiB/s, is only a few steps of a counter in a sample.
const TOO_LOW_TO_MEASURE: Rate = 25_000;

/// The model of one throttle in percent. Levels count from 0 for the tightest.
#[derive(Clone, Debug)]
pub(super) struct Curve {
    /// The percentage of level 0.
    lowest_percent: u32,
    /// The percentage between levels.
    stride: u32,
    /// The level that does not throttle.
    top: u32,
    /// The rate of the load at the top level.
    pub(super) demand: Rate,
    /// The share of the demand that each level lets through. A higher level never has less.
    shares: [i64; MAX_LEVELS as usize],
    /// The shares before the last sample.
    earlier_shares: [i64; MAX_LEVELS as usize],
    /// One bit for each level that has been measured under the present demand.
    measured: u32,
    /// The highest level that may have acted in the last sample, and the rate of that sample.
    last: (u32, Rate),
    /// Whether the demand changed during the last sample, which then showed only part of the change.
    demand_changing: bool,
    /// The share of the lowest level, once one demand has been measured there and at the top.
    floor_share: Option<i64>,
}

impl Curve {
    /// Creates the first guess for a throttle in `range`: a setting of N% delivers N% of demand.
    pub(super) fn new(range: &Bandwidth) -> Self {
        let span = 100u32.saturating_sub(range.min);
        let steps = |stride: u32| span.div_ceil(stride.max(1));
        let skip = steps(range.step).div_ceil(const { MAX_LEVELS - 1 });
        let stride = range.step.saturating_mul(skip).max(1);
        let mut curve = Self {
            lowest_percent: range.min,
            stride,
            top: steps(stride),
            demand: 0,
            shares: [WHOLE; MAX_LEVELS as usize],
            last: (0, 0),
            earlier_shares: [WHOLE; MAX_LEVELS as usize],
            measured: 0,
            demand_changing: false,
            floor_share: None,
        };
        for level in 0..curve.top {
            curve.set_share(level, scale(WHOLE, curve.percent(level).into(), 100));
        }
        curve.earlier_shares = curve.shares;
        curve
    }

    fn percent(&self, level: u32) -> u32 {
        let above_lowest = self.stride.saturating_mul(level);
        self.lowest_percent.saturating_add(above_lowest).min(100)
    }

    fn level(&self, percent: u32) -> u32 {
        let above_lowest = percent.saturating_sub(self.lowest_percent);
        above_lowest.div_ceil(self.stride.max(1))
    }

    fn share(&self, level: u32) -> i64 {
        self.shares.get(level as usize).copied().unwrap_or(WHOLE)
    }

    fn set_share(&mut self, level: u32, share: i64) {
        if let Some(slot) = self.shares.get_mut(level as usize) {
            *slot = share.max(LEAST_SHARE);
        }
    }

    fn rate_at(&self, level: u32) -> Rate {
        scale(self.demand, self.share(level), WHOLE)
    }

    /// Returns the rate that the present load gets at `percent`.
    pub(super) fn rate(&self, percent: u32) -> Rate {
        self.rate_at(self.level(percent))
    }

    /// Returns the demand of a load that gets `floor` at the lowest level.
    pub(super) fn demand_with_floor(&self, floor: Rate) -> Rate {
        scale(floor, WHOLE, self.share(0))
    }

    /// Returns the highest level at which `demand` gets at most `rate`, or else the lowest.
    fn highest_within(&self, demand: Rate, rate: Rate) -> u32 {
        let within = |&level: &u32| scale(demand, self.share(level), WHOLE) <= rate;
        (0..=self.top).rev().find(within).unwrap_or(0)
    }

    /// Returns the two neighbouring levels between whose rates `rate` lies.
    fn around(&self, rate: Rate) -> [u32; 2] {
        let lower = self.highest_within(self.demand, rate);
        [lower, lower.saturating_add(1).min(self.top)]
    }

    /// Returns the difference between the two rates nearest to `rate` that the levels deliver.
    pub(super) fn step_at(&self, rate: Rate) -> Rate {
        let [lower, upper] = self.around(rate).map(|it| self.rate_at(it));
        upper.saturating_sub(lower)
    }

    /// Returns the percentage that delivers most nearly `aim`.
    pub(super) fn nearest(&self, aim: Rate) -> u32 {
        let [lower, upper] = self.around(aim);
        let midway = self.rate_at(lower).saturating_add(self.rate_at(upper)) / 2;
        self.percent(if aim > midway { upper } else { lower })
    }

    /// Returns the highest percentage at which `demand` gets at most `rate`, or else the lowest.
    pub(super) fn within(&self, demand: Rate, rate: Rate) -> u32 {
        self.percent(self.highest_within(demand, rate))
    }

    /// Records a sample with traffic at `rate`, in which the percentages `acting` and those between
    /// them may have acted.
    pub(super) fn observe(&mut self, rate: Rate, acting: [u32; 2]) {
        let [lowest, highest] = acting.map(|percent| self.level(percent));
        let (last_level, last_rate) = core::mem::replace(&mut self.last, (highest, rate));
        // Traffic in this sample shows that the load ran for all of the last one.
        if rate > 0 && last_level == 0 && self.is_measured(0) && self.is_measured(self.top) {
            self.floor_share = Some(self.share(0));
        }

        // Under the same demand, the rate lies between those of the nearest measured levels.
        let below = (0..=lowest).rev().find(|&it| self.is_measured(it));
        let above = (highest..=self.top).find(|&it| self.is_measured(it));
        let least = below.map_or(0, |it| part(self.rate_at(it), 750));
        let most = above.map_or(Rate::MAX, |it| part(self.rate_at(it), 1333));
        let comparable = rate.min(last_rate) >= TOO_LOW_TO_MEASURE && !self.demand_changing;
        if !comparable || !(least..=most).contains(&rate) {
            self.demand_changing = !self.demand_changing || last_rate == 0 || lowest != highest;
            return self.change_demand(rate, lowest, highest);
        }

        self.earlier_shares = self.shares;
        let share = scale(rate, WHOLE, self.demand);
        if lowest != highest {
            // Such a sample shows only that one level gives at least its rate, and one at most.
            if share > self.share(highest) {
                self.learn(highest, share);
            } else if share < self.share(lowest) {
                self.learn(lowest, share);
            }
        } else if !self.is_measured(highest) {
            self.learn(highest, share);
            self.measured |= 1u32.wrapping_shl(highest);
        } else if highest != last_level {
            self.learn(highest, blend(self.share(highest), share, 2));
        } else {
            self.demand = blend(self.demand, scale(rate, WHOLE, self.share(highest)), 2);
        }
    }

    /// Changes the demand as little as explains `rate` at a level from `lowest` to `highest`. The
    /// shares are kept as guesses.
    fn change_demand(&mut self, rate: Rate, lowest: u32, highest: u32) {
        // The change may have begun in the last sample, so what that one taught is dropped.
        self.shares = self.earlier_shares;
        if let Some(floor_share) = self.floor_share {
            self.measured = 1u32.wrapping_shl(self.top);
            self.learn(0, floor_share);
        }
        let [most, least] = [lowest, highest].map(|it| scale(rate, WHOLE, self.share(it)));
        self.demand = self.demand.max(least).min(most);
        self.measured = 1u32.wrapping_shl(highest);
    }

    /// Tells whether the load has been measured at the top level, and its floor is only a guess.
    pub(super) fn needs_floor(&self) -> bool {
        let guessed = self.floor_share.is_none() && !self.is_measured(0);
        guessed && self.is_measured(self.top) && !self.demand_changing
    }

    fn is_measured(&self, level: u32) -> bool {
        self.measured.wrapping_shr(level) & 1 != 0
    }

    /// Gives `level` the share `new`, and scales the top level's share back to 1.
    fn learn(&mut self, level: u32, new: i64) {
        let old = self.share(level);
        let below = (0..level).rev().find(|&it| self.is_measured(it));
        let above = (level..=self.top).skip(1).find(|&it| self.is_measured(it));
        for other in 0..=self.top {
            // A guess changes by the same factor, or by less the nearer it is to a measured level.
            let measured = if other < level { below } else { above };
            let distance = |to: u32| i64::from(to.abs_diff(level));
            let kept = measured.map_or(0, |it| scale(WHOLE, distance(other), distance(it)));
            let (share, scaled) = (self.share(other), scale(self.share(other), new, old));
            let back = scale(share.saturating_sub(scaled), kept.min(WHOLE), WHOLE);
            let share = scaled.saturating_add(back);
            self.set_share(
                other,
                if other < level {
                    share.min(new)
                } else {
                    share.max(new)
                },
            );
        }
        let (whole, mut least) = (self.share(self.top), 0);
        self.demand = scale(self.demand, whole, WHOLE);
        for level in 0..=self.top {
            least = scale(self.share(level), WHOLE, whole).max(least).min(WHOLE);
            self.set_share(level, least);
        }
    }
}
