// SPDX-License-Identifier: GPL-2.0

//! The steps between two states, in an order that the driver accepts.
//!
//! A removed group's counts cannot be brought back, and its RMID may stay in limbo. So groups are
//! removed last, except for those whose ids or ways the change needs.

use std::collections::BTreeSet;

use resctrl_model::allocation::mode::Mode;
use resctrl_model::limits::MAX_BINDINGS;
use resctrl_model::text::entries::{CPUS_LIST, MBA_MBPS_EVENT, MODE, TASKS};

use super::rmids::Rmids;
use super::steps::{Action, Step};
use super::{Effect, Obstacle};
use crate::filesystem::machine::{Line, Machine};
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::state::{Group, State};
use crate::text::units::list;

/// What the planner has found.
#[derive(Default)]
pub(super) struct Route {
    pub steps: Vec<Step>,
    /// What a shortage of ids makes the steps do, besides reaching the wanted state.
    pub side_effects: Vec<Effect>,
    /// Whether a group is removed to make room for another.
    pub removes_early: bool,
}

pub(super) struct Planner<'a> {
    pub machine: &'a Machine,
    pub from: &'a State,
    /// The wanted state as the caller gave it. New groups may lack values.
    pub asked: &'a State,
    /// The wanted state with all values.
    pub to: &'a State,
    /// The state after the steps so far.
    pub now: State,
    pub route: Route,
}

impl<'a> Planner<'a> {
    pub fn new(machine: &'a Machine, from: &'a State, asked: &'a State, to: &'a State) -> Self {
        Self {
            machine,
            from,
            asked,
            to,
            now: from.clone(),
            route: Route::default(),
        }
    }

    /// Finds the steps that turn `from` into `to`.
    pub fn route(mut self, rmids: &Rmids) -> Result<Route, Obstacle> {
        self.release_ways();
        let mut early = self.in_the_way_of_classes();
        early.extend(self.in_the_way_of_masks());
        let parked = self.find_rmids(rmids, &mut early)?;
        self.route.removes_early = !early.is_empty();
        self.remove(&early);

        for write in self.from.settings.writes_to(&self.to.settings) {
            self.push(&GroupPath::ROOT, Action::Write(write.file, write.command));
        }
        self.allocate()?;
        for (spare, new) in parked {
            self.rename(&spare, &new);
        }
        for path in self.missing() {
            self.create(&path, Group::default());
        }
        self.set_owners_and_events();
        self.bind();
        self.move_cpus();
        self.remove(&self.unwanted().map(|(path, _)| path.clone()).collect());
        for (path, group) in self.to.controls() {
            self.set_mode(path, group.mode);
        }
        Ok(self.route)
    }

    pub fn push(&mut self, group: &GroupPath, action: Action) {
        let group = group.clone();
        self.route.steps.push(Step { group, action });
    }

    /// Iterates over the groups that are still to be removed.
    pub fn unwanted(&self) -> impl Iterator<Item = (&GroupPath, &Group)> {
        let groups = self.now.groups.iter();
        groups.filter(|(path, _)| !self.to.groups.contains_key(path))
    }

    /// Lists the groups that are still to be made.
    pub fn missing(&self) -> Vec<GroupPath> {
        let paths = self.to.groups.keys();
        let missing = paths.filter(|path| !self.now.groups.contains_key(path));
        missing.cloned().collect()
    }

    /// Makes a group, to which the driver gives the settings `group`.
    pub fn create(&mut self, path: &GroupPath, group: Group) {
        self.push(path, Action::Create);
        self.now.groups.insert(path.clone(), group);
    }

    pub fn rename(&mut self, old: &GroupPath, new: &GroupPath) {
        self.push(old, Action::Rename(new.clone()));
        let group = self.now.groups.remove(old).unwrap_or_default();
        self.now.groups.insert(new.clone(), group);
    }

    fn remove(&mut self, paths: &BTreeSet<GroupPath>) {
        for path in paths {
            if !path.is_monitor() || !paths.contains(&path.parent()) {
                self.push(path, Action::Remove);
            }
        }
        self.now.remove_all(|path, _| paths.contains(path));
    }

    pub fn set_mode(&mut self, path: &GroupPath, mode: Mode) {
        if std::mem::replace(&mut self.now.group(path).mode, mode) != mode {
            self.push(path, Action::Write(MODE, mode.name().into()));
        }
    }

    pub fn unbind(&mut self, cgroup: &Cgroup) {
        if let Some(binding) = self.now.bindings.remove(cgroup) {
            let command = [b"-cgroup:", &cgroup.typed()[..]].concat();
            self.push(&binding.group, Action::Write(TASKS, command));
        }
    }

    /// Makes the exclusive groups that change shareable, so that masks can be written in any order.
    fn release_ways(&mut self) {
        let (machine, to) = (self.machine, self.to);
        for (path, old) in self.from.controls() {
            let stays = |new: &Group| {
                let same = |line: &Line| line.of(&old.values).eq(line.of(&new.values));
                new.mode == old.mode && machine.caches().all(|(line, _)| same(line))
            };
            if old.mode == Mode::Exclusive && !to.groups.get(path).is_some_and(stays) {
                self.set_mode(path, Mode::Shareable);
            }
        }
    }

    /// Lists the unwanted pseudo-locked groups whose ways another group is to get.
    fn in_the_way_of_masks(&self) -> Vec<GroupPath> {
        let is_wanted = |region: &Group| {
            self.machine.caches().any(|(line, _)| {
                line.of(&region.values).any(|(domain, locked)| {
                    let held = |group: &Group| group.held(self.machine, line.resource, domain);
                    self.to.controls().any(|(_, it)| held(it).0 & locked != 0)
                })
            })
        };
        let regions = self.unwanted().filter(|(_, it)| it.mode == Mode::Locked);
        let regions = regions.filter(|(_, region)| is_wanted(region));
        regions.map(|(path, _)| path.clone()).collect()
    }

    fn set_owners_and_events(&mut self) {
        for (path, new) in &self.to.groups {
            let Group { owner, event, .. } = self.now.group(path);
            let owner = (*owner != new.owner).then(|| Action::Own(new.owner.clone()));
            let event = new.event.clone().filter(|_| *event != new.event);
            let event = event.map(|event| Action::Write(MBA_MBPS_EVENT, event.into()));
            for action in owner.into_iter().chain(event) {
                self.push(path, action);
            }
        }
    }

    /// New bindings come first, so that no thread passes through the default group on its way. Only
    /// as many old ones go before them as the driver's table needs.
    fn bind(&mut self) {
        let to = self.to;
        let old = self.now.bindings.keys();
        let mut dropped = Vec::from_iter(old.filter(|it| !to.bindings.contains_key(it)).cloned());
        let excess = (to.bindings.len() + dropped.len()).saturating_sub(MAX_BINDINGS);
        for cgroup in dropped.drain(..excess.min(dropped.len())) {
            self.unbind(&cgroup);
        }
        for (cgroup, new) in &to.bindings {
            let old = self.now.bindings.insert(cgroup.clone(), new.clone());
            if old.is_none_or(|old| old.group != new.group) {
                let command = [b"cgroup:", &cgroup.typed()[..]].concat();
                self.push(&new.group, Action::Write(TASKS, command));
            }
        }
        // The others go with their groups.
        dropped.retain(|cgroup| to.groups.contains_key(&self.now.bindings[cgroup].group));
        dropped.iter().for_each(|cgroup| self.unbind(cgroup));
    }

    /// Writes the `cpus_list` files. The root needs no write, since it gets the CPUs that other
    /// groups drop. A write to a control group takes all CPUs from its monitor groups, so monitor
    /// groups are written last.
    fn move_cpus(&mut self) {
        let changes = |path: &GroupPath| self.now.groups[path].cpus != self.to.groups[path].cpus;
        let mut writes = Vec::new();
        for (path, new) in self.to.groups.iter().filter(|(path, _)| !path.is_root()) {
            if changes(path) || (!new.cpus.is_empty() && changes(&path.parent())) {
                writes.push((path.clone(), list(&new.cpus)));
            }
        }
        // A monitor group of the root can only take CPUs that have come back to the root.
        if writes.iter().any(|(path, _)| path.parent().is_root()) {
            let unwanted = self.unwanted();
            let owners = unwanted.filter(|(path, it)| !path.is_monitor() && !it.cpus.is_empty());
            writes.extend(owners.map(|(path, _)| (path.clone(), String::new())));
        }
        writes.sort_by_key(|(path, _)| path.is_monitor());
        for (path, cpus) in writes {
            self.push(&path, Action::Write(CPUS_LIST, cpus.into()));
        }
    }
}
