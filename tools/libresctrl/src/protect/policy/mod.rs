// SPDX-License-Identifier: GPL-2.0

//! The policy: samples go in, and wanted fences and decisions come out.
//!
//! It has no clock and does no I/O, and its random times come from a seed. So `tests/simulator` drives
//! the same code as the daemon.
//!
//! It keeps no baseline, since a change of phase would look like harm. It measures harm by experiment:
//! it alternates the present fence with the hardest one, and compares the service's cost under each.
//! Costs are logarithms, so that a difference of 0.1 is a slowdown of about 10% in any phase.

mod check;
mod controller;
mod ranking;
mod scan;
mod search;
mod statistics;
mod suspects;
mod terms;
mod trial;

pub use controller::{Controller, BUDGET};
pub use ranking::{Findings, Ranking};
pub use statistics::Estimate;
pub use suspects::{busiest, LEAST_TRAFFIC};
pub use terms::{Decision, Departure, Evidence, Fence, Goal, Levels, Reading, Sample};
