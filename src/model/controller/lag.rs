// SPDX-License-Identifier: GPL-2.0

//! The time that a throttle takes to act, and the settings that have yet to act.
//!
//! Whenever the traffic changes much from one sample to the next, each possible lag gets a score
//! for how much of that change the settings of that long ago explain. Old scores fade.

use super::units::{blend, part, scale, Micros, Rate};

/// The difference between two neighbouring lags that are told apart.
const RESOLUTION: Micros = 4_000;
/// The lag that is assumed until the traffic shows another.
const FIRST_GUESS: Micros = 12_000;
/// The longest lag that the controller handles.
const LONGEST: Micros = 56_000;
const CANDIDATES: usize = (LONGEST / RESOLUTION) as usize + 1;
/// A change of traffic below this many thousandths may be noise.
const LEAST_CHANGE: i64 = 150;

/// Returns the change from `old` to `new`, in thousandths of the larger.
fn change(old: i64, new: i64) -> i64 {
    scale(new.saturating_sub(old), 1000, old.max(new))
}

/// The recent settings of a throttle, and how long they take to act.
#[derive(Clone, Debug)]
pub(super) struct Lag {
    /// Each setting and how long the register held it, newest first.
    settings: [(u32, Micros); 16],
    /// The rate and the length of the last sample.
    last: (Rate, Micros),
    scores: [i64; CANDIDATES],
    estimate: Micros,
    /// The shortest and the longest lag that the scores do not rule out.
    possible: (Micros, Micros),
}

impl Lag {
    /// Creates the record of a throttle that has always had `setting`.
    pub(super) fn new(setting: u32) -> Self {
        Self {
            settings: [(setting, Micros::MAX); 16],
            last: (0, 0),
            scores: [0; CANDIDATES],
            estimate: FIRST_GUESS,
            possible: (0, LONGEST),
        }
    }

    /// Returns the most likely lag.
    pub(super) fn get(&self) -> Micros {
        self.estimate
    }

    /// Records that the register held `setting` for the last `time`, with traffic at `rate`.
    pub(super) fn record(&mut self, setting: u32, time: Micros, rate: Rate) {
        let [(newest, held), ..] = &mut self.settings;
        if *newest == setting {
            *held = held.saturating_add(time);
        } else {
            let mut carried = (setting, time);
            for entry in &mut self.settings {
                carried = core::mem::replace(entry, carried);
            }
        }
        let (last_rate, last_time) = core::mem::replace(&mut self.last, (rate, time));
        let seen = change(last_rate, rate);
        // No setting starts or stops a load.
        if rate.min(last_rate) > 0 && seen.saturating_abs() >= LEAST_CHANGE {
            self.score(seen, time, last_time);
        }
    }

    /// Scores each lag on the change `seen` between the last two samples, and picks the best.
    fn score(&mut self, seen: i64, time: Micros, last_time: Micros) {
        let lags = (0..).map(|index: i64| index.saturating_mul(RESOLUTION));
        let mut scores = self.scores;
        for (lag, score) in lags.clone().zip(&mut scores) {
            let mean = |from, time| self.mean(from, time, |it| i64::from(it) << 10);
            let set = change(mean(lag.saturating_add(time), last_time), mean(lag, time));
            let explained = set.saturating_abs().min(seen.saturating_abs());
            let sign = set.signum().saturating_mul(seen.signum());
            *score = blend(*score, explained.saturating_mul(sign) << 10, 48);
        }
        self.scores = scores;
        let best = scores.into_iter().max().unwrap_or(0);
        let within = |per_mille| {
            let good =
                move |&(_, score): &(Micros, i64)| best <= 0 || score >= part(best, per_mille);
            lags.clone().zip(scores).filter(good).map(|it| it.0)
        };
        // Of lags that fit about equally well, the longest is the safest to assume.
        self.estimate = within(980)
            .last()
            .filter(|_| best > 0)
            .unwrap_or(FIRST_GUESS);
        let (shortest, longest) = (within(850).next(), within(850).last());
        self.possible = (shortest.unwrap_or(0), longest.unwrap_or(LONGEST));
    }

    /// Returns the lowest and the highest setting that may have acted in the last `time`.
    pub(super) fn acting(&self, time: Micros) -> [u32; 2] {
        let (shortest, longest) = self.possible;
        // A lag above zero is known only to within the resolution.
        let margin = RESOLUTION.min(longest);
        let from = shortest.saturating_sub(margin).max(0);
        let to = longest.saturating_add(margin).saturating_add(time);
        let widen = |[low, high]: [u32; 2], (it, _): (u32, _)| [low.min(it), high.max(it)];
        (self.held(from, to.saturating_sub(from))).fold([u32::MAX, 0], widen)
    }

    /// Iterates over what the register held in the `time` that ended `ago`, and for how long.
    fn held(&self, ago: Micros, time: Micros) -> impl Iterator<Item = (u32, Micros)> + Clone + '_ {
        let to = ago.saturating_add(time);
        let spans = self.settings.iter().scan(0, move |age: &mut Micros, it| {
            let start = core::mem::replace(age, age.saturating_add(it.1));
            (start < to).then(|| (it.0, to.min(*age).saturating_sub(start.max(ago))))
        });
        spans.filter(|&(_, time)| time > 0)
    }

    /// Returns the mean `value` of the settings in the `time` that ended `ago`.
    pub(super) fn mean(&self, ago: Micros, time: Micros, value: impl Fn(u32) -> i64) -> i64 {
        let add = |(sum, covered): (i64, Micros), (setting, held): (u32, Micros)| {
            let weighted = value(setting).saturating_mul(held);
            (sum.saturating_add(weighted), covered.saturating_add(held))
        };
        let (sum, covered) = self.held(ago, time).fold((0, 0), add);
        scale(sum, 1, covered)
    }
}
