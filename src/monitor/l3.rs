// SPDX-License-Identifier: GPL-2.0

//! One monitored L3 cache, and reading its counters.

use super::backend::{Counts, KernelBackend};
use super::{batch::BatchTimer, Shared};
use crate::group::Group;
use crate::hardware::cpuset::CpuSet;
use crate::model::hardware::MAX_CLUSTERS;
use crate::model::ids::{DomainId, Rmid};
use crate::model::monitoring::counter::{self, Reading};
use crate::model::monitoring::event::Event;
use crate::model::refusal::{Outcome, Refusal};
use crate::sys::{irq_lock::IrqLock, word::Word};
use kernel::prelude::*;
use kernel::sync::Arc;

const OFFLINE: u64 = u64::MAX;

/// The monitor of one L3 cache. Inodes keep it alive after the cache's last CPU has gone offline.
/// If a CPU of that cache comes back, it gets a new monitor.
#[pin_data]
pub(crate) struct L3Monitor {
    pub(crate) id: DomainId,
    /// Distinguishes this monitor from all others, including earlier ones of the same cache.
    pub(crate) serial: u32,
    pub(super) shared: Arc<Shared>,
    pub(super) cpus: CpuSet,
    /// The domain id of each sub-NUMA cluster that is online, which is its NUMA node. Without
    /// clustering there is one cluster, with the id of the cache.
    clusters: [Word; MAX_CLUSTERS],
    /// When the worker next polls all counters, in nanoseconds.
    pub(super) poll_due_ns: Word,
    #[pin]
    pub(super) counts: IrqLock<Counts>,
}

impl L3Monitor {
    /// The number of different serials, which is limited by the bits that a directory's key has for
    /// one.
    pub(super) const SERIALS: u32 = 1 << 17;

    /// Creates the monitor of a cache without CPUs.
    pub(super) fn new(shared: &Arc<Shared>, id: DomainId, serial: u32) -> Result<Arc<Self>> {
        let counts = Counts::new(KernelBackend, shared.monitoring, shared.is_assigning())?;
        let init = try_pin_init!(Self {
            id,
            serial,
            shared: shared.clone(),
            cpus: CpuSet::new()?,
            clusters: [const { Word::new(OFFLINE) }; MAX_CLUSTERS],
            poll_due_ns: Word::new(0),
            counts <- IrqLock::new(counts),
        });
        Arc::pin_init(init, GFP_KERNEL)
    }

    /// Tells whether the cache still has a CPU.
    pub(crate) fn is_online(&self) -> bool {
        !self.cpus.is_empty()
    }

    /// Returns the domain id of `cluster`, if that is online.
    pub(crate) fn cluster_id(&self, cluster: u16) -> Option<DomainId> {
        let id = self.clusters.get(usize::from(cluster))?.get();
        id.try_into().ok().map(DomainId)
    }

    /// Records that `cluster` is online as `id`, or offline.
    pub(super) fn set_cluster_id(&self, cluster: u16, id: Option<DomainId>) {
        if let Some(word) = self.clusters.get(usize::from(cluster)) {
            word.set(id.map_or(OFFLINE, |id| id.0.into()));
        }
    }

    /// Iterates over the clusters that are online.
    pub(crate) fn clusters(&self) -> impl Iterator<Item = u16> + Clone + Send + '_ {
        (0..self.shared.monitoring.clusters).filter(|&cluster| self.cluster_id(cluster).is_some())
    }

    /// Iterates over the RMIDs under which the online clusters count `rmid`.
    pub(super) fn physical(&self, rmid: Rmid) -> impl Iterator<Item = Rmid> + Send + '_ {
        self.clusters()
            .map(move |cluster| self.shared.monitoring.physical(cluster, rmid))
    }

    /// Runs `action` on the counts, on a CPU of the cache. Returns `None` if no CPU is left.
    pub(super) fn run<R: Send>(&self, action: impl FnOnce(&mut Counts) -> R + Send) -> Option<R> {
        self.cpus.run(|| self.counts.with(action))
    }

    /// Runs `action` for each of `items` on a CPU of the cache, in batches that a [`BatchTimer`]
    /// bounds. Interrupts come on between the batches.
    pub(super) fn run_batched<T: Send>(
        &self,
        items: impl Iterator<Item = T> + Send,
        mut action: impl FnMut(&mut Counts, T) + Send,
    ) -> Outcome {
        let mut items = items.peekable();
        self.run_while(&mut |counts| {
            let timer = BatchTimer::start();
            for item in items.by_ref() {
                action(counts, item);
                if !timer.has_time_left() {
                    return items.peek().is_some();
                }
            }
            false
        })
    }

    /// Runs `visit` for each RMID that a group has, as [`L3Monitor::run_batched`] does.
    pub(super) fn run_for_active(&self, visit: fn(&mut Counts, Rmid)) -> Outcome {
        let mut from = Rmid::DEFAULT;
        self.run_while(&mut |counts| {
            let timer = BatchTimer::start();
            while let Some(rmid) = counts.active.first_from(from) {
                visit(counts, rmid);
                from = Rmid(rmid.0.saturating_add(1));
                if !timer.has_time_left() {
                    return true;
                }
            }
            false
        })
    }

    /// Runs `action` as [`L3Monitor::run`] does, again and again until it returns false.
    fn run_while(&self, action: &mut (dyn FnMut(&mut Counts) -> bool + Send)) -> Outcome {
        while self.run(&mut *action).ok_or(Refusal::Gone("domain"))? {}
        Ok(())
    }

    /// Reads `event` for `group` and its monitor groups, in one cluster or summed over all.
    ///
    /// It takes only the group's lock and this cache's, and waits for no worker.
    pub(crate) fn read(
        &self,
        group: &Group,
        cluster: Option<u16>,
        event: Event,
    ) -> Outcome<Reading> {
        let state = group.state.lock();
        group.check_exists()?;
        let Some(own) = state.rmid() else {
            return Ok(Ok(0));
        };
        let monitoring = &self.shared.monitoring;
        let mut total = None;
        let clusters = self
            .clusters()
            .filter(|&it| cluster.is_none_or(|wanted| wanted == it));
        let rmids = state.mon_groups.rmids_after(Some(own));
        self.run_batched(rmids, |counts, rmid| {
            for cluster in clusters.clone() {
                let reading = counts.read_with_kept(monitoring.physical(cluster, rmid), event);
                total = Some(total.map_or(reading, |total| counter::sum(total, reading)));
            }
        })?;
        total.ok_or(Refusal::Gone("domain"))
    }
}
