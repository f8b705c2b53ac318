// SPDX-License-Identifier: GPL-2.0

//! Whose group it is. Nothing undoes another owner's work unasked.
//!
//! The owner is kept in an extended attribute of the group's directory, which lasts exactly as long
//! as the group. Only root can read or write it. A scratch group's name tells its owner.

use std::collections::BTreeSet;
use std::io;

use nix::errno::Errno;

use super::cpus::Cpus;
use super::path::{Cgroup, GroupPath};
use super::scratch::Purpose;
use super::Mount;
use crate::error::{errno, Doing};
use crate::Result;

const OWNER: &str = "trusted.resctrl.owner";
const GRANT: &str = "trusted.resctrl.grant";

/// Who has made a group.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Owner {
    /// Another program has, or this user may not read the owner.
    #[default]
    Other,
    /// A person has, with `resctrl set`.
    Set,
    /// `resctrl apply` has, from the file at this absolute path, or from `-`.
    File(Vec<u8>),
    /// A command has, for as long as it needs the group.
    Scratch(Purpose),
}

/// Tells whether `error` only says that this user or this kernel keeps no such attribute.
fn is_unsupported(error: &io::Error) -> bool {
    matches!(errno(error), Errno::EPERM | Errno::EOPNOTSUPP)
}

/// Reads an attribute of a group, unless it has none of that name or this user may not read it.
pub(crate) fn read(mount: &Mount, group: &GroupPath, name: &str) -> Result<Option<Vec<u8>>> {
    match mount.files.attribute(&group.relative(), name) {
        Err(error) if is_unsupported(&error) || errno(&error) == Errno::ENODATA => Ok(None),
        value => {
            super::mount::unless_gone(value).doing(|| format!("cannot read {name} of {group}"))
        }
    }
}

/// Sets an attribute of a group, if this user may.
pub(crate) fn write(mount: &Mount, group: &GroupPath, name: &str, value: &[u8]) -> io::Result<()> {
    match mount.files.set_attribute(&group.relative(), name, value) {
        Err(error) if is_unsupported(&error) => Ok(()),
        result => result,
    }
}

impl Owner {
    pub(super) fn read(mount: &Mount, group: &GroupPath) -> Result<Self> {
        if let Some(purpose) = Purpose::of(group) {
            return Ok(Self::Scratch(purpose));
        }
        Ok(match read(mount, group, OWNER)?.as_deref() {
            Some(b"set") => Self::Set,
            Some([b'f', b'i', b'l', b'e', b' ', path @ ..]) => Self::File(path.to_vec()),
            _ => Self::Other,
        })
    }

    /// Records this as the owner of `group`, if this user may.
    pub(crate) fn write(&self, mount: &Mount, group: &GroupPath) -> io::Result<()> {
        let value = match self {
            Self::Scratch(_) => return Ok(()),
            Self::Other => Vec::new(),
            Self::Set => b"set".to_vec(),
            Self::File(path) => [b"file ", &path[..]].concat(),
        };
        write(mount, group, OWNER, &value)
    }
}

/// The members that a file has given to a group which the file does not own, such as the root. The
/// file takes them back once it no longer names the group.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Grant {
    /// The file's absolute path.
    pub file: Vec<u8>,
    pub cpus: Cpus,
    pub cgroups: BTreeSet<Cgroup>,
}

impl Grant {
    pub fn read(mount: &Mount, group: &GroupPath) -> Result<Option<Self>> {
        let value = read(mount, group, GRANT)?.unwrap_or_default();
        let mut fields = value.split(|&byte| byte == 0);
        let (Some(file), Some(cpus)) = (fields.next(), fields.next()) else {
            return Ok(None);
        };
        let cpus = String::from_utf8_lossy(cpus);
        Ok(Some(Self {
            file: file.to_vec(),
            cpus: cpus.split(',').filter_map(|it| it.parse().ok()).collect(),
            cgroups: fields.map(|path| Cgroup(path.to_vec())).collect(),
        }))
    }

    /// Records `grant` in place of any other, or that there is none.
    pub fn write(grant: Option<&Self>, mount: &Mount, group: &GroupPath) -> io::Result<()> {
        let value = grant.map(|it| {
            let cpus = Vec::from_iter(it.cpus.iter().map(u32::to_string)).join(",");
            let cgroups = it.cgroups.iter().map(|cgroup| &cgroup.0[..]);
            Vec::from_iter([&it.file, cpus.as_bytes()].into_iter().chain(cgroups)).join(&0)
        });
        write(mount, group, GRANT, &value.unwrap_or_default())
    }
}
