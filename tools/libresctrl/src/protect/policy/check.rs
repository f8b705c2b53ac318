// SPDX-License-Identifier: GPL-2.0

//! A check compares the present fence with the hardest one, to see whether the neighbours do harm.
//!
//! This is the only experiment that costs the neighbours anything, so checks have a budget of time.

use super::statistics::Noise;
use super::trial::Trial;
use super::{Estimate, Fence, Goal};

/// The seconds of unused budget that can be saved up.
pub(super) const SAVINGS: f64 = 12.0;

/// A check ends after this many rounds.
const MOST_ROUNDS: usize = 12;

/// What has prompted a check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cause {
    /// A neighbour has started, or moves much more memory than before.
    Traffic,
    /// The service has slowed, perhaps only because its phase has changed.
    Cost,
    Routine,
}

impl Cause {
    /// Returns the savings that such a check must leave for those that are likelier to find harm.
    pub fn reserve(self) -> f64 {
        match self {
            Self::Traffic => 0.0,
            Self::Cost => SAVINGS / 3.0,
            Self::Routine => SAVINGS * 0.75,
        }
    }
}

/// The result of a check.
pub(super) struct Verdict {
    pub is_harmed: bool,
    pub harm: Estimate,
    /// Whether the hardest fence brings a metric within its bound.
    pub is_within_bound: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Check<N> {
    pub trial: Trial<N>,
    pub cause: Cause,
    /// The time for which the hardest fence has been in force.
    pub seconds_on: f64,
}

impl<N> Check<N> {
    pub fn new(hardest: Fence<N>, cause: Cause) -> Self {
        Self {
            trial: Trial::alternating(hardest),
            cause,
            seconds_on: 0.0,
        }
    }

    /// Returns the verdict, unless another round is needed and `savings` can pay for it.
    pub fn judge(&self, goal: Goal, noise: &Noise, savings: f64) -> Option<Verdict> {
        let (harm, trigger) = (-self.trial.change(noise), goal.trigger());
        let is_within_bound = goal == Goal::Bound && self.trial.cost(noise).is_below(0.0, 1.0);
        let is_certain = harm.is_above(0.0, 3.5) && harm.is_above(goal.aim(), 1.5);
        let is_likely = harm.value > trigger && harm.is_above(0.0, 1.0);
        // Most checks find nothing, so only one that a neighbour has prompted looks twice at a doubt.
        let doubt = if self.cause == Cause::Traffic {
            1.5
        } else {
            0.5
        };
        // A check that is about to convict a new hog may run into debt.
        let floor = match self.cause {
            Cause::Traffic if is_likely => -SAVINGS / 2.0,
            cause => cause.reserve().min(Cause::Cost.reserve()),
        };
        let is_harmed = match harm.rounds {
            3.. if is_likely && is_certain => true,
            2.. if is_within_bound && harm.is_above(0.0, 1.5) => true,
            _ if harm.is_below(trigger, doubt) => false,
            2.. if !is_likely && savings < SAVINGS / 2.0 => false,
            rounds if rounds < 3 => return None,
            ..MOST_ROUNDS if savings > floor => return None,
            _ => is_likely && harm.is_above(0.0, 2.5),
        };
        Some(Verdict {
            is_harmed,
            harm,
            is_within_bound,
        })
    }
}
