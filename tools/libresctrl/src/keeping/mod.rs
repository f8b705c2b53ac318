// SPDX-License-Identifier: GPL-2.0

//! Keeping a configuration file in force, on either driver, for as long as a program runs.

mod fights;
mod follower;
mod keeper;
mod report;
mod units;

pub use follower::Follower;
pub use keeper::Keeper;
pub use report::{Condition, Report};
pub(crate) use units::RememberedUnits;
