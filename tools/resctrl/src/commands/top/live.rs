// SPDX-License-Identifier: GPL-2.0

//! The figures of the machine as it runs.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::time::{Duration, Instant};

use anyhow::Result;
use libresctrl::sampling::{CycleCounter, Frame, Observation, Scope};
use libresctrl::services::{Catalog, Service};
use libresctrl::system::System;
use libresctrl::text::names::printable;
use libresctrl::Error;

use super::keys::Key;
use super::rows::{Period, Row};
use super::Feed;
use crate::cli::TopArgs;
use crate::source::{allow_many_files, Source};

pub struct Live {
    source: Source,
    interval: Duration,
    due: Instant,
    /// The last two observations, the newer one last.
    observations: [Option<Observation>; 2],
    /// The services of `--cpi`, each with its counter or with why it has none.
    counters: Vec<(Service, Result<CycleCounter, String>)>,
    /// The name of the service whose processes are shown.
    opened: Vec<u8>,
    may_count_processes: bool,
    period: Period,
}

fn resolve(catalog: &Catalog, name: &OsString) -> Result<Vec<Service>> {
    let cgroups = catalog.resolve(name.as_bytes())?;
    Ok(cgroups.iter().map(|it| catalog.service(it)).collect())
}

impl Live {
    pub fn new(system: &System, args: &TopArgs) -> Result<Self> {
        let mut scope = if args.cgroups || !args.cpi.is_empty() {
            Scope::Services
        } else {
            Scope::Groups
        };
        let mut counters = Vec::new();
        if args.processes.is_some() || !args.cpi.is_empty() {
            let catalog = Catalog::read(system)?;
            if let Some(name) = &args.processes {
                scope = Scope::Processes(
                    resolve(&catalog, name)?
                        .into_iter()
                        .map(|it| it.cgroup)
                        .collect(),
                );
            }
            allow_many_files()?;
            for name in &args.cpi {
                for service in resolve(&catalog, name)? {
                    let counter = match CycleCounter::new(system, service.cgroup.clone()) {
                        Err(Error::NoCycles(why)) => Err(why),
                        counter => Ok(counter?),
                    };
                    counters.push((service, counter));
                }
            }
        }
        let mut live = Self {
            source: Source::new(system, scope != Scope::Groups),
            interval: args.interval,
            due: Instant::now(),
            observations: [None, None],
            counters,
            opened: args
                .processes
                .clone()
                .unwrap_or_default()
                .into_encoded_bytes(),
            may_count_processes: system.is_administrator(),
            period: Period::new(Frame::default(), Scope::Groups),
        };
        live.show(scope);
        Ok(live)
    }

    pub fn has_services(&self) -> bool {
        self.period.scope != Scope::Groups
    }

    /// Shows the last period with the rows of `scope`.
    fn show(&mut self, scope: Scope) {
        let cgroups = if let Scope::Processes(cgroups) = &scope {
            &cgroups[..]
        } else {
            &[]
        };
        self.source.count_processes(cgroups, self.interval);
        self.period.scope = scope;
        if let [Some(before), Some(now)] = &self.observations {
            self.period.frame = Frame::between(before, now, &self.period.scope);
        }
        let failures = self
            .period
            .cycles
            .iter()
            .filter_map(|it| it.1.as_ref().err());
        let note = failures
            .take(1)
            .map(|why| Error::NoCycles(why.clone()).to_string());
        self.period.frame.notes.extend(note);
    }
}

impl Feed for Live {
    fn period(&self) -> &Period {
        &self.period
    }

    fn due(&self) -> Option<Instant> {
        Some(self.due)
    }

    fn advance(&mut self) -> Result<bool> {
        let now = self.source.sample()?;
        let cycles = self.counters.iter_mut().map(|(service, counter)| {
            let read = counter.as_mut().map_err(|why| why.clone());
            (
                service.clone(),
                read.and_then(|it| it.read().map_err(|why| why.to_string())),
            )
        });
        self.period.cycles = cycles.collect();
        // After a stall, the next sample comes a whole interval later instead of at once.
        let time = Instant::now();
        self.due = Some(self.due + self.interval)
            .filter(|&due| due > time + self.interval / 2)
            .unwrap_or(time + self.interval);

        // The daemon may have started or stopped, and its counts have nothing to do with ours.
        let before = self.observations[1]
            .take()
            .filter(|it| it.sampler == now.sampler);
        self.observations = [before, Some(now)];
        if self.observations[0].is_some() {
            self.show(self.period.scope.clone());
        }
        Ok(self.observations[0].is_some())
    }

    fn press(&mut self, key: Key, selected: Option<&Row>) -> Result<()> {
        match (
            key,
            &self.period.scope,
            selected.and_then(|it| it.subject.service.as_ref()),
        ) {
            (Key::Enter, Scope::Services, Some(_)) if !self.may_count_processes => {
                self.period.frame.notes = vec!["only root can have processes counted".into()];
            }
            (Key::Enter, Scope::Services, Some(service)) => {
                self.opened.clone_from(&service.name);
                self.show(Scope::Processes(vec![service.cgroup.clone()]));
                // The processes get their counters with this sample, and their figures with the next.
                self.due = Instant::now();
                self.advance()?;
            }
            (Key::Back | Key::Left | Key::Enter, Scope::Processes(_), _) => {
                self.show(Scope::Services)
            }
            _ => {}
        }
        Ok(())
    }

    fn describe(&self) -> [String; 2] {
        let every = format!("every {} s", self.interval.as_secs_f64());
        match self.period.scope {
            Scope::Groups => [every, String::new()],
            Scope::Services => [every, "Enter processes".into()],
            Scope::Processes(_) => [
                format!("{}, {every}", printable(&self.opened)),
                "Esc back".into(),
            ],
        }
    }
}
