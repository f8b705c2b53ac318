// SPDX-License-Identifier: GPL-2.0

//! The loop of `protect`, for one or several services.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use super::fences::Wanted;
use super::levels::why_no_limits;
use super::policy::{self, BUDGET};
use super::protected::Protected;
use super::site::Site;
use super::{registry, Observe, Protection, Shell, Status};
use crate::filesystem::scratch::Purpose;
use crate::system::System;
use crate::text::units::rate;
use crate::Result;

/// How often the names and the levels are looked up again, if nothing hints at a change.
const REVIEW_PERIOD: Duration = Duration::from_secs(5);

/// How long a message about a lasting condition is not repeated after that condition was last seen.
const MEMORY: Duration = Duration::from_secs(300);

/// Something to tell the operator.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Report {
    Decision(String),
    Note(String),
    Problem(String),
}

/// Protects some services. Dropping it removes its fences.
pub struct Protector {
    site: Site,
    shell: Shell,
    services: Vec<Protected>,
    next_review: Instant,
    /// Why each of these has failed the last time.
    cannot_survey: Option<String>,
    cannot_fence: Option<String>,
    /// The lasting conditions that have been reported, and when each was last seen.
    said: BTreeMap<String, Instant>,
    reports: Vec<Report>,
}

impl Protector {
    /// Starts with no service. Its fences are scratch groups for `purpose`.
    pub fn new(system: &System, purpose: Purpose, shell: Shell) -> Result<Self> {
        let now = system.clock.now();
        Ok(Self {
            site: Site::new(system, purpose)?,
            shell,
            services: Vec::new(),
            next_review: now,
            cannot_survey: None,
            cannot_fence: None,
            said: BTreeMap::new(),
            reports: Vec::new(),
        })
    }

    /// Protects these services from now on. One whose settings are as before keeps its fence.
    pub fn protect(&mut self, protections: &[Protection]) {
        self.services.retain(|it| {
            let stays = protections.contains(&it.protection);
            let note = || Report::Note(format!("{}: its protection ends", it.protection.target));
            self.reports.extend((!stays).then(note));
            stays
        });
        let known = self.services.len();
        for protection in protections {
            if self.services.iter().all(|it| it.protection != *protection) {
                self.services
                    .push(Protected::new(&self.site, protection.clone(), self.shell));
            }
        }
        self.review();
        for wording in self.services[known..]
            .iter()
            .filter_map(|it| it.wording(&self.site))
        {
            let (target, goal, hardest) =
                (&wording.protection.target, wording.goal(), wording.level(0));
            let why = why_no_limits(&self.site.mount, &self.site.machine);
            let why = why
                .map(|it| format!(". Bandwidth is not limited, since {it}"))
                .unwrap_or_default();
            let note = format!(
                "{target}: the goal is to keep {goal}; the hardest fence is {hardest}{why}"
            );
            self.reports.push(Report::Note(note));
        }
    }

    /// Fails if a service cannot be protected now, or a spared one is unknown.
    pub fn check(&mut self) -> Result<()> {
        let catalog = self.site.catalog();
        for service in &mut self.services {
            service.prepare(&self.site, &catalog)?;
            self.site.check(&catalog, &service.protection)?;
        }
        Ok(())
    }

    /// Looks the names up again.
    fn review(&mut self) {
        let (catalog, site) = (self.site.catalog(), &mut self.site);
        let (mut protected, mut spared) = (BTreeSet::new(), BTreeSet::new());
        for service in &mut self.services {
            service.cannot_prepare = service
                .prepare(site, &catalog)
                .err()
                .map(|it| it.to_string());
            protected.extend(service.probe.cgroups.iter().cloned());
            let names = service.protection.spare.iter();
            spared.extend(names.flat_map(|it| catalog.resolve(it).unwrap_or_default()));
        }
        (site.protected, site.spared) = (protected, spared);
        self.next_review = site.system.clock.now() + REVIEW_PERIOD;
    }

    /// Measures, decides and changes the fences. Call it every [`CPI_PERIOD`](super::CPI_PERIOD).
    pub fn tick(&mut self, observe: Observe) {
        let now = self.site.system.clock.now();
        if self.site.tree.refresh() || now >= self.next_review {
            self.review();
        }
        let is_settling = |it: &Protected| it.is_experimenting() && it.protection.metric.is_none();
        let survey = self
            .site
            .look(observe, self.services.iter().any(is_settling));
        let surveys = survey.is_some();
        if let Some(survey) = survey {
            let announced = registry::announce(&self.site.mount, &self.site.protected);
            self.cannot_survey = survey.and(announced).err().map(|it| it.to_string());
        }
        let now = self.site.system.clock.now();
        let (budget, mut wanted) = (
            BUDGET / self.services.len().max(1) as f64,
            Wanted::default(),
        );
        for at in 0..self.services.len() {
            // One service's experiment would spoil another's.
            let mut others = self.services.iter().enumerate().filter(|it| it.0 != at);
            let may_start =
                self.cannot_survey.is_none() && !others.any(|it| it.1.is_experimenting());
            let service = &mut self.services[at];
            let had_failed = service.cannot_measure.is_some();
            for sentence in service.step(&self.site, now, budget, may_start) {
                self.reports.push(Report::Decision(format!(
                    "{}: {sentence}",
                    service.protection.target
                )));
            }
            service.has_recovered = had_failed && service.cannot_measure.is_none();
            service.want(&mut wanted);
        }
        if surveys || self.cannot_fence.is_none() {
            self.cannot_fence = self
                .site
                .enforce(wanted)
                .err()
                .map(|it| format!("cannot set a fence: {it}"));
        }
        if self.cannot_fence.is_some() {
            self.services.iter_mut().for_each(Protected::interrupt);
        }
        self.report_conditions(now);
    }

    fn report_conditions(&mut self, now: Instant) {
        let problems = self.cannot_survey.iter().chain(&self.cannot_fence);
        let mut conditions = Vec::from_iter(problems.cloned().map(Report::Problem));
        for service in &self.services {
            let problems = service.cannot_prepare.iter().chain(&service.cannot_measure);
            conditions.extend(
                problems.map(|it| Report::Problem(format!("{}: {it}", service.protection.target))),
            );
        }
        let recovered = self.services.iter().filter(|it| it.has_recovered);
        conditions.extend(recovered.map(|it| {
            Report::Note(format!(
                "{}: it can be measured again",
                it.protection.target
            ))
        }));
        let left_alone = self.site.left_alone.iter();
        conditions.extend(
            left_alone.map(|(it, why)| {
                Report::Note(format!("leaves {} alone: {why}", self.site.show(it)))
            }),
        );
        self.said.retain(|_, seen| now < *seen + MEMORY);
        for report in conditions {
            let (Report::Decision(text) | Report::Note(text) | Report::Problem(text)) = &report;
            // A failing command may print another time or number at each run.
            let key = match report {
                Report::Problem(_) => text.replace(|it: char| it.is_ascii_digit(), ""),
                _ => text.clone(),
            };
            self.reports
                .extend(self.said.insert(key, now).is_none().then_some(report));
        }
    }

    /// Observes like [`Protector::tick`], but changes nothing. Returns whether it knows the traffic yet,
    /// and has had a number from each metric's command. It fails if such a command does.
    pub fn watch(&mut self, observe: Observe) -> Result<bool> {
        self.site.look(observe, false).transpose()?;
        let (now, mut knows_all) = (self.site.system.clock.now(), self.site.traffic.has_rates);
        for service in &mut self.services {
            knows_all &= service.try_metric(now)?;
        }
        Ok(knows_all)
    }

    /// Reports what it would try, from what it has observed.
    pub fn preview(&mut self) {
        self.report_conditions(self.site.system.clock.now());
        let site = &self.site;
        for wording in self.services.iter().filter_map(|it| it.wording(site)) {
            let (target, known) = (&wording.protection.target, self.reports.len());
            for id in site.domains() {
                let domain = BTreeSet::from([id]);
                let suspects = policy::busiest(site.neighbours(&domain)).into_iter();
                let names = suspects.map(|it| {
                    format!(
                        "{} ({})",
                        site.show(&it),
                        rate(site.traffic_of(&it, &domain)[0])
                    )
                });
                let names = Vec::from_iter(names).join(", ");
                let note = format!(
                    "{target}: L3 {id}: would try {} for {names}, if {target} runs in this cache",
                    wording.level(0)
                );
                self.reports
                    .extend((!names.is_empty()).then_some(Report::Note(note)));
            }
            if self.reports.len() == known {
                self.reports.push(Report::Note(format!(
                    "{target}: would try nothing now: no neighbour that may be fenced is busy"
                )));
            }
        }
    }

    /// Returns what has happened since the last call.
    pub fn take_reports(&mut self) -> Vec<Report> {
        std::mem::take(&mut self.reports)
    }

    pub fn statuses(&self) -> Vec<Status> {
        let can_fence = self.cannot_survey.is_none() && self.cannot_fence.is_none();
        self.services
            .iter()
            .map(|it| it.status(&self.site, can_fence))
            .collect()
    }
}

impl Drop for Protector {
    fn drop(&mut self) {
        let _ = self.site.enforce(Wanted::default());
        let _ = registry::announce(&self.site.mount, &BTreeSet::new());
    }
}
