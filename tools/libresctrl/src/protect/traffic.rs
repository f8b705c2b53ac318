// SPDX-License-Identifier: GPL-2.0

//! Each service's traffic and occupancy in each L3 domain, from a sampler's observations.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use crate::filesystem::counters::Missing;
use crate::filesystem::path::Cgroup;
use crate::sampling::{Figure, Frame, Observation, Scope};

/// Traffic is worked out over at least this long.
const WINDOW: Duration = Duration::from_millis(700);

/// Where traffic cannot be counted, a service is taken to refill what it occupies this often a second.
const REFILLS: f64 = 10.0;

/// One service.
#[derive(Clone, Debug, Default)]
pub(super) struct Load {
    pub name: Vec<u8>,
    /// Its traffic in each domain.
    pub bytes_per_second: BTreeMap<u32, f64>,
}

#[derive(Default)]
pub(super) struct Traffic {
    /// The start of the present window, and the last observation.
    start: Option<Arc<Observation>>,
    latest: Option<Arc<Observation>>,
    /// Whether a whole window has passed.
    pub has_rates: bool,
    pub loads: BTreeMap<Cgroup, Load>,
}

impl Traffic {
    /// Takes an observation. A figure that it lacks, as just after a service has changed its group,
    /// stays as it was.
    pub fn add(&mut self, now: Arc<Observation>) {
        self.latest = Some(now.clone());
        let Some(start) = self.start.as_ref().filter(|it| it.sampler == now.sampler) else {
            self.start = Some(now);
            return;
        };
        if now.elapsed < start.elapsed + WINDOW {
            return;
        }
        let frame = Frame::between(start, &now, &Scope::Services);
        let mut figures = BTreeMap::<(&Cgroup, u32), (f64, bool)>::new();
        for row in &frame.rows {
            let Some(service) = &row.subject.service else {
                continue;
            };
            self.loads
                .entry(service.cgroup.clone())
                .or_default()
                .name
                .clone_from(&service.name);
            for &(domain, _) in &row.domains {
                let usage = frame.usage(row, Some(domain));
                let is_counted = |it: &Figure| it.missing() != Some(Missing::Unsupported);
                let refills = usage
                    .occupancy
                    .value()
                    .map(|it| Figure::Exact(it * REFILLS));
                let figure = [usage.total, usage.local]
                    .into_iter()
                    .find(is_counted)
                    .or(refills);
                let (sum, is_partial) = figures.entry((&service.cgroup, domain)).or_default();
                *sum += figure.and_then(Figure::value).unwrap_or(0.0);
                *is_partial |= !matches!(figure, Some(Figure::Exact(_)));
            }
        }
        for (cgroup, load) in &mut self.loads {
            let domains = now.domains.iter().map(|&domain| {
                let (sum, is_partial) = figures.get(&(cgroup, domain)).copied().unwrap_or_default();
                let before = load.bytes_per_second.get(&domain).filter(|_| is_partial);
                (domain, sum.max(before.copied().unwrap_or(0.0)))
            });
            load.bytes_per_second = domains.collect();
        }
        (self.start, self.has_rates) = (Some(now), true);
    }

    /// Returns the bytes that the services in and below `cgroups` occupied in `domain` at the last
    /// observation.
    pub fn occupancy(&self, cgroups: &BTreeSet<Cgroup>, domain: u32) -> f64 {
        let rows = self
            .latest
            .iter()
            .flat_map(|it| &it.services)
            .filter(|row| {
                let service = row
                    .subject
                    .service
                    .as_ref()
                    .filter(|_| row.subject.process.is_none());
                service.is_some_and(|it| cgroups.iter().any(|top| top.contains(&it.cgroup.0)))
            });
        let counts = rows.flat_map(|it| &it.domains).filter(|it| it.0 == domain);
        counts
            .map(|(_, [occupancy, ..])| occupancy.bytes as f64)
            .sum()
    }
}
