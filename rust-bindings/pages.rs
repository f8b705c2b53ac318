// SPDX-License-Identifier: GPL-2.0

//! Physically contiguous memory that user space may map.

use super::c;
use core::ops::Range;
use core::ptr::NonNull;
use kernel::prelude::*;

/// Zeroed, physically contiguous pages. Processes may change them at any time, so Rust never
/// holds a reference to their contents.
///
/// # Invariants
///
/// `start` came from `alloc_pages_exact(len)`, and `len` is not zero.
pub(crate) struct Pages {
    start: NonNull<u8>,
    len: usize,
}

// SAFETY: The pages may be freed from any thread.
unsafe impl Send for Pages {}

// SAFETY: The contents are reached only through C and assembly, as plain bytes.
unsafe impl Sync for Pages {}

impl Pages {
    /// The size of the largest allocation.
    pub(crate) const MAX_LEN: usize = c::GLUE_MAX_CONTIGUOUS;

    /// Allocates `len` bytes.
    pub(crate) fn new(len: usize) -> Result<Self> {
        if !(1..=Self::MAX_LEN).contains(&len) {
            return Err(EINVAL);
        }
        // SAFETY: The size is one that the page allocator accepts.
        let start = NonNull::new(unsafe { c::glue_alloc_pages(len) }.cast()).ok_or(ENOMEM)?;
        // INVARIANT: Just allocated, with a length that is not zero.
        Ok(Self { start, len })
    }

    /// Returns the size in bytes.
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Returns the addresses of the memory.
    pub(super) fn addresses(&self) -> Range<*mut u8> {
        self.start.as_ptr()..self.start.as_ptr().wrapping_add(self.len)
    }

    /// Zeroes `len` bytes from `offset` on, and returns the frame number of their first page.
    /// Returns `None` if they are not all within the memory.
    pub(super) fn clear(&self, offset: usize, len: usize) -> Option<c_ulong> {
        if offset.checked_add(len)? > self.len {
            return None;
        }
        let start = self.start.as_ptr().wrapping_add(offset).cast();
        // SAFETY: The range was just checked, and the memory is in the kernel's direct map.
        unsafe {
            c::memset(start, 0, len);
            Some(c::glue_pfn(start))
        }
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        // SAFETY: By the type's invariant this is the allocation and its size. A mapping keeps its
        // file open, and the file keeps the owner of these pages.
        unsafe { c::free_pages_exact(self.start.as_ptr().cast(), self.len) };
    }
}
