// SPDX-License-Identifier: GPL-2.0

//! Finding the users of the built-in resctrl filesystem, and unregistering its type for a while.

use super::{c, task::Thread};
use core::ptr::NonNull;
use kernel::error::to_result;
use kernel::prelude::*;
use kernel::sync::rcu;

/// The filesystem type `resctrl` of the kernel image.
///
/// # Invariants
///
/// The type has no owner, so it lasts forever.
#[derive(Clone, Copy)]
pub(crate) struct Builtin(NonNull<c::file_system_type>);

// SAFETY: The type is static, and the functions on it do their own locking.
unsafe impl Send for Builtin {}

// SAFETY: As for `Send`.
unsafe impl Sync for Builtin {}

impl Builtin {
    /// Finds the type. If none has the name, this first waits for `modprobe fs-resctrl`.
    pub(crate) fn find() -> Option<Self> {
        // SAFETY: The name is a C string.
        let raw = NonNull::new(unsafe { c::get_fs_type(c"resctrl".as_char_ptr()) })?;
        // SAFETY: The lookup took a reference on the type's module, if it has one. The type stays
        // valid until that reference is put here.
        let owner = unsafe {
            let owner = (*raw.as_ptr()).owner;
            c::module_put(owner);
            owner
        };
        // INVARIANT: A value is made only if the type has no owner.
        owner.is_null().then_some(Self(raw))
    }

    /// Tells whether the type has a superblock, even one that is attached to no mount namespace. If
    /// a superblock is being made or destroyed, this waits for the outcome.
    pub(crate) fn is_mounted(self) -> bool {
        /// # Safety
        ///
        /// To be called only by the walk below, with the argument given there.
        unsafe extern "C" fn note(_sb: *mut c::super_block, found: *mut c_void) {
            // SAFETY: `is_mounted()` passed its `found`.
            unsafe { *found.cast() = true };
        }

        let mut found = false;
        // SAFETY: The type is valid, and `note` is called only before this returns.
        unsafe { c::iterate_supers_type(self.0.as_ptr(), Some(note), (&raw mut found).cast()) };
        found
    }

    /// Returns the pid of a thread that has a descriptor from `fsopen` for this type.
    pub(crate) fn opener(self) -> Option<i32> {
        let (mut opener, mut last_table) = (None, core::ptr::null_mut());
        Thread::for_each(&rcu::read_lock(), |thread| {
            // SAFETY: A `Thread` is a valid task, and the pointer is only compared.
            let table = unsafe { (&raw const (*thread.as_raw()).files).read_volatile() };
            // The threads of a process are visited in a row and nearly always share one file table,
            // so skip a table that was just searched.
            if core::mem::replace(&mut last_table, table) != table && self.is_open_in(thread) {
                opener = Some(thread.visible_pid().unwrap_or(0));
            }
        });
        opener
    }

    fn is_open_in(self, thread: Thread<'_>) -> bool {
        let mut descriptor = 0;
        loop {
            // SAFETY: A `Thread` is a valid task. The call does not sleep.
            let file = unsafe { c::fget_task_next(thread.as_raw(), &mut descriptor) };
            if file.is_null() {
                return false;
            }
            // SAFETY: The reference keeps the file alive until `fput()`, which does not sleep. Only
            // the kernel names anonymous inodes. The private data of one named `[fscontext]` is an
            // `fs_context`, or null if the file was reopened with `O_PATH`.
            let found = unsafe {
                let dentry = c::glue_file_dentry(file);
                let context = (*file).private_data.cast::<c::fs_context>();
                let found = (*(*dentry).d_sb).s_magic == c::ANON_INODE_FS_MAGIC as c_ulong
                    && CStr::from_char_ptr(c::glue_dentry_name(dentry)) == c"[fscontext]"
                    && !context.is_null()
                    && (*context).fs_type == self.0.as_ptr();
                c::fput(file);
                found
            };
            if found {
                return true;
            }
            descriptor = descriptor.saturating_add(1);
        }
    }

    /// Unregisters the type, which frees its name. A mount that has already looked the type up
    /// continues.
    pub(crate) fn unlist(self) -> Result<Unlisted> {
        // SAFETY: The type is valid.
        to_result(unsafe { c::unregister_filesystem(self.0.as_ptr()) })?;
        Ok(Unlisted(self))
    }
}

/// A [`Builtin`] that is unregistered. Dropping this registers it again, if its name is free.
pub(crate) struct Unlisted(Builtin);

impl Drop for Unlisted {
    fn drop(&mut self) {
        // SAFETY: The type lasts forever, and it is valid since it was registered before.
        if let Err(error) = to_result(unsafe { c::register_filesystem(self.0 .0.as_ptr()) }) {
            pr_err!("the in-tree driver cannot have its name back: {error:?}\n");
        }
    }
}
