// SPDX-License-Identifier: GPL-2.0

//! One interface to Intel's and AMD's throttles.

use super::budget::{Allowance, Horizon};
use super::ceiling::{self, Ceiling};
use super::lag::Lag;
use super::percent::Curve;
use super::units::{amount, rate_of, scale, Micros, Peak, Rate};
use super::Bandwidth;

/// The load may jump before a new level acts, so bytes are reserved for that. The reserve covers at
/// most this much of the lag. Reserving more would leave too much of the limit unused.
const MOST_GUARDED_LAG: Micros = 12_000;

#[derive(Clone, Debug)]
#[allow(clippy::large_enum_variant)] // All throttles of a machine are of one kind.
enum Model {
    /// Intel's throttle, with the highest floor of the last window.
    Percent(Curve, Peak),
    Ceiling(Ceiling),
}

/// The setting of a throttle, and what each setting would deliver to the present load.
#[derive(Clone, Debug)]
pub(super) struct Throttle {
    pub(super) setting: u32,
    /// The tightest setting that is used.
    pub(super) tightest: u32,
    /// Whether the traffic of the last sample was assumed and not counted.
    assumed: bool,
    lag: Lag,
    model: Model,
}

impl Throttle {
    /// Creates the state of a throttle that restricts nothing yet, and takes settings in `range`.
    pub(super) fn new(range: &Bandwidth) -> Self {
        let (tightest, model) = match range.percent {
            true => (
                range.min,
                Model::Percent(Curve::new(range), Peak::default()),
            ),
            false => (ceiling::TIGHTEST, Model::Ceiling(Ceiling::new(range.max))),
        };
        Self {
            setting: range.max,
            tightest,
            assumed: false,
            lag: Lag::new(range.max),
            model,
        }
    }

    /// Returns the rate that the load gets at `setting`.
    fn rate(&self, setting: u32) -> Rate {
        match &self.model {
            Model::Percent(curve, _) => curve.rate(setting),
            Model::Ceiling(ceiling) => ceiling.rate(setting),
        }
    }

    /// Returns the rate of the load without the throttle, or [`Rate::MAX`] if that is hidden.
    pub(super) fn demand(&self) -> Rate {
        match &self.model {
            Model::Percent(curve, _) => curve.demand,
            Model::Ceiling(ceiling) => ceiling.demand,
        }
    }

    /// Returns the rate of the load at the tightest setting.
    pub(super) fn floor(&self) -> Rate {
        self.rate(self.tightest)
    }

    /// Tells whether the setting gives the load less than its demand.
    pub(super) fn holds_back(&self) -> bool {
        self.rate(self.setting) < self.demand()
    }

    /// Returns how far the aim must be able to rise above `rate` for the mean to reach that rate. It
    /// is the step to the next setting, or more where a setting may deliver less than is expected.
    pub(super) fn headroom(&self, rate: Rate) -> Rate {
        match &self.model {
            Model::Percent(curve, _) => curve.step_at(rate).max(rate / 3),
            Model::Ceiling(ceiling) if self.assumed => ceiling.step(),
            Model::Ceiling(ceiling) => ceiling.step().max(rate),
        }
    }

    /// Returns the horizon of a setting that will hold for `interval`.
    pub(super) fn horizon(&self, interval: Micros) -> Horizon {
        // Assumed traffic follows the settings at once.
        let lag = if self.assumed { 0 } else { self.lag.get() };
        Horizon {
            lag,
            in_flight: amount(self.lag.mean(0, lag, |it| self.rate(it)), lag),
            interval,
        }
    }

    /// Records a sample of length `time`, with counted traffic at `rate` and all traffic at
    /// `total`.
    pub(super) fn observe(&mut self, rate: Rate, total: Rate, time: Micros, window: Micros) {
        self.assumed = false;
        self.lag.record(self.setting, time, rate);
        match &mut self.model {
            Model::Percent(curve, peak) => {
                curve.observe(rate, self.lag.acting(time));
                peak.record(curve.rate(self.tightest), time, window);
            }
            Model::Ceiling(ceiling) => {
                let as_rate = |steps: u32| ceiling::STEP.saturating_mul(steps.into());
                ceiling.observe(rate, total, self.lag.mean(self.lag.get(), time, as_rate));
            }
        }
    }

    /// Records a sample of length `time` that has no count, and returns the rate to assume for it.
    /// On Intel that is the rate of the load as it was last counted.
    pub(super) fn assume(&mut self, time: Micros) -> Rate {
        self.assumed = true;
        self.lag.record(self.setting, time, 0);
        if let Model::Ceiling(ceiling) = &mut self.model {
            ceiling.assume_saturated();
        }
        self.rate(self.setting)
    }

    /// Picks the setting nearest to `aim`, among those that stay within the bytes of `allowance`
    /// even if the load grows.
    pub(super) fn steer(&mut self, aim: Rate, allowance: Allowance, horizon: Horizon) {
        let left = allowance.max_bytes.saturating_sub(horizon.in_flight);
        let most = rate_of(left, horizon.interval);
        self.setting = match &self.model {
            Model::Ceiling(ceiling) => {
                let if_filled_at_once = rate_of(allowance.max_bytes, horizon.length());
                ceiling.choose(aim, most.min(if_filled_at_once))
            }
            // The budget can let a burst through only if the floor is right, so measure it once.
            Model::Percent(curve, _) if curve.needs_floor() && curve.demand > allowance.rate => {
                self.tightest
            }
            Model::Percent(curve, peak) => {
                // The load may return to its recent peak, and before the new level acts.
                let peak = curve.demand_with_floor(peak.get());
                let growth = peak.saturating_sub(curve.demand);
                let early = scale(growth, horizon.lag.min(MOST_GUARDED_LAG), horizon.interval);
                let safe = curve.within(peak.saturating_add(early), most);
                curve.nearest(aim).min(safe)
            }
        };
    }

    /// Prepares for a load of any size that is allowed `rate`. AMD's ceiling holds any load to that
    /// rate. On Intel, only the lowest level is sure to be low enough.
    pub(super) fn expect_any_load(&mut self, rate: Rate) {
        match &self.model {
            Model::Percent(..) => self.setting = self.tightest,
            Model::Ceiling(ceiling) => {
                self.setting = ceiling.choose(rate, rate);
                // The traffic under an open ceiling could not be estimated.
                self.lag = Lag::new(self.setting);
            }
        }
    }
}
