// SPDX-License-Identifier: GPL-2.0

//! Finding the neighbours that slow a service, and fencing them as little as will do.
//!
//! [`policy`] decides, and touches nothing. The rest connects it to the machine: [`Protector`] is the
//! loop of `protect`, and [`Experiment`] that of `blame`. The caller of either keeps the time, and
//! brings the observations, since only one process can count services.

mod blame;
mod claims;
mod fences;
mod levels;
pub mod policy;
mod probe;
mod protected;
mod protector;
mod registry;
pub mod request;
mod site;
mod traffic;
mod wording;

use std::time::Duration;

pub use blame::{Blame, Cure, Experiment, Neighbour};
pub use levels::Restriction;
pub use probe::{Job, Shell};
pub use protected::Status;
pub use protector::{Protector, Report};
pub use request::{Bound, Metric, Protection, Target};
pub use site::Observe;
pub use wording::Slowdown;

use crate::filesystem::path::Cgroup;

/// The time between samples of a service's CPI.
pub const CPI_PERIOD: Duration = Duration::from_millis(250);

/// The longest that the experiment of `blame` takes. It leaves some of a minute for starting and ending.
pub const BLAME_TIME: Duration = Duration::from_secs(54);

/// Why a service cannot be protected.
#[derive(Debug, thiserror::Error)]
pub enum ProtectError {
    #[error("only root, with CAP_SYS_ADMIN, can fence a service's neighbours")]
    NotRoot,
    #[error("there is no cgroup {0}")]
    NoSuchCgroup(Cgroup),
    #[error("the root cgroup holds every service, so it has no neighbours")]
    NoNeighbours,
    /// Holds the number of classes.
    #[error(
        "a fence needs a free class, and all {0} are in use; `resctrl status` lists the groups"
    )]
    NoClass(usize),
    #[error("the floor leaves the neighbours all that the default group has, so there is no fence to try")]
    NoRoom,
    /// Holds the reason.
    #[error("cannot count cycles: {0}. With a metric, no PMU is needed")]
    NoCpi(String),
    #[error("cannot count the services: {0}")]
    NotSampled(String),
    #[error("cannot measure {0}: {1}")]
    NotMeasured(Target, String),
}
