// SPDX-License-Identifier: GPL-2.0

//! Backing off from a group that another program changes again and again.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use crate::filesystem::path::GroupPath;

/// A group is restored at once this many times, and then only after a pause.
const PATIENCE: u32 = 3;

const FIRST_PAUSE: Duration = Duration::from_secs(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

/// A fight is over once the group has been left alone for this long.
const PEACE: Duration = Duration::from_secs(30);

struct Fight {
    rounds: u32,
    /// The group is not restored before this.
    paused_until: Instant,
}

#[derive(Default)]
pub struct Fights(BTreeMap<GroupPath, Fight>);

impl Fights {
    /// Records that `group` has been restored. Returns the pause before the next time, if there is one.
    pub fn note(&mut self, group: &GroupPath, now: Instant) -> Option<Duration> {
        self.0.retain(|_, it| now < it.paused_until + PEACE);
        let rounds = self
            .0
            .get(group)
            .map_or(1, |it| it.rounds.saturating_add(1));
        let doublings = rounds.checked_sub(PATIENCE + 1);
        let pause = doublings.map(|it| (FIRST_PAUSE * (1 << it.min(8))).min(LONGEST_PAUSE));
        let paused_until = now + pause.unwrap_or_default();
        self.0.insert(
            group.clone(),
            Fight {
                rounds,
                paused_until,
            },
        );
        pause
    }

    /// Returns the groups that are not to be restored now.
    pub fn contested(&self, now: Instant) -> BTreeSet<GroupPath> {
        let paused = self.0.iter().filter(|(_, it)| now < it.paused_until);
        paused.map(|it| it.0.clone()).collect()
    }
}
