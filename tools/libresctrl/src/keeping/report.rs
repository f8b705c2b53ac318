// SPDX-License-Identifier: GPL-2.0

//! What the keeper tells its caller.

use std::collections::{BTreeMap, BTreeSet};

use crate::change::Effect;
use crate::filesystem::path::GroupPath;

/// Something that has happened.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Report {
    /// The keeper has made this change, for the reason given.
    Made(Effect, &'static str),
    /// The groups have changed in this way, whoever has changed them.
    Seen(Effect),
    Note(String),
    Problem(String),
}

/// How well the file is kept.
#[derive(Clone, Debug, Default)]
pub struct Condition {
    /// For each group of the file, the number of ways in which it differs.
    pub drift: BTreeMap<GroupPath, usize>,
    /// The groups that an operator has changed.
    pub held: BTreeSet<GroupPath>,
    /// The groups that another program keeps changing.
    pub contested: BTreeSet<GroupPath>,
    /// The number of settings that this driver or mount cannot do.
    pub left_out: usize,
    /// How often a group has been restored.
    pub restores: u64,
    /// Whether the last attempt to read the groups, and to apply the file, has worked.
    pub is_working: bool,
}
