// SPDX-License-Identifier: GPL-2.0

//! Which neighbours someone else has a claim on. Binding one of those could loosen that owner's fence,
//! or take it out of that owner's monitor group.

use std::collections::{BTreeMap, BTreeSet};

use crate::filesystem::machine::Machine;

use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::scratch::is_samplers;
use crate::filesystem::state::{Group, State};
use crate::filesystem::Mount;
use crate::services::Tree;
use crate::Result;

/// The groups of others, and who is in them.
pub(super) struct Claims<'a> {
    mount: &'a Mount,
    state: &'a State,
    own: &'a BTreeSet<GroupPath>,
    members: BTreeMap<u32, GroupPath>,
    /// The groups that restrict some CPUs more than the default group does.
    of_cpus: Vec<(&'a GroupPath, &'a Group)>,
}

/// Tells whether `group` has less of anything than `root`.
fn is_tighter(machine: &Machine, group: &Group, root: &Group) -> bool {
    machine.lines.iter().any(|line| {
        let mut values = line.of(&group.values).zip(line.of(&root.values));
        values.any(|((_, own), (_, default))| match line.ways() {
            Some(_) => default & !own != 0,
            None => own < default,
        })
    })
}

/// Lists the threads in and below `cgroup`.
pub(super) fn threads(tree: &Tree, cgroup: &Cgroup) -> Vec<u32> {
    tree.below(cgroup).flat_map(|it| tree.threads(it)).collect()
}

impl<'a> Claims<'a> {
    /// Reads the members of the groups of `state`, except those of samplers and this process's `own`.
    pub fn read(
        mount: &'a Mount,
        machine: &Machine,
        state: &'a State,
        own: &'a BTreeSet<GroupPath>,
    ) -> Result<Self> {
        let is_others = |it: &&GroupPath| !it.is_root() && !is_samplers(it) && !own.contains(*it);
        let root = state.groups.get(&GroupPath::ROOT);
        let of_cpus = state.controls().filter(|(path, group)| {
            is_others(path)
                && !group.cpus.is_empty()
                && root.is_some_and(|it| is_tighter(machine, group, it))
        });
        Ok(Self {
            members: mount.members_of(state.groups.keys().filter(is_others).cloned().collect())?,
            of_cpus: of_cpus.collect(),
            mount,
            state,
            own,
        })
    }

    /// Says why `cgroup`, which has these `threads`, must be left alone, if it must.
    pub fn on(&self, cgroup: &Cgroup, threads: &[u32]) -> Option<String> {
        let bound = self.state.bindings.iter().find(|(bound, it)| {
            let is_above = bound.contains(&cgroup.0) && !it.group.is_root();
            (is_above || cgroup.contains(&bound.0)) && !self.own.contains(&it.group)
        });
        let by_id = || threads.iter().find_map(|id| self.members.get(id));
        if let Some(group) = bound.map(|it| &it.1.group).or_else(by_id) {
            return Some(format!("it is in the group {group}"));
        }
        let kernel = &self.mount.system.kernel;
        let (group, _) = self.of_cpus.iter().find(|(_, group)| {
            threads
                .iter()
                .any(|&id| kernel.may_run_on(id, &group.cpus).unwrap_or(false))
        })?;
        Some(format!("it may run on the CPUs of the group {group}"))
    }
}
