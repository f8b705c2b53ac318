// SPDX-License-Identifier: GPL-2.0

//! Scratch groups, which last as long as the program that made them. The fence of a `run` also lasts
//! while it has members.
//!
//! The owner holds `flock` on the group's directory. The lock ends with the owner however it dies,
//! and unlike a pid it means the same in every namespace. The daemon holds one lock elsewhere for all
//! its groups, since an open directory would keep anyone from unmounting.

use std::cell::LazyCell;
use std::io;
use std::sync::atomic::{AtomicU32, Ordering};

use super::path::GroupPath;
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
    /// It is a fence of `protect` or `blame`.
    Protect,
    /// It counts a service for the daemon, or is a fence of the daemon's `protect`.
    Daemon,
}

impl Purpose {
    fn prefix(self) -> &'static str {
        match self {
            Self::Run => "resctrl-run",
            Self::Top => "resctrl-top",
            Self::Doctor => "resctrl-doctor",
            Self::Protect => "resctrl-protect",
            Self::Daemon => "resctrl-daemon",
        }
    }

    /// Returns the purpose of a group whose name has the form `resctrl-run.PID.NUMBER`.
    pub fn of(group: &GroupPath) -> Option<Self> {
        let mut parts = std::str::from_utf8(group.name()).ok()?.splitn(3, '.');
        let prefix = parts.next()?;
        let all = [
            Self::Top,
            Self::Daemon,
            Self::Run,
            Self::Doctor,
            Self::Protect,
        ];
        let purpose = all.into_iter().find(|it| it.prefix() == prefix)?;
        let mut is_number = || parts.next().is_some_and(|it| it.parse::<u32>().is_ok());
        (is_number() && is_number()).then_some(purpose)
    }
}

/// Tells whether `group` is a monitor group with which a sampler counts services.
pub fn is_samplers(group: &GroupPath) -> bool {
    group.is_monitor() && matches!(Purpose::of(group), Some(Purpose::Top | Purpose::Daemon))
}

/// Tells whether `group` has the name of a scratch group.
pub fn is_scratch(group: &GroupPath) -> bool {
    Purpose::of(group).is_some()
}

fn lock_directory(mount: &Mount, group: &GroupPath) -> io::Result<Guard> {
    mount.files.try_lock(&group.relative(), LockKind::Exclusive)
}

/// Tells whether `group` is the fence of a `run`.
fn is_fence(group: &GroupPath) -> bool {
    !group.is_monitor() && Purpose::of(group) == Some(Purpose::Run)
}

fn has_members(mount: &Mount, group: &GroupPath) -> bool {
    !mount.tasks(group).is_ok_and(|threads| threads.is_empty())
}

pub(crate) fn remove(mount: &Mount, group: &GroupPath) -> Result<()> {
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
    // In a container, and for a user, the daemon's lock may be out of sight.
    let system = &mount.system;
    let has_daemon = LazyCell::new(|| {
        system.daemon.is_running()
            || !system.kernel.sees_all_threads()
            || !system.is_administrator()
    });
    let is_abandoned = |group: &&'a GroupPath| match Purpose::of(group) {
        None => false,
        Some(Purpose::Daemon) => !*has_daemon,
        Some(_) => lock_directory(mount, group).is_ok() && (!is_fence(group) || is_empty(*group)),
    };
    groups.into_iter().filter(is_abandoned).cloned().collect()
}

/// Removes the groups of earlier daemons. The caller is the daemon, and has made no group yet.
pub fn clear_earlier_daemons(mount: &Mount, _changing: &Lock) -> Result<()> {
    let mut groups = mount.groups()?;
    groups.retain(|group| Purpose::of(group) == Some(Purpose::Daemon));
    groups.iter().try_for_each(|group| remove(mount, group))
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
    _ownership: Option<Guard>,
}

impl Scratch {
    /// Becomes the owner of a group that the caller has made under the lock that it still holds.
    pub fn own(mount: &Mount, path: GroupPath, _changing: &Lock) -> io::Result<Self> {
        let lock =
            (Purpose::of(&path) != Some(Purpose::Daemon)).then(|| lock_directory(mount, &path));
        let _ownership = lock
            .transpose()
            .inspect_err(|_| drop(mount.remove(&path)))?;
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
