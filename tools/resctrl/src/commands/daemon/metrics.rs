// SPDX-License-Identifier: GPL-2.0

//! The daemon's metrics: those of `export`, those of services, and its own.

use std::collections::BTreeSet;
use std::time::Duration;

use libresctrl::filesystem::path::GroupPath;
use libresctrl::operations::{self, Overview};
use libresctrl::sampling::{Observation, Totals};

use super::keeping::FileState;
use super::{lock, Shared};
use crate::metrics::{label, Exposition, Family};

const THREADS: Family = (
    "resctrl_group_threads",
    "Threads in a group and its monitor groups.",
);
const CPUS: Family = ("resctrl_group_cpus", "CPUs that a control group owns.");
const FENCED: Family = (
    "resctrl_group_fenced",
    "1 if a control group has less than all of some resource.",
);
const DRIFT: Family = (
    "resctrl_group_drift",
    "Settings in which a group differs from the file.",
);
const HELD: Family = (
    "resctrl_group_held",
    "1 if an operator has changed a group of the file.",
);
const CONTESTED: Family = (
    "resctrl_group_contested",
    "1 if another program keeps changing a group of the file.",
);
const RESTORES: Family = (
    "resctrl_group_restores_total",
    "Times that the daemon has restored a group.",
);
const RELOAD_OK: Family = (
    "resctrl_config_last_reload_successful",
    "1 if the file was good when it was last read.",
);
const RELOAD_TIME: Family = (
    "resctrl_config_last_reload_success_timestamp_seconds",
    "When the file was last taken.",
);
const LEFT_OUT: Family = (
    "resctrl_config_settings_left_out",
    "Settings of the file that this driver or mount cannot do.",
);
const KEEPING: Family = (
    "resctrl_daemon_keeping",
    "1 if the daemon can read the groups and apply the file.",
);
const SAMPLING: Family = (
    "resctrl_daemon_sampling",
    "1 if the daemon can read the counters.",
);
const RECORDING: Family = (
    "resctrl_daemon_recording",
    "1 if the daemon can write the history.",
);

fn of_group(out: &mut Exposition, family: Family, group: &GroupPath, value: usize) {
    out.add(
        family,
        &["group=\"", &label(&group.bytes()), "\""],
        &value.to_string(),
    );
}

fn members(out: &mut Exposition, overview: &Overview, groups: BTreeSet<&GroupPath>) {
    for group in groups {
        if let Ok(threads) = overview.mount.tasks(group) {
            of_group(out, THREADS, group, threads.len());
        }
    }
    for (path, group) in overview.state.controls() {
        of_group(out, CPUS, path, group.cpus.len());
    }
    for (path, group) in overview.state.controls() {
        of_group(out, FENCED, path, group.is_fence(&overview.machine).into());
    }
}

fn file(out: &mut Exposition, state: &FileState) {
    let condition = &state.condition;
    for (group, &settings) in &condition.drift {
        of_group(out, DRIFT, group, settings);
    }
    for (family, groups) in [(HELD, &condition.held), (CONTESTED, &condition.contested)] {
        for group in condition.drift.keys() {
            of_group(out, family, group, groups.contains(group).into());
        }
    }
    out.number(RESTORES, condition.restores);
    out.number(RELOAD_OK, u8::from(!state.last_load_has_failed));
    out.number(RELOAD_TIME, state.loaded_at);
    out.number(LEFT_OUT, condition.left_out);
    out.number(KEEPING, u8::from(condition.is_working));
}

/// Returns what can be had, from a sample that is younger than `age`. Without a mount that is only the
/// daemon's own state, which alerts need most just then.
pub fn scrape(shared: &Shared, age: Duration) -> String {
    let mut out = Exposition::default();
    let services = |now: &Observation, totals: &Totals| out.services(totals.of(now));
    let sample = shared.sampling.scrape(age, services).ok();
    out.number(SAMPLING, u8::from(sample.is_some()));
    out.number(RECORDING, u8::from(shared.recording.is_working()));
    file(&mut out, &lock(&shared.file).clone());
    shared.protecting.add_metrics(&mut out);
    if let Ok((mut overview, sample)) =
        operations::scrape(&shared.system, |_, _| Ok(sample.unwrap_or_default()))
    {
        if let Some(times) = &mut overview.throttling {
            lock(&shared.throttling).adjust(times);
        }
        out.groups(&overview, &sample);
        members(
            &mut out,
            &overview,
            overview.state.groups.keys().chain(sample.keys()).collect(),
        );
    }
    out.text
}
