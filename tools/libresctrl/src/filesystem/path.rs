// SPDX-License-Identifier: GPL-2.0

//! The names of groups and of cgroups.

use std::ffi::OsString;
use std::fmt;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use resctrl_model::limits::MAX_PATH;
use resctrl_model::membership::cgroup_path::{self, Request};
use resctrl_model::refusal::Refusal;
use resctrl_model::text::{self, entries};
use serde::{de, Deserialize, Deserializer, Serialize, Serializer};

use super::{scratch, MOUNT_POINT};
use crate::text::names::{self, quoted};

/// What goresctrl, and so the file, calls the root.
pub const ROOT_CLASS: &str = "system/default";

/// Why a text is not the name of a group or of a cgroup.
#[derive(Debug, thiserror::Error)]
pub enum NameError {
    #[error("a group needs a name; the default group's is /")]
    Empty,
    #[error("{} is no group: write NAME, or NAME/mon_groups/NAME", quoted(.0))]
    NotAGroup(Vec<u8>),
    #[error("{} cannot be the name of a directory", quoted(.0))]
    NotADirectory(Vec<u8>),
    #[error("the filesystem keeps the name {} for itself", quoted(.0))]
    Reserved(Vec<u8>),
    #[error("names such as {} are for the temporary groups of this command", quoted(.0))]
    Scratch(Vec<u8>),
    #[error("{} is not the path of a cgroup", quoted(.0))]
    NotACgroup(Vec<u8>),
    /// The driver would refuse the name.
    #[error("{0}")]
    Refused(Box<Refusal>),
}

impl From<Refusal> for NameError {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(Box::new(refusal))
    }
}

/// A group. A control group sorts just before its monitor groups.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct GroupPath {
    /// Empty for the root.
    control: Vec<u8>,
    monitor: Option<Vec<u8>>,
}

impl GroupPath {
    /// The default group.
    pub const ROOT: Self = Self::control(Vec::new());

    /// Returns the control group called `name`.
    pub const fn control(name: Vec<u8>) -> Self {
        Self {
            control: name,
            monitor: None,
        }
    }

    /// Returns the monitor group called `name` of this group's control group.
    pub fn monitor(&self, name: Vec<u8>) -> Self {
        Self {
            control: self.control.clone(),
            monitor: Some(name),
        }
    }

    /// Parses `db`, `/db/mon_groups/x`, `/`, or the same below the usual mount point.
    pub fn parse(typed: &[u8]) -> Result<Self, NameError> {
        if typed.is_empty() {
            return Err(NameError::Empty);
        }
        let path = cgroup_path::seen_from(MOUNT_POINT.as_bytes(), typed).unwrap_or(typed);
        Self::from_bytes(path).map_err(|_| NameError::NotAGroup(typed.to_vec()))
    }

    /// Undoes [`GroupPath::bytes`].
    pub fn from_bytes(path: &[u8]) -> Result<Self, NameError> {
        let parts: Vec<_> = cgroup_path::names(path).collect();
        Ok(match parts[..] {
            [] | [b"system", b"default"] => Self::ROOT,
            [name] => Self::control(name.to_vec()),
            [b"mon_groups", name] => Self::ROOT.monitor(name.to_vec()),
            [control, b"mon_groups", name] => Self {
                control: control.to_vec(),
                monitor: Some(name.to_vec()),
            },
            _ => return Err(NameError::NotAGroup(path.to_vec())),
        })
    }

    /// Checks that a user may make a group of this name.
    pub fn check_name(&self) -> Result<(), NameError> {
        let name = self.name();
        text::check_name(name)?;
        let reserved = match self.monitor {
            Some(_) => name.is_empty() || !entries::suits_monitor_group(name),
            None => entries::OF_ROOT.iter().any(|it| it.as_bytes() == name),
        };
        if matches!(name, b"." | b"..") || name.contains(&b'/') || name.contains(&0) {
            Err(NameError::NotADirectory(name.to_vec()))
        } else if reserved {
            Err(NameError::Reserved(name.to_vec()))
        } else if scratch::is_scratch(self) {
            Err(NameError::Scratch(name.to_vec()))
        } else {
            Ok(())
        }
    }

    pub fn is_root(&self) -> bool {
        *self == Self::ROOT
    }

    pub fn is_monitor(&self) -> bool {
        self.monitor.is_some()
    }

    /// Returns the control group that this group is, or is in.
    pub fn parent(&self) -> Self {
        Self::control(self.control.clone())
    }

    /// Tells whether this group is `other`, or a monitor group of it.
    pub fn is_within(&self, other: &Self) -> bool {
        self == other || (!other.is_monitor() && self.control == other.control)
    }

    /// Returns the name of its directory.
    pub fn name(&self) -> &[u8] {
        self.monitor.as_ref().unwrap_or(&self.control)
    }

    /// Returns its path from the top of the mount, such as `/db/mon_groups/x`.
    pub fn bytes(&self) -> Vec<u8> {
        match &self.monitor {
            None => [b"/", &self.control[..]].concat(),
            Some(name) if self.control.is_empty() => [b"/mon_groups/", &name[..]].concat(),
            Some(name) => [b"/", &self.control[..], b"/mon_groups/", name].concat(),
        }
    }

    /// Returns its path as JSON and labels show it.
    pub fn text(&self) -> String {
        names::text(&self.bytes()).into_owned()
    }

    /// Returns its path as one word for a shell.
    pub fn shell_word(&self) -> String {
        names::shell_word(&self.bytes())
    }

    /// Returns its directory, relative to the top of the mount.
    pub fn relative(&self) -> PathBuf {
        OsString::from_vec(self.bytes().split_off(1)).into()
    }
}

impl fmt::Display for GroupPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&names::printable(&self.bytes()))
    }
}

impl Serialize for GroupPath {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        names::as_text::serialize(&self.bytes(), out)
    }
}

impl<'de> Deserialize<'de> for GroupPath {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Self::from_bytes(&names::as_text::deserialize(input)?).map_err(de::Error::custom)
    }
}

/// A path in the unified hierarchy, as `info/cgroups` shows it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Cgroup(#[serde(with = "names::as_text")] pub Vec<u8>);

impl Cgroup {
    /// Returns the top of the hierarchy.
    pub fn root() -> Self {
        Self(b"/".to_vec())
    }

    /// Tells whether a write to the driver can name this path. Any user can make a cgroup whose name
    /// would end the line, and start another command.
    pub fn can_be_written(&self) -> bool {
        self.0.len() <= MAX_PATH && Self::parse(&self.typed()).is_ok_and(|it| it == *self)
    }

    /// Parses a path as people type it.
    pub fn parse(typed: &[u8]) -> Result<Self, NameError> {
        let path = text::trim(typed);
        // The driver would read what follows a line's end as another command.
        if path.is_empty() || path.iter().any(|byte| b"\n\r\0".contains(byte)) {
            return Err(NameError::NotACgroup(typed.to_vec()));
        }
        let request = Request {
            starts: true,
            typed: path,
        };
        let parts: Vec<_> = request.names()?.collect();
        Ok(Self([b"/", &parts.join(&b'/')[..]].concat()))
    }

    /// Returns a form that reads back as this path. White space at its end needs a slash after it.
    pub fn typed(&self) -> Vec<u8> {
        match text::trim(&self.0) == self.0 {
            true => self.0.clone(),
            false => [&self.0[..], b"/"].concat(),
        }
    }

    /// Returns the cgroup called `name` directly below this one.
    pub fn child(&self, name: &[u8]) -> Self {
        Self([self.0.strip_suffix(b"/").unwrap_or(&self.0), b"/", name].concat())
    }

    /// Iterates over the cgroups above this one, the nearest first.
    pub fn ancestors(&self) -> impl Iterator<Item = Self> + '_ {
        let ends = (0..self.0.len().saturating_sub(1)).rev();
        let ends = ends.filter(|&at| self.0[at] == b'/');
        ends.map(|at| Self(self.0[..at.max(1)].to_vec()))
    }

    /// Tells whether the clean `path` is this cgroup's, or lies below it.
    pub fn contains(&self, path: &[u8]) -> bool {
        cgroup_path::seen_from(self.0.strip_suffix(b"/").unwrap_or(&self.0), path).is_some()
    }
}

impl fmt::Display for Cgroup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&names::printable(&self.0))
    }
}
