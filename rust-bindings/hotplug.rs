// SPDX-License-Identifier: GPL-2.0

//! CPU hotplug callbacks.

use super::{c, cpu::Cpu};
use kernel::error::to_result;
use kernel::prelude::*;
use kernel::sync::Arc;
use kernel::types::Opaque;

/// Something that follows CPUs. Both calls run on the CPU in question, and may sleep.
pub(crate) trait Listener: Send + Sync + 'static {
    /// Takes on `cpu`. An error keeps it from coming online.
    fn online(&self, cpu: Cpu) -> Result;

    /// Lets go of `cpu`, which still takes interrupts.
    fn offline(&self, cpu: Cpu);
}

#[repr(C)]
struct Instance<T> {
    /// First, so that the kernel's pointer to it is one to the instance.
    node: Opaque<c::hlist_node>,
    listener: Arc<T>,
}

/// A registered [`Listener`]. Dropping it reports every online CPU as going offline.
///
/// # Invariants
///
/// `state` is a multi-instance hotplug state of ours, and `instance` is its only instance.
pub(crate) struct Registration<T: Listener> {
    state: c_int,
    instance: Pin<KBox<Instance<T>>>,
}

// SAFETY: The state may be removed from any thread, and `T` is `Send` and `Sync`.
unsafe impl<T: Listener> Send for Registration<T> {}

// SAFETY: A shared registration offers nothing.
unsafe impl<T: Listener> Sync for Registration<T> {}

impl<T: Listener> Registration<T> {
    /// Registers `listener`, and reports every online CPU to it.
    pub(crate) fn new(name: &'static CStr, listener: Arc<T>) -> Result<Self> {
        let node = Opaque::zeroed();
        let instance = KBox::pin(Instance { node, listener }, GFP_KERNEL)?;
        // SAFETY: The name and the callbacks last as long as the module.
        let state = unsafe {
            c::glue_cpuhp_setup(name.as_char_ptr(), Some(Self::online), Some(Self::offline))
        };
        to_result(state)?;
        // SAFETY: The state is ours. `instance` is pinned, and stays until `drop()` removes it.
        if let Err(error) = to_result(unsafe { c::glue_cpuhp_add(state, instance.node.get()) }) {
            // SAFETY: The state is ours, and the failed call left it without instances.
            unsafe { c::glue_cpuhp_free(state) };
            return Err(error);
        }
        // INVARIANT: Both calls succeeded.
        Ok(Self { state, instance })
    }

    /// # Safety
    ///
    /// To be called only by the hotplug core, for the state that `new()` sets up.
    unsafe extern "C" fn online(cpu: c_uint, node: *mut c::hlist_node) -> c_int {
        // SAFETY: The state's only node is the start of a live `Instance<T>`.
        let listener = unsafe { &(*node.cast::<Instance<T>>()).listener };
        let result = Cpu::new(cpu)
            .ok_or(EINVAL)
            .and_then(|cpu| listener.online(cpu));
        result.map_or_else(Error::to_errno, |()| 0)
    }

    /// # Safety
    ///
    /// To be called only by the hotplug core, for the state that `new()` sets up.
    unsafe extern "C" fn offline(cpu: c_uint, node: *mut c::hlist_node) -> c_int {
        // SAFETY: The state's only node is the start of a live `Instance<T>`.
        let listener = unsafe { &(*node.cast::<Instance<T>>()).listener };
        if let Some(cpu) = Cpu::new(cpu) {
            listener.offline(cpu);
        }
        0
    }
}

impl<T: Listener> Drop for Registration<T> {
    fn drop(&mut self) {
        // SAFETY: By the type's invariant the state has this instance and no other. Removal
        // excludes hotplug, so no callback runs after it.
        unsafe {
            c::glue_cpuhp_remove(self.state, self.instance.node.get());
            c::glue_cpuhp_free(self.state);
        }
    }
}
