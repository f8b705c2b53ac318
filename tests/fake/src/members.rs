// SPDX-License-Identifier: GPL-2.0

//! Which group each CPU and each thread is in, and the bindings of cgroups.

use std::collections::BTreeMap;

use resctrl_model::limits::{MAX_BINDINGS, MAX_PATH};
use resctrl_model::membership::bindings::{BindingId, BindingSlot, Bindings};
use resctrl_model::membership::cgroup_path::{self, Request};
use resctrl_model::membership::cpus;
use resctrl_model::membership::group_id::{GroupId, GroupIndex};
use resctrl_model::membership::pids::{self, Target};
use resctrl_model::membership::tag::Tag;
use resctrl_model::refusal::{Outcome, Refusal};
use resctrl_model::text;

use crate::CPUS;

pub struct Thread {
    /// The clean path of its cgroup.
    pub cgroup: Vec<u8>,
    pub tag: Tag,
}

pub struct Members {
    pub cpus: [GroupId; CPUS as usize],
    pub threads: BTreeMap<u32, Thread>,
    table: Bindings<Vec<BindingSlot<Vec<u8>>>>,
}

impl Members {
    pub fn new() -> Self {
        let slots = (0..MAX_BINDINGS).map(|_| BindingSlot::default());
        Self {
            cpus: Default::default(),
            threads: BTreeMap::new(),
            table: Bindings::new(slots.collect()),
        }
    }

    pub fn start_thread(&mut self, id: u32, cgroup: &[u8]) {
        let binding = self.table.above(cgroup_path::names(cgroup));
        let tag = self.table.tag_on_arrival(Tag::default(), binding);
        let cgroup = cgroup.to_vec();
        self.threads.insert(id, Thread { cgroup, tag });
    }

    pub fn end_thread(&mut self, id: u32) {
        self.threads.remove(&id);
    }

    /// Lists the bindings, each with its clean path and its group, in the order of their paths.
    pub fn bindings(&self) -> Vec<(Vec<u8>, GroupIndex, BindingId)> {
        let mut id = None;
        let binding = |_| {
            id = self.table.next(id);
            let (path, group) = self.table.get(id?)?;
            Some((path.clone(), group, id?))
        };
        let mut bindings: Vec<_> = (0..self.table.count()).filter_map(binding).collect();
        bindings.sort_by(|a, b| a.0.cmp(&b.0));
        bindings
    }

    /// Returns the clean path of the binding that has put `thread` in its group, if one has.
    pub fn placed_by(&self, thread: &Thread) -> Option<&[u8]> {
        let id = thread
            .tag
            .binding
            .filter(|_| thread.tag.placed_by_binding)?;
        Some(self.table.get(id)?.0)
    }

    pub fn store_cpus(&mut self, group: GroupId, list: &[u8]) -> Outcome {
        let (mut named, mut owners) = ([false; CPUS as usize], self.cpus);
        cpus::parse_list(list, &mut named)?;
        for ((cpu, owner), named) in (0..).zip(&mut owners).zip(named) {
            *owner = group.after_write(cpu, *owner, named)?;
        }
        self.cpus = owners;
        Ok(())
    }

    /// Carries out a write to the `tasks` of `group`. `id_of` looks up any group.
    pub fn store_tasks(
        &mut self,
        group: GroupId,
        lines: &[u8],
        id_of: impl Fn(GroupIndex) -> GroupId,
    ) -> Outcome {
        if text::lines(lines).all(|line| Request::parse(line).is_none()) {
            return self.move_threads(group, lines, &id_of);
        }
        text::lines(lines).try_for_each(|line| match Request::parse(line) {
            Some(request) => self.change_binding(group, request),
            None => self.move_threads(group, line, &id_of),
        })
    }

    fn move_threads(
        &mut self,
        group: GroupId,
        list: &[u8],
        id_of: impl Fn(GroupIndex) -> GroupId,
    ) -> Outcome {
        for target in pids::parse(list)? {
            let (Target::Thread(pid) | Target::Process(pid)) = target?;
            let thread = self.threads.get_mut(&(pid as u32));
            let tag = &mut thread.ok_or(Refusal::NoTask(pid))?.tag;
            if !group.admits(id_of(tag.group_index)) {
                return Err(Refusal::ForeignTask(pid));
            }
            *tag = Tag::explicit(group.own, tag.binding);
        }
        Ok(())
    }

    fn change_binding(&mut self, group: GroupId, request: Request) -> Outcome {
        let parts = request.names()?.flat_map(|name| [b"/", name]);
        let path = parts.collect::<Vec<_>>().concat();
        if path.len() > MAX_PATH {
            return Err(Refusal::CgroupTooLong(path.len()));
        }
        if !request.starts {
            let is_own = |&id: &_| self.table.get(id).is_some_and(|it| it.1 == group.own);
            let id = self.table.find(&path).filter(is_own);
            let id = id.ok_or(Refusal::NotBound(request.typed.into()))?;
            self.end_bindings(&[id], GroupIndex::DEFAULT);
            return Ok(());
        }
        let id = self.table.bind(&mut Some(path), group.own);
        id.ok_or(Refusal::TooManyBindings(request.typed.into()))?;
        for thread in self.threads.values_mut() {
            let deepest = self.table.above(cgroup_path::names(&thread.cgroup));
            thread.tag = self.table.tag_after_batch(thread.tag, deepest);
        }
        self.table.end_batch();
        Ok(())
    }

    fn end_bindings(&mut self, ids: &[BindingId], fallback: GroupIndex) {
        for &id in ids {
            self.table.end(id, fallback);
        }
        for thread in self.threads.values_mut() {
            thread.tag = self.table.without_ended_bindings(thread.tag);
        }
        for &id in ids {
            self.table.forget(id);
        }
    }

    /// Takes the bindings, threads and CPUs from a group that is being removed.
    pub fn evict(&mut self, group: GroupId, id_of: impl Fn(GroupIndex) -> GroupId) {
        let fallback = group.fallback();
        let bindings = self.bindings().into_iter();
        let own = bindings.filter(|(_, index, _)| group.has(id_of(*index)));
        self.end_bindings(&Vec::from_iter(own.map(|(.., id)| id)), fallback.own);
        for Thread { tag, .. } in self.threads.values_mut() {
            if group.has(id_of(tag.group_index)) {
                *tag = self.table.tag_for_binding(tag.binding, fallback.own);
            }
        }
        for owner in self.cpus.iter_mut().filter(|owner| group.has(**owner)) {
            *owner = fallback;
        }
    }
}
