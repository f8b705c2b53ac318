// SPDX-License-Identifier: GPL-2.0

//! The filesystem type, mounting and unmounting.

use super::super::{c, word::Word, OWNER};
use super::users::{self, User};
use super::{inode::Inodes, xattr::Handlers, FileSystem, Text};
use core::fmt::{Display, Write};
use core::marker::PhantomData;
use kernel::error::{from_result, to_result};
use kernel::page::{PAGE_SHIFT, PAGE_SIZE};
use kernel::prelude::*;
use kernel::seq_file::SeqFile;
use kernel::types::Opaque;

/// A filesystem type and its driver. It is static because it holds lockdep's keys.
struct Type {
    claimed: Word,
    raw: Opaque<c::file_system_type>,
    /// The `T` of the [`Registration`].
    driver: Opaque<*const c_void>,
}

// SAFETY: Only the caller that set `claimed` writes the other fields, and does so before it
// registers the type with the VFS. From then on only the VFS changes `raw`, under its own locks.
unsafe impl Sync for Type {}

static TYPE: Type = Type {
    claimed: Word::new(0),
    raw: Opaque::zeroed(),
    driver: Opaque::zeroed(),
};

/// Tells whether `/sys/fs` has an entry `name`.
pub(crate) fn mount_point_exists(name: &CStr) -> bool {
    // SAFETY: `name` is a C string. The reference, if any, is dropped at once.
    unsafe {
        let node = c::glue_find_in_sys_fs(name.as_char_ptr());
        c::kernfs_put(node);
        !node.is_null()
    }
}

/// The log for the reasons why a mount fails. A caller of `fsconfig` can read it; otherwise the
/// reasons go to the kernel's log.
///
/// # Invariants
///
/// The pointer is a context that is valid while this value exists.
pub(crate) struct MountLog(*mut c::fs_context);

impl MountLog {
    /// Logs `reason`, unless memory runs out.
    pub(crate) fn error(&self, reason: &dyn Display) {
        let mut text = Text::default();
        if write!(text, "{reason}").is_ok() {
            let bytes = text.bytes();
            // SAFETY: By the type's invariant the context is valid; the helper copies the bytes.
            unsafe { c::glue_mount_error(self.0, bytes.as_ptr(), bytes.len() as c_int) };
        }
    }
}

/// A registered filesystem type with its mount point in `/sys/fs`. A module can register only one.
///
/// Dropping this waits until all mounts and mount contexts have gone. They pin the module, so at a
/// normal unload there are none.
pub(crate) struct Registration<T: FileSystem> {
    _driver: Pin<KBox<T>>,
    _mount_point: Option<MountPoint>,
}

/// A mount point in `/sys/fs` that this module made.
struct MountPoint(&'static CStr);

impl MountPoint {
    /// Makes the mount point, unless the kernel has it already.
    fn provide(name: &'static CStr) -> Result<Option<Self>> {
        if mount_point_exists(name) {
            return Ok(None);
        }
        // SAFETY: `name` is a C string, and `fs_kobj` lasts forever.
        to_result(unsafe { c::sysfs_create_mount_point(c::fs_kobj, name.as_char_ptr()) })?;
        Ok(Some(Self(name)))
    }
}

impl Drop for MountPoint {
    fn drop(&mut self) {
        // SAFETY: As in `provide()`.
        unsafe { c::sysfs_remove_mount_point(c::fs_kobj, self.0.as_char_ptr()) };
    }
}

impl<T: FileSystem> Registration<T> {
    /// Registers the type.
    pub(crate) fn new(driver: T) -> Result<Self> {
        let driver = KBox::pin(driver, GFP_KERNEL)?;
        if TYPE.claimed.swap(1) != 0 {
            return Err(EBUSY);
        }
        let mount_point = MountPoint::provide(T::NAME)?;
        let (raw, name) = (TYPE.raw.get(), T::NAME.as_char_ptr());
        // SAFETY: Having set `claimed`, this call alone may write `TYPE`, which the VFS does not
        // know yet. The name and the callbacks last as long as the module, and the driver as long
        // as the registration.
        unsafe {
            *TYPE.driver.get() = core::ptr::from_ref::<T>(&driver).cast();
            (*raw).name = name;
            (*raw).owner = OWNER;
            (*raw).init_fs_context = Some(Callbacks::<T>::init_context);
            (*raw).kill_sb = Some(Callbacks::<T>::kill_super);
            to_result(c::register_filesystem(raw))?;
        }
        Ok(Self {
            _driver: driver,
            _mount_point: mount_point,
        })
    }
}

impl<T: FileSystem> Drop for Registration<T> {
    fn drop(&mut self) {
        // SAFETY: `new()` registered it.
        unsafe { c::unregister_filesystem(TYPE.raw.get()) };
        users::close();
        // SAFETY: `synchronize_rcu()` only waits. It outlasts the lockless path walks that started
        // before the last unmount.
        unsafe { c::synchronize_rcu() };
    }
}

/// The state of a mount context or a mount, with a [`User`] that keeps the driver alive.
struct Held<S> {
    state: S,
    _user: User,
}

impl<S> Held<S> {
    /// Boxes `state`, and returns the pointer.
    fn leak(state: S) -> Result<*mut c_void> {
        let _user = User::new()?;
        Ok(KBox::into_raw(KBox::new(Self { state, _user }, GFP_KERNEL_ACCOUNT)?).cast())
    }
}

/// The VFS callbacks for mounting. A context's `fs_private` is a boxed `Held<T::Options>`, and a
/// superblock's `s_fs_info` is null or a boxed `Held<T::Mounted>`.
struct Callbacks<T>(PhantomData<T>);

impl<T: FileSystem> Callbacks<T> {
    const CONTEXT_OPERATIONS: &'static c::fs_context_operations = &c::fs_context_operations {
        free: Some(Self::free_context),
        dup: None,
        parse_param: Some(Self::parse_parameter),
        parse_monolithic: None,
        get_tree: Some(Self::get_tree),
        reconfigure: None,
    };

    const SUPER_OPERATIONS: &'static c::super_operations = &c::super_operations {
        statfs: Some(c::simple_statfs),
        drop_inode: Some(c::inode_just_drop),
        evict_inode: Some(Inodes::<T::Node>::evict),
        show_options: Some(Self::show_options),
        ..pin_init::zeroed()
    };

    /// Returns the driver, the options and the log of a mount in progress.
    ///
    /// # Safety
    ///
    /// `context` must have passed `init_context()`, and the caller must have it to itself for `'a`.
    unsafe fn parts<'a>(context: *mut c::fs_context) -> (&'a T, &'a mut T::Options, MountLog) {
        // SAFETY: `init_context()` stored the options, whose `User` keeps the registration and its
        // driver.
        unsafe {
            let driver = &*(*TYPE.driver.get()).cast();
            (
                driver,
                &mut (*(*context).fs_private.cast::<Held<T::Options>>()).state,
                MountLog(context),
            )
        }
    }

    /// # Safety
    ///
    /// To be called only by the VFS, as this operation of the registered type.
    unsafe extern "C" fn init_context(context: *mut kernel::bindings::fs_context) -> c_int {
        let context = context.cast::<c::fs_context>();
        from_result(|| {
            let options = Held::leak(T::Options::default())?;
            // SAFETY: The VFS passes a new context that nothing else uses yet.
            unsafe {
                (*context).fs_private = options;
                (*context).ops = Self::CONTEXT_OPERATIONS;
            }
            Ok(0)
        })
    }

    /// # Safety
    ///
    /// To be called only by the VFS, as this operation of the registered type.
    unsafe extern "C" fn free_context(context: *mut c::fs_context) {
        // SAFETY: `init_context()` stored the box when it installed these operations, and the VFS
        // calls this function once for each context that was initialized.
        drop(unsafe { KBox::<Held<T::Options>>::from_raw((*context).fs_private.cast()) });
    }

    /// # Safety
    ///
    /// To be called only by the VFS, as this operation of the registered type.
    unsafe extern "C" fn parse_parameter(
        context: *mut c::fs_context,
        parameter: *mut c::fs_parameter,
    ) -> c_int {
        // SAFETY: The VFS serializes calls on a context, and a parameter's key is a C string.
        let ((driver, options, log), name, kind) = unsafe {
            (
                Self::parts(context),
                CStr::from_char_ptr((*parameter).key),
                (*parameter).type_(),
            )
        };
        let has_value = kind != c::fs_value_type_fs_value_is_flag;
        match driver.set_option(options, name.to_bytes(), has_value, &log) {
            Ok(true) => 0,
            // The VFS then handles the option `source` itself, and reports any other as unknown.
            Ok(false) => ENOPARAM.to_errno(),
            Err(error) => error.to_errno(),
        }
    }

    /// # Safety
    ///
    /// To be called only by the VFS, as this operation of the registered type.
    unsafe extern "C" fn get_tree(context: *mut c::fs_context) -> c_int {
        // SAFETY: The VFS passes a valid context.
        unsafe { c::get_tree_nodev(context, Some(Self::fill_super)) }
    }

    /// # Safety
    ///
    /// To be called only by the VFS, as this operation of the registered type.
    unsafe extern "C" fn fill_super(sb: *mut c::super_block, context: *mut c::fs_context) -> c_int {
        // SAFETY: This runs within `get_tree()`, and the VFS serializes calls on a context.
        let (driver, options, log) = unsafe { Self::parts(context) };
        from_result(|| {
            let (mounted, root) = driver.mount(options, &log)?;
            let mounted = Held::leak(mounted)?;
            // SAFETY: The superblock is new and locked. If this fails, the VFS calls
            // `kill_super()`. `d_make_root()` takes over the inode even when it fails.
            unsafe {
                (*sb).s_fs_info = mounted;
                (*sb).s_xattr = Handlers::<T::Node>::TABLE.as_ptr().cast();
                (*sb).s_op = Self::SUPER_OPERATIONS;
                (*sb).s_magic = T::MAGIC as c_ulong;
                (*sb).s_blocksize = PAGE_SIZE;
                (*sb).s_blocksize_bits = PAGE_SHIFT as u8;
                (*sb).s_maxbytes = c::loff_t::MAX;
                (*sb).s_time_gran = 1;
                (*sb).s_iflags |= (c::SB_I_NOEXEC | c::SB_I_NODEV) as c_ulong;
                (*sb).s_root = c::d_make_root(Inodes::get(sb, root)?);
                if (*sb).s_root.is_null() {
                    return Err(ENOMEM);
                }
                c::set_default_d_op(sb, Inodes::<T::Node>::DENTRY_OPERATIONS);
            }
            Ok(0)
        })
    }

    /// # Safety
    ///
    /// To be called only by the VFS, as this operation of the registered type.
    unsafe extern "C" fn kill_super(sb: *mut c::super_block) {
        // SAFETY: The superblock is ours and has no user left. Once `kill_anon_super()` has
        // evicted every inode, nothing reads `s_fs_info`, which is null or `fill_super()`'s box.
        unsafe {
            let mounted = (*sb).s_fs_info.cast::<Held<T::Mounted>>();
            c::kill_anon_super(sb);
            if !mounted.is_null() {
                drop(KBox::from_raw(mounted));
            }
        }
    }

    /// # Safety
    ///
    /// To be called only by the VFS, as this operation of the registered type.
    unsafe extern "C" fn show_options(out: *mut c::seq_file, root: *mut c::dentry) -> c_int {
        // SAFETY: The caller owns `out`, and holds a mount of a superblock that has been filled.
        let (out, mounted) = unsafe {
            (
                SeqFile::from_raw(out),
                &(*(*(*root).d_sb).s_fs_info.cast::<Held<T::Mounted>>()).state,
            )
        };
        out.call_printf(format_args!("{mounted}"));
        0
    }
}
