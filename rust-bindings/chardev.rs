// SPDX-License-Identifier: GPL-2.0

//! Character devices whose only operation is `mmap`.

use super::{c, c_string, pages::Pages, word::Word, OWNER};
use core::ptr;
use kernel::error::{from_err_ptr, from_result, to_result};
use kernel::mm::virt::{flags, VmaRef};
use kernel::page::PAGE_SIZE;
use kernel::prelude::*;
use kernel::sync::Arc;

/// The most devices at one time.
pub(crate) const MAX_DEVICES: usize = 256;

/// The memory behind a device.
pub(crate) trait Mappable: Send + Sync {
    /// Returns the pages if the caller may map them. Runs under the caller's `mmap_lock`.
    ///
    /// Every call must return the same pages.
    fn pages(&self) -> Result<&Pages>;
}

type Memory = Arc<dyn Mappable>;

kernel::sync::global_lock! {
    // SAFETY: `DeviceClass::new()` initializes it, once, before any device or operation can exist.
    unsafe(uninit) static MINORS: Mutex<[Option<Memory>; MAX_DEVICES]> = [const { None }; MAX_DEVICES];
}

/// A major number and a device class. Its devices are `/dev/CLASS/NAME`, with mode 0600.
///
/// # Invariants
///
/// `major` is registered under `name`, and `class` is null or came from `class_create()`.
pub(crate) struct DeviceClass {
    name: &'static CStr,
    major: u32,
    class: *mut c::class,
}

// SAFETY: The driver core does its own locking.
unsafe impl Send for DeviceClass {}

// SAFETY: As for `Send`.
unsafe impl Sync for DeviceClass {}

impl DeviceClass {
    /// Registers the class. A module can do so once.
    pub(crate) fn new(name: &'static CStr) -> Result<Self> {
        static CLAIMED: Word = Word::new(0);
        if CLAIMED.swap(1) != 0 {
            return Err(EBUSY);
        }
        // SAFETY: `CLAIMED` lets only the first caller get here.
        unsafe { MINORS.init() };

        // SAFETY: The name and the operations last as long as the module.
        let major = unsafe {
            c::__register_chrdev(0, 0, MAX_DEVICES as u32, name.as_char_ptr(), OPERATIONS)
        };
        to_result(major)?;
        // INVARIANT: The major was just registered.
        let mut this = Self {
            name,
            major: major.unsigned_abs(),
            class: ptr::null_mut(),
        };
        // SAFETY: The name lasts as long as the module.
        this.class = from_err_ptr(unsafe { c::class_create(name.as_char_ptr()) })?;
        // SAFETY: The class is valid, and has no device yet whose creation could read the field.
        unsafe { (*this.class).devnode = Some(device_node) };
        Ok(this)
    }
}

impl Drop for DeviceClass {
    fn drop(&mut self) {
        // SAFETY: By the type's invariant both are registered; `class_destroy()` accepts null.
        // Each device holds a reference to `self`, so none is left.
        unsafe {
            c::class_destroy(self.class);
            c::__unregister_chrdev(self.major, 0, MAX_DEVICES as u32, self.name.as_char_ptr());
        }
    }
}

/// A device node. A file that is still open when this is dropped keeps the device's memory alive
/// and the module loaded.
pub(crate) struct Device {
    class: Arc<DeviceClass>,
    minor: usize,
}

impl Device {
    /// Creates the device `name`. Fails with `ENOSPC` if there are [`MAX_DEVICES`] already.
    pub(crate) fn new(class: &Arc<DeviceClass>, name: &[u8], memory: Memory) -> Result<Self> {
        let name = c_string(name)?;
        let minor = {
            let mut minors = MINORS.lock();
            let free = minors
                .iter_mut()
                .enumerate()
                .find(|(_, slot)| slot.is_none());
            let (minor, slot) = free.ok_or(ENOSPC)?;
            *slot = Some(memory);
            minor
        };
        let this = Self {
            class: class.clone(),
            minor,
        };
        let (parent, data, format) = (ptr::null_mut(), ptr::null_mut(), c"%s".as_char_ptr());
        // SAFETY: The class is registered. The format takes one C string, which `name` is.
        from_err_ptr(unsafe {
            c::device_create(
                class.class,
                parent,
                this.number(),
                data,
                format,
                name.as_ptr(),
            )
        })?;
        Ok(this)
    }

    fn number(&self) -> c::dev_t {
        (self.class.major << c::MINORBITS) | self.minor as u32
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // SAFETY: The class is registered. If `new()` failed to create the device, there is none
        // with this number, and nothing happens.
        unsafe { c::device_destroy(self.class.class, self.number()) };
        let memory = MINORS.lock().get_mut(self.minor).and_then(Option::take);
        drop(memory);
    }
}

/// # Safety
///
/// To be called only by the driver core, as the `devnode` of a [`DeviceClass`].
unsafe extern "C" fn device_node(device: *const c::device, mode: *mut c::umode_t) -> *mut c_char {
    // SAFETY: The driver core passes a named device of our class, and a valid or null `mode`. The
    // format takes two C strings. The core frees the result.
    unsafe {
        if let Some(mode) = mode.as_mut() {
            *mode = 0o600;
        }
        let (class, name) = ((*(*device).class).name, (*device).kobj.name);
        // This allocation must not fail: given null, the driver core would put the node directly in
        // /dev.
        c::kasprintf(c::GLUE_GFP_NOFAIL, c"%s/%s".as_char_ptr(), class, name)
    }
}

const OPERATIONS: &c::file_operations = &c::file_operations {
    owner: OWNER,
    open: Some(open),
    release: Some(release),
    mmap: Some(mmap),
    ..pin_init::zeroed()
};

const MAPPING_OPERATIONS: &c::vm_operations_struct = &c::vm_operations_struct {
    mremap: Some(refuse_remap),
    ..pin_init::zeroed()
};

/// # Safety
///
/// To be called only by the VFS, through [`OPERATIONS`].
unsafe extern "C" fn open(inode: *mut c::inode, file: *mut c::file) -> c_int {
    from_result(|| {
        // SAFETY: The VFS passes a valid inode.
        let minor = unsafe { (*inode).i_rdev } & c::MINORMASK;
        let memory = MINORS.lock().get(minor as usize).cloned().flatten();
        let memory = KBox::new(memory.ok_or(ENODEV)?, GFP_KERNEL_ACCOUNT)?;
        // SAFETY: The file is being opened, so nothing else uses it.
        unsafe {
            (*file).private_data = KBox::into_raw(memory).cast();
            Ok(c::nonseekable_open(inode, file))
        }
    })
}

/// # Safety
///
/// To be called only by the VFS, through [`OPERATIONS`].
unsafe extern "C" fn release(_inode: *mut c::inode, file: *mut c::file) -> c_int {
    // SAFETY: `open()` stored this box, and this is the file's last use.
    drop(unsafe { KBox::<Memory>::from_raw((*file).private_data.cast()) });
    0
}

/// Zeroes a part of the memory and maps it. A private mapping is refused, because the first write
/// would copy the page out of this memory.
///
/// # Safety
///
/// To be called only by the VFS, through [`OPERATIONS`].
unsafe extern "C" fn mmap(file: *mut c::file, vma: *mut c::vm_area_struct) -> c_int {
    // SAFETY: `open()` stored the box, which lasts until `release()`. The area is valid, and the
    // caller holds the `mmap_lock` for writing.
    let (memory, area, first_page) = unsafe {
        (
            &*(*file).private_data.cast::<Memory>(),
            VmaRef::from_raw(vma),
            (*vma).vm_pgoff,
        )
    };
    from_result(|| {
        let pages = memory.pages()?;
        let offset = first_page.saturating_mul(PAGE_SIZE);
        if offset <= pages.len() && area.flags() & flags::SHARED == 0 {
            return Err(EINVAL);
        }
        let len = area.end().saturating_sub(area.start());
        let frame = pages.clear(offset, len).ok_or(ENOSPC)?;
        // SAFETY: `clear()` found all of the range within the pages. They outlive the mapping,
        // which holds the file, which holds `memory`.
        unsafe {
            (*vma).vm_ops = MAPPING_OPERATIONS;
            Ok(c::remap_pfn_range(
                vma,
                area.start(),
                frame,
                len,
                (*vma).vm_page_prot,
            ))
        }
    })
}

extern "C" fn refuse_remap(_vma: *mut c::vm_area_struct) -> c_int {
    EINVAL.to_errno()
}
