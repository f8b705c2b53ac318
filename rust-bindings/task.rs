// SPDX-License-Identifier: GPL-2.0

//! Finding threads, iterating over them, and using the two spare words that each has.
//!
//! The spare words are the fields `rmid` (the first) and `closid` (the second) of `task_struct`.
//! They belong to the in-tree driver, which does not use them while it is unmounted or disabled.

use super::{c, cpu::Cpu};
use core::marker::PhantomData;
use core::mem::offset_of;
use kernel::sync::rcu;
use kernel::task::{Kuid, Task};

/// A thread that cannot be freed during `'a`.
///
/// # Invariants
///
/// The pointer is valid for `'a`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Thread<'a>(*mut c::task_struct, PhantomData<&'a ()>);

/// `READ_ONCE()` of a field of a [`Thread`].
macro_rules! read_once {
    ($thread:expr, $field:ident) => {{
        let task = $thread.0;
        // SAFETY: By the type's invariant the task is valid. The field is an aligned word or
        // smaller, for which the kernel's memory model makes a volatile access atomic.
        unsafe { (&raw const (*task).$field).read_volatile() }
    }};
}

impl<'a> Thread<'a> {
    /// Wraps a pointer.
    ///
    /// # Safety
    ///
    /// `task` must be valid for `'a`.
    #[inline]
    pub(super) unsafe fn from_raw(task: *mut c::task_struct) -> Self {
        Self(task, PhantomData)
    }

    /// Returns the pointer, which is valid for `'a`.
    pub(super) fn as_raw(self) -> *mut c::task_struct {
        self.0
    }

    /// Runs `action` on the thread that is running on this CPU.
    #[inline]
    pub(crate) fn with_current<R>(action: impl FnOnce(Thread<'_>) -> R) -> R {
        // INVARIANT: The current task outlives any call made on its behalf or interrupting it.
        action(Thread(Task::current_raw(), PhantomData))
    }

    /// Finds the thread that has `pid` in the caller's pid namespace; 0 is the caller.
    pub(crate) fn find(_rcu: &'a rcu::Guard, pid: i32) -> Option<Self> {
        let task = match pid {
            0 => Task::current_raw(),
            // SAFETY: RCU is held, as both calls need. `pid_task()` accepts null.
            _ => unsafe { c::pid_task(c::find_vpid(pid), c::pid_type_PIDTYPE_PID) },
        };
        // INVARIANT: A task that is found under RCU is freed only after a grace period.
        (!task.is_null()).then_some(Self(task, PhantomData))
    }

    /// Calls `visit` for every thread of the system but the idle ones, oldest process first.
    #[inline]
    pub(crate) fn for_each(rcu: &'a rcu::Guard, mut visit: impl FnMut(Self)) {
        // SAFETY: `init_task` is static, and its `tasks` heads an RCU list of all processes.
        unsafe {
            let head = &raw mut c::init_task.tasks;
            Self::walk(head, offset_of!(c::task_struct, tasks), |leader| {
                leader.for_each_sibling(rcu, &mut visit)
            });
        }
    }

    /// Calls `visit` for every thread of this thread's process, oldest first.
    #[inline]
    pub(crate) fn for_each_sibling(self, _rcu: &'a rcu::Guard, visit: impl FnMut(Self)) {
        // SAFETY: A task keeps its `signal` until it is freed, and `thread_head` heads an RCU list
        // of its process's threads.
        unsafe {
            let head = &raw mut (*(*self.0).signal).thread_head;
            Self::walk(head, offset_of!(c::task_struct, thread_node), visit);
        }
    }

    /// Calls `visit` for each task of a list. The link to the next task is read only after the
    /// visit, so a task that is appended meanwhile is reached.
    ///
    /// # Safety
    ///
    /// RCU must be held for `'a`, and `head` must head an RCU list of tasks that is linked through
    /// the field at `offset`.
    #[inline]
    unsafe fn walk(head: *mut c::list_head, offset: usize, mut visit: impl FnMut(Self)) {
        let mut link = head;
        loop {
            // SAFETY: `link` is the head, or was reached from it under RCU. A removed entry keeps
            // its `next`, which leads back to the head.
            link = unsafe { (&raw const (*link).next).read_volatile() };
            if link == head {
                return;
            }
            // INVARIANT: A task on the list is freed only after a grace period.
            visit(Self(link.wrapping_byte_sub(offset).cast(), PhantomData));
        }
    }

    /// Returns the task, which is valid for `'a`.
    #[inline]
    pub(super) fn as_ptr(self) -> *mut c::task_struct {
        self.0
    }

    /// Returns the thread's id in the caller's pid namespace, if it has one there.
    pub(crate) fn visible_pid(self) -> Option<i32> {
        // SAFETY: By the type's invariant the task is valid; the helper takes RCU itself.
        Some(unsafe { c::glue_task_pid_vnr(self.0) }).filter(|&pid| pid != 0)
    }

    /// Tells whether the caller's effective uid is that of the global root, or equals this thread's
    /// real or saved uid.
    pub(crate) fn is_controlled_by_caller(self, _rcu: &rcu::Guard) -> bool {
        let caller = Kuid::current_euid().into_raw().val;
        // SAFETY: The task is valid, and RCU keeps its credentials, which never change in place.
        let (real, saved) = unsafe {
            let credentials = c::glue_task_cred(self.0);
            ((*credentials).uid.val, (*credentials).suid.val)
        };
        [0, real, saved].contains(&caller)
    }

    /// Returns the CPU on which the thread is running or queued to run.
    ///
    /// To make a thread notice a store, issue the store and a full barrier, call this, and
    /// interrupt the CPU that it returns. If the result is `None`, or the thread then leaves that
    /// CPU, the thread's next context switch sees the store.
    pub(crate) fn active_cpu(self) -> Option<Cpu> {
        // Testing `on_cpu` is not enough, since it is set only after the `sched_switch` tracepoint.
        // It is read after `on_rq` because it is cleared after `on_rq`.
        let active = read_once!(self, on_rq) != 0 || read_once!(self, on_cpu) != 0;
        // SAFETY: By the type's invariant the task is valid.
        active.then(|| Cpu::new(unsafe { c::glue_task_cpu(self.0) }))?
    }

    /// Returns the first spare word. The kernel does nothing with it but copy it at fork.
    #[inline]
    pub(crate) fn tag(self) -> u32 {
        read_once!(self, rmid)
    }

    /// Returns the low 16 bits of [`Self::tag`], in one instruction.
    #[inline]
    pub(crate) fn tag_low_half(self) -> u16 {
        // SAFETY: As in `read_once!`. On x86 the low half of a word comes first.
        unsafe { (&raw const (*self.0).rmid).cast::<u16>().read_volatile() }
    }

    /// Sets the first spare word.
    #[inline]
    pub(crate) fn set_tag(self, tag: u32) {
        // SAFETY: The task is valid, and the write is atomic as in `read_once!`. No value of this
        // word can break memory safety.
        unsafe { (&raw mut (*self.0).rmid).write_volatile(tag) };
    }

    /// Tells whether the thread is still being forked. If it is not, the caller's later reads see
    /// everything that the fork stored.
    pub(crate) fn is_new(self) -> bool {
        // SAFETY: By the type's invariant the task is valid.
        unsafe { c::glue_task_is_new(self.0) }
    }

    /// Marks the thread for [`Self::take_mark`], if it has not run yet. This takes a scheduler
    /// lock, so do not call it from the `sched_switch` probe.
    ///
    /// Marking increments the second spare word. That word never changes once a thread has run, so
    /// a new child's word differs from its parent's exactly if the child was marked.
    pub(crate) fn mark_if_new(self) {
        if !self.is_new() {
            return;
        }
        // SAFETY: The task is valid, and the write is as in `set_tag()`. Holding the task's
        // `pi_lock` keeps a new task from being woken. The lock is released with the flags that
        // taking it returned.
        unsafe {
            let flags = c::glue_task_hold_state(self.0);
            if self.is_new() {
                let marked = (&raw const (*self.0).closid)
                    .read_volatile()
                    .wrapping_add(1);
                (&raw mut (*self.0).closid).write_volatile(marked);
            }
            c::glue_task_release_state(self.0, flags);
        }
    }

    /// Tells whether this new child of `parent` has been marked, and clears the child's second
    /// spare word. The caller must ensure that [`Self::mark_if_new`] does not run at the same time.
    pub(crate) fn take_mark(self, parent: Thread<'_>) -> bool {
        let marked = read_once!(self, closid) != read_once!(parent, closid);
        // SAFETY: As in `set_tag()`.
        unsafe { (&raw mut (*self.0).closid).write_volatile(0) };
        marked
    }

    /// Zeroes both spare words, and tells whether either was nonzero.
    pub(crate) fn clear_spare_words(self) -> bool {
        let used = self.tag() != 0 || read_once!(self, closid) != 0;
        if used {
            self.set_tag(0);
            // SAFETY: As in `set_tag()`.
            unsafe { (&raw mut (*self.0).closid).write_volatile(0) };
        }
        used
    }
}

/// Tells whether the caller's effective uid is that of the global root.
pub(crate) fn caller_is_root() -> bool {
    Kuid::current_euid().into_raw().val == 0
}

/// Tells whether the caller's affinity includes `cpu`.
pub(crate) fn caller_may_run_on(cpu: Cpu) -> bool {
    // SAFETY: `cpu` is possible and so within the mask, which is part of the current task.
    unsafe { c::glue_current_may_run_on(cpu.number()) }
}
