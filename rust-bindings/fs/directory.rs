// SPDX-License-Identifier: GPL-2.0

//! Listing directories.

use super::super::{c, vectors::Reserved};
use super::file::{attach_state, parts_of, release_state};
use super::{Node, NodeKind};
use core::marker::PhantomData;
use core::ops::Range;
use kernel::error::from_result;
use kernel::prelude::*;

/// The position of the first entry after `.` and `..`.
const FIRST_ENTRY: i64 = 2;

struct ListedEntry {
    name: Range<usize>,
    number: u32,
    kind: NodeKind,
}

/// A copy of a directory's entries, taken when the reader starts. The copy keeps positions stable,
/// and lets names be written to user memory, which may fault, without any lock of the driver.
#[derive(Default)]
struct Listing {
    complete: bool,
    entries: Reserved<ListedEntry>,
    names: Reserved<u8>,
}

impl Listing {
    fn take(&mut self, directory: &impl Node) -> Result {
        self.complete = false;
        // This is enough for a directory without many groups or domains.
        (self.entries, self.names) = (Reserved::new(32)?, Reserved::new(512)?);
        while !self.complete {
            self.entries.clear();
            self.names.clear();
            directory.list(&mut |name, node| {
                let start = self.names.len();
                self.names.extend(name);
                self.entries.push(ListedEntry {
                    name: start..self.names.len(),
                    number: node.number(),
                    kind: node.kind(),
                });
            });
            self.complete = !(self.entries.grow()? | self.names.grow()?);
        }
        Ok(())
    }
}

/// The VFS callbacks for directories.
pub(super) struct Directories<N>(PhantomData<N>);

impl<N: Node> Directories<N> {
    pub(super) const OPERATIONS: &'static c::file_operations = &c::file_operations {
        open: Some(Self::open),
        release: Some(release_state::<Listing>),
        read: Some(c::generic_read_dir),
        iterate_shared: Some(Self::iterate),
        llseek: Some(c::generic_file_llseek),
        ..pin_init::zeroed()
    };

    /// # Safety
    ///
    /// To be called only by the VFS, through [`Self::OPERATIONS`].
    unsafe extern "C" fn open(_inode: *mut c::inode, file: *mut c::file) -> c_int {
        // SAFETY: The file is being opened, and `OPERATIONS` releases a `Listing`.
        from_result(|| unsafe { attach_state::<Listing>(file) })
    }

    /// # Safety
    ///
    /// To be called only by the VFS, through [`Self::OPERATIONS`].
    unsafe extern "C" fn iterate(file: *mut c::file, context: *mut c::dir_context) -> c_int {
        // SAFETY: The VFS holds the file, which passed `open()`, and lends us the context.
        // `dir_emit()` copies each name.
        from_result(|| unsafe {
            let (directory, listing) = parts_of::<N, Listing>(file);
            let listing = &mut *listing.lock();
            if (*context).pos < FIRST_ENTRY || !listing.complete {
                listing.take(directory)?;
            }
            if !c::glue_dir_emit_dots(file, context) {
                return Ok(0);
            }
            let done = (*context).pos.saturating_sub(FIRST_ENTRY) as usize;
            for entry in listing.entries.get(done..).unwrap_or_default() {
                let name = listing.names.get(entry.name.clone()).unwrap_or_default();
                let kind = if entry.kind == NodeKind::Directory {
                    c::DT_DIR
                } else {
                    c::DT_REG
                };
                if !c::glue_dir_emit(
                    context,
                    name.as_ptr(),
                    name.len() as c_int,
                    entry.number.into(),
                    kind,
                ) {
                    break;
                }
                (*context).pos = (*context).pos.saturating_add(1);
            }
            Ok(0)
        })
    }
}
