// SPDX-License-Identifier: GPL-2.0

//! A part of a cache, as a flag or the configuration file gives it.

use std::str::FromStr;

use resctrl_model::allocation::share::Share;
use resctrl_model::ids::Cbm;
use resctrl_model::text::{self, Radix};

/// A part of a cache, or of a partition of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Portion {
    Share(Share),
    Mask(Cbm),
}

impl Portion {
    pub const ALL: Self = Self::Share(Share::Percent(100));

    /// Parses `25%`, `20-60%`, `8MiB` or `0xf0`.
    pub(crate) fn parse(typed: &[u8]) -> Option<Self> {
        match text::trim(typed) {
            mask @ [b'0', b'x' | b'X', ..] => {
                text::number(mask, Radix::Hex).ok().map(Cbm).map(Self::Mask)
            }
            other => Share::parse(other).map(Self::Share),
        }
    }

    /// Tells whether this is a percentage or a size of zero. An empty mask does not count, since
    /// AMD accepts one.
    pub(crate) fn is_empty_share(self) -> bool {
        matches!(
            self,
            Self::Share(Share::Percent(0) | Share::Range(_, 0) | Share::Bytes(0))
        )
    }
}

impl FromStr for Portion {
    type Err = &'static str;

    fn from_str(typed: &str) -> Result<Self, Self::Err> {
        match Self::parse(typed.as_bytes()) {
            Some(portion) if portion.is_empty_share() => Err("a share must be more than 0"),
            Some(portion) => Ok(portion),
            None => Err(
                "write a whole percentage such as 25%, a size such as 8MiB, or a mask such as 0xf0",
            ),
        }
    }
}
