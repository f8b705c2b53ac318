// SPDX-License-Identifier: GPL-2.0

//! Taking the place of the in-tree driver on a running system, and handing it back.
//!
//! The in-tree driver stays in the kernel, unmounted, and its hotplug callbacks still run. They run
//! before ours when a CPU comes online and after ours when it goes offline, so a CPU that is in use
//! has our settings.

use crate::hardware::{probe::FeatureList, registers};
use crate::sys::builtin_fs::{Builtin, Unlisted};
use crate::sys::{self, syscall::Syscalls, task::Thread};
use kernel::prelude::*;
use kernel::sync::rcu;
use kernel::time::Delta;

/// How long other threads get to finish a system call.
const SYSCALL_TIMEOUT: Delta = Delta::from_secs(10);

/// Holds the filesystem name `resctrl`, taken from the in-tree driver. Dropping this hands it back.
pub(crate) struct Takeover {
    pub(crate) in_tree: Builtin,
    _name: Unlisted,
}

impl Takeover {
    /// Takes over if the in-tree driver is active, and returns `None` if it is not. On failure,
    /// logs the reason.
    pub(crate) fn new() -> Result<Option<Self>> {
        // Check the mount point first. Looking up an unregistered filesystem name would run
        // `modprobe`, which would wait for this very module to finish loading.
        if !sys::fs::mount_point_exists(c"resctrl") {
            return Ok(None);
        }
        if !sys::parameters::takeover() {
            pr_err!(
                "the in-tree resctrl driver is active; load with takeover=1, or reboot with {}\n",
                format_args!("rdt={}", FeatureList("!"))
            );
            return Err(EBUSY);
        }
        let Some(in_tree) = Builtin::find() else {
            pr_err!("another module provides resctrl; unload it first\n");
            return Err(EBUSY);
        };
        // Only the check after unregistering is free of races. This earlier check refuses the usual
        // case, a mounted driver, without unregistering that driver even for a moment.
        check_unused(in_tree)?;
        let name = in_tree.unlist()?;
        if let Err(pid) = Syscalls::MOUNTS.await_returns(SYSCALL_TIMEOUT) {
            pr_err!("process {pid} may be mounting resctrl; load again when it has finished\n");
            return Err(EBUSY);
        }
        check_unused(in_tree)?;
        // The in-tree driver's limbo worker keeps reading counters until its RMIDs have drained.
        // That may never happen, since our groups use the same RMIDs.
        registers::verify_selections();
        Ok(Some(Self {
            in_tree,
            _name: name,
        }))
    }
}

/// Refuses if the in-tree driver is mounted or being mounted. An `fsopen` context turns into a
/// superblock, so looking for contexts first cannot miss a mount that is between the two.
fn check_unused(in_tree: Builtin) -> Result {
    let opener = in_tree.opener();
    if in_tree.is_mounted() {
        pr_err!(
            "the in-tree resctrl driver is mounted; unmount it, in containers too, \
             close its files, and load again\n"
        );
    } else if let Some(pid) = opener {
        pr_err!(
            "process {pid} is mounting the in-tree resctrl driver; \
             let it finish, unmount, and load again\n"
        );
    } else {
        return Ok(());
    }
    Err(EBUSY)
}

impl Drop for Takeover {
    /// Clears every task's `closid` and `rmid` fields. The in-tree driver would otherwise write our
    /// values to `IA32_PQR_ASSOC`.
    fn drop(&mut self) {
        clear_spare_words();
        // A child copies the fields well before it joins the task lists, so the walk can miss it,
        // and it may fork in turn. Wait for the forks in progress, and repeat until a walk finds
        // nothing.
        while Syscalls::FORKS.await_returns(SYSCALL_TIMEOUT).is_ok() && clear_spare_words() {}
        clear_spare_words();
    }
}

/// Clears the `closid` and `rmid` fields of every thread, and tells whether any was nonzero.
fn clear_spare_words() -> bool {
    let mut found = false;
    Thread::for_each(&rcu::read_lock(), |thread| {
        found |= thread.clear_spare_words();
    });
    found
}
