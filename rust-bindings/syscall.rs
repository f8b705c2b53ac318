// SPDX-License-Identifier: GPL-2.0

//! Waiting for other threads to return from certain system calls.
//!
//! The kernel exports no lock that excludes a mount or a fork, so this inspects each thread's saved
//! user registers to see which call the thread is in.

use super::{c, monotonic_ns, task::Thread};
use kernel::sync::rcu;
use kernel::time::{delay::fsleep, Delta};

/// A set of system calls.
pub(crate) struct Syscalls {
    native: &'static [u32],
    /// The numbers of the same calls in a 32-bit program.
    compat: &'static [u32],
    /// A thread that is in one of these task states is not waited for.
    ignored_states: u32,
}

impl Syscalls {
    /// The system calls that may be mounting a filesystem that has no device and no server.
    ///
    /// A thread in an interruptible or killable sleep is ignored, since it is usually waiting for a
    /// network or for `modprobe`, which such a mount never does. A thread that is throttled for
    /// using too much memory sleeps in the same way, so its mount is missed. A thread that a tracer
    /// has stopped is ignored too.
    pub(crate) const MOUNTS: Self = Self {
        native: &[c::__NR_mount, c::__NR_fsopen, c::__NR_fsconfig],
        compat: &[c::__NR_ia32_mount, c::__NR_fsopen, c::__NR_fsconfig],
        ignored_states: c::TASK_INTERRUPTIBLE | c::TASK_WAKEKILL | c::__TASK_TRACED,
    };

    /// The system calls that create a task.
    ///
    /// A thread in a freezable sleep is ignored: it is in `vfork`, has finished copying itself, and
    /// only waits for its child. A thread that a tracer has stopped is ignored too.
    pub(crate) const FORKS: Self = Self {
        native: &[c::__NR_fork, c::__NR_vfork, c::__NR_clone, c::__NR_clone3],
        compat: &[
            c::__NR_ia32_fork,
            c::__NR_ia32_vfork,
            c::__NR_ia32_clone,
            c::__NR_clone3,
        ],
        ignored_states: c::__TASK_TRACED | c::TASK_FREEZABLE,
    };

    fn made_by(&self, thread: Thread<'_>) -> bool {
        let task = thread.as_raw();
        let mut saved = c::pt_regs::default();
        // SAFETY: A `Thread` is a valid task, and both fields are aligned words. A module cannot
        // pin the task's stack, which may be freed and reused before or during the copy. The copy
        // then fails or holds another task's bytes, but never faults. A task does not get a stack
        // back, so the copy is its own if it still has one afterwards.
        let (readable, state, status) = unsafe {
            (
                c::glue_user_registers(task, &mut saved) == 0 && c::glue_still_has_stack(task),
                (&raw const (*task).__state).read_volatile(),
                (&raw const (*task).thread_info.status).read_volatile(),
            )
        };
        let numbers = match status & c::TS_COMPAT {
            0 => self.native,
            _ => self.compat,
        };
        // The kernel's entry code sets the saved AX to -ENOSYS, and the call's result replaces that
        // value when the call returns.
        let unfinished = (saved.ax as u32).wrapping_neg() == c::ENOSYS;
        readable
            && unfinished
            && state & self.ignored_states == 0
            && numbers.contains(&(saved.orig_ax as u32 & !c::__X32_SYSCALL_BIT))
    }

    /// Of the threads that are in one of these calls, finds the one whose `task_struct` has the
    /// lowest address not below `start`. Returns that address and the thread's pid.
    fn first_caller(&self, start: usize) -> Option<(usize, i32)> {
        let mut first = None;
        Thread::for_each(&rcu::read_lock(), |thread| {
            let address = thread.as_raw() as usize;
            if address >= start && first.is_none_or(|(it, _)| address < it) && self.made_by(thread)
            {
                first = Some((address, thread.visible_pid().unwrap_or(0)));
            }
        });
        first
    }

    /// Waits until the calls that are in progress have returned. If that takes longer than
    /// `timeout`, the error is the pid of a thread that is still in one.
    ///
    /// Threads are awaited one at a time in the order of their addresses, so a steady stream of new
    /// calls does not prolong the wait.
    pub(crate) fn await_returns(&self, timeout: Delta) -> Result<(), i32> {
        let deadline = monotonic_ns().saturating_add_signed(timeout.as_nanos());
        let mut start = 0;
        while let Some((address, pid)) = self.first_caller(start) {
            if monotonic_ns() > deadline {
                return Err(pid);
            }
            start = address;
            fsleep(Delta::from_millis(1));
        }
        Ok(())
    }
}
