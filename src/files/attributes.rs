// SPDX-License-Identifier: GPL-2.0

//! Owners and permissions: the defaults, and the changes made by `chmod` and `chown`.

use super::directories::{Directory, EntryVisitor};
use super::node::Node;
use super::table::{Access, File};
use crate::group::{GroupState, Override};
use crate::model::allocation::mode::Mode;
use crate::sys::fs::Attributes;
use crate::sys::vectors::{lock_with_room, Reserved};
use kernel::prelude::*;

impl Node {
    /// Returns how the group's mode, such as `pseudo-locked`, affects the permissions of this node.
    pub(super) fn access(&self) -> Access {
        match (self.definition(), &self.directory) {
            (Some(file), _) => file.access,
            (None, Directory::MonGroups) => Access::Members,
            (None, _) => Access::Always,
        }
    }

    /// Returns how many changes of the group's mode have affected this node's permissions. The last
    /// possible change, to `pseudo-locked`, affects only `cpus` and `cpus_list`.
    fn mode_changes(&self, mode: Mode) -> u32 {
        let unaffected = mode == Mode::Locked && self.access() == Access::Members;
        self.group.mode_changes().wrapping_sub(unaffected.into())
    }

    /// Returns the permissions of `directory`. A directory below `mon_data` inherits its parent's.
    fn directory_mode(&self, state: &GroupState, directory: &Directory) -> u16 {
        if let Some(chosen) = state.override_of(directory.key()) {
            return chosen.attributes.mode;
        }
        match directory {
            Directory::Counters(_, None) => self.directory_mode(state, &Directory::MonData),
            Directory::Counters(cache, Some(_)) => {
                self.directory_mode(state, &Directory::Counters(cache.clone(), None))
            }
            _ => self.group.created.mode,
        }
    }

    /// Returns the owner and the permissions.
    pub(super) fn current_attributes(&self) -> Attributes {
        let (state, access) = (self.group.state.lock(), self.access());
        let mode = match (state.mode, access, self.definition()) {
            (Mode::Locked, Access::Cpus, _) => 0o444,
            (Mode::Locked | Mode::LockSetup, Access::Members | Access::Cpus, _) => 0,
            (_, Access::Members, None) => state.mon_groups_mode,
            (.., None) => self.directory_mode(&state, &self.directory),
            (.., Some(File { store: None, .. })) => 0o444,
            (.., Some(_)) => 0o644,
        };
        let Some(chosen) = state.override_of(self.key()) else {
            return Attributes {
                mode,
                ..self.group.created
            };
        };
        // A change of the group's mode overrules an earlier `chmod`, but not a `chown`.
        if access != Access::Always && chosen.mode_changes != self.mode_changes(state.mode) {
            return Attributes {
                mode,
                ..chosen.attributes
            };
        }
        chosen.attributes
    }

    /// Returns the keys of the subdirectories that inherit their permissions from this directory.
    fn inheriting_keys(&self) -> Result<Reserved<u32>> {
        let mut keys = Reserved::default();
        let passes_mode_on = matches!(self.directory, Directory::MonData | Directory::Counters(..));
        let mut again = passes_mode_on && self.definition().is_none();
        while again {
            self.entries(&mut EntryVisitor {
                wanted: None,
                visit: &mut |_, node| {
                    if node.definition().is_none() {
                        keys.push(node.key());
                    }
                },
            });
            again = keys.grow()?;
        }
        Ok(keys)
    }

    /// Records a `chmod` or a `chown`.
    pub(super) fn choose_attributes(&self, attributes: Attributes) -> Result {
        let inheriting_keys = self.inheriting_keys()?;
        let room = inheriting_keys.len().saturating_add(1);
        let state = &mut *lock_with_room(&self.group.state, |it| &mut it.overrides, room)?;

        // Only subdirectories that appear later inherit the new permissions, so record the old ones
        // for those that exist now.
        let inherited = Attributes {
            mode: self.directory_mode(state, &self.directory),
            ..self.group.created
        };
        for &key in inheriting_keys.iter() {
            if state.override_of(key).is_none() {
                let kept = Override {
                    key,
                    attributes: inherited,
                    mode_changes: 0,
                };
                state.overrides.push_within_capacity(kept)?;
            }
        }

        let chosen = Override {
            key: self.key(),
            attributes,
            mode_changes: self.mode_changes(state.mode),
        };
        match state.overrides.iter_mut().find(|it| it.key == chosen.key) {
            Some(earlier) => *earlier = chosen,
            None => state.overrides.push_within_capacity(chosen)?,
        }
        Ok(())
    }
}
