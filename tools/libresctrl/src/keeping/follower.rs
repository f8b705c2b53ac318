// SPDX-License-Identifier: GPL-2.0

//! On the C driver, moving the threads that enter a bound cgroup to its group, and back when they leave.
//!
//! A thread that starts another passes its group on, so only threads that come from outside need this.
//! Nothing reports their arrival: a process can be born in a cgroup with no write to any file.

use std::collections::{BTreeMap, BTreeSet};

use crate::error::Doing;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::scratch::is_samplers;
use crate::filesystem::state::{read_bindings, Binding};
use crate::filesystem::stored_bindings::place;
use crate::filesystem::Mount;
use crate::services::{cgroup_of, Tree};
use crate::Result;

/// Follows the stored bindings. As on the module, a thread that someone has moved by its id stays put.
#[derive(Default)]
pub struct Follower {
    /// The threads that have been dealt with, each with the group of the binding that it was under.
    known: BTreeMap<u32, GroupPath>,
}

/// Returns the group that `bindings` give to each thread of their cgroups.
fn wanted<'a>(
    tree: &Tree,
    bindings: &'a BTreeMap<Cgroup, Binding>,
) -> BTreeMap<u32, &'a GroupPath> {
    // A deeper binding comes later, and so wins.
    let mut cgroups = BTreeMap::new();
    for (top, binding) in bindings {
        cgroups.extend(tree.below(top).map(|it| (it, &binding.group)));
    }
    let threads = cgroups
        .into_iter()
        .flat_map(|(cgroup, group)| tree.threads(cgroup).into_iter().map(move |id| (id, group)));
    threads.collect()
}

impl Follower {
    /// Moves the threads that have come or gone since the last call. `bindings` are the stored bindings
    /// to follow, as they were a moment ago. Returns how many threads it has moved.
    pub fn follow(
        &mut self,
        mount: &Mount,
        tree: &Tree,
        bindings: &BTreeMap<Cgroup, Binding>,
    ) -> Result<usize> {
        let threads = wanted(tree, bindings);
        if threads
            .iter()
            .map(|(id, group)| (id, *group))
            .eq(&self.known)
        {
            return Ok(0);
        }
        // The lock keeps a binding from ending while its threads are moved.
        let Some(_lock) = mount.try_lock_to_read()? else {
            return Ok(0);
        };
        let all = read_bindings(mount)?;
        if bindings
            .iter()
            .any(|(cgroup, it)| all.get(cgroup).is_none_or(|now| now.group != it.group))
        {
            return Ok(0);
        }
        let mut groups = mount.groups()?;
        groups.retain(|it| !it.is_root() && !is_samplers(it));
        let members = mount.members_of(groups)?;
        let group_of = |id: &u32| members.get(id).unwrap_or(const { &GroupPath::ROOT });
        let with_bindings = BTreeSet::from_iter(all.values().map(|it| it.group.parent()));

        // A thread in another bound group has most likely inherited that from a service that started it.
        let is_free = |id: &u32| {
            group_of(id).parent().is_root() || with_bindings.contains(&group_of(id).parent())
        };
        let arrived = threads
            .iter()
            .filter(|(id, group)| self.known.get(id) != Some(group));
        let arrived = arrived.filter(|(id, group)| !group_of(id).is_within(group) && is_free(id));
        let has_left = |(id, group): &(&u32, &GroupPath)| {
            let is_bound = bindings.values().any(|it| it.group == **group);
            !threads.contains_key(id)
                && !group.is_root()
                && is_bound
                && members.get(id).is_some_and(|it| it.is_within(group))
        };
        // A list of a cgroup's threads can miss one, so the thread's own file has the last word.
        let is_outside = |id: &u32| {
            let cgroup = cgroup_of(&*mount.system.kernel, *id);
            cgroup.is_some_and(|it| all.keys().all(|bound| !bound.contains(&it.0)))
        };
        let left = self
            .known
            .iter()
            .filter(has_left)
            .filter(|it| is_outside(it.0));
        let moves = arrived
            .map(|(id, group)| (*id, *group))
            .chain(left.map(|it| (*it.0, const { &GroupPath::ROOT })));
        let moves = Vec::from_iter(moves);
        for &(thread, group) in &moves {
            place(mount, thread, group)
                .doing(|| format!("cannot move thread {thread} to {group}"))?;
        }
        self.known = threads
            .into_iter()
            .map(|(id, group)| (id, group.clone()))
            .collect();
        Ok(moves.len())
    }
}
