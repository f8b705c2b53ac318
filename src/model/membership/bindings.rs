// SPDX-License-Identifier: GPL-2.0

//! The bindings of cgroups to groups, and the rules that decide a thread's group from them.

use crate::model::membership::cgroup_path;
use crate::model::membership::group_id::GroupIndex;
use crate::model::membership::path_table::{EntryId, PathTable, Slot};
use crate::model::membership::tag::Tag;
use core::ops::DerefMut;

/// Identifies a binding by its slot in the table.
pub type BindingId = EntryId;

/// One element of the table of bindings. `P` owns a normalized path.
pub type BindingSlot<P> = Slot<P, Binding>;

/// A path has one binding at most, so all bindings share a scope.
const SCOPE: u16 = 0;

/// What a path is bound to.
pub struct Binding {
    group_index: GroupIndex,
    /// The last batch that bound the path.
    batch: u64,
    /// Set when the binding ends. The binding then stays in its slot until no tag refers to it.
    ended: Option<Successor>,
}

/// Where the threads under an ended binding go.
#[derive(Clone, Copy)]
struct Successor {
    /// The next binding above the ended one.
    outer: Option<BindingId>,
    /// The group for the threads that the ended binding placed, if there is no `outer` binding.
    fallback: GroupIndex,
}

/// All bindings. `S` owns the slots, of which there must be no more than a [`Tag`] can tell apart.
#[derive(Default)]
pub struct Bindings<S> {
    table: PathTable<S>,
    /// Numbers the bindings that have been made since [`Self::end_batch`].
    batch: u64,
}

impl<P: AsRef<[u8]> + 'static, S: DerefMut<Target = [BindingSlot<P>]>> Bindings<S> {
    /// Creates a table without bindings.
    pub fn new(slots: S) -> Self {
        Self {
            table: PathTable::new(slots),
            batch: 0,
        }
    }

    /// Returns the number of bindings.
    pub fn count(&self) -> usize {
        self.table.count()
    }

    /// Returns the binding that follows `after`, or the first one. Ended bindings are included.
    pub fn next(&self, after: Option<BindingId>) -> Option<BindingId> {
        self.table.next_where(after, |_| true)
    }

    /// Like [`Self::next`], but only for the bindings to a group that `is_wanted` picks.
    pub fn next_to(
        &self,
        after: Option<BindingId>,
        is_wanted: impl Fn(GroupIndex) -> bool,
    ) -> Option<BindingId> {
        self.table.next_where(after, |it| is_wanted(it.group_index))
    }

    /// Like [`Self::next`], but only for ended bindings.
    pub fn next_ended(&self, after: Option<BindingId>) -> Option<BindingId> {
        self.table.next_where(after, |it| it.ended.is_some())
    }

    fn binding(&self, id: BindingId) -> Option<&Binding> {
        Some(&self.table.get(id)?.value)
    }

    /// Returns the path and the group of the binding `id`, unless it has ended.
    pub fn get(&self, id: BindingId) -> Option<(&P, GroupIndex)> {
        let entry = self.table.get(id).filter(|it| it.value.ended.is_none())?;
        Some((&entry.path, entry.value.group_index))
    }

    /// Returns the binding whose path is exactly the normalized `path`.
    pub fn find(&self, path: &[u8]) -> Option<BindingId> {
        self.table.find(SCOPE, path)
    }

    /// Returns the deepest binding at or above the cgroup whose path has `names`.
    pub fn above<'n>(&self, names: impl Iterator<Item = &'n [u8]> + Clone) -> Option<BindingId> {
        self.table.above(SCOPE, names)
    }

    /// Like [`Self::above`], but caches the result under the cgroup's `id`, which must never be
    /// reused.
    #[inline]
    pub fn above_cgroup<'n, N>(&mut self, id: u64, names: impl FnOnce() -> N) -> Option<BindingId>
    where
        N: Iterator<Item = &'n [u8]> + Clone,
    {
        self.table.above_cgroup(SCOPE, id, names)
    }

    /// Binds the normalized `path` to `group_index`, replacing any earlier binding of that path.
    /// The path is taken out of its `Option` only if the binding is new. Returns `None` if the
    /// table is full.
    ///
    /// After any number of calls, the caller must pass every thread's tag through
    /// [`Self::tag_after_batch`], and then call [`Self::end_batch`].
    pub fn bind(&mut self, path: &mut Option<P>, group_index: GroupIndex) -> Option<BindingId> {
        let binding = Binding {
            group_index,
            batch: self.batch,
            ended: None,
        };
        self.table.insert(SCOPE, path, binding)
    }

    /// Returns the new tag of a thread that had `tag`, and whose cgroup is under `binding`. If the
    /// present batch has made that binding, or made it again, the binding places the thread.
    pub fn tag_after_batch(&self, tag: Tag, binding: Option<BindingId>) -> Tag {
        match binding.and_then(|id| self.binding(id)) {
            Some(it) if it.batch == self.batch => self.tag_for_binding(binding, it.group_index),
            _ => tag,
        }
    }

    /// Starts a new batch of bindings.
    pub fn end_batch(&mut self) {
        self.batch = self.batch.wrapping_add(1);
    }

    /// Ends the binding `id`. The threads that it placed go to the group of the next binding above,
    /// or to `fallback` if there is none.
    ///
    /// The caller must then pass every thread's tag through [`Self::without_ended_bindings`], and
    /// finally call [`Self::forget`].
    pub fn end(&mut self, id: BindingId, fallback: GroupIndex) -> Option<()> {
        self.get(id)?;
        self.table.unlink(id)?;
        let outer = self.above(cgroup_path::names(self.table.get(id)?.path.as_ref()));
        self.table.get_mut(id)?.value.ended = Some(Successor { outer, fallback });
        Some(())
    }

    /// Frees the slot of `id` if its binding has ended, and returns the path.
    pub fn forget(&mut self, id: BindingId) -> Option<P> {
        self.binding(id)?.ended?;
        self.table.free(id)
    }

    /// Returns the tag of a thread that the binding `id` places. Without a binding, the thread goes
    /// to `fallback`.
    pub fn tag_for_binding(&self, id: Option<BindingId>, fallback: GroupIndex) -> Tag {
        match id.and_then(|id| self.binding(id)) {
            Some(binding) => Tag {
                placed_by_binding: true,
                ..Tag::explicit(binding.group_index, id)
            },
            None => Tag::explicit(fallback, None),
        }
    }

    /// Returns `tag` with each ended binding replaced by its successor.
    pub fn without_ended_bindings(&self, mut tag: Tag) -> Tag {
        let ended = |id| self.binding(id)?.ended;
        // The loop ends because each successor has a shorter path.
        while let Some(Successor { outer, fallback }) = tag.binding.and_then(ended) {
            tag = match tag.placed_by_binding {
                true => self.tag_for_binding(outer, fallback),
                false => Tag::explicit(tag.group_index, outer),
            };
        }
        tag
    }

    /// Returns the new tag of a thread that had `tag`, and that migrates to or is forked in a
    /// cgroup under `binding`. A thread that was moved by its id keeps its group, unless it comes
    /// under another binding.
    pub fn tag_on_arrival(&self, tag: Tag, binding: Option<BindingId>) -> Tag {
        let tag = self.without_ended_bindings(tag);
        if tag.placed_by_binding || binding.is_some_and(|id| tag.binding != Some(id)) {
            self.tag_for_binding(binding, GroupIndex::DEFAULT)
        } else {
            Tag::explicit(tag.group_index, binding)
        }
    }
}
