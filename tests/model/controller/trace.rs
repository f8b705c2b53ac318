// SPDX-License-Identifier: GPL-2.0

//! The true traffic of a simulated run, and its statistics.

/// The MiB that were moved in each millisecond.
#[derive(Clone, Default)]
pub struct Trace(pub Vec<f64>);

impl Trace {
    /// Returns the mean rate in MiB/s.
    pub fn mean(&self) -> f64 {
        self.0.iter().sum::<f64>() / self.0.len() as f64 * 1000.0
    }

    /// Iterates over the MiB/s of every window of `ms`.
    pub fn windows(&self, ms: usize) -> impl Iterator<Item = f64> + '_ {
        let mut sum: f64 = self.0[..ms - 1].iter().sum();
        self.0.windows(ms).map(move |window| {
            let whole = sum + window[ms - 1];
            sum = whole - window[0];
            whole / ms as f64 * 1000.0
        })
    }

    pub fn highest(&self, ms: usize) -> f64 {
        self.windows(ms).fold(0.0, f64::max)
    }

    pub fn lowest(&self, ms: usize) -> f64 {
        self.windows(ms).fold(f64::MAX, f64::min)
    }

    pub fn since(&self, ms: usize) -> Self {
        Self(self.0[ms..].to_vec())
    }
}
