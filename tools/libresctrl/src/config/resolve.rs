// SPDX-License-Identifier: GPL-2.0

//! The state that a file asks for on this machine.

use std::collections::BTreeMap;

use super::document::Document;
use super::{bandwidth, caches, members, reload, Checked, Mistake, Warnings};
use crate::filesystem::cpus::Cpus;
use crate::filesystem::machine::Machine;
use crate::filesystem::owner::Grant;
use crate::filesystem::path::GroupPath;
use crate::filesystem::state::State;

/// What a file's meaning depends on, besides the mount's resources and groups.
#[derive(Default)]
pub(crate) struct Context {
    pub services: members::Services,
    /// The machine's CPUs, those that are offline too.
    pub present_cpus: Cpus,
    /// What an earlier version of the file gave to groups that it does not own.
    pub grants: BTreeMap<GroupPath, Grant>,
}

/// Refuses a class that sets a resource which the machine lacks. A partition may set such a
/// resource, as in goresctrl.
fn check_resources(document: &Document, machine: &Machine, warnings: &mut Warnings) -> Checked<()> {
    let of_classes = document.classes().map(|it| (&it.allocations, true));
    let of_partitions = document
        .partitions
        .iter()
        .map(|it| (&it.allocations, false));
    for (allocations, is_class) in of_classes.chain(of_partitions) {
        for (key, resource, line) in allocations.keys() {
            let lacking = machine.lines_of(resource).next().is_none();
            let Some(line) = line.filter(|_| lacking && !document.optional.contains(&resource))
            else {
                continue;
            };
            let (name, cause) = (resource.name().to_lowercase(), machine.lacks(resource));
            if is_class {
                let why = format!("{cause}. `options: {{{name}: {{optional: true}}}}` skips it");
                return Err(Mistake::new(line, why));
            }
            warnings.insert(Mistake::new(line, format!("{key} has no effect: {cause}")));
        }
    }
    Ok(())
}

/// Like [`resolve()`], for any file.
pub(crate) fn resolve_in(
    document: &Document,
    machine: &Machine,
    current: &State,
    prune: bool,
    context: &Context,
    warnings: &mut Warnings,
) -> Checked<State> {
    check_resources(document, machine, warnings)?;
    let mut state = reload::groups(document, current, prune, context, warnings);
    members::bind(document, machine, context, &mut state, warnings)?;
    for class in document.classes() {
        state.group(&class.members.group.value).mode = class.mode;
    }
    caches::resolve(document, machine, &mut state)?;
    bandwidth::resolve(document, machine, &mut state, warnings)?;
    document
        .settings
        .resolve(machine, &mut state.settings, warnings)?;
    members::give_cpus(document, context, &mut state, warnings)?;
    super::protect::check(document, machine, &context.services, warnings)?;
    Ok(state)
}

/// Returns `current` with the file's groups as the file has them. With `prune`, all other groups
/// except scratch groups are removed. It asks the machine nothing, and so refuses `services`.
pub fn resolve(
    document: &Document,
    machine: &Machine,
    current: &State,
    prune: bool,
) -> Result<State, Mistake> {
    let (context, warnings) = (Context::default(), &mut Warnings::new());
    resolve_in(document, machine, current, prune, &context, warnings)
}
