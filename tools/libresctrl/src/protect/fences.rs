// SPDX-License-Identifier: GPL-2.0

//! From the restrictions that the policy wants to scratch groups and bindings.

use std::collections::{BTreeMap, BTreeSet};

use resctrl_model::hardware::Resource;
use resctrl_model::ids::Cbm;

use super::claims::{self, Claims};
use super::levels::narrowed;
use super::{ProtectError, Restriction};
use crate::change::Rule;
use crate::filesystem::machine::Machine;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::scratch::{self, Purpose, Scratch};
use crate::filesystem::state::{Group, State};
use crate::filesystem::stored_bindings::place;
use crate::filesystem::Mount;
use crate::keeping::Follower;
use crate::operations::Transaction;
use crate::services::{cgroup_of, Tree};
use crate::{DriverError, Error, Result};

/// What one neighbour may use, in each domain where it is restricted.
pub(super) type Restrictions = BTreeMap<u32, Restriction>;

/// Adds `more` to `restrictions`. Where both have a domain, the tighter wins.
pub(super) fn tighten(
    restrictions: &mut Restrictions,
    more: impl IntoIterator<Item = (u32, Restriction)>,
) {
    for (domain, new) in more {
        restrictions
            .entry(domain)
            .and_modify(|it| *it = it.and(new))
            .or_insert(new);
    }
}

/// The fences that there are to be.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Wanted {
    pub neighbours: BTreeMap<Cgroup, Restrictions>,
    /// The cgroups whose ways the fences keep away from.
    pub protected: BTreeSet<Cgroup>,
    /// Whether an experiment is under way. Its groups then stay while they restrict nobody, since each
    /// new group takes an RMID, and on the C driver each new binding moves every thread.
    pub lingers: bool,
}

/// Returns the default group, with `restrictions`. So a fence is never looser than that group.
pub(super) fn restricted(
    machine: &Machine,
    state: &State,
    restrictions: &Restrictions,
    protected: &BTreeSet<Cgroup>,
) -> Group {
    let root = state
        .groups
        .get(&GroupPath::ROOT)
        .cloned()
        .unwrap_or_default();
    let mut values = root.values;
    let group_of = |cgroup: &Cgroup| {
        let mut covering = [cgroup.clone()].into_iter().chain(cgroup.ancestors());
        state.groups.get(
            &covering
                .find_map(|it| state.bindings.get(&it))?
                .group
                .parent(),
        )
    };
    for (&domain, restriction) in restrictions {
        let groups = protected.iter().filter_map(group_of);
        let used = groups.fold(0, |all, it| all | it.held(machine, Resource::L3, domain).0);
        for (line, ways) in machine.caches().filter(|it| it.0.resource == Resource::L3) {
            let avoided = [Cbm(used), ways.of_devices(domain)];
            let narrow = |mask: &mut u32| *mask = narrowed(Cbm(*mask), restriction.ways, avoided).0;
            values.entry((line.name, domain)).and_modify(narrow);
        }
        if let Some(((line, _), limit)) = machine.bandwidth(Resource::Mb).zip(restriction.limit) {
            values
                .entry((line.name, domain))
                .and_modify(|it| *it = limit.min(*it));
        }
    }
    Group {
        values,
        event: root.event,
        ..Group::default()
    }
}

/// Gives a shortage of ids the words of `protect`, whose user has named no group.
fn explain(error: Error) -> Error {
    match error {
        Error::Obstacle(obstacle) => match *obstacle.rule {
            Rule::TooFewClasses { present, .. } => ProtectError::NoClass(present).into(),
            _ => Error::Rule(obstacle.rule),
        },
        error => error,
    }
}

/// This process's fences, which go when it is dropped.
pub(super) struct Fences {
    purpose: Purpose,
    groups: Vec<Scratch>,
    follower: Follower,
}

impl Fences {
    pub fn new(purpose: Purpose) -> Self {
        Self {
            purpose,
            groups: Vec::new(),
            follower: Follower::default(),
        }
    }

    pub fn paths(&self) -> BTreeSet<GroupPath> {
        self.groups.iter().map(|it| it.path.clone()).collect()
    }

    /// Fails unless one more fence could be made.
    pub fn check_room(&self, mount: &Mount, hardest: Restriction) -> Result<()> {
        let now = Transaction::begin_unattended(mount, true)?;
        let domains = now
            .machine
            .lines_of(Resource::L3)
            .flat_map(|it| &it.domains);
        let restrictions = domains.map(|&domain| (domain, hardest)).collect();
        let mut state = now.state.clone();
        *state.group(&scratch::fresh_path(mount, self.purpose, None)) =
            restricted(&now.machine, &now.state, &restrictions, &BTreeSet::new());
        now.commit(&state).map(drop).map_err(explain)
    }

    /// Describes the state in which each of `sets` of neighbours has a group with its restrictions.
    fn describe(
        &self,
        mount: &Mount,
        now: &Transaction,
        wanted: &Wanted,
        sets: &BTreeMap<Restrictions, Vec<&Cgroup>>,
    ) -> State {
        let (mut state, mut unused) = (now.state.clone(), self.paths());
        unused.retain(|it| state.groups.contains_key(it));
        if !(sets.is_empty() && wanted.lingers) {
            state.bindings.retain(|_, it| !unused.contains(&it.group));
        }
        // The largest sets choose first, and each takes the group that has most of its members already.
        let mut sets = Vec::from_iter(sets);
        sets.sort_by_key(|it| std::cmp::Reverse(it.1.len()));
        for &(restrictions, members) in &sets {
            let has = |path: &&GroupPath| {
                now.state
                    .bound_to(path)
                    .filter(|it| members.contains(&it.0))
                    .count()
            };
            let path = unused.iter().max_by_key(has).cloned();
            let path = path.unwrap_or_else(|| scratch::fresh_path(mount, self.purpose, None));
            unused.remove(&path);
            let group = restricted(&now.machine, &now.state, restrictions, &wanted.protected);
            state
                .groups
                .entry(path.clone())
                .or_insert_with(|| group.clone())
                .values = group.values.clone();
            members.iter().for_each(|&it| state.bind(it.clone(), &path));
        }
        for path in &unused {
            match sets.is_empty() && wanted.lingers {
                true => {
                    state.group(path).values = now.state.groups[&GroupPath::ROOT].values.clone()
                }
                false => state.remove(path),
            }
        }
        state
    }

    /// Brings the mount to `wanted`, except for the neighbours that someone else has a claim on.
    pub fn enforce(&mut self, mount: &Mount, tree: &Tree, wanted: &Wanted) -> Result<()> {
        if wanted.neighbours.is_empty() && (self.groups.is_empty() || !wanted.lingers) {
            // A fence must go even if another program keeps the lock.
            let _lock = (!self.groups.is_empty()).then(|| mount.try_lock_to_change());
            self.groups.clear();
            return Ok(());
        }
        let (now, own) = (Transaction::begin_unattended(mount, false)?, self.paths());
        if !now.state.groups.contains_key(&GroupPath::ROOT) {
            return Err(Error::Unmounted);
        }
        let claims = Claims::read(mount, &now.machine, &now.state, &own)?;
        let (mut sets, mut tightest) = (BTreeMap::<_, Vec<_>>::new(), Restrictions::new());
        for (cgroup, restrictions) in &wanted.neighbours {
            if claims.on(cgroup, &claims::threads(tree, cgroup)).is_none() {
                sets.entry(restrictions.clone()).or_default().push(cgroup);
                tighten(&mut tightest, restrictions.clone());
            }
        }
        let mut state = self.describe(mount, &now, wanted, &sets);
        if state.classes_used(&now.machine) > now.machine.classes && sets.len() > 1 {
            let together = BTreeMap::from([(tightest, sets.into_values().flatten().collect())]);
            state = self.describe(mount, &now, wanted, &together);
        }
        now.commit(&state).map_err(explain)?;
        self.groups.retain(|it| state.groups.contains_key(&it.path));
        for path in state
            .groups
            .keys()
            .filter(|it| !now.state.groups.contains_key(it))
        {
            let group = Scratch::own(mount, path.clone(), &now.lock);
            self.groups.push(group.map_err(DriverError::Unexplained)?);
        }
        Ok(())
    }

    /// Tells whether the groups of `state` are other than `wanted` would make them, as after a change
    /// of the default group.
    pub fn have_drifted(&self, machine: &Machine, state: &State, wanted: &Wanted) -> bool {
        let own = self.paths();
        wanted.neighbours.iter().any(|(cgroup, restrictions)| {
            let path = state
                .bindings
                .get(cgroup)
                .map(|it| &it.group)
                .filter(|it| own.contains(it));
            let values = path
                .and_then(|it| state.groups.get(it))
                .map(|it| &it.values);
            values != Some(&restricted(machine, state, restrictions, &wanted.protected).values)
        })
    }

    /// On the C driver, moves the threads that have entered a fenced cgroup, and takes out those that
    /// a neighbour has started in other cgroups. One of those could be the protected service.
    pub fn follow(&mut self, mount: &Mount, tree: &Tree, state: &State) -> Result<()> {
        if self.groups.is_empty() || mount.has_info("cgroups") {
            return Ok(());
        }
        let (own, mut bindings) = (self.paths(), state.bindings.clone());
        bindings.retain(|_, it| own.contains(&it.group));
        self.follower.follow(mount, tree, &bindings)?;
        let fenced = BTreeSet::from_iter(bindings.keys().flat_map(|it| claims::threads(tree, it)));
        for thread in mount.members_of(own.into_iter().collect())?.into_keys() {
            let cgroup =
                (!fenced.contains(&thread)).then(|| cgroup_of(&*mount.system.kernel, thread));
            if cgroup
                .flatten()
                .is_some_and(|it| bindings.keys().all(|top| !top.contains(&it.0)))
            {
                place(mount, thread, &GroupPath::ROOT).map_err(DriverError::Unexplained)?;
            }
        }
        Ok(())
    }
}
