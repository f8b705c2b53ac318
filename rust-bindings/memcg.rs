// SPDX-License-Identifier: GPL-2.0

//! Allocating without a charge to the caller's memory cgroup.

use super::c;

/// Runs `action`, and charges whatever the kernel allocates for it to the root cgroup. The caller
/// then does not sleep there for being over a limit of its own.
pub(crate) fn uncharged<R>(action: impl FnOnce() -> R) -> R {
    // SAFETY: The root cgroup is never freed.
    let outer = unsafe { c::glue_charge_to_root() };
    let result = action();
    // SAFETY: `outer` is null, or is kept alive by the scope that this one is nested in.
    unsafe { c::glue_charge_to(outer) };
    result
}
