// SPDX-License-Identifier: GPL-2.0

//! Where a command gets its observations.
//!
//! A thread has one RMID, so only one program can count services. While the daemon runs, that is the
//! daemon. Otherwise the command runs the same sampler itself.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Context, Result};
use libresctrl::filesystem::path::Cgroup;
use libresctrl::filesystem::scratch::Purpose;
use libresctrl::sampling::{Observation, Sampler};
use libresctrl::system::System;
use nix::sys::resource::{getrlimit, setrlimit, Resource};

use crate::client;
use crate::http::encode;

/// Observations of one sampler can be compared. The sampler changes when the daemon starts or stops.
pub struct Source {
    system: System,
    wants_services: bool,
    own: Option<Sampler>,
    /// The services whose processes are counted, and how long the daemon does so after each sample.
    processes: (BTreeSet<Cgroup>, Duration),
    /// The sampler and the time of the last observation.
    last: (u64, Duration),
}

/// Lifts the limit on open files. A sampler keeps one open for each service, and perf some for each CPU.
pub fn allow_many_files() -> Result<()> {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    Ok(setrlimit(Resource::RLIMIT_NOFILE, most, most)?)
}

impl Source {
    /// Without `wants_services`, the observations have only groups, and no RMID is taken.
    pub fn new(system: &System, wants_services: bool) -> Self {
        Self {
            system: system.clone(),
            wants_services,
            own: None,
            processes: Default::default(),
            last: Default::default(),
        }
    }

    /// Has the processes of the services in and below `cgroups` counted, by samples `interval` apart.
    pub fn count_processes(&mut self, cgroups: &[Cgroup], interval: Duration) {
        self.processes = (
            cgroups.iter().cloned().collect(),
            interval + Duration::from_secs(5),
        );
    }

    fn ask_daemon(&self) -> Result<Option<Observation>> {
        let (cgroups, time) = &self.processes;
        let mut target = format!(
            "/sample?seconds={}",
            encode(time.as_secs().to_string().as_bytes())
        );
        target.extend(
            cgroups
                .iter()
                .map(|it| format!("&processes={}", encode(&it.0))),
        );
        let observation = client::get(&self.system, &target)?.map(|it| serde_json::from_str(&it));
        observation
            .transpose()
            .context("the daemon is of another version; restart it")
    }

    /// Returns an observation that is newer than the last one.
    pub fn sample(&mut self) -> Result<Observation> {
        while let Some(observation) = self
            .wants_services
            .then(|| self.ask_daemon())
            .transpose()?
            .flatten()
        {
            self.own = None;
            let now = (observation.sampler, observation.elapsed);
            if std::mem::replace(&mut self.last, now) != now {
                return Ok(observation);
            }
            self.system.clock.sleep(Duration::from_millis(50));
        }
        let sampler = match &mut self.own {
            Some(sampler) => sampler,
            own if self.wants_services => {
                allow_many_files()?;
                own.insert(Sampler::of_services(&self.system, Purpose::Top)?)
            }
            own => own.insert(Sampler::of_groups(&self.system)),
        };
        sampler.count_processes(self.processes.0.clone());
        Ok(sampler.sample()?)
    }
}
