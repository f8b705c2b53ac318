// SPDX-License-Identifier: GPL-2.0

//! Watches, which count threads in a monitor group without changing their control group.
//!
//! Every change of a thread's tag takes three steps. [`without_watch`] takes the watch out of the
//! tag. The rules of bindings and ids then decide the thread's group, as if no watch existed. If that
//! is a control group, [`Watches::choose`] picks one of its monitor groups. So no watch can affect an
//! allocation.

use crate::model::membership::cgroup_path::Request;
use crate::model::membership::group_id::{GroupId, GroupIndex};
use crate::model::membership::path_table::{EntryId, PathTable, Slot};
use crate::model::membership::pids;
use crate::model::membership::tag::{Tag, Watch};
use crate::model::refusal::Outcome;
use crate::model::text;
use core::ops::DerefMut;

/// A line of a write to `tasks` that starts or ends a watch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WatchRequest<'a> {
    /// `watch:PATH` or `-watch:PATH`.
    Cgroup(Request<'a>),
    /// `watch-tgid:PID`.
    Process(i32),
}

impl<'a> WatchRequest<'a> {
    /// Parses a trimmed `line`. Returns `None` if it is not about a watch.
    pub fn parse(line: &'a [u8]) -> Option<Outcome<Self>> {
        match text::strip_keyword(line, "watch-tgid:") {
            Some(id) => Some(pids::pid("process id", text::trim(id)).map(Self::Process)),
            None => Request::parse_after("watch", line).map(|it| Ok(Self::Cgroup(it))),
        }
    }
}

/// Returns the tag that a thread with `tag` would have if nothing watched it.
#[inline]
pub fn without_watch(tag: Tag, group_at: impl Fn(GroupIndex) -> GroupId) -> Tag {
    match tag.watch {
        Watch::None => tag,
        _ => Tag {
            group_index: group_at(tag.group_index).control,
            watch: Watch::None,
            ..tag
        },
    }
}

/// One element of the table of watches. `P` owns a normalized path.
pub type WatchSlot<P> = Slot<P, GroupId>;

/// The watches of cgroups. Each control group has a scope of its own, in which a path has one watch
/// at most. `S` owns the slots.
#[derive(Default)]
pub struct Watches<S>(PathTable<S>);

impl<P: AsRef<[u8]> + 'static, S: DerefMut<Target = [WatchSlot<P>]>> Watches<S> {
    /// Creates a table without watches.
    pub fn new(slots: S) -> Self {
        Self(PathTable::new(slots))
    }

    /// Returns the number of watches.
    #[inline]
    pub fn count(&self) -> usize {
        self.0.count()
    }

    /// Returns the most watches that the table can hold.
    pub fn capacity(&self) -> usize {
        self.0.capacity()
    }

    /// Returns the first watch after `after` that belongs to a group which `is_wanted` picks.
    pub fn next_of(
        &self,
        after: Option<EntryId>,
        is_wanted: impl Fn(GroupId) -> bool,
    ) -> Option<EntryId> {
        self.0.next_where(after, |&group| is_wanted(group))
    }

    /// Returns the path and the group of the watch `id`.
    pub fn get(&self, id: EntryId) -> Option<(&P, GroupId)> {
        self.0.get(id).map(|it| (&it.path, it.value))
    }

    /// Returns the watch of exactly the normalized `path` within the control group `control`.
    pub fn find(&self, control: GroupIndex, path: &[u8]) -> Option<EntryId> {
        self.0.find(control.0, path)
    }

    /// Lets the monitor group `group` watch `path`, in place of any of its siblings. The path is
    /// taken out of its `Option` only if no sibling had it. Returns `None` if the table is full.
    pub fn add(&mut self, path: &mut Option<P>, group: GroupId) -> Option<EntryId> {
        self.0.insert(group.control.0, path, group)
    }

    /// Ends the watch `id`, and returns its path. No tag refers to a watch, so that takes one step.
    pub fn remove(&mut self, id: EntryId) -> Option<P> {
        self.0.unlink(id)?;
        self.0.free(id)
    }

    /// Adds a watch to `tag`, which has none, if one applies.
    ///
    /// `process` is the monitor group that watches the thread's process, if any does. The thread's
    /// cgroup has the id `cgroup` and a path of `names`.
    #[inline]
    pub fn choose<'n, N>(
        &mut self,
        tag: Tag,
        process: Option<GroupId>,
        cgroup: u64,
        names: impl FnOnce() -> N,
    ) -> Tag
    where
        N: Iterator<Item = &'n [u8]> + Clone,
    {
        // A thread in a monitor group stays there, since only control groups are scopes and parents.
        let scope = tag.group_index;
        let found = match process.filter(|group| group.control == scope) {
            Some(group) => Some((group, Watch::Process)),
            None => (self.0.above_cgroup(scope.0, cgroup, names))
                .and_then(|id| Some((self.get(id)?.1, Watch::Cgroup))),
        };
        found.map_or(tag, |(group, watch)| Tag {
            group_index: group.own,
            watch,
            ..tag
        })
    }
}
