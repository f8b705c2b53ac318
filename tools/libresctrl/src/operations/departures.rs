// SPDX-License-Identifier: GPL-2.0

//! Which fences a change of bindings takes threads out of. No change does that unsaid.

use std::collections::BTreeSet;

use crate::error::Doing;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::state::State;
use crate::filesystem::stored_bindings::threads_under;
use crate::filesystem::Mount;
use crate::{Notice, Result};

/// Returns a notice if `who` goes from one control group to another, unless from the default one.
pub(super) fn notice(who: impl ToString, from: &GroupPath, to: &GroupPath) -> Option<Notice> {
    let fence = from.parent();
    (!fence.is_root() && fence != to.parent()).then(|| Notice::LeavesFence {
        who: who.to_string(),
        fence,
        group: to.clone(),
    })
}

/// Returns a notice for each fence that stays, but loses threads to a new binding. The threads may be
/// there by their id, or by another binding, which also covers those that are yet to start.
pub(super) fn of_bindings(mount: &Mount, from: &State, to: &State) -> Result<Vec<Notice>> {
    let bound_to = |cgroup: &Cgroup| from.bindings.get(cgroup).map(|it| &it.group);
    let mut new = Vec::from_iter(&to.bindings);
    new.retain(|(cgroup, binding)| bound_to(cgroup) != Some(&binding.group));
    if new.is_empty() || from.controls().nth(1).is_none() {
        return Ok(Vec::new());
    }
    let cgroups = mount.system.mounts.cgroups();
    let (cgroups, members) = (cgroups.doing(|| "cannot find cgroup2")?, mount.members()?);
    let mut notices = Vec::new();
    for (cgroup, binding) in new {
        let covering = bound_to(cgroup).or_else(|| cgroup.ancestors().find_map(|it| bound_to(&it)));
        let threads = cgroups
            .iter()
            .flat_map(|it| threads_under(&**it, cgroup, &to.bindings));
        let groups = threads.filter_map(|id| members.get(&id)).chain(covering);
        let mut fences = BTreeSet::from_iter(groups.map(GroupPath::parent));
        fences.retain(|fence| to.groups.contains_key(fence));
        notices.extend(
            fences
                .iter()
                .filter_map(|it| notice(cgroup, it, &binding.group)),
        );
    }
    Ok(notices)
}
