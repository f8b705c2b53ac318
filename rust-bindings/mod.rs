// SPDX-License-Identifier: GPL-2.0

//! Safe abstractions for the parts of the kernel that the `kernel` crate does not cover.
//!
//! The driver knows this folder as `sys`. All of the module's unsafe code is here, and so is
//! whatever differs between kernel versions. It imports `core`, the kernel's own crates and the C
//! helpers, and nothing from `src/`.
//!
//! Most of it is general. What is specific to resctrl is the list of MSRs in `msr`, the module's
//! `parameters`, the trace events in `tracepoint`, the `closid` and `rmid` fields in `task`, and
//! the in-tree driver's filesystem type and directory in `builtin_fs` and `debugfs`.

pub(crate) mod async_ipi;
pub(crate) mod builtin_fs;
pub(crate) mod cgroup;
pub(crate) mod chardev;
pub(crate) mod cpu;
pub(crate) mod debugfs;
pub(crate) mod fs;
pub(crate) mod hotplug;
pub(crate) mod irq_lock;
pub(crate) mod memcg;
pub(crate) mod msr;
pub(crate) mod pages;
pub(crate) mod parameters;
pub(crate) mod percpu;
pub(crate) mod perf;
pub(crate) mod pm_qos;
pub(crate) mod reboot;
pub(crate) mod residency;
pub(crate) mod sleep;
pub(crate) mod syscall;
pub(crate) mod task;
pub(crate) mod tracepoint;
pub(crate) mod vectors;
pub(crate) mod word;
pub(crate) mod work;

use kernel::prelude::*;

/// The C side: the kernel's bindings, and those generated from `helpers.c`.
#[allow(
    clippy::all,
    clippy::arithmetic_side_effects,
    clippy::cast_lossless,
    clippy::indexing_slicing,
    clippy::ptr_as_ptr,
    clippy::ref_as_ptr,
    clippy::undocumented_unsafe_blocks,
    dead_code,
    improper_ctypes,
    missing_docs,
    non_camel_case_types,
    non_snake_case,
    non_upper_case_globals,
    unreachable_pub,
    unsafe_op_in_unsafe_fn
)]
// Older compilers do not know the lint `unnecessary_transmutes`.
#[allow(unknown_lints, unnecessary_transmutes)]
mod c {
    pub use kernel::bindings::*;

    include!(env!("RESCTRL_RS_BINDINGS"));

    extern "C" {
        pub static mut __this_module: module;
    }
}

/// This module, as the owner of file operations and filesystem types.
const OWNER: *mut c::module = &raw mut c::__this_module;

/// Returns the time since boot in nanoseconds, as `CLOCK_MONOTONIC` tells it.
pub(crate) fn monotonic_ns() -> u64 {
    // SAFETY: `ktime_get()` may be called from any context but NMI, where no code of ours runs.
    unsafe { c::ktime_get() }.unsigned_abs()
}

/// Copies `name` to a C string.
fn c_string(name: &[u8]) -> Result<KVec<u8>> {
    let mut string = KVec::with_capacity(name.len().saturating_add(1), GFP_KERNEL_ACCOUNT)?;
    string.extend_from_slice(name, GFP_KERNEL_ACCOUNT)?;
    string.push(0, GFP_KERNEL_ACCOUNT)?;
    Ok(string)
}
