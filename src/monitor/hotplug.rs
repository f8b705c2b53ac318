// SPDX-License-Identifier: GPL-2.0

//! Adds and removes caches and clusters as CPUs come and go, and carries counts through suspend.

use super::{backend::Counts, throttling, L3Monitor, Monitors};
use crate::hardware::registers;
use crate::model::ids::{Closid, DomainId, Ids, Rmid, RmidSet};
use crate::model::monitoring::event::Event;
use crate::sys::{cpu::Cpu, work::Worker};
use kernel::prelude::*;
use kernel::sync::Arc;

/// Gives the setting of a class's throttle, if the class has a limit in MBps.
type Throttles<'a> = &'a dyn Fn(Closid) -> Option<u32>;

/// Takes new baselines for `rmid`, whose counters the hardware has zeroed.
fn restart(counts: &mut Counts, rmid: Rmid) {
    counts.resume(rmid);
    // On AMD the first read of a restarted counter may have no value.
    counts.poll(rmid);
}

impl Monitors {
    /// Sets the caches up for the driver, at its first mount.
    pub(crate) fn take_over(&mut self) {
        self.split_rmids(true);
        if self.shared.monitoring.has(Event::Occupancy) {
            self.retire_leftovers();
        }
    }

    /// Sends to limbo the RMIDs that still occupy a cache from before the load.
    #[inline(never)]
    fn retire_leftovers(&self) {
        let monitoring = &self.shared.monitoring;
        let threshold = u64::from(self.shared.threshold());
        let mut occupied = RmidSet::default();
        for cache in self.caches() {
            let rmids = (1..monitoring.rmids).flat_map(|rmid| cache.physical(Rmid(rmid)));
            // The configuration lock keeps the cache online.
            let _ = cache.run_batched(rmids, |counts, rmid| {
                if counts
                    .read(rmid, Event::Occupancy)
                    .is_ok_and(|it| it > threshold)
                {
                    occupied.insert(monitoring.logical(rmid).1);
                }
            });
        }
        // Take every RMID from the pool and return it, to limbo if it is occupied. Going once
        // around the whole queue keeps the free RMIDs in their order.
        for rmid in (1..monitoring.rmids).filter_map(|_| self.take_rmid().ok()) {
            if occupied.remove(rmid) {
                self.retire(rmid);
            } else {
                self.shared.pool.lock().give_back(rmid, 0);
            }
        }
    }

    /// Resets the monitoring registers whose settings survive an unmount.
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

    /// Continues the counts in the cache of `cpu` after a suspend. The caller runs on `cpu`, and
    /// has restored its counting mode.
    pub(crate) fn resume(&self, cpu: Cpu) {
        if self.splitting {
            registers::split_rmids(true);
        }
        if let Some(cache) = self.cache_of(cpu) {
            cache.counts.with(|counts| counts.for_active(restart));
        }
    }

    /// Runs `change`, which sets the `ABMC_En` of a CPU that is joining or has left the cache `id`,
    /// on which CPU the caller runs. Any change of that bit zeroes the cache's counters (APM
    /// 19.3.3.3), so the counts go on from new baselines. If the counters are `zeroed` already,
    /// what they counted since they were last read is lost.
    pub(crate) fn across_zeroing(&self, id: DomainId, zeroed: bool, change: &dyn Fn()) {
        let Some(cache) = self.worker(id).map(Worker::job) else {
            return change();
        };
        // The configuration lock keeps the cache's other CPUs online.
        if !zeroed {
            let _ = cache.run_for_active(Counts::poll);
        }
        cache.counts.with(|counts| {
            change();
            counts.forget_baselines();
        });
        let _ = cache.run_for_active(restart);
    }

    /// Returns the monitor of the L3 cache of `cpu`, if that CPU is online.
    pub(crate) fn cache_of(&self, cpu: Cpu) -> Option<&Arc<L3Monitor>> {
        let mut caches = self.workers.iter().map(Worker::job);
        caches.find(|cache| cache.cpus.contains(cpu))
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
        let mut serials = (0..L3Monitor::SERIALS)
            .cycle()
            .skip(self.next_serial as usize);
        let is_free = |serial: &u32| self.caches().all(|cache| cache.serial != *serial);
        let serial = serials.find(is_free).ok_or(ENOSPC)?;
        let cache = L3Monitor::new(&self.shared, id, serial)?;
        if let Some(limiter) = &self.limiter {
            cache.set_sampler(limiter.new_sampler()?);
        }
        self.add_offsets(Some(id))?;
        let worker = Worker::new(cache.clone())?;
        let mut caches = self.shared.caches.lock();
        caches.reserve(1, GFP_KERNEL)?;
        self.workers.reserve(1, GFP_KERNEL)?;
        caches.insert_within_capacity(index, cache)?;
        self.workers.insert_within_capacity(index, worker)?;
        self.next_serial = serial.wrapping_add(1);
        Ok(())
    }

    /// Adds `cpu`, on which the caller runs, to the cache `id`. `groups` are the ids of all groups.
    pub(crate) fn add_cpu(
        &mut self,
        cpu: Cpu,
        id: DomainId,
        groups: &mut (dyn Iterator<Item = Ids> + Send),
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
            cache.run_batched(groups, |counts, ids| {
                counts.open(monitoring.physical(cluster, ids.rmid), ids.closid);
            })?;
            cache.set_cluster_id(cluster, Some(cluster_id));
        }
        if cache.cpus.delegate() != delegate {
            worker.hurry();
        }
        Ok(())
    }

    /// Removes `cpu`. If it was the last of its cache, returns that cache's worker to be dropped.
    pub(crate) fn remove_cpu(&mut self, cpu: Cpu) -> Option<Worker<L3Monitor>> {
        let index = self.caches().position(|cache| cache.cpus.contains(cpu))?;
        let worker = self.workers.get(index)?;
        let cache = worker.job();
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
            // The next round may be queued on `cpu`, so queue it again on a CPU that stays.
            worker.hurry();
            return None;
        }
        // This runs on `cpu`, the last one that can reach these registers.
        cache.counts.with(Counts::drop_limits);
        throttling::keep(&mut self.offsets, cache);
        cache.set_sampler(Default::default());
        if self.splitting {
            registers::split_rmids(false);
        }
        drop(self.shared.caches.lock().remove(index));
        self.workers.remove(index).ok()
    }

    /// Stops counting in a cluster that has lost its last CPU, on which the caller runs.
    fn close_cluster(&self, cache: &L3Monitor, cluster: u16) {
        let monitoring = &self.shared.monitoring;
        cache.set_cluster_id(cluster, None);
        for rmid in (0..monitoring.rmids).map(Rmid) {
            let physical = monitoring.physical(cluster, rmid);
            let was_in_limbo = cache.counts.with(|counts| {
                if counts.active.remove(physical) {
                    monitoring
                        .bandwidth_events()
                        .for_each(|it| counts.unassign(physical, it));
                }
                counts.limbo.remove(physical)
            });
            if was_in_limbo {
                self.shared.pool.lock().drained(rmid);
            }
        }
    }
}

impl L3Monitor {
    /// Runs `action` with interrupts off, and keeps the worker from writing a throttle meanwhile.
    /// `action` can ask for the controller's setting of each class that has a limit.
    pub(crate) fn with_throttles(&self, action: &mut dyn FnMut(Throttles<'_>)) {
        self.counts
            .with(|counts| action(&|closid| counts.sampler.setting(closid)));
    }

    /// Reads the counters before suspend clears them. The caller runs on a CPU of the cache.
    pub(crate) fn suspend(&self) {
        self.counts.with(|counts| counts.for_active(Counts::poll));
    }
}
