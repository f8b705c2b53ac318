// SPDX-License-Identifier: GPL-2.0

//! How much a class may move next, so that no window exceeds its limit.
//!
//! Windows overlap: one begins at every moment. A window is *open* if it has begun and not ended.

use super::bursts::Bursts;
use super::history::History;
use super::units::{amount, from_mbps, part, rate_of, scale, Bytes, Micros, Peak, Rate};

// The next six constants are in thousandths of the limit.

/// The even rate of a load that keeps wanting more. Bursts may fill a window this far.
const PACE: i64 = 990;
/// The most traffic that is planned for one window of an even load. It is above the pace, to leave
/// room for alternating between two settings.
const TARGET: i64 = 1010;
/// The most that such a window may hold if the load takes all that its throttle lets through.
const WORST_CASE: i64 = 1020;
/// The lowest rate of the reserve, so that a load is not stopped after a burst.
const LEAST_RESERVE: i64 = 50;
/// The highest rate of the reserve, so that a floor that is wrong cannot hold a load below the pace.
const MOST_RESERVE: i64 = 890;
/// The most of a window that is reserved for times when a periodic load is due to rest. A whole
/// reserve could leave the load half of its limit. If it does not rest, that window is exceeded.
const MOST_RESERVED_FOR_RESTS: i64 = 150;

/// How long the highest floor is remembered. It limits only bursts, and must span their rests.
const FLOOR_MEMORY: Micros = 5_000_000;

/// What one sample showed of the load.
#[derive(Clone, Copy, Debug)]
pub(super) struct Usage {
    /// The length of the sample.
    pub(super) time: Micros,
    pub(super) moved: Bytes,
    /// The controller assumes that all the bytes moved within this time before the end of the
    /// sample. It is shorter than `time` if the load may have only just started.
    pub(super) within: Micros,
    /// The rate of the load without a throttle.
    pub(super) demand: Rate,
    /// The rate of the load at the tightest setting.
    pub(super) floor: Rate,
}

/// The time that one decision must plan for: until the next setting acts, and while it holds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Horizon {
    /// The time until the setting acts.
    pub(super) lag: Micros,
    /// The bytes that are expected to flow during the lag, under earlier settings.
    pub(super) in_flight: Bytes,
    /// The time for which the setting then holds.
    pub(super) interval: Micros,
}

impl Horizon {
    pub(super) fn length(&self) -> Micros {
        self.lag.saturating_add(self.interval)
    }
}

/// What a class may move next.
#[derive(Clone, Copy, Debug)]
pub(super) struct Allowance {
    /// The mean rate to aim for.
    pub(super) rate: Rate,
    /// The most that may flow within the horizon, whatever the load does.
    pub(super) max_bytes: Bytes,
}

impl Allowance {
    /// Returns the largest allowance that exceeds neither of the two.
    pub(super) fn min(self, other: Self) -> Self {
        Self {
            rate: self.rate.min(other.rate),
            max_bytes: self.max_bytes.min(other.max_bytes),
        }
    }
}

/// One limit, and the recent traffic that counts against it.
#[derive(Clone, Debug)]
pub(super) struct Budget {
    mbps: u32,
    window: Micros,
    history: History,
    pub(super) bursts: Bursts,
    /// The floor of the last sample.
    floor: Rate,
    highest_floor: Peak,
}

impl Budget {
    /// Creates a budget of nothing, with no earlier traffic.
    pub(super) fn new() -> Self {
        Self {
            mbps: 0,
            window: 0,
            history: History::new(),
            bursts: Bursts::default(),
            floor: 0,
            highest_floor: Peak::default(),
        }
    }

    /// Changes the limit to `mbps` in each `window`. Earlier traffic still counts.
    pub(super) fn set_limit(&mut self, mbps: u32, window: Micros) {
        (self.mbps, self.window) = (mbps, window);
    }

    pub(super) fn limit(&self) -> Rate {
        from_mbps(self.mbps)
    }

    pub(super) fn pace(&self) -> Rate {
        part(self.limit(), PACE)
    }

    fn per_window(&self, per_mille: i64) -> Bytes {
        amount(part(self.limit(), per_mille), self.window)
    }

    pub(super) fn record(&mut self, usage: Usage) {
        let Usage { time, within, .. } = usage;
        if within < time {
            self.history
                .record(time.saturating_sub(within), 0, self.mbps);
        }
        self.history
            .record(time.min(within), usage.moved, self.mbps);
        self.floor = usage.floor;
        self.highest_floor.record(usage.floor, time, FLOOR_MEMORY);
        self.bursts
            .record(usage.demand, time, self.pace(), self.window);
    }

    /// Tells whether the last window was over the limit, and the tightest setting cannot end that.
    pub(super) fn is_exceeded(&self) -> bool {
        let totals = self.history.totals(self.window, self.mbps);
        let mut in_window = totals.take_while(|&(age, _)| age <= self.window);
        self.floor > self.limit() && in_window.any(|(_, moved)| moved > self.per_window(1000))
    }

    /// Returns what may flow next.
    ///
    /// The rate is the pace. For a load that keeps wanting more it is lower, if an open window
    /// would otherwise end above the target. The most bytes leave each open window a *reserve*:
    /// enough for the load to go on at its floor until that window ends.
    pub(super) fn allowance(&self, horizon: Horizon) -> Allowance {
        let paced = !self.bursts.may_burst();
        // An irregular burst may grow beyond any load so far.
        let margin = if paced || self.bursts.is_regular() {
            1000
        } else {
            1500
        };
        let [least, most] = [LEAST_RESERVE, MOST_RESERVE].map(|it| part(self.limit(), it));
        let reserve = part(self.highest_floor.get(), margin).max(least).min(most);
        let reserved_rest = rate_of(self.per_window(MOST_RESERVED_FOR_RESTS), reserve);
        let target = self.per_window(TARGET);
        let worst_case = self.per_window(if paced { WORST_CASE } else { PACE });

        let split = self.window.saturating_sub(horizon.length());
        let (mut rate, mut max_bytes) = (self.pace(), Bytes::MAX);
        for (age, moved) in self.history.totals(split, self.mbps) {
            // This is the window that began `age` ago. The next setting acts on `ahead` of it.
            let until_end = self.window.saturating_sub(age);
            let ahead = until_end.saturating_sub(horizon.lag);
            if ahead <= 0 {
                break;
            }
            let used = moved.saturating_add(horizon.in_flight);
            let room = worst_case.saturating_sub(used);
            max_bytes = max_bytes.min(if ahead < horizon.interval {
                scale(room, horizon.interval, ahead)
            } else {
                let rest = self.bursts.rest_within(until_end, horizon.length());
                let unreserved = rest.saturating_sub(reserved_rest).max(0);
                let later = split.saturating_sub(age).saturating_sub(unreserved);
                room.saturating_sub(amount(reserve, later))
            });
            if paced && ahead >= horizon.interval {
                rate = rate.min(rate_of(target.saturating_sub(used), ahead));
            }
        }
        Allowance {
            rate: rate.max(0),
            max_bytes: max_bytes.saturating_add(horizon.in_flight).max(0),
        }
    }
}
