// SPDX-License-Identifier: GPL-2.0

//! What a user asks of the controller.

use super::units::Micros;
use super::UNLIMITED_MBPS;
use crate::model::refusal::{Outcome, Refusal};
use crate::model::text::{self, Radix};
use core::fmt;

/// The time over which limits hold: `info/MB/window_ms`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window(u32);

impl Window {
    /// A shorter window would hold too few samples for the controller.
    pub const SHORTEST: Self = Self(100);
    /// One second, which is also the longest.
    pub const DEFAULT: Self = Self(1000);

    /// Parses a number of milliseconds.
    pub fn parse(number: &[u8]) -> Outcome<Self> {
        let (Self(min), Self(max)) = (Self::SHORTEST, Self::DEFAULT);
        match text::named_number("window", number, Radix::Decimal)? {
            ms if (min..=max).contains(&ms) => Ok(Self(ms)),
            ms => Err(Refusal::Window(ms, min, max)),
        }
    }

    /// Returns the length of the window.
    pub fn milliseconds(self) -> u32 {
        self.0
    }

    pub(super) fn micros(self) -> Micros {
        Micros::from(self.milliseconds()).saturating_mul(1000)
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The limits of one class, as one domain sees them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The MiB a second in this domain.
    pub domain_mbps: u32,
    /// The MiB a second in all domains together.
    pub system_mbps: u32,
    /// The time over which both limits hold.
    pub window: Window,
}

impl Limits {
    /// No limit.
    pub const NONE: Self = Self {
        domain_mbps: UNLIMITED_MBPS,
        system_mbps: UNLIMITED_MBPS,
        window: Window::DEFAULT,
    };
}
