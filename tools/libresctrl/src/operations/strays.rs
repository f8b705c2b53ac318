// SPDX-License-Identifier: GPL-2.0

//! Threads of a bound cgroup that have been moved out of its group by their ids.

use std::collections::BTreeSet;

use super::{departures, log};
use crate::change::Effect;
use crate::error::Doing;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::scratch::is_scratch;
use crate::filesystem::state::State;
use crate::filesystem::stored_bindings::threads_under;
use crate::filesystem::Mount;
use crate::text::names::shell_word;
use crate::text::units::count;
use crate::{Error, Notice, Result};

/// The threads that are in another control group than their binding says.
pub(super) struct Strays<'a> {
    cgroup: &'a Cgroup,
    group: &'a GroupPath,
    threads: usize,
    /// The control groups that have them.
    places: BTreeSet<GroupPath>,
}

/// Finds the strays of those bindings that `is_named` picks and that a change leaves as they are.
pub(super) fn find<'a>(
    mount: &Mount,
    from: &State,
    to: &'a State,
    is_named: impl Fn(&Cgroup, &GroupPath) -> bool,
) -> Result<Vec<Strays<'a>>> {
    let mut kept = Vec::from_iter(&to.bindings);
    kept.retain(|(cgroup, new)| {
        let old = from.bindings.get(cgroup).filter(|it| it.present);
        old.is_some_and(|old| old.group == new.group) && is_named(cgroup, &new.group)
    });
    if kept.is_empty() {
        return Ok(Vec::new());
    }
    let Some(cgroups) = mount
        .system
        .mounts
        .cgroups()
        .doing(|| "cannot find cgroup2")?
    else {
        return Ok(Vec::new());
    };
    let (members, mut found) = (mount.members()?, Vec::new());
    for (cgroup, binding) in kept {
        let threads = threads_under(&*cgroups, cgroup, &from.bindings);
        let places = threads.iter().filter_map(|id| members.get(id));
        let mut places = Vec::from_iter(places.map(GroupPath::parent));
        // The command of a `run` is meant to be in a fence of its own.
        places.retain(|it| *it != binding.group.parent() && !is_scratch(it));
        if !places.is_empty() {
            found.push(Strays {
                cgroup,
                group: &binding.group,
                threads: places.len(),
                places: places.into_iter().collect(),
            });
        }
    }
    Ok(found)
}

impl Strays<'_> {
    /// Says that they stay where they are.
    pub fn describe(&self) -> String {
        let (cgroup, group) = (self.cgroup, self.group);
        format!(
            "{cgroup} is bound to {group}, but has {} outside it, moved by id. `resctrl set {} \
             --cgroup {}` moves them back",
            count(self.threads, "thread"),
            group.shell_word(),
            shell_word(&cgroup.typed())
        )
    }

    pub fn departures(&self) -> impl Iterator<Item = Notice> + '_ {
        let places = self.places.iter();
        places.filter_map(|it| departures::notice(self.cgroup, it, self.group))
    }

    /// Writes the binding again, unless this is a dry run. That moves them back.
    pub fn bring_back(&self, mount: &Mount, dry_run: bool) -> Result<Effect> {
        let effect = Effect {
            group: self.group.clone(),
            description: format!(
                "move back {} of {}",
                count(self.threads, "thread"),
                self.cgroup
            ),
        };
        if !dry_run {
            let command = [b"cgroup:", &self.cgroup.typed()[..]].concat();
            let written = mount.write_binding(self.group, &command);
            written.map_err(|error| Error::InGroup {
                group: self.group.clone(),
                cause: mount.explain(error),
            })?;
            log::record(&mount.system, std::slice::from_ref(&effect));
        }
        Ok(effect)
    }
}
