// SPDX-License-Identifier: GPL-2.0

//! The one sampler, which the history, the metrics and every client share.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use libresctrl::filesystem::counters::Sample;
use libresctrl::filesystem::path::Cgroup;
use libresctrl::filesystem::scratch::Purpose;
use libresctrl::history::Entry;
use libresctrl::sampling::{Frame, Observation, Sampler, Scope, Totals};
use libresctrl::system::System;

use super::log::Trouble;
use super::recording::Recording;
use super::{lock, Shared};
use crate::output::warn;

/// How often a sample is taken while nobody asks for one. A new service gets its counter by then.
const PERIOD: Duration = Duration::from_millis(2500);

/// How often the history gets a frame.
const FRAME_PERIOD: Duration = Duration::from_secs(10);

struct State {
    /// `None` once the daemon is stopping.
    sampler: Option<Sampler>,
    latest: Option<(Instant, Arc<Observation>)>,
    /// Where the history's last frame ended.
    recorded: Option<Arc<Observation>>,
    totals: Totals,
    /// For each client that wants processes counted, their services, and until when.
    leases: BTreeMap<i32, (Vec<Cgroup>, Instant)>,
    trouble: Trouble,
}

pub struct Sampling {
    state: Mutex<State>,
    /// When the sampler's thread last came round.
    heartbeat: Mutex<Instant>,
}

impl State {
    fn observe(&mut self, age: Duration) -> Result<Arc<Observation>> {
        let sampler = self.sampler.as_mut().context("the daemon is stopping")?;
        if let Some((_, latest)) = self.latest.as_ref().filter(|it| it.0.elapsed() < age) {
            return Ok(latest.clone());
        }
        self.leases.retain(|_, it| Instant::now() < it.1);
        sampler.count_processes(self.leases.values().flat_map(|it| it.0.clone()).collect());
        let now = sampler.sample();
        self.trouble
            .update("sample", now.as_ref().err().map(|it| it.to_string()));
        let now = Arc::new(now?);
        if let Some((_, before)) = self.latest.replace((Instant::now(), now.clone())) {
            self.totals.advance(&before, &now);
        }
        Ok(now)
    }

    /// Records the time since the last frame.
    fn record(&mut self, recording: &Recording) {
        let Ok(now) = self.observe(Duration::from_millis(100)) else {
            self.recorded = None;
            return;
        };
        if let Some(before) = self
            .recorded
            .replace(now.clone())
            .filter(|it| it.elapsed < now.elapsed)
        {
            recording.add(Entry::Frame(Frame::between(
                &before,
                &now,
                &Scope::Services,
            )));
        }
    }
}

impl Sampling {
    pub fn new(system: &System) -> Self {
        let sampler = Sampler::of_services(system, Purpose::Daemon).unwrap_or_else(|error| {
            warn(format_args!("only groups are counted: {error}"));
            Sampler::of_groups(system)
        });
        let state = State {
            sampler: Some(sampler),
            latest: None,
            recorded: None,
            totals: Totals::default(),
            leases: BTreeMap::new(),
            trouble: Trouble::default(),
        };
        Self {
            state: Mutex::new(state),
            heartbeat: Mutex::new(Instant::now()),
        }
    }

    /// Returns an observation that is younger than `age`.
    pub fn observe(&self, age: Duration) -> Result<Arc<Observation>> {
        lock(&self.state).observe(age)
    }

    /// Like [`Sampling::observe`], with the groups' readings, and with the services' totals for `show`.
    pub fn scrape(
        &self,
        age: Duration,
        show: impl FnOnce(&Observation, &Totals),
    ) -> Result<Sample> {
        let mut state = lock(&self.state);
        let now = state.observe(age)?;
        show(&now, &state.totals);
        Ok(state
            .sampler
            .as_mut()
            .map(Sampler::monotonic_sample)
            .unwrap_or_default())
    }

    /// Has the processes of `cgroups` counted for `time`, in place of what `client` asked for before.
    pub fn count_processes(&self, client: i32, cgroups: Vec<Cgroup>, time: Duration) {
        lock(&self.state)
            .leases
            .insert(client, (cgroups, Instant::now() + time));
    }

    /// Tells whether samples are still being taken.
    pub fn is_alive(&self) -> bool {
        lock(&self.heartbeat).elapsed() < Duration::from_secs(60)
    }

    /// Records the last seconds, and removes the sampler's groups.
    pub fn stop(&self, recording: &Recording) {
        let mut state = lock(&self.state);
        state.record(recording);
        state.sampler = None;
    }
}

/// Samples for ever.
pub fn run(shared: &Shared) {
    let (sampling, mut due) = (&shared.sampling, Instant::now());
    for round in (0..FRAME_PERIOD.as_millis() / PERIOD.as_millis()).cycle() {
        match round {
            0 => lock(&sampling.state).record(&shared.recording),
            _ => drop(sampling.observe(PERIOD / 2)),
        }
        *lock(&sampling.heartbeat) = Instant::now();
        // After a stall, the samples that were missed are not made up for.
        due = (due + PERIOD).max(Instant::now() + PERIOD / 2);
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
    }
}
