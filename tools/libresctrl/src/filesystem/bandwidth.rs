// SPDX-License-Identifier: GPL-2.0

//! Limits on bandwidth. People give a percentage or a rate, and a mount counts in one of three units.

use resctrl_model::allocation::classes;
use resctrl_model::allocation::layout::{CdpType, Schema, UNLIMITED_MBPS};
use resctrl_model::allocation::share::quantity;
use resctrl_model::hardware::{Bandwidth, Control, Resource, ResourceKind, AMD_UNIT_BYTES};
use resctrl_model::text::{self, Radix};

use crate::text::units::{decimal, MIB};

/// `MBps` is the filesystem's own word, and means MiB/s there.
const RATE_UNITS: [(&[&str], u64); 4] = [
    (&["MB/s"], 1_000_000),
    (&["GB/s"], 1_000_000_000),
    (&["MiB/s", "MBps"], MIB),
    (&["GiB/s"], 1 << 30),
];

/// The steps that turn a mount that counts in percent into one that counts in rates.
const REMOUNT: &str =
    "`resctrl save FILE`; give the file `mount: [mba_MBps]`, and a rate for each percentage below \
     100; and `resctrl apply FILE`, which checks it and says when to unmount";

/// Why a mount cannot express a limit.
#[derive(Debug, thiserror::Error)]
pub enum LimitError {
    #[error("a bandwidth of {0}% is more than all of it")]
    AboveAll(u32),
    #[error(
        "this mount limits bandwidth in percent. Give a percentage, or mount with \
         `-o mba_MBps` for rates: {REMOUNT}"
    )]
    NeedsPercentage,
    /// The text says why no mount could take a rate.
    #[error("give a percentage, since a rate is not possible here: {0}")]
    NoRates(String),
    #[error(
        "AMD limits bandwidth as a rate, so {0}% has no meaning here. \
         Give a rate such as 2GB/s"
    )]
    AmdNeedsRate(u32),
    #[error(
        "this mount has mba_MBps, so it limits bandwidth as a rate. Give one such as \
         2000MBps, or on Intel mount without that option"
    )]
    ControllerNeedsRate,
    #[error("this machine's limits go from {} to {}; 100% sets none", .0.show(1), .0.show(.0.unlimited() - 1))]
    OutOfRange(Scale),
}

/// A limit that someone asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    None,
    Percent(u32),
    /// In bytes a second.
    Rate(u64),
}

impl Limit {
    /// Parses `50%`, `2GB/s` or `unlimited`.
    pub fn parse(typed: &str) -> Result<Self, &'static str> {
        let typed = text::trim(typed.as_bytes());
        if text::is_keyword(typed, "unlimited") {
            return Ok(Self::None);
        }
        if let Some(digits) = typed.strip_suffix(b"%") {
            return match text::number(text::trim(digits), Radix::Decimal) {
                Ok(100) => Ok(Self::None),
                Ok(percent @ 1..100) => Ok(Self::Percent(percent)),
                _ => Err("a percentage is a whole number from 1 to 100"),
            };
        }
        if [b"Gb", b"Mb"]
            .iter()
            .any(|bits| typed.windows(2).any(|it| it == *bits))
        {
            return Err("Gb and Mb are bits; write bytes, such as 2GB/s");
        }
        match quantity(typed, &RATE_UNITS) {
            Some(0) => Err("a rate must be more than 0; `unlimited` lifts a limit"),
            Some(rate) => Ok(Self::Rate(rate)),
            None => Err("write a percentage such as 50%, a rate such as 2GB/s, or `unlimited`"),
        }
    }

    /// Returns the limit that a number of the filesystem's MBps stands for.
    pub fn from_mbps(mbps: u32) -> Self {
        match mbps {
            UNLIMITED_MBPS => Self::None,
            _ => Self::Rate(u64::from(mbps) * MIB),
        }
    }
}

/// The unit of a schemata line for bandwidth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    /// Intel's percentages.
    Percent { min: u32, step: u32 },
    /// AMD's eighths of a GB/s.
    Eighths { unlimited: u32 },
    /// MiB/s, which the driver's controller enforces.
    Mbps,
}

impl Scale {
    /// Returns the value that sets no limit.
    pub fn unlimited(self) -> u32 {
        match self {
            Self::Percent { .. } => 100,
            Self::Eighths { unlimited } => unlimited,
            Self::Mbps => UNLIMITED_MBPS,
        }
    }

    /// Returns the value that the schemata will show for `limit`. A rate is rounded down.
    pub fn value(self, limit: Limit) -> Result<u32, LimitError> {
        let (rate, unit) = match (self, limit) {
            (_, Limit::None) => return Ok(self.unlimited()),
            (Self::Percent { min, step }, Limit::Percent(percent @ ..=100)) => {
                return Ok(percent.max(min).next_multiple_of(step.max(1)).min(100));
            }
            (Self::Percent { .. }, Limit::Percent(percent)) => {
                return Err(LimitError::AboveAll(percent))
            }
            (Self::Percent { .. }, Limit::Rate(_)) => return Err(LimitError::NeedsPercentage),
            (Self::Eighths { .. }, Limit::Percent(percent)) => {
                return Err(LimitError::AmdNeedsRate(percent))
            }
            (Self::Mbps, Limit::Percent(_)) => return Err(LimitError::ControllerNeedsRate),
            (Self::Eighths { .. }, Limit::Rate(rate)) => (rate, AMD_UNIT_BYTES),
            (Self::Mbps, Limit::Rate(rate)) => (rate, MIB),
        };
        let value = u32::try_from(rate / unit).unwrap_or(u32::MAX);
        match (rate == 0 || value > 0) && value < self.unlimited() {
            true => Ok(value),
            false => Err(LimitError::OutOfRange(self)),
        }
    }

    /// Tells whether `value` is a limit that keeps a group from sharing its class.
    pub(super) fn is_absolute_limit(self, resource: Resource, value: u32) -> bool {
        // `classes::is_absolute_limit` reads only the unit and the value for no limit, so the other
        // fields are placeholders.
        let kind = ResourceKind::Bandwidth(Bandwidth {
            min: 0,
            max: self.unlimited(),
            step: 1,
            percent: matches!(self, Self::Percent { .. }),
            per_thread: false,
        });
        let control = Control {
            resource,
            closids: 1,
            kind,
        };
        let schema = Schema::new(control, CdpType::Whole, self == Self::Mbps);
        classes::is_absolute_limit(&schema, value)
    }

    /// Returns the limit that `value` sets.
    pub fn limit(self, value: u32) -> Limit {
        match self {
            _ if value >= self.unlimited() => Limit::None,
            Self::Percent { .. } => Limit::Percent(value),
            Self::Eighths { .. } => Limit::Rate(u64::from(value) * AMD_UNIT_BYTES),
            Self::Mbps => Limit::from_mbps(value),
        }
    }

    /// Shows `value` exactly, with its unit.
    pub fn show(self, value: u32) -> String {
        match self {
            _ if value >= self.unlimited() => "unlimited".to_owned(),
            Self::Percent { .. } => format!("{value}%"),
            Self::Eighths { .. } => {
                let rate = u64::from(value) * AMD_UNIT_BYTES;
                format!("{} GB/s", decimal(rate as f64 / 1e9, 3))
            }
            Self::Mbps => format!("{value} MiB/s"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const INTEL: Scale = Scale::Percent { min: 10, step: 10 };
    const AMD: Scale = Scale::Eighths { unlimited: 2048 };

    fn value(scale: Scale, typed: &str) -> Option<u32> {
        scale.value(Limit::parse(typed).expect(typed)).ok()
    }

    #[test]
    fn each_scale_takes_its_own_kind_of_limit_and_no_other() {
        for (typed, intel, amd, mbps) in [
            ("45%", Some(50), None, None),
            ("1 %", Some(10), None, None),
            ("100%", Some(100), Some(2048), Some(u32::MAX)),
            ("Unlimited", Some(100), Some(2048), Some(u32::MAX)),
            ("2GB/s", None, Some(16), Some(1907)),
            ("1.5 GiB/s", None, Some(12), Some(1536)),
            ("2000MBps", None, Some(16), Some(2000)),
            ("100MB/s", None, None, Some(95)),
            ("256GB/s", None, None, Some(244_140)),
        ] {
            let values = [INTEL, AMD, Scale::Mbps].map(|scale| value(scale, typed));
            assert_eq!(values, [intel, amd, mbps], "{typed}");
        }
    }

    #[test]
    fn what_is_ambiguous_is_refused() {
        for typed in [
            "50", "2GB", "2Gb/s", "100Mbps", "1,5GB/s", "0%", "101%", "0GB/s", "",
        ] {
            assert!(Limit::parse(typed).is_err(), "{typed}");
        }
    }
}
