// SPDX-License-Identifier: GPL-2.0

//! Recurring work on a chosen CPU, which the `kernel` crate's timers and work items cannot choose.
//!
//! Each round runs in a timer's softirq, so no task can hold it up, whatever its priority. What may
//! take long or sleep is left to a work item. On `PREEMPT_RT` the softirq runs in the CPU's
//! `ktimers` thread, and has that thread's priority.

use super::{c, cpu::Cpu};
use kernel::container_of;
use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex};
use kernel::time::{msecs_to_jiffies, Jiffies, Msecs};
use kernel::types::Opaque;

/// What is to follow a round.
pub(crate) struct Next {
    /// Whether [`Job::work`] is due.
    pub(crate) work: bool,
    /// The time until the next round, if one is due.
    pub(crate) delay: Option<Msecs>,
}

/// The work that a [`Worker`] repeats.
pub(crate) trait Job: Send + Sync + 'static {
    /// Does one round, in softirq context. It must not sleep, or wait for another CPU.
    fn round(&self) -> Next;

    /// Does what a round has left for task context. Later rounds may interrupt it.
    fn work(&self);

    /// Returns the online CPU on which to run the next round. Before that CPU goes offline, this
    /// must start returning another, and the worker's owner must call [`Worker::hurry`].
    fn cpu(&self) -> Option<Cpu>;
}

/// # Invariants
///
/// Only two parties arm `timer`: its own function, and a holder of `arming` after
/// `timer_delete_sync()`. So it is never armed while it is pending, or by two CPUs at once.
#[pin_data]
struct Item<T> {
    #[pin]
    timer: Opaque<c::timer_list>,
    #[pin]
    work: Opaque<c::work_struct>,
    #[pin]
    arming: Mutex<()>,
    job: Arc<T>,
}

/// Returns the value that `jiffies` will have after `delay`.
fn after(delay: Msecs) -> Jiffies {
    // SAFETY: This reads an aligned word.
    unsafe { c::glue_jiffies() }.wrapping_add(msecs_to_jiffies(delay))
}

/// # Safety
///
/// `timer` must be that of a live [`Item`], and the caller one of the parties that may arm it.
unsafe fn arm(timer: *mut c::timer_list, cpu: Cpu, expires: Jiffies) {
    // SAFETY: The timer is initialized and not pending, so nothing else uses `expires`.
    unsafe {
        (*timer).expires = expires;
        c::add_timer_on(timer, cpu.number() as c_int);
    }
}

impl<T: Job> Item<T> {
    /// # Safety
    ///
    /// To be called only by the timer core, for the timer of an `Item<T>`.
    unsafe extern "C" fn run_round(timer: *mut c::timer_list) {
        // SAFETY: The timer is in an `Item<T>`, whose `Worker` frees it only once this function has
        // returned or armed the timer again.
        let item = unsafe { &*container_of!(Opaque::cast_from(timer).cast_mut(), Self, timer) };
        let next = item.job.round();
        let Some(cpu) = item.job.cpu() else {
            return;
        };
        if next.work {
            let cpu = cpu.number() as c_int;
            // SAFETY: The work is initialized and pinned, and the `Worker` cancels it after it has
            // stopped the timer. The system's queues exist from early boot on.
            unsafe { c::queue_work_on(cpu, c::system_highpri_wq, item.work.get()) };
        }
        // Arm last: once the timer is on another CPU, `drop()` may free the item.
        if let Some(delay) = next.delay {
            // SAFETY: This is the timer's own function.
            unsafe { arm(timer, cpu, after(delay)) };
        }
    }

    /// # Safety
    ///
    /// To be called only by a workqueue, for the work of an `Item<T>`.
    unsafe extern "C" fn run_work(work: *mut c::work_struct) {
        // SAFETY: The work is in an `Item<T>`, whose `Worker` waits for this function before
        // freeing it.
        let item = unsafe { &*container_of!(Opaque::cast_from(work).cast_mut(), Self, work) };
        item.job.work();
    }
}

/// Runs a [`Job`], one round at a time. Dropping this waits for a round or work that is in progress.
pub(crate) struct Worker<T: Job>(Pin<KBox<Item<T>>>);

// SAFETY: Timers and work may be cancelled from any thread, and `T` is `Send` and `Sync`.
unsafe impl<T: Job> Send for Worker<T> {}

// SAFETY: `Item::arming` orders the threads that change the timer, and `T` is `Sync`.
unsafe impl<T: Job> Sync for Worker<T> {}

impl<T: Job> Worker<T> {
    /// Creates a worker with no round pending.
    pub(crate) fn new(job: Arc<T>) -> Result<Self> {
        let init = pin_init!(Item::<T> {
            // SAFETY: `slot` is valid for writes, and pinned.
            timer <- Opaque::ffi_init(|slot| unsafe {
                c::glue_timer_setup(slot, Some(Item::<T>::run_round))
            }),
            // SAFETY: `slot` is valid for writes, and pinned.
            work <- Opaque::ffi_init(|slot| unsafe {
                c::glue_init_work(slot, Some(Item::<T>::run_work))
            }),
            arming <- new_mutex!(()),
            job,
        });
        KBox::pin_init(init, GFP_KERNEL).map(Self)
    }

    /// Returns the job.
    pub(crate) fn job(&self) -> &Arc<T> {
        &self.0.job
    }

    /// Moves the next round to the job's CPU, and makes it start within `delay`.
    fn reschedule(&self, delay: Msecs) {
        let _arming = self.0.arming.lock();
        let timer = self.0.timer.get();
        // SAFETY: `new()` initialized the timer. Once it is deleted and its function has ended,
        // only the holder of `arming` touches it.
        let pending = unsafe { (c::timer_delete_sync(timer) != 0).then(|| (*timer).expires) };
        // An earlier time is kept, so that a stream of calls cannot put a round off for ever.
        let latest = after(delay);
        let earlier = pending.filter(|expires| (expires.wrapping_sub(latest) as isize) < 0);
        if let Some(cpu) = self.0.job.cpu() {
            // SAFETY: This holds `arming`, and has deleted the timer.
            unsafe { arm(timer, cpu, earlier.unwrap_or(latest)) };
        }
    }

    /// Makes sure that a round is pending, and schedules one after `delay` if not. It may sleep.
    pub(crate) fn wake_after(&self, delay: Msecs) {
        // SAFETY: `new()` initialized the timer, and this test needs no lock.
        if !unsafe { c::glue_timer_pending(self.0.timer.get()) } {
            self.reschedule(delay);
        }
    }

    /// Schedules a round for the next tick, in place of any that is pending. It may sleep.
    pub(crate) fn hurry(&self) {
        self.reschedule(0);
    }
}

impl<T: Job> Drop for Worker<T> {
    fn drop(&mut self) {
        // SAFETY: `new()` initialized both. Only the timer queues the work, and it cannot be armed
        // once it is shut down.
        unsafe {
            c::timer_shutdown_sync(self.0.timer.get());
            c::cancel_work_sync(self.0.work.get());
        }
    }
}
