// SPDX-License-Identifier: GPL-2.0

//! Which service or container each thread belongs to.

use std::collections::BTreeMap;

use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::state::Binding;
use crate::system::Cgroups;

/// A thread, with the service or container that it belongs to.
pub struct Thread {
    pub id: u32,
    /// The nearest systemd unit at or above the thread's cgroup, or else that cgroup itself.
    pub service: Cgroup,
    /// The group of the nearest binding at or above the thread's cgroup.
    pub bound_to: Option<GroupPath>,
}

fn is_unit(name: &[u8]) -> bool {
    name.ends_with(b".service") || name.ends_with(b".scope")
}

/// Lists the threads of every cgroup but the root, which holds the kernel's own threads.
pub fn list(cgroups: &dyn Cgroups, bindings: &BTreeMap<Cgroup, Binding>) -> Vec<Thread> {
    let mut threads = Vec::new();
    let mut pending = vec![(Cgroup(b"/".to_vec()), None::<Cgroup>, None)];
    while let Some((cgroup, unit, bound_to)) = pending.pop() {
        let bound_to = bindings.get(&cgroup).map(|it| &it.group).or(bound_to);
        // A cgroup may be removed at any time, and then counts as empty.
        for name in cgroups.children(&cgroup).unwrap_or_default() {
            let child = cgroup.child(&name);
            let unit = is_unit(&name).then(|| child.clone()).or(unit.clone());
            pending.push((child, unit, bound_to));
        }
        if cgroup.0 != b"/" {
            let ids = cgroups.threads(&cgroup).unwrap_or_default();
            let service = unit.unwrap_or(cgroup);
            // A thread of another pid namespace shows as 0. Writing 0 would move the writer.
            threads.extend(ids.into_iter().filter(|&id| id != 0).map(|id| Thread {
                id,
                service: service.clone(),
                bound_to: bound_to.cloned(),
            }));
        }
    }
    threads
}
