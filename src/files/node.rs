// SPDX-License-Identifier: GPL-2.0

//! One file or directory, and how the VFS's requests reach the commands.

use super::directories::{Directory, EntryVisitor};
use super::table::{Access, File, FILES};
use crate::commands::groups;
use crate::group::{Group, Role};
use crate::model::hardware::Hardware;
use crate::model::refusal::{Outcome, Refusal};
use crate::model::{limits::MAX_WRITE, numbering, text};
use crate::mount::Mount;
use crate::sys::fs::{self, Attributes, Input, NodeKind, Text, Times, Xattrs};
use kernel::prelude::*;
use kernel::sync::Arc;

/// A file or directory. It keeps its mount and its group alive. Once the group or the domain has
/// been removed, reads and writes fail with `ENODEV`.
pub(crate) struct Node {
    pub(super) mount: Arc<Mount>,
    pub(super) group: Arc<Group>,
    /// For a directory, the directory itself. For a file, the directory that contains it.
    pub(super) directory: Directory,
    /// The index in [`FILES`], if this is a file.
    index: Option<u8>,
}

impl Node {
    fn new(
        mount: &Arc<Mount>,
        group: &Arc<Group>,
        directory: Directory,
        index: Option<u8>,
    ) -> Self {
        Self {
            mount: mount.clone(),
            group: group.clone(),
            directory,
            index,
        }
    }

    /// Returns the root of `mount`.
    pub(super) fn root(mount: &Arc<Mount>) -> Self {
        Self::new(mount, &mount.root, Directory::Group, None)
    }

    /// Returns the directory of another `group`.
    pub(super) fn of_group(&self, group: &Arc<Group>) -> Self {
        Self::new(&self.mount, group, Directory::Group, None)
    }

    /// Returns another `directory` of the same group.
    pub(super) fn subdirectory(&self, directory: Directory) -> Self {
        Self::new(&self.mount, &self.group, directory, None)
    }

    /// Returns the file `index` of [`FILES`] in this directory.
    pub(super) fn file(&self, index: u8) -> Self {
        Self::new(
            &self.mount,
            &self.group,
            self.directory.clone(),
            Some(index),
        )
    }

    /// Tells whether this node belongs to the default group.
    pub(super) fn is_root(&self) -> bool {
        self.group.serial == 0
    }

    pub(super) fn hardware(&self) -> &Hardware {
        &self.mount.driver.hardware
    }

    pub(super) fn definition(&self) -> Option<&'static File> {
        FILES.get(usize::from(self.index?))
    }

    /// Tells whether this is the directory of a group with `role` other than the root.
    fn is_group(&self, role: Role) -> bool {
        matches!((&self.directory, self.index), (Directory::Group, None))
            && self.group.role == role
            && !self.is_root()
    }

    /// Returns a number that is unique among the nodes of a group. The group's directory has 0.
    pub(super) fn key(&self) -> u32 {
        self.directory.key() | self.index.map_or(0, |index| index.saturating_add(1).into())
    }

    /// Records the outcome of a command in `last_cmd_status`. A command that succeeded may leave a
    /// notice there.
    fn record_status(&self, outcome: Outcome<Option<Refusal>>) -> Result {
        let mut status = self.mount.status.lock();
        match outcome {
            Ok(notice) => *status = notice,
            Err(refusal) => return Err((*status.insert(refusal)).into()),
        }
        Ok(())
    }

    fn check_exists(&self) -> Outcome {
        self.group.check_exists()?;
        let online = match &self.directory {
            Directory::Counters(cache, None) => cache.is_online(),
            Directory::Counters(cache, Some(cluster)) => cache.cluster_id(*cluster).is_some(),
            _ => true,
        };
        online.then_some(()).ok_or(Refusal::Gone("domain"))
    }

    /// Returns the definition of this file, if it still exists.
    fn live_file(&self) -> Outcome<&'static File> {
        self.check_exists()?;
        let file = self.definition().filter(|file| (file.present)(self));
        file.ok_or(Refusal::Gone("file"))
    }

    /// Returns the role that a group called `name` would have in this directory.
    fn role_for(&self, name: &[u8]) -> Outcome<Role> {
        text::check_name(name)?;
        let role = self
            .holds()
            .filter(|&role| role == Role::Control || text::entries::suits_monitor_group(name));
        role.ok_or_else(|| Refusal::NoPlaceForGroup(name.into()))
    }

    fn make_group(&self, name: &[u8], attributes: Attributes) -> Outcome<Option<Refusal>> {
        if self.directory.is_info() && self.hardware().monitoring.is_some() {
            text::check_name(name)?;
            return Err(Refusal::GroupInInfo(name.into()));
        }
        groups::make(
            &self.mount,
            &self.group,
            self.role_for(name)?,
            name,
            attributes,
        )
    }

    fn rename_group(&self, from: (&Self, &[u8]), to: (&Self, &[u8]), flags: u32) -> Outcome {
        let ((old_directory, old_name), (new_directory, new_name)) = (from, to);
        if flags != 0 {
            return Err(Refusal::RenameFlags);
        }
        if self.directory.is_info() || new_directory.directory.is_info() {
            return Err(Refusal::RenameInInfo(old_name.into()));
        }
        if !self.is_group(Role::Monitor) {
            return Err(Refusal::NotRenamable(old_name.into()));
        }
        if new_directory.role_for(new_name)? != Role::Monitor {
            return Err(Refusal::NoPlaceForGroup(new_name.into()));
        }
        let (from, to) = (
            (&*old_directory.group, old_name),
            (&*new_directory.group, new_name),
        );
        groups::rename(&self.mount, &self.group, from, to)
    }

    fn execute(&self, input: Input<'_>) -> Outcome {
        if input.len() > MAX_WRITE {
            return Err(Refusal::WriteTooLarge(input.len()));
        }
        let opened_by_root = input.opened_by_root;
        let bytes = input.fetch().map_err(|error| match error {
            EFAULT => Refusal::BadAddress,
            _ => Refusal::OutOfMemory,
        })?;
        let file = self.live_file()?;
        let store = file.store.ok_or(Refusal::ReadOnly(file.name))?;
        (file.check_bytes)(bytes.bytes())?;
        let text = text::decode(bytes.bytes())?;
        (file.authorize)(text, opened_by_root)?;
        store(self, text)
    }
}

impl fs::Node for Node {
    fn number(&self) -> u32 {
        let serial = self.group.serial;
        match (&self.directory, self.key()) {
            (_, 0) => numbering::of_group(serial),
            (Directory::Counters(cache, cluster), _) => {
                let event = self.definition().and_then(|file| file.event);
                let entry = event.map_or(0, |event| event as u16);
                numbering::in_domain(serial, cache.id, cluster.unwrap_or(7), entry)
            }
            (_, key) => numbering::in_group(serial, key as u16),
        }
    }

    fn identity(&self) -> u64 {
        (u64::from(self.group.serial) << 32) | u64::from(self.key())
    }

    fn kind(&self) -> NodeKind {
        // As with the in-tree driver, any file except a counter can be opened for writing once
        // `chmod` has allowed it.
        match (self.index, &self.directory) {
            (None, _) => NodeKind::Directory,
            (_, Directory::Counters(..)) => NodeKind::ReadOnly,
            _ => NodeKind::Writable,
        }
    }

    fn attributes(&self) -> Attributes {
        self.current_attributes()
    }

    fn set_attributes(&self, attributes: Attributes) -> Result {
        self.choose_attributes(attributes)
    }

    fn times(&self) -> Times {
        self.current_times()
    }

    fn set_times(&self, times: Times) -> Result {
        self.change_extras(|extras| {
            extras.times = times;
            Ok(())
        })
    }

    fn read_xattrs<R>(&self, read: impl FnOnce(&Xattrs) -> R) -> R {
        self.with_xattrs(read)
    }

    fn change_xattrs(&self, change: impl FnOnce(&mut Xattrs) -> Result) -> Result {
        self.change_extras(|extras| change(&mut extras.xattrs))
    }

    fn exists(&self) -> bool {
        self.check_exists().is_ok() && self.definition().is_none_or(|file| (file.present)(self))
    }

    fn imposed_mode(&self) -> Option<u16> {
        let changed = self.group.mode_changes() != 0 && self.access() != Access::Always;
        changed.then(|| self.attributes().mode)
    }

    fn lookup(&self, name: &[u8]) -> Option<Self> {
        self.check_exists().ok()?;
        let mut found = None;
        self.entries(&mut EntryVisitor {
            wanted: Some(name),
            visit: &mut |_, node| found = Some(node),
        });
        found
    }

    fn list(&self, visit: &mut dyn FnMut(&[u8], Self)) {
        if self.check_exists().is_ok() {
            self.entries(&mut EntryVisitor {
                wanted: None,
                visit,
            });
        }
    }

    fn mkdir(&self, name: &[u8], attributes: Attributes) -> Result {
        self.record_status(self.make_group(name, attributes))
    }

    fn rmdir(&self, name: &[u8], child: &Self) -> Result {
        let outcome = match self.holds() {
            Some(role) if child.is_group(role) => {
                groups::remove(&self.mount, &self.group, name, &child.group)
            }
            _ => Err(Refusal::NotAGroup(name.into())),
        };
        self.record_status(outcome.map(|()| None))
    }

    fn rename(&self, from: (&Self, &[u8]), to: (&Self, &[u8]), flags: u32) -> Result {
        self.record_status(self.rename_group(from, to, flags).map(|()| None))
    }

    fn show(&self, text: &mut Text) -> Result {
        // A successful read must leave `last_cmd_status` alone, so only a failure is recorded.
        let outcome = self
            .live_file()
            .and_then(|file| match file.writes_unlocked {
                true => (file.show)(self, text),
                false => text.fill(|text| (file.show)(self, text)),
            });
        outcome.or_else(|refusal| self.record_status(Err(refusal)))
    }

    fn store(&self, input: Input<'_>) -> Result {
        self.record_status(self.execute(input).map(|()| None))
    }
}
