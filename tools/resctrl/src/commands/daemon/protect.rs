// SPDX-License-Identifier: GPL-2.0

//! The thread that protects the services of the file's key `protect`.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::{Condvar, Mutex};
use std::time::{Duration, Instant};

use libresctrl::filesystem::scratch::Purpose;
use libresctrl::linux::shell;
use libresctrl::protect::{Protection, Protector, Report, Status};

use super::log::Trouble;
use super::{lock, Shared};
use crate::commands::protect::next_tick;
use crate::metrics::{label, Exposition, Family};
use crate::output::warn;

/// An observation may be this old.
const AGE: Duration = Duration::from_millis(50);

/// How soon it tries again to start, as when nothing is mounted.
const RETRY_PERIOD: Duration = Duration::from_secs(2);

const WORKING: Family = (
    "resctrl_protect_working",
    "1 if a protected service can be measured, and its neighbours fenced.",
);
const WAYS: Family = (
    "resctrl_protect_fence_ways",
    "L3 ways left to a neighbour that is fenced for a protected service.",
);
const THROTTLED: Family = (
    "resctrl_protect_fence_throttled",
    "1 if that neighbour's bandwidth is limited too.",
);
const DECISIONS: Family = (
    "resctrl_protect_decisions_total",
    "Decisions that were made for a protected service.",
);

#[derive(Default)]
struct Orders {
    /// The file's services, if the thread has yet to take them.
    protections: Option<Vec<Protection>>,
    stops: bool,
}

/// What the thread shares with the others.
#[derive(Default)]
pub struct Protecting {
    orders: Mutex<Orders>,
    has_orders: Condvar,
    statuses: Mutex<Vec<Status>>,
    /// Those of the services whose commands are not run.
    refused: Mutex<Vec<Status>>,
}

/// Tells whether anyone but root can change the file at `path`.
fn is_writable_by_others(path: &Path) -> bool {
    let is_open = |it: std::fs::Metadata| {
        it.uid() != 0 || it.mode() & 0o002 != 0 || (it.mode() & 0o020 != 0 && it.gid() != 0)
    };
    path.metadata().is_ok_and(is_open)
}

fn not_working(protection: &Protection) -> Status {
    Status {
        service: protection.target.name().to_vec(),
        ..Status::default()
    }
}

impl Protecting {
    /// Has the thread protect the services of the file at `path`, in place of those before.
    pub fn order(&self, mut protections: Vec<Protection>, path: &Path) {
        let mut refused = Vec::new();
        if protections.iter().any(|it| it.metric.is_some()) && is_writable_by_others(path) {
            let path = path.display();
            warn(format_args!("services with a metric are not protected: its command would run as root, and others can write {path}"));
            (refused, protections) = protections.into_iter().partition(|it| it.metric.is_some());
        }
        *lock(&self.refused) = refused.iter().map(not_working).collect();
        lock(&self.orders).protections = Some(protections);
        self.has_orders.notify_one();
    }

    /// Has the thread remove its fences, and end.
    pub fn stop(&self) {
        lock(&self.orders).stops = true;
        self.has_orders.notify_one();
    }

    /// Waits for `time` at most, and takes the orders.
    fn wait(&self, time: Duration) -> Orders {
        let has_none = |it: &mut Orders| it.protections.is_none() && !it.stops;
        let waited = self
            .has_orders
            .wait_timeout_while(lock(&self.orders), time, has_none);
        std::mem::take(&mut waited.unwrap_or_else(|it| it.into_inner()).0)
    }

    pub fn add_metrics(&self, out: &mut Exposition) {
        let refused = lock(&self.refused).clone();
        let mut statuses = lock(&self.statuses).clone();
        statuses.retain(|it| refused.iter().all(|other| other.service != it.service));
        statuses.extend(refused);
        let services = || {
            statuses
                .iter()
                .map(|it| (format!("service=\"{}\"", label(&it.service)), it))
        };
        for (service, status) in services() {
            out.add(
                WORKING,
                &[&service],
                &u8::from(status.is_working).to_string(),
            );
        }
        for family in [WAYS, THROTTLED] {
            for (service, status) in services() {
                for (name, domain, it) in &status.fenced {
                    let labels = format!(",neighbour=\"{}\",domain=\"{domain}\"", label(name));
                    let value = if family == WAYS {
                        it.ways
                    } else {
                        it.limit.is_some().into()
                    };
                    out.add(family, &[&service, &labels], &value.to_string());
                }
            }
        }
        for (service, status) in services() {
            for (kind, count) in &status.decisions {
                out.add(
                    DECISIONS,
                    &[&service, ",decision=\"", kind, "\""],
                    &count.to_string(),
                );
            }
        }
    }
}

fn pass_on(shared: &Shared, protector: &mut Protector) {
    for report in protector.take_reports() {
        let (Report::Decision(text) | Report::Note(text) | Report::Problem(text)) = report;
        let text = format!("protect: {text}");
        warn(&text);
        shared.recording.event(None, text);
    }
    *lock(&shared.protecting.statuses) = protector.statuses();
}

/// Protects until [`Protecting::stop`].
pub fn run(shared: &Shared) {
    let (mut protections, mut running) = (Vec::new(), None::<Protector>);
    let (mut due, mut trouble) = (Instant::now(), Trouble::default());
    loop {
        due = next_tick(due);
        let orders = shared.protecting.wait(match &running {
            Some(_) => due.saturating_duration_since(Instant::now()),
            None if protections.is_empty() => Duration::from_secs(3600),
            None => RETRY_PERIOD,
        });
        let mut is_new = orders.protections.is_some() || orders.stops;
        protections = if orders.stops {
            Vec::new()
        } else {
            orders.protections.unwrap_or(protections)
        };
        if running.is_none() && !protections.is_empty() {
            let started = Protector::new(&shared.system, Purpose::Daemon, shell::start);
            trouble.update("protect", started.as_ref().err().map(|it| it.to_string()));
            (running, is_new) = (started.ok(), true);
        }
        if let Some(protector) = &mut running {
            if is_new {
                protector.protect(&protections);
            } else {
                protector
                    .tick(&mut || shared.sampling.observe(AGE).map_err(|it| format!("{it:#}")));
            }
            pass_on(shared, protector);
        } else {
            *lock(&shared.protecting.statuses) = protections.iter().map(not_working).collect();
        }
        running.take_if(|_| protections.is_empty());
        if orders.stops {
            return;
        }
    }
}
