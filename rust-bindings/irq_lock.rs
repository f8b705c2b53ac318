// SPDX-License-Identifier: GPL-2.0

//! A lock for data that cross-CPU calls and tracepoint probes share with tasks.

use super::c;
use core::cell::UnsafeCell;
use kernel::prelude::*;
use kernel::types::Opaque;

/// A raw spinlock that keeps interrupts off while it is held.
///
/// All locks of this type have the same lockdep class, so never hold two at once.
#[pin_data]
pub(crate) struct IrqLock<T> {
    #[pin]
    lock: Opaque<c::raw_spinlock_t>,
    data: UnsafeCell<T>,
}

// SAFETY: The lock is not tied to a thread while nobody holds it.
unsafe impl<T: Send> Send for IrqLock<T> {}

// SAFETY: The lock gives only one thread at a time access to the data.
unsafe impl<T: Send> Sync for IrqLock<T> {}

impl<T> IrqLock<T> {
    /// Creates an unlocked lock around `data`.
    pub(crate) fn new(data: T) -> impl PinInit<Self> {
        pin_init!(Self {
            // SAFETY: `slot` is valid for writes, and pinned.
            lock <- Opaque::ffi_init(|slot| unsafe { c::glue_raw_lock_init(slot) }),
            data: UnsafeCell::new(data),
        })
    }

    /// Runs `action`, which must not sleep, with the lock held.
    #[inline]
    pub(crate) fn with<R>(&self, action: impl FnOnce(&mut T) -> R) -> R {
        // SAFETY: `new()` initialized the lock.
        let flags = unsafe { c::glue_raw_lock(self.lock.get()) };
        // SAFETY: The lock is held, and the reference cannot outlive the closure.
        let result = action(unsafe { &mut *self.data.get() });
        // SAFETY: This CPU took the lock above, and got `flags` from that.
        unsafe { c::glue_raw_unlock(self.lock.get(), flags) };
        result
    }
}
