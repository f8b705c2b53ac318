// SPDX-License-Identifier: GPL-2.0

//! A mounted resctrl filesystem: what it offers, the state of its groups, and its files.

pub mod bandwidth;
pub mod counters;
pub mod cpus;
pub(crate) mod holds;
mod lock;
pub mod machine;
mod mount;
mod mounting;
mod namespaces;
pub mod owner;
pub mod path;
mod pqos;
mod preview;
pub(crate) mod schemata;
pub mod scratch;
pub mod settings;
pub mod state;
pub(crate) mod stored_bindings;
pub mod throttling;

use std::fmt;
use std::path::Path;
use std::time::Duration;

use resctrl_model::allocation::layout::Options;

use crate::system::System;

pub use lock::Lock;
pub use mount::{Members, Mount};
pub(crate) use mounting::mount_with;

/// Where the kernel offers to have resctrl mounted.
pub const MOUNT_POINT: &str = "/sys/fs/resctrl";

/// This directory exists while this project's module is loaded.
pub(crate) const MODULE: &str = "/sys/module/resctrl_rs";

/// The pause between attempts at something that is busy.
pub(crate) const RETRY: Duration = Duration::from_millis(50);

/// The driver that provides the filesystem.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Driver {
    /// This project's module.
    Module,
    /// The kernel's own driver.
    InTree,
}

impl Driver {
    pub fn detect(system: &System) -> Self {
        match system.kernel.exists(Path::new(MODULE)) {
            true => Self::Module,
            false => Self::InTree,
        }
    }
}

impl fmt::Display for Driver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Module => "resctrl_rs",
            Self::InTree => "in-tree",
        })
    }
}

/// Returns the names of the mount options that are set, in alphabetical order.
pub fn option_names(options: Options) -> Vec<&'static str> {
    let mut names = Vec::from_iter(options.names());
    names.sort_unstable();
    names
}
