// SPDX-License-Identifier: GPL-2.0

//! The cgroups, services and CPUs that a file gives its groups.

use std::collections::{BTreeMap, BTreeSet};

use super::document::{Document, GroupEntry};
use super::{At, Checked, Context, Mistake, Warnings};
use crate::change::Rule;
use crate::filesystem::cpus::Cpus;
use crate::filesystem::machine::Machine;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::state::State;
use crate::services::{paths, Catalog, NoSuchService};
use crate::system::System;
use crate::text::names::quoted;
use crate::text::units::list;
use crate::Result;

/// The cgroups that each name under `services` matches.
pub(crate) type Services = BTreeMap<Vec<u8>, Result<Vec<Cgroup>, NoSuchService>>;

impl Document {
    /// Looks up the names under `services`. systemd may be slow, so no lock should be held.
    pub(crate) fn look_up_services(&self, system: &System) -> Result<Services> {
        match self.has_services() {
            true => Ok(self.services_in(&Catalog::read(system)?)),
            false => Ok(Services::new()),
        }
    }

    pub(crate) fn has_services(&self) -> bool {
        self.service_names().next().is_some()
    }

    /// Looks up the names under `services` and `protect` in `catalog`.
    pub(crate) fn services_in(&self, catalog: &Catalog) -> Services {
        let names = self.service_names();
        names.map(|it| (it.to_vec(), catalog.resolve(it))).collect()
    }

    fn service_names(&self) -> impl Iterator<Item = &[u8]> {
        let of_groups = self.groups().flat_map(|it| &it.services);
        let of_protect = self.protect.iter().flat_map(|it| it.value.service_names());
        of_groups.map(|it| &*it.value).chain(of_protect)
    }
}

/// Warns of a name that matches nothing, and returns what to bind for it all the same.
fn without_match<T>(
    name: &At<T>,
    group: &GroupPath,
    unknown: &NoSuchService,
    state: &State,
    warnings: &mut Warnings,
) -> Checked<Vec<Cgroup>> {
    // A slice needs no unit file, and then is unknown until a service starts in it.
    if let Some(slice) = paths::of_slice(&unknown.name) {
        warnings.insert(name.mistake(format!("the binding waits for {slice}: {unknown}")));
        return Ok(vec![slice]);
    }
    if unknown.unanswered.is_some() && state.bound_to(group).next().is_some() {
        return Err(name.mistake(format!("{group} might lose a binding: {unknown}")));
    }
    warnings.insert(name.mistake(format!("this name binds nothing to {group}: {unknown}")));
    Ok(Vec::new())
}

/// Binds the file's cgroups and services, in place of what its groups had.
///
/// What a name matches changes from day to day, so two that match one cgroup are no mistake. A path
/// wins over a name, a name over a pattern, and otherwise the earlier line.
pub fn bind(
    document: &Document,
    machine: &Machine,
    context: &Context,
    state: &mut State,
    warnings: &mut Warnings,
) -> Checked<()> {
    let mut wanted = BTreeMap::new();
    let mut names = Vec::new();
    for entry in document.groups() {
        let group = &entry.group.value;
        wanted.extend(entry.cgroups.iter().map(|it| (it.value.clone(), group)));
        names.extend(
            entry
                .services
                .iter()
                .map(|name| (name.value.contains(&b'*'), name, group)),
        );
    }
    names.sort_by_key(|&(is_pattern, name, _)| (is_pattern, name.line));
    for (is_pattern, name, group) in names {
        let found = context.services.get(&*name.value);
        let found = found.filter(|_| machine.binds_cgroups);
        let cgroups = match found.ok_or_else(|| name.mistake(Rule::NoBindings))? {
            Ok(cgroups) => cgroups.clone(),
            Err(unknown) => without_match(name, group, unknown, state, warnings)?,
        };
        for cgroup in cgroups {
            let winner = *wanted.entry(cgroup).or_insert(group);
            if winner != group && !is_pattern {
                let why = format!(
                    "{} goes to {winner}, which names it too",
                    quoted(&name.value)
                );
                warnings.insert(name.mistake(why));
            }
        }
    }
    let named: BTreeSet<_> = document.groups().map(|it| &it.group.value).collect();
    state.bindings.retain(|_, it| !named.contains(&it.group));
    for (cgroup, group) in wanted {
        state.bind(cgroup, group);
    }
    Ok(())
}

/// Gives each group its CPUs, except those that are offline.
pub fn give_cpus(
    document: &Document,
    context: &Context,
    state: &mut State,
    warnings: &mut Warnings,
) -> Checked<()> {
    let owned = state.controls().flat_map(|(_, group)| &group.cpus);
    let online: Cpus = owned.copied().collect();
    // Parsing against a state of one group keeps the cost of a list apart from the number of groups.
    let [only_online, all] = [online.clone(), &online | &context.present_cpus].map(|cpus| {
        let mut state = State::default();
        state.group(&GroupPath::ROOT).cpus = cpus;
        state
    });

    let (mut wanted, mut lines) = (Vec::new(), BTreeMap::new());
    for GroupEntry { group, cpus, .. } in document.groups() {
        let named = all
            .parse_cpus(&cpus.value)
            .or_else(|_| only_online.parse_cpus(&cpus.value));
        let named = named.map_err(|why| cpus.mistake(why))?;
        for &cpu in &named {
            if let Some(other) = lines.insert((cpu, group.value.is_monitor()), cpus.line) {
                let why = format!("CPU {cpu} is on line {} already", cpus.line.min(other));
                return Err(Mistake::new(cpus.line.max(other), why));
            }
        }
        let (usable, offline): (Cpus, Cpus) = named.iter().partition(|it| online.contains(it));
        if !offline.is_empty() {
            warnings.insert(cpus.mistake(format!(
                "{} does not get CPU {}, which is offline. Apply the file again once it is online",
                group.value,
                list(&offline)
            )));
        }
        wanted.push((&group.value, cpus.line, usable));
    }

    // The root gets the CPUs that the other classes leave, so it comes after them. Monitor groups
    // come last, since they can only have CPUs of their parents.
    wanted.retain(|(group, _, cpus)| !group.is_root() || !cpus.is_empty());
    wanted.sort_by_key(|(group, ..)| (group.is_monitor(), group.is_root()));
    for (group, line, cpus) in wanted {
        state
            .give_cpus(group, cpus)
            .map_err(|why| Mistake::new(line, why))?;
    }
    Ok(())
}
