// SPDX-License-Identifier: GPL-2.0

//! One protected service, with a controller for each L3 domain, or one for all if a metric steers.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use super::fences::{tighten, Wanted};
use super::levels::FenceLevels;
use super::policy::{Controller, Reading, Sample};
use super::probe::Probe;
use super::site::Site;
use super::wording::Wording;
use super::{ProtectError, Protection, Restriction, Shell};
use crate::filesystem::path::Cgroup;
use crate::services::Catalog;
use crate::text::units::list;
use crate::Result;

/// How a protected service is doing.
#[derive(Clone, Debug, Default)]
pub struct Status {
    pub service: Vec<u8>,
    /// Whether it can be measured, and its fences can be set.
    pub is_working: bool,
    /// Each neighbour that is kept fenced, with a domain and its restriction there.
    pub fenced: Vec<(Vec<u8>, u32, Restriction)>,
    /// The number of decisions of each kind.
    pub decisions: BTreeMap<&'static str, u64>,
}

/// A controller, and the domains in which its fence is set.
struct Zone {
    domains: BTreeSet<u32>,
    controller: Controller<Cgroup>,
}

pub(super) struct Protected {
    pub protection: Protection,
    pub probe: Probe,
    levels: Option<FenceLevels>,
    /// By domain, or under `None` for a metric.
    zones: BTreeMap<Option<u32>, Zone>,
    /// Why each of these has failed the last time.
    pub cannot_prepare: Option<String>,
    pub cannot_measure: Option<String>,
    /// Whether the last tick has measured it, after a failure.
    pub has_recovered: bool,
    /// Whether [`Protected::try_metric`] has had a number.
    has_tried_metric: bool,
    decisions: BTreeMap<&'static str, u64>,
}

impl Protected {
    pub fn new(site: &Site, protection: Protection, shell: Shell) -> Self {
        Self {
            probe: Probe::new(&site.system, protection.metric.clone(), shell),
            protection,
            levels: None,
            zones: BTreeMap::new(),
            cannot_prepare: None,
            cannot_measure: None,
            has_recovered: false,
            has_tried_metric: false,
            decisions: BTreeMap::new(),
        }
    }

    /// Finds the service's cgroups, and the levels that a fence can have now.
    pub fn prepare(&mut self, site: &Site, catalog: &Catalog) -> Result<()> {
        let cgroups = Site::resolve(catalog, &self.protection.target);
        let aimed = self
            .probe
            .aim(&site.system, cgroups.as_ref().cloned().unwrap_or_default());
        let levels = site.levels(&self.protection);
        if levels.as_ref().ok() != self.levels.as_ref() {
            self.zones.clear();
            self.levels = levels.as_ref().ok().cloned();
        }
        cgroups.and(levels).and(aimed)
    }

    /// Runs its metric's command once, if it has one. Returns whether that is done.
    pub fn try_metric(&mut self, now: Instant) -> Result<bool> {
        if self.protection.metric.is_none() || self.has_tried_metric {
            return Ok(true);
        }
        let measurement = self.probe.measure(now);
        self.has_tried_metric = measurement.is_some();
        match measurement.and_then(|it| it.problem) {
            Some(why) => Err(ProtectError::NotMeasured(self.protection.target.clone(), why).into()),
            None => Ok(self.has_tried_metric),
        }
    }

    pub fn wording<'a>(&'a self, site: &'a Site) -> Option<Wording<'a>> {
        let (protection, levels) = (&self.protection, self.levels.as_ref()?);
        Some(Wording {
            site,
            protection,
            levels,
        })
    }

    pub fn is_experimenting(&self) -> bool {
        self.zones
            .values()
            .any(|it| it.controller.is_experimenting())
    }

    pub fn interrupt(&mut self) {
        self.zones
            .values_mut()
            .for_each(|it| it.controller.interrupt());
    }

    /// Passes a measurement to the controllers, if a period has ended. Returns their decisions.
    pub fn step(&mut self, site: &Site, now: Instant, budget: f64, may_start: bool) -> Vec<String> {
        let (Some(measurement), Some(levels)) = (self.probe.measure(now), &self.levels) else {
            return Vec::new();
        };
        self.cannot_measure.clone_from(&measurement.problem);
        let (has_metric, online) = (self.protection.metric.is_some(), site.domains());
        let whereabouts = self.probe.whereabouts(site, &measurement);
        for key in whereabouts.iter().map(|&id| (!has_metric).then_some(id)) {
            self.zones.entry(key).or_insert_with(|| Zone {
                domains: key.into_iter().collect(),
                controller: Controller::new(
                    self.protection.goal(),
                    levels.counts(),
                    fastrand::u64(..),
                ),
            });
        }
        let wording = Wording {
            site,
            protection: &self.protection,
            levels,
        };
        let mut sentences = Vec::new();
        for (
            key,
            Zone {
                domains,
                controller,
            },
        ) in &mut self.zones
        {
            if has_metric && !controller.is_experimenting() {
                domains.retain(|it| !controller.held().is_none() && online.contains(it));
                domains.extend(&whereabouts);
            }
            let reading = match (key, measurement.whole) {
                (None, whole) | (_, whole @ Reading::Failed) => whole,
                (Some(id), _) => measurement
                    .domains
                    .get(id)
                    .copied()
                    .unwrap_or(Reading::Idle),
            };
            let is_settling = controller.is_experimenting() && !has_metric && site.is_fresh;
            let sample = Sample {
                seconds: measurement.seconds,
                reading,
                occupancy: is_settling.then(|| site.occupancy(&self.probe.cgroups, domains)),
                traffic: site.neighbours(domains),
            };
            controller.set_budget(budget);
            for decision in controller.step(&sample, may_start) {
                let (kind, sentence) = wording.decision(&decision);
                *self.decisions.entry(kind).or_default() += 1;
                sentences.push(format!("L3 {}: {sentence}", list(&*domains)));
            }
        }
        sentences
    }

    /// Adds the fences that its controllers want to `wanted`.
    pub fn want(&self, wanted: &mut Wanted) {
        for (zone, levels) in self.zones.values().zip(self.levels.iter().cycle()) {
            let fence = zone.controller.wanted();
            for member in &fence.members {
                let restrictions = zone.domains.iter().map(|&id| (id, levels.0[fence.level]));
                tighten(
                    wanted.neighbours.entry(member.clone()).or_default(),
                    restrictions,
                );
            }
        }
        wanted.lingers |= self.is_experimenting();
    }

    pub fn status(&self, site: &Site, can_fence: bool) -> Status {
        let mut fenced = Vec::new();
        for (zone, levels) in self.zones.values().zip(self.levels.iter().cycle()) {
            let fence = zone.controller.held();
            for member in fence.members.iter().filter(|_| can_fence) {
                let entry = |&id| (site.name(member).to_vec(), id, levels.0[fence.level]);
                fenced.extend(zone.domains.iter().map(entry));
            }
        }
        Status {
            service: self.protection.target.name().to_vec(),
            is_working: can_fence && self.cannot_prepare.is_none() && self.cannot_measure.is_none(),
            fenced,
            decisions: self.decisions.clone(),
        }
    }
}
