// SPDX-License-Identifier: GPL-2.0

//! Why a feature is missing or a number looks wrong, and what mends it.
//!
//! People run a fix without reading much, so no fix may remove or loosen a fence.

mod bindings;
mod boot;
mod groups;
mod host;
mod limits;
mod neighbours;
mod unmounted;

use std::fmt::Display;

use crate::filesystem::machine::Machine;
use crate::filesystem::path::GroupPath;
use crate::filesystem::state::State;
use crate::filesystem::Mount;
use crate::system::System;
use crate::Result;

/// How much a finding matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Ok,
    /// Worth knowing, but it may be as intended.
    Note,
    Problem,
}

/// The result of one check.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub level: Level,
    /// A name for what was checked. Programs rely on it, so it does not change.
    pub check: &'static str,
    pub message: String,
    /// The command that mends what was found.
    pub fix: Option<String>,
}

impl Level {
    fn finding(self, check: &'static str, message: impl Into<String>) -> Finding {
        Finding {
            level: self,
            check,
            message: message.into(),
            fix: None,
        }
    }
}

impl Finding {
    fn fix(self, command: impl Into<String>) -> Self {
        Self {
            fix: Some(command.into()),
            ..self
        }
    }
}

/// Makes a clause fit to begin a sentence.
fn capitalised(clause: &str) -> String {
    let mut text = clause.to_owned();
    if let Some(first) = text.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    text
}

/// Names the first few of `items`.
fn name_a_few(items: &[impl Display], separator: &str) -> String {
    const NAMED: usize = 3;
    let names: Vec<_> = items.iter().take(NAMED).map(|it| it.to_string()).collect();
    match items.len().saturating_sub(NAMED) {
        0 => names.join(separator),
        more => format!("{} and {more} more", names.join(separator)),
    }
}

/// A mount, what it offers, and its groups.
struct Mounted {
    mount: Mount,
    machine: Machine,
    state: State,
}

impl Mounted {
    fn read(mount: Mount) -> Result<Self> {
        let _lock = mount.try_lock_to_read()?;
        let (machine, state) = (Machine::read(&mount)?, State::read(&mount)?);
        Ok(Self {
            mount,
            machine,
            state,
        })
    }

    /// Tells whether `path` exists, and has less than all of some resource.
    fn restricts(&self, path: &GroupPath) -> bool {
        let group = self.state.groups.get(&path.parent());
        group.is_some_and(|it| it.is_fence(&self.machine))
    }

    /// Tells whether `path` has threads, CPUs, bindings or monitor groups.
    fn has_members(&self, path: &GroupPath) -> Result<bool> {
        let State {
            groups, bindings, ..
        } = &self.state;
        let has_monitors = !path.is_monitor() && self.state.monitors(path).next().is_some();
        Ok(has_monitors
            || groups.get(path).is_some_and(|it| !it.cpus.is_empty())
            || bindings.values().any(|it| it.group == *path)
            || !self.mount.tasks(path)?.is_empty())
    }
}

/// Checks the processor, the driver, the groups, the next boot, and other programs.
pub fn examine(system: &System) -> Result<Vec<Finding>> {
    let mounted = Mount::find(system)?.map(Mounted::read).transpose()?;
    let mut findings = host::examine(system, mounted.as_ref());
    if let Some(mounted) = &mounted {
        findings.extend(groups::examine(mounted)?);
    }
    findings.extend(boot::examine(system, mounted.as_ref()));
    findings.extend(neighbours::examine(system, mounted.as_ref())?);
    Ok(findings)
}
