// SPDX-License-Identifier: GPL-2.0

//! Which services share a counter when there are too few for all.
//!
//! The heaviest known services keep a counter each, and the others share one. When that one moves, a
//! search begins: some spare counters divide its services between them, and each sample divides the
//! busiest part again. A search of N services with P spare counters takes log(N) / log(P) samples.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// Less traffic than this, in bytes a second, is not searched for.
const NEGLIGIBLE: f64 = 1e6;

/// The most counters that a search takes from the heaviest services.
const MOST_PROBES: usize = 16;

/// How often steady shared traffic is searched again.
const SEARCH_PERIOD: Duration = Duration::from_secs(30);

/// Some members that are counted together. Only those with the same key can be.
#[derive(Clone, Debug, PartialEq)]
pub struct Part<K, T> {
    pub key: K,
    pub members: Vec<T>,
    /// The monitor group that counts them, if there is one yet.
    pub slot: Option<u32>,
    /// Their traffic in the last period, in bytes a second.
    pub rate: f64,
    /// Whether the search has put them together.
    pub is_probe: bool,
}

impl<K, T> Part<K, T> {
    pub fn new(key: K, members: Vec<T>) -> Self {
        Self {
            key,
            members,
            slot: None,
            rate: 0.0,
            is_probe: false,
        }
    }

    fn is_single(&self) -> bool {
        self.members.len() == 1 && self.slot.is_some()
    }
}

/// A search that is under way.
struct Search<K> {
    key: K,
    /// The traffic that a service had to exceed, when the search began, to keep a counter.
    bar: f64,
}

/// The state of the searches.
pub struct Turns<K> {
    search: Option<Search<K>>,
    /// For each key, the shared traffic that has been searched in vain.
    searched: BTreeMap<K, f64>,
    /// When that is forgotten.
    next_round: Option<Instant>,
    searches: usize,
}

impl<K> Default for Turns<K> {
    fn default() -> Self {
        Self {
            search: None,
            searched: BTreeMap::new(),
            next_round: None,
            searches: 0,
        }
    }
}

impl<K: Clone + Ord> Turns<K> {
    /// Returns the key whose `shared` traffic has grown the most since it was searched, if that could
    /// hide a new heaviest service.
    fn most_suspect(
        &mut self,
        shared: &BTreeMap<K, f64>,
        heaviest: f64,
        now: Instant,
    ) -> Option<K> {
        if self.next_round.take_if(|it| now >= *it).is_some() {
            self.searched.clear();
        }
        self.searched.retain(|key, rate| {
            *rate = rate.min(shared.get(key).copied().unwrap_or(0.0));
            *rate > 0.0
        });
        let excess = shared.iter().map(|(key, rate)| {
            let searched = self.searched.get(key).copied().unwrap_or(0.0);
            (key, rate - searched - (searched / 4.0).min(heaviest / 2.0))
        });
        let most = excess.max_by(|a, b| a.1.total_cmp(&b.1));
        most.filter(|it| it.1 > NEGLIGIBLE).map(|it| it.0.clone())
    }

    /// Tells whether the parts should change although their members have not. `shared` is the traffic
    /// of the parts with several members, and `heaviest` that of the heaviest single one.
    pub fn is_due(&mut self, shared: &BTreeMap<K, f64>, heaviest: f64, now: Instant) -> bool {
        self.search.is_some() || self.most_suspect(shared, heaviest, now).is_some()
    }

    /// Takes out of `shared` the members that the next period is to divide into `width` parts.
    fn next_suspects<T>(
        &mut self,
        singles: &[Part<K, T>],
        shared: &mut [Part<K, T>],
        (holders, width): (usize, usize),
        now: Instant,
    ) -> Vec<T> {
        let bar = holders
            .checked_sub(1)
            .and_then(|at| singles.get(at))
            .map_or(0.0, |it| it.rate);
        if let Some(search) = &self.search {
            let probes = shared
                .iter_mut()
                .filter(|it| it.is_probe && it.rate > bar.max(NEGLIGIBLE));
            if let Some(busiest) = probes.max_by(|a, b| a.rate.total_cmp(&b.rate)) {
                return std::mem::take(&mut busiest.members);
            }
            // After a find there may be more to find. With one spare counter, all take turns at it.
            let is_find = |it: &Part<K, T>| it.is_probe && it.rate > search.bar * 1.25 + NEGLIGIBLE;
            if width < 2 || singles.iter().any(is_find) {
                self.searched.remove(&search.key);
            }
            self.search = None;
        }

        let mut rates = BTreeMap::<K, f64>::new();
        for part in shared.iter() {
            *rates.entry(part.key.clone()).or_default() += part.rate;
        }
        let is_first = singles.is_empty() && shared.iter().all(|it| it.slot.is_none());
        let key = match is_first {
            true => shared
                .iter()
                .max_by_key(|it| it.members.len())
                .map(|it| it.key.clone()),
            false => self.most_suspect(&rates, singles.first().map_or(0.0, |it| it.rate), now),
        };
        let Some(key) = key else {
            return Vec::new();
        };
        self.searched.insert(key.clone(), rates[&key]);
        self.next_round.get_or_insert(now + SEARCH_PERIOD);
        if width == 0 || (!is_first && rates[&key] <= bar) {
            return Vec::new();
        }
        let parts = shared.iter_mut().filter(|it| it.key == key);
        let suspects = Vec::from_iter(parts.flat_map(|it| it.members.drain(..)));
        (self.search, self.searches) = (Some(Search { key, bar }), self.searches + 1);
        suspects
    }

    /// Divides the members of `parts` among at most `capacity` counters. A part that stays keeps its
    /// slot. If there are more keys than counters, the members of some are left out.
    pub fn plan<T: Ord>(
        &mut self,
        parts: Vec<Part<K, T>>,
        capacity: usize,
        now: Instant,
    ) -> Vec<Part<K, T>> {
        let members: usize = parts.iter().map(|it| it.members.len()).sum();
        let mut rests = BTreeMap::from_iter(
            parts
                .iter()
                .map(|it| (it.key.clone(), Part::new(it.key.clone(), Vec::new()))),
        );
        let (mut singles, mut shared): (Vec<_>, Vec<_>) =
            parts.into_iter().partition(Part::is_single);
        singles.sort_by(|a, b| b.rate.total_cmp(&a.rate));

        let (mut spare, mut probes) = (members, Vec::new());
        if members <= capacity {
            *self = Self::default();
        } else {
            spare = capacity.saturating_sub(rests.len());
            let width = spare.div_ceil(2).min(MOST_PROBES);
            let mut suspects =
                self.next_suspects(&singles, &mut shared, (spare - width, width), now);
            if let Some(search) = self.search.as_ref().filter(|_| !suspects.is_empty()) {
                // Each search cuts the members in other places.
                suspects.sort();
                let turn = self.searches % suspects.len();
                suspects.rotate_left(turn);
                let size = if width < 2 {
                    1
                } else {
                    suspects.len().div_ceil(width)
                };
                let mut suspects = suspects.into_iter();
                for _ in 0..width {
                    let part =
                        Part::new(search.key.clone(), suspects.by_ref().take(size).collect());
                    probes.extend((!part.members.is_empty()).then_some(Part {
                        is_probe: true,
                        ..part
                    }));
                }
                shared.push(Part::new(search.key.clone(), suspects.collect()));
                spare -= probes.len();
            }
        }

        shared.extend(
            singles
                .drain(spare.min(singles.len())..)
                .map(|it| Part { slot: None, ..it }),
        );
        singles.iter_mut().for_each(|it| it.is_probe = false);
        // Members that are new get the free counters first. Of a key's parts, the largest keeps its slot.
        shared.sort_by_key(|it| (it.slot.is_some(), it.members.len()));
        for part in shared {
            let mut members = part.members.into_iter();
            let free = members.by_ref().take(spare - singles.len());
            singles.extend(free.map(|it| Part::new(part.key.clone(), vec![it])));
            if let Some(rest) = rests.get_mut(&part.key).filter(|_| members.len() > 0) {
                rest.members.extend(members);
                rest.slot = part.slot.or(rest.slot);
            }
        }
        let rests = rests.into_values().filter(|it| !it.members.is_empty());
        rests.chain(probes).chain(singles).take(capacity).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Services whose traffic is given, under a planner that is asked as the watcher asks it.
    struct Machine {
        turns: Turns<usize>,
        parts: Vec<Part<usize, usize>>,
        rates: Vec<f64>,
        capacity: usize,
        now: Instant,
        changes: usize,
    }

    impl Machine {
        fn new(rates: Vec<f64>, keys: usize, capacity: usize) -> Self {
            let part = |key| Part::new(key, (key..rates.len()).step_by(keys).collect());
            let (mut turns, now) = (Turns::default(), Instant::now());
            let parts = turns.plan((0..keys).map(part).collect(), capacity, now);
            Self {
                turns,
                parts,
                rates,
                capacity,
                now,
                changes: 0,
            }
        }

        /// Takes a sample, and returns the services that had a counter of their own during it.
        fn sample(&mut self) -> Vec<usize> {
            self.now += Duration::from_secs(1);
            let (mut shared, mut heaviest, mut alone) = (BTreeMap::new(), 0.0f64, Vec::new());
            for (slot, part) in (0..).zip(&mut self.parts) {
                (part.slot, part.rate) = (
                    Some(slot),
                    part.members.iter().map(|&it| self.rates[it]).sum(),
                );
                if let [only] = part.members[..] {
                    heaviest = heaviest.max(part.rate);
                    alone.push(only);
                } else {
                    *shared.entry(part.key).or_default() += part.rate;
                }
            }
            if self.turns.is_due(&shared, heaviest, self.now) {
                self.parts =
                    self.turns
                        .plan(std::mem::take(&mut self.parts), self.capacity, self.now);
                self.changes += 1;
            }
            let mut members = Vec::from_iter(self.parts.iter().flat_map(|it| it.members.clone()));
            members.sort_unstable();
            assert!(
                members.into_iter().eq(0..self.rates.len()) && self.parts.len() <= self.capacity
            );
            alone
        }

        fn samples_to_find(&mut self, service: usize) -> usize {
            (1..=1000)
                .find(|_| self.sample().contains(&service))
                .unwrap()
        }
    }

    #[test]
    fn a_hog_among_300_is_found_within_10_samples_of_its_start_and_keeps_its_counter() {
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let background = [0.0, 1e6, 2e8][random.usize(..3)];
            let rates = Vec::from_iter((0..300).map(|_| random.f64() * background));
            let mut machine = Machine::new(rates, random.usize(1..=2), 11);
            for _ in 0..random.usize(..80) {
                machine.sample();
            }
            let hog = random.usize(..300);
            machine.rates[hog] = 11e9;
            let samples = machine.samples_to_find(hog);
            assert!(samples <= 10, "seed {seed}: {samples} samples");
            assert!(
                (0..100).all(|_| machine.sample().contains(&hog)),
                "seed {seed}"
            );
        }
    }

    #[test]
    fn several_hogs_are_all_found_and_then_nothing_changes() {
        let mut machine = Machine::new(vec![0.0; 2000], 1, 40);
        for hog in [7, 900, 901, 1999] {
            machine.rates[hog] = 1e9 + hog as f64;
        }
        let alone = (0..16).map(|_| machine.sample()).last().unwrap();
        assert!([7, 900, 901, 1999].iter().all(|it| alone.contains(it)));
        machine.changes = 0;
        assert!((0..100).all(|_| machine.sample() == alone) && machine.changes == 0);
    }

    #[test]
    fn with_one_spare_counter_all_take_turns() {
        let mut machine = Machine::new(vec![0.0; 20], 1, 2);
        machine.rates[13] = 1e9;
        assert!(machine.samples_to_find(13) <= 40);
    }
}
