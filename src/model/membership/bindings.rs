// SPDX-License-Identifier: GPL-2.0

//! The bindings of cgroups to groups, and the rules that decide a thread's group from them.
//!
//! A binding refers to a path, so nothing here needs to know when cgroups are made or removed. The
//! binding that applies to a cgroup is the deepest one at or above its path. Finding it takes time
//! in proportion to the length of the path, however many bindings there are.

use crate::model::membership::cgroup_path;
use crate::model::membership::group_id::GroupIndex;
use core::num::NonZeroU16;
use core::ops::DerefMut;

/// Identifies a binding by its slot in the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BindingId(NonZeroU16);

impl BindingId {
    fn at(index: usize) -> Option<Self> {
        NonZeroU16::new(u16::try_from(index).ok()?.wrapping_add(1)).map(Self)
    }

    fn index(self) -> usize {
        usize::from(self.0.get()).wrapping_sub(1)
    }
}

/// The word that the driver stores in each thread. The default value means the default group and no
/// binding.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tag {
    /// The thread's group.
    pub group_index: GroupIndex,
    /// The deepest binding at or above the thread's cgroup. It is stored because the migration
    /// tracepoint does not report the cgroup that a thread came from.
    pub binding: Option<BindingId>,
    /// Whether `binding` chose the thread's group. Moving the thread by its id clears this.
    pub placed_by_binding: bool,
}

impl Tag {
    const PLACED_BY_BINDING: u16 = 1 << 15;

    /// Packs the tag into a word, whose low 16 bits are the group index.
    #[inline]
    pub fn to_word(self) -> u32 {
        let placed_by_binding = if self.placed_by_binding {
            Self::PLACED_BY_BINDING
        } else {
            0
        };
        let binding = self.binding.map_or(0, |id| id.0.get());
        (u32::from(placed_by_binding | binding) << 16) | u32::from(self.group_index.0)
    }

    /// Undoes [`Tag::to_word`].
    #[inline]
    pub fn from_word(word: u32) -> Self {
        let high = (word >> 16) as u16;
        Self {
            group_index: GroupIndex(word as u16),
            binding: NonZeroU16::new(high & !Self::PLACED_BY_BINDING).map(BindingId),
            placed_by_binding: high & Self::PLACED_BY_BINDING != 0,
        }
    }

    /// Returns the tag of a thread that was moved to `group_index` by its id. `binding` is the
    /// binding above its cgroup, which this move overrides.
    pub fn explicit(group_index: GroupIndex, binding: Option<BindingId>) -> Self {
        Self {
            group_index,
            binding,
            placed_by_binding: false,
        }
    }
}

/// A binding. `P` owns its normalized path.
struct Binding<P> {
    path: P,
    hash: u64,
    group_index: GroupIndex,
    /// The last batch that bound the path.
    batch: u64,
    /// The next binding in the same hash bucket.
    next: Option<BindingId>,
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

/// A cached lookup: a cgroup's id, the version of the table, and the binding that was found.
type Memo = (u64, u64, Option<BindingId>);

/// One element of the table. It holds a cached lookup, the head of a hash bucket and a binding. The
/// three are unrelated, and share an array so that the table is a single allocation.
pub struct BindingSlot<P> {
    memo: Option<Memo>,
    first: Option<BindingId>,
    binding: Option<Binding<P>>,
}

impl<P> Default for BindingSlot<P> {
    fn default() -> Self {
        Self {
            memo: None,
            first: None,
            binding: None,
        }
    }
}

/// The hash of the root's path. The function is FNV-1a.
const ROOT_HASH: u64 = 0xcbf2_9ce4_8422_2325;

/// Extends `parent`, the hash of a cgroup's path, to the hash of the path of its child `name`.
fn hash_below(parent: u64, name: &[u8]) -> u64 {
    let mix = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    name.iter().fold(mix(parent, &b'/'), mix)
}

fn hash_of(path: &[u8]) -> u64 {
    cgroup_path::names(path).fold(ROOT_HASH, hash_below)
}

/// All bindings. `S` owns the slots, of which there must be fewer than 32,768.
#[derive(Default)]
pub struct Bindings<S> {
    slots: S,
    count: usize,
    /// An upper bound on the number of names in any binding's path.
    depth: usize,
    /// Incremented by each change that invalidates the cached lookups.
    version: u64,
    /// Numbers the bindings that have been made since [`Self::end_batch`].
    batch: u64,
    /// No slot below this one is free.
    first_free: usize,
}

impl<P: AsRef<[u8]> + 'static, S: DerefMut<Target = [BindingSlot<P>]>> Bindings<S> {
    /// Creates a table without bindings.
    pub fn new(slots: S) -> Self {
        Self {
            slots,
            count: 0,
            depth: 0,
            version: 0,
            batch: 0,
            first_free: 0,
        }
    }

    /// Returns the number of bindings.
    pub fn count(&self) -> usize {
        self.count
    }

    fn next_where(
        &self,
        after: Option<BindingId>,
        is_wanted: impl Fn(&Binding<P>) -> bool,
    ) -> Option<BindingId> {
        let start = after.map_or(0, |id| id.0.get().into());
        let mut slots = self.slots.get(start..)?.iter();
        let offset = slots.position(|it| it.binding.as_ref().is_some_and(&is_wanted))?;
        BindingId::at(start.checked_add(offset)?)
    }

    /// Returns the binding that follows `after`, or the first one. Ended bindings are included.
    pub fn next(&self, after: Option<BindingId>) -> Option<BindingId> {
        self.next_where(after, |_| true)
    }

    /// Like [`Self::next`], but only for the bindings to a group that `is_wanted` picks.
    pub fn next_to(
        &self,
        after: Option<BindingId>,
        is_wanted: impl Fn(GroupIndex) -> bool,
    ) -> Option<BindingId> {
        self.next_where(after, |it| is_wanted(it.group_index))
    }

    /// Like [`Self::next`], but only for ended bindings.
    pub fn next_ended(&self, after: Option<BindingId>) -> Option<BindingId> {
        self.next_where(after, |it| it.ended.is_some())
    }

    fn binding(&self, id: BindingId) -> Option<&Binding<P>> {
        self.slots.get(id.index())?.binding.as_ref()
    }

    fn binding_mut(&mut self, id: BindingId) -> Option<&mut Binding<P>> {
        self.slots.get_mut(id.index())?.binding.as_mut()
    }

    /// Returns the path and the group of the binding `id`, unless it has ended.
    pub fn get(&self, id: BindingId) -> Option<(&P, GroupIndex)> {
        let binding = self.binding(id).filter(|it| it.ended.is_none())?;
        Some((&binding.path, binding.group_index))
    }

    fn bucket(&self, hash: u64) -> usize {
        let folded = (hash ^ (hash >> 32)) as usize;
        folded.checked_rem(self.slots.len()).unwrap_or(0)
    }

    /// Iterates over the bucket of `hash`.
    fn chain(&self, hash: u64) -> impl Iterator<Item = (BindingId, &Binding<P>)> {
        let entry = |id: Option<BindingId>| Some((id?, self.binding(id?)?));
        let first = self.slots.get(self.bucket(hash)).and_then(|it| it.first);
        core::iter::successors(entry(first), move |(_, binding)| entry(binding.next))
    }

    /// Returns the binding whose path is exactly the normalized `path`.
    pub fn find(&self, path: &[u8]) -> Option<BindingId> {
        let mut chain = self.chain(hash_of(path));
        Some(chain.find(|(_, it)| it.path.as_ref() == path)?.0)
    }

    /// Returns the deepest binding at or above the cgroup whose path has `names`.
    pub fn above<'n>(&self, names: impl Iterator<Item = &'n [u8]> + Clone) -> Option<BindingId> {
        let mut limit = self.depth;
        loop {
            // Find the deepest prefix whose hash matches, and compare only that one by name. After
            // a hash collision, which is rare, the loop tries the shorter prefixes.
            let is_bound = |hash| self.chain(hash).any(|(_, it)| it.hash == hash);
            let mut hash = ROOT_HASH;
            let mut deepest = is_bound(hash).then_some((0, hash));
            for (depth, name) in (1..=limit).zip(names.clone()) {
                hash = hash_below(hash, name);
                if is_bound(hash) {
                    deepest = Some((depth, hash));
                }
            }
            let (depth, hash) = deepest?;
            let has_names = |binding: &Binding<P>| {
                let mut names = names.clone().take(depth);
                let rest = names.try_fold(binding.path.as_ref(), |path, name| {
                    path.strip_prefix(b"/")?.strip_prefix(name)
                });
                rest.is_some_and(<[u8]>::is_empty)
            };
            if let Some((id, _)) = self.chain(hash).find(|(_, it)| has_names(it)) {
                return Some(id);
            }
            limit = depth.checked_sub(1)?;
        }
    }

    /// Like [`Self::above`], but caches the result under the cgroup's `id`, which must never be
    /// reused.
    #[inline]
    pub fn above_cgroup<'n, N>(&mut self, id: u64, names: impl FnOnce() -> N) -> Option<BindingId>
    where
        N: Iterator<Item = &'n [u8]> + Clone,
    {
        let index = self.bucket(id);
        match self.slots.get(index)?.memo {
            Some((seen, version, found)) if (seen, version) == (id, self.version) => found,
            _ => {
                let found = self.above(names());
                self.slots.get_mut(index)?.memo = Some((id, self.version, found));
                found
            }
        }
    }

    /// Binds the normalized `path` to `group_index`, replacing any earlier binding of that path.
    /// The path is taken out of its `Option` only if the binding is new. Returns `None` if the
    /// table is full.
    ///
    /// After any number of calls, the caller must pass every thread's tag through
    /// [`Self::tag_after_batch`], and then call [`Self::end_batch`].
    pub fn bind(&mut self, path: &mut Option<P>, group_index: GroupIndex) -> Option<BindingId> {
        let clean = path.as_ref()?.as_ref();
        if let Some(id) = self.find(clean) {
            let batch = self.batch;
            let binding = self.binding_mut(id)?;
            (binding.group_index, binding.batch) = (group_index, batch);
            return Some(id);
        }
        let (hash, depth) = (hash_of(clean), cgroup_path::names(clean).count());
        let mut slots = self.slots.iter().enumerate().skip(self.first_free);
        self.first_free = slots.find(|(_, it)| it.binding.is_none())?.0;
        let id = BindingId::at(self.first_free)?;
        let bucket = self.bucket(hash);
        let next = self.slots.get_mut(bucket)?.first.replace(id);
        self.slots.get_mut(id.index())?.binding = Some(Binding {
            path: path.take()?,
            hash,
            group_index,
            batch: self.batch,
            next,
            ended: None,
        });
        self.count = self.count.saturating_add(1);
        self.depth = self.depth.max(depth);
        self.version = self.version.wrapping_add(1);
        Some(id)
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
        let &Binding { hash, next, .. } = self.binding(id)?;
        let before = self.chain(hash).find(|(_, it)| it.next == Some(id));
        match (before.map(|(before, _)| before), self.bucket(hash)) {
            (Some(before), _) => self.binding_mut(before)?.next = next,
            (None, bucket) => self.slots.get_mut(bucket)?.first = next,
        }
        let outer = self.above(cgroup_path::names(self.binding(id)?.path.as_ref()));
        self.binding_mut(id)?.ended = Some(Successor { outer, fallback });
        self.count = self.count.saturating_sub(1);
        self.version = self.version.wrapping_add(1);
        Some(())
    }

    /// Frees the slot of `id` if its binding has ended, and returns the path.
    pub fn forget(&mut self, id: BindingId) -> Option<P> {
        let binding = &mut self.slots.get_mut(id.index())?.binding;
        let path = binding.take_if(|it| it.ended.is_some())?.path;
        self.first_free = self.first_free.min(id.index());
        Some(path)
    }

    /// Returns the tag of a thread that the binding `id` places. Without a binding, the thread goes
    /// to `fallback`.
    pub fn tag_for_binding(&self, id: Option<BindingId>, fallback: GroupIndex) -> Tag {
        match id.and_then(|id| self.binding(id)) {
            Some(binding) => Tag {
                group_index: binding.group_index,
                binding: id,
                placed_by_binding: true,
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
