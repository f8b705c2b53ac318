// SPDX-License-Identifier: GPL-2.0

//! A hash table whose keys are paths of cgroups, each within a scope.
//!
//! An entry refers to a path, so nothing here needs to know when cgroups are made or removed. The
//! entry that applies to a cgroup is the deepest one at or above its path. Finding it takes time in
//! proportion to the length of the path, however many entries there are.

use crate::model::membership::cgroup_path;
use core::num::NonZeroU16;
use core::ops::DerefMut;

/// Identifies an entry by its slot in the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EntryId(pub(super) NonZeroU16);

impl EntryId {
    fn at(index: usize) -> Option<Self> {
        NonZeroU16::new(u16::try_from(index).ok()?.wrapping_add(1)).map(Self)
    }

    fn index(self) -> usize {
        usize::from(self.0.get()).wrapping_sub(1)
    }
}

/// An entry. `P` owns its normalized path.
pub(super) struct Entry<P, V> {
    pub(super) path: P,
    pub(super) value: V,
    scope: u16,
    hash: u64,
    /// The next entry in the same hash bucket.
    next: Option<EntryId>,
}

/// A cached lookup: a cgroup's id, the version of the table, the scope, and the entry that was found.
type Memo = (u64, u64, u16, Option<EntryId>);

/// One element of the table. It holds a cached lookup, the head of a hash bucket and an entry. The
/// three are unrelated, and share an array so that the table is a single allocation.
pub struct Slot<P, V> {
    memo: Option<Memo>,
    first: Option<EntryId>,
    entry: Option<Entry<P, V>>,
}

impl<P, V> Default for Slot<P, V> {
    fn default() -> Self {
        Self {
            memo: None,
            first: None,
            entry: None,
        }
    }
}

/// Returns the hash of the root's path in `scope`. The function is FNV-1a.
fn root_hash(scope: u16) -> u64 {
    0xcbf2_9ce4_8422_2325 ^ (u64::from(scope) << 8)
}

/// Extends `parent`, the hash of a cgroup's path, to the hash of the path of its child `name`.
fn hash_below(parent: u64, name: &[u8]) -> u64 {
    let mix = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    name.iter().fold(mix(parent, &b'/'), mix)
}

fn hash_of(scope: u16, path: &[u8]) -> u64 {
    cgroup_path::names(path).fold(root_hash(scope), hash_below)
}

/// The table. `S` owns the slots, of which there must be fewer than 65,536.
#[derive(Default)]
pub(super) struct PathTable<S> {
    slots: S,
    /// The number of entries that lookups can find.
    count: usize,
    /// An upper bound on the number of names in any entry's path.
    depth: usize,
    /// Incremented by each change that invalidates the cached lookups.
    version: u64,
    /// No slot below this one is free.
    first_free: usize,
}

impl<P, V, S> PathTable<S>
where
    P: AsRef<[u8]> + 'static,
    V: 'static,
    S: DerefMut<Target = [Slot<P, V>]>,
{
    /// Creates a table without entries.
    pub(super) fn new(slots: S) -> Self {
        Self {
            slots,
            count: 0,
            depth: 0,
            version: 0,
            first_free: 0,
        }
    }

    /// Returns the number of entries that have not been unlinked.
    #[inline]
    pub(super) fn count(&self) -> usize {
        self.count
    }

    /// Returns the number of slots.
    pub(super) fn capacity(&self) -> usize {
        self.slots.len()
    }

    /// Returns the first entry after `after` whose value `is_wanted` picks, linked or not.
    pub(super) fn next_where(
        &self,
        after: Option<EntryId>,
        is_wanted: impl Fn(&V) -> bool,
    ) -> Option<EntryId> {
        let start = after.map_or(0, |id| id.0.get().into());
        let mut slots = self.slots.get(start..)?.iter();
        let offset =
            slots.position(|it| it.entry.as_ref().is_some_and(|it| is_wanted(&it.value)))?;
        EntryId::at(start.checked_add(offset)?)
    }

    /// Returns the entry `id`.
    #[inline]
    pub(super) fn get(&self, id: EntryId) -> Option<&Entry<P, V>> {
        self.slots.get(id.index())?.entry.as_ref()
    }

    /// Returns the entry `id`, for a change of its value.
    pub(super) fn get_mut(&mut self, id: EntryId) -> Option<&mut Entry<P, V>> {
        self.slots.get_mut(id.index())?.entry.as_mut()
    }

    fn bucket(&self, hash: u64) -> usize {
        let folded = (hash ^ (hash >> 32)) as usize;
        folded.checked_rem(self.slots.len()).unwrap_or(0)
    }

    /// Iterates over the bucket of `hash`.
    fn chain(&self, hash: u64) -> impl Iterator<Item = (EntryId, &Entry<P, V>)> {
        let entry = |id: Option<EntryId>| Some((id?, self.get(id?)?));
        let first = self.slots.get(self.bucket(hash)).and_then(|it| it.first);
        core::iter::successors(entry(first), move |(_, it)| entry(it.next))
    }

    /// Returns the entry of `scope` whose path is exactly the normalized `path`.
    pub(super) fn find(&self, scope: u16, path: &[u8]) -> Option<EntryId> {
        let mut chain = self.chain(hash_of(scope, path));
        let found = chain.find(|(_, it)| it.scope == scope && it.path.as_ref() == path);
        Some(found?.0)
    }

    /// Returns the deepest entry of `scope` at or above the cgroup whose path has `names`.
    pub(super) fn above<'n>(
        &self,
        scope: u16,
        names: impl Iterator<Item = &'n [u8]> + Clone,
    ) -> Option<EntryId> {
        let mut limit = self.depth;
        loop {
            // Find the deepest prefix whose hash matches, and compare only that one by name. After
            // a hash collision, which is rare, the loop tries the shorter prefixes.
            let is_known = |hash| self.chain(hash).any(|(_, it)| it.hash == hash);
            let mut hash = root_hash(scope);
            let mut deepest = is_known(hash).then_some((0, hash));
            for (depth, name) in (1..=limit).zip(names.clone()) {
                hash = hash_below(hash, name);
                if is_known(hash) {
                    deepest = Some((depth, hash));
                }
            }
            let (depth, hash) = deepest?;
            let matches = |entry: &Entry<P, V>| {
                let mut names = names.clone().take(depth);
                let rest = names.try_fold(entry.path.as_ref(), |path, name| {
                    path.strip_prefix(b"/")?.strip_prefix(name)
                });
                entry.scope == scope && rest.is_some_and(<[u8]>::is_empty)
            };
            if let Some((id, _)) = self.chain(hash).find(|(_, it)| matches(it)) {
                return Some(id);
            }
            limit = depth.checked_sub(1)?;
        }
    }

    /// Like [`Self::above`], but caches the result under the cgroup's `id`, which must never be
    /// reused.
    #[inline]
    pub(super) fn above_cgroup<'n, N>(
        &mut self,
        scope: u16,
        id: u64,
        names: impl FnOnce() -> N,
    ) -> Option<EntryId>
    where
        N: Iterator<Item = &'n [u8]> + Clone,
    {
        let (index, key) = (
            self.bucket(id ^ u64::from(scope)),
            (id, self.version, scope),
        );
        match self.slots.get(index)?.memo {
            Some((id, version, scope, found)) if (id, version, scope) == key => found,
            _ => {
                let found = self.above(scope, names());
                self.slots.get_mut(index)?.memo = Some((id, self.version, scope, found));
                found
            }
        }
    }

    /// Gives the normalized `path` the `value` in `scope`. The path is taken out of its `Option`
    /// only if the entry is new. Returns `None` if the table is full.
    pub(super) fn insert(&mut self, scope: u16, path: &mut Option<P>, value: V) -> Option<EntryId> {
        let clean = path.as_ref()?.as_ref();
        if let Some(id) = self.find(scope, clean) {
            self.get_mut(id)?.value = value;
            return Some(id);
        }
        let (hash, depth) = (hash_of(scope, clean), cgroup_path::names(clean).count());
        let mut slots = self.slots.iter().enumerate().skip(self.first_free);
        self.first_free = slots.find(|(_, it)| it.entry.is_none())?.0;
        let id = EntryId::at(self.first_free)?;
        let bucket = self.bucket(hash);
        let next = self.slots.get_mut(bucket)?.first.replace(id);
        self.slots.get_mut(id.index())?.entry = Some(Entry {
            path: path.take()?,
            value,
            scope,
            hash,
            next,
        });
        self.count = self.count.saturating_add(1);
        self.depth = self.depth.max(depth);
        self.version = self.version.wrapping_add(1);
        Some(id)
    }

    /// Hides the entry `id`, which must be linked, from lookups. It keeps its slot until
    /// [`Self::free`].
    pub(super) fn unlink(&mut self, id: EntryId) -> Option<()> {
        let &Entry { hash, next, .. } = self.get(id)?;
        let before = self.chain(hash).find(|(_, it)| it.next == Some(id));
        match (before.map(|(before, _)| before), self.bucket(hash)) {
            (Some(before), _) => self.get_mut(before)?.next = next,
            (None, bucket) => self.slots.get_mut(bucket)?.first = next,
        }
        self.count = self.count.saturating_sub(1);
        self.version = self.version.wrapping_add(1);
        Some(())
    }

    /// Frees the slot of the entry `id`, which must have been unlinked, and returns its path.
    pub(super) fn free(&mut self, id: EntryId) -> Option<P> {
        let path = self.slots.get_mut(id.index())?.entry.take()?.path;
        self.first_free = self.first_free.min(id.index());
        Some(path)
    }
}
