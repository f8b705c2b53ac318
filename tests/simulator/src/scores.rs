// SPDX-License-Identifier: GPL-2.0

//! How well a rule does on the mixes. A slowdown here is against the victim's speed alone, which is
//! stricter than what `protect` promises.

use std::ops::Range;

use libresctrl::protect::policy::{Fence, Goal, Ranking};
use libresctrl::protect::BLAME_TIME;

use crate::machine::{Allocation, Machine, LEVELS};
use crate::mixes::{sequence, Instrument, PERIOD_SECONDS};
use crate::programs::Program;
use crate::rules::{best_fence, relative_speed, Rule};

/// How long each mix runs, and from when on its speeds count.
const MIX_SECONDS: f64 = 240.0;
const SETTLING_SECONDS: f64 = 60.0;

/// A neighbour is harmless if, alone with the victim, it slows it by less than this.
const HARMLESS: f64 = 0.01;

/// How often something held, of how many times.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally(pub u32, pub u32);

impl Tally {
    pub fn add(&mut self, holds: bool) {
        *self = Self(self.0 + u32::from(holds), self.1 + 1);
    }

    pub fn percent(self) -> f64 {
        100.0 * f64::from(self.0) / f64::from(self.1)
    }
}

impl std::fmt::Display for Tally {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:.1}% ({} of {})", self.percent(), self.0, self.1)
    }
}

/// Some measured values.
#[derive(Clone, Debug, Default)]
pub struct Values(pub Vec<f64>);

impl Values {
    pub fn mean(&self) -> f64 {
        self.0.iter().sum::<f64>() / self.0.len() as f64
    }

    /// Returns the value that `part` of them do not exceed. With no values it is not a number.
    pub fn quantile(&self, part: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        let at = (part * sorted.len().saturating_sub(1) as f64).round();
        sorted.get(at as usize).copied().unwrap_or(f64::NAN)
    }
}

/// What a rule has achieved.
#[derive(Clone, Debug, Default)]
pub struct Score {
    /// The mixes in which the victim was within its goal, of those where some fence can do that.
    pub within_goal: Tally,
    /// The same, of those that need a fence.
    pub cured: Tally,
    /// The neighbours' speed in each such mix, as a part of that under the best fence.
    pub neighbours: Values,
    /// The time from the start of a hog until the decided fence kept the promise of `protect`.
    pub seconds_to_goal: Values,
    /// The mixes in which a harmless neighbour was fenced for most of the time, of all.
    pub harmless_fenced: Tally,
    /// The part of their speed that experiments have cost the neighbours, in each mix.
    pub experiments: Values,
    /// How often the decided fence was tightened in each mix, once that had settled.
    pub tightenings: Values,
}

/// What is known about a mix without running it.
struct Truth {
    least_speed: f64,
    /// The least speed that `protect` promises, which is against that under the hardest fence.
    promised_speed: f64,
    best: Option<Allocation>,
    harmless: Vec<usize>,
}

impl Truth {
    fn of(mix: &Machine, slowdown: f64) -> Self {
        let neighbours = mix.neighbours().into_iter();
        Self {
            least_speed: mix.speed_alone() / (1.0 + slowdown),
            promised_speed: mix.settled(&Allocation::of(&Fence::hardest(mix.neighbours())))[0]
                / (1.0 + slowdown),
            best: best_fence(mix, slowdown),
            harmless: neighbours
                .filter(|&at| mix.harm_of(at) < HARMLESS)
                .collect(),
        }
    }
}

/// What happened in one mix.
#[derive(Default)]
struct Record {
    speeds: Vec<f64>,
    seconds_to_goal: Option<f64>,
    harmless_fenced: f64,
    experiments: f64,
    tightenings: f64,
}

fn run(
    machine: &mut Machine,
    truth: &Truth,
    rule: &mut Rule,
    instrument: &mut Instrument,
) -> Record {
    let best = truth.best.clone().unwrap_or(Allocation::NONE);
    let weight = PERIOD_SECONDS / (MIX_SECONDS - SETTLING_SECONDS);
    let mut record = Record {
        speeds: vec![0.0; machine.services.len()],
        ..Record::default()
    };
    let mut decided = (Allocation::NONE, machine.settled(&Allocation::NONE));
    for period in 0..(MIX_SECONDS / PERIOD_SECONDS) as u32 {
        let seconds = f64::from(period) * PERIOD_SECONDS;
        let [held, wanted] = rule.allocations(machine, &best);
        let old = &decided.0;
        let is_tighter = !held.members.is_subset(&old.members)
            || (!held.members.is_empty() && (held.ways < old.ways || held.percent < old.percent));
        if held != *old {
            decided = (held.clone(), machine.settled(&held));
        }
        if decided.1[0] >= truth.promised_speed {
            record.seconds_to_goal.get_or_insert(seconds);
        }
        let outcomes = machine.run(&wanted, PERIOD_SECONDS);
        rule.observe(&instrument.sample(machine, &outcomes), outcomes[0]);
        if seconds < SETTLING_SECONDS {
            continue;
        }
        let speeds = Vec::from_iter(outcomes.iter().map(|it| it.speed));
        if wanted != held {
            record.experiments +=
                (1.0 - relative_speed(machine, &speeds, &decided.1)).max(0.0) * weight;
        }
        record
            .speeds
            .iter_mut()
            .zip(speeds)
            .for_each(|(sum, it)| *sum += it * weight);
        record.tightenings += f64::from(u8::from(is_tighter));
        if truth.harmless.iter().any(|it| held.members.contains(it)) {
            record.harmless_fenced += weight;
        }
    }
    record
}

impl Score {
    fn add(&mut self, mix: &Machine, truth: &Truth, record: &Record, has_new_hog: bool) {
        self.harmless_fenced.add(record.harmless_fenced > 0.5);
        self.experiments.0.push(record.experiments);
        self.tightenings.0.push(record.tightenings);
        let Some(best) = &truth.best else {
            return;
        };
        let is_within_goal = record.speeds[0] >= truth.least_speed;
        self.within_goal.add(is_within_goal);
        self.neighbours
            .0
            .push(relative_speed(mix, &record.speeds, &mix.settled(best)));
        if *best != Allocation::NONE {
            self.cured.add(is_within_goal);
            let seconds = record.seconds_to_goal.unwrap_or(f64::INFINITY);
            self.seconds_to_goal
                .0
                .extend((has_new_hog && seconds > 0.0).then_some(seconds));
        }
    }
}

/// Runs each of the rules that `make` returns through the sequences of `seeds`, and scores the two
/// mixes of each that follow a change.
pub fn compare<const N: usize>(
    programs: &[Program],
    seeds: Range<u64>,
    slowdown: f64,
    make: impl Fn(f64, u64) -> [Rule; N],
) -> [Score; N] {
    let mut scores = [(); N].map(|()| Score::default());
    for seed in seeds {
        let mixes = sequence(programs, seed);
        let truths = mixes.each_ref().map(|mix| Truth::of(mix, slowdown));
        for (score, mut rule) in scores.iter_mut().zip(make(slowdown, seed)) {
            let (mut machine, mut instrument) = (mixes[0].clone(), Instrument::new(seed));
            for (at, (mix, truth)) in mixes.iter().zip(&truths).enumerate() {
                machine.services.clone_from(&mix.services);
                let record = run(&mut machine, truth, &mut rule, &mut instrument);
                if at > 0 {
                    score.add(mix, truth, &record, at == 1);
                }
            }
        }
    }
    scores
}

/// How well `blame` does.
#[derive(Clone, Debug, Default)]
pub struct BlameScore {
    /// The mixes in which it put the worst neighbour first, of those with several neighbours of which
    /// one alone slows the victim by 5%.
    pub worst_first: Tally,
    /// The mixes in which its cure meets a goal of 10%, of those that need a fence and have one.
    pub cured: Tally,
    pub seconds: Values,
}

pub fn blame(programs: &[Program], seeds: Range<u64>) -> BlameScore {
    let mut score = BlameScore::default();
    for seed in seeds {
        let [_, mut machine, _] = sequence(programs, seed);
        let mut ranking = Ranking::new(Goal::Slowdown(0.1), LEVELS, BLAME_TIME.as_secs_f64(), seed);
        let (mut instrument, mut seconds) = (Instrument::new(seed), 0.0);
        let findings = loop {
            let outcomes = machine.run(&Allocation::of(ranking.wanted()), PERIOD_SECONDS);
            seconds += PERIOD_SECONDS;
            if let Some(findings) = ranking.step(&instrument.sample(&machine, &outcomes)) {
                break findings;
            }
        };
        score.seconds.0.push(seconds);
        let harms = Vec::from_iter(
            machine
                .neighbours()
                .into_iter()
                .map(|at| (at, machine.harm_of(at))),
        );
        let most = harms.iter().map(|it| it.1).fold(0.0, f64::max);
        if harms.len() > 1 && most >= 0.05 {
            let first = findings.harms.first().map(|it| it.0);
            score
                .worst_first
                .add(harms.iter().any(|it| Some(it.0) == first && it.1 == most));
        }
        if best_fence(&machine, 0.1).is_some_and(|it| it != Allocation::NONE) {
            let speed = machine.settled(&Allocation::of(&findings.cure))[0];
            score.cured.add(speed * 1.1 >= machine.speed_alone());
        }
    }
    score
}
