// SPDX-License-Identifier: GPL-2.0

//! Limits on how deeply a CPU may sleep.

use super::{c, cpu::Cpu};
use kernel::error::to_result;
use kernel::prelude::*;
use kernel::types::Opaque;

/// Keeps a CPU out of the idle states that take too long to leave, until it is dropped.
///
/// # Invariants
///
/// The request has been added to a CPU's device.
pub(crate) struct WakeupLimit(Pin<KBox<Opaque<c::dev_pm_qos_request>>>);

// SAFETY: A request may be removed from any thread.
unsafe impl Send for WakeupLimit {}

impl WakeupLimit {
    /// Limits the time that `cpu`, which must be online, takes to wake up.
    pub(crate) fn new(cpu: Cpu, microseconds: i32) -> Result<Self> {
        let request = KBox::pin(Opaque::zeroed(), GFP_KERNEL)?;
        // SAFETY: The device is static per-CPU data or null, which the call rejects. The request
        // is zeroed as it must be, and stays pinned until `drop()` has removed it.
        to_result(unsafe {
            let device = c::get_cpu_device(cpu.number());
            c::glue_limit_wakeup(device, request.get(), microseconds)
        })?;
        // INVARIANT: The call succeeded.
        Ok(Self(request))
    }
}

impl Drop for WakeupLimit {
    fn drop(&mut self) {
        // SAFETY: By the type's invariant the request was added.
        unsafe { c::glue_unlimit_wakeup(self.0.get()) };
    }
}
