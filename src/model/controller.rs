// SPDX-License-Identifier: GPL-2.0

//! The controller that holds one group in one domain to a limit in MBps.
//!
//! The hardware has a few throttle levels, and what each delivers depends on the machine and the
//! load. The controller assumes only that a higher level delivers no less. It records the rate
//! that it sees at each level, and keeps an account of the bytes by which the group is ahead of
//! its limit or behind it. In credit it moves up, in debt down, so it ends up alternating between
//! the two levels around the limit in just the proportion that uses all of it.

use super::hardware::Bandwidth;
use super::layout::UNLIMITED_MBPS;

/// The time between two calls of [`Controller::step`].
pub const SAMPLE_MS: u32 = 8;

/// The most levels that are used. Hardware with finer steps has some of them skipped.
const MAX_LEVELS: usize = 20;

const MICROS_PER_SECOND: i64 = 1_000_000;

/// The state of the controller. Rates are in bytes per second, amounts in bytes.
#[derive(Clone, Debug)]
pub struct Controller {
    /// The percentage of level 0.
    floor: u32,
    /// The percentage between levels.
    stride: u32,
    /// The level that does not throttle.
    top: usize,
    level: usize,
    limit_mbps: u32,
    /// What each level delivers under the present load, where that has been seen.
    rates: [Option<i64>; MAX_LEVELS],
    /// What the group may still use beyond its rate; negative if it has used too much.
    credit: i64,
}

/// Returns `per_mille` thousandths of `value`.
fn share(value: i64, per_mille: i64) -> i64 {
    (value / 1000).saturating_mul(per_mille)
}

/// Returns the bytes that flow at `rate` in `micros` microseconds.
fn amount(rate: i64, micros: i64) -> i64 {
    (rate / 1000).saturating_mul(micros) / 1000
}

impl Controller {
    /// Creates a controller without a limit for a throttle that takes percentages in `range`.
    pub fn new(range: &Bandwidth) -> Self {
        let span = 100u32.saturating_sub(range.min);
        let steps = |stride: u32| {
            span.saturating_add(stride.saturating_sub(1))
                .checked_div(stride)
        };
        let skip = steps(range.step)
            .unwrap_or(0)
            .div_ceil(const { MAX_LEVELS as u32 - 1 });
        let stride = range.step.saturating_mul(skip.max(1));
        let top = steps(stride).unwrap_or(0) as usize;
        Self {
            floor: range.min,
            stride,
            top,
            level: top,
            limit_mbps: UNLIMITED_MBPS,
            rates: [None; MAX_LEVELS],
            credit: 0,
        }
    }

    /// Tells whether there is a limit to enforce.
    pub fn is_limited(&self) -> bool {
        self.limit_mbps != UNLIMITED_MBPS
    }

    /// Returns the percentage that the throttle should have.
    pub fn percent(&self) -> u32 {
        let above_floor = self.stride.saturating_mul(self.level as u32);
        self.floor.saturating_add(above_floor).min(100)
    }

    /// Changes the limit, and moves straight to the best level known for it.
    pub fn set_limit(&mut self, mbps: u32) {
        self.limit_mbps = mbps;
        self.credit = 0;
        if !self.is_limited() {
            self.level = self.top;
            self.rates.fill(None);
        } else if let Some(level) = self.highest_within(self.limit(), MAX_LEVELS) {
            self.level = level;
        }
    }

    /// Takes in that the group moved `bytes` in the last `micros`, and picks the next level.
    pub fn step(&mut self, bytes: u64, micros: u64) {
        let bytes = i64::try_from(bytes).unwrap_or(i64::MAX);
        let micros = i64::try_from(micros).unwrap_or(i64::MAX);
        let Some(rate) = bytes.saturating_mul(MICROS_PER_SECOND).checked_div(micros) else {
            return;
        };
        if !self.is_limited() {
            return;
        }
        self.learn(rate);

        // Alternating makes any one second differ from the mean by up to the swing. Aim low
        // enough that even that second is within 1% of the limit.
        let limit = self.limit();
        let swing = self.swing();
        let margin = swing.saturating_sub(share(limit, 10));
        let target = limit.saturating_sub(margin.max(share(limit, 10)).min(share(limit, 40)));

        // Idle time earns little, or a burst could follow it. Debt is bounded so that a limit
        // below the lowest level is forgotten as soon as the load falls.
        let earned = amount(target, micros).saturating_sub(bytes);
        self.credit = self
            .credit
            .saturating_add(earned)
            .min(share(limit, 15))
            .max(share(limit, -250));

        if self.credit >= 0 {
            if rate <= target {
                self.level = self.level.saturating_add(1).min(self.top);
            }
            return;
        }
        // Debt beyond the usual swing is repaid within a quarter of a second.
        let arrears = self
            .credit
            .saturating_add(swing)
            .saturating_add(share(limit, 10));
        let affordable = target.saturating_add(arrears.min(0).saturating_mul(4));
        if rate > affordable {
            let known = self.highest_within(affordable, self.level);
            self.level = known.unwrap_or(self.level / 2);
        }
    }

    fn limit(&self) -> i64 {
        i64::from(self.limit_mbps) << 20
    }

    /// Records `rate` for the present level. One far from the record means that the load has
    /// changed, which outdates the other levels too.
    fn learn(&mut self, rate: i64) {
        let known = self.rates.get(self.level).copied().flatten();
        let estimate = match known {
            Some(known) if rate.abs_diff(known) <= known.unsigned_abs() / 3 => {
                known.saturating_add(rate.saturating_sub(known) / 4)
            }
            Some(_) => {
                self.rates.fill(None);
                rate
            }
            None => rate,
        };
        if let Some(record) = self.rates.get_mut(self.level) {
            *record = Some(estimate);
        }
    }

    /// Returns the highest level below `end` that is known to deliver at most `rate`.
    fn highest_within(&self, rate: i64, end: usize) -> Option<usize> {
        let below = self.rates.get(..end)?;
        below
            .iter()
            .rposition(|known| known.is_some_and(|known| known <= rate))
    }

    /// Returns the bytes by which one sample differs between the two levels around the limit.
    fn swing(&self) -> i64 {
        // Timers run late by up to a tick, which makes a sample half as long again.
        const SAMPLE_MICROS: i64 = SAMPLE_MS as i64 * 1500;
        let gap = || {
            let lower = self.highest_within(self.limit(), MAX_LEVELS)?;
            match self.rates.get(lower..)? {
                [Some(lower), Some(upper), ..] => Some(upper.saturating_sub(*lower)),
                _ => None,
            }
        };
        amount(gap().unwrap_or(0), SAMPLE_MICROS)
    }
}
