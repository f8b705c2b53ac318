// SPDX-License-Identifier: GPL-2.0

//! The checks of what the next boot will set up: the configuration file, and the units.

use std::collections::BTreeSet;
use std::io;
use std::path::Path;
use std::sync::{mpsc, Arc};

use super::{name_a_few, Finding, Level, Mounted};
use crate::change::Effect;
use crate::config::{Document, Mistake, FILE};
use crate::filesystem::owner::Owner;
use crate::filesystem::path::GroupPath;
use crate::system::{System, UnitState, DAEMON_UNIT};
use crate::{operations, Error, Notice};

const APPLY_UNIT: &str = "resctrl-apply.service";
pub const MODULE_UNIT: &str = "resctrl-rs.service";

/// Tells whether `effects` can only add fences, given that they move no cgroup out of one.
fn only_add(mounted: &Mounted, document: &Document, effects: &[Effect]) -> bool {
    let Mounted { mount, state, .. } = mounted;
    let is_named = |path: &GroupPath| document.groups().any(|it| it.group.value == *path);
    // A class of the file could take its CPUs from a group that the file does not name.
    let mut with_cpus = state.controls().filter(|(_, it)| !it.cpus.is_empty());
    let options = document.mount.as_ref().map(|it| it.value.with_implied());
    options.is_none_or(|it| it == mount.options.with_implied())
        && with_cpus.all(|(path, _)| path.is_root() || is_named(path))
        && effects.iter().all(|it| !mounted.restricts(&it.group))
}

fn drift(effects: &[Effect], only_adds: bool) -> Finding {
    let differences = name_a_few(effects, "; ");
    let message = format!("The groups differ from {FILE}, which says: {differences}.");
    if only_adds {
        let finding = Level::Problem.finding("config-drift", message);
        return finding.fix(format!("resctrl apply {FILE}"));
    }
    let message = format!(
        "{message} The next boot goes by the file. Review the differences, and then either \
         apply the file or edit it."
    );
    let finding = Level::Problem.finding("config-drift", message);
    finding.fix(format!("resctrl apply --check {FILE}"))
}

/// Compares the mount with the file, by a dry run.
fn compare(
    system: &System,
    mounted: Option<&Mounted>,
    document: &Document,
    warnings: &mut Vec<Mistake>,
) -> Finding {
    let Some(mounted) = mounted else {
        if let Err(Error::File(mistake)) = operations::differences(system, document, false) {
            return unusable(mistake);
        }
        let message = format!("{FILE} is well-formed. Its masks and limits need a mount to check.");
        return Level::Ok.finding("config", message);
    };
    if !matches!(mounted.mount.try_lock_to_read(), Ok(Some(_))) {
        let message = format!("{FILE} was not compared: another program has locked the mount.");
        return Level::Note.finding("config", message);
    }
    // The warnings of a change that nobody is making are not passed on, except those about the file.
    let (sender, notices) = mpsc::channel();
    let quiet = System {
        notify: Arc::new(move |notice| drop(sender.send(notice))),
        ..system.clone()
    };
    let differences = operations::differences(&quiet, document, false);
    let mut moves_out = false;
    for notice in notices.try_iter() {
        match notice {
            Notice::File(warning) => warnings.push(warning),
            notice => moves_out |= matches!(notice, Notice::LeavesFence { .. }),
        }
    }
    match differences {
        Ok(effects) if effects.is_empty() => {
            Level::Ok.finding("config", format!("The groups match {FILE}."))
        }
        Ok(effects) => drift(
            &effects,
            !moves_out && only_add(mounted, document, &effects),
        ),
        Err(error) => unusable(error),
    }
}

/// Reports what `apply` would warn of. A name that is close to a known service's is a problem.
fn doubts(system: &System, document: &Document, warnings: &[Mistake]) -> Vec<Finding> {
    if warnings.is_empty() {
        return Vec::new();
    }
    let services = document.look_up_services(system).unwrap_or_default();
    let unknown = services.values().filter_map(|it| it.as_ref().err());
    let typos = Vec::from_iter(
        unknown
            .filter(|it| !it.nearest.is_empty())
            .map(|it| it.to_string()),
    );
    let finding = |warning: &Mistake| {
        let level = match typos.iter().any(|it| warning.why.ends_with(it)) {
            true => Level::Problem,
            false => Level::Note,
        };
        level.finding("config-warning", format!("{FILE}: {warning}"))
    };
    warnings.iter().map(finding).collect()
}

fn unusable(why: impl std::fmt::Display) -> Finding {
    let message = format!("{FILE} cannot be applied, so a boot sets up none of its groups: {why}");
    Level::Problem.finding("config", message)
}

/// Finds the groups that a person has made and that no boot will bring back.
fn unsaved(mounted: &Mounted, document: Option<&Document>) -> Option<Finding> {
    let named = document.into_iter().flat_map(Document::groups);
    let named = BTreeSet::from_iter(named.map(|it| &it.group.value));
    let groups = mounted.state.groups.iter();
    let groups = groups.filter(|(path, it)| it.owner == Owner::Set && !named.contains(path));
    let groups: Vec<_> = groups.map(|it| it.0).filter(|it| !it.is_root()).collect();
    groups.first()?;
    let groups = name_a_few(&groups, ", ");
    let message = format!("{FILE} lacks {groups}, which will be gone after the next boot.");
    let finding = Level::Note.finding("unsaved", message);
    // Saving over a file would drop the classes that it has and the mount lacks.
    Some(match document {
        None => finding.fix(format!("resctrl save {FILE}")),
        Some(_) => finding,
    })
}

/// Checks a unit that is installed. `loss` says what a boot without it lacks.
fn unit(name: &str, state: UnitState, level: Level, loss: &str) -> Vec<Finding> {
    let disabled = (!state.is_enabled).then(|| {
        let unmask = match state.is_masked {
            true => format!("systemctl unmask {name} && "),
            false => String::new(),
        };
        let finding = level.finding(
            "unit-disabled",
            format!("{name} is not enabled, so {loss}."),
        );
        finding.fix(format!("{unmask}systemctl enable {name}"))
    });
    let failed = state.has_failed.then(|| {
        let finding = level.finding("unit-failed", format!("{name} has failed."));
        finding.fix(format!(
            "journalctl -b -u {name}; systemctl reset-failed {name}"
        ))
    });
    failed.into_iter().chain(disabled).collect()
}

pub fn examine(system: &System, mounted: Option<&Mounted>) -> Vec<Finding> {
    let state = |name| system.units.state(name).ok().flatten();
    let mut findings = Vec::new();
    if let Some(state) = state(MODULE_UNIT) {
        let loss = "the next boot does not load the module";
        findings.extend(unit(MODULE_UNIT, state, Level::Note, loss));
    }
    let daemon_unit = state(DAEMON_UNIT).filter(|it| it.is_enabled || it.has_failed);
    if let Some(state) = daemon_unit {
        findings.extend(unit(
            DAEMON_UNIT,
            state,
            Level::Problem,
            "no boot starts the daemon",
        ));
    }
    let has_daemon = daemon_unit.is_some_and(|it| it.is_enabled);
    let system = &System {
        follows_cgroups: has_daemon,
        ..system.clone()
    };
    let apply_unit = state(APPLY_UNIT);
    match system
        .kernel
        .read(Path::new(FILE))
        .map(|it| Document::parse(&it))
    {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            let mounted = mounted.filter(|_| apply_unit.is_some());
            findings.extend(mounted.and_then(|it| unsaved(it, None)));
            return findings;
        }
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            findings.push(Level::Note.finding("config", format!("Only root can check {FILE}.")));
        }
        Err(error) => findings.push(unusable(error)),
        Ok(Err(mistake)) => findings.push(unusable(mistake)),
        Ok(Ok(document)) if document.is_blank => {
            let message = format!("{FILE} is empty, so a boot sets up no groups.");
            findings.push(Level::Note.finding("config", message));
        }
        Ok(Ok(mut document)) => {
            document.path = Some(FILE.into());
            let mut warnings = Vec::from_iter(document.warnings().into_iter().cloned());
            findings.push(compare(system, mounted, &document, &mut warnings));
            findings.extend(doubts(system, &document, &warnings));
            findings.extend(mounted.and_then(|it| unsaved(it, Some(&document))));
        }
    }
    let loss = format!("no boot applies {FILE}");
    match apply_unit {
        // The daemon applies the file too.
        _ if has_daemon => {}
        Some(state) => findings.extend(unit(APPLY_UNIT, state, Level::Problem, &loss)),
        None => findings.push(Level::Note.finding(
            "unit-missing",
            format!("systemd has no {APPLY_UNIT}, so {loss}. The command's package has that unit."),
        )),
    }
    findings
}
