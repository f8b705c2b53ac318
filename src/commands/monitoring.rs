// SPDX-License-Identifier: GPL-2.0

//! The files that configure monitoring.

use crate::group::Group;
use crate::model::allocation::mode::Mode;
use crate::model::monitoring::counter;
use crate::model::refusal::{Outcome, Refusal};
use crate::monitor::{Monitors, Shared};
use crate::mount::Mount;
use crate::sys::fs::{self, Text};
use core::fmt::Write;

const NO_MONITORING: Refusal = Refusal::Gone("monitoring hardware");

/// Returns the part of monitoring that needs no configuration lock.
pub(crate) fn shared(mount: &Mount) -> Outcome<&Shared> {
    mount.driver.monitoring.as_deref().ok_or(NO_MONITORING)
}

/// Runs `command`, for a file of `group`, under the configuration lock.
pub(crate) fn with_monitors(
    mount: &Mount,
    group: &Group,
    command: impl FnOnce(&mut Monitors) -> Outcome,
) -> Outcome {
    command(
        mount
            .configure(group)?
            .monitors
            .as_mut()
            .ok_or(NO_MONITORING)?,
    )
}

/// Tells whether `mbm_total_bytes_config` and `mbm_local_bytes_config` are visible.
pub(crate) fn shows_event_configs(shared: &Shared) -> bool {
    shared.monitoring.configurable && !shared.is_assigning()
}

/// Shows `mon_features`.
pub(crate) fn show_features(shared: &Shared, out: &mut Text) -> Outcome {
    for event in shared.monitoring.events() {
        writeln!(out, "{event}")?;
        if event.is_bandwidth() && shows_event_configs(shared) {
            writeln!(out, "{event}_config")?;
        }
    }
    Ok(())
}

/// Shows `mbm_assign_mode`: the present mode in brackets, then any other.
pub(crate) fn show_assign_mode(shared: &Shared, out: &mut Text) -> Outcome {
    Ok(
        out.push(match (shared.monitoring.counters, shared.is_assigning()) {
            (0, _) => b"[default]\n",
            (_, false) => b"[default]\nmbm_event\n",
            (_, true) => b"[mbm_event]\ndefault\n",
        })?,
    )
}

/// Carries out a write to `mbm_assign_mode`.
pub(crate) fn store_assign_mode(mount: &Mount, word: &[u8]) -> Outcome {
    let assigning = counter::parse_assign_mode(word)?;
    if assigning && shared(mount)?.monitoring.counters == 0 {
        return Err(Refusal::NoAssignableCounters);
    }
    let mut config = mount.configure(&mount.root)?;
    if assigning != config.extensions.assigning {
        config.monitors.iter().for_each(Monitors::await_mode);
        config.change_extensions(&mount.driver.hardware, |it| it.assigning = assigning);
        config
            .monitors
            .as_mut()
            .ok_or(NO_MONITORING)?
            .set_assigning(assigning);
        fs::revalidate_all();
    }
    Ok(())
}

/// Shows the event that the limits of `group` apply to.
pub(crate) fn show_limited_event(group: &Group, out: &mut Text) -> Outcome {
    let event = group.state.lock().event;
    Ok(writeln!(out, "{event}")?)
}

/// Carries out a write to `mba_MBps_event`.
pub(crate) fn store_limited_event(mount: &Mount, group: &Group, word: &[u8]) -> Outcome {
    let hint = "a bandwidth event that mon_features lists";
    let event = shared(mount)?.monitoring.bandwidth_event(word);
    let event = event.ok_or_else(|| Refusal::Unknown("event", word.into(), hint))?;
    let mut config = mount.configure(group)?;
    let (ids, mode) = group.ids_and_mode();
    // A pseudo-locked group has freed its class, and another group may have that CLOSID now.
    if mode == Mode::Locked {
        return Err(Refusal::InMode(mode.name(), "bandwidth limit"));
    }
    group.state.lock().event = event;
    // Overwriting the event of a shared class is harmless. Such a class has no limit, and the event
    // is set again when a group sets the first limit.
    if let Some(users) = config.allocations().users(ids.closid) {
        users.event = event;
    }
    config
        .monitors
        .iter_mut()
        .for_each(|monitors| monitors.set_limited_event(ids.closid, event));
    Ok(())
}
