// SPDX-License-Identifier: GPL-2.0

//! The experiment of `blame`: how much harm each neighbour does, and which fence would cure it.
//!
//! All suspects get the hardest fence, and each is let out in turn. Fencing one at a time would not do,
//! since either of two hogs takes the room that the other gives up. If the two worst are too close to tell
//! apart, they are then let out in turn, which measures their difference four times as fast.

use std::collections::BTreeSet;

use super::search::{Search, Standing};
use super::statistics::{reconciled, Noise};
use super::suspects::Suspects;
use super::trial::{Period, Trial};
use super::{Estimate, Fence, Goal, Levels, Reading, Sample};

/// The time for which traffic is watched, to pick the suspects.
const WATCHING_SECONDS: f64 = 4.0;

/// The part of the time by which the trials of single suspects end, and by which the comparison of the
/// two worst does. The rest is for the cure.
const RANKING_PART: f64 = 0.35;
const COMPARING_PART: f64 = 0.85;

/// Each suspect gets at least this many rounds, if the time allows.
const LEAST_ROUNDS: usize = 3;

/// A difference of this many standard errors needs no further round.
const CLEAR: f64 = 3.0;

/// What the experiment has found.
#[derive(Clone, Debug)]
pub struct Findings<N> {
    /// What each suspect costs the service while the others are fenced, with the worst first.
    pub harms: Vec<(N, Estimate)>,
    /// What they cost it together.
    pub total: Estimate,
    /// The loosest fence that was seen to do. It is none if none is needed, or if none helps.
    pub cure: Fence<N>,
    /// False if a metric misses its bound even with the cure.
    pub meets_goal: bool,
}

#[derive(Clone, Debug)]
enum Stage<N> {
    Watching,
    /// The trials that are left of this round. The last is under way.
    Ranking(Vec<usize>),
    /// The two worst, by their places in `trials`. The trial lets the second out in place of the first.
    Comparing([usize; 2], Fence<N>, Trial<N>),
    Curing(Search<N>),
    Done,
}

/// One run of the experiment. `N` names a neighbour.
#[derive(Clone, Debug)]
pub struct Ranking<N> {
    goal: Goal,
    levels: Levels,
    random: fastrand::Rng,
    limit_seconds: f64,
    now: f64,
    suspects: Suspects<N>,
    noise: Noise,
    held: Fence<N>,
    stage: Stage<N>,
    /// A trial without each suspect and, first, one without any.
    trials: Vec<(Option<N>, Trial<N>)>,
    findings: Findings<N>,
}

impl<N: Ord + Clone> Ranking<N> {
    /// Prepares an experiment that ends within `limit_seconds`.
    pub fn new(goal: Goal, levels: Levels, limit_seconds: f64, seed: u64) -> Self {
        Self {
            goal,
            levels,
            random: fastrand::Rng::with_seed(seed),
            limit_seconds,
            now: 0.0,
            suspects: Suspects::new(),
            noise: Noise::default(),
            held: Fence::NONE,
            stage: Stage::Watching,
            trials: Vec::new(),
            findings: Findings {
                harms: Vec::new(),
                total: Estimate::default(),
                cure: Fence::NONE,
                meets_goal: true,
            },
        }
    }

    /// Returns the fence for the next period.
    pub fn wanted(&self) -> &Fence<N> {
        let trial = match &self.stage {
            Stage::Ranking(order) => order.last().map(|&at| &self.trials[at].1),
            Stage::Comparing(_, first_out, trial) if !trial.is_on => return first_out,
            Stage::Comparing(.., trial) => Some(trial),
            Stage::Curing(search) => search.trial.as_ref(),
            _ => None,
        };
        trial
            .filter(|it| it.is_on)
            .map_or(&self.held, |it| &it.fence)
    }

    /// Takes the next sample. Returns the findings once the experiment is over.
    pub fn step(&mut self, sample: &Sample<N>) -> Option<Findings<N>> {
        self.now += sample.seconds;
        self.suspects.update(&sample.traffic, sample.seconds);
        if let Reading::Cost(cost) = sample.reading {
            self.add(Period {
                seconds: sample.seconds,
                cost,
                occupancy: sample.occupancy,
            });
        }
        let is_late = self.now + sample.seconds > self.limit_seconds;
        (is_late || matches!(self.stage, Stage::Done)).then(|| self.finish())
    }

    /// Ends the experiment, and returns what it has found so far.
    pub fn finish(&mut self) -> Findings<N> {
        if matches!(self.stage, Stage::Ranking(_) | Stage::Comparing(..)) {
            self.conclude();
        }
        self.stage = Stage::Done;
        self.findings.clone()
    }

    fn add(&mut self, period: Period) {
        match &mut self.stage {
            Stage::Watching if self.now >= WATCHING_SECONDS => {
                self.findings.meets_goal = self.goal != Goal::Bound || period.cost <= 0.0;
                self.begin();
            }
            Stage::Ranking(order) => {
                let at = order.last().copied().unwrap_or_default();
                if self.trials[at]
                    .1
                    .add(period, &mut self.noise, &mut self.random)
                {
                    order.pop();
                    self.next_trial(at);
                }
            }
            Stage::Comparing(.., trial) => {
                let has_round = trial.add(period, &mut self.noise, &mut self.random);
                let change = trial.change(&self.noise);
                let is_clear =
                    change.rounds >= LEAST_ROUNDS && change.value.abs() > CLEAR * change.error;
                if has_round && (is_clear || self.now > self.limit_seconds * COMPARING_PART) {
                    self.conclude();
                }
            }
            Stage::Curing(search) => {
                search.add(period, &mut self.held, &mut self.noise, &mut self.random);
                self.findings.cure = self.held.clone();
                self.findings.meets_goal |= search.standing.is_within_bound;
                if search.trial.is_none() && !search.advance(&self.held) {
                    self.stage = Stage::Done;
                }
            }
            _ => {}
        }
    }

    fn begin(&mut self) {
        self.held = Fence::hardest(self.suspects.beside(&BTreeSet::new()));
        self.trials = vec![(None, Trial::alternating(Fence::NONE))];
        // The trial of a lone suspect would be the same as that without any.
        for name in self
            .held
            .members
            .iter()
            .filter(|_| self.held.members.len() > 1)
        {
            let trial = Trial::alternating(self.held.without(name));
            self.trials.push((Some(name.clone()), trial));
        }
        self.stage = match self.held.is_none() {
            true => Stage::Done,
            false => Stage::Ranking(self.next_round()),
        };
    }

    /// Returns the harm that each trial has shown, corrected by the comparison of the two worst.
    fn harms(&self) -> Vec<Estimate> {
        let mut harms = Vec::from_iter(self.trials.iter().map(|it| it.1.change(&self.noise)));
        if let Stage::Comparing([first, second], _, trial) = &self.stage {
            let difference = trial.change(&self.noise);
            if difference.rounds > 0 {
                [harms[*first], harms[*second]] =
                    reconciled([harms[*first], harms[*second]], difference);
            }
        }
        harms
    }

    /// Lists the trial of the worst suspect, and then those that cannot be told from it.
    fn rivals(&self) -> Vec<usize> {
        let harms = self.harms();
        let mut order = Vec::from_iter(1..harms.len());
        order.sort_by(|&a, &b| harms[b].value.total_cmp(&harms[a].value));
        let worst = order.first().map(|&at| harms[at]).unwrap_or_default();
        order.retain(|&at| {
            worst.value - harms[at].value <= CLEAR * harms[at].error.hypot(worst.error)
        });
        order
    }

    /// Lists the trials that need another round, in a random order.
    fn next_round(&mut self) -> Vec<usize> {
        let (harms, rivals) = (self.harms(), self.rivals());
        let trigger = self.goal.trigger();
        let is_open = |at: &usize| match harms[*at] {
            harm if harm.rounds < LEAST_ROUNDS => true,
            harm if *at == 0 => !harm.is_above(trigger, CLEAR) && !harm.is_below(trigger, CLEAR),
            _ => rivals.len() > 2 && rivals.contains(at),
        };
        let mut order = Vec::from_iter((0..harms.len()).filter(is_open));
        self.random.shuffle(&mut order);
        order
    }

    /// Goes on after a round of the trial `ended`.
    fn next_trial(&mut self, ended: usize) {
        let mut order = match std::mem::replace(&mut self.stage, Stage::Done) {
            Stage::Ranking(order) if !order.is_empty() => order,
            _ => self.next_round(),
        };
        // Ranking every suspect matters more than refining the cure.
        let has_all = self
            .trials
            .iter()
            .all(|it| it.1.change(&self.noise).rounds > 0);
        if has_all && self.now > self.limit_seconds * RANKING_PART {
            order.clear();
        }
        match order.last() {
            Some(&next) => {
                let cost = self.trials[ended].1.last_cost_off();
                self.trials[next].1.resume(cost);
                self.stage = Stage::Ranking(order);
            }
            None => match self.rivals()[..] {
                [first, second, ..] => {
                    let fence = |at: usize| self.trials[at].1.fence.clone();
                    let trial = Trial::alternating(fence(second));
                    self.stage = Stage::Comparing([first, second], fence(first), trial);
                }
                _ => self.conclude(),
            },
        }
    }

    fn conclude(&mut self) {
        let (free, noise) = (&self.trials[0].1, &self.noise);
        let measured = self.harms();
        let total = measured[0];
        let harm_of = |name: &N| {
            let trial = self
                .trials
                .iter()
                .position(|it| it.0.as_ref() == Some(name));
            (name.clone(), measured[trial.unwrap_or(0)])
        };
        let mut harms = Vec::from_iter(self.held.members.iter().map(harm_of));
        harms.sort_by(|a, b| b.1.value.total_cmp(&a.1.value));

        let (has_bound, cost) = (self.goal == Goal::Bound, free.cost(noise).value);
        let is_needed = !has_bound || cost > 0.0;
        let helps = total.value > self.goal.trigger() && total.is_above(0.0, 2.0);
        let standing = Standing {
            harm: 0.0,
            is_within_bound: has_bound && helps && cost <= total.value,
        };
        if !(is_needed && helps) {
            self.held = Fence::NONE;
        }
        // The ranking has shown who can be let out, and the time is too short to try each again.
        let mut search = Search::new(self.goal, self.levels, Vec::new(), standing);
        for (name, harm) in harms.iter().skip(1).rev() {
            let is_harmless = !harm.is_above(0.0, 2.0) && harm.value < self.goal.trigger();
            if harm.rounds > 0
                && (is_harmless || search.standing.harm + harm.value < self.goal.aim())
            {
                search.standing.harm += harm.value.max(0.0);
                self.held.members.remove(name);
            }
        }
        self.findings = Findings {
            harms,
            total,
            cure: self.held.clone(),
            meets_goal: !has_bound || !is_needed || standing.is_within_bound,
        };
        self.stage = match search.advance(&self.held) {
            true => Stage::Curing(search),
            false => Stage::Done,
        };
    }
}
