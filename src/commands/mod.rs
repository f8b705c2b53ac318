// SPDX-License-Identifier: GPL-2.0

//! The commands: what happens on a read, a write, `mkdir`, `rmdir` and `rename`.
//!
//! Each command checks its input against the model and reserves its memory before it changes
//! anything, so a refused command changes nothing. The exception is a write to `tasks`: as with the
//! in-tree driver, whatever came before a refused id stays in effect. Locking a region can fail
//! after its mask is set, and then restores the old mask.
//!
//! This folder may import everything but `files` and `lifecycle`.

pub(crate) mod allocation;
pub(crate) mod cgroup_list;
mod cgroups;
mod classes;
pub(crate) mod cpus;
mod errors;
pub(crate) mod groups;
pub(crate) mod io_alloc;
pub(crate) mod mode;
pub(crate) mod monitoring;
pub(crate) mod tasks;
pub(crate) mod throttling;
mod watches;
