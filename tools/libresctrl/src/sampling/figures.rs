// SPDX-License-Identifier: GPL-2.0

//! From counters to figures, of which some may be unknown. An unknown figure is never 0.

use crate::filesystem::counters::{Missing, Readings};
use crate::filesystem::throttling::Times;

/// A size or a rate, added up from some counters.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Figure {
    /// The sum of the counters that had a value.
    sum: Option<f64>,
    /// Why one of the other counters had no value.
    pub missing: Option<Missing>,
    /// Whether a count was new or fell, so that its growth is unknown.
    growth_unknown: bool,
}

impl Figure {
    fn new(value: Result<f64, Missing>) -> Self {
        Self {
            sum: value.ok(),
            missing: value.err(),
            growth_unknown: false,
        }
    }

    /// Returns the value, which is only a lower bound if some counter is missing.
    pub fn value(self) -> Option<f64> {
        let sum = self.sum.filter(|_| !self.growth_unknown);
        sum.filter(|&sum| sum > 0.0 || self.missing.is_none())
    }

    pub fn add(&mut self, other: Self) {
        self.sum = [self.sum, other.sum]
            .into_iter()
            .flatten()
            .reduce(|a, b| a + b);
        self.missing = self.missing.or(other.missing);
        self.growth_unknown |= other.growth_unknown;
    }

    /// Shows the value with `format`, or why there is none.
    pub fn show(self, format: impl Fn(f64) -> String) -> String {
        match (self.value(), self.missing) {
            (Some(value), None) => format(value),
            (Some(value), Some(_)) => format!(">{}", format(value)),
            (None, None | Some(Missing::Unsupported)) => "-".to_owned(),
            (None, Some(missing)) => missing.word().to_owned(),
        }
    }
}

/// The parts of a period, from 0 to 1, for which a limit in MBps held a group back.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Throttled {
    pub throttled: f64,
    /// The part for which the group was over its limit with the throttle at its lowest level.
    pub over_limit: f64,
}

impl Throttled {
    /// Returns the parts of a period of `seconds`, in which the driver's times grew by `growth`.
    pub fn new(growth: Times, seconds: f64) -> Self {
        // The driver adds a whole sample at a time, which may have begun before the period.
        let [throttled, over_limit] =
            [growth.throttled, growth.over_limit].map(|it| (it.as_secs_f64() / seconds).min(1.0));
        Self {
            throttled,
            over_limit,
        }
    }

    fn max(self, other: Self) -> Self {
        Self {
            throttled: self.throttled.max(other.throttled),
            over_limit: self.over_limit.max(other.over_limit),
        }
    }
}

/// What a group occupies, and its traffic in a period.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Usage {
    pub occupancy: Figure,
    pub total: Figure,
    pub local: Figure,
    pub remote: Figure,
    /// That of its control group, if that has a limit. Over several domains it is the highest.
    pub throttled: Option<Throttled>,
}

impl Usage {
    /// The readings of a group that has just been made.
    pub const START: Readings = [Ok(0); 3];

    /// Returns the usage in one domain, with the bytes moved since `before` divided by `divisor`.
    pub fn between(before: Option<&Readings>, now: &Readings, divisor: f64) -> Self {
        // A count falls when its group is made anew, or loses a monitor group.
        let moved = |event: usize| {
            let untracked = |readings: &Readings| readings[event] == Err(Missing::Untracked);
            if untracked(now) && before.is_some_and(untracked) {
                return Ok(Some(0));
            }
            let (now, before) = (now[event]?, before.map(|it| it[event]).transpose()?);
            Ok(before.and_then(|before| now.checked_sub(before)))
        };
        let (total, local) = (moved(1), moved(2));
        let remote = total.and_then(|total| {
            Ok(total
                .zip(local?)
                .map(|(all, near)| all.saturating_sub(near)))
        });
        let figure = |bytes: Result<Option<u64>, Missing>| {
            let value = bytes
                .transpose()
                .map(|it| it.map(|bytes| bytes as f64 / divisor));
            let growth_unknown = Figure {
                growth_unknown: true,
                ..Figure::default()
            };
            value.map_or(growth_unknown, Figure::new)
        };
        Self {
            occupancy: Figure::new(now[0].map(|bytes| bytes as f64)),
            total: figure(total),
            local: figure(local),
            remote: figure(remote),
            throttled: None,
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.occupancy.add(other.occupancy);
        self.total.add(other.total);
        self.local.add(other.local);
        self.remote.add(other.remote);
        let both = [self.throttled, other.throttled].into_iter().flatten();
        self.throttled = both.reduce(Throttled::max);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(domains: &[(Option<Readings>, Readings)]) -> [String; 4] {
        let mut sum = Usage::default();
        for (before, now) in domains {
            sum.add(&Usage::between(before.as_ref(), now, 2.0));
        }
        [sum.occupancy, sum.total, sum.local, sum.remote]
            .map(|it| it.show(|value| value.to_string()))
    }

    #[test]
    fn rates_are_differences_and_remote_is_the_rest() {
        let domain = (Some([Ok(1), Ok(100), Ok(50)]), [Ok(7), Ok(300), Ok(110)]);
        assert_eq!(shown(&[domain, domain]), ["14", "200", "60", "140"]);
    }

    #[test]
    fn what_is_unknown_is_not_zero() {
        let lost = (
            Some(Usage::START),
            [Ok(0), Err(Missing::Unavailable), Err(Missing::Unassigned)],
        );
        let (idle, busy) = (
            (Some(Usage::START), Usage::START),
            (Some(Usage::START), [Ok(0), Ok(8), Ok(2)]),
        );
        assert_eq!(
            shown(&[idle, lost]),
            ["0", "Unavailable", "Unassigned", "Unavailable"]
        );
        assert_eq!(shown(&[busy, lost]), ["0", ">4", ">1", ">3"]);
        assert_eq!(
            shown(&[(Some(lost.1), busy.1)]),
            ["0", "Unavailable", "Unassigned", "Unavailable"]
        );
    }

    #[test]
    fn a_group_moves_nothing_where_it_stays_untracked() {
        let untracked = [Ok(0), Err(Missing::Untracked), Err(Missing::Untracked)];
        let absent = (Some(untracked), untracked);
        let busy = (Some(Usage::START), [Ok(0), Ok(8), Ok(2)]);
        assert_eq!(shown(&[absent]), ["0"; 4]);
        assert_eq!(shown(&[busy, absent]), ["0", "4", "1", "3"]);
        // The first count that shows may hold bytes from long ago.
        let arrived = (Some(untracked), busy.1);
        assert_eq!(shown(&[busy, arrived]), ["0", ">4", ">1", ">3"]);
    }

    #[test]
    fn a_new_or_fallen_count_gives_no_rate() {
        let now = [Ok(5), Ok(10), Ok(10)];
        assert_eq!(shown(&[(None, now)]), ["5", "-", "-", "-"]);
        let fallen = (Some([Ok(0), Ok(99), Ok(99)]), now);
        assert_eq!(shown(&[fallen]), ["5", "-", "-", "-"]);
        let idle = (Some(Usage::START), Usage::START);
        assert_eq!(shown(&[fallen, idle]), ["5", "-", "-", "-"]);
    }
}
