// SPDX-License-Identifier: GPL-2.0

//! The `flock` on the top of the mount, by which all clients of resctrl keep out of each other's way.
//!
//! Any user can take that lock and keep it, so no wait for it is unbounded.

use std::io;
use std::path::Path;
use std::time::Duration;

use super::{Mount, RETRY};
use crate::error::Doing;
use crate::system::{Guard, LockKind};
use crate::text::names::printable;
use crate::{Error, Notice, Result};

/// How long a lock is waited for before the call gives up or says that it is waiting.
const SHORT_WAIT: Duration = Duration::from_secs(1);

/// How long a call that cannot do without the lock waits in all.
const LONG_WAIT: Duration = Duration::from_secs(10);

/// A lock on the mount, which ends when it is dropped.
pub struct Lock {
    _guard: Guard,
}

impl Mount {
    fn try_lock(&self, kind: LockKind, wait: Duration) -> Result<Option<Lock>> {
        let deadline = self.system.clock.now() + wait;
        loop {
            match self.files.try_lock(Path::new(""), kind) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                guard => {
                    let _guard = guard.doing(|| "cannot lock the mount")?;
                    return Ok(Some(Lock { _guard }));
                }
            }
            if self.system.clock.now() >= deadline || self.system.kernel.has_ending_signal() {
                return Ok(None);
            }
            self.system.clock.sleep(RETRY);
        }
    }

    fn lock(&self, kind: LockKind) -> Result<Lock> {
        if let Some(lock) = self.try_lock(kind, SHORT_WAIT)? {
            return Ok(lock);
        }
        (self.system.notify)(Notice::WaitingForLock(self.lock_holders()));
        let lock = self.try_lock(kind, LONG_WAIT - SHORT_WAIT)?;
        lock.ok_or_else(|| Error::Locked(self.lock_holders()))
    }

    /// Names the processes that hold the lock.
    fn lock_holders(&self) -> String {
        let describe = |id: u32| {
            let path = format!("/proc/{id}/status");
            let status = self.system.kernel.read(Path::new(&path)).ok()?;
            let mut lines = status.split(|&byte| byte == b'\n');
            let mut field = |key: &[u8]| {
                let values = lines.find_map(|line| line.strip_prefix(key))?;
                values.split(|&byte| byte == b'\t').next().map(printable)
            };
            let (name, user) = (field(b"Name:\t")?, field(b"Uid:\t")?);
            Some(format!("process {id} ({name}, user {user})"))
        };
        let holders = self.files.lock_holders(Path::new("")).into_iter();
        let names = holders.map(|id| describe(id).unwrap_or_else(|| format!("process {id}")));
        match Vec::from_iter(names) {
            names if names.is_empty() => "a process that cannot be seen from here".to_owned(),
            names => names.join(", "),
        }
    }

    /// Takes the lock under which programs read, or fails after ten seconds.
    pub fn lock_to_read(&self) -> Result<Lock> {
        self.lock(LockKind::Shared)
    }

    /// Takes the lock under which programs make changes, or fails after ten seconds.
    pub fn lock_to_change(&self) -> Result<Lock> {
        self.lock(LockKind::Exclusive)
    }

    /// Like [`Mount::lock_to_read`], but gives up after a second.
    pub fn try_lock_to_read(&self) -> Result<Option<Lock>> {
        self.try_lock(LockKind::Shared, SHORT_WAIT)
    }

    /// Like [`Mount::lock_to_change`], but gives up after a second.
    pub fn try_lock_to_change(&self) -> Result<Option<Lock>> {
        self.try_lock(LockKind::Exclusive, SHORT_WAIT)
    }
}
