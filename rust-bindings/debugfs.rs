// SPDX-License-Identifier: GPL-2.0

//! Directories in debugfs, with write-only command files.
//!
//! The `kernel` crate's debugfs files have no owner, so an open one would not pin the module.
//! As everywhere, a failure to create an entry is not an error.

use super::{c, c_string, OWNER};
use kernel::error::from_result;
use kernel::prelude::*;
use kernel::sync::Arc;
use kernel::uaccess::UserSlice;

/// A directory, which goes with all it holds when it is dropped.
///
/// # Invariants
///
/// `dentry` came from `debugfs_create_dir()` and has not been removed. It may be an error pointer.
pub(crate) struct Directory {
    dentry: *mut c::dentry,
    /// Removing the parent would remove this directory too.
    _parent: Option<Arc<Directory>>,
}

// SAFETY: debugfs does its own locking.
unsafe impl Send for Directory {}

// SAFETY: As for `Send`.
unsafe impl Sync for Directory {}

impl Directory {
    /// Creates the directory `name` at the top of debugfs.
    pub(crate) fn new(name: &CStr) -> Self {
        Self {
            // SAFETY: `name` is a C string, which debugfs copies.
            dentry: unsafe { c::glue_debugfs_dir(name.as_char_ptr(), core::ptr::null_mut()) },
            _parent: None,
        }
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        // SAFETY: By the type's invariant the entry still exists, or is an error that is ignored.
        unsafe { c::glue_debugfs_remove(self.dentry) };
    }
}

/// What a command file does.
pub(crate) trait Command: Send + Sync + 'static {
    /// Acts on the first bytes of one write.
    fn execute(&self, text: &[u8]) -> Result;
}

/// A directory that holds one command file. Dropping it waits for writes in progress.
pub(crate) struct CommandDirectory<T: Command> {
    /// Dropped first, so that no write can reach the command afterwards.
    _directory: Directory,
    _command: Arc<T>,
}

impl<T: Command> CommandDirectory<T> {
    const OPERATIONS: &'static c::file_operations = &c::file_operations {
        owner: OWNER,
        open: Some(c::simple_open),
        write: Some(Self::write),
        llseek: Some(c::noop_llseek),
        ..pin_init::zeroed()
    };

    /// Creates `parent/name/file`, which only its owner may write.
    pub(crate) fn new(
        parent: &Arc<Directory>,
        name: &[u8],
        file: &CStr,
        command: Arc<T>,
    ) -> Result<Self> {
        let name = c_string(name)?;
        let data = Arc::as_ptr(&command).cast_mut().cast();
        // SAFETY: Both names are C strings, and debugfs accepts an error pointer as a parent.
        // `data` is a `T`, as `write()` expects, and outlives the file.
        let dentry = unsafe {
            let dentry = c::glue_debugfs_dir(name.as_ptr(), parent.dentry);
            c::glue_debugfs_file(file.as_char_ptr(), 0o200, dentry, data, Self::OPERATIONS);
            dentry
        };
        Ok(Self {
            _directory: Directory {
                dentry,
                _parent: Some(parent.clone()),
            },
            _command: command,
        })
    }

    /// # Safety
    ///
    /// To be called only by debugfs, through [`Self::OPERATIONS`].
    unsafe extern "C" fn write(
        file: *mut c::file,
        user: *const c_char,
        count: usize,
        _position: *mut c::loff_t,
    ) -> isize {
        // SAFETY: `simple_open()` stored the file's data, a `T`. debugfs calls this only before
        // the file's removal, which waits for it.
        let command = unsafe { &*(*file).private_data.cast::<T>() };
        from_result(|| {
            let mut buffer = [0; 32];
            let text = buffer.get_mut(..count.min(32)).ok_or(EINVAL)?;
            let user = UserPtr::from_addr(user as usize);
            UserSlice::new(user, count).reader().read_slice(text)?;
            command.execute(text)?;
            Ok(count as isize)
        })
    }
}
