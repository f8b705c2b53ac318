// SPDX-License-Identifier: GPL-2.0

//! Which group a task or a CPU is in, and the text of the files that say so.

pub mod bindings;
pub mod cgroup_path;
pub mod cpus;
pub mod group_id;
pub mod path_table;
pub mod pids;
pub mod tag;
pub mod watches;
