// SPDX-License-Identifier: GPL-2.0

//! Estimates from a few noisy values. They use medians, since a change of phase makes wild outliers.

use std::collections::VecDeque;

/// The median of the absolute values of a normal distribution, in standard deviations.
const MEDIAN_DEVIATION: f64 = 0.6745;

/// Three quarters of those absolute values are below this.
const UPPER_QUARTILE_DEVIATION: f64 = 1.15;

/// The number of differences that [`Noise`] remembers.
const MEMORY: usize = 24;

/// Returns the value that `part` of `values` lie below, or 0 if there are none.
pub(super) fn quantile(values: impl IntoIterator<Item = f64>, part: f64) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    let Some(last) = values.len().checked_sub(1) else {
        return 0.0;
    };
    let place = part * last as f64;
    let [low, high] = [place.floor(), place.ceil()].map(|it| values[it as usize]);
    low + (high - low) * place.fract()
}

pub(super) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    quantile(values, 0.5)
}

/// Returns the standard deviation of values of which pairs differ by `differences`.
pub(super) fn deviation_of_pairs(differences: impl IntoIterator<Item = f64>) -> f64 {
    median(differences.into_iter().map(f64::abs)) / MEDIAN_DEVIATION / 2f64.sqrt()
}

/// A cost, or a difference of costs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Estimate {
    pub value: f64,
    /// The standard error.
    pub error: f64,
    /// The number of measurements.
    pub rounds: usize,
}

impl Estimate {
    /// Estimates the centre of `values`, whose standard deviation is at least `deviation`.
    pub(super) fn of(values: &[f64], deviation: f64) -> Self {
        // This is the estimator of Hodges and Lehmann. Three values are too few for it to shed an outlier.
        let pairs = values.iter().enumerate();
        let means = pairs.flat_map(|(at, a)| values[at..].iter().map(move |b| (a + b) / 2.0));
        let value = match values.len() {
            ..=3 => median(values.iter().copied()),
            _ => median(means),
        };
        let spread = median(values.iter().map(|it| (it - value).abs())) / MEDIAN_DEVIATION;
        Self {
            value,
            error: spread.max(deviation) / (values.len().max(1) as f64).sqrt(),
            rounds: values.len(),
        }
    }

    /// Tells whether it exceeds `limit` by more than `errors` standard errors.
    pub fn is_above(self, limit: f64, errors: f64) -> bool {
        self.value - errors * self.error > limit
    }

    /// Tells whether it is below `limit` by at least `errors` standard errors.
    pub fn is_below(self, limit: f64, errors: f64) -> bool {
        self.value + errors * self.error <= limit
    }
}

impl std::ops::Neg for Estimate {
    type Output = Self;

    fn neg(self) -> Self {
        let value = -self.value;
        Self { value, ..self }
    }
}

/// Corrects two estimates by a third, of the second less the first. The less certain moves more.
pub(super) fn reconciled([first, second]: [Estimate; 2], difference: Estimate) -> [Estimate; 2] {
    let variance = |it: Estimate| it.error.powi(2).max(1e-12);
    let surprise = difference.value - (second.value - first.value);
    let gain = surprise / (variance(first) + variance(second) + variance(difference));
    [(first, -gain), (second, gain)].map(|(it, gain)| Estimate {
        value: it.value + gain * variance(it),
        ..it
    })
}

/// How much the service's cost has lately varied by itself.
#[derive(Clone, Debug, Default)]
pub(super) struct Noise(VecDeque<f64>);

impl Noise {
    /// Records the difference of two measurements under the same fence.
    pub fn record(&mut self, difference: f64) {
        self.0.truncate(MEMORY - 1);
        self.0.push_front(difference.abs());
    }

    /// Returns the standard deviation of one measurement.
    pub fn deviation(&self) -> f64 {
        quantile(self.0.iter().copied(), 0.75) / UPPER_QUARTILE_DEVIATION / 2f64.sqrt()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outlier_does_not_move_an_estimate() {
        for values in [&[0.1, 0.9, 0.1][..], &[0.1, 0.1, -0.7, 0.1, 0.1]] {
            assert_eq!(Estimate::of(values, 0.0).value, 0.1);
        }
    }

    #[test]
    fn a_certain_difference_moves_the_less_certain_estimate() {
        let estimate = |value, error| Estimate {
            value,
            error,
            rounds: 3,
        };
        let pair = reconciled(
            [estimate(0.2, 0.0), estimate(0.1, 0.1)],
            estimate(0.05, 0.0),
        );
        assert_eq!(
            pair.map(|it| (it.value * 1e6).round()),
            [200_000.0, 250_000.0]
        );
    }

    #[test]
    fn equal_values_are_no_surer_than_the_known_noise_allows() {
        assert_eq!(Estimate::of(&[0.3; 4], 0.1).error, 0.05);
    }
}
