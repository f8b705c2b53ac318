// SPDX-License-Identifier: GPL-2.0

//! The model's pool of RMIDs, their occupancy, and limbo.

use std::collections::BTreeMap;
use std::time::Duration;

use libresctrl::system::Processor;
use resctrl_model::ids::Rmid;
use resctrl_model::monitoring::counter::Monitoring;
use resctrl_model::monitoring::rmid_pool::{RmidPool, Slot};
use resctrl_model::refusal::Outcome;

pub struct Rmids {
    pool: RmidPool<Vec<Slot>>,
    /// The RMIDs in limbo, each with the time until the driver next looks at it.
    limbo: Vec<(Rmid, Duration)>,
    pub limbo_time: Duration,
    /// The bytes that each RMID has in every domain.
    pub occupancy: BTreeMap<u16, u32>,
    pub threshold: u32,
    pub highest_threshold: u32,
}

impl Rmids {
    pub fn new(monitoring: &Monitoring, processor: &Processor) -> Self {
        // The kernel takes AMD's L2 for the processor's cache.
        let level = if processor.is_intel() { 3 } else { 2 };
        let cache_bytes = processor.cache_bytes(level).unwrap();
        Self {
            pool: RmidPool::new(vec![Slot::default(); monitoring.rmids.into()]),
            limbo: Vec::new(),
            limbo_time: Duration::from_secs(1),
            occupancy: BTreeMap::new(),
            threshold: monitoring.default_threshold(cache_bytes),
            highest_threshold: cache_bytes,
        }
    }

    pub fn take(&mut self) -> Outcome<Rmid> {
        self.pool.take()
    }

    /// Puts the RMID of a group that has gone into limbo.
    pub fn retire(&mut self, rmid: Rmid) {
        self.pool.give_back(rmid, 1);
        self.limbo.push((rmid, self.limbo_time));
    }

    /// Frees the RMIDs that the driver finds below the threshold within `time`.
    pub fn pass(&mut self, time: Duration) {
        self.limbo.retain_mut(|(rmid, left)| {
            *left = left.saturating_sub(time);
            if !left.is_zero() {
                return true;
            }
            *left = self.limbo_time;
            let stays = self.occupancy.get(&rmid.0).copied().unwrap_or(0) >= self.threshold;
            if !stays {
                self.pool.drained(*rmid);
            }
            stays
        });
    }
}
