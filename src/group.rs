// SPDX-License-Identifier: GPL-2.0

//! Groups, and the tree that they form.

use crate::model::allocation::mode::Mode;
use crate::model::ids::{Ids, Rmid};
use crate::model::limits::MAX_NAME;
use crate::model::membership::group_id::{GroupId, GroupIndex};
use crate::model::monitoring::event::Event;
use crate::model::refusal::{Outcome, Refusal};
use crate::model::text::quoting::Escaped;
use crate::pseudo_lock::LockedRegion;
use crate::sys::fs::{Attributes, Times, Xattrs};
use core::mem::MaybeUninit;
use kernel::prelude::*;
use kernel::rbtree::{RBTree, RBTreeNode};
use kernel::sync::atomic::{Acquire, Atomic, Relaxed, Release};
use kernel::sync::{new_mutex, Arc, Mutex, UniqueArc};

/// The two kinds of group.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// A control group: the root, or a directory in the root.
    Control,
    /// A monitor group: a directory in a `mon_groups`.
    Monitor,
}

/// A control group or a monitor group. Its inodes keep this value alive after `rmdir`.
#[pin_data]
pub(crate) struct Group {
    /// A number that is unique among all groups. The root of each mount has 0.
    pub(crate) serial: u32,
    pub(crate) role: Role,
    /// The owner and permissions with which the group's directory was created.
    pub(crate) created: Attributes,
    pub(crate) created_at: Times,
    removed: Atomic<bool>,
    /// Counts the changes of the group's mode that changed its files' permissions.
    mode_changes: Atomic<u32>,
    /// This lock lets lookups and counter reads work without the configuration lock. To change any
    /// field but `overrides` and `extras`, hold the configuration lock as well. Never lock two
    /// groups at once.
    #[pin]
    pub(crate) state: Mutex<GroupState>,
}

/// The changing part of a [`Group`].
pub(crate) struct GroupState {
    /// The group's CLOSID and RMID. In a mode that takes no members, these are the ids that it last
    /// had. A monitor group's CLOSID here can be stale; use its parent's.
    pub(crate) ids: Ids,
    /// The group's index and its control group's. Stale in a mode that takes no members.
    pub(crate) group_id: GroupId,
    pub(crate) mode: Mode,
    /// The bandwidth event that the group's limits in MBps apply to.
    pub(crate) event: Event,
    /// The control groups. Only the root has any.
    pub(crate) controls: Children,
    /// The groups in this group's `mon_groups`.
    pub(crate) mon_groups: Children,
    /// Whether this monitor group has ever had a watch.
    pub(crate) has_watched: bool,
    /// The region, in mode `pseudo-locked`.
    pub(crate) locked: Option<KBox<LockedRegion>>,
    /// The changes that `chmod` and `chown` have made to the group's files.
    pub(crate) overrides: KVec<Override>,
    /// The timestamps and extended attributes that were set on the group's files.
    pub(crate) extras: KVec<Extras>,
    /// The permissions of `mon_groups` while the group takes members.
    pub(crate) mon_groups_mode: u16,
}

/// The attributes that a user gave to one file or directory of a group.
pub(crate) struct Override {
    /// The key of the file or directory. The group's own directory has 0.
    pub(crate) key: u32,
    pub(crate) attributes: Attributes,
    /// How many changes of the group's mode had affected the file when these attributes were set.
    pub(crate) mode_changes: u32,
}

/// The times and extended attributes of one file or directory of a group.
pub(crate) struct Extras {
    /// The key of the file or directory, as in an [`Override`].
    pub(crate) key: u32,
    pub(crate) times: Times,
    pub(crate) xattrs: Xattrs,
}

/// The memory for a [`Group`], which is allocated before the configuration lock is taken.
pub(crate) struct GroupReservation(UniqueArc<MaybeUninit<Group>>);

impl GroupReservation {
    /// Allocates the memory.
    pub(crate) fn new() -> Outcome<Self> {
        Ok(Self(UniqueArc::new_uninit(GFP_KERNEL_ACCOUNT)?))
    }
}

impl Group {
    /// Creates a shareable group with the default ids.
    pub(crate) fn new(
        memory: GroupReservation,
        serial: u32,
        role: Role,
        created: Attributes,
        event: Event,
    ) -> Arc<Self> {
        let init = pin_init!(Self {
            serial,
            role,
            created,
            created_at: Times::now(),
            removed: Atomic::new(false),
            mode_changes: Atomic::new(0),
            state <- new_mutex!(GroupState {
                ids: Ids::default(),
                group_id: GroupId::default(),
                mode: Mode::Shareable,
                event,
                controls: Children(RBTree::new()),
                mon_groups: Children(RBTree::new()),
                has_watched: false,
                locked: None,
                overrides: KVec::new(),
                extras: KVec::new(),
                mon_groups_mode: created.mode,
            }),
        });
        let Ok(group) = memory.0.write_pin_init(init);
        group.into()
    }

    /// Tells whether the group has not been removed.
    pub(crate) fn exists(&self) -> bool {
        !self.removed.load(Acquire)
    }

    /// Refuses if the group has been removed.
    pub(crate) fn check_exists(&self) -> Outcome {
        self.exists().then_some(()).ok_or(Refusal::Gone("group"))
    }

    /// Marks the group as removed. Once this returns, no reader uses its RMID.
    pub(crate) fn mark_removed(&self) {
        let _readers_done = self.state.lock();
        self.removed.store(true, Release);
    }

    /// Returns the group's ids and mode.
    pub(crate) fn ids_and_mode(&self) -> (Ids, Mode) {
        let state = self.state.lock();
        (state.ids, state.mode)
    }

    /// Returns the group's [`GroupId`], or refuses if its mode takes no members. `members` names
    /// the kind of member for the refusal.
    pub(crate) fn id_for(&self, members: &'static str) -> Outcome<GroupId> {
        let state = self.state.lock();
        state.mode.admit(members).map(|()| state.group_id)
    }

    /// Changes the mode, and with it the permissions of `tasks`, `cpus`, `cpus_list` and
    /// `mon_groups`.
    pub(crate) fn set_mode(&self, mode: Mode) {
        let mut state = self.state.lock();
        let old = core::mem::replace(&mut state.mode, mode);
        if !(old.takes_members() && mode.takes_members()) {
            let directory = state.override_of(0);
            state.mon_groups_mode = directory.map_or(self.created, |it| it.attributes).mode;
            self.mode_changes.add(1, Relaxed);
            crate::sys::fs::revalidate_all();
        }
    }

    /// Returns the number of changes of mode that changed the files' permissions.
    pub(crate) fn mode_changes(&self) -> u32 {
        self.mode_changes.load(Acquire)
    }
}

/// The description of one group that [`visit_tree`] passes to its callback.
pub(crate) struct Visit<'a> {
    pub(crate) group: &'a Arc<Group>,
    /// Its name, which is empty for the root.
    pub(crate) name: &'a [u8],
    /// Its index and its RMID, if it takes members.
    pub(crate) index: Option<GroupIndex>,
    pub(crate) rmid: Option<Rmid>,
    /// Its path from the root, escaped.
    pub(crate) path: core::fmt::Arguments<'a>,
}

type GroupVisitor<'a> = &'a mut dyn FnMut(Visit<'_>) -> Outcome;

/// Visits the control group `name`, which is empty for the root, and then its monitor groups.
fn visit_control(name: &[u8], group: &Arc<Group>, visit: GroupVisitor<'_>) -> Outcome {
    let state = group.state.lock();
    let (slash, escaped) = (if name.is_empty() { "" } else { "/" }, Escaped(name));
    visit(Visit {
        group,
        name,
        rmid: state.rmid(),
        index: state.mode.takes_members().then_some(state.group_id.own),
        path: format_args!("/{escaped}"),
    })?;
    let outcome = state.mon_groups.iter().try_for_each(|child| {
        visit(Visit {
            group: &child.group,
            name: &child.name,
            rmid: Some(child.rmid),
            index: Some(GroupIndex(child.rmid.0)),
            path: format_args!("/{escaped}{slash}mon_groups/{}", Escaped(&child.name)),
        })
    });
    outcome
}

/// Visits `root` and every group below it. `visit` runs with a group locked, so it must lock none,
/// and make no charged allocation.
pub(crate) fn visit_tree(root: &Arc<Group>, visit: GroupVisitor<'_>) -> Outcome {
    visit_control(b"", root, visit)?;
    let (mut from, mut name) = ((0, 0), [0; MAX_NAME]);
    loop {
        // Copy the next control group's entry, since no two groups may be locked at once.
        let state = root.state.lock();
        let Some((key, child)) = state.controls.first_from(from) else {
            return Ok(());
        };
        name.iter_mut()
            .zip(&child.name)
            .for_each(|(to, from)| *to = *from);
        let (name, group) = (name.get(..child.name.len()), child.group.clone());
        drop(state);
        visit_control(name.unwrap_or_default(), &group, visit)?;
        from = (key.0, key.1.saturating_add(1));
    }
}

impl GroupState {
    /// Returns the children that have `role`.
    pub(crate) fn children(&mut self, role: Role) -> &mut Children {
        match role {
            Role::Control => &mut self.controls,
            Role::Monitor => &mut self.mon_groups,
        }
    }

    /// Returns the attributes that a user has set on the file or directory `key`, if any.
    pub(crate) fn override_of(&self, key: u32) -> Option<&Override> {
        self.overrides.iter().find(|it| it.key == key)
    }

    /// Returns the group's own RMID, if it has one at present.
    pub(crate) fn rmid(&self) -> Option<Rmid> {
        self.mode.takes_members().then_some(self.ids.rmid)
    }
}

/// An entry of [`Children`].
pub(crate) struct Child {
    pub(crate) name: KVec<u8>,
    pub(crate) group: Arc<Group>,
    /// A monitor group's RMID, which never changes. This copy lets the parent add up its children's
    /// counters without locking them.
    pub(crate) rmid: Rmid,
}

/// The hash of a child's name, and its serial to tell equal hashes apart. With the name itself as
/// the key, each lookup would have to allocate a copy of the name.
type Key = (u64, u32);

/// Returns the FNV-1a hash of `name`.
fn hash(name: &[u8]) -> u64 {
    name.iter().fold(0xcbf2_9ce4_8422_2325, |hash, &byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    })
}

/// The memory for one entry of [`Children`], so that adding it cannot fail.
pub(crate) struct ChildReservation {
    name: KVec<u8>,
    reservation: kernel::rbtree::RBTreeNodeReservation<Key, Child>,
}

impl ChildReservation {
    /// Reserves an entry called `name`.
    pub(crate) fn new(name: &[u8]) -> Outcome<Self> {
        let mut copy = KVec::new();
        copy.extend_from_slice(name, GFP_KERNEL_ACCOUNT)?;
        let reservation = kernel::rbtree::RBTreeNodeReservation::new(GFP_KERNEL_ACCOUNT);
        Ok(Self {
            name: copy,
            reservation: reservation.map_err(|_| Refusal::OutOfMemory)?,
        })
    }

    fn into_node(self, group: Arc<Group>, rmid: Rmid) -> RBTreeNode<Key, Child> {
        let (key, name) = ((hash(&self.name), group.serial), self.name);
        self.reservation.into_node(key, Child { name, group, rmid })
    }
}

/// The groups in one directory.
pub(crate) struct Children(RBTree<Key, Child>);

impl Children {
    /// Returns the child that has the lowest key not below `from`.
    fn first_from(&self, from: Key) -> Option<(Key, &Child)> {
        let key = *self.0.cursor_lower_bound(&from)?.current().0;
        Some((key, self.0.get(&key)?))
    }

    /// Returns the child that is called `name`.
    pub(crate) fn find(&self, name: &[u8]) -> Option<&Child> {
        let mut from = (hash(name), 0);
        loop {
            let (key, child) = self.first_from(from).filter(|(key, _)| key.0 == from.0)?;
            if child.name == name {
                return Some(child);
            }
            from.1 = key.1.checked_add(1)?;
        }
    }

    /// Adds `group`, which has `rmid`.
    pub(crate) fn insert(&mut self, entry: ChildReservation, group: Arc<Group>, rmid: Rmid) {
        self.0.insert(entry.into_node(group, rmid));
    }

    /// Removes `group`, if it is here under `name`.
    pub(crate) fn remove(&mut self, name: &[u8], group: &Group) -> Option<Child> {
        self.0.remove(&(hash(name), group.serial))
    }

    /// Removes all children, and returns them.
    pub(crate) fn take(&mut self) -> Self {
        Self(core::mem::take(&mut self.0))
    }

    /// Iterates over the children.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Child> + Send {
        self.0.iter().map(|(_, child)| child)
    }

    /// Iterates over `first`, if any, and then the RMIDs of the children.
    pub(crate) fn rmids_after(
        &self,
        first: Option<Rmid>,
    ) -> impl Iterator<Item = Rmid> + Send + '_ {
        Iterator::chain(first.into_iter(), self.iter().map(|child| child.rmid))
    }

    /// Tells whether there are none.
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
