// SPDX-License-Identifier: GPL-2.0

//! Thousands of idle processes, made cheaply by sharing one address space.

use std::ffi::c_void;
use std::{io, ptr};

use resctrl_testkit::check;

const STACK_WORDS: usize = 256;

/// Processes that sleep until this is dropped.
#[derive(Default)]
pub struct Sleepers(Vec<(libc::pid_t, Box<[u128]>)>);

impl Sleepers {
    /// Starts as many more as it takes for the machine to have `total` processes.
    pub fn fill_to(&mut self, total: usize) -> io::Result<()> {
        let entries = std::fs::read_dir("/proc")?.flatten();
        let present = entries
            .filter(|entry| entry.file_name().to_string_lossy().parse::<u32>().is_ok())
            .count();
        self.add(total.saturating_sub(present))
    }

    /// Starts `count` more, in the caller's cgroup.
    pub fn add(&mut self, count: usize) -> io::Result<()> {
        for _ in 0..count {
            let mut stack = vec![0; STACK_WORDS].into_boxed_slice();
            let flags = libc::CLONE_VM | libc::CLONE_FILES | libc::CLONE_FS | libc::SIGCHLD;
            // SAFETY: The stack is the child's alone and is freed only once the child is reaped.
            // The child touches no other memory.
            let pid = check(unsafe {
                libc::clone(
                    sleep,
                    stack.as_mut_ptr_range().end.cast(),
                    flags,
                    ptr::null_mut(),
                )
            })?;
            self.0.push((pid as libc::pid_t, stack));
        }
        Ok(())
    }

    /// The pid of the first one.
    pub fn first(&self) -> libc::pid_t {
        self.0[0].0
    }
}

extern "C" fn sleep(_: *mut c_void) -> i32 {
    // SAFETY: `pause` takes no argument, and only SIGKILL ends it.
    unsafe { libc::syscall(libc::SYS_pause) as i32 }
}

impl Drop for Sleepers {
    fn drop(&mut self) {
        for &(pid, _) in &self.0 {
            // SAFETY: The only pointer is a null one, which `waitpid` allows.
            unsafe {
                libc::kill(pid, libc::SIGKILL);
                libc::waitpid(pid, ptr::null_mut(), 0);
            }
        }
    }
}
