// SPDX-License-Identifier: GPL-2.0

//! The modes of a control group.

use crate::model::refusal::{Outcome, Refusal};
use crate::model::text;
use core::fmt;

/// How a control group shares its part of the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Other groups may use the bits of this group's masks.
    Shareable,
    /// Nothing else may use the bits of this group's masks.
    Exclusive,
    /// The next write to the group's `schemata` locks a region.
    LockSetup,
    /// The group holds a pseudo-locked region.
    Locked,
}

impl Mode {
    /// Parses the text of a `mode` file.
    pub fn parse(word: &[u8]) -> Outcome<Self> {
        let hint = "shareable, exclusive or pseudo-locksetup";
        [
            Self::Shareable,
            Self::Exclusive,
            Self::LockSetup,
            Self::Locked,
        ]
        .into_iter()
        .find(|mode| text::is_keyword(word, mode.name()))
        .ok_or_else(|| Refusal::Unknown("mode", word.into(), hint))
    }

    /// Tells whether a group in this mode may have tasks, CPUs and monitor groups.
    pub fn takes_members(self) -> bool {
        matches!(self, Self::Shareable | Self::Exclusive)
    }

    /// Tells whether no other group may have the bits of a group in this mode.
    pub fn reserves_bits(self) -> bool {
        matches!(self, Self::Exclusive | Self::Locked)
    }

    /// Tells whether a group in this mode may take bits that a group in the mode `other` has.
    pub fn may_overlap(self, other: Self) -> bool {
        self == Self::Shareable && !other.reserves_bits()
    }

    /// Tells whether a group in this mode may share its class under `shared_closids`.
    pub fn may_share_class(self) -> bool {
        self == Self::Shareable
    }

    /// Refuses unless this mode takes members. `what` names the kind of member for the refusal.
    pub fn admit(self, what: &'static str) -> Outcome {
        if self.takes_members() {
            Ok(())
        } else {
            Err(Refusal::InMode(self.name(), what))
        }
    }

    /// Returns the mode's name in the `mode` file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Shareable => "shareable",
            Self::Exclusive => "exclusive",
            Self::LockSetup => "pseudo-locksetup",
            Self::Locked => "pseudo-locked",
        }
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
