// SPDX-License-Identifier: GPL-2.0

//! All that a sampler has counted up to one time.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Count, Counts, Fence};
use crate::filesystem::path::GroupPath;
use crate::filesystem::throttling::Throttling;
use crate::services::Service;
use crate::text::names;

/// A process, with all its threads.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Process {
    #[serde(with = "names::as_text")]
    pub command: Vec<u8>,
    pub pid: u32,
}

/// What a set of figures measures: a group, a service in a group, or a process of that service.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Subject {
    pub service: Option<Service>,
    pub process: Option<Process>,
    pub group: GroupPath,
}

impl Subject {
    /// Returns the subject that is `group` or, among services, what none of them accounts for there.
    pub fn of_group(group: GroupPath) -> Self {
        Self {
            service: None,
            process: None,
            group,
        }
    }
}

/// The occupancy of one subject, and its traffic since the sampler first met it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Row {
    /// No other row of this sampler has had this number.
    pub id: u64,
    pub subject: Arc<Subject>,
    /// Whether the row is worth showing even while it has no traffic.
    pub is_notable: bool,
    pub domains: Vec<(u32, Counts)>,
}

impl Row {
    /// Forgets what held only for the last reading, before the next one is added.
    pub(crate) fn begin_reading(&mut self) {
        for (_, [occupancy, total, local]) in &mut self.domains {
            (*occupancy, total.missing, local.missing) = (Count::default(), None, None);
        }
    }

    /// Adds what one counter has shown in `domain`.
    pub(crate) fn add(&mut self, domain: u32, growth: Counts) {
        let at = self.domains.binary_search_by_key(&domain, |it| it.0);
        let at = at.unwrap_or_else(|at| {
            self.domains.insert(at, (domain, Counts::default()));
            at
        });
        for (count, growth) in self.domains[at].1.iter_mut().zip(growth) {
            count.add(growth);
        }
    }
}

/// The counts at one time.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Observation {
    /// Tells this sampler from others. Only the observations of one sampler can be compared.
    pub sampler: u64,
    /// The time since the sampler started.
    pub elapsed: Duration,
    /// The time of day, in seconds since 1970.
    pub time: f64,
    /// The L3 domains that are online.
    pub domains: Vec<u32>,
    /// Each group, with its monitor groups. Those that samplers have made are left out.
    pub groups: Vec<Row>,
    /// Each service in each group, and the processes that were asked for.
    pub services: Vec<Row>,
    /// The control groups that are restricted.
    pub fences: BTreeMap<GroupPath, Fence>,
    /// Empty if the driver does not tell.
    pub throttling: Throttling,
    /// Whether the total count has write-backs that the local count lacks.
    pub remote_has_write_backs: bool,
    /// What is left out or uncertain, and why.
    pub notes: Vec<String>,
}
