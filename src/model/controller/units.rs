// SPDX-License-Identifier: GPL-2.0

//! The controller's quantities, and arithmetic on them that cannot overflow.

/// An amount of traffic.
pub(super) type Bytes = i64;
/// A time in microseconds.
pub(super) type Micros = i64;
/// Bytes in a millisecond.
pub(super) type Rate = i64;

/// Returns `value` times `numerator` over `denominator`. A denominator below 1 counts as 1.
pub(super) fn scale(value: i64, numerator: i64, denominator: i64) -> i64 {
    let product = value.saturating_mul(numerator);
    product.checked_div(denominator.max(1)).unwrap_or(0)
}

/// Returns `per_mille` thousandths of `value`.
pub(super) fn part(value: i64, per_mille: i64) -> i64 {
    scale(value, per_mille, 1000)
}

/// Returns what flows at `rate` in `time`.
pub(super) fn amount(rate: Rate, time: Micros) -> Bytes {
    scale(rate, time, 1000)
}

/// Returns the rate at which `bytes` flow in `time`.
pub(super) fn rate_of(bytes: Bytes, time: Micros) -> Rate {
    scale(bytes, 1000, time)
}

/// Converts MiB a second.
pub(super) fn from_mbps(mbps: u32) -> Rate {
    scale(mbps.into(), 1 << 20, 1000)
}

/// Updates a running mean: moves `mean` towards `value` by 1/`inertia` of their difference.
pub(super) fn blend(mean: i64, value: i64, inertia: i64) -> i64 {
    mean.saturating_add(scale(value.saturating_sub(mean), 1, inertia))
}

/// Adds up `values`.
pub(super) fn sum(values: impl Iterator<Item = i64>) -> i64 {
    values.fold(0, i64::saturating_add)
}

/// The highest recent rate that two samples in a row have reached, so that no odd sample sets it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Peak {
    last: Rate,
    present: Rate,
    previous: Rate,
    age: Micros,
}

impl Peak {
    /// Records that `rate` held for `time`. It is remembered for at most `memory`, and for at least
    /// half as long.
    pub(super) fn record(&mut self, rate: Rate, time: Micros, memory: Micros) {
        self.age = self.age.saturating_add(time);
        if self.age >= memory / 2 {
            (self.previous, self.present, self.age) = (self.present, 0, 0);
        }
        let confirmed = core::mem::replace(&mut self.last, rate).min(rate);
        self.present = self.present.max(confirmed);
    }

    /// Returns the peak, or the rate of the last sample if that is higher.
    pub(super) fn get(&self) -> Rate {
        self.present.max(self.previous).max(self.last)
    }
}
