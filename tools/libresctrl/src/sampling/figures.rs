// SPDX-License-Identifier: GPL-2.0

//! Counts and figures, which say how much of them is known. An unknown figure is never 0.

use serde::{Deserialize, Serialize};

use crate::filesystem::counters::{Missing, Reading};

/// An occupancy, or the traffic of some time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Count {
    /// The bytes that are known to be the subject's.
    pub bytes: u64,
    /// The bytes that it has shared a counter with others for. Any part of them may be its own.
    pub shared: u64,
    /// How often some of its bytes have gone uncounted.
    pub gaps: u32,
    /// Why the last reading had no value.
    pub missing: Option<Missing>,
}

/// Occupancy, all traffic, and local traffic.
pub type Counts = [Count; 3];

impl Count {
    /// Some bytes that nothing has counted.
    pub const GAP: Self = Self {
        gaps: 1,
        ..Self::exact(0)
    };

    pub const fn exact(bytes: u64) -> Self {
        Self {
            bytes,
            shared: 0,
            gaps: 0,
            missing: None,
        }
    }

    pub(crate) fn of(reading: Reading) -> Self {
        reading.map_or_else(
            |why| Self {
                missing: Some(why),
                ..Self::GAP
            },
            Self::exact,
        )
    }

    /// Returns the count of one of several subjects that have this count together.
    pub(crate) fn as_shared(self) -> Self {
        Self {
            bytes: 0,
            shared: self.shared.wrapping_add(self.bytes),
            ..self
        }
    }

    pub fn add(&mut self, other: Self) {
        self.bytes = self.bytes.wrapping_add(other.bytes);
        self.shared = self.shared.wrapping_add(other.shared);
        self.gaps = self.gaps.wrapping_add(other.gaps);
        self.missing = self.missing.or(other.missing);
    }

    /// Returns what has been added since the count was `before`.
    pub fn since(self, before: Self) -> Self {
        Self {
            bytes: self.bytes.wrapping_sub(before.bytes),
            shared: self.shared.wrapping_sub(before.shared),
            gaps: self.gaps.wrapping_sub(before.gaps),
            missing: self.missing,
        }
    }

    /// Tells whether `bytes` are all that there are.
    pub fn is_exact(self) -> bool {
        self.shared == 0 && self.gaps == 0 && self.missing.is_none()
    }
}

/// A size or a rate, to be shown.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Figure {
    Exact(f64),
    AtLeast(f64, Option<Missing>),
    AtMost(f64),
    Unknown(Option<Missing>),
}

impl Figure {
    /// Returns `count` divided by `divisor`.
    pub fn new(count: Count, divisor: f64) -> Self {
        match count {
            _ if count.is_exact() => Self::Exact(count.bytes as f64 / divisor),
            Count { bytes: 1.., .. } => Self::AtLeast(count.bytes as f64 / divisor, count.missing),
            Count {
                gaps: 0,
                missing: None,
                ..
            } => Self::AtMost(count.shared as f64 / divisor),
            _ => Self::Unknown(count.missing),
        }
    }

    /// Returns the part that is certain, unless that says nothing.
    pub fn value(self) -> Option<f64> {
        match self {
            Self::Exact(value) | Self::AtLeast(value, _) => Some(value),
            _ => None,
        }
    }

    /// Returns why a counter had no value.
    pub fn missing(self) -> Option<Missing> {
        match self {
            Self::AtLeast(_, missing) | Self::Unknown(missing) => missing,
            _ => None,
        }
    }

    /// Shows the value with `format`, or why there is none.
    pub fn show(self, format: impl Fn(f64) -> String) -> String {
        match self {
            Self::Exact(value) => format(value),
            Self::AtLeast(value, _) => format!(">{}", format(value)),
            Self::AtMost(value) => format!("<{}", format(value)),
            Self::Unknown(None | Some(Missing::Unsupported)) => "-".to_owned(),
            Self::Unknown(Some(missing)) => missing.word().to_owned(),
        }
    }
}

/// What a subject occupies, and its traffic in a period.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Usage {
    pub occupancy: Figure,
    pub total: Figure,
    pub local: Figure,
    /// The total less the local traffic.
    pub remote: Figure,
}

impl Usage {
    /// Adds up the counts of some domains, with the traffic divided by `divisor`.
    pub fn new<'a>(domains: impl IntoIterator<Item = &'a Counts>, divisor: f64) -> Self {
        let mut sums = [Count::default(); 4];
        for &[occupancy, total, local] in domains {
            let remote = Count {
                // Less local traffic than there was would leave too much.
                bytes: total.bytes.saturating_sub(local.bytes)
                    * u64::from(local.gaps <= total.gaps),
                shared: total.shared.saturating_sub(local.shared),
                gaps: total.gaps.max(local.gaps),
                missing: total.missing.or(local.missing),
            };
            for (sum, count) in sums.iter_mut().zip([occupancy, total, local, remote]) {
                sum.add(count);
            }
        }
        let [occupancy, total, local, remote] = sums;
        Self {
            occupancy: Figure::new(occupancy, 1.0),
            total: Figure::new(total, divisor),
            local: Figure::new(local, divisor),
            remote: Figure::new(remote, divisor),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(domains: &[Counts]) -> [String; 4] {
        let usage = Usage::new(domains, 2.0);
        [usage.occupancy, usage.total, usage.local, usage.remote]
            .map(|it| it.show(|value| value.to_string()))
    }

    #[test]
    fn rates_are_divided_and_remote_is_the_rest() {
        let domain = [7, 200, 60].map(Count::exact);
        assert_eq!(shown(&[domain, domain]), ["14", "200", "60", "140"]);
    }

    #[test]
    fn what_is_unknown_is_not_zero() {
        let lost = [Ok(0), Err(Missing::Unavailable), Err(Missing::Unassigned)].map(Count::of);
        let [idle, busy] = [[0, 0, 0], [0, 8, 2]].map(|it| it.map(Count::exact));
        assert_eq!(
            shown(&[idle, lost]),
            ["0", "Unavailable", "Unassigned", "Unavailable"]
        );
        assert_eq!(shown(&[busy, lost]), ["0", ">4", ">1", ">3"]);
        assert_eq!(shown(&[[Count::GAP; 3]]), ["-"; 4]);
        let only_total = [Ok(0), Ok(8), Err(Missing::Unsupported)].map(Count::of);
        assert_eq!(shown(&[only_total]), ["0", "4", "-", "-"]);
    }

    #[test]
    fn a_shared_counter_gives_only_a_bound_unless_it_stood_still() {
        let busy = [6, 8, 8].map(Count::exact);
        assert_eq!(
            shown(&[busy.map(Count::as_shared)]),
            ["<6", "<4", "<4", "0"]
        );
        assert_eq!(
            shown(&[busy, busy.map(Count::as_shared)]),
            [">6", ">4", ">4", "0"]
        );
    }
}
