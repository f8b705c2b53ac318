// SPDX-License-Identifier: GPL-2.0

//! Bounds the time for which a batch of counter reads keeps interrupts off.

use crate::sys::cpu::{cycles, cycles_per_ms};

/// A batch is bounded by time and not by count, since no manual says how long one read takes.
const LONGEST_US: u32 = 20;

/// The timer of one batch. Callers check it after each step, so a batch has at least one.
pub(super) struct BatchTimer {
    /// The time-stamp counter at which the batch must end.
    end: u64,
}

impl BatchTimer {
    /// Starts the timer, before the first step.
    #[inline]
    pub(super) fn start() -> Self {
        let length = (cycles_per_ms() / 1000).saturating_mul(LONGEST_US);
        Self {
            end: cycles().saturating_add(length.into()),
        }
    }

    /// Tells whether there is time for another step.
    #[inline]
    pub(super) fn has_time_left(&self) -> bool {
        cycles() < self.end
    }
}
