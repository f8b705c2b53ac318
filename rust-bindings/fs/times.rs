// SPDX-License-Identifier: GPL-2.0

//! The times of an inode.

use super::super::c;

/// A node's atime, mtime and ctime, each in seconds and nanoseconds since 1970.
#[derive(Clone, Copy)]
pub(crate) struct Times([(i64, u32); 3]);

impl Times {
    /// Returns the timestamps of a node that is created now.
    pub(crate) fn now() -> Self {
        let mut now = c::timespec64::default();
        // SAFETY: `now` is valid for the write.
        unsafe { c::ktime_get_coarse_real_ts64(&mut now) };
        Self([(now.tv_sec, now.tv_nsec as u32); 3])
    }

    /// Returns the times that `inode` will have after `change`.
    ///
    /// # Safety
    ///
    /// Both pointers must be valid.
    pub(super) unsafe fn after(inode: *const c::inode, change: *const c::iattr) -> Self {
        let mut present = [c::timespec64::default(); 3];
        // SAFETY: The caller guarantees that both pointers are valid, and `present` has room for
        // three times. `sendfile` sets the atime without the inode's lock, so the helper reads each
        // field with `READ_ONCE()`.
        let change = unsafe {
            c::glue_inode_times(inode, present.as_mut_ptr());
            &*change
        };
        let choose = |field: u32, new: c::timespec64, old| {
            let time = if change.ia_valid & field == 0 {
                old
            } else {
                new
            };
            (time.tv_sec, time.tv_nsec as u32)
        };
        let [read, modified, changed] = present;
        Self([
            choose(c::ATTR_ATIME, change.ia_atime, read),
            choose(c::ATTR_MTIME, change.ia_mtime, modified),
            choose(c::ATTR_CTIME, change.ia_ctime, changed),
        ])
    }

    /// Gives these times to `inode`.
    ///
    /// # Safety
    ///
    /// The inode must be valid and new, so that nothing else uses it.
    pub(super) unsafe fn apply(self, inode: *mut c::inode) {
        let [read, modified, changed] = self.0;
        // SAFETY: The caller has the inode to itself.
        unsafe {
            ((*inode).i_atime_sec, (*inode).i_atime_nsec) = read;
            ((*inode).i_mtime_sec, (*inode).i_mtime_nsec) = modified;
            ((*inode).i_ctime_sec, (*inode).i_ctime_nsec) = changed;
        }
    }
}
