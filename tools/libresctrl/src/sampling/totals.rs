// SPDX-License-Identifier: GPL-2.0

//! Each service's traffic since the sampler started, whichever groups it has been in.

use std::collections::{BTreeMap, HashSet};

use super::{Counts, Observation, Row};
use crate::filesystem::path::Cgroup;
use crate::services::Service;

/// The most services whose earlier rows are remembered. Those that have been gone longest go first.
const MOST_REMEMBERED: usize = 1024;

type ByDomain = BTreeMap<u32, Counts>;

/// The occupancy of a service, and byte counts that never fall.
pub struct ServiceTotal<'a> {
    pub service: &'a Service,
    /// Whether it is worth showing even if it has had no traffic.
    pub is_notable: bool,
    pub domains: ByDomain,
}

/// Keeps the bytes of the rows that have ended, as one does when its service changes groups or stops.
#[derive(Default)]
pub struct Totals {
    /// For each service, when its last row ended, and the bytes of all that have.
    ended: BTreeMap<Cgroup, (u64, ByDomain)>,
    rounds: u64,
}

fn services(observation: &Observation) -> impl Iterator<Item = (&Service, &Row)> {
    let rows = observation
        .services
        .iter()
        .filter(|it| it.subject.process.is_none());
    rows.filter_map(|row| Some((row.subject.service.as_ref()?, row)))
}

fn add<'a>(sums: &mut ByDomain, domains: impl Iterator<Item = (u32, &'a Counts)>) {
    for (id, counts) in domains {
        for (sum, count) in sums.entry(id).or_default().iter_mut().zip(counts) {
            sum.add(*count);
        }
    }
}

impl Totals {
    /// Takes in the step between two successive observations.
    pub fn advance(&mut self, before: &Observation, now: &Observation) {
        let [old, new] = [before, now].map(|it| it.services.iter().map(|row| row.id));
        if old.eq(new.clone()) {
            return;
        }
        self.rounds += 1;
        let present = HashSet::<_>::from_iter(new);
        for (service, row) in services(before).filter(|it| !present.contains(&it.1.id)) {
            let (round, sums) = self.ended.entry(service.cgroup.clone()).or_default();
            *round = self.rounds;
            add(sums, row.domains.iter().map(|(id, counts)| (*id, counts)));
            for [occupancy, total, local] in sums.values_mut() {
                (*occupancy, total.missing, local.missing) = (Default::default(), None, None);
            }
        }
        let is_empty = |sums: &ByDomain| {
            sums.values()
                .flatten()
                .all(|it| it.bytes == 0 && it.shared == 0)
        };
        self.ended.retain(|_, it| !is_empty(&it.1));
        if self.ended.len() > MOST_REMEMBERED {
            let running = HashSet::<_>::from_iter(services(now).map(|it| &it.0.cgroup));
            let gone = self.ended.iter().filter(|it| !running.contains(it.0));
            let mut gone = Vec::from_iter(gone.map(|(cgroup, it)| (it.0, cgroup.clone())));
            gone.sort();
            for (_, cgroup) in gone.iter().rev().skip(MOST_REMEMBERED) {
                self.ended.remove(cgroup);
            }
        }
    }

    /// Lists the services of `now`, which is the last observation that was taken in.
    pub fn of<'a>(&self, now: &'a Observation) -> Vec<ServiceTotal<'a>> {
        let mut totals = BTreeMap::new();
        for (service, row) in services(now) {
            let total = totals.entry(&service.cgroup).or_insert_with(|| {
                let mut domains =
                    ByDomain::from_iter(now.domains.iter().map(|&id| (id, Counts::default())));
                let ended = self
                    .ended
                    .get(&service.cgroup)
                    .into_iter()
                    .flat_map(|it| &it.1);
                add(&mut domains, ended.map(|(id, counts)| (*id, counts)));
                ServiceTotal {
                    service,
                    is_notable: false,
                    domains,
                }
            });
            if row.is_notable {
                (total.service, total.is_notable) = (service, true);
            }
            add(
                &mut total.domains,
                row.domains.iter().map(|(id, counts)| (*id, counts)),
            );
        }
        totals.into_values().collect()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::filesystem::path::GroupPath;
    use crate::sampling::{Count, Subject};

    /// Each row is its id, the number of its service, and its occupancy and traffic.
    fn observation(rows: &[(u64, u64, u64)]) -> Observation {
        let row = |&(id, service, bytes): &_| Row {
            id,
            subject: Arc::new(Subject {
                service: Some(Service::new(&Cgroup(format!("/{service}").into()), None)),
                ..Subject::of_group(GroupPath::ROOT)
            }),
            is_notable: true,
            domains: vec![(0, [Count::exact(bytes); 3])],
        };
        Observation {
            services: rows.iter().map(row).collect(),
            ..Observation::default()
        }
    }

    #[test]
    fn a_service_keeps_its_traffic_through_a_move_and_a_restart_but_not_its_occupancy() {
        let steps = [
            &[(1, 7, 100)][..],
            &[(1, 7, 100), (2, 7, 5)],
            &[(2, 7, 6)],
            &[],
            &[(3, 7, 1)],
        ];
        let (mut totals, mut before, mut seen) = (Totals::default(), observation(&[]), Vec::new());
        for now in steps.map(observation) {
            totals.advance(&before, &now);
            seen.extend(
                totals
                    .of(&now)
                    .iter()
                    .map(|it| it.domains[&0].map(|count| count.bytes)),
            );
            before = now;
        }
        assert_eq!(seen, [[100; 3], [105; 3], [6, 106, 106], [1, 107, 107]]);
    }

    #[test]
    fn services_that_have_gone_are_forgotten_and_one_that_runs_is_not() {
        let (mut totals, mut before) = (Totals::default(), observation(&[(0, 0, 9)]));
        for id in 2..1500 {
            let now = observation(&[(1, 0, 1), (id, id, 1)]);
            totals.advance(&before, &now);
            before = now;
        }
        assert_eq!(totals.ended.len(), MOST_REMEMBERED + 1);
        assert_eq!(totals.of(&before)[0].domains[&0][1].bytes, 10);
    }
}
