// SPDX-License-Identifier: GPL-2.0

//! Model-specific registers.

use super::c;
use kernel::error::to_result;
use kernel::prelude::*;

/// An MSR of the calling CPU that affects performance and nothing else.
///
/// # Invariants
///
/// The number is in one of the ranges of [`Msr::new`], so no value written to the register can
/// corrupt memory.
#[derive(Clone, Copy)]
pub(crate) struct Msr(u32);

impl Msr {
    /// Returns the register `number`, if it is the prefetcher control or a QoS register.
    #[inline]
    pub(crate) const fn new(number: u32) -> Option<Self> {
        match number {
            0x1a4
            | 0xc81..=0xc82
            | 0xc8d..=0xd8f
            | 0xc000_0200..=0xc000_02ff
            | 0xc000_03fd
            | 0xc000_03ff..=0xc000_0401 => Some(Self(number)),
            _ => None,
        }
    }

    /// Returns the register's number.
    pub(crate) fn number(self) -> u32 {
        self.0
    }

    /// Reads the register. If that faults, the kernel warns and the result is 0.
    #[inline]
    pub(crate) fn read(self) -> u64 {
        // SAFETY: Reading these registers has no effect, and the helper handles a fault.
        unsafe { c::glue_rdmsr(self.0) }
    }

    /// Writes the register. If that faults, the kernel warns.
    #[inline]
    pub(crate) fn write(self, value: u64) {
        // SAFETY: By the type's invariant any value is harmless, and the helper handles a fault.
        unsafe { c::glue_wrmsr(self.0, value) }
    }

    /// Reads a register that may not exist.
    pub(crate) fn try_read(self) -> Result<u64> {
        let mut value = 0;
        // SAFETY: As in `read()`; `value` is valid for the write.
        to_result(unsafe { c::glue_rdmsr_safe(self.0, &mut value) })?;
        Ok(value)
    }

    /// Writes a register that may not exist.
    pub(crate) fn try_write(self, value: u64) -> Result {
        // SAFETY: As in `write()`.
        to_result(unsafe { c::glue_wrmsr_safe(self.0, value) })
    }
}
