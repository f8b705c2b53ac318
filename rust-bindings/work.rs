// SPDX-License-Identifier: GPL-2.0

//! Recurring work on a chosen CPU. The `kernel` crate's work items cannot choose one.

use super::{c, cpu::Cpu};
use kernel::prelude::*;
use kernel::sync::Arc;
use kernel::time::{msecs_to_jiffies, Msecs};
use kernel::types::Opaque;

/// What a [`Worker`] does.
pub(crate) trait Job: Send + Sync + 'static {
    /// Does one round, which may sleep. Returns the time until the next, if one is due.
    fn round(&self) -> Option<Msecs>;

    /// Returns the online CPU for the next round. Before that CPU goes offline, the job must
    /// name another and its owner must call [`Worker::hurry`].
    fn cpu(&self) -> Option<Cpu>;
}

#[repr(C)]
struct Item<T> {
    /// First, so that the kernel's pointer to it is one to the item.
    work: Opaque<c::delayed_work>,
    job: Arc<T>,
}

impl<T: Job> Item<T> {
    fn queue(&self, delay: Msecs, even_if_pending: bool) {
        let Some(cpu) = self.job.cpu() else {
            return;
        };
        let queue = if even_if_pending {
            c::mod_delayed_work_on
        } else {
            c::queue_delayed_work_on
        };
        let (cpu, delay) = (cpu.number() as c_int, msecs_to_jiffies(delay));
        // SAFETY: An item exists only within a `Worker`, which initialized and pinned the work and
        // disables it before freeing it. The system's queues exist from early boot on.
        unsafe { queue(cpu, c::system_highpri_wq, self.work.get(), delay) };
    }

    /// # Safety
    ///
    /// To be called only by a workqueue, for the work of an `Item<T>`.
    unsafe extern "C" fn run(work: *mut c::work_struct) {
        // SAFETY: `work` is the first field of the first field of an `Item<T>`, whose `Worker`
        // waits for this function before freeing it.
        let item = unsafe { &*work.cast::<Self>() };
        if let Some(delay) = item.job.round() {
            item.queue(delay, false);
        }
    }
}

/// Runs a [`Job`] at high priority, one round at a time. Dropping it waits for the round.
pub(crate) struct Worker<T: Job>(Pin<KBox<Item<T>>>);

// SAFETY: Work may be cancelled from any thread, and `T` is `Send` and `Sync`.
unsafe impl<T: Job> Send for Worker<T> {}

// SAFETY: Work may be queued from several threads at once.
unsafe impl<T: Job> Sync for Worker<T> {}

impl<T: Job> Worker<T> {
    /// Creates a worker with no round pending.
    pub(crate) fn new(job: Arc<T>) -> Result<Self, kernel::alloc::AllocError> {
        let work = Opaque::zeroed();
        let item = KBox::pin(Item { work, job }, GFP_KERNEL)?;
        // SAFETY: The work is pinned, and nothing else knows of it yet.
        unsafe { c::glue_init_delayed_work(item.work.get(), Some(Item::<T>::run)) };
        Ok(Self(item))
    }

    /// Returns the job.
    pub(crate) fn job(&self) -> &Arc<T> {
        &self.0.job
    }

    /// Has a round start after `delay`, unless one is pending.
    pub(crate) fn wake_after(&self, delay: Msecs) {
        self.0.queue(delay, false);
    }

    /// Has a round start now.
    pub(crate) fn hurry(&self) {
        self.0.queue(0, true);
    }
}

impl<T: Job> Drop for Worker<T> {
    fn drop(&mut self) {
        // SAFETY: `new()` initialized the work. Once disabled it cannot queue itself again.
        unsafe { c::disable_delayed_work_sync(self.0.work.get()) };
    }
}
