// SPDX-License-Identifier: GPL-2.0

//! Reading and writing files.
//!
//! `seq_file` would allocate and clear a page for each open file, which costs several times more
//! than producing the few bytes that most files hold.

use super::super::c;
use super::inode::{mode_of, node_of};
use super::{Node, NodeKind, Text};
use core::marker::PhantomData;
use kernel::error::from_result;
use kernel::iov::{IovIterDest, IovIterSource};
use kernel::prelude::*;
use kernel::sync::{new_mutex, Mutex};

/// The bytes of one write, still in the writer's memory.
pub(crate) struct Input<'a> {
    source: &'a mut IovIterSource<'a>,
    /// Whether the file was opened with the effective uid of the global root.
    pub(crate) opened_by_root: bool,
}

impl Input<'_> {
    /// Returns the number of bytes.
    pub(crate) fn len(&self) -> usize {
        self.source.len()
    }

    /// Copies the bytes into the kernel. This may take a page fault, so hold no lock.
    pub(crate) fn fetch(self) -> Result<Text> {
        Text::copy_from(self.source)
    }
}

/// Sets the private data of `file` to a mutex around a default `T`.
///
/// # Safety
///
/// The file must be in the course of being opened, and be released with `release_state::<T>()`.
pub(super) unsafe fn attach_state<T: Default>(file: *mut c::file) -> Result<c_int> {
    let state = KBox::pin_init(new_mutex!(T::default()), GFP_KERNEL_ACCOUNT)?;
    // SAFETY: Nothing else uses the file yet. The mutex is not moved before it is dropped.
    unsafe { (*file).private_data = KBox::into_raw(Pin::into_inner_unchecked(state)).cast() };
    Ok(0)
}

/// Returns the node and the private data of `file`.
///
/// # Safety
///
/// The file's node must be an `N`, `attach_state::<T>()` must have succeeded on the file, and the
/// caller must hold the file for `'a`.
pub(super) unsafe fn parts_of<'a, N, T>(file: *const c::file) -> (&'a N, &'a Mutex<T>) {
    // SAFETY: An open file holds its inode, and keeps its state until it is released.
    unsafe { (node_of((*file).f_inode), &*(*file).private_data.cast()) }
}

/// # Safety
///
/// To be called only by the VFS, to release a file with no state or with that of
/// `attach_state::<T>()`.
pub(super) unsafe extern "C" fn release_state<T>(
    _inode: *mut c::inode,
    file: *mut c::file,
) -> c_int {
    // SAFETY: The private data is null or the box of `attach_state::<T>()`, and this is the file's
    // last use.
    unsafe {
        let state = (*file).private_data.cast::<Mutex<T>>();
        if !state.is_null() {
            drop(KBox::from_raw(state));
        }
    }
    0
}

/// The content that an open file is in the middle of reading.
#[derive(Default)]
struct ReadState {
    text: Text,
    /// The offset at which the last read ended. A read from here continues in `text`. A read from
    /// offset 0 or from any other offset generates the content again.
    resume_at: i64,
    has_been_read: bool,
}

/// The VFS callbacks for regular files.
pub(super) struct Files<N>(PhantomData<N>);

impl<N: Node> Files<N> {
    pub(super) const OPERATIONS: &'static c::file_operations = &c::file_operations {
        open: Some(Self::open),
        release: Some(release_state::<ReadState>),
        read_iter: Some(Self::read),
        write_iter: Some(Self::write),
        poll: Some(Self::poll),
        llseek: Some(c::generic_file_llseek),
        fsync: Some(c::noop_fsync),
        splice_read: Some(c::copy_splice_read),
        splice_write: Some(c::iter_file_splice_write),
        ..pin_init::zeroed()
    };

    /// # Safety
    ///
    /// To be called only by the VFS, through [`Self::OPERATIONS`].
    unsafe extern "C" fn open(inode: *mut c::inode, file: *mut c::file) -> c_int {
        // SAFETY: The VFS holds the inode, and passes a file that is being opened.
        let (node, mode, access) = unsafe { (node_of::<N>(inode), mode_of(inode), (*file).f_mode) };
        from_result(|| {
            if !node.exists() {
                return Err(ENODEV);
            }
            // If the mode allows nobody to read, or nobody to write, then root may not either.
            let readable = mode & 0o444 != 0;
            let writable = mode & 0o222 != 0 && node.kind() == NodeKind::Writable;
            if (access & c::GLUE_FMODE_READ != 0 && !readable)
                || (access & c::GLUE_FMODE_WRITE != 0 && !writable)
            {
                return Err(EACCES);
            }
            if access & c::GLUE_FMODE_READ == 0 {
                return Ok(0);
            }
            // SAFETY: The file is being opened, and `OPERATIONS` releases a `ReadState`.
            unsafe { attach_state::<ReadState>(file) }
        })
    }

    /// # Safety
    ///
    /// To be called only by the VFS, through [`Self::OPERATIONS`].
    unsafe extern "C" fn read(call: *mut c::kiocb, buffer: *mut c::iov_iter) -> isize {
        // SAFETY: The VFS holds the file, which is open for reading and so got its state in
        // `open()`. It lends us the call's position and its destination.
        let ((node, reading), position, buffer) = unsafe {
            let parts = parts_of::<N, ReadState>((*call).ki_filp);
            (parts, &mut (*call).ki_pos, IovIterDest::from_raw(buffer))
        };
        from_result(|| {
            let reading = &mut *reading.lock();
            if *position == 0 || *position != reading.resume_at {
                (reading.resume_at, reading.has_been_read) = (0, true);
                reading.text.clear();
                node.show(&mut reading.text)?;
            }
            let start = usize::try_from(*position).map_err(|_| EINVAL)?;
            let rest = reading.text.bytes().get(start..).unwrap_or_default();
            let copied = if rest.is_empty() {
                0
            } else {
                buffer.copy_to_iter(rest)
            };
            if copied == 0 && !rest.is_empty() && !buffer.is_empty() {
                return Err(EFAULT);
            }
            *position = position.saturating_add(copied as i64);
            reading.resume_at = *position;
            Ok(copied as isize)
        })
    }

    /// Always reports the file as ready. As kernfs does, it also reports an event before the file's
    /// first read, and after its node has been removed.
    ///
    /// # Safety
    ///
    /// To be called only by the VFS, through [`Self::OPERATIONS`].
    unsafe extern "C" fn poll(
        file: *mut c::file,
        _table: *mut c::poll_table_struct,
    ) -> c::__poll_t {
        // SAFETY: The VFS holds the file, which got its state in `open()` if it is open for reading.
        let (node, reading) = unsafe {
            let reading = (*file).private_data.cast::<Mutex<ReadState>>().as_ref();
            (node_of::<N>((*file).f_inode), reading)
        };
        let seen = reading.is_some_and(|it| it.try_lock().is_none_or(|it| it.has_been_read));
        if seen && node.exists() {
            c::GLUE_POLL_READY
        } else {
            c::GLUE_POLL_EVENT
        }
    }

    /// # Safety
    ///
    /// To be called only by the VFS, through [`Self::OPERATIONS`].
    unsafe extern "C" fn write(call: *mut c::kiocb, buffer: *mut c::iov_iter) -> isize {
        // SAFETY: The VFS holds the file, whose credentials never change, and lends us the call's
        // position and its source.
        let (node, position, input) = unsafe {
            let file = (*call).ki_filp;
            let input = Input {
                source: IovIterSource::from_raw(buffer),
                opened_by_root: c::glue_opener_euid(file) == 0,
            };
            (node_of::<N>((*file).f_inode), &mut (*call).ki_pos, input)
        };
        let len = input.len();
        from_result(|| {
            node.store(input)?;
            *position = position.saturating_add(len as i64);
            Ok(len as isize)
        })
    }
}
