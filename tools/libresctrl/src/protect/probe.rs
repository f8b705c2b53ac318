// SPDX-License-Identifier: GPL-2.0

//! Measuring a protected service: its CPI in each L3 domain, or its own metric.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::time::{Duration, Instant};

use super::policy::Reading;
use super::request::number;
use super::site::Site;
use super::{Metric, ProtectError, CPI_PERIOD};
use crate::filesystem::path::Cgroup;
use crate::sampling::{CycleCounter, Cycles};
use crate::system::System;
use crate::text::names::quoted;
use crate::{Error, Result};

/// A service that runs fewer instructions in a period is idle.
const LEAST_INSTRUCTIONS: f64 = 1e5;

/// It is idle too in a domain where it runs for less than this part of its time in its busiest one.
const LEAST_PART: f64 = 0.1;

/// With a metric, a service is taken to run where it fills this part of the cache.
const LEAST_OCCUPANCY: f64 = 0.01;

/// A metric's command is killed if it takes longer.
const TIMEOUT: Duration = Duration::from_secs(5);

/// A message quotes this many bytes of what a command has printed.
const QUOTED_BYTES: usize = 80;

/// A shell command that is running. Dropping it kills it.
pub trait Job: Send {
    /// Returns, once it has ended, what it has printed or how it has failed.
    fn poll(&mut self) -> Option<Result<Vec<u8>, String>>;
}

/// Starts a shell command, as [`crate::linux::shell::start`] does.
pub type Shell = fn(&[u8]) -> io::Result<Box<dyn Job>>;

/// What was measured in one period.
pub(super) struct Measurement {
    pub seconds: f64,
    /// For the service as a whole.
    pub whole: Reading,
    /// For each domain in which it ran. A metric has no such readings.
    pub domains: BTreeMap<u32, Reading>,
    /// Why the whole has failed.
    pub problem: Option<String>,
}

/// Measures one service.
pub(super) struct Probe {
    metric: Option<Metric>,
    shell: Shell,
    job: Option<(Box<dyn Job>, Instant)>,
    counters: Vec<CycleCounter>,
    pub cgroups: BTreeSet<Cgroup>,
    /// When the present period began.
    since: Instant,
}

fn reading(cycles: Cycles) -> Reading {
    let cpi = cycles
        .cpi()
        .filter(|&it| it > 0.0 && cycles.instructions >= LEAST_INSTRUCTIONS);
    cpi.map_or(Reading::Idle, |it| Reading::Cost(it.ln()))
}

/// Parses the output of a metric's command, which must be one number.
fn value(output: &[u8]) -> Result<f64, String> {
    let text = String::from_utf8_lossy(output);
    number(&text).ok_or_else(|| match text.trim().as_bytes() {
        [] => "has printed nothing".to_owned(),
        text => format!(
            "has printed {}, and not one number",
            quoted(&text[..text.len().min(QUOTED_BYTES)])
        ),
    })
}

impl Probe {
    pub fn new(system: &System, metric: Option<Metric>, shell: Shell) -> Self {
        Self {
            metric,
            shell,
            job: None,
            counters: Vec::new(),
            cgroups: BTreeSet::new(),
            since: system.clock.now(),
        }
    }

    /// Has it measure `cgroups` from now on.
    pub fn aim(&mut self, system: &System, cgroups: BTreeSet<Cgroup>) -> Result<()> {
        self.counters.retain(|it| cgroups.contains(&it.cgroup));
        self.cgroups = cgroups;
        for cgroup in self.cgroups.iter().filter(|_| self.metric.is_none()) {
            if self.counters.iter().all(|it| it.cgroup != *cgroup) {
                let counter = CycleCounter::new(system, cgroup.clone());
                self.counters.push(counter.map_err(|error| match error {
                    Error::NoCycles(why) => ProtectError::NoCpi(why).into(),
                    error => error,
                })?);
            }
        }
        Ok(())
    }

    fn count(&mut self) -> Result<(Reading, BTreeMap<u32, Reading>)> {
        let mut domains = BTreeMap::<u32, Cycles>::new();
        for counter in &mut self.counters {
            for (domain, cycles) in counter.read()? {
                domains
                    .entry(domain)
                    .and_modify(|it| *it = *it + cycles)
                    .or_insert(cycles);
            }
        }
        let whole = domains
            .values()
            .fold(Cycles::default(), |sum, &it| sum + it);
        let busiest = domains.values().map(|it| it.cycles).fold(0.0, f64::max);
        domains.retain(|_, it| it.cycles >= busiest * LEAST_PART && reading(*it) != Reading::Idle);
        Ok((
            reading(whole),
            domains
                .into_iter()
                .map(|(id, it)| (id, reading(it)))
                .collect(),
        ))
    }

    /// Starts the command so that its result is there when the period ends, or looks for that result.
    fn ask(&mut self, metric: &Metric, now: Instant) -> Option<Result<f64, String>> {
        let result = match &mut self.job {
            None if now + CPI_PERIOD * 3 / 2 < self.since + metric.interval => return None,
            None => match (self.shell)(&metric.command) {
                Ok(job) => {
                    self.job = Some((job, now));
                    return None;
                }
                Err(error) => Err(format!("cannot be started: {error}")),
            },
            Some((job, started)) => match job.poll() {
                Some(output) => output.and_then(|it| value(&it)),
                None if now < *started + TIMEOUT => return None,
                None => Err(format!("has not ended within {} s", TIMEOUT.as_secs())),
            },
        };
        self.job = None;
        Some(result.map_err(|why| format!("the metric's command {why}")))
    }

    /// Returns a measurement if a period has ended. Call it every [`CPI_PERIOD`].
    pub fn measure(&mut self, now: Instant) -> Option<Measurement> {
        let result = match self.metric.clone() {
            Some(metric) => self
                .ask(&metric, now)?
                .map(|it| (Reading::Cost(metric.cost(it)), BTreeMap::new())),
            None => self.count().map_err(|error| error.to_string()),
        };
        let problem = result.as_ref().err().cloned();
        let (whole, domains) = result.unwrap_or((Reading::Failed, BTreeMap::new()));
        let seconds = (now - std::mem::replace(&mut self.since, now)).as_secs_f64();
        Some(Measurement {
            seconds,
            whole,
            domains,
            problem,
        })
    }

    /// Returns the domains in which the service runs. If nothing shows that, it may be any.
    pub fn whereabouts(&self, site: &Site, measurement: &Measurement) -> BTreeSet<u32> {
        if self.metric.is_none() {
            return measurement.domains.keys().copied().collect();
        }
        let mut domains = site.domains();
        domains
            .retain(|&id| site.occupancy(&self.cgroups, &BTreeSet::from([id])) >= LEAST_OCCUPANCY);
        match domains.is_empty() {
            true => site.domains(),
            false => domains,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_one_finite_number_is_a_value() {
        assert_eq!(
            [&b"12\n"[..], b" 0.5\r\n", b"1e3"].map(value),
            [Ok(12.0), Ok(0.5), Ok(1000.0)]
        );
        for output in ["", "\n", "NaN", "inf", "12 ms", "1,5", "1\n2", "null"] {
            assert!(value(output.as_bytes()).is_err(), "{output}");
        }
    }
}
