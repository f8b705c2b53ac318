// SPDX-License-Identifier: GPL-2.0

//! Changes that end by themselves.
//!
//! What undoes each is stored in an extended attribute of the root, so it outlasts a restart of the
//! daemon, and ends with the mount as the change does.

use std::collections::BTreeSet;
use std::io;

use resctrl_model::allocation::mode::Mode;
use serde::{Deserialize, Serialize};

use super::Transaction;
use crate::change::Effect;
use crate::error::Doing;
use crate::filesystem::cpus::Cpus;
use crate::filesystem::machine::Machine;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::state::State;
use crate::filesystem::{owner, Mount};
use crate::Result;

const ATTRIBUTE: &str = "trusted.resctrl.timers";

/// A group's own settings.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Allocation {
    /// Each with its line and its domain.
    values: Vec<(String, u32, u32)>,
    is_exclusive: bool,
    event: Option<String>,
}

/// A change of one group, and how things were before it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Timer {
    pub group: GroupPath,
    /// When the change ends, in seconds since 1970.
    pub until: f64,
    /// `None` if the change has made the group.
    before: Option<Allocation>,
    /// The CPUs that have changed hands, with the group that had them.
    cpus: Vec<(GroupPath, Cpus)>,
    /// The cgroups whose binding has changed, each with the group that it was bound to, and that it is now.
    bindings: Vec<(Cgroup, Option<GroupPath>, Option<GroupPath>)>,
}

pub(crate) fn read(mount: &Mount) -> Result<Vec<Timer>> {
    let value = owner::read(mount, &GroupPath::ROOT, ATTRIBUTE)?.unwrap_or_default();
    Ok(serde_json::from_slice(&value).unwrap_or_default())
}

fn write(mount: &Mount, timers: &[Timer]) -> Result<()> {
    let value = serde_json::to_vec(timers).map_err(io::Error::other);
    let written = value.and_then(|it| mount.files.set_attribute("".as_ref(), ATTRIBUTE, &it));
    written.doing(|| "cannot record when the change is to end")
}

impl Timer {
    fn new(group: &GroupPath, state: &State) -> Self {
        let before = state.groups.get(group).map(|it| Allocation {
            values: it
                .values
                .iter()
                .map(|(&(line, id), &value)| (line.into(), id, value))
                .collect(),
            is_exclusive: it.mode == Mode::Exclusive,
            event: it.event.clone(),
        });
        Self {
            group: group.clone(),
            until: 0.0,
            before,
            cpus: Vec::new(),
            bindings: Vec::new(),
        }
    }

    /// Adds the members that change between `from` and `to`. What is noted already is older, and stays.
    fn note_members(&mut self, from: &State, to: &State) {
        let group_of =
            |state: &State, cgroup| state.bindings.get(cgroup).map(|it| it.group.clone());
        for cgroup in BTreeSet::from_iter(from.bindings.keys().chain(to.bindings.keys())) {
            let (old, new) = (group_of(from, cgroup), group_of(to, cgroup));
            match self.bindings.iter_mut().find(|it| it.0 == *cgroup) {
                Some(noted) if old != new => noted.2 = new,
                None if old != new => self.bindings.push((cgroup.clone(), old, new)),
                _ => {}
            }
        }
        let noted = Cpus::from_iter(self.cpus.iter().flat_map(|it| it.1.iter().copied()));
        let cpus_in = |state: &State| {
            state
                .groups
                .get(&self.group)
                .map(|it| it.cpus.clone())
                .unwrap_or_default()
        };
        let moved = &(&cpus_in(from) ^ &cpus_in(to)) - &noted;
        let owners = from
            .groups
            .iter()
            .map(|(path, it)| (path.clone(), &it.cpus & &moved));
        self.cpus.extend(owners.filter(|it| !it.1.is_empty()));
    }

    /// Puts `state` back, except where groups have gone or bindings have changed again.
    fn undo(&self, machine: &Machine, state: &mut State) {
        for (cgroup, old, new) in &self.bindings {
            if state.bindings.get(cgroup).map(|it| &it.group) == new.as_ref() {
                match old.as_ref().filter(|it| state.groups.contains_key(it)) {
                    Some(old) => state.bind(cgroup.clone(), old),
                    None => drop(state.bindings.remove(cgroup)),
                }
            }
        }
        for (path, cpus) in &self.cpus {
            let online = Cpus::from_iter(state.controls().flat_map(|it| &it.1.cpus).copied());
            if let Some(group) = state.groups.get(path) {
                // A monitor group cannot get a CPU that its parent has lost meanwhile.
                let _ = state.give_cpus(path, &group.cpus | &(cpus & &online));
            }
        }
        match (&self.before, state.groups.get_mut(&self.group)) {
            (None, _) => state.remove(&self.group),
            (Some(before), Some(group)) => {
                for (name, domain, value) in &before.values {
                    let line = machine
                        .lines
                        .iter()
                        .find(|it| it.name == name && it.domains.contains(domain));
                    group
                        .values
                        .extend(line.map(|it| ((it.name, *domain), *value)));
                }
                group.mode = if before.is_exclusive {
                    Mode::Exclusive
                } else {
                    Mode::Shareable
                };
                group.event.clone_from(&before.event);
            }
            (Some(_), None) => {}
        }
    }
}

/// Has the change of `group` from `from` to `to` end at `until`. If an earlier change of that group has
/// yet to end, both end then.
pub(super) fn start(
    mount: &Mount,
    group: &GroupPath,
    (from, to): (&State, &State),
    until: f64,
) -> Result<()> {
    let mut timers = read(mount)?;
    let earlier = timers
        .iter()
        .position(|it| it.group == *group)
        .map(|at| timers.remove(at));
    let earlier = earlier.filter(|_| from.groups.contains_key(group));
    let mut timer = Timer {
        until,
        ..earlier.unwrap_or_else(|| Timer::new(group, from))
    };
    timer.note_members(from, to);
    timers.push(timer);
    write(mount, &timers)
}

/// Makes the timed changes of the groups that `is_picked` permanent. Returns whether there were any.
pub(super) fn cancel(mount: &Mount, is_picked: impl Fn(&GroupPath) -> bool) -> Result<bool> {
    let (cancelled, kept): (Vec<_>, Vec<_>) = read(mount)?
        .into_iter()
        .partition(|it| is_picked(&it.group));
    if !cancelled.is_empty() {
        write(mount, &kept)?;
    }
    Ok(!cancelled.is_empty())
}

/// Undoes the changes whose time is up.
pub(crate) fn expire(mount: &Mount) -> Result<Vec<Effect>> {
    let time = mount.system.unix_time();
    if read(mount)?.iter().all(|it| it.until > time) {
        return Ok(Vec::new());
    }
    let now = Transaction::begin_unattended(mount, false)?;
    let (due, waiting): (Vec<_>, Vec<_>) =
        read(mount)?.into_iter().partition(|it| it.until <= time);
    let mut wanted = now.state.clone();
    due.iter()
        .rev()
        .for_each(|timer| timer.undo(&now.machine, &mut wanted));
    let effects = now.commit(&wanted)?;
    write(mount, &waiting)?;
    Ok(effects)
}
