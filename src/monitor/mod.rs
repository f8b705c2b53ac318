// SPDX-License-Identifier: GPL-2.0

//! Cache occupancy and memory bandwidth monitoring: the counters, limbo, and limits in MBps.
//!
//! Each L3 cache has an [`L3Monitor`], and a worker that polls its counters and sets its throttles.
//! The rules are in `model::monitoring` and `model::controller`. This folder adds locks, CPUs and
//! registers. It imports `group`, `hardware`, `model` and `sys`.

mod amd;
mod backend;
mod batch;
mod hotplug;
mod l3;
mod limits;
mod peers;
mod shared;
pub(crate) mod snapshot;
mod throttling;
mod worker;

pub(crate) use l3::L3Monitor;
pub(crate) use shared::Shared;

use crate::model::ids::{DomainId, Ids, Rmid};
use crate::model::monitoring::event::{self, Event, PerBandwidthEvent};
use crate::model::monitoring::round::POLL_MS;
use crate::model::refusal::Outcome;
use crate::sys::work::Worker;
use kernel::prelude::*;
use kernel::sync::{atomic::Relaxed, Arc};

/// The monitored caches, as the holder of the configuration lock sees them.
pub(crate) struct Monitors {
    shared: Arc<Shared>,
    /// One worker for each of [`Shared::caches`], in the same order.
    workers: KVec<Worker<L3Monitor>>,
    next_serial: u32,
    /// The settings that all controllers share, while a mount has `mba_MBps`.
    limiter: Option<limits::Limiter>,
    /// For each domain that has been online during such a mount, what `info/MB/throttling` needs.
    offsets: KVec<throttling::Offsets>,
    /// Whether each cache divides its RMIDs among its sub-NUMA clusters.
    splitting: bool,
    /// What assignable counters count for each event.
    pub(crate) filters: PerBandwidthEvent<u32>,
    /// Whether a new group gets assignable counters.
    pub(crate) assign_on_mkdir: bool,
}

impl Monitors {
    /// Creates the state for a machine without CPUs.
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        Self {
            workers: KVec::new(),
            next_serial: 0,
            limiter: None,
            offsets: KVec::new(),
            splitting: false,
            filters: event::default_filters(shared.monitoring.transactions),
            assign_on_mkdir: true,
            shared,
        }
    }

    fn caches(&self) -> impl Iterator<Item = &L3Monitor> {
        self.workers.iter().map(|worker| &**worker.job())
    }

    fn position(&self, id: DomainId) -> Result<usize, usize> {
        self.workers
            .binary_search_by_key(&id, |worker| worker.job().id)
    }

    fn worker(&self, id: DomainId) -> Option<&Worker<L3Monitor>> {
        self.workers.get(self.position(id).ok()?)
    }

    /// Takes a free RMID, which must then be [tracked](Monitors::track).
    pub(crate) fn take_rmid(&self) -> Outcome<Rmid> {
        self.shared.pool.lock().take()
    }

    /// Starts counting for a group with `ids`, from zero. An error is only a notice that there were
    /// too few assignable counters: the group is counted wherever it could be.
    pub(crate) fn track(&self, ids: Ids) -> Outcome {
        if self.shared.monitoring.bandwidth_events().next().is_none() {
            return Ok(());
        }
        for worker in &self.workers {
            let cache = worker.job();
            // The configuration lock keeps the cache online.
            let _ = cache.run_batched(cache.physical(ids.rmid), |counts, rmid| {
                counts.open(rmid, ids.closid)
            });
            // The worker keeps polling while any group exists, and the default group lasts as long
            // as the mount. So the worker has to be started only for that group.
            if ids.rmid == Rmid::DEFAULT {
                worker.wake_after(POLL_MS);
            }
        }
        self.assign_to_new_group(ids.rmid)
    }

    /// Counts later traffic of the RMID in `ids` against the limits of the CLOSID in `ids`.
    pub(crate) fn reclassify(&self, ids: Ids) {
        if self.limiter.is_some() {
            for cache in self.caches() {
                cache.run(|counts| counts.reclassify(ids.rmid, ids.closid));
            }
        }
    }

    /// Adds the bytes of `rmid`, whose group is being removed, to those that `parent` shows. The
    /// caller holds the lock of the parent's group.
    pub(crate) fn keep_bytes(&self, rmid: Rmid, parent: Rmid) {
        self.shared.keeps.add(1, Relaxed);
        for cache in self.caches() {
            let pairs = cache.physical(rmid).zip(cache.physical(parent));
            // The configuration lock keeps the cache online.
            let _ = cache.run_batched(pairs, |counts, (rmid, parent)| counts.keep(rmid, parent));
        }
    }

    /// Stops counting for `rmid`, which no CPU or reader uses any more, and frees it.
    pub(crate) fn retire(&self, rmid: Rmid) {
        self.unassign_all(rmid);
        let to_limbo = rmid != Rmid::DEFAULT && self.shared.monitoring.has(Event::Occupancy);
        if rmid != Rmid::DEFAULT {
            // Set the limbo count before adding the RMID to any cache's set, or a worker could
            // report it drained before the pool expects that.
            let domains = self
                .caches()
                .flat_map(L3Monitor::clusters)
                .filter(|_| to_limbo)
                .count();
            self.shared.pool.lock().give_back(rmid, domains as u16);
        }
        for worker in &self.workers {
            let cache = worker.job();
            let sampling = cache.counts.with(|counts| {
                for physical in cache.physical(rmid) {
                    counts.active.remove(physical);
                    if to_limbo {
                        counts.limbo.insert(physical);
                    }
                }
                counts.sampler.any_limited()
            });
            // A worker that samples needs no waking, which could wait for its round.
            if to_limbo && !sampling {
                worker.wake_after(POLL_MS);
            }
        }
    }
}
