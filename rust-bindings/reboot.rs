// SPDX-License-Identifier: GPL-2.0

//! A callback before the kernel reboots, halts, powers off or starts another kernel.

use super::c;
use kernel::error::to_result;
use kernel::prelude::*;
use kernel::sync::Arc;
use kernel::types::Opaque;

/// A callback for the end of this kernel. A crash does not call it.
pub(crate) trait RebootListener: Send + Sync + 'static {
    /// Called before the devices are shut down. Other tasks and CPUs still run, and it may sleep.
    fn before_reboot(&self);
}

#[repr(C)]
struct Instance<T> {
    /// This field is first, so that a pointer to it is also a pointer to the instance.
    block: Opaque<c::notifier_block>,
    listener: Arc<T>,
}

/// A registered [`RebootListener`]. Dropping it waits for a call in progress.
///
/// # Invariants
///
/// `block` is on the kernel's chain of reboot notifiers.
pub(crate) struct Registration<T: RebootListener>(Pin<KBox<Instance<T>>>);

// SAFETY: It may be unregistered from any thread, and `T` is `Send` and `Sync`.
unsafe impl<T: RebootListener> Send for Registration<T> {}

// SAFETY: No method takes `&self`, so sharing a registration gives access to nothing.
unsafe impl<T: RebootListener> Sync for Registration<T> {}

impl<T: RebootListener> Registration<T> {
    /// Registers `listener`.
    pub(crate) fn new(listener: Arc<T>) -> Result<Self> {
        let block = Opaque::new(c::notifier_block {
            notifier_call: Some(Self::notify),
            ..Default::default()
        });
        let instance = KBox::pin(Instance { block, listener }, GFP_KERNEL)?;
        // SAFETY: The instance is pinned, and stays until `drop()` has unregistered it.
        to_result(unsafe { c::register_reboot_notifier(instance.block.get()) })?;
        // INVARIANT: The call succeeded.
        Ok(Self(instance))
    }

    /// # Safety
    ///
    /// To be called only by the kernel, for the block that `new()` registers.
    unsafe extern "C" fn notify(
        block: *mut c::notifier_block,
        _action: c_ulong,
        _command: *mut c_void,
    ) -> c_int {
        // SAFETY: The block is the start of a live `Instance<T>`.
        unsafe { &(*block.cast::<Instance<T>>()).listener }.before_reboot();
        c::NOTIFY_DONE as c_int
    }
}

impl<T: RebootListener> Drop for Registration<T> {
    fn drop(&mut self) {
        // SAFETY: By the type's invariant the block is registered. The chain's lock excludes calls,
        // so none runs after this.
        unsafe { c::unregister_reboot_notifier(self.0.block.get()) };
    }
}
