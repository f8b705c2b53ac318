// SPDX-License-Identifier: GPL-2.0

//! Bounds on what users may write and make.

/// The most bytes in one write.
pub const MAX_WRITE: usize = 65536;

/// The most bytes in a group's name.
pub const MAX_NAME: usize = 255;

/// The most ids in one write.
pub const MAX_PIDS: usize = 4096;

/// The most groups, the default one included, on a machine that has no RMIDs to limit them.
pub const MAX_GROUPS: usize = 4096;

/// The most cgroups that may be bound.
pub const MAX_BINDINGS: usize = 4096;

/// The most watches of cgroups.
pub const MAX_WATCHES: usize = 8192;

/// The most bytes in the normalized path of a cgroup: the kernel's `PATH_MAX`.
pub const MAX_PATH: usize = 4096;
