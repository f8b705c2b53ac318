// SPDX-License-Identifier: GPL-2.0

//! Scratch groups, which last as long as the program that made them. The fence of a `run` also lasts
//! while it has members.
//!
//! The owner holds `flock` on the group's directory. The lock ends with the owner however it dies,
//! and unlike a pid it means the same in every namespace.

use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicU32, Ordering};

use resctrl_model::text;

use super::path::GroupPath;
use super::state::read_bindings;
use super::{Lock, Mount};
use crate::system::{Guard, LockKind};
use crate::{DriverError, Notice, Result};

/// What a scratch group is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// It holds one command.
    Run,
    /// It counts a service or a container.
    Top,
    /// It only shows whether a group can be made.
    Doctor,
}

impl Purpose {
    fn prefix(self) -> &'static str {
        match self {
            Self::Run => "resctrl-run",
            Self::Top => "resctrl-top",
            Self::Doctor => "resctrl-doctor",
        }
    }

    /// Returns the purpose of a group whose name has the form `resctrl-run.PID.NUMBER`.
    pub(super) fn of(group: &GroupPath) -> Option<Self> {
        let name = std::str::from_utf8(group.name()).ok()?;
        let [prefix, pid, number] = name.split('.').collect::<Vec<_>>()[..] else {
            return None;
        };
        pid.parse::<u32>().and(number.parse::<u32>()).ok()?;
        let mut all = [Self::Run, Self::Top, Self::Doctor].into_iter();
        all.find(|purpose| purpose.prefix() == prefix)
    }
}

/// Tells whether `group` has the name of a scratch group.
pub fn is_scratch(group: &GroupPath) -> bool {
    Purpose::of(group).is_some()
}

fn lock_directory(mount: &Mount, group: &GroupPath) -> io::Result<Guard> {
    mount.files.try_lock(&group.relative(), LockKind::Exclusive)
}

/// Moves threads from a watcher's monitor group to the parent control group, if they are in or
/// below a bound cgroup.
///
/// Such a thread is in that control group because someone wrote its id there. Removing the monitor
/// group with the thread still in it would send the thread to the group of the binding instead.
fn keep_threads_in_parent(mount: &Mount, group: &GroupPath) -> Result<()> {
    /// Each round catches the children that were born during the round before.
    const ROUNDS: usize = 8;
    let bindings = read_bindings(mount)?;
    if bindings.is_empty() {
        return Ok(());
    }
    let is_below_binding = |thread: &u32| {
        let path = format!("/proc/{thread}/cgroup");
        let file = mount.system.kernel.read(Path::new(&path));
        let file = file.unwrap_or_default();
        let cgroup = text::lines(&file).find_map(|line| line.strip_prefix(b"0::"));
        cgroup.is_some_and(|path| bindings.keys().any(|bound| bound.contains(path)))
    };
    for _ in 0..ROUNDS {
        let threads = mount.tasks(group)?.into_iter().filter(is_below_binding);
        let moved = threads.filter(|&thread| mount.move_thread(thread, &group.parent()).is_ok());
        if moved.count() == 0 {
            break;
        }
    }
    Ok(())
}

/// Tells whether `group` is the fence of a `run`.
fn is_fence(group: &GroupPath) -> bool {
    !group.is_monitor() && Purpose::of(group) == Some(Purpose::Run)
}

fn has_members(mount: &Mount, group: &GroupPath) -> bool {
    !mount.tasks(group).is_ok_and(|threads| threads.is_empty())
}

pub(crate) fn remove(mount: &Mount, group: &GroupPath) -> Result<()> {
    if group.is_monitor() && Purpose::of(group) == Some(Purpose::Top) {
        keep_threads_in_parent(mount, group)?;
    }
    Ok(mount.remove(group).map_err(DriverError::Unexplained)?)
}

/// Returns those of `groups` that are scratch groups with no owner left, and that fence nobody. The
/// caller has locked the mount.
pub(crate) fn abandoned_among<'a>(
    mount: &Mount,
    groups: impl IntoIterator<Item = &'a GroupPath>,
) -> Vec<GroupPath> {
    // `tasks` hides the threads of other pid namespaces.
    let is_empty = |group| mount.system.kernel.sees_all_threads() && !has_members(mount, group);
    let scratch = groups.into_iter().filter(|group| is_scratch(group));
    let ownerless = scratch.filter(|group| lock_directory(mount, group).is_ok());
    ownerless
        .filter(|group| !is_fence(group) || is_empty(group))
        .cloned()
        .collect()
}

/// Lists the scratch groups that have no owner left, and fence nobody. The caller has locked the mount.
pub fn abandoned(mount: &Mount) -> Result<Vec<GroupPath>> {
    Ok(abandoned_among(mount, &mount.groups()?))
}

/// Removes the scratch groups whose owners have died, if this user may.
pub fn clear_abandoned(mount: &Mount, _changing: &Lock) -> Result<()> {
    for group in abandoned(mount)? {
        let _ = remove(mount, &group);
    }
    Ok(())
}

/// Returns an unused name: for a monitor group of `parent`, or without one for a control group.
pub fn fresh_path(mount: &Mount, purpose: Purpose, parent: Option<&GroupPath>) -> GroupPath {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let (prefix, pid) = (purpose.prefix(), mount.system.kernel.process_id());
    loop {
        let number = NEXT.fetch_add(1, Ordering::Relaxed);
        let name = format!("{prefix}.{pid}.{number}").into_bytes();
        let path = match parent {
            Some(parent) => parent.monitor(name),
            None => GroupPath::control(name),
        };
        if !mount.files.exists(&path.relative()) {
            return path;
        }
    }
}

/// A scratch group, which is removed when this is dropped, unless it is a fence with members.
pub struct Scratch {
    mount: Mount,
    pub path: GroupPath,
    _ownership: Guard,
}

impl Scratch {
    /// Becomes the owner of a group that the caller has made under the lock that it still holds.
    pub fn own(mount: &Mount, path: GroupPath, _changing: &Lock) -> io::Result<Self> {
        let _ownership = lock_directory(mount, &path).inspect_err(|_| drop(mount.remove(&path)))?;
        Ok(Self {
            mount: mount.clone(),
            path,
            _ownership,
        })
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        if is_fence(&self.path) && has_members(&self.mount, &self.path) {
            return (self.mount.system.notify)(Notice::FenceStays(self.path.clone()));
        }
        if let Err(error) = remove(&self.mount, &self.path) {
            (self.mount.system.notify)(Notice::NotRemoved(self.path.clone(), error));
        }
    }
}
