// SPDX-License-Identifier: GPL-2.0

//! The present groups, as a configuration file.

use std::collections::BTreeMap;

use resctrl_model::text::entries::CPUS_LIST;

use super::apply::{check_on_new_mount, context};
use crate::config::{self, Document, Omission, Saved};
use crate::filesystem::machine::Machine;
use crate::filesystem::owner::Owner;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::state::State;
use crate::filesystem::Mount;
use crate::services::Catalog;
use crate::system::System;
use crate::{Error, Result};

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

fn save_groups(system: &System, keeps_passing: bool) -> Result<Saved> {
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
        if !keeps_passing && group.owner == Owner::Other {
            passing.extend(config::maker(&*system.kernel, path).map(|it| (path.clone(), it)));
        }
    }
    let now = state.clone();
    state.remove_all(|path, _| passing.contains_key(path));
    let mut saved = config::save(
        &machine,
        &state,
        mount.options,
        &passing_names(system, &state)?,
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
    Ok(saved)
}

/// Returns a file from which [`apply`](super::apply()) makes the present groups, except those that
/// last only as long as a container or a virtual machine. It fails if `apply` would refuse the file.
pub fn save(system: &System) -> Result<Saved> {
    save_groups(system, false)
}

/// Like [`save()`], but with the groups of containers and virtual machines.
pub fn save_all(system: &System) -> Result<Saved> {
    save_groups(system, true)
}
