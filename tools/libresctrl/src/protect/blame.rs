// SPDX-License-Identifier: GPL-2.0

//! One experiment that ranks a service's neighbours, and finds the fence that would cure it.

use std::collections::BTreeSet;
use std::time::Instant;

use resctrl_model::hardware::Resource;

use super::fences::{restricted, Wanted};
use super::levels::FenceLevels;
use super::policy::{Fence, Findings, Ranking, Reading, Sample, LEAST_TRAFFIC};
use super::probe::Probe;
use super::site::Site;
use super::wording::Wording;
use super::{Observe, ProtectError, Protection, Shell, Slowdown, BLAME_TIME};
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::scratch::Purpose;
use crate::system::System;
use crate::text::names::shell_word;
use crate::text::units::list;
use crate::Result;

/// The experiment is given up after this many seconds in a row without a measurement.
const PATIENCE_SECONDS: f64 = 10.0;

/// The name of the group that the cure makes, unless that is taken.
const CURE: &str = "noisy";

/// A busy neighbour.
#[derive(Clone, Debug)]
pub struct Neighbour {
    pub name: Vec<u8>,
    pub cgroup: Cgroup,
    /// Its traffic before the experiment, in the caches where the service runs.
    pub bytes_per_second: f64,
    /// How much it slows the service while the others are fenced, or why that was not measured.
    pub harm: Result<Slowdown, String>,
}

/// The fence that would help.
#[derive(Clone, Debug)]
pub struct Cure {
    /// Such as `2 of 12 ways`.
    pub fence: String,
    /// The `resctrl set` command that makes it.
    pub command: String,
    /// Whether that command needs the daemon, which does not run.
    pub needs_daemon: bool,
}

/// The result of the experiment.
#[derive(Clone, Debug)]
pub struct Blame {
    pub seconds: f64,
    /// The L3 domains in which the service ran.
    pub domains: BTreeSet<u32>,
    /// The worst comes first, and those that were not measured last.
    pub neighbours: Vec<Neighbour>,
    /// How much the measured neighbours slow the service together, if there are any.
    pub total: Option<Slowdown>,
    pub cure: Option<Cure>,
    /// The goal in words, and whether the service meets it, with the cure if there is one.
    pub goal: String,
    pub meets_goal: bool,
}

/// The experiment while it runs. Dropping it removes its fence.
pub struct Experiment {
    site: Site,
    protection: Protection,
    levels: FenceLevels,
    probe: Probe,
    ranking: Ranking<Cgroup>,
    started: Instant,
    blind_seconds: f64,
    /// The service's domains, and each neighbour after its traffic there in caches a second. Both are
    /// as they were when the first fence was set.
    domains: BTreeSet<u32>,
    neighbours: Vec<(f64, Neighbour)>,
    has_fenced: bool,
}

impl Experiment {
    pub fn new(system: &System, protection: Protection, shell: Shell) -> Result<Self> {
        let mut site = Site::new(system, Purpose::Protect)?;
        let catalog = site.catalog();
        site.protected = Site::resolve(&catalog, &protection.target)?;
        let mut probe = Probe::new(system, protection.metric.clone(), shell);
        probe.aim(system, site.protected.clone())?;
        site.spared = site.check(&catalog, &protection)?;
        let (levels, now) = (site.levels(&protection)?, system.clock.now());
        Ok(Self {
            ranking: Ranking::new(
                protection.goal(),
                levels.counts(),
                BLAME_TIME.as_secs_f64(),
                fastrand::u64(..),
            ),
            site,
            protection,
            levels,
            probe,
            started: now,
            blind_seconds: 0.0,
            domains: BTreeSet::new(),
            neighbours: Vec::new(),
            has_fenced: false,
        })
    }

    /// Measures, and changes the fence. Call it every
    /// [`CPI_PERIOD`](super::CPI_PERIOD), until it returns the result.
    pub fn tick(&mut self, observe: Observe) -> Result<Option<Blame>> {
        let has_cpi = self.protection.metric.is_none();
        self.site.tree.refresh();
        self.site
            .look(observe, has_cpi && self.has_fenced)
            .transpose()?;
        let now = self.site.system.clock.now();
        let Some(measurement) = self.probe.measure(now) else {
            let is_late = now >= self.started + BLAME_TIME;
            let findings = is_late.then(|| self.ranking.finish());
            return findings.map(|it| self.conclude(it)).transpose();
        };
        self.blind_seconds = match measurement.whole {
            Reading::Cost(_) => 0.0,
            _ => self.blind_seconds + measurement.seconds,
        };
        if self.blind_seconds >= PATIENCE_SECONDS
            || (measurement.problem.is_some() && !self.has_fenced)
        {
            let why = measurement
                .problem
                .unwrap_or_else(|| "it is not running, or is idle".to_owned());
            return Err(ProtectError::NotMeasured(self.protection.target.clone(), why).into());
        }
        if !self.has_fenced {
            // A metric's whereabouts are only a guess until the sampler has counted for a moment.
            self.domains.retain(|_| has_cpi);
            self.domains
                .extend(self.probe.whereabouts(&self.site, &measurement));
            self.note_neighbours();
        }
        let occupancy = self.site.occupancy(&self.probe.cgroups, &self.domains);
        let sample = Sample {
            seconds: measurement.seconds,
            reading: if self.site.traffic.has_rates {
                measurement.whole
            } else {
                Reading::Failed
            },
            occupancy: (has_cpi && self.site.is_fresh).then_some(occupancy),
            traffic: self.site.neighbours(&self.domains),
        };
        if let Some(findings) = self.ranking.step(&sample) {
            return self.conclude(findings).map(Some);
        }
        let fence = self.ranking.wanted();
        let restrictions = || {
            self.domains
                .iter()
                .map(|&id| (id, self.levels.0[fence.level]))
                .collect()
        };
        self.has_fenced |= !fence.is_none();
        self.site.enforce(Wanted {
            neighbours: fence
                .members
                .iter()
                .map(|it| (it.clone(), restrictions()))
                .collect(),
            lingers: true,
            ..Wanted::default()
        })?;
        Ok(None)
    }

    fn note_neighbours(&mut self) {
        let site = &self.site;
        let free = site.neighbours(&self.domains).into_keys();
        let free = free.map(|it| (it, "others move more memory".to_owned()));
        let all = free
            .chain(site.left_alone.clone())
            .map(|(cgroup, why)| Neighbour {
                name: site.name(&cgroup).to_vec(),
                bytes_per_second: site.traffic_of(&cgroup, &self.domains)[0],
                harm: Err(why),
                cgroup,
            });
        let with_traffic = |it: Neighbour| (site.traffic_of(&it.cgroup, &self.domains)[1], it);
        self.neighbours = all.map(with_traffic).collect();
    }

    fn conclude(&mut self, findings: Findings<Cgroup>) -> Result<Blame> {
        let still_there = self.site.neighbours(&self.domains);
        self.site.enforce(Wanted::default())?;
        let (mut rest, mut neighbours) = (std::mem::take(&mut self.neighbours), Vec::new());
        for (cgroup, harm) in &findings.harms {
            let found = rest
                .iter()
                .position(|it| it.1.cgroup == *cgroup)
                .map(|at| rest.remove(at).1);
            let harm = match harm.rounds {
                _ if !still_there.contains_key(cgroup) => {
                    Err("it has ended or been moved meanwhile".to_owned())
                }
                0 => Err("the time ran out".to_owned()),
                _ => Ok(Slowdown::from(*harm)),
            };
            neighbours.extend(found.map(|it| Neighbour { harm, ..it }));
        }
        neighbours.extend(
            rest.into_iter()
                .filter(|it| it.0 >= LEAST_TRAFFIC)
                .map(|it| it.1),
        );
        neighbours.sort_by_key(|it| it.harm.is_err());
        let wording = Wording {
            site: &self.site,
            protection: &self.protection,
            levels: &self.levels,
        };
        let cure = (!findings.cure.is_none()).then(|| Cure {
            fence: wording.level(findings.cure.level),
            command: self.command(&findings.cure),
            needs_daemon: !self.site.mount.has_info("cgroups")
                && !self.site.system.daemon.keeps_fences(),
        });
        Ok(Blame {
            seconds: (self.site.system.clock.now() - self.started).as_secs_f64(),
            domains: self.domains.clone(),
            neighbours,
            total: (findings.total.rounds > 0).then(|| findings.total.into()),
            cure,
            goal: wording.goal(),
            meets_goal: findings.meets_goal,
        })
    }

    /// Returns the `set` command that makes `fence`.
    fn command(&self, fence: &Fence<Cgroup>) -> String {
        let Site {
            machine,
            state,
            protected,
            ..
        } = &self.site;
        let restriction = self.levels.0[fence.level];
        let names = (1..).map(|it| {
            if it == 1 {
                CURE.to_owned()
            } else {
                format!("{CURE}{it}")
            }
        });
        let mut free = names.filter(|it| {
            !state
                .groups
                .contains_key(&GroupPath::control(it.clone().into()))
        });
        let mut command = format!("resctrl set {}", free.next().unwrap_or_default());

        // One command takes one mask. Where the domains need different ones, `set` chooses the ways.
        let group = restricted(
            machine,
            state,
            &self.domains.iter().map(|&id| (id, restriction)).collect(),
            protected,
        );
        let masks = Vec::from_iter(
            self.domains
                .iter()
                .map(|&id| (id, group.held(machine, Resource::L3, id))),
        );
        if let Some((&(id, mask), (_, ways))) = masks.first().zip(machine.cache(Resource::L3)) {
            command +=
                &match masks.iter().all(|it| it.1 == mask) && mask.weight() <= restriction.ways {
                    true => format!(" --l3 0x{mask}"),
                    false => format!(" --l3 {}KiB", ways.way_bytes(id) / 1024 * restriction.ways),
                };
        }
        if let Some((limit, (_, scale))) = restriction.limit.zip(machine.bandwidth(Resource::Mb)) {
            command += &format!(" --mb {}", scale.show(limit).replace(' ', ""));
        }
        if self.domains != self.site.domains() {
            command += &format!(" --domains {}", list(&self.domains));
        }
        let catalog = self.site.catalog();
        for cgroup in &fence.members {
            let name = self.site.name(cgroup);
            let is_exact = !name.starts_with(b"/")
                && !name.starts_with(b"-")
                && catalog.resolve(name).is_ok_and(|it| it == [cgroup.clone()]);
            command += &match is_exact {
                true => format!(" --service {}", shell_word(name)),
                false => format!(" --cgroup {}", shell_word(&cgroup.typed())),
            };
        }
        command
    }
}
