// SPDX-License-Identifier: GPL-2.0

//! CPU hotplug callbacks.

use super::{c, cpu::Cpu};
use kernel::error::to_result;
use kernel::prelude::*;
use kernel::sync::Arc;
use kernel::types::Opaque;

/// Callbacks for CPU hotplug. Both run on the CPU in question, and may sleep.
pub(crate) trait Listener: Send + Sync + 'static {
    /// Called when `cpu` comes online. An error keeps the CPU offline.
    fn online(&self, cpu: Cpu) -> Result;

    /// Called when `cpu` is about to go offline. The CPU still handles interrupts.
    fn offline(&self, cpu: Cpu);
}

#[repr(C)]
struct Instance<T> {
    /// This field is first, so that a pointer to it is also a pointer to the instance.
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

// SAFETY: No method takes `&self`, so sharing a registration gives access to nothing.
unsafe impl<T: Listener> Sync for Registration<T> {}

impl<T: Listener> Registration<T> {
    /// Registers `listener`, and reports every online CPU to it. When a CPU comes online, the
    /// listener runs after the callbacks that other drivers have registered.
    pub(crate) fn new(name: &'static CStr, listener: Arc<T>) -> Result<Self> {
        let node = Opaque::zeroed();
        let instance = KBox::pin(Instance { node, listener }, GFP_KERNEL)?;
        let state = Self::take_last_state(name)?;
        // SAFETY: The state is ours. `instance` is pinned, and stays until `drop()` removes it.
        if let Err(error) = to_result(unsafe { c::glue_cpuhp_add(state, instance.node.get()) }) {
            // SAFETY: The state is ours, and the failed call left it without instances.
            unsafe { c::glue_cpuhp_free(state) };
            return Err(error);
        }
        // INVARIANT: Both calls succeeded.
        Ok(Self { state, instance })
    }

    /// Sets up the last dynamic state that is free. The kernel would choose the first, which can be
    /// one that was given back after boot, and so precede the states of built-in drivers.
    fn take_last_state(name: &'static CStr) -> Result<c_int> {
        // The number of the first state is left out, since it asks the kernel to choose.
        for state in (c::GLUE_CPUHP_FIRST_DYNAMIC + 1..=c::GLUE_CPUHP_LAST_DYNAMIC).rev() {
            // SAFETY: The name and the callbacks last as long as the module. The kernel refuses a
            // state that is in use, and hands out none that has a name.
            let outcome = to_result(unsafe {
                c::glue_cpuhp_setup(
                    state,
                    name.as_char_ptr(),
                    Some(Self::online),
                    Some(Self::offline),
                )
            });
            if outcome != Err(EBUSY) {
                return outcome.map(|()| state);
            }
        }
        Err(ENOSPC)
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
