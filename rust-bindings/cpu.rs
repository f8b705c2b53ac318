// SPDX-License-Identifier: GPL-2.0

//! Facts about CPUs, and calls from one CPU to another.

use super::c;
use kernel::cpu::CpuId;
use kernel::prelude::*;

/// Executes CPUID on this CPU, and returns EAX, EBX, ECX and EDX.
pub(crate) fn cpuid(leaf: u32, subleaf: u32) -> [u32; 4] {
    let mut registers = [0; 4];
    // SAFETY: The helper writes four words, for which `registers` has room.
    unsafe { c::glue_cpuid(leaf, subleaf, registers.as_mut_ptr()) };
    registers
}

/// Returns the cache size that `/proc/cpuinfo` shows for the boot CPU, in bytes.
pub(crate) fn boot_cache_bytes() -> u32 {
    // SAFETY: This reads a value that is constant after boot.
    unsafe { c::glue_cache_kib() }.wrapping_mul(1024)
}

/// Returns the number of NUMA nodes in a package.
pub(crate) fn nodes_per_package() -> u32 {
    // SAFETY: This reads a value that is constant after boot.
    unsafe { c::glue_nodes_per_package() }
}

/// Returns this CPU's time-stamp counter, the quickest clock for a short span on one CPU.
#[inline]
pub(crate) fn cycles() -> u64 {
    // SAFETY: Every x86-64 processor has the instruction, and it changes nothing.
    unsafe { core::arch::x86_64::_rdtsc() }
}

/// Returns the [`cycles`] in a millisecond, or 0 if the kernel could not measure that.
pub(crate) fn cycles_per_ms() -> u32 {
    // SAFETY: This reads an aligned word.
    unsafe { c::glue_tsc_khz() }
}

/// A possible CPU, online or not.
///
/// # Invariants
///
/// The number is in `cpu_possible_mask`, so the CPU has a per-CPU area.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Cpu(u32);

impl Cpu {
    /// Returns the CPU with this `number`, if it is a possible CPU.
    #[inline]
    pub(crate) fn new(number: u32) -> Option<Self> {
        let id = CpuId::from_u32(number)?;
        // SAFETY: `id` is below `nr_cpu_ids`, and so within the mask.
        unsafe { c::glue_cpu_possible(id.as_u32()) }.then_some(Self(number))
    }

    /// Returns the caller's CPU. A preemptible caller may have migrated by the time it uses the
    /// result.
    #[inline]
    pub(crate) fn current() -> Self {
        // INVARIANT: A running CPU is in `cpu_possible_mask`.
        Self(CpuId::current().as_u32())
    }

    /// Iterates over all possible CPUs.
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..Self::room()).filter_map(Self::new)
    }

    /// Returns `nr_cpu_ids`: one more than the highest number of a possible CPU.
    pub(crate) fn room() -> u32 {
        kernel::cpu::nr_cpu_ids()
    }

    /// Returns the CPU's number.
    #[inline]
    pub(crate) fn number(self) -> u32 {
        self.0
    }

    /// Returns the CPU's APIC id.
    pub(crate) fn apic_id(self) -> u32 {
        // SAFETY: By the type's invariant the CPU has per-CPU data.
        unsafe { c::glue_apic_id(self.0) }
    }

    /// Returns the CPU's NUMA node.
    pub(crate) fn node(self) -> u32 {
        // SAFETY: By the type's invariant the CPU has per-CPU data.
        u32::try_from(unsafe { c::glue_cpu_to_node(self.0) }).unwrap_or(0)
    }

    /// Returns how isolated the CPU is: 0 for a housekeeping CPU, more under `isolcpus` or in an
    /// isolated cpuset partition, and most under `nohz_full`. The result can change at any time,
    /// since partitions can.
    pub(crate) fn isolation(self) -> u8 {
        // SAFETY: By the type's invariant the number is within every CPU mask. The first mask is
        // constant after boot, and the helper reads the second under RCU.
        let (noisy, balanced) =
            unsafe { (c::glue_takes_noise(self.0), c::glue_is_balanced(self.0)) };
        (u8::from(!noisy) << 1) | u8::from(!balanced)
    }

    /// Runs `action` on the CPU `self` with interrupts off, and waits for the result. If that CPU
    /// is offline, the error holds the action, which has not run.
    ///
    /// Call this with interrupts on. `action` must not sleep.
    #[inline]
    pub(crate) fn run<R: Send, F: FnOnce() -> R + Send>(self, action: F) -> Result<R, Option<F>> {
        /// # Safety
        ///
        /// To be called only by the cross-CPU call below, with the argument given there.
        unsafe extern "C" fn call<R, F: FnOnce() -> R>(slot: *mut c_void) {
            // SAFETY: `run()` passed its `slot`, and does not touch it until this returns.
            let (action, result) = unsafe { &mut *slot.cast::<(Option<F>, Option<R>)>() };
            *result = action.take().map(|action| action());
        }

        let mut slot = (Some(action), None);
        // SAFETY: The call waits, so `slot` outlives its use. `F` and `R` may cross CPUs.
        unsafe { c::glue_call_on_cpu(self.0, Some(call::<R, F>), (&raw mut slot).cast()) };
        slot.1.ok_or(slot.0)
    }
}

/// Runs `action`, with interrupts off, on each online CPU for which `wanted` holds, and waits.
///
/// Call this with interrupts on. Neither closure may sleep.
pub(crate) fn run_on_each<W: Fn(Cpu) -> bool + Sync, F: Fn() + Sync>(wanted: W, action: F) {
    /// # Safety
    ///
    /// To be called only by the cross-CPU call below, with the argument given there.
    unsafe extern "C" fn test<W: Fn(Cpu) -> bool, F>(cpu: c_int, closures: *mut c_void) -> bool {
        // SAFETY: `run_on_each()` passed its `closures`, and waits for this.
        let (wanted, _) = unsafe { &*closures.cast::<(W, F)>() };
        // INVARIANT: The kernel offers only online CPUs.
        wanted(Cpu(cpu.unsigned_abs()))
    }

    /// # Safety
    ///
    /// To be called only by the cross-CPU call below, with the argument given there.
    unsafe extern "C" fn call<W, F: Fn()>(closures: *mut c_void) {
        // SAFETY: `run_on_each()` passed its `closures`, and waits for this.
        let (_, action) = unsafe { &*closures.cast::<(W, F)>() };
        action();
    }

    let mut closures = (wanted, action);
    // SAFETY: The call waits, so `closures` outlives its use. Both may be shared between CPUs.
    unsafe {
        c::glue_on_each_cpu_cond(
            Some(test::<W, F>),
            Some(call::<W, F>),
            (&raw mut closures).cast(),
        )
    };
}
