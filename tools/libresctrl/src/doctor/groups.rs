// SPDX-License-Identifier: GPL-2.0

//! The checks of a mount: its counters, its supplies of ids, and its groups' settings.

use std::collections::BTreeMap;

use nix::errno::Errno;
use resctrl_model::hardware::Resource;

use super::{bindings, limits, name_a_few, Finding, Level, Mounted};
use crate::allocation::{throttles_whole_cores, Caveat};
use crate::error::errno;
use crate::filesystem::bandwidth::Scale;
use crate::filesystem::counters::{self, Missing, Readings, Sample};
use crate::filesystem::machine::Machine;
use crate::filesystem::owner::Owner;
use crate::filesystem::path::GroupPath;
use crate::filesystem::scratch::{self, Purpose};
use crate::filesystem::state::State;
use crate::filesystem::Mount;
use crate::Result;

/// About as many groups as AMD counts in one cache at a time.
const TRACKED_GROUPS: usize = 64;

/// Lists the groups that AMD does not count because too many others have run in the same cache. A
/// group that has no lines in a cache has just not run there.
fn crowded_out(sample: &Sample) -> Vec<&GroupPath> {
    let has_run =
        |[occupancy, total, _]: &Readings| occupancy.is_ok_and(|it| it > 0) || total.is_ok();
    let mut active = BTreeMap::<u32, usize>::new();
    for (domain, _) in sample.values().flatten().filter(|it| has_run(&it.1)) {
        *active.entry(*domain).or_default() += 1;
    }
    let is_crowded_out = |(domain, it): &(u32, Readings)| {
        has_run(it) && it.contains(&Err(Missing::Untracked)) && active[domain] > TRACKED_GROUPS
    };
    let groups = sample
        .iter()
        .filter(|(_, it)| it.iter().any(is_crowded_out));
    groups.map(|it| it.0).collect()
}

fn counters(mount: &Mount, state: &State, sample: &Sample) -> Vec<Finding> {
    let with = |missing| {
        let counts = |path: &GroupPath| {
            state
                .groups
                .get(path)
                .is_some_and(|it| it.mode.takes_members())
        };
        let affected = sample
            .iter()
            .filter(|(_, domains)| domains.iter().any(|(_, it)| it.contains(&Err(missing))));
        let groups: Vec<_> = affected
            .map(|(path, _)| path)
            .filter(|path| counts(path))
            .collect();
        (!groups.is_empty()).then(|| name_a_few(&groups, ", "))
    };
    let unassigned = with(Missing::Unassigned).map(|groups| {
        let message = format!(
            "Traffic reads Unassigned for {groups}: the hardware has few counters, and none is \
             assigned there. Write a group's mbm_L3_assignments, or let all groups share them."
        );
        let fix = format!(
            "echo default >{}/info/L3_MON/mbm_assign_mode",
            mount.root.display()
        );
        Level::Problem.finding("unassigned", message).fix(fix)
    });
    let crowded_out = crowded_out(sample);
    let crowded_out = crowded_out.first().map(|_| {
        let message = format!(
            "Traffic reads Unavailable for {}: AMD counts only about {TRACKED_GROUPS} groups in a \
             cache at a time, and more have run there. Fewer monitor groups help.",
            name_a_few(&crowded_out, ", ")
        );
        Level::Note.finding("unavailable", message)
    });
    let unavailable = with(Missing::Unavailable).map(|groups| {
        let message = format!(
            "Counters read Unavailable for {groups}: the hardware has no data for them just now."
        );
        Level::Note.finding("unavailable", message)
    });
    let failing = with(Missing::Error).map(|groups| {
        let message =
            format!("Counters read Error for {groups}: the processor rejects the request.");
        Level::Problem
            .finding("counter-error", message)
            .fix("dmesg | grep resctrl")
    });
    [unassigned, crowded_out, unavailable, failing]
        .into_iter()
        .flatten()
        .collect()
}

/// No file tells how many RMIDs wait in limbo. Only a failing `mkdir` shows that all free ones do.
fn limbo(mount: &Mount) -> Option<Finding> {
    let probe = scratch::fresh_path(mount, Purpose::Doctor, Some(&GroupPath::ROOT));
    let made = mount.try_create(&probe);
    match errno(&made.and_then(|()| mount.remove(&probe)).err()?) {
        Errno::EBUSY => {
            let message = "Every free RMID is in limbo, since its cache lines have not been evicted, so \
                           no group can be made. A higher threshold frees them, and lets new groups start \
                           with some occupancy that is not theirs.";
            let file = format!(
                "{}/info/L3_MON/max_threshold_occupancy",
                mount.root.display()
            );
            Some(
                Level::Problem
                    .finding("limbo", message)
                    .fix(format!("echo $(($(cat {file}) * 2 + 1048576)) >{file}")),
            )
        }
        Errno::EACCES | Errno::EPERM | Errno::EROFS => Some(Level::Note.finding(
            "limbo",
            "Only root can check whether the free RMIDs are all in limbo.",
        )),
        _ => None,
    }
}

/// Advises removing a monitor group that has no members, if there is one.
fn no_rmid(mounted: &Mounted) -> Result<Finding> {
    let rmids = mounted.machine.rmids;
    let message = format!("All {rmids} RMIDs are in use, so no group can be made.");
    for path in mounted.state.groups.keys().filter(|it| it.is_monitor()) {
        if !mounted.has_members(path)? {
            let finding = Level::Problem.finding("rmids", format!("{message} {path} is empty."));
            return Ok(finding.fix(format!("resctrl remove {}", path.shell_word())));
        }
    }
    Ok(Level::Problem.finding("rmids", message))
}

fn supplies(mounted: &Mounted) -> Result<Vec<Finding>> {
    let Mounted {
        mount,
        machine,
        state,
    } = mounted;
    let mut findings = Vec::new();
    if machine.classes > 0 && state.classes_used(machine) >= machine.classes {
        let sharing = match machine.shares_classes {
            true => "",
            false => {
                " Mounted with -o shared_closids, the resctrl_rs module lets groups share one."
            }
        };
        let message = format!(
            "All {} classes are in use, so no other allocation can be made.{sharing}",
            machine.classes
        );
        findings.push(Level::Note.finding("classes", message));
    }
    if state.rmids_used() < machine.rmids {
        findings.extend(limbo(mount));
    } else if machine.rmids > 0 {
        findings.push(no_rmid(mounted)?);
    }
    Ok(findings)
}

/// Finds the limits that also slow the tasks of other groups.
fn slowed_siblings(
    Mounted {
        mount,
        machine,
        state,
    }: &Mounted,
) -> Option<Finding> {
    let limited = state.controls().filter(|(_, group)| {
        let mut lines = machine.bandwidths();
        lines.any(|(line, scale)| line.of(&group.values).any(|it| it.1 < scale.unlimited()))
    });
    let limited: Vec<_> = limited.map(|it| it.0).collect();
    (!limited.is_empty() && throttles_whole_cores(mount)).then(|| {
        let message = format!("{}: {}.", name_a_few(&limited, ", "), Caveat::SlowsSiblings);
        Level::Note.finding("siblings", message)
    })
}

fn likely_percentages(machine: &Machine, state: &State) -> Vec<Finding> {
    let Some((line, scale @ Scale::Eighths { .. })) = machine.bandwidth(Resource::Mb) else {
        return Vec::new();
    };
    // This command takes no percentage on AMD, so the limits of its own groups are meant as rates.
    let others = state.controls().filter(|(_, it)| it.owner == Owner::Other);
    let findings = others.filter_map(|(path, group)| {
        let (_, value) = line
            .of(&group.values)
            .find(|&(_, it)| (10..=100).contains(&it) && it % 5 == 0)?;
        let message = format!(
            "{path} has MB={value}, which looks like a percentage. On AMD it is a limit of {} for \
             each L3. If that is not meant, give the rate that is.",
            scale.show(value)
        );
        let fix = format!("resctrl set {} --mb RATE", path.shell_word());
        Some(Level::Note.finding("amd-percentage", message).fix(fix))
    });
    findings.collect()
}

pub fn examine(mounted: &Mounted) -> Result<Vec<Finding>> {
    let Mounted {
        mount,
        machine,
        state,
    } = mounted;
    // These checks may wait, so they come before the lock is taken.
    let missed_limits = limits::examine(mount, machine)?;
    let absent_cgroups = bindings::examine(mounted)?;
    let _lock = mount.try_lock_to_change()?;
    let mut findings = counters(mount, state, &counters::read_all(mount, machine)?);
    findings.extend(supplies(mounted)?);
    findings.extend(absent_cgroups);
    findings.extend(slowed_siblings(mounted));
    findings.extend(likely_percentages(machine, state));
    findings.extend(missed_limits);
    findings.extend(scratch::abandoned(mount)?.into_iter().map(|group| {
        let message =
            format!("{group} is left from a `resctrl` that has ended; the next change clears it.");
        Level::Note
            .finding("abandoned", message)
            .fix("resctrl run true")
    }));
    if findings.iter().all(|it| it.level == Level::Ok) {
        findings.push(Level::Ok.finding("groups", "The groups and their counters look right."));
    }
    Ok(findings)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns 100 groups that AMD does not count, the first `busy` of which have lines in the cache.
    fn untracked(busy: u32) -> Sample {
        let group = |number: u32| {
            let missing = Err(Missing::Untracked);
            let readings = [Ok(u64::from(number < busy) << 20), missing, missing];
            (
                GroupPath::ROOT.monitor(number.to_string().into()),
                vec![(0, readings)],
            )
        };
        (0..100).map(group).collect()
    }

    #[test]
    fn only_groups_that_have_run_can_crowd_each_other_out() {
        let counts = [0, 64, 65].map(|busy| crowded_out(&untracked(busy)).len());
        assert_eq!(counts, [0, 0, 65]);
    }
}
