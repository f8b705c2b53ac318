// SPDX-License-Identifier: GPL-2.0

//! Extended attributes, in the `security` and `trusted` namespaces.

use super::super::c;
use super::{idmap::Idmap, inode::node_of, Node};
use core::marker::PhantomData;
use core::{ptr, slice};
use kernel::error::from_result;
use kernel::prelude::*;

const TRUSTED: &CStr = c"trusted.";

/// One attribute.
struct Xattr {
    /// The whole name, with a NUL after it.
    name: KVec<u8>,
    value: KVVec<u8>,
}

impl Xattr {
    fn new(name: &[u8], value: &[u8]) -> Result<Self> {
        let mut new = Self {
            name: KVec::new(),
            value: KVVec::new(),
        };
        new.name.extend_from_slice(name, GFP_KERNEL_ACCOUNT)?;
        new.value.extend_from_slice(value, GFP_KERNEL_ACCOUNT)?;
        Ok(new)
    }
}

/// The extended attributes of one node.
#[derive(Default)]
pub(crate) struct Xattrs(KVec<Xattr>);

impl Xattrs {
    const MAX_COUNT: usize = 128;
    /// The limit on the size of all values together.
    const MAX_BYTES: usize = 128 << 10;

    fn position(&self, name: &[u8]) -> Option<usize> {
        self.0.iter().position(|it| it.name == name)
    }

    /// Replaces the attribute `name` with `new`, or removes it.
    fn set(&mut self, name: &[u8], new: Option<Xattr>, flags: u32) -> Result {
        let position = self.position(name);
        let new = match (position, new) {
            (Some(_), _) if flags & c::XATTR_CREATE != 0 => return Err(EEXIST),
            (None, _) if flags & c::XATTR_REPLACE != 0 => return Err(no_data()),
            (Some(index), None) => return Ok(self.0.remove(index).map(drop)?),
            (None, None) => return Ok(()),
            (_, Some(new)) => new,
        };
        let others = || self.0.iter().filter(|it| it.name != name);
        let bytes = others().fold(new.value.len(), |sum, it| {
            sum.saturating_add(it.value.len())
        });
        if others().count() >= Self::MAX_COUNT || bytes > Self::MAX_BYTES {
            return Err(ENOSPC);
        }
        match position.and_then(|index| self.0.get_mut(index)) {
            Some(old) => *old = new,
            // The driver holds a lock, so only the names and the values are charged.
            None => self.0.push(new, GFP_KERNEL)?,
        }
        Ok(())
    }
}

/// `ENODATA`, which the `kernel` crate of older kernels lacks.
fn no_data() -> Error {
    Error::from_errno((c::ENODATA as c_int).wrapping_neg())
}

/// Copies `pieces` to a caller's buffer, and returns their total size. If `room` is 0, the caller
/// wants only the size.
///
/// # Safety
///
/// `buffer` must be valid for writing `room` bytes.
unsafe fn hand_over<'a>(
    mut pieces: impl Iterator<Item = &'a [u8]>,
    buffer: *mut u8,
    room: usize,
) -> Result<usize> {
    pieces.try_fold(0, |done: usize, piece| {
        let end = done.saturating_add(piece.len());
        if end <= room && !piece.is_empty() {
            // SAFETY: The piece ends within the buffer, which is not the node's own memory.
            unsafe { ptr::copy_nonoverlapping(piece.as_ptr(), buffer.add(done), piece.len()) };
        }
        (room == 0 || end <= room).then_some(end).ok_or(ERANGE)
    })
}

/// The VFS callbacks for extended attributes.
pub(super) struct Handlers<N>(PhantomData<N>);

impl<N: Node> Handlers<N> {
    const fn handler(prefix: &'static CStr) -> c::xattr_handler {
        c::xattr_handler {
            prefix: kernel::str::as_char_ptr_in_const_context(prefix),
            get: Some(Self::get),
            set: Some(Self::set),
            // SAFETY: The other fields are an integer and pointers that may be null.
            ..unsafe { core::mem::zeroed() }
        }
    }

    const SECURITY: &'static c::xattr_handler = &Self::handler(c"security.");
    const TRUSTED: &'static c::xattr_handler = &Self::handler(TRUSTED);

    /// The superblock's `s_xattr`.
    pub(super) const TABLE: &'static [*const c::xattr_handler; 3] =
        &[Self::SECURITY, Self::TRUSTED, ptr::null()];

    /// # Safety
    ///
    /// To be called only by the VFS, through [`Self::TABLE`].
    unsafe extern "C" fn get(
        handler: *const c::xattr_handler,
        _dentry: *mut c::dentry,
        inode: *mut c::inode,
        suffix: *const c_char,
        buffer: *mut c_void,
        room: usize,
    ) -> c_int {
        // SAFETY: The VFS holds the inode and lends the buffer. `suffix` points into the
        // attribute's full name, as `xattr_full_name()` requires.
        from_result(|| unsafe {
            let name = CStr::from_char_ptr(c::xattr_full_name(handler, suffix)).to_bytes_with_nul();
            node_of::<N>(inode).read_xattrs(|xattrs| {
                let found = xattrs.position(name).and_then(|index| xattrs.0.get(index));
                let value = found.ok_or_else(no_data)?.value.as_slice();
                Ok(hand_over(core::iter::once(value), buffer.cast(), room)? as c_int)
            })
        })
    }

    /// # Safety
    ///
    /// To be called only by the VFS, through [`Self::TABLE`].
    unsafe extern "C" fn set(
        handler: *const c::xattr_handler,
        _idmap: impl Idmap,
        _dentry: *mut c::dentry,
        inode: *mut c::inode,
        suffix: *const c_char,
        value: *const c_void,
        size: usize,
        flags: c_int,
    ) -> c_int {
        // SAFETY: As in `get()`. The value is null, for a removal, or has `size` bytes.
        let (node, name, value) = unsafe {
            (
                node_of::<N>(inode),
                CStr::from_char_ptr(c::xattr_full_name(handler, suffix)).to_bytes_with_nul(),
                (!value.is_null()).then(|| slice::from_raw_parts(value.cast::<u8>(), size)),
            )
        };
        from_result(|| {
            let new = value.map(|value| Xattr::new(name, value)).transpose()?;
            node.change_xattrs(|xattrs| xattrs.set(name, new, flags.unsigned_abs()))?;
            Ok(0)
        })
    }

    /// # Safety
    ///
    /// To be called only by the VFS, as `listxattr` of an inode whose node is an `N`.
    pub(super) unsafe extern "C" fn list(
        dentry: *mut c::dentry,
        buffer: *mut c_char,
        room: usize,
    ) -> isize {
        // SAFETY: The VFS holds the positive dentry, and lends the buffer.
        from_result(|| unsafe {
            let trusted = c::glue_caller_is_admin();
            node_of::<N>((*dentry).d_inode).read_xattrs(|xattrs| {
                let names = xattrs.0.iter().map(|it| it.name.as_slice());
                let visible = names.filter(|name| trusted || !name.starts_with(TRUSTED.to_bytes()));
                Ok(hand_over(visible, buffer, room)? as isize)
            })
        })
    }
}
