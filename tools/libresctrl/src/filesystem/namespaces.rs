// SPDX-License-Identifier: GPL-2.0

//! What the namespaces of this process hide from it, or from the rest of the machine.

use std::path::Path;

use super::{Mount, MOUNT_POINT};
use crate::system::System;
use crate::{Error, Notice, Result};

impl Mount {
    /// Fails if a mount that this process made would end with its mount namespace.
    pub fn check_would_last(system: &System) -> Result<()> {
        match system.mounts.private_namespace(Path::new(MOUNT_POINT)) {
            Some(namespace) => Err(Error::WouldVanish(namespace)),
            None => Ok(()),
        }
    }

    /// Warns if this process sees only a part of the cgroups and their bindings. Call it before
    /// showing, saving or changing either.
    pub fn warn_of_cgroup_namespace(&self) {
        if let Some(namespace) = self.system.mounts.cgroup_namespace() {
            (self.system.notify)(Notice::CgroupNamespace(namespace));
        }
    }
}
