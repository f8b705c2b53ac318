// SPDX-License-Identifier: GPL-2.0

//! The tag that each thread carries, and moving threads by their id.
//!
//! A walk over all threads visits a parent before its children. So a child that is forked during
//! the walk is either visited too, or inherits its tag from a parent that was already visited.

use super::switch::Switcher;
use crate::model::membership::bindings::{BindingId, BindingSlot, Bindings};
use crate::model::membership::group_id::{GroupId, GroupIndex};
use crate::model::membership::tag::{Tag, Watch};
use crate::model::membership::watches::{without_watch, WatchSlot, Watches};
use crate::sys::{cgroup::Cgroup, cpu::Cpu, task::Thread, word::full_barrier};
use kernel::prelude::*;
use kernel::sync::{rcu, Arc};

/// The normalized path of a cgroup. Cloning it does not allocate, so that is safe under a spinlock.
#[derive(Clone)]
pub(crate) struct Path(pub(crate) Arc<KVec<u8>>);

impl AsRef<[u8]> for Path {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

/// The table of bindings. It has no slots until the first binding or watch is made.
pub(super) type BindingTable = Bindings<KVVec<BindingSlot<Path>>>;

/// The table of watches. It has no slots until the first watch is made.
pub(super) type WatchTable = Watches<KVVec<WatchSlot<Path>>>;

/// What decides the tags of threads, besides the writes of their ids.
#[derive(Default)]
pub(super) struct Tables {
    pub(super) bindings: BindingTable,
    pub(super) watches: WatchTable,
}

/// Returns the tag of `thread`.
pub(super) fn tag_of(thread: Thread<'_>) -> Tag {
    Tag::from_word(thread.tag())
}

/// Returns the deepest binding at or above `cgroup`.
#[inline]
pub(super) fn above(table: &mut BindingTable, cgroup: Cgroup<'_>) -> Option<BindingId> {
    table.above_cgroup(cgroup.id(), || cgroup.names())
}

/// Returns the deepest binding at or above the cgroup of `thread`.
fn binding_above(table: &mut BindingTable, thread: Thread<'_>) -> Option<BindingId> {
    if table.count() == 0 {
        return None;
    }
    above(table, Cgroup::of(&rcu::read_lock(), thread))
}

impl Switcher {
    /// Returns the group that watches the process of a thread with `tag`, if one does.
    #[inline]
    fn process_watcher(&self, tag: Tag) -> Option<GroupId> {
        (tag.watch == Watch::Process).then(|| self.group_at(tag.group_index))
    }

    #[inline]
    fn without_watch(&self, tag: Tag) -> Tag {
        without_watch(tag, |index| self.group_at(index))
    }

    /// Gives `thread` the tag `tag`, together with the watch that then applies, and returns its group.
    #[inline]
    fn store_tag(
        watches: &mut WatchTable,
        thread: Thread<'_>,
        mut tag: Tag,
        process_watcher: Option<GroupId>,
    ) -> GroupIndex {
        if watches.count() > 0 || process_watcher.is_some() {
            let rcu = rcu::read_lock();
            let cgroup = Cgroup::of(&rcu, thread);
            tag = watches.choose(tag, process_watcher, cgroup.id(), || cgroup.names());
        }
        thread.set_tag(tag.to_word());
        tag.group_index
    }

    /// Replaces the tag of `thread` with what `choose` returns for the old tag, and then applies the
    /// watches. `choose` sees no watch in the tag. It may change which group watches the thread's
    /// process.
    ///
    /// If the thread's group changed, marks and returns the CPU that must be interrupted.
    #[inline]
    pub(super) fn retag(
        &self,
        thread: Thread<'_>,
        choose: impl FnOnce(&mut BindingTable, Tag, &mut Option<GroupId>) -> Tag,
    ) -> Option<Cpu> {
        self.tables.with(|tables| {
            let old = tag_of(thread);
            let mut watcher = self.process_watcher(old);
            let new = choose(&mut tables.bindings, self.without_watch(old), &mut watcher);
            let moved =
                Self::store_tag(&mut tables.watches, thread, new, watcher) != old.group_index;
            // The mark is made under the lock. So a command that finds a migration's work already
            // done still interrupts the CPU, even if that migration has yet to.
            moved.then(full_barrier)?;
            thread.active_cpu().inspect(|&cpu| self.mark(cpu))
        })
    }

    /// Puts `thread` in the group `group_index`, whatever its cgroup. Returns the CPU to interrupt.
    fn place(&self, thread: Thread<'_>, group_index: GroupIndex) -> Option<Cpu> {
        self.retag(thread, |table, _, _| {
            thread.mark_if_new();
            Tag::explicit(group_index, binding_above(table, thread))
        })
    }

    /// Sets the tag of a new `child`. The child copied its parent's tag long before it joined the
    /// task lists, so a walk in between has missed it. This copies the tag again, unless the child
    /// itself has been moved by its id meanwhile.
    pub(super) fn tag_child(&self, parent: Thread<'_>, child: Thread<'_>) {
        self.tables.with(|Tables { bindings, watches }| {
            let (binding, inherited) = (binding_above(bindings, child), tag_of(parent));
            let tag = match child
                .take_mark(parent)
                .then(|| self.without_watch(tag_of(child)))
            {
                // The child was moved by its id, perhaps before it had its cgroup. Keep its group,
                // but update its binding.
                Some(own) if !own.placed_by_binding => Tag::explicit(own.group_index, binding),
                Some(own) => bindings.tag_on_arrival(own, binding),
                None => bindings.tag_on_arrival(self.without_watch(inherited), binding),
            };
            // The watch of a process does not follow a child into another cgroup.
            let watcher = self.process_watcher(inherited).filter(|_| {
                let rcu = rcu::read_lock();
                Cgroup::of(&rcu, parent).id() == Cgroup::of(&rcu, child).id()
            });
            Self::store_tag(watches, child, tag, watcher);
        });
    }

    /// Forgets all bindings and watches, and puts every thread in the default group.
    pub(super) fn reset_threads(&self) {
        // The tables are freed outside the lock.
        drop(self.tables.with(core::mem::take));
        Thread::for_each(&rcu::read_lock(), |thread| {
            self.tables.with(|_| thread.set_tag(0));
        });
    }

    /// Returns the group of `thread`.
    pub(crate) fn group_of(&self, thread: Thread<'_>) -> GroupId {
        self.group_at(tag_of(thread).group_index)
    }

    /// Returns the group of `thread`, or `None` if the thread is still being forked. Its tag may
    /// then be a stale copy of its parent's, which [`Switcher::tag_child`] is about to replace.
    pub(crate) fn group_after_fork(&self, thread: Thread<'_>) -> Option<GroupId> {
        (!thread.is_new()).then(|| self.group_of(thread))
    }

    /// Moves `thread` to the group `group_id`, with effect on return.
    pub(crate) fn move_thread(&self, thread: Thread<'_>, group_id: GroupId) {
        if let Some(cpu) = self.place(thread, group_id.own) {
            // If the CPU has gone offline, the thread no longer runs there and needs no interrupt.
            let _ = cpu.run(|| self.refresh());
        }
    }

    /// Moves `thread` to the group `group_id`, with effect after [`Switcher::flush`].
    pub(crate) fn move_thread_later(&self, thread: Thread<'_>, group_id: GroupId) {
        self.place(thread, group_id.own);
    }

    /// Ends the bindings of `group`, and moves each of its threads to the group of its remaining
    /// binding or, without one, to the fallback of `group`. That takes effect after
    /// [`Switcher::flush`]. The watches of `group` must have ended.
    pub(super) fn evict_threads(&self, group: GroupId) {
        let fallback = group.fallback().own;
        self.end_bindings_of(group);
        self.for_each_member(group, &mut |thread| {
            self.retag(thread, |table, tag, _| {
                // Check again under the lock, since a migration may have just moved the thread.
                match group.has(self.group_at(tag.group_index)) {
                    true => table.tag_for_binding(tag.binding, fallback),
                    false => tag,
                }
            });
        });
    }
}
