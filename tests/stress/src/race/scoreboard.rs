// SPDX-License-Identifier: GPL-2.0

//! Memory that all workers share: when to stop, and what has been achieved.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::{io, mem, ptr};

use anyhow::{ensure, Context, Result};

/// The kinds of operation. Each has to succeed at least once.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Activity {
    Mkdir,
    Rmdir,
    Rename,
    Read,
    Write,
    UseOfRemovedFile,
    Fork,
    ExecFromThread,
    IdCheck,
    Bind,
    Watch,
    Migration,
    BoundIdCheck,
    CpuHotplug,
    DomainHotplug,
    PseudoLock,
    Mmap,
    Mount,
    LazyUnmount,
    Reload,
}

use Activity::*;

pub const ACTIVITIES: [Activity; 20] = [
    Mkdir,
    Rmdir,
    Rename,
    Read,
    Write,
    UseOfRemovedFile,
    Fork,
    ExecFromThread,
    IdCheck,
    Bind,
    Watch,
    Migration,
    BoundIdCheck,
    CpuHotplug,
    DomainHotplug,
    PseudoLock,
    Mmap,
    Mount,
    LazyUnmount,
    Reload,
];

/// The errors that an invalid command or a lost race may cause.
const EXPECTED_ERRORS: [i32; 12] = [
    libc::EACCES,
    libc::EBUSY,
    libc::EEXIST,
    libc::EINVAL,
    libc::EIO,
    libc::ENODEV,
    libc::ENOENT,
    libc::ENOSPC,
    libc::ENXIO,
    libc::EPERM,
    libc::ESRCH,
    libc::EXDEV,
];

pub struct Scoreboard {
    pub stop: AtomicBool,
    pub failed: AtomicBool,
    /// Unloading would hide a leaked id, so reloads stop well before an audit.
    pub may_reload: AtomicBool,
    pub unmounted: AtomicBool,
    done: [AtomicU64; ACTIVITIES.len()],
    refused: AtomicU64,
}

impl Scoreboard {
    /// Creates a scoreboard that children made by `fork` share with their parent.
    pub fn new() -> Result<&'static Self> {
        let (access, flags) = (
            libc::PROT_READ | libc::PROT_WRITE,
            libc::MAP_SHARED | libc::MAP_ANONYMOUS,
        );
        // SAFETY: A new anonymous mapping overlaps nothing.
        let memory = unsafe {
            libc::mmap(
                ptr::null_mut(),
                mem::size_of::<Self>(),
                access,
                flags,
                -1,
                0,
            )
        };
        ensure!(memory != libc::MAP_FAILED, io::Error::last_os_error());
        // SAFETY: The memory is aligned, never unmapped, and zero, which is valid for atomics.
        Ok(unsafe { &*memory.cast() })
    }

    pub fn count(&self, activity: Activity) {
        self.done[activity as usize].fetch_add(1, Relaxed);
    }

    pub fn done(&self, activity: Activity) -> u64 {
        self.done[activity as usize].load(Relaxed)
    }

    pub fn total(&self) -> u64 {
        self.done.iter().map(|count| count.load(Relaxed)).sum()
    }

    pub fn refused(&self) -> u64 {
        self.refused.load(Relaxed)
    }

    /// Turns an expected error into `None`, and any other into a failure of the test.
    pub fn tolerate<T>(&self, result: io::Result<T>) -> Result<Option<T>> {
        match result {
            Err(error)
                if error
                    .raw_os_error()
                    .is_some_and(|errno| EXPECTED_ERRORS.contains(&errno)) =>
            {
                self.refused.fetch_add(1, Relaxed);
                Ok(None)
            }
            result => Ok(Some(result?)),
        }
    }

    /// Like [`Self::tolerate`], and counts a success.
    pub fn attempt<T>(&self, activity: Activity, result: io::Result<T>) -> Result<Option<T>> {
        let value = self
            .tolerate(result)
            .with_context(|| format!("{activity:?}"))?;
        Ok(value.inspect(|_| self.count(activity)))
    }
}
