// SPDX-License-Identifier: GPL-2.0

//! Directories in debugfs, with write-only command files.
//!
//! The `kernel` crate's debugfs files have no owner, so an open one would not pin the module.

use super::{builtin_fs::Builtin, c, c_string, OWNER};
use kernel::error::{from_err_ptr, from_result};
use kernel::prelude::*;
use kernel::sync::Arc;
use kernel::uaccess::UserSlice;

/// Checks the result of creating an entry. Only a lack of memory is an error, since a retry may
/// then succeed. The module works on a kernel without debugfs.
fn check_created(dentry: *mut c::dentry) -> Result {
    match from_err_ptr(dentry) {
        Err(ENOMEM) => Err(ENOMEM),
        _ => Ok(()),
    }
}

/// A debugfs directory. Dropping this removes the directory and its contents, unless it was
/// borrowed from the in-tree driver.
///
/// # Invariants
///
/// The directory has not been removed. If `borrowed`, this holds a reference to `dentry`. Otherwise
/// `dentry` came from `debugfs_create_dir()`, and may be an error pointer.
pub(crate) struct Directory {
    dentry: *mut c::dentry,
    borrowed: bool,
    /// Keeps the parent alive, because removing the parent would remove this directory too.
    _parent: Option<Arc<Directory>>,
}

// SAFETY: debugfs does its own locking.
unsafe impl Send for Directory {}

// SAFETY: As for `Send`.
unsafe impl Sync for Directory {}

impl Directory {
    /// Creates the directory `name` in `parent`, or at the top of debugfs.
    pub(crate) fn new(parent: Option<&Arc<Self>>, name: &[u8]) -> Result<Self> {
        let name = c_string(name)?;
        let place = parent.map_or(core::ptr::null_mut(), |parent| parent.dentry);
        // SAFETY: `name` is a C string, which debugfs copies. As a parent it accepts null, an
        // error pointer or a directory that exists.
        let dentry = unsafe { c::glue_debugfs_dir(name.as_ptr(), place) };
        check_created(dentry)?;
        // INVARIANT: The entry was just created.
        Ok(Self {
            dentry,
            borrowed: false,
            _parent: parent.cloned(),
        })
    }

    /// Returns the directory `resctrl` at the top of debugfs. It is borrowed if the `in_tree`
    /// driver is active and has made it, and otherwise created.
    pub(crate) fn resctrl(in_tree: Option<Builtin>) -> Result<Self> {
        const NAME: &CStr = c"resctrl";
        let look_up = |_| {
            // SAFETY: The name is a C string, and null stands for the top.
            unsafe { c::glue_debugfs_lookup(NAME.as_char_ptr(), core::ptr::null_mut()) }
        };
        match in_tree.map(look_up).map(from_err_ptr) {
            // INVARIANT: The lookup took a reference. The in-tree driver makes this directory at
            // boot. On x86 it removes it only in an exit call, and the kernel image runs none.
            Some(Ok(dentry)) if !dentry.is_null() => Ok(Self {
                dentry,
                borrowed: true,
                _parent: None,
            }),
            _ => Self::new(None, NAME.to_bytes()),
        }
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        if self.borrowed {
            // SAFETY: By the type's invariant the reference is ours.
            return unsafe { c::dput(self.dentry) };
        }
        // SAFETY: By the type's invariant the entry still exists, or is an error that is ignored.
        unsafe { c::glue_debugfs_remove(self.dentry) };
    }
}

/// The handler of writes to a command file.
pub(crate) trait Command: Send + Sync + 'static {
    /// Handles one write, of which `text` is at most the first 32 bytes.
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
        let directory = Directory::new(Some(parent), name)?;
        let (file, data) = (file.as_char_ptr(), Arc::as_ptr(&command).cast_mut().cast());
        // SAFETY: `file` is a C string, and debugfs accepts an error pointer as a parent. `data` is
        // a `T`, as `write()` expects, and outlives the file.
        check_created(unsafe {
            c::glue_debugfs_file(file, 0o200, directory.dentry, data, Self::OPERATIONS)
        })?;
        Ok(Self {
            _directory: directory,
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
