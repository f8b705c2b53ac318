// SPDX-License-Identifier: GPL-2.0

//! Cache occupancy and memory bandwidth monitoring.

mod cache;
mod counters;
mod ledger;
pub(crate) mod snapshot;
mod throttle;
mod worker;

pub(crate) use cache::Cache;

use crate::driver::filled;
use crate::model::counter::Monitoring;
use crate::model::event::{self, Event, PerBandwidthEvent};
use crate::model::hardware::{Control, Hardware, Resource};
use crate::model::ids::{Closid, DomainId, Ids, Rmid};
use crate::model::layout;
use crate::model::refusal::Outcome;
use crate::model::rmid_pool::{RmidPool, Slot};
use crate::registers;
use crate::sys::{self, cpu::Cpu, tracepoint::LimboEvent, work::Worker};
use kernel::prelude::*;
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::sync::{new_mutex, new_spinlock, Arc, Mutex, SpinLock};

/// The state that readers and workers use without the configuration lock.
#[pin_data]
pub(crate) struct Shared {
    pub(crate) monitoring: Monitoring,
    /// `max_threshold_occupancy`.
    threshold: Atomic<u32>,
    /// Whether bandwidth comes from assignable counters.
    assigning: Atomic<bool>,
    limbo_event: LimboEvent,
    #[pin]
    pool: SpinLock<RmidPool<KVVec<Slot>>>,
    /// The online caches, by id. Each points back here, until it goes offline and leaves.
    #[pin]
    pub(crate) caches: Mutex<KVec<Arc<Cache>>>,
}

impl Shared {
    /// Creates the state for a machine without CPUs or groups.
    pub(crate) fn new(monitoring: Monitoring) -> Result<Arc<Self>> {
        let pool = RmidPool::new(filled(monitoring.rmids.into(), Slot::default)?);
        let init = pin_init!(Self {
            monitoring,
            threshold: Atomic::new(monitoring.default_threshold(sys::cpu::boot_cache_bytes())),
            assigning: Atomic::new(monitoring.counters > 0),
            limbo_event: LimboEvent::find(),
            pool <- new_spinlock!(pool),
            caches <- new_mutex!(KVec::new()),
        });
        Arc::pin_init(init, GFP_KERNEL)
    }

    /// Returns the occupancy below which a freed RMID can be used again.
    pub(crate) fn threshold(&self) -> u32 {
        self.threshold.load(Relaxed)
    }

    /// Carries out a write to `max_threshold_occupancy`.
    pub(crate) fn set_threshold(&self, number: &[u8]) -> Outcome {
        let bytes = self
            .monitoring
            .parse_threshold(number, sys::cpu::boot_cache_bytes())?;
        self.threshold.store(bytes, Relaxed);
        Ok(())
    }

    /// Tells whether bandwidth comes from assignable counters.
    pub(crate) fn is_assigning(&self) -> bool {
        self.assigning.load(Relaxed)
    }
}

/// The monitored caches, as the holder of the configuration lock sees them.
pub(crate) struct Monitors {
    shared: Arc<Shared>,
    /// One worker for each of [`Shared::caches`], in the same order.
    workers: KVec<Worker<Cache>>,
    caches_made: u32,
    /// The resource that limits in MBps would use.
    throttle: Option<Control>,
    /// Whether the clusters of each cache are to split its RMIDs.
    splitting: bool,
    /// What assignable counters count for each event.
    pub(crate) filters: PerBandwidthEvent<u32>,
    /// Whether a new group gets assignable counters.
    pub(crate) assign_on_mkdir: bool,
}

impl Monitors {
    /// Creates the state for a machine without CPUs.
    pub(crate) fn new(shared: Arc<Shared>, hardware: &Hardware) -> Self {
        let throttle = hardware
            .control(Resource::Mb)
            .filter(|_| layout::check_mbps(hardware).is_ok());
        Self {
            workers: KVec::new(),
            caches_made: 0,
            throttle: throttle.copied(),
            splitting: false,
            filters: event::default_filters(shared.monitoring.transactions),
            assign_on_mkdir: true,
            shared,
        }
    }

    fn caches(&self) -> impl Iterator<Item = &Cache> {
        self.workers.iter().map(|worker| &**worker.job())
    }

    fn position(&self, id: DomainId) -> Result<usize, usize> {
        self.workers
            .binary_search_by_key(&id, |worker| worker.job().id)
    }

    fn worker(&self, id: DomainId) -> Option<&Worker<Cache>> {
        self.workers.get(self.position(id).ok()?)
    }

    /// Sets the caches up for the driver, now that it has loaded.
    pub(crate) fn take_over(&mut self) {
        self.split_rmids(true);
    }

    /// Puts the registers that outlast a mount back as they were at reset.
    pub(crate) fn hand_back(&mut self) {
        self.split_rmids(false);
        self.restore_event_configs();
    }

    fn split_rmids(&mut self, split: bool) {
        if self.shared.monitoring.clusters > 1 {
            self.splitting = split;
            for cache in self.caches() {
                cache.cpus.run(|| registers::split_rmids(split));
            }
        }
    }

    /// Returns the cluster of `cpu` in the cache `id`, and that cluster's domain id.
    fn cluster_of(&self, cpu: Cpu, id: DomainId) -> (u16, DomainId) {
        match u32::from(self.shared.monitoring.clusters) {
            0 | 1 => (0, id),
            clusters => (
                cpu.node().checked_rem(clusters).unwrap_or(0) as u16,
                DomainId(cpu.node()),
            ),
        }
    }

    /// Adds the cache `id`, without CPUs, at `index`.
    #[inline(never)]
    fn add_cache(&mut self, index: usize, id: DomainId) -> Result {
        let cache = Cache::new(&self.shared, id, self.caches_made, self.throttle.as_ref())?;
        let worker = Worker::new(cache.clone())?;
        let mut caches = self.shared.caches.lock();
        caches.reserve(1, GFP_KERNEL)?;
        self.workers.reserve(1, GFP_KERNEL)?;
        caches.insert_within_capacity(index, cache)?;
        self.workers.insert_within_capacity(index, worker)?;
        self.caches_made = self.caches_made.wrapping_add(1);
        Ok(())
    }

    /// Adds `cpu`, on which the caller runs, to the cache `id`. `groups` are those that exist.
    pub(crate) fn add_cpu(
        &mut self,
        cpu: Cpu,
        id: DomainId,
        groups: impl Iterator<Item = Ids> + Send,
    ) -> Result {
        if let Err(index) = self.position(id) {
            self.add_cache(index, id)?;
            if self.splitting {
                registers::split_rmids(true);
            }
        }
        let worker = self.worker(id).ok_or(ENODEV)?;
        let cache = worker.job();
        let delegate = cache.cpus.delegate();
        cache.cpus.insert(cpu);

        let (cluster, cluster_id) = self.cluster_of(cpu, id);
        if cache.cluster_id(cluster).is_none() {
            let monitoring = &self.shared.monitoring;
            cache.run_batched(groups, cache::BATCH / 2, |ledger, ids| {
                ledger.open(monitoring.physical(cluster, ids.rmid), ids.closid);
            })?;
            cache.set_cluster_id(cluster, Some(cluster_id));
        }
        if cache.cpus.delegate() != delegate {
            worker.hurry();
        }
        Ok(())
    }

    /// Removes `cpu`. If it was the last of its cache, returns that cache's worker to be dropped.
    pub(crate) fn remove_cpu(&mut self, cpu: Cpu) -> Option<Worker<Cache>> {
        let index = self.caches().position(|cache| cache.cpus.contains(cpu))?;
        let worker = self.workers.get(index)?;
        let cache = worker.job();
        let was_delegate = cache.cpus.delegate() == Some(cpu);
        cache.cpus.remove(cpu);

        let cluster = self.cluster_of(cpu, cache.id);
        if !cache
            .cpus
            .iter()
            .any(|other| self.cluster_of(other, cache.id) == cluster)
        {
            self.close_cluster(cache, cluster.0);
        }
        if cache.is_online() {
            if was_delegate {
                worker.hurry();
            }
            return None;
        }
        // This runs on `cpu`, the last one that can reach these registers.
        cache.ledger.with(|ledger| ledger.throttles.drop_limits());
        if self.splitting {
            registers::split_rmids(false);
        }
        drop(self.shared.caches.lock().remove(index));
        self.workers.remove(index).ok()
    }

    /// Stops counting in a cluster that has lost its last CPU, on which the caller runs.
    fn close_cluster(&self, cache: &Cache, cluster: u16) {
        let monitoring = &self.shared.monitoring;
        cache.set_cluster_id(cluster, None);
        for rmid in (0..monitoring.rmids).map(Rmid) {
            let physical = monitoring.physical(cluster, rmid);
            let was_in_limbo = cache.ledger.with(|ledger| {
                if ledger.active.remove(physical) {
                    monitoring
                        .bandwidth_events()
                        .for_each(|it| ledger.unassign(physical, it));
                }
                ledger.limbo.remove(physical)
            });
            if was_in_limbo {
                self.shared.pool.lock().drained(rmid);
            }
        }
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
            Cache::run(cache, |ledger| {
                cache
                    .physical(ids.rmid)
                    .for_each(|rmid| ledger.open(rmid, ids.closid));
            });
            // From the mount on, the default group keeps the worker going.
            if ids.rmid == Rmid::DEFAULT {
                worker.wake_after(worker::POLL_MS);
            }
        }
        self.assign_to_new_group(ids.rmid)
    }

    /// Has the traffic of a moved monitor group, now with `ids`, count against its new parent.
    pub(crate) fn reclassify(&self, ids: Ids) {
        if self.throttle.is_some() {
            for cache in self.caches() {
                cache.run(|ledger| ledger.reclassify(ids.rmid, ids.closid));
            }
        }
    }

    /// Stops counting for `rmid`, which no CPU or reader uses any more, and frees it.
    pub(crate) fn retire(&self, rmid: Rmid) {
        self.unassign_all(rmid);
        let to_limbo = rmid != Rmid::DEFAULT && self.shared.monitoring.has(Event::Occupancy);
        if rmid != Rmid::DEFAULT {
            // The pool must expect every cluster's word before a worker can give the first.
            let holds = self
                .caches()
                .flat_map(Cache::clusters)
                .filter(|_| to_limbo)
                .count();
            self.shared.pool.lock().give_back(rmid, holds as u16);
        }
        for worker in &self.workers {
            let cache = worker.job();
            let sampling = cache.ledger.with(|ledger| {
                for physical in cache.physical(rmid) {
                    ledger.active.remove(physical);
                    if to_limbo {
                        ledger.limbo.insert(physical);
                    }
                }
                ledger.throttles.any_limited()
            });
            // During a round this would put off the controller's next sample until the poll.
            if to_limbo && !sampling {
                worker.wake_after(worker::POLL_MS);
            }
        }
    }

    /// Sets the limit of `closid` in the domain `id`, on `event` if its group has one.
    pub(crate) fn set_limit(&self, id: DomainId, closid: Closid, mbps: u32, event: Option<Event>) {
        let Some(worker) = self.worker(id) else {
            return;
        };
        Cache::run(worker.job(), |ledger| {
            if let Some(event) = event {
                ledger.throttles.set_event(closid, event);
            }
            ledger.throttles.set_limit(closid, mbps);
        });
        worker.hurry();
    }

    /// Has the limits of `closid` apply to `event`.
    pub(crate) fn set_limited_event(&self, closid: Closid, event: Event) {
        for cache in self.caches() {
            cache
                .ledger
                .with(|ledger| ledger.throttles.set_event(closid, event));
        }
    }

    /// Ends every limit.
    pub(crate) fn drop_limits(&self) {
        for cache in self.caches() {
            if cache.ledger.with(|ledger| ledger.throttles.any_limited()) {
                cache.run(|ledger| ledger.throttles.drop_limits());
            }
        }
    }
}
