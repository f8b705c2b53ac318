// SPDX-License-Identifier: GPL-2.0

//! The steps that a plan is made of.

use std::io;

use resctrl_model::text::entries::{SCHEMATA, TASKS};

use super::limbo::Limbo;
use crate::filesystem::owner::Owner;
use crate::filesystem::path::GroupPath;
use crate::filesystem::Mount;

pub enum Action {
    Create,
    Remove,
    /// Moves every thread of a monitor group to its control group.
    Empty,
    /// Gives a monitor group this path.
    Rename(GroupPath),
    Own(Owner),
    /// A file of the group, and the command for it.
    Write(&'static str, Vec<u8>),
}

/// One action on one group.
pub struct Step {
    pub group: GroupPath,
    pub action: Action,
}

impl Step {
    /// Tells whether the step can change the group of a thread.
    pub fn moves_threads(&self) -> bool {
        matches!(
            self.action,
            Action::Remove | Action::Empty | Action::Write(TASKS, _)
        )
    }

    pub fn take(&self, mount: &Mount, limbo: &mut Limbo) -> io::Result<()> {
        match &self.action {
            Action::Create => limbo.create(&self.group),
            Action::Remove => mount.remove(&self.group),
            Action::Empty => mount.empty(&self.group),
            Action::Rename(path) => mount.rename(&self.group, path),
            Action::Own(owner) => owner.write(mount, &self.group),
            Action::Write(SCHEMATA, command) => mount.write_schemata(&self.group, command),
            Action::Write(TASKS, command) => mount.write_binding(&self.group, command),
            Action::Write(file, command) => mount.write(&self.group, file, command),
        }
    }
}
