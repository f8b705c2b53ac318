// SPDX-License-Identifier: GPL-2.0

//! The kernel's own tracepoints, which are found by name since they are not exported.

use super::{c, task::Thread};
use core::mem::transmute;
use core::ptr::NonNull;
use kernel::error::to_result;
use kernel::prelude::*;
use kernel::sync::Arc;

/// A tracepoint of the kernel image, which therefore lasts forever.
#[derive(Clone, Copy)]
pub(super) struct Tracepoint(NonNull<c::tracepoint>);

// SAFETY: The tracepoint is static, and the functions on it do their own locking.
unsafe impl Send for Tracepoint {}

// SAFETY: As for `Send`.
unsafe impl Sync for Tracepoint {}

impl Tracepoint {
    pub(super) fn find(name: &CStr) -> Option<Self> {
        type Search<'a> = (&'a CStr, Option<Tracepoint>);

        /// # Safety
        ///
        /// To be called only by the walk below, with the argument given there.
        unsafe extern "C" fn compare(candidate: *mut c::tracepoint, search: *mut c_void) {
            // SAFETY: `find()` passed its `search`. Every tracepoint has a static name.
            let ((name, found), candidate_name) = unsafe {
                (
                    &mut *search.cast::<Search<'_>>(),
                    CStr::from_char_ptr((*candidate).name),
                )
            };
            if *name == candidate_name {
                *found = NonNull::new(candidate).map(Tracepoint);
            }
        }

        let mut search: Search<'_> = (name, None);
        // SAFETY: `compare` is called only before this returns.
        unsafe { c::for_each_kernel_tracepoint(Some(compare), (&raw mut search).cast()) };
        search.1
    }

    /// If the tracepoint is enabled, calls `call` with the tracepoint's iterator: the function that
    /// runs its probes. The iterator takes an unused pointer, and then the tracepoint's arguments.
    fn fire(this: Option<Self>, call: impl FnOnce(*mut c_void)) {
        let Some(tracepoint) = this.map(|this| this.0.as_ptr()) else {
            return;
        };
        // SAFETY: The tracepoint is static. The read lock is the one that `trace_*()` holds to
        // keep the probes alive.
        unsafe {
            if c::glue_tracepoint_enabled(tracepoint) {
                let token = c::glue_tracepoint_enter();
                call((*tracepoint).iterator);
                c::glue_tracepoint_exit(token);
            }
        }
    }
}

/// Defines a type that fires one trace event, if the kernel has it. The arguments must be those
/// of the event's `TP_PROTO`. That is in a header that modules do not get, so no compiler checks
/// it. The guest tests check the fields that each event records.
macro_rules! trace_event {
    ($type:ident, $name:literal, $($argument:ident: $argument_type:ty),+) => {
        #[doc = concat!("The trace event of the `resctrl` system that `", stringify!($name), "` names.")]
        pub(crate) struct $type(Option<Tracepoint>);

        impl $type {
            /// Looks the event up.
            pub(crate) fn find() -> Self {
                Self(Tracepoint::find($name))
            }

            /// Records the event if it is enabled.
            pub(crate) fn fire(&self, $($argument: $argument_type),+) {
                type Probes = unsafe extern "C" fn(*mut c_void, $($argument_type),+) -> c_int;
                // SAFETY: The iterator has the event's prototype, and takes only integers.
                Tracepoint::fire(self.0, |iterator| unsafe {
                    transmute::<*mut c_void, Probes>(iterator)(core::ptr::null_mut(), $($argument),+);
                });
            }
        }
    };
}

trace_event!(LimboEvent, c"mon_llc_occupancy_limbo", closid: u32, rmid: u32, domain: i32, bytes: u64);
trace_event!(LatencyEvent, c"pseudo_lock_mem_latency", cycles: u32);
trace_event!(L2Event, c"pseudo_lock_l2", hits: u64, misses: u64);
trace_event!(L3Event, c"pseudo_lock_l3", hits: u64, misses: u64);

/// Callbacks for context switches and forks. Neither may sleep.
pub(crate) trait SchedulerListener: Send + Sync + 'static {
    /// Runs, with interrupts off and the run queue locked, just before this CPU runs `next`.
    fn switching_to(&self, next: Thread<'_>);

    /// Runs in `parent` once `child` is on the task lists, and before it first runs.
    fn forked(&self, parent: Thread<'_>, child: Thread<'_>);
}

/// A registered [`SchedulerListener`]. Dropping it waits for calls in progress.
///
/// Neither create nor drop this under a lock that a CPU hotplug callback takes.
pub(crate) struct SchedulerProbes<T: SchedulerListener> {
    _probes: Probes<T, 2>,
}

impl<T: SchedulerListener> SchedulerProbes<T> {
    /// Starts calling `listener`.
    pub(crate) fn new(listener: Arc<T>) -> Result<Self> {
        let find = |name| Tracepoint::find(name).ok_or(ENODEV);
        let (fork, switch) = (find(c"task_newtask")?, find(c"sched_switch")?);
        // SAFETY: Each helper only returns its argument, and compiles only if that has the
        // prototype of the tracepoint that it is paired with here. Both probes expect a `T`.
        let _probes = unsafe {
            let probes = [
                (fork, c::glue_fork_probe(Some(Self::on_fork))),
                (switch, c::glue_switch_probe(Some(Self::on_switch))),
            ];
            Probes::new(listener, probes)
        }?;
        Ok(Self { _probes })
    }

    /// # Safety
    ///
    /// To be called only by the `task_newtask` tracepoint, with a `T` as its data.
    unsafe extern "C" fn on_fork(data: *mut c_void, child: *mut c::task_struct, _flags: u64) {
        // SAFETY: `data` is the listener. The child has not run yet, so it cannot have exited.
        let (listener, child) = unsafe { (&*data.cast::<T>(), Thread::from_raw(child)) };
        Thread::with_current(|parent| listener.forked(parent, child));
    }

    /// # Safety
    ///
    /// To be called only by the `sched_switch` tracepoint, with a `T` as its data.
    unsafe extern "C" fn on_switch(
        data: *mut c_void,
        _preempt: bool,
        _previous: *mut c::task_struct,
        next: *mut c::task_struct,
        _previous_state: c_uint,
    ) {
        // SAFETY: `data` is the listener. The scheduler is about to run `next`.
        let (listener, next) = unsafe { (&*data.cast::<T>(), Thread::from_raw(next)) };
        listener.switching_to(next);
    }
}

/// Probes that are registered with one listener. Dropping it waits for calls in progress.
///
/// Neither make nor drop it under a lock that a CPU hotplug callback takes.
pub(crate) struct Probes<T: Send + Sync, const N: usize> {
    listener: Arc<T>,
    probes: [(Tracepoint, *mut c_void); N],
    /// How many of `probes` are registered.
    registered: usize,
}

// SAFETY: The pointers are those of functions, and any thread may unregister a probe.
unsafe impl<T: Send + Sync, const N: usize> Send for Probes<T, N> {}

// SAFETY: A shared reference gives access only to the listener's address.
unsafe impl<T: Send + Sync, const N: usize> Sync for Probes<T, N> {}

impl<T: Send + Sync, const N: usize> Probes<T, N> {
    /// Registers each function with its tracepoint.
    ///
    /// # Safety
    ///
    /// Each must have its tracepoint's prototype, and expect a `T` as its data.
    pub(super) unsafe fn new(
        listener: Arc<T>,
        probes: [(Tracepoint, *mut c_void); N],
    ) -> Result<Self> {
        let mut this = Self {
            listener,
            probes,
            registered: 0,
        };
        for (tracepoint, probe) in probes {
            // SAFETY: The caller guarantees that the probe has the tracepoint's prototype, and
            // expects a `T` as its data. `this.listener` keeps the probe's data alive until
            // `drop()` has waited for the last call.
            to_result(unsafe {
                c::tracepoint_probe_register(tracepoint.0.as_ptr(), probe, this.data())
            })?;
            this.registered = this.registered.saturating_add(1);
        }
        Ok(this)
    }

    fn data(&self) -> *mut c_void {
        Arc::as_ptr(&self.listener).cast_mut().cast()
    }
}

impl<T: Send + Sync, const N: usize> Drop for Probes<T, N> {
    fn drop(&mut self) {
        for (tracepoint, probe) in self.probes.into_iter().take(self.registered) {
            // SAFETY: `new()` registered this probe. Unregistering cannot fail: if memory runs out,
            // the kernel replaces the probe with a stub.
            unsafe { c::tracepoint_probe_unregister(tracepoint.0.as_ptr(), probe, self.data()) };
        }
        // SAFETY: The helper only waits for running probes to return.
        unsafe { c::glue_tracepoint_synchronize() };
    }
}
