// SPDX-License-Identifier: GPL-2.0

//! Decisions and their evidence, as sentences.

use std::collections::BTreeSet;

use resctrl_model::hardware::Resource;

use super::levels::FenceLevels;
use super::policy::{Decision, Departure, Estimate, Evidence};
use super::site::Site;
use super::{Bound, Protection, Restriction};
use crate::filesystem::path::Cgroup;
use crate::text::units::{count, decimal};

/// A slowdown, where 0.1 is 10%, and the uncertainty of that.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slowdown {
    pub value: f64,
    /// Two standard errors.
    pub uncertainty: f64,
    pub rounds: usize,
}

impl From<Estimate> for Slowdown {
    fn from(cost: Estimate) -> Self {
        Self {
            value: cost.value.exp_m1(),
            uncertainty: 2.0 * cost.error * cost.value.exp(),
            rounds: cost.rounds,
        }
    }
}

impl std::fmt::Display for Slowdown {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{:.1}% +/- {:.1}",
            self.value * 100.0,
            self.uncertainty * 100.0
        )
    }
}

/// Shows a value of a metric, with four digits that count.
fn figure(value: f64) -> String {
    decimal(
        value,
        (3.0 - value.abs().log10().floor()).clamp(0.0, 12.0) as usize,
    )
}

/// Words what concerns one protected service.
pub(super) struct Wording<'a> {
    pub site: &'a Site,
    pub protection: &'a Protection,
    pub levels: &'a FenceLevels,
}

impl Wording<'_> {
    pub fn goal(&self) -> String {
        match self.protection.metric.as_ref().and_then(|it| it.bound) {
            Some(Bound::Below(bound)) => format!("its metric below {bound}"),
            Some(Bound::Above(bound)) => format!("its metric above {bound}"),
            None => format!(
                "its slowdown within {}%",
                decimal(self.protection.slowdown * 100.0, 2)
            ),
        }
    }

    pub fn level(&self, level: usize) -> String {
        let (Restriction { ways, limit }, machine) = (self.levels.0[level], &self.site.machine);
        let all = machine.cache(Resource::L3).map_or(0, |it| it.1.cache.bits);
        match limit.zip(machine.bandwidth(Resource::Mb)) {
            Some((limit, (_, scale))) => format!(
                "{ways} of {all} ways and a bandwidth of {}",
                scale.show(limit)
            ),
            None => format!("{ways} of {all} ways"),
        }
    }

    pub fn names(&self, cgroups: &BTreeSet<Cgroup>) -> String {
        Vec::from_iter(cgroups.iter().map(|it| self.site.show(it))).join(", ")
    }

    fn change(&self, change: Estimate) -> String {
        let what = if self.protection.metric.is_some() {
            "metric"
        } else {
            "CPI"
        };
        format!(
            "the {what} is worse by {} ({})",
            Slowdown::from(change),
            count(change.rounds, "round")
        )
    }

    fn cost(&self, cost: Estimate) -> String {
        let value = self
            .protection
            .metric
            .as_ref()
            .map_or(0.0, |it| it.value(cost.value));
        let (uncertainty, readings) = (
            figure(2.0 * cost.error * value),
            count(cost.rounds, "reading"),
        );
        format!(
            "the metric is {} +/- {uncertainty} ({readings})",
            figure(value)
        )
    }

    fn evidence(&self, evidence: Evidence) -> String {
        match evidence {
            Evidence::Change(change) => self.change(change),
            Evidence::Cost(cost) => self.cost(cost),
        }
    }

    /// Returns the kind of `decision`, as one word for the metrics, and its sentence.
    pub fn decision(&self, decision: &Decision<Cgroup>) -> (&'static str, String) {
        let name = |cgroup| self.site.show(cgroup);
        match decision {
            Decision::Tightened { members, harm } => {
                let (names, level, harm) = (self.names(members), self.level(0), self.change(*harm));
                (
                    "tighten",
                    format!("fences {names} to {level}: without that, {harm}"),
                )
            }
            Decision::Found { fence, cost } => {
                let (names, level) = (self.names(&fence.members), self.level(fence.level));
                let cost = self.cost(*cost);
                (
                    "tighten",
                    format!("fences {names} to {level}: with that, {cost}"),
                )
            }
            Decision::NoGain { suspects, harm } => {
                let (names, harm) = (self.names(suspects), self.change(*harm));
                (
                    "no_gain",
                    format!(
                        "the hardest fence around {names} does not help enough: without it, {harm}"
                    ),
                )
            }
            Decision::NoSuspects { cost } => {
                let why = "no neighbour that may be fenced is busy";
                (
                    "no_gain",
                    format!("no fence can help: {}, but {why}", self.cost(*cost)),
                )
            }
            Decision::Released(it, evidence) => (
                "release",
                format!(
                    "releases {}: with it free, {}",
                    name(it),
                    self.evidence(*evidence)
                ),
            ),
            Decision::Kept(it, evidence) => (
                "keep",
                format!(
                    "keeps {} fenced: with it free, {}",
                    name(it),
                    self.evidence(*evidence)
                ),
            ),
            Decision::Loosened(level, evidence) => {
                let lifts = *level > 0 && *level == self.levels.counts().throttled;
                let step = if lifts {
                    "lifts the limit on bandwidth, and stays at"
                } else {
                    "loosens the fence to"
                };
                let (level, evidence) = (self.level(*level), self.evidence(*evidence));
                ("loosen", format!("{step} {level}: with that, {evidence}"))
            }
            Decision::Settled { fence, meets_goal } => {
                let state = match fence.is_none() {
                    true => "settles with no fence".to_owned(),
                    false => format!(
                        "settles with {} at {}",
                        self.names(&fence.members),
                        self.level(fence.level)
                    ),
                };
                (
                    "settle",
                    state
                        + if *meets_goal {
                            ""
                        } else {
                            "; no fence was found that meets the goal"
                        },
                )
            }
            Decision::Departed(it, why) => {
                let why = match why {
                    Departure::Gone => self
                        .site
                        .left_alone
                        .get(it)
                        .map_or("it has ended", String::as_str),
                    Departure::Quiet => "it has been quiet for a while",
                    Departure::ServiceIdle => "the service has not run here for a while",
                };
                ("release", format!("releases {}: {why}", name(it)))
            }
        }
    }
}
