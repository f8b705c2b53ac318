// SPDX-License-Identifier: GPL-2.0

//! What happened between two observations.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::{Bite, Count, Counts, Observation, Row, Subject, Usage};
use crate::filesystem::counters::Missing;
use crate::filesystem::path::{Cgroup, GroupPath};

/// Which rows a frame has.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Scope {
    /// Each group. A control group's row includes its monitor groups.
    Groups,
    /// Each service, and the rest of each control group. The rows add up to the machine's traffic.
    Services,
    /// The processes of the services in and below these cgroups.
    Processes(Vec<Cgroup>),
}

/// A subject's occupancy at the end of a period, and its traffic during it.
#[derive(Clone, Debug, PartialEq)]
pub struct FrameRow {
    pub subject: Arc<Subject>,
    pub domains: Vec<(u32, Counts)>,
}

/// The figures of one period.
#[derive(Clone, Debug, Default)]
pub struct Frame {
    /// When it ended, in seconds since 1970.
    pub time: f64,
    pub seconds: f64,
    pub rows: Vec<FrameRow>,
    /// The summary of each control group's fence, and its bite in each domain.
    pub fences: BTreeMap<GroupPath, (String, Vec<(u32, Bite)>)>,
    pub remote_has_write_backs: bool,
    pub notes: Vec<String>,
}

impl FrameRow {
    /// Tells whether it has, or may have, moved any memory.
    fn has_traffic(&self) -> bool {
        let mut counts = self
            .domains
            .iter()
            .flat_map(|(_, [_, total, local])| [total, local]);
        counts.any(|it| it.bytes > 0 || it.shared > 0)
    }

    /// Takes the bytes of `part` out of this row.
    fn subtract(&mut self, part: &Self) {
        for ((_, counts), (_, parts)) in self.domains.iter_mut().zip(&part.domains) {
            for (count, part) in counts.iter_mut().zip(parts) {
                count.bytes = count.bytes.saturating_sub(part.bytes);
            }
        }
    }
}

/// Iterates over the growth of each of `now` in `domains`, and whether it is notable.
fn growth<'a>(
    before: &'a [Row],
    now: &'a [Row],
    domains: &'a [u32],
) -> impl Iterator<Item = (FrameRow, bool)> + 'a {
    let mut by_id = HashMap::new();
    now.iter().enumerate().map(move |(index, row)| {
        // Most often the rows are the same.
        let earlier = before.get(index).filter(|it| it.id == row.id).or_else(|| {
            if by_id.is_empty() {
                by_id.extend(before.iter().map(|it| (it.id, it)));
            }
            by_id.get(&row.id).copied()
        });
        let of = |row: &Row, id: u32| {
            let at = row.domains.binary_search_by_key(&id, |it| it.0);
            at.map(|at| row.domains[at].1).unwrap_or_default()
        };
        let domain = |&id: &u32| {
            let ([occupancy, total, local], old) = (of(row, id), earlier.map(|it| of(it, id)));
            let [_, old_total, old_local] = old.unwrap_or_default();
            (
                id,
                [occupancy, total.since(old_total), local.since(old_local)],
            )
        };
        let (subject, domains) = (row.subject.clone(), domains.iter().map(domain).collect());
        (FrameRow { subject, domains }, row.is_notable)
    })
}

impl Frame {
    /// Returns the period between two observations of one sampler.
    pub fn between(before: &Observation, now: &Observation, scope: &Scope) -> Self {
        let groups = growth(&before.groups, &now.groups, &now.domains);
        let mut frame = Self {
            time: now.time,
            seconds: now
                .elapsed
                .saturating_sub(before.elapsed)
                .as_secs_f64()
                .max(1e-9),
            rows: groups.map(|it| it.0).collect(),
            fences: BTreeMap::new(),
            remote_has_write_backs: now.remote_has_write_backs,
            notes: now.notes.clone(),
        };
        frame.judge_fences(before, now);
        let services = growth(&before.services, &now.services, &now.domains);
        let shown = services.filter(|(row, is_notable)| *is_notable || row.has_traffic());
        let shown = shown.map(|it| it.0);
        match scope {
            Scope::Groups => {}
            Scope::Services => frame.divide(shown.filter(|it| it.subject.process.is_none())),
            Scope::Processes(cgroups) => {
                let is_asked = |row: &FrameRow| {
                    let service = row
                        .subject
                        .service
                        .as_ref()
                        .filter(|_| row.subject.process.is_some());
                    service.is_some_and(|it| cgroups.iter().any(|top| top.contains(&it.cgroup.0)))
                };
                frame.rows = shown.filter(is_asked).collect();
            }
        }
        frame
    }

    /// Fills in the fences, while the rows are those of groups.
    fn judge_fences(&mut self, before: &Observation, now: &Observation) {
        for row in &self.rows {
            let group = &row.subject.group;
            let Some(fence) = now.fences.get(group) else {
                continue;
            };
            let bite = |(id, counts): &(u32, Counts)| {
                let times = now
                    .throttling
                    .get(group, *id)
                    .zip(before.throttling.get(group, *id));
                let times = times.and_then(|(now, before)| now.since(before));
                (
                    *id,
                    fence.bite(
                        *id,
                        &Usage::new([counts], self.seconds),
                        times,
                        self.seconds,
                    ),
                )
            };
            let bites = row.domains.iter().map(bite).collect();
            self.fences
                .insert(group.clone(), (fence.summary.clone(), bites));
        }
    }

    /// Replaces the rows of groups by `services`, and by what is left of each control group.
    fn divide(&mut self, services: impl Iterator<Item = FrameRow>) {
        let mut rests = std::mem::replace(&mut self.rows, services.collect());
        rests.retain(|it| !it.subject.group.is_monitor());
        for row in &self.rows {
            let parent = row.subject.group.parent();
            if let Ok(at) = rests.binary_search_by(|it| it.subject.group.cmp(&parent)) {
                rests[at].subtract(row);
            }
        }
        let says_something = |row: &FrameRow| {
            let is_blind =
                |count: &Count| count.missing.is_some_and(|it| it != Missing::Unsupported);
            let mut counts = row.domains.iter().flat_map(|it| &it.1);
            row.subject.group.is_root() || row.has_traffic() || counts.any(is_blind)
        };
        self.rows.extend(rests.into_iter().filter(says_something));
    }

    /// Returns the usage of `row` in `domain` or, without one, in all domains.
    pub fn usage(&self, row: &FrameRow, domain: Option<u32>) -> Usage {
        let domains = row
            .domains
            .iter()
            .filter(|it| domain.is_none_or(|id| id == it.0));
        Usage::new(domains.map(|it| &it.1), self.seconds)
    }

    /// Returns the fence around `subject`, and its bite in `domain` or in any domain.
    pub fn fence(&self, subject: &Subject, domain: Option<u32>) -> Option<(&str, Bite)> {
        if self.fences.is_empty() {
            return None;
        }
        let (summary, bites) = self.fences.get(&subject.group.parent())?;
        let bites = bites.iter().filter(|it| domain.is_none_or(|id| id == it.0));
        Some((summary, bites.map(|it| it.1).fold(Bite::NONE, Bite::or)))
    }
}
