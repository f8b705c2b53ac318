// SPDX-License-Identifier: GPL-2.0

//! From counters to figures: who fills the cache, and who moves memory.
//!
//! A [`Sampler`] reads the counters, and returns an [`Observation`] whose byte counts only grow. The
//! difference of any two observations is a [`Frame`]. So one sampler can serve many readers, each with
//! an interval of its own.

pub(crate) mod assignable;
mod cycles;
mod fences;
mod figures;
mod frame;
mod ledger;
mod observation;
mod offsets;
pub(crate) mod rate_limits;
mod sampler;
mod totals;
mod watcher;

pub use cycles::{CycleCounter, Cycles, NO_PMU};
pub use fences::{Bite, Fence};
pub use figures::{Count, Counts, Figure, Usage};
pub use frame::{Frame, FrameRow, Scope};
pub use ledger::Ledger;
pub use observation::{Observation, Process, Row, Subject};
pub use offsets::read_monotonic;
pub use sampler::Sampler;
pub use totals::{ServiceTotal, Totals};
