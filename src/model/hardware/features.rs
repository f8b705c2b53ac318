// SPDX-License-Identifier: GPL-2.0

//! The features that the `rdt=` parameter can switch.

use crate::model::text;
use crate::model::text::quoting::Excerpt;

/// A feature that can be switched on or off at load.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Feature {
    /// Cache occupancy monitoring.
    Cmt,
    /// Monitoring of total bandwidth.
    MbmTotal,
    /// Monitoring of local bandwidth.
    MbmLocal,
    /// L3 cache allocation.
    L3Cat,
    /// Separate L3 masks for code and data.
    L3Cdp,
    /// L2 cache allocation.
    L2Cat,
    /// Separate L2 masks for code and data.
    L2Cdp,
    /// Memory bandwidth allocation.
    Mba,
    /// Bandwidth allocation for slow memory.
    Smba,
    /// Configurable bandwidth events.
    Bmec,
    /// Assignable bandwidth counters.
    Abmc,
    /// An L3 mask for I/O devices.
    Sdciae,
}

impl Feature {
    /// All features.
    pub const ALL: [Self; 12] = [
        Self::Cmt,
        Self::MbmTotal,
        Self::MbmLocal,
        Self::L3Cat,
        Self::L3Cdp,
        Self::L2Cat,
        Self::L2Cdp,
        Self::Mba,
        Self::Smba,
        Self::Bmec,
        Self::Abmc,
        Self::Sdciae,
    ];

    /// Returns the feature's word in `rdt=`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Cmt => "cmt",
            Self::MbmTotal => "mbmtotal",
            Self::MbmLocal => "mbmlocal",
            Self::L3Cat => "l3cat",
            Self::L3Cdp => "l3cdp",
            Self::L2Cat => "l2cat",
            Self::L2Cdp => "l2cdp",
            Self::Mba => "mba",
            Self::Smba => "smba",
            Self::Bmec => "bmec",
            Self::Abmc => "abmc",
            Self::Sdciae => "sdciae",
        }
    }

    fn bit(self) -> u16 {
        1 << self as u16
    }
}

/// The features that were forced on or off. If a feature is forced both ways it is on. Forcing
/// cannot enable a feature that the CPU lacks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Overrides {
    on: u16,
    off: u16,
}

impl Overrides {
    /// Parses a list such as `l3cat,!mba`. The error is the word that names no feature.
    pub fn parse(list: &[u8]) -> Result<Self, Excerpt> {
        let mut overrides = Self::default();
        for word in text::items(list, b',').filter(|word| !word.is_empty()) {
            let (set, name) = match word.strip_prefix(b"!") {
                Some(name) => (&mut overrides.off, name),
                None => (&mut overrides.on, word),
            };
            let feature = Feature::ALL
                .into_iter()
                .find(|feature| text::is_keyword(name, feature.name()))
                .ok_or(word)?;
            *set |= feature.bit();
        }
        Ok(overrides)
    }

    /// Adds the overrides of `fallback` for the features that `self` does not mention.
    pub fn or(self, fallback: Self) -> Self {
        let unsaid = !(self.on | self.off);
        Self {
            on: self.on | (fallback.on & unsaid),
            off: self.off | (fallback.off & unsaid),
        }
    }

    /// Forces `feature` on.
    pub fn enable(&mut self, feature: Feature) {
        self.on |= feature.bit();
    }

    /// Switches `feature` off unless it was forced on.
    pub fn disable(&mut self, feature: Feature) {
        self.off |= feature.bit();
    }

    /// Tells whether `feature` was forced either way.
    pub fn names(self, feature: Feature) -> bool {
        (self.on | self.off) & feature.bit() != 0
    }

    /// Tells whether `feature` may be used.
    pub fn allow(self, feature: Feature) -> bool {
        (self.on | !self.off) & feature.bit() != 0
    }
}
