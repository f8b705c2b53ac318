// SPDX-License-Identifier: GPL-2.0

//! The difference between two states, in words.

use std::fmt;

use resctrl_model::allocation::mode::Mode;

use crate::filesystem::machine::Machine;
use crate::filesystem::path::GroupPath;
use crate::filesystem::state::{Group, State};
use crate::text::units::{gather, list};

/// One thing that a plan changes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Effect {
    pub group: GroupPath,
    /// A few words, such as `create` or `CPUs 2-5`.
    pub description: String,
}

impl Effect {
    pub(super) fn new(group: &GroupPath, description: String) -> Self {
        let group = group.clone();
        Self { group, description }
    }
}

impl fmt::Display for Effect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.group, self.description)
    }
}

/// Describes how a group's schemata and event change. `old` is `None` for a new group.
fn of_allocation(machine: &Machine, old: Option<&Group>, new: &Group) -> Vec<String> {
    let mut effects = Vec::from_iter(old.is_none().then(|| "create".to_owned()));
    for line in &machine.lines {
        let before = |domain| old?.values.get(&(line.name, domain)).copied();
        let differs = |&(domain, value): &(u32, u32)| before(domain) != Some(value);
        let shown = line.of(&new.values).filter(differs).map(|(domain, value)| {
            let was = before(domain).map(|it| format!(", was {}", line.show(domain, it)));
            (domain, line.show(domain, value) + &was.unwrap_or_default())
        });
        let shown = gather(shown).into_iter();
        effects.extend(shown.map(|(domains, it)| format!("{} {domains} = {it}", line.name)));
    }
    let old_event = old.and_then(|old| old.event.as_ref());
    let event = new.event.as_ref().filter(|&it| Some(it) != old_event);
    effects.extend(event.map(|event| format!("limit on {event}")));
    effects
}

/// Lists what differs between `from` and `to`.
pub(crate) fn between(machine: &Machine, from: &State, to: &State) -> Vec<Effect> {
    let mut effects = Vec::new();
    let mut add = |group: &GroupPath, description| effects.push(Effect::new(group, description));
    let groups = to.groups.iter();
    let groups = Vec::from_iter(groups.map(|(path, new)| (path, from.groups.get(path), new)));

    for write in from.settings.writes_to(&to.settings) {
        add(&GroupPath::ROOT, write.effect);
    }
    let (kept, made): (Vec<_>, Vec<_>) = groups.iter().partition(|(_, old, _)| old.is_some());
    for &(path, old, new) in kept.into_iter().chain(made) {
        for description in of_allocation(machine, old, new) {
            add(path, description);
        }
    }
    for (cgroup, new) in &to.bindings {
        let old = from.bindings.get(cgroup);
        if old.is_none_or(|old| old.group != new.group) {
            add(&new.group, format!("bind {cgroup}"));
        }
    }
    for (cgroup, old) in &from.bindings {
        if !to.bindings.contains_key(cgroup) && to.groups.contains_key(&old.group) {
            add(&old.group, format!("unbind {cgroup}"));
        }
    }
    for path in from.groups.keys().filter(|it| !to.groups.contains_key(it)) {
        if !path.is_monitor() || to.groups.contains_key(&path.parent()) {
            add(path, "remove".to_owned());
        }
    }
    for &(path, old, new) in groups.iter().filter(|(path, ..)| !path.is_root()) {
        if old.map_or(!new.cpus.is_empty(), |old| old.cpus != new.cpus) {
            match new.cpus.is_empty() {
                true => add(path, "CPUs none".to_owned()),
                false => add(path, format!("CPUs {}", list(&new.cpus))),
            }
        }
    }
    for &(path, old, new) in &groups {
        if old.map_or(Mode::Shareable, |old| old.mode) != new.mode {
            add(path, format!("mode {}", new.mode));
        }
    }
    effects
}
