// SPDX-License-Identifier: GPL-2.0

//! `protect`: fence the neighbours that slow a service, until a signal comes.

use std::os::unix::ffi::OsStringExt;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use libresctrl::filesystem::path::Cgroup;
use libresctrl::filesystem::scratch::Purpose;
use libresctrl::filesystem::Mount;
use libresctrl::linux::{shell, ENDING_SIGNALS};
use libresctrl::protect::request::{DEFAULT_INTERVAL, DEFAULT_SLOWDOWN};
use libresctrl::protect::{Bound, Metric, Protection, Protector, Report, Target, CPI_PERIOD};
use libresctrl::sampling::Observation;
use libresctrl::system::System;
use nix::sys::signal::Signal;
use resctrl_model::allocation::layout::Options;

use crate::cli::{ProtectArgs, ProtectionArgs};
use crate::output::{harmless, print, timestamp, warn};
use crate::signals::{Event, Signals};
use crate::source::{allow_many_files, Source};

/// The number of periods for which a dry run watches the traffic.
const PREVIEW_PERIODS: usize = 12;

impl ProtectionArgs {
    pub fn into_protection(self) -> Result<Protection> {
        let bound = self
            .below
            .map(Bound::Below)
            .or(self.above.map(Bound::Above));
        Ok(Protection {
            target: match self.cgroup {
                Some(path) => Target::Cgroup(Cgroup::parse(&path.into_vec())?),
                None => Target::Service(self.service.unwrap_or_default().into_vec()),
            },
            slowdown: self.slowdown.unwrap_or(DEFAULT_SLOWDOWN),
            metric: self.metric.map(|command| Metric {
                command: command.into_vec(),
                bound,
                interval: DEFAULT_INTERVAL,
            }),
            spare: self.spare.into_iter().map(OsStringExt::into_vec).collect(),
            floor: self.floor,
            mb_floor: self.mb_floor,
        })
    }
}

/// Keeps the time for `protect` and `blame`.
pub struct Ticker {
    signals: Signals,
    due: Instant,
}

impl Ticker {
    /// Waits for the end of the period. Returns a signal that comes first.
    pub fn wait(&mut self) -> Result<Option<Signal>> {
        self.due = next_tick(self.due);
        Ok(match self.signals.wait(self.due, None)? {
            Event::Signal { signal, .. } => Some(signal),
            _ => None,
        })
    }
}

/// Returns when the period after `due` ends. After a stall, missed periods are not made up for.
pub fn next_tick(due: Instant) -> Instant {
    (due + CPI_PERIOD).max(Instant::now() + CPI_PERIOD / 2)
}

/// Runs `work` with resctrl mounted, and with the signals held back that would leave a fence behind.
pub fn with_mount<T>(system: &System, work: impl FnOnce(Source, Ticker) -> Result<T>) -> Result<T> {
    allow_many_files()?;
    let ticker = Ticker {
        signals: Signals::hold(ENDING_SIGNALS)?,
        due: Instant::now(),
    };
    let work = |_: &Mount| work(Source::new(system, true), ticker);
    match system.daemon.is_running() {
        true => work(&Mount::require(system)?),
        false => Mount::temporarily(system, Options::default(), work),
    }
}

/// Takes an observation, as the library wants it.
pub fn observe(source: &mut Source) -> Result<Arc<Observation>, String> {
    source
        .sample()
        .map(Arc::new)
        .map_err(|it| format!("{it:#}"))
}

fn tell(system: &System, protector: &mut Protector) -> Result<()> {
    for report in protector.take_reports() {
        match report {
            Report::Problem(text) => warn(text),
            Report::Decision(text) | Report::Note(text) => {
                print(&harmless(&format!(
                    "{} {text}\n",
                    timestamp(system.unix_time())
                )))?;
            }
        }
    }
    Ok(())
}

pub fn protect(system: &System, args: ProtectArgs) -> Result<()> {
    let mut protection = args.protection.into_protection()?;
    // A dry run only tries the command once, and need not wait long for that.
    let interval = args.interval.filter(|_| !args.dry_run);
    if let Some((metric, interval)) = protection.metric.as_mut().zip(interval) {
        metric.interval = interval;
    }
    with_mount(system, |mut source, mut ticker| {
        let mut protector = Protector::new(system, Purpose::Protect, shell::start)?;
        protector.protect(&[protection]);
        protector.check()?;
        protector.watch(&mut || observe(&mut source))?;
        for period in 1.. {
            tell(system, &mut protector)?;
            if ticker.wait()?.is_some() {
                break;
            }
            let observe = &mut || observe(&mut source);
            if !args.dry_run {
                protector.tick(observe);
            } else if protector.watch(observe)? && period >= PREVIEW_PERIODS {
                protector.preview();
                break;
            }
        }
        tell(system, &mut protector)
    })
}
