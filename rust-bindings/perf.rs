// SPDX-License-Identifier: GPL-2.0

//! Performance counters that kernel code reads directly.

use super::{c, cpu::Cpu};
use kernel::error::from_err_ptr;
use kernel::prelude::*;

/// A hardware counter of one event in kernel mode, pinned to one CPU.
///
/// # Invariants
///
/// The pointer is a live event from `perf_event_create_kernel_counter()`.
pub(crate) struct PerfCounter(*mut c::perf_event);

// SAFETY: A shared counter only reads two fields of the event, atomically.
unsafe impl Sync for PerfCounter {}

impl PerfCounter {
    /// Starts counting the raw event `config` on `cpu`. This may take the CPU hotplug lock.
    pub(crate) fn new(config: u64, cpu: Cpu) -> Result<Self> {
        // SAFETY: `cpu` is possible; perf checks the event, and that the CPU is online.
        from_err_ptr(unsafe { c::glue_counter_create(config, cpu.number()) }).map(Self)
    }

    /// Returns the operand for RDPMC, if interrupts are off and the event has a counter on this
    /// CPU. The operand stays valid for as long as interrupts stay off.
    pub(super) fn local_index(&self) -> Option<u32> {
        // SAFETY: The helper only reads this CPU's flags register.
        if !unsafe { c::glue_irqs_disabled() } {
            return None;
        }
        // SAFETY: By the type's invariant the event is live.
        let (cpu, index) = unsafe { (c::glue_counter_cpu(self.0), c::glue_counter_index(self.0)) };
        (u32::try_from(cpu) == Ok(Cpu::current().number())).then_some(index as u32)
    }
}

impl Drop for PerfCounter {
    fn drop(&mut self) {
        // SAFETY: By the type's invariant the event is live, and it is not used again.
        unsafe { c::perf_event_release_kernel(self.0) };
    }
}
