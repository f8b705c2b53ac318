// SPDX-License-Identifier: GPL-2.0

//! The present groups, as a configuration file.

use std::collections::BTreeMap;

use resctrl_model::text::entries::CPUS_LIST;

use super::apply::{check_on_new_mount, context};
use super::timed;
use crate::config::{self, Document, Omission, Saved};
use crate::filesystem::machine::Machine;
use crate::filesystem::owner::Owner;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::state::State;
use crate::filesystem::Mount;
use crate::services::Catalog;
use crate::system::System;
use crate::{Error, Notice, Result};

/// Returns the name of each bound pod, container and virtual machine, whose path may change.
fn passing_names(system: &System, state: &State) -> Result<BTreeMap<Cgroup, Vec<u8>>> {
    if state.bindings.is_empty() {
        return Ok(BTreeMap::new());
    }
    let catalog = Catalog::read(system)?;
    let group_of = |cgroup: &Cgroup| state.bindings.get(cgroup).map(|it| &it.group);
    let named = state.bindings.keys().filter_map(|cgroup| {
        let name = catalog.passing_name(cgroup)?;
        // The name must not bring in anything that is not in this group today.
        let meant = catalog.resolve(&name).ok()?;
        let is_exact =
            meant.contains(cgroup) && meant.iter().all(|it| group_of(it) == group_of(cgroup));
        is_exact.then(|| (cgroup.clone(), name))
    });
    Ok(named.collect())
}

/// Returns the names that `earlier` has under `services`, each with its group, unless something that
/// one matches has left that group. The bindings do not show what a name is yet to match.
fn kept_names(
    system: &System,
    state: &State,
    earlier: &Document,
) -> Result<Vec<(GroupPath, Vec<u8>)>> {
    let (services, mut kept) = (earlier.look_up_services(system)?, Vec::new());
    for entry in earlier.groups() {
        let group = &entry.group.value;
        let is_there = |cgroup| {
            state
                .bindings
                .get(cgroup)
                .is_some_and(|it| it.group == *group)
        };
        let names = entry.services.iter().map(|it| it.value.to_vec());
        let valid = names.filter(|name| {
            services
                .get(name)
                .into_iter()
                .flatten()
                .flatten()
                .all(is_there)
        });
        kept.extend(valid.map(|name| (group.clone(), name)));
    }
    Ok(kept)
}

/// Like [`save()`], or with `all` like [`save_all`], for a file that takes the place of `earlier`. It
/// keeps what no group shows: the key `protect`, and the names under `services`.
pub fn save_over(system: &System, all: bool, earlier: Option<&Document>) -> Result<Saved> {
    let mount = Mount::require(system)?;
    let _lock = mount.lock_to_read()?;
    let (machine, mut state) = (Machine::read(&mount)?, State::read(&mount)?);
    // After an unmount every file reads as missing, which would look like a mount without groups.
    let is_same = Mount::find(system)?.is_some_and(|it| it.options == mount.options);
    if !is_same || mount.read(&GroupPath::ROOT, CPUS_LIST)?.is_none() {
        return Err(Error::Unmounted);
    }

    if machine.binds_cgroups {
        mount.warn_of_cgroup_namespace();
    }

    let mut passing = BTreeMap::new();
    for (path, group) in &state.groups {
        if !all && group.owner == Owner::Other {
            passing.extend(config::maker(&*system.kernel, path).map(|it| (path.clone(), it)));
        }
    }
    let now = state.clone();
    state.remove_all(|path, _| passing.contains_key(path));
    for timer in timed::read(&mount)? {
        (system.notify)(Notice::SavesTimed(timer.group));
    }
    let earlier_names = earlier.filter(|_| machine.binds_cgroups);
    let kept = earlier_names.map_or(Ok(Vec::new()), |it| kept_names(system, &state, it))?;
    let mut saved = config::save(
        &machine,
        &state,
        mount.options,
        &passing_names(system, &state)?,
        &kept,
    );
    saved.omissions.extend(
        passing
            .into_iter()
            .map(|(path, maker)| Omission::Passing(path, maker)),
    );

    let check = || {
        let document = Document::parse(saved.text.as_bytes())?;
        let context = context(system, &document)?;
        check_on_new_mount(&mount, machine, &now, &document, &context, mount.options)
    };
    check().map_err(|cause| Error::Unsavable(Box::new(cause)))?;
    saved.text.extend(earlier.map(Document::protect_as_text));
    Ok(saved)
}

/// Returns a file from which [`apply`](super::apply()) makes the present groups, except those that
/// last only as long as a container or a virtual machine. It fails if `apply` would refuse the file.
pub fn save(system: &System) -> Result<Saved> {
    save_over(system, false, None)
}

/// Like [`save()`], but with the groups of containers and virtual machines.
pub fn save_all(system: &System) -> Result<Saved> {
    save_over(system, true, None)
}
