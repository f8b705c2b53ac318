// SPDX-License-Identifier: GPL-2.0

//! Which neighbours are worth an experiment. Traffic only picks them: it never convicts.

use std::collections::{BTreeMap, BTreeSet};

/// A neighbour that takes longer than 4 s to fill the cache once is no suspect.
pub const LEAST_TRAFFIC: f64 = 0.25;

/// Only this many of the busiest neighbours are added to a fence at a time.
const MOST: usize = 8;

/// The time over which traffic is smoothed.
const SMOOTHING_SECONDS: f64 = 1.0;

/// Traffic has changed if it has grown or shrunk by this factor.
const CHANGE: f64 = 2.0;

/// A change matters if it is at least this part of the traffic on its side of the fence.
const NOTABLE_PART: f64 = 0.03;

/// Returns the neighbours that have enough `traffic` to be suspects, the busiest first.
pub fn busiest<N>(traffic: impl IntoIterator<Item = (N, f64)>) -> Vec<N> {
    let mut busy = Vec::from_iter(traffic.into_iter().filter(|it| it.1 >= LEAST_TRAFFIC));
    busy.sort_by(|a, b| b.1.total_cmp(&a.1));
    busy.into_iter().take(MOST).map(|it| it.0).collect()
}

#[derive(Clone, Debug, Default)]
struct Neighbour {
    traffic: f64,
    /// Its traffic at the last experiment. It is 0 for one that has come since.
    usual: f64,
    quiet_seconds: f64,
}

/// The neighbours that may be fenced.
#[derive(Clone, Debug)]
pub(super) struct Suspects<N>(BTreeMap<N, Neighbour>);

impl<N: Ord + Clone> Suspects<N> {
    pub fn new() -> Self {
        Self(BTreeMap::new())
    }

    pub fn update(&mut self, traffic: &BTreeMap<N, f64>, seconds: f64) {
        self.0.retain(|name, _| traffic.contains_key(name));
        let weight = (seconds / SMOOTHING_SECONDS).min(1.0);
        for (name, &traffic) in traffic {
            let it = self.0.entry(name.clone()).or_default();
            it.traffic += (traffic - it.traffic) * weight;
            it.quiet_seconds = match traffic < LEAST_TRAFFIC / CHANGE {
                true => it.quiet_seconds + seconds,
                false => 0.0,
            };
        }
    }

    /// Returns for how long a neighbour has been quiet, unless it has gone.
    pub fn quiet_seconds(&self, name: &N) -> Option<f64> {
        self.0.get(name).map(|it| it.quiet_seconds)
    }

    /// Sorts `names`, with the busiest first.
    pub fn by_traffic<'a>(&self, names: impl IntoIterator<Item = &'a N>) -> Vec<N>
    where
        N: 'a,
    {
        let traffic = |name: &N| self.0.get(name).map_or(0.0, |it| it.traffic);
        let mut names = Vec::from_iter(names.into_iter().cloned());
        names.sort_by(|a, b| traffic(b).total_cmp(&traffic(a)));
        names
    }

    /// Returns `members`, and the busiest of the other neighbours.
    pub fn beside(&self, members: &BTreeSet<N>) -> BTreeSet<N> {
        let others = self.0.iter().filter(|it| !members.contains(it.0));
        let others = busiest(others.map(|(name, it)| (name, it.traffic)));
        others.into_iter().chain(members).cloned().collect()
    }

    /// Takes everyone's present traffic as usual.
    pub fn note_all(&mut self) {
        self.0.values_mut().for_each(|it| it.usual = it.traffic);
    }

    /// Does so for those that were suspects already, whose traffic a new fence has changed.
    pub fn note_known(&mut self) {
        let known = self.0.values_mut().filter(|it| it.usual >= LEAST_TRAFFIC);
        known.for_each(|it| it.usual = it.traffic);
    }

    fn grown<'a>(&'a self, members: &'a BTreeSet<N>) -> impl Iterator<Item = &'a Neighbour> {
        let side = |name: &N| usize::from(members.contains(name));
        let mut totals = [0.0; 2];
        for (name, it) in &self.0 {
            totals[side(name)] += it.traffic;
        }
        let grown = self.0.iter().filter(move |(name, it)| {
            it.traffic >= LEAST_TRAFFIC * CHANGE
                && it.traffic > it.usual * CHANGE
                && it.traffic - it.usual > totals[side(name)] * NOTABLE_PART
        });
        grown.map(|it| it.1)
    }

    /// Tells whether anyone's traffic has grown, beside a fence with these `members`.
    pub fn has_grown(&self, members: &BTreeSet<N>) -> bool {
        self.grown(members).next().is_some()
    }

    /// Tells whether that is so for a neighbour that was no suspect before.
    pub fn has_newcomer(&self, members: &BTreeSet<N>) -> bool {
        self.grown(members).any(|it| it.usual < LEAST_TRAFFIC)
    }

    /// Tells whether the traffic of any of `members` has shrunk.
    pub fn has_shrunk(&self, members: &BTreeSet<N>) -> bool {
        let mut members = members.iter().filter_map(|name| self.0.get(name));
        members.any(|it| it.traffic * CHANGE < it.usual)
    }
}
