// SPDX-License-Identifier: GPL-2.0

//! Callbacks around suspend and hibernation, for the one CPU that hotplug does not take offline.

use super::c;
use core::cell::UnsafeCell;
use kernel::prelude::*;
use kernel::types::Opaque;

/// Callbacks for suspend and hibernation. Both run with interrupts off on the boot CPU, which is
/// then the only one online. They must not sleep.
pub(crate) trait SuspendListener: Send + 'static {
    /// Called before the CPU loses power. An error aborts the suspend.
    fn suspend(&mut self) -> Result;

    /// Called after [`SuspendListener::suspend`] has succeeded, even if a later step failed.
    fn resume(&mut self);
}

struct Instance<T> {
    syscore: Opaque<c::syscore>,
    operations: c::syscore_ops,
    listener: UnsafeCell<T>,
}

/// A registered [`SuspendListener`].
///
/// # Invariants
///
/// `syscore` is on the kernel's list, and points to `operations` and `listener`. Only the callbacks
/// access the listener.
pub(crate) struct Registration<T: SuspendListener>(Pin<KBox<Instance<T>>>);

// SAFETY: It may be unregistered from any thread, and `T` is `Send`.
unsafe impl<T: SuspendListener> Send for Registration<T> {}

// SAFETY: No method takes `&self`, so sharing a registration gives access to nothing.
unsafe impl<T: SuspendListener> Sync for Registration<T> {}

impl<T: SuspendListener> Registration<T> {
    /// Registers `listener`.
    pub(crate) fn new(listener: T) -> Result<Self> {
        let instance = Instance {
            syscore: Opaque::zeroed(),
            operations: c::syscore_ops {
                suspend: Some(Self::suspend),
                resume: Some(Self::resume),
                shutdown: None,
            },
            listener: UnsafeCell::new(listener),
        };
        let instance = KBox::pin(instance, GFP_KERNEL)?;
        let syscore = instance.syscore.get();
        // SAFETY: Nothing else knows of `syscore` yet. The instance is pinned, and stays until
        // `drop()` has unregistered it.
        unsafe {
            (*syscore).ops = &instance.operations;
            (*syscore).data = instance.listener.get().cast();
            c::register_syscore(syscore);
        }
        // INVARIANT: `syscore` was just filled in and registered.
        Ok(Self(instance))
    }

    /// # Safety
    ///
    /// To be called only by the kernel, for the `syscore` that `new()` registers.
    unsafe extern "C" fn suspend(listener: *mut c_void) -> c_int {
        // SAFETY: By the type's invariant the pointer is the listener, and no other code runs
        // during a syscore callback.
        let outcome = unsafe { &mut *listener.cast::<T>() }.suspend();
        outcome.map_or_else(Error::to_errno, |()| 0)
    }

    /// # Safety
    ///
    /// As for [`Registration::suspend`].
    unsafe extern "C" fn resume(listener: *mut c_void) {
        // SAFETY: As in `suspend()`.
        unsafe { &mut *listener.cast::<T>() }.resume();
    }
}

impl<T: SuspendListener> Drop for Registration<T> {
    fn drop(&mut self) {
        // SAFETY: By the type's invariant `syscore` is registered. No callback is in progress,
        // because no thread runs during one.
        unsafe { c::unregister_syscore(self.0.syscore.get()) };
    }
}
