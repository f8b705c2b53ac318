// SPDX-License-Identifier: GPL-2.0

//! When to check for harm, when to tighten, and when to try a looser fence.

use std::collections::VecDeque;

use super::check::{Cause, Check, SAVINGS};
use super::scan::{Outcome, Scan};
use super::search::{Search, Standing};
use super::statistics::{median, Noise};
use super::suspects::Suspects;
use super::trial::{Meter, Period};
use super::{Decision, Departure, Estimate, Fence, Goal, Levels, Reading, Sample};

/// The part of the time for which checks may hold the neighbours under the hardest fence. They cannot
/// lose more of their speed than that.
pub const BUDGET: f64 = 0.02;

/// The mean time between checks that nothing has prompted.
const CHECK_SECONDS: f64 = 75.0;

/// The time from a search to the check of its result.
const VERIFY_SECONDS: f64 = 4.0;

/// Further failed searches make the next no more careful.
const MOST_FAILURES: i32 = 3;

/// The first wait after a failed attempt. It doubles, up to the second.
const PATIENCE_SECONDS: [f64; 2] = [60.0, 960.0];

/// A member is let out after it has been quiet for this long.
const QUIET_SECONDS: f64 = 20.0;

/// The fence goes after the service has been idle for this long.
const IDLE_SECONDS: f64 = 60.0;

/// An experiment is given up after this many periods in a row without a cost.
const MOST_GAPS: u32 = 4;

/// Measurements this far apart are as far apart as those before and after a round.
const NOISE_LAG: usize = 3;

/// The number of measurements that it takes to judge the service between experiments, and the number kept.
const RECENT: [usize; 2] = [5, 8];

/// A wait that doubles each time.
#[derive(Clone, Debug)]
struct Backoff {
    since: f64,
    until: f64,
    seconds: f64,
}

impl Backoff {
    const OVER: Self = Self {
        since: 0.0,
        until: 0.0,
        seconds: PATIENCE_SECONDS[0],
    };

    fn wait(&mut self, now: f64) {
        (self.since, self.until) = (now, now + self.seconds);
        self.seconds = (self.seconds * 2.0).min(PATIENCE_SECONDS[1]);
    }

    /// Makes the present wait no longer than the first, since things have changed.
    fn shorten(&mut self) {
        self.until = self.until.min(self.since + PATIENCE_SECONDS[0]);
    }
}

#[derive(Clone, Debug)]
enum Activity<N> {
    Watching,
    Checking(Check<N>),
    Scanning(Scan<N>),
    Searching(Search<N>),
}

/// Protects one service in one cache, or by its metric in all. `N` names a neighbour.
#[derive(Clone, Debug)]
pub struct Controller<N> {
    goal: Goal,
    levels: Levels,
    random: fastrand::Rng,
    /// The part of the time that checks may take, and the seconds that they have left.
    budget: f64,
    savings: f64,
    now: f64,
    held: Fence<N>,
    /// What the service was last seen to lose under that fence, against the hardest.
    harm: f64,
    activity: Activity<N>,
    suspects: Suspects<N>,
    /// Whether a search has been broken off for a newcomer that has yet to be checked.
    has_newcomer: bool,
    noise: Noise,
    meter: Meter,
    /// The measurements since the last experiment, the newest first, and their level just after it.
    recent: VecDeque<f64>,
    usual_cost: Option<f64>,
    gaps: u32,
    idle_seconds: f64,
    next_check: f64,
    loosening: Backoff,
    /// The wait before a metric that misses its bound is looked into again.
    retrying: Backoff,
    /// The number of searches in a row whose fences have proved too loose.
    failures: i32,
}

impl<N: Ord + Clone> Controller<N> {
    /// Starts with no fence. Its random times come from `seed`.
    pub fn new(goal: Goal, levels: Levels, seed: u64) -> Self {
        Self {
            goal,
            levels,
            random: fastrand::Rng::with_seed(seed),
            budget: BUDGET,
            savings: SAVINGS,
            now: 0.0,
            held: Fence::NONE,
            harm: 0.0,
            activity: Activity::Watching,
            suspects: Suspects::new(),
            has_newcomer: false,
            noise: Noise::default(),
            meter: Meter::default(),
            recent: VecDeque::new(),
            usual_cost: None,
            gaps: 0,
            idle_seconds: 0.0,
            next_check: 0.0,
            loosening: Backoff::OVER,
            retrying: Backoff::OVER,
            failures: 0,
        }
    }

    /// Returns the fence that it has decided on.
    pub fn held(&self) -> &Fence<N> {
        &self.held
    }

    /// Returns the fence for the next period, which an experiment may make another than the held one.
    pub fn wanted(&self) -> &Fence<N> {
        let trial = match &self.activity {
            Activity::Watching => None,
            Activity::Checking(check) => Some(&check.trial),
            Activity::Scanning(scan) => Some(&scan.trial),
            Activity::Searching(search) => search.trial.as_ref(),
        };
        trial
            .filter(|it| it.is_on)
            .map_or(&self.held, |it| &it.fence)
    }

    /// Changes its share of [`BUDGET`].
    pub fn set_budget(&mut self, budget: f64) {
        self.budget = budget;
    }

    pub fn is_experimenting(&self) -> bool {
        !matches!(self.activity, Activity::Watching)
    }

    /// Ends any experiment without a result, because the wanted fence could not be set.
    pub fn interrupt(&mut self) {
        if self.is_experimenting() {
            self.next_check = self.now + VERIFY_SECONDS;
            self.watch();
        }
    }

    /// Takes the next sample. It starts no experiment unless `may_start`.
    pub fn step(&mut self, sample: &Sample<N>, may_start: bool) -> Vec<Decision<N>> {
        self.now += sample.seconds;
        self.savings = (self.savings + sample.seconds * self.budget).min(SAVINGS);
        if let Activity::Checking(check) = &mut self.activity {
            let spent = if check.trial.is_on {
                sample.seconds
            } else {
                0.0
            };
            check.seconds_on += spent;
            self.savings -= spent;
        }
        self.idle_seconds = match sample.reading {
            Reading::Idle => self.idle_seconds + sample.seconds,
            _ => 0.0,
        };
        self.suspects.update(&sample.traffic, sample.seconds);
        let mut decisions = self.drop_departed();
        let Reading::Cost(cost) = sample.reading else {
            self.gaps = self.gaps.saturating_add(1);
            if self.gaps >= MOST_GAPS {
                self.interrupt();
            }
            return decisions;
        };
        self.gaps = 0;
        let period = Period {
            seconds: sample.seconds,
            cost,
            occupancy: sample.occupancy,
        };
        match self.activity {
            Activity::Watching => {
                if self.measure(period) && may_start {
                    decisions.extend(self.start());
                }
            }
            Activity::Checking(_) => decisions.extend(self.check(period)),
            Activity::Scanning(_) => decisions.extend(self.scan(period)),
            Activity::Searching(_) => self.search(period, &mut decisions),
        }
        decisions
    }

    fn drop_departed(&mut self) -> Vec<Decision<N>> {
        let departure = |name: &N| match self.suspects.quiet_seconds(name) {
            None => Some(Departure::Gone),
            Some(QUIET_SECONDS..) => Some(Departure::Quiet),
            Some(_) => (self.idle_seconds >= IDLE_SECONDS).then_some(Departure::ServiceIdle),
        };
        let members = self.held.members.iter();
        let departed = Vec::from_iter(members.filter_map(|it| Some((it.clone(), departure(it)?))));
        if let Activity::Checking(check) = &mut self.activity {
            check
                .trial
                .fence
                .members
                .retain(|it| departure(it).is_none());
        }
        for (name, _) in &departed {
            self.held.members.remove(name);
        }
        if !departed.is_empty() {
            // Those that are left may do with a looser fence now.
            (self.loosening, self.failures) = (Backoff::OVER, 0);
            self.watch();
        }
        let departed = departed.into_iter();
        departed
            .map(|(name, why)| Decision::Departed(name, why))
            .collect()
    }

    fn watch(&mut self) {
        (self.activity, self.meter, self.usual_cost) = (Activity::Watching, Meter::default(), None);
        self.recent.clear();
    }

    /// Adds a period between experiments, and tells whether there is enough to judge the service anew.
    fn measure(&mut self, period: Period) -> bool {
        let Some(cost) = self.meter.add(period) else {
            return false;
        };
        self.recent.truncate(RECENT[1] - 1);
        self.recent.push_front(cost);
        if let Some(earlier) = self.recent.get(NOISE_LAG) {
            self.noise.record(cost - earlier);
        }
        if self.recent.len() < RECENT[0] {
            return false;
        }
        let level = median(self.recent.iter().copied());
        if self.usual_cost.is_none() {
            self.suspects.note_known();
        }
        self.usual_cost.get_or_insert(level);
        true
    }

    fn recent_cost(&self) -> Estimate {
        Estimate::of(
            &Vec::from_iter(self.recent.iter().copied()),
            self.noise.deviation(),
        )
    }

    /// Returns the best reason for a check, if there is any.
    fn cause(&self, cost: Estimate) -> Option<Cause> {
        let is_worse = match self.goal {
            Goal::Slowdown(_) => cost.is_above(self.usual_cost? + self.goal.aim(), 2.0),
            Goal::Bound if cost.is_above(0.0, 2.0) => self.now >= self.retrying.until,
            Goal::Bound => return None,
        };
        let is_routine = self.goal != Goal::Bound && self.now >= self.next_check;
        let has_grown = self.has_newcomer || self.suspects.has_grown(&self.held.members);
        let causes = [
            (has_grown, Cause::Traffic),
            (is_worse, Cause::Cost),
            (is_routine, Cause::Routine),
        ];
        causes.into_iter().find(|it| it.0).map(|it| it.1)
    }

    /// Starts an experiment, if one is due.
    fn start(&mut self) -> Option<Decision<N>> {
        let cost = self.recent_cost();
        let is_within_bound = self.goal == Goal::Bound && !cost.is_above(0.0, 2.0);
        if self.goal == Goal::Bound && cost.is_below(0.0, 2.0) {
            self.retrying = Backoff::OVER;
        }
        // In another phase, the service may need less of the cache.
        let has_new_phase =
            (cost.value - self.usual_cost?).abs() > 2.0 * self.goal.trigger() + 3.0 * cost.error;
        if has_new_phase || self.suspects.has_shrunk(&self.held.members) {
            self.loosening.shorten();
        }
        if let Some(cause) = self.cause(cost).filter(|it| self.savings > it.reserve()) {
            let hardest = Fence::hardest(self.suspects.beside(&self.held.members));
            self.suspects.note_all();
            self.has_newcomer = false;
            self.next_check = self.now + CHECK_SECONDS * (0.5 + self.random.f64());
            if !hardest.is_none() && hardest != self.held {
                self.activity = Activity::Checking(Check::new(hardest, cause));
                return None;
            }
            self.usual_cost = Some(cost.value);
            self.retrying.wait(self.now);
            if hardest.is_none() && self.goal == Goal::Bound {
                return Some(Decision::NoSuspects { cost });
            }
        }
        if !self.held.is_none() && self.now >= self.loosening.until {
            self.start_search(self.new_search(is_within_bound).gently());
        }
        None
    }

    fn check(&mut self, period: Period) -> Option<Decision<N>> {
        let Activity::Checking(check) = &mut self.activity else {
            return None;
        };
        if !check.trial.add(period, &mut self.noise, &mut self.random) {
            return None;
        }
        let verdict = check.judge(self.goal, &self.noise, self.savings)?;
        let (hardest, cause, seconds_on) =
            (check.trial.fence.clone(), check.cause, check.seconds_on);
        let (members, harm) = (hardest.members.clone(), verdict.harm);
        let is_worse = harm.is_below(-self.goal.trigger(), 3.0);
        if self.goal == Goal::Bound && is_worse && !members.is_empty() {
            self.activity = Activity::Scanning(Scan::new(&hardest, harm, self.levels));
            return None;
        }
        if !verdict.is_harmed || members.is_empty() {
            self.harm = harm
                .value
                .clamp(0.0, self.goal.trigger() - harm.error.min(self.goal.aim()));
            self.retrying.wait(self.now);
            self.watch();
            let is_news = self.goal == Goal::Bound || cause == Cause::Traffic;
            return is_news.then_some(Decision::NoGain {
                suspects: members,
                harm,
            });
        }

        // The neighbours had to be fenced anyway, so that time was no loss.
        self.savings += seconds_on;
        if cause != Cause::Traffic && self.now < self.loosening.until {
            self.failures = (self.failures + 1).min(MOST_FAILURES);
        } else {
            (self.failures, self.loosening) = (0, Backoff::OVER);
        }
        (self.held, self.harm) = (hardest, 0.0);
        self.start_search(self.new_search(verdict.is_within_bound));
        Some(Decision::Tightened { members, harm })
    }

    fn scan(&mut self, period: Period) -> Option<Decision<N>> {
        let Activity::Scanning(scan) = &mut self.activity else {
            return None;
        };
        self.savings -= period.seconds;
        match scan.add(period, &mut self.noise, &mut self.random)? {
            Outcome::Found(fence, cost) => {
                (self.held, self.harm) = (fence.clone(), 0.0);
                self.start_search(self.new_search(true).gently());
                Some(Decision::Found { fence, cost })
            }
            Outcome::Nothing => {
                let (suspects, harm) = (scan.trial.fence.members.clone(), scan.harm);
                self.retrying.wait(self.now);
                self.watch();
                Some(Decision::NoGain { suspects, harm })
            }
        }
    }

    fn new_search(&self, is_within_bound: bool) -> Search<N> {
        let members = self.suspects.by_traffic(&self.held.members);
        let standing = Standing {
            harm: self.harm,
            is_within_bound,
        };
        Search::new(self.goal, self.levels, members, standing).after_failures(self.failures)
    }

    fn start_search(&mut self, mut search: Search<N>) {
        search.advance(&self.held);
        self.activity = Activity::Searching(search);
    }

    fn search(&mut self, period: Period, decisions: &mut Vec<Decision<N>>) {
        let Activity::Searching(search) = &mut self.activity else {
            return;
        };
        decisions.extend(search.add(period, &mut self.held, &mut self.noise, &mut self.random));
        self.harm = search.standing.harm;
        if search.trial.is_some() {
            return;
        }
        if self.suspects.has_newcomer(&self.held.members) && self.savings > 0.0 {
            // The newcomer is checked first, and the search then starts again.
            (self.has_newcomer, self.loosening.until) = (true, self.now);
            return self.watch();
        }
        if search.advance(&self.held) {
            return;
        }
        let meets_goal = self.goal != Goal::Bound || search.standing.is_within_bound;
        if search.has_loosened {
            self.next_check = self.now + VERIFY_SECONDS;
        }
        let fence = self.held.clone();
        decisions.push(Decision::Settled { fence, meets_goal });
        self.loosening.wait(self.now);
        match meets_goal {
            true => self.retrying = Backoff::OVER,
            false => self.retrying.wait(self.now),
        }
        self.watch();
    }
}
