// SPDX-License-Identifier: GPL-2.0

//! Services and containers: their names, their threads, and a monitor group to count each.

mod catalog;
pub(crate) mod paths;
mod runtimes;
mod threads;
mod watcher;

use std::fmt;
use std::path::PathBuf;

use crate::text::units::count;

pub use catalog::{Catalog, NoSuchService};
pub(crate) use watcher::Watcher;

/// Why some services have no figures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Unwatched {
    NoRmid,
    /// A monitor group would take their threads out from under the bandwidth limit of their CPUs.
    OnLimitedCpus,
    /// A monitor group without a bandwidth counter would hide their traffic from their limit.
    NoCounterForLimit,
    /// The counters of the default group include every other thread too.
    BoundToRoot,
}

/// Something that a sample of services leaves out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Note {
    /// Another program holds the mount's lock, so new threads could not be moved.
    Locked,
    /// This many services are left out.
    Unwatched(Unwatched, usize),
    /// Some traffic is not counted on the mount at `root`, for lack of assignable counters.
    TooFewCounters { root: PathBuf },
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Locked => f.write_str("another program has locked the mount; new threads are not watched yet"),
            Self::Unwatched(why, services) => {
                let why = match why {
                    Unwatched::NoRmid => "too few RMIDs are free;",
                    Unwatched::OnLimitedCpus => "may run on CPUs that have a bandwidth limit, and",
                    Unwatched::NoCounterForLimit => "their limit needs a bandwidth counter, and too few are free;",
                    Unwatched::BoundToRoot => "bound to the default group, and",
                };
                write!(f, "{why} not shown: {}", count(*services, "cgroup"))
            }
            Self::TooFewCounters { root } => write!(
                f,
                "too few bandwidth counters; `echo default >{}/info/L3_MON/mbm_assign_mode` counts every group",
                root.display()
            ),
        }
    }
}
