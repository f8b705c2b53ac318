// SPDX-License-Identifier: GPL-2.0

//! Taking samples, for as long as a program runs and across mounts.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::assignable::mark_unassigned;
use super::watcher::Watcher;
use super::{Fence, Ledger, Observation};
use crate::change::Rule;
use crate::filesystem::counters::{self, Sample};
use crate::filesystem::machine::Machine;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::scratch::{self, Purpose};
use crate::filesystem::settings::MountSettings;
use crate::filesystem::throttling::Throttling;
use crate::filesystem::Mount;
use crate::system::System;
use crate::{Error, Result};

/// How often the mount is looked up and described again, if nothing hints at a change.
const REVIEW_PERIOD: Duration = Duration::from_secs(30);

/// The mount that is being sampled.
struct Attachment {
    mount: Mount,
    machine: Machine,
    has_watches: bool,
    remote_has_write_backs: bool,
    reviewed: Instant,
}

impl Attachment {
    fn new(system: &System) -> Result<Self> {
        let mount = Mount::require(system)?;
        let machine = Machine::read(&mount)?;
        if machine.rmids == 0 {
            let why = machine.lacks_monitoring();
            return Err(Error::Rule(Box::new(Rule::NoMonitoring(why))));
        }
        let settings = MountSettings::read(&mount)?;
        Ok(Self {
            has_watches: mount.has_watches(),
            remote_has_write_backs: settings.counts_write_backs_as_remote(&system.processor),
            reviewed: system.clock.now(),
            mount,
            machine,
        })
    }

    fn is_like(&self, other: &Self) -> bool {
        let traits = |it: &Self| (it.mount.root.clone(), it.mount.options, it.has_watches);
        traits(self) == traits(other)
    }
}

/// Reads the counters again and again. Dropping it removes the groups that it has made.
pub struct Sampler {
    system: System,
    attachment: Option<Attachment>,
    ledger: Ledger,
    watcher: Option<Watcher>,
    started: Instant,
    /// The last sample, and what it has led to.
    sample: Sample,
    latest: Observation,
}

impl Sampler {
    /// Prepares to sample the groups that exist.
    pub fn of_groups(system: &System) -> Self {
        let latest = Observation {
            sampler: (system.unix_time() * 1e6) as u64,
            ..Observation::default()
        };
        Self {
            system: system.clone(),
            attachment: None,
            ledger: Ledger::default(),
            watcher: None,
            started: system.clock.now(),
            sample: Sample::new(),
            latest,
        }
    }

    /// Prepares to sample services too, through monitor groups that are made for `purpose`. Except for
    /// the daemon's, each of those keeps a file descriptor open.
    pub fn of_services(system: &System, purpose: Purpose) -> Result<Self> {
        let watcher = Some(Watcher::new(system, purpose)?);
        Ok(Self {
            watcher,
            ..Self::of_groups(system)
        })
    }

    /// Has the processes of the services in and below `cgroups` counted from now on, and no others.
    pub fn count_processes(&mut self, cgroups: BTreeSet<Cgroup>) {
        if let Some(watcher) = &mut self.watcher {
            watcher.count_processes(cgroups);
        }
    }

    /// Looks the mount up. If it is another than before, the counts go on from where they were.
    fn attach(&mut self) -> Result<()> {
        let found = Attachment::new(&self.system);
        let old = self.attachment.take();
        if !matches!((&old, &found), (Some(old), Ok(new)) if old.is_like(new)) {
            self.watcher.iter_mut().for_each(Watcher::forget_mount);
            if let Ok(Attachment { mount, .. }) = &found {
                self.ledger.follow(mount);
                let is_littered = !scratch::abandoned(mount)?.is_empty();
                if let Some(lock) = is_littered
                    .then(|| mount.try_lock_to_change())
                    .transpose()?
                    .flatten()
                {
                    scratch::clear_abandoned(mount, &lock)?;
                }
            }
        }
        self.attachment = Some(found?);
        Ok(())
    }

    /// Reads every counter, and returns whether any group or domain has come or gone.
    fn read(&mut self) -> Result<bool> {
        let Attachment { mount, machine, .. } = self.attachment.as_ref().ok_or(Error::Unmounted)?;
        let _lock = mount.try_lock_to_read()?;
        let now = self.system.clock.now();
        self.latest.throttling = Throttling::read(mount)?.unwrap_or_default();
        self.sample = counters::read_all(mount, machine)?;
        let root = self.sample.get(&GroupPath::ROOT).ok_or(Error::Unmounted)?;
        let mut domains = Vec::from_iter(root.iter().map(|it| it.0));
        domains.sort_unstable();
        mark_unassigned(mount, &mut self.sample)?;
        let has_changed = self.ledger.record(&self.sample, now) || domains != self.latest.domains;
        (self.latest.elapsed, self.latest.domains) = (now - self.started, domains);
        self.latest.time = self.system.unix_time();
        Ok(has_changed)
    }

    fn observe(&mut self) -> Result<()> {
        let now = self.system.clock.now();
        if self
            .attachment
            .as_ref()
            .is_none_or(|it| now >= it.reviewed + REVIEW_PERIOD)
        {
            self.attach()?;
        }
        let domains = self.latest.domains.clone();
        let has_changed = self.read()?;
        let has_lost_groups = self
            .watcher
            .as_mut()
            .is_some_and(|it| has_changed && it.drop_lost_groups(&self.ledger));
        if has_lost_groups || (!domains.is_empty() && domains != self.latest.domains) {
            self.attach()?;
            if self.ledger.groups().next().is_none() {
                self.read()?;
            }
        }
        let Attachment { mount, machine, .. } = self.attachment.as_ref().ok_or(Error::Unmounted)?;
        if let Some(watcher) = &mut self.watcher {
            if watcher.update(mount, machine, &self.ledger)? {
                // The next period must begin after the changes, or its bytes could get the wrong name.
                self.read()?;
                self.watcher
                    .iter_mut()
                    .for_each(|it| it.settle(&self.ledger));
            }
        }

        let attachment = self.attachment.as_ref().ok_or(Error::Unmounted)?;
        let controls = self.sample.keys().filter(|it| !it.is_monitor());
        self.latest.fences = Fence::read_all(&attachment.mount, &attachment.machine, controls)?;
        self.latest.remote_has_write_backs = attachment.remote_has_write_backs;
        Ok(())
    }

    /// Reads every counter, and adjusts its monitor groups to the services that there are now.
    pub fn sample(&mut self) -> Result<Observation> {
        if let Err(error) = self.observe() {
            let was_mounted = self.attachment.is_some();
            return Err(match self.attach() {
                Err(Error::NotMounted | Error::NoFilesystem) if was_mounted => Error::Unmounted,
                _ => error,
            });
        }
        let mut observation = self.latest.clone();
        observation.groups = self.ledger.rows().cloned().collect();
        if let Some(watcher) = &self.watcher {
            (observation.services, observation.notes) =
                (watcher.rows().cloned().collect(), watcher.notes());
        }
        Ok(observation)
    }

    /// Returns the readings of the last sample, with byte counts that never fall.
    pub fn monotonic_sample(&mut self) -> Sample {
        let mut sample = self.sample.clone();
        self.ledger.make_monotonic(&mut sample);
        sample
    }
}
