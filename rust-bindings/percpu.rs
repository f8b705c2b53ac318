// SPDX-License-Identifier: GPL-2.0

//! Per-CPU data.

use super::{c, cpu::Cpu};
use core::arch::asm;
use core::marker::PhantomData;
use kernel::prelude::*;

extern "C" {
    static this_cpu_off: usize;
}

/// One `T` for each possible CPU. All start zeroed, and none is dropped.
///
/// Only shared references to `T` are given out, so using one needs no protection from preemption: a
/// task that migrates merely goes on using its previous CPU's copy.
///
/// # Invariants
///
/// `base` is a live per-CPU allocation with the layout of `T`.
pub(crate) struct PerCpu<T> {
    base: *mut c_void,
    element: PhantomData<T>,
}

// SAFETY: The allocation may be freed from any thread, and no `T` is moved or dropped.
unsafe impl<T: Sync> Send for PerCpu<T> {}

// SAFETY: A shared `PerCpu<T>` gives only shared references to `T`.
unsafe impl<T: Sync> Sync for PerCpu<T> {}

impl<T: Sync + Zeroable> PerCpu<T> {
    /// Allocates the copies.
    pub(crate) fn new() -> Result<Self> {
        // SAFETY: The allocator checks its arguments.
        let base = unsafe { c::glue_alloc_percpu(size_of::<T>(), align_of::<T>()) };
        if base.is_null() {
            return Err(ENOMEM);
        }
        // INVARIANT: `base` was just allocated for a `T`.
        Ok(Self {
            base,
            element: PhantomData,
        })
    }

    /// Returns the copy of `cpu`.
    pub(crate) fn of(&self, cpu: Cpu) -> &T {
        // SAFETY: `cpu` is possible, so it has a copy. The allocator zeroed that, which is a
        // valid `T`, and it lives as long as `self`.
        unsafe { &*c::glue_per_cpu_ptr(self.base, cpu.number()).cast() }
    }

    /// Returns the copy of the CPU that the caller is on.
    #[inline]
    pub(crate) fn local(&self) -> &T {
        let mut address = self.base;
        // SAFETY: This is `raw_cpu_ptr()`: in the kernel GS points at this CPU's area, where
        // `this_cpu_off` holds its offset. The copy is valid as in `of()`.
        unsafe {
            asm!("add {}, gs:[rip + {}]", inout(reg) address, sym this_cpu_off, options(nostack, readonly));
            &*address.cast()
        }
    }
}

impl<T> Drop for PerCpu<T> {
    fn drop(&mut self) {
        // SAFETY: By the type's invariant this is a live allocation; no reference outlives `self`.
        unsafe { c::free_percpu(self.base) };
    }
}
