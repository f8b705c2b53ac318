// SPDX-License-Identifier: GPL-2.0

//! The check of bindings whose cgroups are absent. Such a binding is the fence of a stopped service
//! as often as it is a typo, so no finding advises unbinding.

use std::collections::BTreeSet;

use super::{Finding, Level, Mounted};
use crate::filesystem::path::Cgroup;
use crate::filesystem::state::{Binding, State};
use crate::services::Catalog;
use crate::text::names::{printable, shell_word};
use crate::Result;

const CHECK: &str = "absent-cgroup";

fn absent(state: &State, catalog: &Catalog, cgroup: &Cgroup, binding: &Binding) -> Finding {
    let start = format!("{cgroup} is bound to {}", binding.group);
    if catalog.is_known(cgroup) {
        let message =
            format!("{start}. Its unit is stopped, and will be in the group when it starts.");
        return Level::Ok.finding(CHECK, message);
    }
    let start = format!("{start}, but there is no such cgroup now");
    let Some(name) = catalog.probably_meant(cgroup) else {
        let message = format!("{start}. The binding takes effect if one is made.");
        return Level::Note.finding(CHECK, message);
    };
    // Binding the service that was probably meant must not take it, or a part of it, out of a fence.
    let meant = catalog.resolve(&name).unwrap_or_default();
    let covering = state.bindings.iter();
    let covering = covering.filter(|(bound, _)| meant.iter().any(|it| bound.contains(&it.0)));
    let groups: BTreeSet<_> = covering.map(|(_, it)| &it.group).collect();
    let shown = printable(&name);
    match groups.first() {
        Some(group) => {
            let message =
                format!("{start}. If {shown} was meant, that is bound to {group} already.");
            Level::Note.finding(CHECK, message)
        }
        None => Level::Problem
            .finding(
                CHECK,
                format!("{start}, so it fences nothing. Was {shown} meant?"),
            )
            .fix(format!(
                "resctrl set {} --service {}",
                binding.group.shell_word(),
                shell_word(&name)
            )),
    }
}

pub fn examine(Mounted { mount, state, .. }: &Mounted) -> Result<Vec<Finding>> {
    let mut bindings = state.bindings.iter().filter(|it| !it.1.present).peekable();
    if bindings.peek().is_none() {
        return Ok(Vec::new());
    }
    let catalog = Catalog::read(&mount.system)?;
    let findings = bindings.map(|(cgroup, binding)| absent(state, &catalog, cgroup, binding));
    Ok(findings.collect())
}
