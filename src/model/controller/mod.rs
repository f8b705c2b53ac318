// SPDX-License-Identifier: GPL-2.0

//! The feedback controller that holds one class in one domain to its limits in MBps.
//!
//! A limit is a number of bytes in any *window*, which is a second unless the user shortens it. The
//! hardware has no such limit. Intel's throttle takes a percentage whose effect depends on the
//! load. AMD's is a coarse ceiling on all traffic, including what the limit does not count. Either
//! may take tens of milliseconds to act, which is called its *lag*.
//!
//! So the worker of the domain reads the bandwidth counters of the class every [`SAMPLE_MS`], and
//! passes the bytes and the time to [`Controller::step`] (`sampler.rs`). A step has three parts:
//!
//! 1. **Estimate.** From the traffic and the recent settings, the model of the throttle estimates
//!    the load's *demand*, which is its rate without a throttle, and its *floor*, which is its rate
//!    at the tightest setting (`percent.rs`, `ceiling.rs`, `lag.rs`). Each sample corrects the
//!    estimates, so a wrong one does not last.
//! 2. **Allow.** Each limit has a *budget*, which remembers the traffic of the last window and
//!    computes an *allowance*: a rate, usually the *pace* of 99% of the limit, and the most bytes
//!    that may flow next without any window ending above the limit (`budget.rs`).
//! 3. **Set.** As in a token bucket, the class gains *credit* at the allowed rate, and spends it on
//!    traffic. The throttle aims above the allowed rate while there is credit, and below it while
//!    there is debt. That alternates between two settings where none gives the rate, and corrects
//!    whatever the estimates get wrong. A load that is known to rest may save a window's worth of
//!    credit for its bursts (`bursts.rs`). Any other may save only a little, and so runs evenly.
//!
//! Under a limit on the whole machine, no domain is in charge. Each publishes its traffic, floor
//! and demand, keeps its own budget of the traffic of all, and works out its fair share of the
//! allowance (`sharing.rs`).

mod budget;
mod bursts;
mod ceiling;
mod history;
mod lag;
mod limits;
mod percent;
mod sampler;
mod sharing;
mod throttle;
mod units;

pub use limits::{Limits, Window};
pub use sampler::Sampler;
pub use sharing::DemandRange;

use crate::model::allocation::layout::UNLIMITED_MBPS;
use crate::model::hardware::Bandwidth;
use budget::{Allowance, Budget, Horizon, Usage};
use throttle::Throttle;
use units::{amount, blend, rate_of, scale, Bytes, Micros, Rate};

/// The time between two calls of [`Controller::step`].
pub const SAMPLE_MS: u32 = 8;
/// The time between two calls while [`Controller::samples_slowly`].
pub const IDLE_SAMPLE_MS: u32 = 50;

/// The time that usually passes between samples. It exceeds [`SAMPLE_MS`] because timers run late
/// by up to a tick.
const USUAL_INTERVAL: Micros = SAMPLE_MS as Micros * 1500;
/// The time that usually passes between the samples of an idle class.
const USUAL_IDLE_INTERVAL: Micros = IDLE_SAMPLE_MS as Micros * 1120;
/// A class is idle once it has used almost none of its limits for this long.
const IDLE_AFTER: Micros = 1_000_000;
/// A rate below this one, about 1 MiB/s, counts as no traffic.
const NO_TRAFFIC: Rate = 1000;
/// The time in which the throttle aims to use up the credit, or to repay the debt.
const CREDIT_TIME: Micros = 24_000;

/// The traffic of a sample that counts against the limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Count {
    /// The counters showed this many bytes.
    Bytes(u64),
    /// The hardware tracks no RMID of the class, because none runs in this domain.
    Untracked,
    /// A counter had no value.
    Unknown,
}

/// What the counters of a class showed since the last sample.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    /// The time since the last sample.
    pub micros: u64,
    /// The traffic of the event that the limits apply to.
    pub counted: Count,
    /// The bytes of all traffic. This is exact only after [`Controller::needs_total`] asked for it.
    pub total: u64,
    /// What the other domains have reported as [`Report::moved`] since the last sample.
    pub elsewhere: u64,
}

/// What a domain tells the others after a sample.
#[derive(Clone, Copy, Debug)]
pub struct Report {
    /// The bytes of this sample that count against the limit on the machine.
    pub moved: u64,
    /// The least and the most that the domain would use next.
    pub demand_range: DemandRange,
}

/// How long the limits of a class have affected it in one domain. Both times only grow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Throttling {
    /// The time for which the throttle gave the class less than it wanted.
    pub throttled_us: u64,
    /// The part of that time for which the class exceeded a limit even at the tightest setting.
    pub over_limit_us: u64,
}

/// The controller of one class in one domain.
#[derive(Clone, Debug)]
pub struct Controller {
    range: Bandwidth,
    limits: Limits,
    /// The budget of the limit in this domain.
    domain: Option<Budget>,
    /// The budget of the limit on the whole machine.
    system: Option<Budget>,
    throttle: Throttle,
    throttling: Throttling,
    /// The running mean of the time between samples, while the class is not idle.
    interval: Micros,
    /// The rate that was last allowed.
    allowed: Rate,
    /// The bytes that the class was allowed and did not use; negative if it has used too much.
    credit: Bytes,
    /// Whether the last sample had no count.
    count_missing: bool,
    /// Whether the last sample had no traffic that the limits count.
    nothing_counted: bool,
    /// How long the class has used almost none of its limits.
    low_traffic_for: Micros,
    /// How long the class has had no traffic of any kind in this domain.
    no_traffic_for: Micros,
}

/// Converts a count, and caps it so that later sums and products do not saturate.
fn bounded(count: u64) -> i64 {
    count.min(1 << 42) as i64
}

impl Controller {
    /// Creates a controller without a limit for a throttle that takes settings in `range`.
    pub fn new(range: &Bandwidth) -> Self {
        Self {
            range: *range,
            limits: Limits::NONE,
            domain: None,
            system: None,
            throttle: Throttle::new(range),
            throttling: Throttling::default(),
            interval: USUAL_INTERVAL,
            allowed: 0,
            credit: 0,
            count_missing: false,
            nothing_counted: true,
            low_traffic_for: 0,
            no_traffic_for: 0,
        }
    }

    /// Returns the limits.
    pub fn limits(&self) -> Limits {
        self.limits
    }

    /// Tells whether there is a limit to enforce.
    pub fn is_limited(&self) -> bool {
        self.domain.is_some() || self.system.is_some()
    }

    /// Returns the setting that the throttle should have: a percentage on Intel, and eighths of a
    /// GB/s on AMD.
    pub fn setting(&self) -> u32 {
        self.throttle.setting
    }

    /// Returns how long limits have affected the class since the controller was created.
    pub fn throttling(&self) -> Throttling {
        self.throttling
    }

    /// Tells whether the next sample can wait for [`IDLE_SAMPLE_MS`].
    pub fn samples_slowly(&self) -> bool {
        // A class with a trickle of traffic is not throttled in advance. On Intel, a load that
        // started between two slow samples would then exceed the limit of a short window.
        let could_overshoot = self.range.percent
            && self.limits.window != Window::DEFAULT
            && self.no_traffic_for < IDLE_AFTER;
        self.low_traffic_for >= IDLE_AFTER && !could_overshoot
    }

    /// Tells whether the next sample should have an exact [`Sample::total`].
    pub fn needs_total(&self) -> bool {
        !self.range.percent || self.nothing_counted
    }

    fn budgets(&self) -> impl Iterator<Item = &Budget> {
        self.domain.iter().chain(&self.system)
    }

    /// Changes the limits, on a machine with `domains` domains. The setting changes at once if the
    /// class gets its first limit or loses its last, and otherwise with the next sample.
    pub fn set_limits(&mut self, limits: Limits, domains: usize) {
        let was_limited = self.is_limited();
        self.limits = limits;
        let budgets = [
            (&mut self.domain, limits.domain_mbps),
            (&mut self.system, limits.system_mbps),
        ];
        for (budget, mbps) in budgets {
            if mbps == UNLIMITED_MBPS {
                *budget = None;
            } else {
                let budget = budget.get_or_insert_with(Budget::new);
                budget.set_limit(mbps, limits.window.micros());
            }
        }
        let own = self.domain.as_ref().map(Budget::pace);
        let even = |it: &Budget| scale(it.pace(), 1, domains as i64);
        match own.into_iter().chain(self.system.as_ref().map(even)).min() {
            Some(_) if was_limited => {}
            Some(rate) => {
                (self.allowed, self.credit, self.count_missing) = (rate, 0, false);
                // If the class is idle, slow sampling starts after a quarter of the usual wait.
                (self.low_traffic_for, self.no_traffic_for) = (const { IDLE_AFTER / 4 * 3 }, 0);
                self.throttle.expect_any_load(rate);
            }
            None => self.throttle = Throttle::new(&self.range),
        }
    }

    /// Picks the next setting from `sample` and from `others`, the demands of the other domains.
    pub fn step(
        &mut self,
        sample: Sample,
        others: impl Iterator<Item = DemandRange> + Clone,
    ) -> Report {
        let time = bounded(sample.micros).max(1);
        if !self.samples_slowly() {
            let usual = time.clamp(
                const { USUAL_INTERVAL * 2 / 3 },
                const { USUAL_INTERVAL * 2 },
            );
            self.interval = blend(self.interval, usual, 8);
        }
        // The first count after a missing one is not used. It may include all the traffic of the
        // gap, or come from a counter that has restarted.
        let missing = sample.counted == Count::Unknown;
        let was_missing = core::mem::replace(&mut self.count_missing, missing);
        let counted = match sample.counted {
            Count::Bytes(bytes) if !was_missing => Some(bounded(bytes)),
            Count::Untracked => Some(0),
            _ => None,
        };
        let total = rate_of(bounded(sample.total).max(counted.unwrap_or(0)), time);
        let moved = match counted {
            Some(moved) => {
                let window = self.limits.window.micros();
                self.throttle
                    .observe(rate_of(moved, time), total, time, window);
                moved
            }
            None => amount(self.throttle.assume(time), time),
        };

        let own = Usage {
            time,
            moved,
            within: if self.low_traffic_for > 0 && !was_missing {
                self.interval.min(time) / 2
            } else {
                time
            },
            demand: counted.map_or(Rate::MAX, |_| self.throttle.demand()),
            floor: self.throttle.floor(),
        };
        self.nothing_counted = rate_of(moved, time) < NO_TRAFFIC;
        let had_no_traffic = self.no_traffic_for > 0;
        let elsewhere = bounded(sample.elsewhere);
        self.record(own, elsewhere, others.clone());
        // Without a count, the group may well be idle.
        if counted.is_some() {
            self.add_throttling(own);
        }
        // A count goes missing when a load starts on AMD. One that stays missing shows no traffic.
        let seen = if missing && was_missing { 0 } else { moved };
        self.track_idleness(time, seen.saturating_add(elsewhere), total);
        let demand = self.steer(own, sample.counted, had_no_traffic, others);
        Report {
            moved: moved.unsigned_abs(),
            demand_range: DemandRange {
                floor: own.floor,
                demand,
            },
        }
    }

    /// Adds a sample to both budgets and to the credit.
    fn record(&mut self, own: Usage, elsewhere: Bytes, others: impl Iterator<Item = DemandRange>) {
        if let Some(budget) = &mut self.domain {
            budget.record(own);
        }
        if let Some(budget) = &mut self.system {
            let moved = own.moved.saturating_add(elsewhere);
            budget.record(others.fold(Usage { moved, ..own }, |all, other| Usage {
                demand: all.demand.saturating_add(other.demand),
                floor: all.floor.saturating_add(other.floor),
                ..all
            }));
        }
        let unused = amount(self.allowed, own.time).saturating_sub(own.moved);
        self.credit = self.credit.saturating_add(unused);
    }

    /// Adds a sample to the times of throttling.
    fn add_throttling(&mut self, own: Usage) {
        let over_limit = self.throttle.setting == self.throttle.tightest
            && own.moved > 0
            && self.budgets().any(Budget::is_exceeded);
        let add = |sum: &mut u64, holds: bool| {
            *sum = sum.saturating_add(if holds { own.time.unsigned_abs() } else { 0 });
        };
        let sums = &mut self.throttling;
        add(
            &mut sums.throttled_us,
            over_limit || self.throttle.holds_back(),
        );
        add(&mut sums.over_limit_us, over_limit);
    }

    /// Updates how long the class has been idle. In the last `time`, `moved` bytes counted against
    /// its limits, and `total` was the rate of all its traffic in this domain.
    fn track_idleness(&mut self, time: Micros, moved: Bytes, total: Rate) {
        let extend = |so_far: Micros, holds| {
            if holds {
                so_far.saturating_add(time)
            } else {
                0
            }
        };
        let limit = self.budgets().map(Budget::limit).min().unwrap_or(0);
        let low = rate_of(moved, time) < (limit / 64).max(NO_TRAFFIC);
        self.low_traffic_for = extend(self.low_traffic_for, low);
        self.no_traffic_for = extend(self.no_traffic_for, total < NO_TRAFFIC);
    }

    /// Picks the next setting, and returns the demand to report to the other domains.
    fn steer(
        &mut self,
        own: Usage,
        count: Count,
        had_no_traffic: bool,
        others: impl Iterator<Item = DemandRange> + Clone,
    ) -> Rate {
        let slow = self.samples_slowly();
        let interval = if slow {
            USUAL_IDLE_INTERVAL
        } else {
            self.interval
        };
        let horizon = self.throttle.horizon(interval);
        let here = self.domain.as_ref().map(|it| it.allowance(horizon));
        let share = |it| sharing::allowance(it, own, horizon, others);
        let share = self.system.as_ref().map(share);
        let Some(allowance) = here.into_iter().chain(share).reduce(Allowance::min) else {
            return 0;
        };
        self.allowed = allowance.rate;
        let aim = self.aim(horizon, count);

        // Intel's levels are chosen by the traffic. Without any, a load of any size may start, and
        // its first sample shows only a part of it. That is safe to wait for only if the last load
        // was light or bursty, and a slow sample would not take half of the window.
        let can_wait = self.budgets().all(|it| it.bursts.is_known_to_rest())
            && (self.limits.window == Window::DEFAULT || !slow);
        let no_traffic = self.no_traffic_for > 0 && own.moved == 0;
        let starting = had_no_traffic && self.no_traffic_for == 0;
        if self.range.percent && (no_traffic || starting) && !can_wait {
            self.throttle.expect_any_load(self.allowed);
        } else if !(self.range.percent && no_traffic) || slow {
            self.throttle.steer(aim, allowance, horizon);
        }
        here.map_or(own.demand, |here| own.demand.min(here.rate))
    }

    /// Bounds the credit, and returns the rate that would use it up.
    fn aim(&mut self, horizon: Horizon, count: Count) -> Rate {
        let headroom = self.throttle.headroom(self.allowed);
        let little = amount(headroom, CREDIT_TIME);
        let most = match count {
            Count::Bytes(_) if self.budgets().all(|it| it.bursts.may_burst()) => {
                amount(self.allowed, self.limits.window.micros()).max(little)
            }
            Count::Bytes(_) | Count::Unknown => little,
            // The ceiling then holds the limit even if the group does run after all.
            Count::Untracked => 0,
        };
        // The budget corrects a larger debt.
        let least = amount(self.allowed.max(headroom), CREDIT_TIME).saturating_neg();
        // The next setting acts only after the lag, so it goes by the credit at that time.
        let during_lag = amount(self.allowed, horizon.lag).saturating_sub(horizon.in_flight);
        let credit = self.credit.saturating_add(during_lag).min(most).max(least);
        self.credit = credit.saturating_sub(during_lag);
        self.allowed.saturating_add(rate_of(credit, CREDIT_TIME))
    }
}
