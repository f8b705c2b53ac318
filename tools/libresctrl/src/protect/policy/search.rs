// SPDX-License-Identifier: GPL-2.0

//! Loosening a fence, one trial at a time, for as long as the service does well enough.
//!
//! The limit on bandwidth goes first, since it costs the neighbours most. Then each member is let out
//! in turn, and last the level is found by halving. No trial is harder than the present fence.

use super::statistics::Noise;
use super::trial::{Period, Trial};
use super::{Decision, Estimate, Evidence, Fence, Goal, Levels};

/// A neighbour that does less harm than this is let out even if the service has no slack left.
const NEGLIGIBLE: f64 = 0.012;

/// A trial ends after this many rounds.
const MOST_ROUNDS: usize = 6;

/// A latency can differ widely between equal runs, and fewer ways can make more traffic. So a level
/// that misses the bound by less than this does not rule out the looser ones.
const NEAR_MISS: f64 = 0.4;

/// After each failed search, a metric must be this much further within its bound.
const MARGIN: f64 = 0.1;

#[derive(Clone, Debug, PartialEq)]
enum Step<N> {
    Unthrottle,
    Release(N),
    Level,
}

/// How the service does under the present fence.
#[derive(Clone, Copy, Debug)]
pub(super) struct Standing {
    /// What it loses, against the hardest fence.
    pub harm: f64,
    /// Whether its metric is within the bound.
    pub is_within_bound: bool,
}

/// The trials that are still to come, and the one that is under way.
#[derive(Clone, Debug)]
pub(super) struct Search<N> {
    goal: Goal,
    /// The harm that loosening may lead to.
    aim: f64,
    /// How far a metric must be within its bound.
    margin: f64,
    pub standing: Standing,
    /// The last of these is next.
    steps: Vec<Step<N>>,
    /// The levels that are not ruled out, in order.
    levels: Vec<usize>,
    first_unthrottled: usize,
    /// Whether the next level to try is the one just above the present one.
    is_gentle: bool,
    pub trial: Option<Trial<N>>,
    pub has_loosened: bool,
}

/// Tells whether a trial in which the metric had `cost` has passed, once that is known.
pub(super) fn judge_cost(margin: f64, cost: Estimate) -> Option<bool> {
    match cost.rounds {
        _ if cost.is_above(NEAR_MISS, 2.0) => Some(false),
        2.. if cost.is_below(-margin, 2.0) => Some(true),
        2.. if cost.is_above(-margin, 1.0) => Some(false),
        ..MOST_ROUNDS => None,
        _ => Some(cost.is_below(-margin, 1.0)),
    }
}

impl<N: Ord + Clone> Search<N> {
    /// Prepares a search. `members` are those of the fence, with the busiest first.
    pub fn new(goal: Goal, levels: Levels, members: Vec<N>, standing: Standing) -> Self {
        let releases = members.into_iter().map(Step::Release);
        let steps = [Step::Level].into_iter().chain(releases);
        Self {
            goal,
            aim: goal.aim(),
            margin: 0.0,
            standing,
            steps: steps.chain([Step::Unthrottle]).collect(),
            levels: (0..levels.count).collect(),
            first_unthrottled: levels.throttled,
            is_gentle: false,
            trial: None,
            has_loosened: false,
        }
    }

    /// Makes it start with a small step, for a fence that an earlier search has found.
    pub fn gently(self) -> Self {
        let is_gentle = true;
        Self { is_gentle, ..self }
    }

    /// Makes it more careful, after this many searches have ended at fences that proved too loose.
    pub fn after_failures(mut self, failures: i32) -> Self {
        self.aim /= 2f64.powi(failures);
        self.margin = MARGIN * f64::from(failures);
        self
    }

    fn candidate(&self, step: &Step<N>, held: &Fence<N>) -> Option<Fence<N>> {
        let has_slack = self.standing.is_within_bound || self.standing.harm < self.aim;
        let level = match step {
            Step::Release(name) => return held.members.contains(name).then(|| held.without(name)),
            Step::Unthrottle => self.levels.iter().find(|&&it| it == self.first_unthrottled),
            Step::Level if self.is_gentle => self.levels.first(),
            Step::Level => self.levels.get(self.levels.len().saturating_sub(1) / 2),
        };
        level.filter(|_| has_slack).map(|&level| held.at(level))
    }

    /// Starts the next trial, and tells whether there is one.
    pub fn advance(&mut self, held: &Fence<N>) -> bool {
        self.levels.retain(|&it| it > held.level);
        self.trial = None;
        while let Some(step) = self.steps.last().filter(|_| !held.is_none()) {
            if let Some(fence) = self.candidate(step, held) {
                self.trial = Some(match self.standing.is_within_bound {
                    true => Trial::steady(fence),
                    false => Trial::alternating(fence),
                });
                return true;
            }
            self.steps.pop();
        }
        false
    }

    /// Tells whether a trial that has changed the cost by `change` has passed, once that is known.
    fn judge_change(&self, step: &Step<N>, change: Estimate) -> Option<bool> {
        let slack = self.aim - self.standing.harm;
        let most = self.aim / self.goal.aim() * self.goal.trigger() - self.standing.harm;
        let limit = match step {
            Step::Release(_) => slack.max(NEGLIGIBLE.min(most)),
            _ => slack,
        };
        match change.rounds {
            _ if change.is_above(limit, 3.0) => Some(false),
            2.. if change.is_below(limit, 1.5) => Some(true),
            3.. if change.is_above(limit, 1.5) => Some(false),
            ..MOST_ROUNDS => None,
            _ if *step == Step::Level => Some(change.is_below(limit, 0.5)),
            // A neighbour stays fenced, or throttled, only if that measurably helps.
            _ if change.is_above(0.0, 1.5) => Some(change.value <= limit),
            _ => Some(self.margin == 0.0 || change.value <= most),
        }
    }

    /// Adds a period to the trial. If that decides it, this updates `held` and ends the trial.
    pub fn add(
        &mut self,
        period: Period,
        held: &mut Fence<N>,
        noise: &mut Noise,
        random: &mut fastrand::Rng,
    ) -> Option<Decision<N>> {
        let trial = self.trial.as_mut()?;
        if !trial.add(period, noise, random) {
            return None;
        }
        let (cost, change) = (trial.cost(noise), trial.change(noise));
        let is_within_bound =
            self.goal == Goal::Bound && judge_cost(self.margin, cost) == Some(true);
        let step = self.steps.last()?.clone();
        let (has_passed, evidence) = match trial.alternates() && !is_within_bound {
            true => (self.judge_change(&step, change)?, Evidence::Change(change)),
            false => (judge_cost(self.margin, cost)?, Evidence::Cost(cost)),
        };
        let fence = self.trial.take()?.fence;
        let level = fence.level;
        if has_passed {
            *held = fence;
            self.has_loosened = true;
            self.standing = Standing {
                harm: (self.standing.harm + change.value).max(0.0),
                is_within_bound,
            };
        }
        if step != Step::Level {
            self.steps.pop();
        }
        match step {
            Step::Release(name) if has_passed => Some(Decision::Released(name, evidence)),
            Step::Release(name) => Some(Decision::Kept(name, evidence)),
            _ if has_passed => {
                self.is_gentle &= step != Step::Level;
                Some(Decision::Loosened(level, evidence))
            }
            _ => {
                let is_near = self.goal == Goal::Bound && cost.value < NEAR_MISS && !self.is_gentle;
                self.levels
                    .retain(|&it| it < level || (it > level && is_near));
                None
            }
        }
    }
}
