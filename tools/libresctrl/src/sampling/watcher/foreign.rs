// SPDX-License-Identifier: GPL-2.0

//! The monitor groups of other programs. Their threads stay in them, so their counts stand in for ours.

use std::collections::{BTreeMap, BTreeSet};

use resctrl_model::text::entries::CPUS_LIST;

use super::members::{Members, Target};
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::scratch::is_scratch;
use crate::filesystem::Mount;
use crate::sampling::Ledger;
use crate::services::{cgroup_of, Kind, Service};
use crate::Result;

/// Who is in one such group.
#[derive(Default)]
struct Occupants {
    /// The service of each thread.
    threads: BTreeMap<u32, Option<Cgroup>>,
    /// The services that its last period may belong to.
    services: BTreeSet<Cgroup>,
    /// Whether it has also counted what belongs to no service.
    has_others: bool,
}

#[derive(Default)]
pub struct ForeignGroups(BTreeMap<GroupPath, Occupants>);

/// Returns the pod that all of `cgroups` are in, if there is one.
fn common_pod(services: &BTreeMap<Cgroup, Service>, cgroups: &BTreeSet<Cgroup>) -> Option<Cgroup> {
    let first = cgroups.first()?;
    let mut above = [first.clone()].into_iter().chain(first.ancestors());
    let pod = above.find(|it| services.get(it).is_some_and(|it| it.kind == Kind::Pod))?;
    cgroups.iter().all(|it| pod.contains(&it.0)).then_some(pod)
}

/// Returns the row of `service` for the threads that it has in `group`.
fn target(service: &Cgroup, group: &GroupPath) -> Target {
    // The name of a scratch group would tell the user nothing.
    Target::new(
        service,
        if is_scratch(group) {
            group.parent()
        } else {
            group.clone()
        },
    )
}

impl ForeignGroups {
    /// Finds out who is in those of `groups` that are new or have had traffic, or in all of them if
    /// `is_thorough`. Returns whether that has changed.
    pub fn survey<'a>(
        &mut self,
        mount: &Mount,
        groups: impl Iterator<Item = &'a GroupPath>,
        (ledger, services): (&Ledger, &BTreeMap<Cgroup, Service>),
        is_thorough: bool,
    ) -> Result<bool> {
        let (mut before, mut has_changed) = (std::mem::take(&mut self.0), false);
        for group in groups {
            let growth = ledger.growth(group).unwrap_or_default();
            let has_traffic = growth
                .iter()
                .any(|(_, [_, total, local])| total.bytes + local.bytes > 0);
            let old = match before.remove(group) {
                Some(old) if !has_traffic && !is_thorough => {
                    self.0.insert(group.clone(), old);
                    continue;
                }
                old => old.unwrap_or_default(),
            };
            let service_of = |id| {
                let look_up = || {
                    Some(
                        Service::of(services, &cgroup_of(&*mount.system.kernel, id)?)?
                            .cgroup
                            .clone(),
                    )
                };
                (
                    id,
                    old.threads
                        .get(&id)
                        .filter(|_| !is_thorough)
                        .cloned()
                        .unwrap_or_else(look_up),
                )
            };
            let threads = BTreeMap::from_iter(mount.tasks(group)?.into_iter().map(service_of));
            // The period belongs to those who were there at its start or at its end.
            let both = || threads.values().chain(old.threads.values());
            let mut present = BTreeSet::from_iter(both().flatten().cloned());
            if let Some(pod) = common_pod(services, &present).filter(|_| present.len() > 1) {
                present = BTreeSet::from([pod]);
            }
            let has_cpus = mount
                .read(group, CPUS_LIST)?
                .is_some_and(|it| !it.is_empty());
            let has_others = has_cpus || both().any(Option::is_none);
            has_changed |= present != old.services;
            self.0.insert(
                group.clone(),
                Occupants {
                    threads,
                    services: present,
                    has_others,
                },
            );
        }
        Ok(has_changed || !before.is_empty())
    }

    /// Iterates over the rows that these groups count for.
    pub fn targets(&self) -> impl Iterator<Item = Target> + '_ {
        self.0.iter().flat_map(|(group, it)| {
            it.services
                .iter()
                .map(move |service| target(service, group))
        })
    }

    /// Adds each group's last period to the rows of its services.
    pub fn account(&self, ledger: &Ledger, members: &mut Members) {
        for (group, occupants) in &self.0 {
            let is_own = occupants.services.len() == 1 && !occupants.has_others;
            for service in &occupants.services {
                if let Some(member) = members.all.get_mut(&target(service, group)) {
                    member.add(ledger.growth(group).unwrap_or_default(), is_own, true);
                }
            }
        }
    }
}
