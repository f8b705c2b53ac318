// SPDX-License-Identifier: GPL-2.0

//! A filesystem of text files whose directory tree is kept by its driver.
//!
//! Inodes are made at lookup and hold one [`Node`] each, so a file that nobody opens costs no
//! memory. Memory that is allocated on behalf of a user is charged to that user's memory cgroup.

mod directory;
mod file;
mod idmap;
mod inode;
mod superblock;
mod text;
mod times;
mod users;
mod xattr;

pub(crate) use file::Input;
pub(crate) use inode::revalidate_all;
pub(crate) use superblock::{mount_point_exists, MountLog, Registration};
pub(crate) use text::Text;
pub(crate) use times::Times;
pub(crate) use xattr::Xattrs;

use super::c;
use core::fmt::Display;
use kernel::prelude::*;

/// A type of filesystem.
pub(crate) trait FileSystem: Send + Sync + 'static {
    /// The name for `mount -t`, and of the mount point in `/sys/fs`.
    const NAME: &'static CStr;

    /// The type that `statfs` reports.
    const MAGIC: u32;

    /// The options that a mount collects.
    type Options: Default + Send;

    /// The state of a mount, dropped at unmount. Its `Display` writes the mount options, each after
    /// a comma.
    type Mounted: Display + Send + Sync;

    /// A file or directory.
    type Node: Node;

    /// Records one mount option in `options`. Returns false if the option is unknown.
    fn set_option(
        &self,
        options: &mut Self::Options,
        name: &[u8],
        has_value: bool,
        log: &MountLog,
    ) -> Result<bool>;

    /// Mounts, and returns the root.
    fn mount(&self, options: &Self::Options, log: &MountLog)
        -> Result<(Self::Mounted, Self::Node)>;
}

/// The type of a node.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum NodeKind {
    /// A directory.
    Directory,
    /// A file that cannot be opened for writing, whatever its mode.
    ReadOnly,
    /// A file that can be written if its mode allows.
    Writable,
}

/// The owner and permissions of a node.
#[derive(Clone, Copy)]
pub(crate) struct Attributes {
    /// The permission bits.
    pub(crate) mode: u16,
    /// The owner's uid in the initial user namespace.
    pub(crate) uid: u32,
    /// The gid in the initial user namespace.
    pub(crate) gid: u32,
}

impl Attributes {
    /// Returns the attributes for a new node that has `mode` and belongs to the calling task.
    pub(crate) fn of_caller(mode: u16) -> Self {
        // SAFETY: Both read the current task's own credentials.
        let (uid, gid) = unsafe { (c::glue_current_fsuid(), c::glue_current_fsgid()) };
        Self { mode, uid, gid }
    }
}

/// A file or directory. Its methods may sleep, and may be called after it has been removed.
pub(crate) trait Node: Send + Sync + Sized + 'static {
    /// Returns the inode number.
    fn number(&self) -> u32;

    /// Returns a key that differs from that of every other node, past or present, of this mount.
    /// `Node` values with equal keys share an inode. This must not sleep.
    fn identity(&self) -> u64;

    /// Returns the node's type, which never changes.
    fn kind(&self) -> NodeKind;

    /// Returns the owner and permissions for a new inode of this node.
    fn attributes(&self) -> Attributes;

    /// Stores the result of `chmod` or `chown`, so that it survives the inode's eviction.
    fn set_attributes(&self, attributes: Attributes) -> Result;

    /// Returns the timestamps for a new inode of this node.
    fn times(&self) -> Times;

    /// Stores changed timestamps, so that they survive the inode's eviction.
    fn set_times(&self, times: Times) -> Result;

    /// Calls `read` with the extended attributes.
    fn read_xattrs<R>(&self, read: impl FnOnce(&Xattrs) -> R) -> R;

    /// Calls `change`, which makes no charged allocation, to modify the extended attributes.
    fn change_xattrs(&self, change: impl FnOnce(&mut Xattrs) -> Result) -> Result;

    /// Tells whether the node is still in the tree. When the answer changes, the driver must call
    /// [`revalidate_all`].
    fn exists(&self) -> bool;

    /// Returns the permission bits, if the driver itself may have changed them since the lookup.
    /// After such a change the driver must call [`revalidate_all`].
    fn imposed_mode(&self) -> Option<u16>;

    /// Returns the entry `name` of a directory.
    fn lookup(&self, name: &[u8]) -> Option<Self>;

    /// Calls `visit` for each entry of a directory. `visit` makes no charged allocation.
    fn list(&self, visit: &mut dyn FnMut(&[u8], Self));

    /// Creates the directory `name` in this one.
    fn mkdir(&self, name: &[u8], attributes: Attributes) -> Result;

    /// Removes `child`, which is called `name`, from this directory.
    fn rmdir(&self, name: &[u8], child: &Self) -> Result;

    /// Moves this node from one directory and name to another.
    fn rename(&self, from: (&Self, &[u8]), to: (&Self, &[u8]), flags: u32) -> Result;

    /// Generates the whole content of a file into `text`.
    fn show(&self, text: &mut Text) -> Result;

    /// Carries out one write to a file, whatever its offset.
    fn store(&self, input: Input<'_>) -> Result;
}
