// SPDX-License-Identifier: GPL-2.0

//! Child processes that run a closure, since `exec` is slow under emulation.

use std::io;
use std::panic::{catch_unwind, AssertUnwindSafe};

use anyhow::{ensure, Result};
use nix::sys::signal::{kill, Signal};
use nix::sys::wait::{waitpid, WaitStatus};
use nix::unistd::{ForkResult, Pid};

/// A forked process.
pub struct Child(Pid);

/// Runs `body` in a new process, which prints any error and exits with status 1 on it.
///
/// `body` must not need a lock that another thread of the caller may hold. The allocator is exempt.
pub fn fork(body: impl FnOnce() -> Result<()>) -> io::Result<Child> {
    // SAFETY: The child runs only `body` and then exits, so nothing of the parent's is dropped twice.
    if let ForkResult::Parent { child } = unsafe { nix::unistd::fork() }? {
        return Ok(Child(child));
    }
    let result = catch_unwind(AssertUnwindSafe(body));
    if let Ok(Err(error)) = &result {
        eprintln!("error: {error:#}");
    }
    exit(i32::from(!matches!(result, Ok(Ok(())))))
}

/// Ends the process without running the exit handlers that it inherited.
pub fn exit(status: i32) -> ! {
    // SAFETY: `_exit` has no preconditions.
    unsafe { libc::_exit(status) }
}

impl Child {
    /// Its process id.
    pub fn id(&self) -> libc::pid_t {
        self.0.as_raw()
    }

    /// Waits for it, and fails unless it succeeded.
    pub fn wait(self) -> Result<()> {
        let status = waitpid(self.0, None)?;
        ensure!(
            matches!(status, WaitStatus::Exited(_, 0)),
            "a child process ended with {status:?}"
        );
        Ok(())
    }

    /// Kills it and waits until it is gone.
    pub fn kill(self) -> io::Result<()> {
        kill(self.0, Signal::SIGKILL)?;
        waitpid(self.0, None)?;
        Ok(())
    }
}
