// SPDX-License-Identifier: GPL-2.0

//! From successive observations to each subject's recent usage.

use std::collections::{BTreeMap, VecDeque};

use super::{Observation, Subject, Throttled, Usage};
use crate::services::Note;

/// A subject in one domain or, without a domain, in all of them together.
type Key = (Subject, Option<u32>);

/// The recent usage of one subject, with traffic in bytes a second.
pub struct Series<'a> {
    pub subject: &'a Subject,
    /// `None` stands for the sum of all domains.
    pub domain: Option<u32>,
    pub now: &'a Usage,
    /// Oldest first, and ending with the present.
    pub history: &'a VecDeque<Usage>,
}

/// The recent usage of every subject of the latest observation.
pub struct History {
    length: usize,
    latest: Option<Observation>,
    usages: BTreeMap<Key, VecDeque<Usage>>,
    seconds: f64,
}

impl History {
    /// Creates a history that remembers `length` samples of each subject, and at least one.
    pub fn new(length: usize) -> Self {
        Self {
            length,
            latest: None,
            usages: BTreeMap::new(),
            seconds: 0.0,
        }
    }

    /// Adds an observation, and forgets the subjects that it no longer has.
    pub fn record(&mut self, observation: Observation) {
        let previous = self.latest.take();
        self.seconds = previous
            .as_ref()
            .map_or(0.0, |it| (observation.time - it.time).as_secs_f64());
        let mut present = BTreeMap::<Key, Usage>::new();
        for (group, subject) in &observation.subjects {
            let earlier = previous.as_ref().and_then(|it| it.sample.get(group));
            let control = group.parent();
            let throttled = |domain| {
                let before = previous.as_ref()?.throttling.get(&control, domain)?;
                let growth = observation
                    .throttling
                    .get(&control, domain)?
                    .since(before)?;
                Some(Throttled::new(growth, self.seconds))
            };
            for (domain, now) in observation.sample.get(group).into_iter().flatten() {
                let before = earlier.into_iter().flatten().find(|(id, _)| id == domain);
                let usage = Usage {
                    throttled: throttled(*domain),
                    ..Usage::between(before.map(|it| &it.1), now, self.seconds)
                };
                for domain in [None, Some(*domain)] {
                    present
                        .entry((subject.clone(), domain))
                        .or_default()
                        .add(&usage);
                }
            }
        }
        let mut old = std::mem::take(&mut self.usages);
        for (key, usage) in present {
            let mut usages = old.remove(&key).unwrap_or_default();
            if usages.len() >= self.length {
                usages.pop_front();
            }
            usages.push_back(usage);
            self.usages.insert(key, usages);
        }
        self.latest = Some(observation);
    }

    /// Returns the seconds between the last two observations.
    pub fn seconds(&self) -> f64 {
        self.seconds
    }

    /// Returns what the latest observation leaves out.
    pub fn notes(&self) -> &[Note] {
        self.latest.as_ref().map_or(&[], |latest| &latest.notes)
    }

    /// Iterates over the subjects in order of name: each one's sum, and then its domains.
    pub fn series(&self) -> impl Iterator<Item = Series<'_>> {
        self.usages
            .iter()
            .filter_map(|((subject, domain), history)| {
                Some(Series {
                    subject,
                    domain: *domain,
                    now: history.back()?,
                    history,
                })
            })
    }
}
