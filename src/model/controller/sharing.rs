// SPDX-License-Identifier: GPL-2.0

//! Divides a limit on the whole machine among its domains.
//!
//! Each domain publishes a [`DemandRange`], and works out its own share from what the others
//! have published. The division is max-min fair: a domain that wants little gets all it wants, and
//! the rest get equal shares.

use super::budget::{Allowance, Budget, Horizon, Usage};
use super::units::{amount, rate_of, scale, sum, Rate};

/// The unit of a packed rate. With it, 31 bits hold more than 100 TB/s.
const UNIT: Rate = 64;

/// Bounds the search for a share, during which the other domains may publish new demands.
const MOST_ROUNDS: u32 = 12;

/// The least and the most that a class would use in one domain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DemandRange {
    /// The rate at the tightest setting.
    pub(super) floor: Rate,
    /// The rate that the domain would use if the machine had no limit.
    pub(super) demand: Rate,
}

impl DemandRange {
    /// Packs the range into a word, which is never zero.
    pub fn to_word(self) -> u64 {
        let narrow = |rate: Rate| (rate / UNIT).clamp(0, i32::MAX.into()) as u64;
        (1 << 63) | (narrow(self.floor) << 32) | narrow(self.demand)
    }

    /// Unpacks a word. Zero stands for a domain that has published nothing.
    pub fn from_word(word: u64) -> Option<Self> {
        let widen = |bits: u64| UNIT.saturating_mul((bits & 0x7fff_ffff) as i64);
        (word != 0).then(|| Self {
            floor: widen(word >> 32),
            demand: widen(word),
        })
    }

    /// Returns what the domain takes if no domain is allowed more than `share`.
    fn under(self, share: Rate) -> Rate {
        share.min(self.demand).max(self.floor)
    }
}

/// Returns the part of the allowance of `budget` that is for the domain with the load `own`.
pub(super) fn allowance(
    budget: &Budget,
    own: Usage,
    horizon: Horizon,
    others: impl Iterator<Item = DemandRange> + Clone,
) -> Allowance {
    let pace = even_share(budget.pace(), others.clone());
    let elsewhere = sum(others.clone().map(|other| other.under(pace)));
    let in_flight = horizon
        .in_flight
        .saturating_add(amount(elsewhere, horizon.lag));
    let whole = budget.allowance(Horizon {
        in_flight,
        ..horizon
    });
    let rate = match whole.rate == budget.pace() {
        true => pace,
        false => even_share(whole.rate, others.clone()),
    };

    // The domains that are held to their shares split the bytes that are spare. A load may start in
    // all others at once and at slow samples, so those get much less.
    let held = own.demand > rate && own.within == own.time;
    let (in_use, rivals) = match held {
        true => (rate, others.filter(|other| other.demand > rate).count()),
        false => (
            rate_of(own.moved, own.time).min(rate),
            others.count().saturating_mul(4),
        ),
    };
    let in_use = amount(in_use, horizon.length());
    let spare = whole
        .max_bytes
        .saturating_sub(amount(elsewhere, horizon.length()))
        .saturating_sub(in_use);
    let spare = scale(spare, 1, rivals.saturating_add(1) as i64);
    Allowance {
        rate,
        max_bytes: in_use.saturating_add(spare),
    }
}

/// Returns a domain's share of `whole`: the highest rate that can be allowed to this domain and to
/// each of the `others`. A domain that wants less takes only its demand, and one that cannot be
/// throttled so far takes its floor.
fn even_share(whole: Rate, others: impl Iterator<Item = DemandRange> + Clone) -> Rate {
    let (mut fits, mut too_much) = (0, whole.saturating_add(1));
    let mut share = scale(whole, 1, others.clone().count().saturating_add(1) as i64);
    // Newton's method takes two or three rounds. Where it leaves the known bounds, bisection
    // takes over.
    for _ in 0..MOST_ROUNDS {
        let (taken, takers) = others
            .clone()
            .fold((share, 1i64), |(taken, takers), other| {
                let takes_more = (other.floor..other.demand).contains(&share);
                (
                    taken.saturating_add(other.under(share)),
                    takers.saturating_add(takes_more.into()),
                )
            });
        let left = whole.saturating_sub(taken);
        if left.saturating_abs() <= whole / 1024 {
            return share;
        }
        *(if left > 0 { &mut fits } else { &mut too_much }) = share;
        share = share.saturating_add(scale(left, 1, takers));
        if share <= fits || share >= too_much {
            share = fits.saturating_add(too_much) / 2;
        }
    }
    fits
}
