// SPDX-License-Identifier: GPL-2.0

//! Cgroups of the unified hierarchy: their paths, and the threads that migrate between them.

use super::tracepoint::{Probes, Tracepoint};
use super::{c, c_string, task::Thread};
use core::marker::PhantomData;
use kernel::error::from_err_ptr;
use kernel::prelude::*;
use kernel::sync::{rcu, Arc};
use kernel::task::Task;

/// A cgroup of the unified hierarchy. It may have been removed.
///
/// # Invariants
///
/// The RCU read lock is held for `'a`, and the cgroup had a reference at some time since that lock
/// was taken.
#[derive(Clone, Copy)]
pub(crate) struct Cgroup<'a>(*mut c::cgroup, PhantomData<&'a rcu::Guard>);

impl<'a> Cgroup<'a> {
    /// Returns the cgroup that `thread` is in, or was in when it exited.
    #[inline]
    pub(crate) fn of(_rcu: &'a rcu::Guard, thread: Thread<'a>) -> Self {
        // SAFETY: The task is valid and RCU is held. A task keeps its set of cgroups until it is
        // freed.
        // INVARIANT: That set has a reference to the cgroup.
        Self(unsafe { c::glue_task_cgroup(thread.as_ptr()) }, PhantomData)
    }

    /// Returns the root of the caller's cgroup namespace, unless the caller is exiting.
    pub(crate) fn namespace_root(_rcu: &'a rcu::Guard) -> Option<Self> {
        // SAFETY: Only a task itself changes its `nsproxy`, which keeps the namespace and its root.
        // INVARIANT: The namespace has a reference to the cgroup.
        unsafe {
            let has_namespaces = !(*Task::current_raw()).nsproxy.is_null();
            has_namespaces.then(|| Self(c::glue_cgroup_namespace_root(), PhantomData))
        }
    }

    /// Returns a number that no other cgroup has had since boot.
    #[inline]
    pub(crate) fn id(self) -> u64 {
        // SAFETY: By the type's invariant the cgroup is not freed yet, and so neither is its node.
        unsafe { (*(*self.0).kn).id }
    }

    /// Iterates over the names in the cgroup's path, from the root of the hierarchy down.
    #[inline]
    pub(crate) fn names(self) -> impl Iterator<Item = &'a [u8]> + Clone {
        // SAFETY: By the type's invariant the cgroup is not freed yet. Its level never changes.
        let depth = unsafe { (*self.0).level };
        // SAFETY: A cgroup keeps its ancestors, and each its kernfs node, until it is freed. A
        // name is a C string that is freed only after a grace period.
        (1..=depth).map(move |level| unsafe {
            CStr::from_char_ptr(c::glue_cgroup_ancestor_name(self.0, level)).to_bytes()
        })
    }
}

/// Tells whether the caller's cgroup namespace has a cgroup at `path`. This may sleep.
pub(crate) fn exists(path: &[u8]) -> Result<bool> {
    let path = c_string(path)?;
    // SAFETY: `path` is a C string. The reference, if any, is dropped at once.
    unsafe {
        let found = from_err_ptr(c::cgroup_get_from_path(path.as_ptr()));
        Ok(found.map(|cgroup| c::glue_cgroup_put(cgroup)).is_ok())
    }
}

/// A callback for threads that move between cgroups.
pub(crate) trait MigrationListener: Send + Sync + 'static {
    /// Reports that `thread` has moved to the cgroup `to`, with all its siblings if `whole_process`
    /// is set. Runs in the task that made the move, before any other migration can start.
    /// Interrupts may be off.
    fn migrated(&self, rcu: &rcu::Guard, thread: Thread<'_>, whole_process: bool, to: Cgroup<'_>);
}

/// Calls `listener` for each migration, until the result is dropped.
pub(crate) fn follow_migrations<T: MigrationListener>(listener: Arc<T>) -> Result<Probes<T, 1>> {
    /// # Safety
    ///
    /// To be called only by the `cgroup_attach_task` tracepoint, with a `T` as its data.
    unsafe extern "C" fn on_attach<T: MigrationListener>(
        data: *mut c_void,
        destination: *mut c::cgroup,
        _path: *const c_char,
        task: *mut c::task_struct,
        whole_process: bool,
    ) {
        // SAFETY: `data` is the listener. The migration holds the cgroup and the task.
        unsafe {
            if c::glue_cgroup_is_unified(destination) {
                let (listener, thread) = (&*data.cast::<T>(), Thread::from_raw(task));
                let rcu = rcu::read_lock();
                // INVARIANT: RCU is held for the call.
                listener.migrated(
                    &rcu,
                    thread,
                    whole_process,
                    Cgroup(destination, PhantomData),
                );
            }
        }
    }

    let tracepoint = Tracepoint::find(c"cgroup_attach_task").ok_or(ENODEV)?;
    // SAFETY: The helper only returns its argument, and compiles only if that has the tracepoint's
    // prototype. The probe expects a `T`.
    unsafe {
        Probes::new(
            listener,
            [(tracepoint, c::glue_attach_probe(Some(on_attach::<T>)))],
        )
    }
}
