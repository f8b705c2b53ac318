// SPDX-License-Identifier: GPL-2.0

//! Finding out which services there are, and in which control groups each has threads.
//!
//! With watches, the bindings tell where most threads are, and threads are listed only when some
//! traffic is unexplained. Without watches, every thread is listed at every sample.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use super::census::{Census, Thread};
use super::members::{Target, Wish};
use super::Context;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::scratch::is_scratch;
use crate::filesystem::state::read_bindings;
use crate::sampling::rate_limits::RateLimits;
use crate::sampling::{Process, Subject};
use crate::services::{paths, Service, Tree};
use crate::system::System;
use crate::{Error, Result};

/// How long a unit stays watched after its cgroup has gone, so that a job that is too short to be seen
/// is counted under its name the next time.
const RETURN_TIME: Duration = Duration::from_secs(900);
const MOST_RETURNING: usize = 32;

/// The pause after a census that has explained nothing. It doubles each time, up to the longest.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(32);

/// The cgroup of systemd itself. Without watches, every job that it starts would begin in its group.
const INIT: &[u8] = b"/init.scope";

pub struct Survey {
    tree: Tree,
    has_root: bool,
    pub services: BTreeMap<Cgroup, Service>,
    /// The units that have stopped lately, and until when each stays watched.
    returning: BTreeMap<Cgroup, Instant>,
    bindings: BTreeMap<Cgroup, GroupPath>,
    /// The control groups in which the last census of all services has found threads of each.
    found: BTreeMap<Cgroup, BTreeSet<GroupPath>>,
    /// When that census was taken, and the pause after it.
    last_census: Option<(Instant, Duration)>,
    pub asked: BTreeSet<Cgroup>,
    /// The threads that the watcher must place by their ids.
    pub threads: Vec<Thread>,
    /// The number of services that are left alone, because watching them could change an allocation.
    pub left_alone: usize,
}

impl Survey {
    pub fn new(system: &System) -> Result<Self> {
        let (tree, has_root) = (
            Tree::follow(system)?,
            system.mounts.cgroup_namespace().is_some(),
        );
        tree.hierarchy.as_ref().ok_or(Error::NoCgroups)?;
        Ok(Self {
            services: tree.services(has_root),
            tree,
            has_root,
            returning: BTreeMap::new(),
            bindings: BTreeMap::new(),
            found: BTreeMap::new(),
            last_census: None,
            asked: BTreeSet::new(),
            threads: Vec::new(),
            left_alone: 0,
        })
    }

    /// Has the next refresh list every thread.
    pub fn forget_census(&mut self) {
        self.last_census = None;
    }

    fn refresh_services(&mut self, now: Instant) -> bool {
        let before = self.returning.len();
        self.returning.retain(|_, until| now < *until);
        if !self.tree.refresh() {
            return self.returning.len() != before;
        }
        self.services = self.tree.services(self.has_root);
        // `systemd-run` never uses a name twice.
        let may_return = |name: &str| name.ends_with(".service") && !name.starts_with("run-");
        let stopped = self
            .tree
            .removed
            .iter()
            .filter(|it| paths::unit(it).is_some_and(may_return));
        self.returning
            .extend(stopped.map(|it| (it.clone(), now + RETURN_TIME)));
        self.returning
            .retain(|cgroup, _| !self.services.contains_key(cgroup));
        if self.returning.len() > MOST_RETURNING {
            let mut latest = Vec::from_iter(std::mem::take(&mut self.returning));
            latest.sort_by_key(|it| std::cmp::Reverse(it.1));
            self.returning
                .extend(latest.into_iter().take(MOST_RETURNING));
        }
        true
    }

    /// Tells whether threads may have been moved by id to where no watch expects them.
    fn needs_census(&self, at: &Context, has_unexplained_traffic: bool) -> bool {
        let is_away = |(cgroup, groups): (&Cgroup, &BTreeSet<GroupPath>)| {
            groups.len() > 1 || groups.first() != Some(&self.bound_group(cgroup).parent())
        };
        match self.last_census {
            _ if at.others.iter().all(|it| it.is_root() || it.is_monitor()) => false,
            None => true,
            Some((time, pause)) if has_unexplained_traffic => at.now >= time + pause,
            Some((time, _)) => at.now >= time + 2 * LONGEST_PAUSE && self.found.iter().any(is_away),
        }
    }

    /// Catches up with the machine. Returns whether [`Survey::wishes`] may have changed.
    ///
    /// `slots` are the watcher's groups, each with whether it counts processes.
    pub fn refresh(
        &mut self,
        at: &Context,
        slots: &[(&GroupPath, bool)],
        has_unexplained_traffic: bool,
    ) -> Result<bool> {
        let mut has_changed = self.refresh_services(at.now) || !self.threads.is_empty();
        if at.mount.has_info("cgroups") {
            let bindings = read_bindings(at.mount)?
                .into_iter()
                .map(|(cgroup, it)| (cgroup, it.group));
            let bindings = BTreeMap::from_iter(bindings);
            if bindings != self.bindings {
                // Each new binding has moved threads, so what the last census found is outdated.
                (self.bindings, self.last_census, has_changed) = (bindings, None, true);
                self.found.clear();
            }
        }
        let is_whole = !at.has_watches || self.needs_census(at, has_unexplained_traffic);
        self.threads.clear();
        if !is_whole && self.asked.is_empty() {
            return Ok(has_changed);
        }

        let read = slots
            .iter()
            .filter(|(_, is_by_id)| *is_by_id || !at.has_watches);
        let needs_monitors = !at.has_watches || !self.asked.is_empty();
        let others = at
            .others
            .iter()
            .filter(|it| needs_monitors || !it.is_monitor());
        let mut groups = Vec::from_iter(others.chain(read.map(|it| it.0)).cloned());
        groups.sort();
        let census = Census {
            tree: &self.tree,
            services: &self.services,
            asked: &self.asked,
            only_asked: !is_whole,
        };
        self.threads = census.take(at.mount, at.machine, groups)?;
        if is_whole {
            let mut found = BTreeMap::<Cgroup, BTreeSet<GroupPath>>::new();
            for thread in self
                .threads
                .iter()
                .filter(|it| at.has_watches || !at.is_foreign(&it.group))
            {
                if let Some(service) = &thread.service {
                    found
                        .entry(service.clone())
                        .or_default()
                        .insert(thread.group.parent());
                }
            }
            let pause = self
                .last_census
                .filter(|_| found == self.found)
                .map(|it| it.1 * 2);
            self.last_census = Some((at.now, pause.unwrap_or(SHORTEST_PAUSE).min(LONGEST_PAUSE)));
            self.found = found;
        }
        self.threads
            .retain(|it| !at.is_foreign(&it.group) && (!at.has_watches || it.process.is_some()));
        Ok(true)
    }

    /// Returns the group in which the threads of `cgroup` are, unless they were moved by id.
    fn bound_group(&self, cgroup: &Cgroup) -> &GroupPath {
        let above = || cgroup.ancestors().find_map(|it| self.bindings.get(&it));
        let bound = (!self.bindings.is_empty()).then(|| self.bindings.get(cgroup).or_else(above));
        bound.flatten().unwrap_or(const { &GroupPath::ROOT })
    }

    /// Returns the services that must not be put in monitor groups by id.
    fn untouchable(&self, at: &Context) -> Result<BTreeSet<&Cgroup>> {
        if at.has_watches {
            return Ok(BTreeSet::new());
        }
        let (limits, kernel) = (RateLimits::read(at.mount)?, &*at.mount.system.kernel);
        let would_escape = |it: &&Thread| {
            it.group.parent().is_root() && limits.apply_through_cpus(kernel, &[it.id])
        };
        let escaping = self
            .threads
            .iter()
            .filter(would_escape)
            .filter_map(|it| it.service.as_ref());
        // On an older module, a thread whose id is written stops following its binding.
        let is_bound = |cgroup: &&Cgroup| {
            self.bindings
                .keys()
                .any(|bound| bound.contains(&cgroup.0) || cgroup.contains(&bound.0))
        };
        Ok(escaping.chain(self.found.keys().filter(is_bound)).collect())
    }

    /// Lists the rows that there should be. `foreign` are those that other programs' groups count.
    pub fn wishes(
        &mut self,
        at: &Context,
        foreign: impl Iterator<Item = Target>,
    ) -> Result<BTreeMap<Target, Wish>> {
        let (mut wishes, untouchable) = (BTreeMap::<Target, Wish>::new(), self.untouchable(at)?);
        let mut wish = |service: &Service,
                        group: GroupPath,
                        process: Option<&Process>,
                        is_notable,
                        needs_slot: bool| {
            let target = Target {
                process: process.map(|it| it.pid),
                ..Target::new(&service.cgroup, group.clone())
            };
            let wish = wishes.entry(target).or_insert_with(|| Wish {
                subject: Subject {
                    service: Some(service.clone()),
                    process: process.cloned(),
                    group,
                },
                is_notable: false,
                needs_slot: false,
            });
            let is_init = !at.has_watches && service.cgroup.0 == INIT;
            if is_init
                || (needs_slot && untouchable.contains(&service.cgroup))
                || (needs_slot && at.is_passive)
            {
                return;
            }
            wish.is_notable |= is_notable;
            wish.needs_slot |= needs_slot;
        };
        for (cgroup, groups) in &self.found {
            if let Some(service) = self.services.get(cgroup) {
                let existing = groups
                    .iter()
                    .filter(|it| at.others.binary_search(it).is_ok());
                // The fence of a `run` or of `protect` is gone again soon.
                existing.for_each(|it| {
                    wish(
                        service,
                        it.clone(),
                        None,
                        !at.has_watches || !is_scratch(it),
                        true,
                    )
                });
            }
        }
        if at.has_watches {
            for (cgroup, service) in &self.services {
                let bound = self.bound_group(cgroup);
                let is_there = !bound.is_monitor()
                    && self.found.get(cgroup).is_none_or(|it| it.contains(bound));
                wish(
                    service,
                    bound.parent(),
                    None,
                    is_there && service.is_notable(),
                    true,
                );
            }
            for (cgroup, group) in &self.bindings {
                Service::of(&self.services, cgroup)
                    .inspect(|it| wish(it, group.parent(), None, false, true));
            }
            for cgroup in self.returning.keys() {
                wish(
                    &Service::new(cgroup, None),
                    self.bound_group(cgroup).parent(),
                    None,
                    false,
                    true,
                );
            }
        }
        for thread in self.threads.iter().filter(|it| it.process.is_some()) {
            if let Some(service) = thread.service.as_ref().and_then(|it| self.services.get(it)) {
                wish(service, thread.group.parent(), None, true, true);
                wish(
                    service,
                    thread.group.parent(),
                    thread.process.as_ref(),
                    true,
                    true,
                );
            }
        }
        for target in foreign {
            self.services
                .get(&target.cgroup)
                .inspect(|it| wish(it, target.group, None, true, false));
        }
        self.left_alone = untouchable.len();
        Ok(wishes)
    }
}
