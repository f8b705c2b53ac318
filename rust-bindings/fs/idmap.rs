// SPDX-License-Identifier: GPL-2.0

//! The id mapping of a mount, as the VFS passes it to a filesystem.

use super::super::c;

/// A pointer to a mount's id mapping, which is `const` in the headers of some kernels.
///
/// A callback takes `impl Idmap`, and the compiler infers the pointer's type from the field that
/// the callback is stored in.
pub(super) trait Idmap: Copy {
    /// Returns the pointer in the form that a function of either kind of kernel accepts.
    fn as_raw(self) -> *mut c::mnt_idmap;
}

impl Idmap for *mut c::mnt_idmap {
    fn as_raw(self) -> *mut c::mnt_idmap {
        self
    }
}

impl Idmap for *const c::mnt_idmap {
    fn as_raw(self) -> *mut c::mnt_idmap {
        self.cast_mut()
    }
}
