// SPDX-License-Identifier: GPL-2.0

//! Which RMIDs have bandwidth counters in one L3 domain, where there are too few for all.
//!
//! AMD promises only that an RMID is tracked while a CPU runs with it (APM 19.3.3). Which of the
//! others loses its counters is not documented. Here it is the one that has been idle longest.

use std::collections::BTreeMap;

pub struct Tracker {
    /// Without a limit, every RMID is always tracked.
    limit: Option<usize>,
    /// Least recently used first.
    tracked: Vec<u32>,
    /// The RMID of each CPU of the domain.
    running: BTreeMap<usize, u32>,
}

impl Tracker {
    /// Tracks nothing yet, unless there is no `limit`.
    pub fn new(limit: Option<usize>) -> Self {
        Self {
            limit,
            tracked: Vec::new(),
            running: BTreeMap::new(),
        }
    }

    pub fn has(&self, rmid: u32) -> bool {
        self.limit.is_none() || self.tracked.contains(&rmid)
    }

    /// Records that `cpu` runs with `rmid`, which therefore cannot lose its counters.
    pub fn associate(&mut self, cpu: usize, rmid: u32) {
        self.running.insert(cpu, rmid);
    }

    /// Tracks `rmid`, and returns the RMIDs that lose their counters to make room.
    pub fn track(&mut self, rmid: u32) -> Vec<u32> {
        let Some(limit) = self.limit else {
            return Vec::new();
        };
        self.tracked.retain(|&other| other != rmid);
        let losers = self.shrink_to(limit - 1);
        self.tracked.push(rmid);
        losers
    }

    /// Stops tracking idle RMIDs until only `count` RMIDs are left, and returns those it dropped.
    pub fn shrink_to(&mut self, count: usize) -> Vec<u32> {
        let excess = self.tracked.len().saturating_sub(count);
        let is_idle = |rmid: &u32| !self.running.values().any(|other| other == rmid);
        let idle = self.tracked.iter().copied().filter(is_idle);
        let losers: Vec<_> = idle.take(excess).collect();
        self.tracked.retain(|rmid| !losers.contains(rmid));
        losers
    }
}
