// SPDX-License-Identifier: GPL-2.0

//! Finding the mount, and reading and writing its files.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::errno::Errno;
use resctrl_model::allocation::layout::Options;
use resctrl_model::allocation::mode::Mode;
use resctrl_model::text::entries::{INFO, MODE, MON_DATA, MON_GROUPS, TASKS};

use super::path::GroupPath;
use super::MOUNT_POINT;
use crate::error::{errno, Doing};
use crate::system::{Resctrl, System};
use crate::text::names::printable;
use crate::{DriverError, Error, Result};

/// A mounted resctrl filesystem. It keeps no file open, so it does not prevent an unmount.
#[derive(Clone)]
pub struct Mount {
    /// The mount point.
    pub root: PathBuf,
    pub options: Options,
    pub(crate) system: System,
    pub(crate) files: Arc<dyn Resctrl>,
}

/// The group of each thread.
pub type Members = BTreeMap<u32, GroupPath>;

/// Turns the error of a file whose group or domain has gone into `None`.
pub(super) fn unless_gone<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if matches!(errno(&error), Errno::ENOENT | Errno::ENODEV) => Ok(None),
        result => result.map(Some),
    }
}

impl Mount {
    /// Finds the mount, if there is one.
    pub fn find(system: &System) -> Result<Option<Self>> {
        let entry = system.mounts.resctrl();
        let Some(entry) = entry.doing(|| "cannot read /proc/self/mountinfo")? else {
            return Ok(None);
        };
        let mut options = Options::default();
        for name in &entry.options {
            if let Some(flag) = options.flag(name.as_bytes()) {
                *flag = true;
            }
        }
        Ok(Some(Self {
            root: entry.point,
            options,
            system: system.clone(),
            files: entry.files,
        }))
    }

    /// Finds the mount, or says how to get one.
    pub fn require(system: &System) -> Result<Self> {
        Self::find(system)?.ok_or_else(|| match system.kernel.exists(Path::new(MOUNT_POINT)) {
            true => Error::NotMounted,
            false => Error::NoFilesystem,
        })
    }

    /// Reads a file of a group, without its last newline. Returns `None` if there is no such file.
    pub fn read(&self, group: &GroupPath, file: &str) -> Result<Option<String>> {
        let bytes = unless_gone(self.files.read(&group.relative().join(file)))
            .doing(|| format!("cannot read {file} of {group}"))?;
        Ok(bytes.map(|bytes| String::from_utf8_lossy(&bytes).trim_end().to_owned()))
    }

    /// Reads a file below `info`.
    pub fn info(&self, file: &str) -> Result<Option<String>> {
        self.read(&GroupPath::ROOT, &format!("{INFO}/{file}"))
    }

    /// Reads a decimal number from a file below `info`.
    pub fn number(&self, file: &str) -> Result<Option<u32>> {
        let number = self.info(file)?.map(|text| text.parse()).transpose();
        number.map_err(|why| Error::Malformed(format!("info/{file} holds no number: {why}")))
    }

    /// Writes one command to a file of a group.
    pub(crate) fn write(&self, group: &GroupPath, file: &str, command: &[u8]) -> io::Result<()> {
        let path = group.relative().join(file);
        self.files.write(&path, &[command, b"\n"].concat())
    }

    /// Moves a thread to a group.
    pub(crate) fn move_thread(&self, thread: u32, group: &GroupPath) -> io::Result<()> {
        self.write(group, TASKS, thread.to_string().as_bytes())
    }

    /// Makes a group, or fails with `EBUSY` if every free RMID is in limbo.
    pub(crate) fn try_create(&self, group: &GroupPath) -> io::Result<()> {
        self.files.mkdir(&group.relative())
    }

    /// Tells whether the driver can do all that the C driver of this release of Linux can.
    pub(crate) fn is_as_new_as(&self, release: [u32; 2]) -> bool {
        let running = self.system.read_text("/proc/sys/kernel/osrelease");
        let numbers = running
            .split(['.', '-'])
            .map_while(|it| it.parse::<u32>().ok());
        self.has_info("cgroups") || numbers.ge(release)
    }

    /// Gives a monitor group another path.
    pub(crate) fn rename(&self, old: &GroupPath, new: &GroupPath) -> io::Result<()> {
        self.files.rename(&old.relative(), &new.relative())
    }

    /// Moves every thread of a monitor group to its control group.
    pub(crate) fn empty(&self, group: &GroupPath) -> io::Result<()> {
        /// Each round catches the threads that were born during the round before.
        const ROUNDS: usize = 16;
        let parent = group.parent();
        for _ in 0..ROUNDS {
            let threads = self.tasks(group).map_err(io::Error::other)?;
            if threads.is_empty() {
                return Ok(());
            }
            for thread in threads {
                match self.move_thread(thread, &parent) {
                    Err(error) if errno(&error) != Errno::ESRCH => {
                        return Err(io::Error::other(self.explain(error)))
                    }
                    _ => {}
                }
            }
        }
        Err(io::Error::other("threads keep arriving in the group"))
    }

    /// Removes a group, with all that is in it. A group that has gone already is no error.
    pub(crate) fn remove(&self, group: &GroupPath) -> io::Result<()> {
        unless_gone(self.files.rmdir(&group.relative())).map(drop)
    }

    /// Adds the driver's own reason to the error of the last command.
    pub(crate) fn explain(&self, error: io::Error) -> DriverError {
        let errno = errno(&error);
        if errno == Errno::EACCES {
            return DriverError::PermissionDenied;
        }
        // The kernel returns these before the driver sees the command, so the status is an old one.
        let stale = matches!(errno, Errno::ENOENT | Errno::EEXIST | Errno::EROFS)
            || error.raw_os_error().is_none();
        match self.info("last_cmd_status") {
            Ok(Some(status)) if status != "ok" && !stale => {
                let reason = printable(status.replace('\n', ": ").as_bytes()).into_owned();
                DriverError::Explained { errno, reason }
            }
            _ => DriverError::Unexplained(error),
        }
    }

    /// Tells whether the driver can watch cgroups.
    pub(crate) fn has_watches(&self) -> bool {
        self.has_info("L3_MON/watches")
    }

    /// Returns the number of RMIDs in limbo, if the driver tells.
    pub(crate) fn rmids_in_limbo(&self) -> Result<Option<usize>> {
        Ok(self.number("L3_MON/rmids_in_limbo")?.map(|it| it as usize))
    }

    /// Tells whether `info` has this file or directory.
    pub(crate) fn has_info(&self, name: &str) -> bool {
        self.files.exists(&Path::new(INFO).join(name))
    }

    /// Returns the names of the directories in `directory`, sorted.
    pub(super) fn subdirectories(&self, directory: &Path) -> io::Result<Vec<Vec<u8>>> {
        let mut names = self.files.subdirectories(directory)?;
        names.sort();
        Ok(names)
    }

    /// Lists the control groups, the root first.
    pub fn control_groups(&self) -> Result<Vec<GroupPath>> {
        // Without monitoring, a control group may have the name of a monitoring directory.
        let others: &[&str] = match self.has_info("L3_MON") {
            true => &[INFO, MON_DATA, MON_GROUPS],
            false => &[INFO],
        };
        let names = self.subdirectories(Path::new(""));
        let mut names = names.doing(|| "cannot list the groups")?;
        names.retain(|name| others.iter().all(|other| other.as_bytes() != name));
        let groups = names.into_iter().map(GroupPath::control);
        Ok([GroupPath::ROOT].into_iter().chain(groups).collect())
    }

    /// Reads the mode of a group. A group without that file is shareable.
    pub(super) fn mode(&self, group: &GroupPath) -> Result<Mode> {
        let word = self.read(group, MODE)?;
        let mode = word.map_or(Ok(Mode::Shareable), |word| Mode::parse(word.as_bytes()));
        mode.map_err(|refusal| Error::Malformed(format!("{group}: {refusal}")))
    }

    /// Turns the error of a list of members into `None` if `group` is in a pseudo-locking mode. Such a
    /// group has no members, and nobody may read the lists.
    fn unless_locking<T>(&self, group: &GroupPath, list: Result<Option<T>>) -> Result<Option<T>> {
        match list {
            Err(_) if self.mode(group).is_ok_and(|mode| !mode.takes_members()) => Ok(None),
            list => list,
        }
    }

    /// Lists all groups, each control group before its monitor groups.
    pub fn groups(&self) -> Result<Vec<GroupPath>> {
        let mut groups = Vec::new();
        for control in self.control_groups()? {
            let names = unless_gone(self.subdirectories(&control.relative().join(MON_GROUPS)))
                .doing(|| format!("cannot list the monitor groups of {control}"));
            let names = self.unless_locking(&control, names)?;
            groups.push(control.clone());
            groups.extend(names.into_iter().flatten().map(|it| control.monitor(it)));
        }
        Ok(groups)
    }

    /// Lists the threads of a group, and of its monitor groups.
    pub fn tasks(&self, group: &GroupPath) -> Result<Vec<u32>> {
        let list = self.unless_locking(group, self.read(group, TASKS))?;
        let list = list.unwrap_or_default();
        Ok(list.lines().filter_map(|id| id.parse().ok()).collect())
    }

    /// Reads which group each thread is in.
    pub fn members(&self) -> Result<Members> {
        self.members_of(self.groups()?)
    }

    /// Reads the threads of `groups`, which are in order.
    pub fn members_of(&self, groups: Vec<GroupPath>) -> Result<Members> {
        let mut members = Members::new();
        // A control group lists the threads of its monitor groups too, which come later and so win.
        for group in groups {
            let threads = self.tasks(&group)?;
            members.extend(threads.into_iter().map(|thread| (thread, group.clone())));
        }
        Ok(members)
    }
}
