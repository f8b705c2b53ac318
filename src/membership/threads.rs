// SPDX-License-Identifier: GPL-2.0

//! The tag that each thread carries, and moving threads by their id.
//!
//! A walk over all threads visits a parent before its children. So a child that is forked during
//! the walk is either visited too, or inherits its tag from a parent that was already visited.

use super::switch::Switcher;
use crate::model::membership::bindings::{BindingId, BindingSlot, Bindings, Tag};
use crate::model::membership::group_id::{GroupId, GroupIndex};
use crate::sys::{cgroup::Cgroup, cpu::Cpu, irq_lock::IrqLock, task::Thread, word::full_barrier};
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

/// The table of bindings. It has no slots until the first binding is made.
pub(super) type BindingTable = Bindings<KVVec<BindingSlot<Path>>>;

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

/// Changes the tags of threads.
#[pin_data]
pub(super) struct Tagger {
    /// This lock also guards every thread's tag. A tag is computed from the thread's cgroup and
    /// stored in one hold of the lock. A migration takes the lock after it has changed the cgroup,
    /// so the final tag always matches the final cgroup.
    #[pin]
    pub(super) table: IrqLock<BindingTable>,
}

impl Tagger {
    /// Creates the state without bindings.
    pub(super) fn new() -> impl PinInit<Self> {
        pin_init!(Self {
            table <- IrqLock::new(BindingTable::default()),
        })
    }

    /// Replaces the tag of `thread` with what `choose` returns for the old tag. If the thread's
    /// group changed, returns the CPU that must be interrupted to apply the change.
    #[inline]
    pub(super) fn retag(
        &self,
        thread: Thread<'_>,
        choose: impl FnOnce(&mut BindingTable, Tag) -> Tag,
    ) -> Option<Cpu> {
        let moved = self.table.with(|table| {
            let old = tag_of(thread);
            let new = choose(table, old);
            thread.set_tag(new.to_word());
            new.group_index != old.group_index
        });
        // If the group is unchanged, no interrupt is needed: whoever set that group has interrupted
        // the thread's CPU, or is about to.
        moved.then(full_barrier)?;
        thread.active_cpu()
    }

    /// Puts `thread` in the group `group_index`, whatever its cgroup. Returns the CPU to interrupt.
    fn place(&self, thread: Thread<'_>, group_index: GroupIndex) -> Option<Cpu> {
        self.retag(thread, |table, _| {
            thread.mark_if_new();
            Tag::explicit(group_index, binding_above(table, thread))
        })
    }

    /// Sets the tag of a new `child`. The child copied its parent's tag long before it joined the
    /// task lists, so a walk in between has missed it. This copies the tag again, unless the child
    /// itself has been moved by its id meanwhile.
    pub(super) fn forked(&self, parent: Thread<'_>, child: Thread<'_>) {
        self.table.with(|table| {
            let (own, binding) = (tag_of(child), binding_above(table, child));
            let tag = match child.take_mark(parent) {
                // The child was moved by its id, perhaps before it had its cgroup. Keep its group,
                // but update its binding.
                true if !own.placed_by_binding => Tag::explicit(own.group_index, binding),
                true => table.tag_on_arrival(own, binding),
                false => table.tag_on_arrival(tag_of(parent), binding),
            };
            child.set_tag(tag.to_word());
        });
    }

    /// Forgets all bindings, and puts every thread in the default group.
    pub(super) fn reset(&self) {
        // The table is freed outside the lock.
        drop(self.table.with(core::mem::take));
        Thread::for_each(&rcu::read_lock(), |thread| {
            self.table.with(|_| thread.set_tag(0));
        });
    }
}

impl Switcher {
    /// Returns the group of `thread`.
    pub(crate) fn group_of(&self, thread: Thread<'_>) -> GroupId {
        self.group_at(tag_of(thread).group_index)
    }

    /// Returns the group of `thread`, or `None` if the thread is still being forked. Its tag may
    /// then be a stale copy of its parent's, which [`Tagger::forked`] is about to replace.
    pub(crate) fn group_after_fork(&self, thread: Thread<'_>) -> Option<GroupId> {
        (!thread.is_new()).then(|| self.group_of(thread))
    }

    /// Moves `thread` to the group `group_id`, with effect on return.
    pub(crate) fn move_thread(&self, thread: Thread<'_>, group_id: GroupId) {
        if let Some(cpu) = self.tagger.place(thread, group_id.own) {
            // If the CPU has gone offline, the thread no longer runs there and needs no interrupt.
            let _ = cpu.run(|| self.refresh());
        }
    }

    /// Moves `thread` to the group `group_id`, with effect after [`Switcher::flush`].
    pub(crate) fn move_thread_later(&self, thread: Thread<'_>, group_id: GroupId) {
        self.mark(self.tagger.place(thread, group_id.own));
    }

    /// Ends the bindings of `group`, and moves each of its threads to the group of its remaining
    /// binding or, without one, to the fallback of `group`. That takes effect after
    /// [`Switcher::flush`].
    pub(super) fn evict_threads(&self, group: GroupId) {
        let fallback = group.fallback().own;
        self.end_bindings_of(group);
        self.for_each_member(group, &mut |thread| {
            self.mark(self.tagger.retag(thread, |table, tag| {
                // Check again under the lock, since a migration may have just moved the thread.
                match group.has(self.group_at(tag.group_index)) {
                    true => table.tag_for_binding(tag.binding, fallback),
                    false => tag,
                }
            }));
        });
    }
}
