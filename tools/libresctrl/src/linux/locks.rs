// SPDX-License-Identifier: GPL-2.0

//! Who holds a `flock`.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::sys::stat::{major, minor};

/// Returns the process that took the lock on a line of `/proc/locks`, if that is a `flock` on
/// `inode`. The line of a process that only waits has one more field, and so does not match.
fn taker(line: &str, inode: &str) -> Option<u32> {
    match line.split_whitespace().collect::<Vec<_>>()[..] {
        [_, "FLOCK", _, _, process, locked, ..] if locked == inode => process.parse().ok(),
        _ => None,
    }
}

/// Tells whether `process` has a descriptor with a `flock` on `inode`.
fn holds(process: u32, inode: &str) -> bool {
    let descriptors = fs::read_dir(format!("/proc/{process}/fdinfo"));
    descriptors.into_iter().flatten().flatten().any(|entry| {
        let info = fs::read_to_string(entry.path()).unwrap_or_default();
        let mut locks = info.lines().filter_map(|line| line.strip_prefix("lock:"));
        locks.any(|line| taker(line, inode).is_some())
    })
}

/// Lists the processes that hold a `flock` on `path`, as far as this user can see them.
pub(super) fn holders(path: &Path) -> Vec<u32> {
    let Ok(status) = fs::metadata(path) else {
        return Vec::new();
    };
    let device = status.dev();
    let inode = format!(
        "{:02x}:{:02x}:{}",
        major(device),
        minor(device),
        status.ino()
    );
    let table = fs::read_to_string("/proc/locks").unwrap_or_default();
    let takers = BTreeSet::from_iter(table.lines().filter_map(|line| taker(line, &inode)));
    if takers
        .iter()
        .all(|id| Path::new(&format!("/proc/{id}")).exists())
    {
        return takers.into_iter().collect();
    }
    // A lock outlives its taker if another process has the descriptor, as after a shell's `flock 9`.
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    let processes = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    processes.filter(|&id| holds(id, &inode)).collect()
}
