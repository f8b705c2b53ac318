// SPDX-License-Identifier: GPL-2.0

//! The groups of a file that an operator has changed or removed. The daemon leaves them as they are.
//!
//! The list is stored in an extended attribute of the root, under the same lock as the change, so the
//! daemon never sees one without the other.

use std::collections::BTreeMap;
use std::io;

use super::path::GroupPath;
use super::{owner, Mount};
use crate::Result;

const ATTRIBUTE: &str = "trusted.resctrl.holds";

/// What the operator has done to a group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hold {
    Changed = b'+' as isize,
    Removed = b'-' as isize,
}

pub type Holds = BTreeMap<GroupPath, Hold>;

pub fn read(mount: &Mount) -> Result<Holds> {
    let value = owner::read(mount, &GroupPath::ROOT, ATTRIBUTE)?.unwrap_or_default();
    let entry = |entry: &[u8]| {
        let (&sign, path) = entry.split_first()?;
        let hold = [Hold::Changed, Hold::Removed]
            .into_iter()
            .find(|&it| it as u8 == sign)?;
        Some((GroupPath::from_bytes(path).ok()?, hold))
    };
    Ok(value.split(|&byte| byte == 0).filter_map(entry).collect())
}

pub fn write(mount: &Mount, holds: &Holds) -> io::Result<()> {
    let entries = holds
        .iter()
        .map(|(path, &hold)| [&[hold as u8], &path.bytes()[..]].concat());
    owner::write(
        mount,
        &GroupPath::ROOT,
        ATTRIBUTE,
        &Vec::from_iter(entries).join(&0),
    )
}
