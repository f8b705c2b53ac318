// SPDX-License-Identifier: GPL-2.0

//! Loading memory into a cache, and measuring whether it is there.
//!
//! Any other memory access would disturb the load or the measurement, so each critical part is one
//! block of assembly that uses only registers. Call these functions with interrupts off.

use super::{c, msr::Msr, pages::Pages, perf::PerfCounter};
use core::arch::asm;
use core::num::NonZeroUsize;
use kernel::page::PAGE_SIZE;

/// Limits a stride to one page, so that adding it to an address cannot wrap around.
fn bounded(stride: NonZeroUsize) -> usize {
    stride.get().min(PAGE_SIZE)
}

/// `WRMSR`, with an entry in the exception table: if it faults, the kernel warns and goes on.
macro_rules! guarded_wrmsr {
    () => {
        r#"
        8: wrmsr
        9:
        .pushsection __ex_table, "aM", @progbits, 12
        .balign 4
        .long 8b - ., 9b - ., {fixup}
        .popsection
        "#
    };
}

/// Flushes this CPU's caches, then loads every line of `pages` while the upper half of `register`
/// is `upper`. If the register refuses that value, the kernel warns.
pub(crate) fn reload(pages: &Pages, line: NonZeroUsize, register: Msr, upper: u32) {
    let range = pages.addresses();
    let saved = register.read();
    // SAFETY: Each load is of one byte below `range.end`, starting at `range.start`, and the range
    // is not empty. WBINVD writes dirty lines back. By its invariant `register` is harmless, and a
    // write to it that faults is handled.
    unsafe {
        asm!(
            // Fill the TLB first, so that no page walk pulls lines into the cache during the load.
            "mov {cursor}, {start}",
            "2: cmp byte ptr [{cursor}], 0",
            "add {cursor}, {page}",
            "cmp {cursor}, {end}",
            "jb 2b",
            "wbinvd",
            guarded_wrmsr!(),
            // The fence keeps speculation from loading lines early or past the end.
            "3: lfence",
            "cmp byte ptr [{start}], 0",
            "add {start}, {line}",
            "cmp {start}, {end}",
            "jb 3b",
            "lfence",
            "mov edx, {saved_upper:e}",
            guarded_wrmsr!(),
            start = inout(reg) range.start => _,
            end = in(reg) range.end,
            cursor = out(reg) _,
            page = const PAGE_SIZE,
            fixup = const c::GLUE_EX_TYPE_WRMSR,
            line = in(reg) bounded(line),
            saved_upper = in(reg) (saved >> 32) as u32,
            in("ecx") register.number(),
            in("eax") saved as u32,
            inout("edx") upper => _,
            options(nostack),
        );
    }
}

/// Loads from `pages` every `stride` bytes, and stores the cycles that each load took in `cycles`.
pub(crate) fn time_loads(pages: &Pages, stride: usize, cycles: &mut [u32]) {
    let start = pages.addresses().start;
    for (offset, cycles) in (0..pages.len()).step_by(stride.max(1)).zip(cycles) {
        let (before, after): (u32, u32);
        // SAFETY: `offset` is below the length of the pages.
        unsafe {
            asm!(
                "lfence",
                "rdtsc",
                "mov {before:e}, eax",
                "lfence",
                "cmp byte ptr [{address}], 0",
                "lfence",
                "rdtsc",
                address = in(reg) start.wrapping_add(offset),
                before = out(reg) before,
                out("eax") after,
                out("edx") _,
                options(nostack, readonly),
            );
        }
        *cycles = after.wrapping_sub(before);
    }
}

/// Loads every line of `pages`, and returns by how much each of `counters` grew meanwhile.
/// Returns `None` if one of them is not counting on this CPU, or if interrupts are on.
pub(crate) fn count_loads(
    pages: &Pages,
    line: NonZeroUsize,
    [first, second]: &[PerfCounter; 2],
) -> Option<[u32; 2]> {
    let range = pages.addresses();
    let (first_before, second_before, first_after, second_after): (u32, u32, u32, u32);
    // SAFETY: The loads are in bounds as in `reload()`. Both indices are of counters that perf has
    // scheduled on this CPU, and interrupts have been off since, so RDPMC accepts them.
    unsafe {
        asm!(
            "lfence",
            "mov ecx, {first:e}",
            "rdpmc",
            "mov {first_before:e}, eax",
            "mov ecx, {second:e}",
            "rdpmc",
            "mov {second_before:e}, eax",
            "2: lfence",
            "cmp byte ptr [{start}], 0",
            "add {start}, {line}",
            "cmp {start}, {end}",
            "jb 2b",
            "lfence",
            "rdpmc",
            "mov {second_after:e}, eax",
            "mov ecx, {first:e}",
            "rdpmc",
            start = inout(reg) range.start => _,
            end = in(reg) range.end,
            line = in(reg) bounded(line),
            first = in(reg) first.local_index()?,
            second = in(reg) second.local_index()?,
            first_before = out(reg) first_before,
            second_before = out(reg) second_before,
            second_after = out(reg) second_after,
            out("eax") first_after,
            out("ecx") _,
            out("edx") _,
            options(nostack, readonly),
        );
    }
    Some([
        first_after.wrapping_sub(first_before),
        second_after.wrapping_sub(second_before),
    ])
}
