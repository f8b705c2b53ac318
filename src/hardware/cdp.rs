// SPDX-License-Identifier: GPL-2.0

//! Switching code and data prioritization (CDP) on and off.
//!
//! CDP changes which class each register belongs to. So every mask must be full and every bandwidth
//! limit lifted before the switch (APM 19.4.3.2). [`reset_and_switch`] keeps that order, and nothing
//! else in the driver switches CDP.

use super::{cpuset::CpuSet, registers};
use crate::model::hardware::Control;
use crate::sys::cpu::run_on_each;

/// The CPUs whose registers to write.
#[derive(Clone, Copy)]
pub(crate) enum TargetCpus<'a> {
    /// The domain of the calling CPU. CDP is switched on this CPU only.
    ThisCpu,
    /// The domain that has these CPUs. CDP is switched on each, since AMD has a switch per CPU.
    Domain(&'a CpuSet),
}

/// Gives every class all of each resource in `targets`, and then switches CDP.
///
/// `new_state` is called for each target that supports CDP. It returns whether CDP is to be on, or
/// `None` to leave the switch alone.
pub(crate) fn reset_and_switch<'a>(
    targets: impl Iterator<Item = (&'a Control, TargetCpus<'a>)> + Clone,
    new_state: &dyn Fn(&Control) -> Option<bool>,
) {
    for (control, cpus) in targets.clone() {
        reset(control, cpus);
    }
    for (control, cpus) in targets {
        if let Some(on) = control.has_cdp().then(|| new_state(control)).flatten() {
            switch(control, cpus, on);
        }
    }
}

fn reset(control: &Control, cpus: TargetCpus<'_>) {
    match cpus {
        TargetCpus::ThisCpu => registers::reset_control(control),
        TargetCpus::Domain(cpus) => {
            cpus.run(|| registers::reset_control(control));
        }
    }
}

fn switch(control: &Control, cpus: TargetCpus<'_>, on: bool) {
    let value = if on { registers::CDP_ENABLE } else { 0 };
    let write = || registers::qos_cfg(control.resource).write(value);
    match cpus {
        TargetCpus::ThisCpu => write(),
        TargetCpus::Domain(cpus) => run_on_each(|cpu| cpus.contains(cpu), write),
    }
}

/// Tells whether CDP is on for `control` on the calling CPU.
pub(crate) fn is_on(control: &Control) -> bool {
    control.has_cdp() && registers::qos_cfg(control.resource).read() & registers::CDP_ENABLE != 0
}
