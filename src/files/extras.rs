// SPDX-License-Identifier: GPL-2.0

//! Timestamps and extended attributes. They are stored in the group, since inodes can be evicted.

use super::node::Node;
use crate::group::{Extras, GroupState};
use crate::sys::fs::{Times, Xattrs};
use crate::sys::vectors::lock_with_room;
use kernel::prelude::*;

impl Node {
    fn extras<'a>(&self, state: &'a GroupState) -> Option<&'a Extras> {
        state.extras.iter().find(|it| it.key == self.key())
    }

    /// Returns the timestamps that were last set, or else the time when the group was created.
    pub(super) fn current_times(&self) -> Times {
        let state = self.group.state.lock();
        self.extras(&state)
            .map_or(self.group.created_at, |it| it.times)
    }

    /// Calls `read` with the extended attributes.
    pub(super) fn with_xattrs<R>(&self, read: impl FnOnce(&Xattrs) -> R) -> R {
        let (state, none) = (self.group.state.lock(), Xattrs::default());
        read(self.extras(&state).map_or(&none, |it| &it.xattrs))
    }

    /// Calls `change` on this node's timestamps and extended attributes, creating their record if
    /// needed.
    pub(super) fn change_extras(&self, change: impl FnOnce(&mut Extras) -> Result) -> Result {
        let mut state = lock_with_room(&self.group.state, |it| &mut it.extras, 1)?;
        let (all, key) = (&mut state.extras, self.key());
        if let Some(extras) = all.iter_mut().find(|it| it.key == key) {
            return change(extras);
        }
        let mut extras = Extras {
            key,
            times: self.group.created_at,
            xattrs: Xattrs::default(),
        };
        change(&mut extras)?;
        Ok(all.push_within_capacity(extras)?)
    }
}
