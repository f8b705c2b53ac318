// SPDX-License-Identifier: GPL-2.0

//! Getting RMIDs out of limbo within seconds.
//!
//! Once a second the driver frees the RMIDs whose occupancy is below `max_threshold_occupancy`. Lines
//! can stay in an idle cache for ever, so if waiting does not help, the threshold is raised until the
//! change is over.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;
use std::time::Duration;

use nix::errno::Errno;

use crate::error::errno;
use crate::filesystem::counters::{read_group, Missing};
use crate::filesystem::machine::Machine;
use crate::filesystem::path::GroupPath;
use crate::filesystem::{Mount, RETRY};
use crate::{Notice, Result};

const THRESHOLD: &str = "L3_MON/max_threshold_occupancy";

/// How long RMIDs get to leave limbo by themselves.
const PATIENCE: Duration = Duration::from_millis(1500);

/// How long a change waits in all. Undoing it may wait as long again.
const LONGEST_WAIT: Duration = Duration::from_secs(6);

fn set_threshold(mount: &Mount, bytes: u32) -> io::Result<()> {
    let (file, command) = (format!("info/{THRESHOLD}"), bytes.to_string());
    mount.write(&GroupPath::ROOT, &file, command.as_bytes())
}

/// Returns the highest threshold that the driver takes, which is the cache size that `/proc/cpuinfo`
/// shows. On AMD that is only the size of L2.
fn highest_threshold(mount: &Mount) -> Option<u32> {
    let text = mount.system.kernel.read(Path::new("/proc/cpuinfo")).ok()?;
    let text = String::from_utf8_lossy(&text);
    let line = text.lines().find(|line| line.starts_with("cache size"))?;
    let kib: u32 = line.split_whitespace().nth_back(1)?.parse().ok()?;
    kib.checked_mul(1024)
}

/// Picks those of `groups` whose RMIDs would stay in limbo at any threshold that this user can set.
/// With a control group, `groups` must have its monitor groups.
pub(super) fn stuck<'a>(
    mount: &Mount,
    machine: &Machine,
    groups: impl Iterator<Item = &'a GroupPath>,
) -> Result<BTreeSet<GroupPath>> {
    let Some(threshold) = mount.number(THRESHOLD)? else {
        return Ok(BTreeSet::new());
    };
    let mut occupancy = BTreeMap::new();
    for path in groups {
        for (domain, [reading, ..]) in read_group(mount, machine, path)?.into_values().flatten() {
            // A control group's figure includes its monitor groups.
            if let (Some(Ok(all)), Ok(own)) = (occupancy.get_mut(&(path.parent(), domain)), reading)
            {
                *all = u64::saturating_sub(*all, own);
            }
            if reading != Err(Missing::Unsupported) {
                occupancy.insert((path.clone(), domain), reading);
            }
        }
    }
    // The driver also keeps an RMID whose occupancy it cannot read.
    occupancy.retain(|_, reading| !reading.is_ok_and(|bytes| bytes < threshold.into()));
    if !occupancy.is_empty() && set_threshold(mount, threshold).is_ok() {
        let highest = highest_threshold(mount).unwrap_or(threshold);
        occupancy.retain(|_, reading| !reading.is_ok_and(|bytes| bytes < highest.into()));
    }
    Ok(occupancy.into_keys().map(|(path, _)| path).collect())
}

/// The waits of one change, which share one limit.
pub(super) struct Limbo<'a> {
    mount: &'a Mount,
    waited: Duration,
    is_undoing: bool,
    /// The threshold to go back to, while it is raised.
    usual_threshold: Option<u32>,
}

impl<'a> Limbo<'a> {
    pub fn new(mount: &'a Mount) -> Self {
        Self {
            mount,
            waited: Duration::ZERO,
            is_undoing: false,
            usual_threshold: None,
        }
    }

    /// Gives the undo a limit of its own, which no signal cuts short.
    pub fn begin_undo(&mut self) {
        self.waited = self.waited.min(PATIENCE);
        self.is_undoing = true;
    }

    /// Makes a group, and waits if every free RMID is in limbo.
    pub fn create(&mut self, group: &GroupPath) -> io::Result<()> {
        let system = &self.mount.system;
        loop {
            match self.mount.try_create(group) {
                Err(error) if errno(&error) == Errno::EBUSY => {}
                result => return result,
            }
            if self.waited >= LONGEST_WAIT {
                return Err(io::Error::other(
                    "every free RMID is still in limbo. Try again when the lines of the groups that \
                     were removed have left the cache",
                ));
            }
            if !self.is_undoing && system.kernel.has_ending_signal() {
                return Err(io::Error::other("a signal ended the wait for an RMID"));
            }
            if self.waited >= PATIENCE && self.usual_threshold.is_none() {
                self.usual_threshold = self.raise_threshold();
            }
            system.clock.sleep(RETRY);
            self.waited += RETRY;
        }
    }

    /// Raises the threshold if this user may, and returns the old one.
    fn raise_threshold(&self) -> Option<u32> {
        let usual = self.mount.number(THRESHOLD).ok()??;
        set_threshold(self.mount, highest_threshold(self.mount)?).ok()?;
        (self.mount.system.notify)(Notice::EmptyingLimbo);
        Some(usual)
    }

    pub fn has_raised_threshold(&self) -> bool {
        self.usual_threshold.is_some()
    }

    /// Puts the threshold back, if it was raised.
    pub fn restore_threshold(&mut self) -> io::Result<()> {
        if let Some(usual) = self.usual_threshold {
            set_threshold(self.mount, usual)?;
            self.usual_threshold = None;
        }
        Ok(())
    }
}
