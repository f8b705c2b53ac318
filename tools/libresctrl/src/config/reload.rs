// SPDX-License-Identifier: GPL-2.0

//! What an earlier version of a file has made or given, and what becomes of that.

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::ffi::OsStrExt;

use super::document::Document;
use super::{Context, Mistake, Warnings};
use crate::filesystem::owner::{Grant, Owner};
use crate::filesystem::path::GroupPath;
use crate::filesystem::scratch::is_scratch;
use crate::filesystem::state::State;

/// What stands for the path of a text that has none.
const NO_PATH: &[u8] = b"-";

impl Document {
    /// Returns the owner of the groups that applying this makes.
    pub(crate) fn owner(&self) -> Owner {
        Owner::File(self.file().unwrap_or(NO_PATH).to_vec())
    }

    /// Returns its path, if it replaces what came from there before. An empty file replaces nothing,
    /// since a failed `save >FILE` leaves one.
    pub(crate) fn file(&self) -> Option<&[u8]> {
        let path = self.path.as_ref().filter(|_| !self.is_blank)?;
        Some(path.as_os_str().as_bytes())
    }

    /// Returns what this file gives, in `wanted`, to the groups that it names and does not own.
    pub(crate) fn grants(&self, wanted: &State) -> BTreeMap<GroupPath, Grant> {
        let (mut grants, owner) = (BTreeMap::new(), self.owner());
        let Some(file) = self.file() else {
            return grants;
        };
        for path in self.groups().map(|it| &it.group.value) {
            let Some(group) = wanted.groups.get(path).filter(|it| it.owner != owner) else {
                continue;
            };
            let grant = Grant {
                file: file.to_vec(),
                // The root has the CPUs that no other group has, whatever a file says.
                cpus: group
                    .cpus
                    .iter()
                    .copied()
                    .filter(|_| !path.is_root())
                    .collect(),
                cgroups: BTreeSet::new(),
            };
            grants.insert(path.clone(), grant);
        }
        for (cgroup, binding) in &wanted.bindings {
            if let Some(grant) = grants.get_mut(&binding.group) {
                grant.cgroups.insert(cgroup.clone());
            }
        }
        grants
    }
}

/// Takes back what `grant` has given to the group `path`, as far as the group still has it.
fn take_back(state: &mut State, path: &GroupPath, grant: &Grant) {
    let Some(group) = state.groups.get(path) else {
        return;
    };
    // Any group but the root may give up CPUs, and the root is granted none.
    let _ = state.give_cpus(path, &group.cpus - &grant.cpus);
    for cgroup in &grant.cgroups {
        if state
            .bindings
            .get(cgroup)
            .is_some_and(|it| it.group == *path)
        {
            state.bindings.remove(cgroup);
        }
    }
}

/// Returns `current` without what the file no longer names, and with a group for all that it does.
/// With `prune`, all other groups except scratch groups go, whoever has made them.
pub fn groups(
    document: &Document,
    current: &State,
    prune: bool,
    context: &Context,
    warnings: &mut Warnings,
) -> State {
    let (mut state, owner) = (current.clone(), document.owner());
    let named: BTreeSet<_> = document.groups().map(|it| &it.group.value).collect();
    let is_unnamed =
        |path: &GroupPath| !path.is_root() && !named.contains(path) && !is_scratch(path);
    let (mut doomed, mut emptied) = (BTreeSet::new(), BTreeSet::new());
    for (path, group) in current.groups.iter().filter(|(path, _)| is_unnamed(path)) {
        if prune || (document.file().is_some() && group.owner == owner) {
            doomed.insert(path);
        } else if path.is_monitor() && doomed.remove(&path.parent()) {
            // Removing the control group would remove this other owner's monitor group too.
            warnings.insert(Mistake::new(
                0,
                format!(
                "{} is no longer in the file, but stays without members, since the file did not \
                 make {path}. `resctrl remove {}` removes both",
                path.parent(),
                path.parent().shell_word()
            ),
            ));
            emptied.insert(path.parent());
        }
    }
    state.remove_all(|path, _| doomed.contains(path));
    state.bindings.retain(|_, it| !emptied.contains(&it.group));
    for path in &emptied {
        // Only the root cannot give up CPUs.
        let _ = state.give_cpus(path, BTreeSet::new());
    }

    for (path, grant) in context.grants.iter().filter(|it| !named.contains(it.0)) {
        take_back(&mut state, path, grant);
        if state.groups.contains_key(path) && !path.is_monitor() {
            let why = "is no longer in the file, and keeps its allocation, since the file did not make it";
            warnings.insert(Mistake::new(0, format!("{path} {why}")));
        }
    }

    for path in named.into_iter().filter(|path| !path.is_root()) {
        let is_free = match state.groups.get(path).map(|it| &it.owner) {
            None => true,
            Some(Owner::Set) => document.file().is_some(),
            Some(Owner::File(file)) => file == NO_PATH,
            Some(_) => false,
        };
        if is_free {
            state.group(path).owner = owner.clone();
        }
    }
    state
}
