// SPDX-License-Identifier: GPL-2.0

//! What an operator asks for, in flags or in the file.

use std::time::Duration;

use resctrl_model::allocation::share::Share;

use super::policy::Goal;
use crate::allocation::Portion;
use crate::filesystem::bandwidth::Limit;
use crate::filesystem::path::Cgroup;
use crate::text::names::printable;

/// The slowdown that is allowed if no goal is given.
pub const DEFAULT_SLOWDOWN: f64 = 0.1;

/// The time between runs of a metric's command, if none is given.
pub const DEFAULT_INTERVAL: Duration = Duration::from_secs(1);

/// A metric counts as no further than this factor from its bound, so that 0 has a logarithm.
const WIDEST_FACTOR: f64 = 1000.0;

/// The service to be protected.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    Service(Vec<u8>),
    Cgroup(Cgroup),
}

impl Target {
    pub fn name(&self) -> &[u8] {
        match self {
            Self::Service(name) | Self::Cgroup(Cgroup(name)) => name,
        }
    }
}

impl std::fmt::Display for Target {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&printable(self.name()))
    }
}

/// Where a metric is to stay.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Bound {
    Below(f64),
    Above(f64),
}

/// The service's own figure.
#[derive(Clone, Debug, PartialEq)]
pub struct Metric {
    /// The shell command that prints it.
    pub command: Vec<u8>,
    /// Without one, less is better, and the goal is a slowdown.
    pub bound: Option<Bound>,
    pub interval: Duration,
}

impl Metric {
    /// Returns the policy's cost for `value`.
    pub(super) fn cost(&self, value: f64) -> f64 {
        let logarithm = |bound: f64| {
            (value / bound)
                .clamp(1.0 / WIDEST_FACTOR, WIDEST_FACTOR)
                .ln()
        };
        match self.bound {
            Some(Bound::Below(bound)) => logarithm(bound),
            Some(Bound::Above(bound)) => -logarithm(bound),
            None => value.max(1e-12).ln(),
        }
    }

    /// Returns the value that has `cost`.
    pub(super) fn value(&self, cost: f64) -> f64 {
        match self.bound {
            Some(Bound::Below(bound)) => bound * cost.exp(),
            Some(Bound::Above(bound)) => bound / cost.exp(),
            None => cost.exp(),
        }
    }
}

/// One service, its goal, and what may be done to its neighbours.
#[derive(Clone, Debug, PartialEq)]
pub struct Protection {
    pub target: Target,
    /// The allowed slowdown, unless a metric has a bound. 0.1 is 10%.
    pub slowdown: f64,
    /// Without one, the service is judged by its CPI.
    pub metric: Option<Metric>,
    /// The names of the neighbours that are never fenced.
    pub spare: Vec<Vec<u8>>,
    /// The part of the L3 cache that the hardest fence leaves. Without one, it leaves one way.
    pub floor: Option<Share>,
    /// The bandwidth that the hardest fence leaves.
    pub mb_floor: Option<Limit>,
}

impl Protection {
    /// Iterates over the names of the service and of its spared neighbours.
    pub(crate) fn service_names(&self) -> impl Iterator<Item = &[u8]> {
        let own = matches!(self.target, Target::Service(_)).then(|| self.target.name());
        own.into_iter().chain(self.spare.iter().map(Vec::as_slice))
    }

    pub(super) fn goal(&self) -> Goal {
        match self.metric.as_ref().and_then(|it| it.bound) {
            Some(_) => Goal::Bound,
            None => Goal::Slowdown(self.slowdown),
        }
    }
}

/// Parses a finite number, with a point for decimals.
pub(super) fn number(typed: &str) -> Option<f64> {
    typed.trim().parse().ok().filter(|it: &f64| it.is_finite())
}

/// Parses a slowdown such as `10%`.
pub fn parse_slowdown(typed: &str) -> Result<f64, &'static str> {
    let percent = typed.trim().strip_suffix('%').and_then(number);
    let percent = percent.filter(|it| (1.0..=1000.0).contains(it));
    percent
        .map(|it| it / 100.0)
        .ok_or("write a percentage from 1% to 1000%, such as 10% or 2.5%")
}

/// Parses the bound of a metric.
pub fn parse_bound(typed: &str) -> Result<f64, &'static str> {
    number(typed)
        .filter(|&it| it > 0.0)
        .ok_or("write a number above 0, such as 500 or 0.25, in the unit that the command prints")
}

/// Parses a floor such as `25%` or `8MiB`.
pub fn parse_floor(typed: &str) -> Result<Share, &'static str> {
    match typed.parse() {
        Ok(Portion::Share(share @ (Share::Percent(_) | Share::Bytes(_)))) => Ok(share),
        _ => Err("write a whole percentage of the cache such as 25%, or a size such as 8MiB"),
    }
}

/// Parses the seconds between runs of a metric's command.
pub fn parse_interval(typed: &str) -> Result<Duration, &'static str> {
    let typed = typed.trim();
    let seconds = number(typed.strip_suffix('s').unwrap_or(typed));
    let seconds = seconds.filter(|it| (0.5..=60.0).contains(it));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or("write seconds from 0.5 to 60, such as 5")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slowdown_needs_its_percent_sign() {
        assert_eq!(["10%", " 2.5 % "].map(parse_slowdown), [Ok(0.1), Ok(0.025)]);
        for typed in ["10", "0.1", "0%", "-5%", "2,5%", "nan%", "inf%", "%", ""] {
            assert!(parse_slowdown(typed).is_err(), "{typed}");
        }
    }

    #[test]
    fn a_metric_that_misses_its_bound_has_a_cost_above_zero() {
        for (bound, good, bad) in [
            (Bound::Below(5.0), 0.0, 6.0),
            (Bound::Above(5.0), 6.0, -1.0),
        ] {
            let metric = Metric {
                command: Vec::new(),
                bound: Some(bound),
                interval: DEFAULT_INTERVAL,
            };
            assert!(metric.cost(good) < 0.0 && metric.cost(bad) > 0.0);
            assert!(metric.cost(good).is_finite() && metric.cost(bad).is_finite());
            assert!((metric.value(metric.cost(6.0)) - 6.0).abs() < 1e-9);
        }
    }
}
