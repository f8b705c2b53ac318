// SPDX-License-Identifier: GPL-2.0

//! Runs the periodic work of one L3 cache on a CPU of that cache.
//!
//! [`round::run`] decides what the work is. This file adds the locking, the batches and limbo. The
//! worker takes only the locks of the cache's counts and of the RMID pool, and never the
//! configuration lock, so a long command does not delay it.
//!
//! A round runs in a timer, so that a real-time task cannot freeze the throttles. It may therefore
//! send no IPI. The poll that it starts runs in a work item.

use super::backend::{Counts, KernelBackend};
use super::{batch::BatchTimer, L3Monitor};
use crate::model::ids::{Closid, Rmid, RmidSet};
use crate::model::monitoring::round::{self, RoundContext};
use crate::model::monitoring::{counter::Monitoring, event::Event};
use crate::sys::{
    self,
    cpu::Cpu,
    work::{Job, Next},
};

impl L3Monitor {
    /// Runs `action` on the counts, unless the caller's CPU has left the cache. Hotplug then moves
    /// the worker to another CPU.
    fn run_here<R>(&self, action: impl FnOnce(&mut Counts) -> R) -> Option<R> {
        self.counts
            .with(|counts| self.cpus.contains(Cpu::current()).then(|| action(counts)))
    }

    /// Visits up to `batch` members of a set of RMIDs, from `cursor` on, for as long as one
    /// [`BatchTimer`] allows. Advances the cursor, which becomes `None` after the last member.
    fn visit_batch(
        &self,
        set: fn(&Counts) -> &RmidSet,
        cursor: &mut Option<Rmid>,
        batch: usize,
        mut visit: impl FnMut(&mut Counts, Rmid),
    ) -> Option<()> {
        let mut from = cursor.take();
        *cursor = self.run_here(|counts| {
            let timer = BatchTimer::start();
            for _ in 0..batch {
                let rmid = set(counts).first_from(from?)?;
                visit(counts, rmid);
                from = rmid.0.checked_add(1).map(Rmid);
                if !timer.has_time_left() {
                    break;
                }
            }
            from
        })?;
        Some(())
    }
}

impl RoundContext for L3Monitor {
    type Backend = KernelBackend;

    fn monitoring(&self) -> &Monitoring {
        &self.shared.monitoring
    }

    fn now_ns(&self) -> u64 {
        sys::monotonic_ns()
    }

    fn with_counts<R>(&self, action: impl FnOnce(&mut Counts) -> R) -> R {
        self.counts.with(action)
    }

    fn for_each_rmid(
        &self,
        set: fn(&Counts) -> &RmidSet,
        visit: impl Fn(&mut Counts, Rmid) + Sync,
    ) -> Option<()> {
        let mut cursor = Some(Rmid::DEFAULT);
        while cursor.is_some() {
            self.visit_batch(set, &mut cursor, usize::MAX, &visit)?;
        }
        Some(())
    }

    fn for_each_class(
        &self,
        mut closids: impl Iterator<Item = Closid> + Send,
        visit: impl Fn(&mut Counts, Closid) + Send,
    ) -> Option<()> {
        closids.try_for_each(|closid| self.run_here(|counts| visit(counts, closid)))
    }

    fn check_limbo(&self) {
        const LIMBO_BATCH: usize = 16;
        let threshold = u64::from(self.shared.threshold());
        let mut cursor = Some(Rmid::DEFAULT);
        while cursor.is_some() {
            let mut seen = [None; LIMBO_BATCH];
            let mut slots = seen.iter_mut();
            let check = |counts: &mut Counts, rmid| {
                if let (Ok(bytes), Some(slot)) = (counts.read(rmid, Event::Occupancy), slots.next())
                {
                    *slot = Some((rmid, bytes, bytes < threshold && counts.limbo.remove(rmid)));
                }
            };
            self.visit_batch(|counts| &counts.limbo, &mut cursor, LIMBO_BATCH, check);

            for (physical, bytes, drained) in seen.into_iter().flatten() {
                let (cluster, rmid) = self.shared.monitoring.logical(physical);
                let domain = self.cluster_id(cluster).unwrap_or(self.id);
                // On x86 an RMID belongs to no CLOSID, which the tracepoint shows as all ones.
                self.shared
                    .limbo_event
                    .fire(u32::MAX, rmid.0.into(), domain.0 as i32, bytes);
                if drained {
                    self.shared.pool.lock().drained(rmid);
                }
            }
        }
    }
}

impl Job for L3Monitor {
    fn round(&self) -> Next {
        let mut poll_due_ns = self.poll_due_ns.get();
        let next = round::run(self, &mut poll_due_ns);
        self.poll_due_ns.set(poll_due_ns);
        Next {
            work: next.poll,
            delay: next.delay_ms,
        }
    }

    fn work(&self) {
        round::poll(self);
    }

    fn cpu(&self) -> Option<Cpu> {
        self.cpus.delegate()
    }
}
