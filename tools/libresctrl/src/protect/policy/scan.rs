// SPDX-License-Identifier: GPL-2.0

//! Trying each number of ways in turn, for a metric that the hardest fence makes worse.
//!
//! A neighbour with fewer ways makes more traffic, so a wide fence may help where the narrowest does harm.

use super::search::judge_cost;
use super::statistics::Noise;
use super::trial::{Period, Trial};
use super::{Estimate, Fence, Levels};

/// How a scan has ended.
pub(super) enum Outcome<N> {
    /// The metric meets its bound under this fence, with this cost.
    Found(Fence<N>, Estimate),
    Nothing,
}

#[derive(Clone, Debug)]
pub(super) struct Scan<N> {
    pub trial: Trial<N>,
    /// What the check has measured: the harm that the hardest fence prevents, which is below 0.
    pub harm: Estimate,
    last_level: usize,
}

impl<N: Ord + Clone> Scan<N> {
    /// Starts with the loosest fence around the members of `hardest`.
    pub fn new(hardest: &Fence<N>, harm: Estimate, levels: Levels) -> Self {
        Self {
            trial: Trial::steady(hardest.at(levels.count - 1)),
            harm,
            last_level: levels.throttled,
        }
    }

    /// Adds a period. Returns the outcome once there is one.
    pub fn add(
        &mut self,
        period: Period,
        noise: &mut Noise,
        random: &mut fastrand::Rng,
    ) -> Option<Outcome<N>> {
        if !self.trial.add(period, noise, random) {
            return None;
        }
        let (fence, cost) = (&self.trial.fence, self.trial.cost(noise));
        if judge_cost(0.0, cost)? {
            return Some(Outcome::Found(fence.clone(), cost));
        }
        if fence.level <= self.last_level {
            return Some(Outcome::Nothing);
        }
        self.trial = Trial::steady(fence.at(fence.level - 1));
        None
    }
}
