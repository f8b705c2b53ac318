// SPDX-License-Identifier: GPL-2.0

//! Inodes and dentries: lookup, attributes, and changes to directories.

use super::super::c;
use super::{
    directory::Directories, file::Files, idmap::Idmap, xattr::Handlers, Attributes, Node, NodeKind,
    Times,
};
use core::marker::PhantomData;
use core::ptr;
use kernel::error::{from_result, to_result};
use kernel::prelude::*;
use kernel::sync::atomic::{Acquire, Atomic, Full};

/// Counts the changes that may have made dentries stale. A dentry's `d_time` holds the count at
/// which it was last validated, so a path walk usually needs one comparison and takes no reference.
static EPOCH: Atomic<usize> = Atomic::new(0);

const PERMISSION_BITS: u16 = 0o7777;

/// Makes the next use of each cached dentry check whether its node exists, and refresh its mode.
/// Call this after changing either. `rmdir` calls it by itself.
pub(crate) fn revalidate_all() {
    EPOCH.fetch_add(1, Full);
}

/// Returns the node of `inode`.
///
/// # Safety
///
/// `inode` must come from `Inodes::<N>::get()`, and the caller must hold it for `'a`.
#[inline]
pub(super) unsafe fn node_of<'a, N>(inode: *const c::inode) -> &'a N {
    // SAFETY: `get()` stored the node, which stays until the inode is evicted.
    unsafe { &*(*inode).i_private.cast() }
}

/// Returns the type and the permissions of `inode`.
///
/// # Safety
///
/// `inode` must be valid.
#[inline]
pub(super) unsafe fn mode_of(inode: *const c::inode) -> u16 {
    // SAFETY: The inode is valid. `refresh_mode()` changes the field without a lock, and a volatile
    // read of it is atomic.
    unsafe { (&raw const (*inode).i_mode).read_volatile() }
}

/// Returns the name of `dentry`.
///
/// # Safety
///
/// The dentry must be valid, and safe from renames, for `'a`.
unsafe fn name_of<'a>(dentry: *const c::dentry) -> &'a [u8] {
    // SAFETY: A dentry's name is a C string that changes only in a rename.
    unsafe { CStr::from_char_ptr((*dentry).__bindgen_anon_1.d_name.name) }.to_bytes()
}

/// The key for looking up an inode. If the inode has to be created, `node` is moved into it.
struct InodeSearch<N> {
    identity: u64,
    node: Option<KBox<N>>,
}

/// The VFS callbacks for inodes and dentries. Each inode's `i_private` is a boxed `N`.
pub(super) struct Inodes<N>(PhantomData<N>);

impl<N: Node> Inodes<N> {
    const FILE_OPERATIONS: &'static c::inode_operations = &c::inode_operations {
        setattr: Some(Self::setattr),
        getattr: Some(Self::getattr),
        listxattr: Some(Handlers::<N>::list),
        ..pin_init::zeroed()
    };

    const DIRECTORY_OPERATIONS: &'static c::inode_operations = &c::inode_operations {
        lookup: Some(Self::lookup),
        mkdir: Some(Self::mkdir),
        rmdir: Some(Self::rmdir),
        rename: Some(Self::rename),
        setattr: Some(Self::setattr),
        getattr: Some(Self::getattr),
        listxattr: Some(Handlers::<N>::list),
        ..pin_init::zeroed()
    };

    pub(super) const DENTRY_OPERATIONS: &'static c::dentry_operations = &c::dentry_operations {
        d_revalidate: Some(Self::revalidate),
        ..pin_init::zeroed()
    };

    /// Returns a reference to the inode of `node`. A node keeps the same inode for as long as
    /// anything holds that inode, because inotify watches and sandbox rules are attached to inodes.
    ///
    /// # Safety
    ///
    /// `sb` must be a live superblock that evicts with [`Self::evict`].
    pub(super) unsafe fn get(sb: *mut c::super_block, node: N) -> Result<*mut c::inode> {
        let identity = node.identity();
        let mut search = InodeSearch {
            identity,
            node: Some(KBox::new(node, GFP_KERNEL_ACCOUNT)?),
        };
        // The kernel's inode hash makes little use of the high 32 bits, so mix them into the low
        // ones.
        let hash = identity.wrapping_add((identity >> 32).wrapping_mul(0x9e37_79b9));
        let search = (&raw mut search).cast();
        // SAFETY: The superblock is live, and the callbacks run only within the call. A new inode
        // has its node, and nothing else uses it before it is unlocked.
        unsafe {
            let inode =
                c::glue_get_inode(sb, hash, Some(Self::is_sought), Some(Self::adopt), search);
            if inode.is_null() {
                return Err(ENOMEM);
            }
            if c::glue_inode_is_new(inode) {
                Self::initialize(inode);
                c::unlock_new_inode(inode);
            } else {
                Self::refresh_mode(inode);
            }
            Ok(inode)
        }
    }

    /// # Safety
    ///
    /// To be called only by `iget5_locked()`, for [`Self::get`].
    unsafe extern "C" fn is_sought(inode: *mut c::inode, search: *mut c_void) -> c_int {
        // SAFETY: The inode belongs to our superblock and is in the inode hash, whose lock is held.
        // An inode gets its node before it is hashed, and `evict()` unhashes it before freeing the
        // node.
        unsafe { node_of::<N>(inode).identity() == (*search.cast::<InodeSearch<N>>()).identity }
            .into()
    }

    /// # Safety
    ///
    /// To be called only by `iget5_locked()`, for [`Self::get`].
    unsafe extern "C" fn adopt(inode: *mut c::inode, search: *mut c_void) -> c_int {
        // SAFETY: `get()` passed its `search`, and nothing else knows the inode yet.
        from_result(|| unsafe {
            let node = (*search.cast::<InodeSearch<N>>())
                .node
                .take()
                .ok_or(EINVAL)?;
            c::glue_set_inode_number(inode, node.number());
            (*inode).i_private = KBox::into_raw(node).cast();
            Ok(0)
        })
    }

    /// Fills in an inode from its node.
    ///
    /// # Safety
    ///
    /// The inode must have passed `adopt()`, and still be locked as new.
    unsafe fn initialize(inode: *mut c::inode) {
        // SAFETY: `adopt()` stored the node.
        let node = unsafe { node_of::<N>(inode) };
        let Attributes { mode, uid, gid } = node.attributes();
        let (format, operations, file_operations) = match node.kind() {
            NodeKind::Directory => (
                c::S_IFDIR,
                Self::DIRECTORY_OPERATIONS,
                Directories::<N>::OPERATIONS,
            ),
            _ => (c::S_IFREG, Self::FILE_OPERATIONS, Files::<N>::OPERATIONS),
        };
        // SAFETY: Nothing else uses these fields of a new inode.
        unsafe {
            (*inode).i_mode = format as u16 | (mode & PERMISSION_BITS);
            (*inode).i_uid.val = uid;
            (*inode).i_gid.val = gid;
            (*inode).i_op = operations;
            (*inode).__bindgen_anon_3.i_fop = file_operations;
            node.times().apply(inode);
        }
    }

    /// Gives `inode` the permissions that its node has at present.
    ///
    /// # Safety
    ///
    /// `inode` must come from [`Self::get`], and the caller must hold it.
    unsafe fn refresh_mode(inode: *mut c::inode) {
        // SAFETY: The caller holds the inode. The VFS reads `i_mode` without a lock, so a single
        // store that keeps the file's type is safe at any time.
        unsafe {
            let (node, i_mode) = (node_of::<N>(inode), &raw mut (*inode).i_mode);
            let mut applied = None;
            // The inode is not locked, so a `chmod` may race with this store. Repeat until the
            // node's mode has stopped changing.
            while let Some(mode) = node.imposed_mode().filter(|&mode| applied != Some(mode)) {
                i_mode
                    .write_volatile((mode_of(inode) & !PERMISSION_BITS) | (mode & PERMISSION_BITS));
                applied = Some(mode);
            }
        }
    }

    /// # Safety
    ///
    /// To be called only by the VFS, as `evict_inode` of a superblock whose nodes are `N`.
    pub(super) unsafe extern "C" fn evict(inode: *mut c::inode) {
        // SAFETY: Every inode of the superblock comes from `get()`. Nothing else can reach this
        // inode's node: no reference is left, a lockless path walk never reads the node, and no
        // search finds an unhashed inode.
        unsafe {
            c::glue_unhash_inode(inode);
            c::truncate_inode_pages_final(&raw mut (*inode).i_data);
            c::clear_inode(inode);
            drop(KBox::<N>::from_raw((*inode).i_private.cast()));
        }
    }

    /// # Safety
    ///
    /// To be called only by the VFS, as this operation of an inode from [`Self::get`].
    unsafe extern "C" fn lookup(
        directory: *mut c::inode,
        dentry: *mut c::dentry,
        _flags: c_uint,
    ) -> *mut c::dentry {
        let epoch = EPOCH.load(Acquire);
        // SAFETY: The VFS holds and has locked the directory, and the dentry is in lookup, so it
        // is ours alone. `d_splice_alias()` takes over the inode, or passes an error on.
        unsafe {
            // Do not cache a negative dentry, because the driver adds entries without telling the
            // VFS.
            let Some(node) = node_of::<N>(directory).lookup(name_of(dentry)) else {
                return ptr::null_mut();
            };
            (*dentry).d_time = epoch;
            let inode = Self::get((*directory).i_sb, node).unwrap_or_else(Error::to_ptr);
            c::d_splice_alias(inode, dentry)
        }
    }

    /// # Safety
    ///
    /// To be called only by the VFS, as `d_revalidate` of a superblock whose nodes are `N`.
    unsafe extern "C" fn revalidate(
        _directory: *mut c::inode,
        _name: *const c::qstr,
        dentry: *mut c::dentry,
        flags: c_uint,
    ) -> c_int {
        let epoch = EPOCH.load(Acquire);
        // SAFETY: The VFS holds the dentry or, in a lockless walk, RCU keeps it alive. `d_time`
        // belongs to the filesystem, and is accessed atomically once the dentry is visible. The
        // inode is read only outside a lockless walk, where the held dentry keeps it alive.
        unsafe {
            let checked = &raw mut (*dentry).d_time;
            if checked.read_volatile() == epoch {
                return 1;
            }
            if flags & c::GLUE_LOOKUP_RCU != 0 {
                return ECHILD.to_errno();
            }
            let inode = (*dentry).d_inode;
            if inode.is_null() || !node_of::<N>(inode).exists() {
                return 0;
            }
            Self::refresh_mode(inode);
            checked.write_volatile(epoch);
        }
        1
    }

    /// # Safety
    ///
    /// To be called only by the VFS, as this operation of an inode from [`Self::get`].
    unsafe extern "C" fn setattr(
        idmap: impl Idmap,
        dentry: *mut c::dentry,
        change: *mut c::iattr,
    ) -> c_int {
        // SAFETY: The VFS holds the dentry, has locked its inode, and passes a valid change. The
        // filesystem allows no id mapping, so the change's ids are the kernel's own.
        from_result(|| unsafe {
            let inode = (*dentry).d_inode;
            Self::refresh_mode(inode);
            to_result(c::setattr_prepare(idmap.as_raw(), dentry, change))?;
            let has = |field: u32| (*change).ia_valid & field != 0;
            if has(c::ATTR_ATIME | c::ATTR_MTIME | c::ATTR_CTIME) {
                node_of::<N>(inode).set_times(Times::after(inode, change))?;
            }
            if has(c::ATTR_MODE | c::ATTR_UID | c::ATTR_GID) {
                let mut attributes = Attributes {
                    mode: mode_of(inode) & PERMISSION_BITS,
                    uid: (*inode).i_uid.val,
                    gid: (*inode).i_gid.val,
                };
                if has(c::ATTR_MODE) {
                    attributes.mode = (*change).ia_mode & PERMISSION_BITS;
                }
                if has(c::ATTR_UID) {
                    attributes.uid = (*change).__bindgen_anon_1.ia_uid.val;
                }
                if has(c::ATTR_GID) {
                    attributes.gid = (*change).__bindgen_anon_2.ia_gid.val;
                }
                node_of::<N>(inode).set_attributes(attributes)?;
            }
            // This leaves the size alone, so `O_TRUNC` does nothing.
            c::setattr_copy(idmap.as_raw(), inode, change);
            // The node may have imposed another mode meanwhile, which that copy has overwritten.
            Self::refresh_mode(inode);
            Ok(0)
        })
    }

    /// # Safety
    ///
    /// To be called only by the VFS, as this operation of an inode from [`Self::get`].
    unsafe extern "C" fn getattr(
        idmap: impl Idmap,
        path: *const c::path,
        stat: *mut c::kstat,
        request: u32,
        _flags: c_uint,
    ) -> c_int {
        // SAFETY: The VFS holds the path, and `stat` is the caller's to fill.
        unsafe {
            let inode = (*(*path).dentry).d_inode;
            let node = node_of::<N>(inode);
            Self::refresh_mode(inode);
            c::generic_fillattr(idmap.as_raw(), request, inode, stat);
            if node.kind() == NodeKind::Directory && node.exists() {
                let mut links = 2u32;
                node.list(&mut |_, entry| {
                    links = links.saturating_add((entry.kind() == NodeKind::Directory).into());
                });
                (*stat).nlink = links;
            }
        }
        0
    }

    /// Makes the directory but no inode for it, so that nothing can fail once the directory exists.
    /// The VFS allows the dentry to stay negative and unhashed.
    ///
    /// # Safety
    ///
    /// To be called only by the VFS, as this operation of an inode from [`Self::get`].
    unsafe extern "C" fn mkdir(
        _idmap: impl Idmap,
        directory: *mut c::inode,
        dentry: *mut c::dentry,
        mode: c::umode_t,
    ) -> *mut c::dentry {
        // SAFETY: The VFS holds the directory and the dentry. It has locked the directory, so the
        // dentry's name cannot change.
        let (parent, name, parent_mode, parent_gid) = unsafe {
            (
                node_of::<N>(directory),
                name_of(dentry),
                mode_of(directory),
                (*directory).i_gid.val,
            )
        };
        let mut attributes = Attributes::of_caller(mode & PERMISSION_BITS);
        if parent_mode & c::S_ISGID as u16 != 0 {
            attributes.mode |= c::S_ISGID as u16;
            // As with the in-tree driver, a new directory inherits the gid only if root creates it.
            if (attributes.uid, attributes.gid) == (0, 0) {
                attributes.gid = parent_gid;
            }
        }
        let result = parent.mkdir(name, attributes);
        result.map_or_else(Error::to_ptr, |()| ptr::null_mut())
    }

    /// # Safety
    ///
    /// To be called only by the VFS, as this operation of an inode from [`Self::get`].
    unsafe extern "C" fn rmdir(directory: *mut c::inode, dentry: *mut c::dentry) -> c_int {
        // SAFETY: The VFS holds the directory and the positive dentry, and has locked both inodes.
        from_result(|| unsafe {
            let inode = (*dentry).d_inode;
            node_of::<N>(directory).rmdir(name_of(dentry), node_of(inode))?;
            c::clear_nlink(inode);
            c::d_drop(dentry);
            revalidate_all();
            Ok(0)
        })
    }

    /// # Safety
    ///
    /// To be called only by the VFS, as this operation of an inode from [`Self::get`].
    unsafe extern "C" fn rename(
        _idmap: impl Idmap,
        old_directory: *mut c::inode,
        old: *mut c::dentry,
        new_directory: *mut c::inode,
        new: *mut c::dentry,
        flags: c_uint,
    ) -> c_int {
        // SAFETY: The VFS holds both directories and both dentries, and has locked the directories.
        // `old` is positive, and the VFS moves it only after this returns.
        from_result(|| unsafe {
            let from = (node_of::<N>(old_directory), name_of(old));
            let to = (node_of::<N>(new_directory), name_of(new));
            node_of::<N>((*old).d_inode).rename(from, to, flags)?;
            Ok(0)
        })
    }
}
