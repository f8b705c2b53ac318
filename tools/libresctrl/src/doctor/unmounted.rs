// SPDX-License-Identifier: GPL-2.0

//! What to do when this process sees no mount.

use std::collections::BTreeSet;
use std::path::Path;

use super::{Finding, Level};
use crate::config::FILE;
use crate::filesystem::{MODULE, MOUNT_POINT};
use crate::system::System;
use crate::text::names::printable;

/// Finds a process that has resctrl in its mount table.
fn process_with_mount(system: &System) -> Option<u32> {
    let names = system.kernel.list(Path::new("/proc")).ok()?;
    let pids = names
        .iter()
        .filter_map(|it| std::str::from_utf8(it).ok()?.parse().ok());
    let has_mount = |pid: &u32| {
        let table = system.read_text(&format!("/proc/{pid}/mounts"));
        table
            .lines()
            .any(|it| it.split(' ').nth(2) == Some("resctrl"))
    };
    BTreeSet::from_iter(pids).into_iter().find(has_mount)
}

/// Tells whether the driver has a mount, wherever that is. A mount holds a reference to the module,
/// and the kernel's own driver shows a task's group only while it is mounted.
fn is_in_use(system: &System) -> bool {
    let references = system.read_text(&format!("{MODULE}/refcnt"));
    references.parse().is_ok_and(|it: u32| it > 0)
        || system
            .read_text("/proc/self/cpu_resctrl_groups")
            .starts_with("res:/")
}

/// Returns the finding, and whether resctrl is mounted elsewhere.
pub fn examine(system: &System) -> (Finding, bool) {
    if let Some(pid) = process_with_mount(system) {
        let name = system.read_text(&format!("/proc/{pid}/comm"));
        let message = format!(
            "resctrl is mounted only in the mount namespace of process {pid} ({}), and cannot be \
             mounted twice. Its groups can be reached from there.",
            printable(name.as_bytes())
        );
        let finding = Level::Problem.finding("mount", message);
        return (
            finding.fix(format!("nsenter --mount --target {pid} resctrl status")),
            true,
        );
    }
    if is_in_use(system) {
        let message = "resctrl is not mounted here, but is still in use: in a namespace that this \
                       process cannot see, or by a program that had a file open at the unmount.";
        return (Level::Problem.finding("mount", message), true);
    }
    // A plain mount would lack the options that the file asks for.
    let fix = match system.kernel.read(Path::new(FILE)).is_ok() {
        true => format!("resctrl apply {}", FILE),
        false => format!("mount -t resctrl resctrl {MOUNT_POINT}"),
    };
    (
        Level::Problem
            .finding("mount", "resctrl is not mounted.")
            .fix(fix),
        false,
    )
}
