// SPDX-License-Identifier: GPL-2.0

//! The limits in MBps, which a monitor group that only watches could weaken.
//!
//! The driver's controller limits only the traffic that a control group counts. A new monitor group
//! can take traffic out of that count in two ways. It may have no bandwidth counter. Or it may take
//! in a thread of the default group, which until then counted against the group of its CPU.

use std::collections::BTreeSet;

use nix::errno::Errno;
use resctrl_model::allocation::layout::{LINES, UNLIMITED_MBPS};

use crate::error::errno;
use crate::filesystem::cpus::Cpus;
use crate::filesystem::path::GroupPath;
use crate::filesystem::state::State;
use crate::filesystem::Mount;
use crate::system::Kernel;
use crate::Result;

/// The control groups that have a limit in MBps, and their CPUs.
#[derive(Default)]
pub struct RateLimits {
    groups: BTreeSet<GroupPath>,
    cpus: Cpus,
}

impl RateLimits {
    pub fn read(mount: &Mount) -> Result<Self> {
        let mut limits = Self::default();
        if !mount.options.mbps {
            return Ok(limits);
        }
        let in_mbps = LINES
            .into_iter()
            .filter(|&(resource, _)| mount.options.in_mbps(resource));
        let lines: Vec<_> = in_mbps.map(|(resource, _)| resource.name()).collect();
        for (path, group) in State::read_groups(mount, mount.control_groups()?)?.groups {
            let mut values = group.values.iter();
            if values.any(|((line, _), &mbps)| lines.contains(line) && mbps != UNLIMITED_MBPS) {
                if !path.is_root() {
                    limits.cpus.extend(group.cpus);
                }
                limits.groups.insert(path);
            }
        }
        Ok(limits)
    }

    /// Tells whether `group` has a limit, so that each of its monitor groups needs a counter.
    pub fn apply_to(&self, group: &GroupPath) -> bool {
        self.groups.contains(group)
    }

    /// Tells whether any of `threads`, which are in the default group, may run on a CPU whose
    /// group has a limit.
    pub fn apply_through_cpus(&self, kernel: &dyn Kernel, threads: &[u32]) -> bool {
        let may_run = |&thread: &u32| {
            let answer = kernel.may_run_on(thread, &self.cpus);
            answer.unwrap_or_else(|error| errno(&error) != Errno::ESRCH)
        };
        !self.cpus.is_empty() && threads.iter().any(may_run)
    }
}
