// SPDX-License-Identifier: GPL-2.0

//! The surroundings of the protected services: the mount, the cgroups, and who may be fenced.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use resctrl_model::hardware::Resource;

use super::claims::{self, Claims};
use super::fences::{Fences, Wanted};
use super::levels::FenceLevels;
use super::policy::LEAST_TRAFFIC;
use super::traffic::Traffic;
use super::{registry, ProtectError, Protection, Target};
use crate::filesystem::machine::Machine;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::scratch::{is_samplers, Purpose};
use crate::filesystem::state::{Group, State};
use crate::filesystem::Mount;
use crate::keeping::RememberedUnits;
use crate::sampling::Observation;
use crate::services::{Catalog, Tree};
use crate::system::System;
use crate::text::names::printable;
use crate::{Error, Notice, Result};

/// The cgroup of systemd itself. On the C driver, every unit would start in its fence.
const INIT: &[u8] = b"/init.scope";

/// How often the groups and the neighbours are read. It falls between two ticks, so that a late tick
/// does not put the next survey off.
const SURVEY_PERIOD: Duration = Duration::from_millis(875);

/// Where observing is slow, as with thousands of threads on the C driver, it takes at most one part in
/// this many of the time. But no rest is longer than [`LONGEST_REST`].
const REST_FACTOR: u32 = 5;
const LONGEST_REST: Duration = Duration::from_secs(5);

/// Returns a new observation of the services, or why there is none.
pub type Observe<'a> = &'a mut dyn FnMut() -> Result<Arc<Observation>, String>;

pub(super) struct Site {
    pub system: System,
    pub mount: Mount,
    pub machine: Machine,
    /// The groups at the last survey, without those of samplers.
    pub state: State,
    pub tree: Tree,
    pub traffic: Traffic,
    pub fences: Fences,
    /// The cgroups that are protected here, and those that are spared.
    pub protected: BTreeSet<Cgroup>,
    pub spared: BTreeSet<Cgroup>,
    /// The neighbours that may be fenced, and the busy ones that may not, each with the reason.
    free: BTreeSet<Cgroup>,
    pub left_alone: BTreeMap<Cgroup, String>,
    /// Those that could be fenced at the survey before.
    were_free: BTreeSet<Cgroup>,
    /// What the fences were last brought to, unless that has to be done again.
    enforced: Option<Wanted>,
    next_survey: Instant,
    rests_until: Instant,
    /// Whether the last call of [`Site::look`] has made an observation.
    pub is_fresh: bool,
}

/// Returns `system` as `protect` needs it.
fn adapted(system: &System) -> System {
    let notify = system.notify.clone();
    System {
        follows_cgroups: true,
        units: Arc::new(RememberedUnits::new(system.units.clone())),
        // Neighbours move only between this process's own fences, and do so in every experiment.
        notify: Arc::new(move |notice| match notice {
            Notice::LeavesFence { .. } | Notice::CgroupNamespace(_) => {}
            notice => notify(notice),
        }),
        ..system.clone()
    }
}

fn overlaps(cgroups: &BTreeSet<Cgroup>, other: &Cgroup) -> bool {
    cgroups
        .iter()
        .any(|it| it.contains(&other.0) || other.contains(&it.0))
}

impl Site {
    pub fn new(system: &System, purpose: Purpose) -> Result<Self> {
        if !system.is_administrator() {
            return Err(ProtectError::NotRoot.into());
        }
        let system = adapted(system);
        let mount = Mount::require(&system)?;
        let mut site = Self {
            machine: Machine::read(&mount)?,
            state: State::default(),
            tree: Tree::follow(&system)?,
            traffic: Traffic::default(),
            fences: Fences::new(purpose),
            protected: BTreeSet::new(),
            spared: BTreeSet::new(),
            free: BTreeSet::new(),
            left_alone: BTreeMap::new(),
            were_free: BTreeSet::new(),
            enforced: None,
            next_survey: system.clock.now(),
            rests_until: system.clock.now(),
            is_fresh: false,
            system,
            mount,
        };
        site.tree.hierarchy.as_ref().ok_or(Error::NoCgroups)?;
        site.survey()?;
        Ok(site)
    }

    pub fn catalog(&self) -> Catalog {
        Catalog::of(&self.system, &self.tree)
    }

    /// Returns the cgroups of `target`. A unit need not be running.
    pub fn resolve(catalog: &Catalog, target: &Target) -> Result<BTreeSet<Cgroup>> {
        let cgroups = match target {
            Target::Service(name) => catalog.resolve(name)?,
            Target::Cgroup(it) if catalog.exists(it) || catalog.is_known(it) => vec![it.clone()],
            Target::Cgroup(it) => return Err(ProtectError::NoSuchCgroup(it.clone()).into()),
        };
        match cgroups.contains(&Cgroup::root()) {
            true => Err(ProtectError::NoNeighbours.into()),
            false => Ok(cgroups.into_iter().collect()),
        }
    }

    /// Fails unless a fence for `protection` could be made now. Returns the cgroups that it spares.
    pub fn check(&self, catalog: &Catalog, protection: &Protection) -> Result<BTreeSet<Cgroup>> {
        let mut spared = BTreeSet::new();
        for name in &protection.spare {
            spared.extend(catalog.resolve(name)?);
        }
        self.fences
            .check_room(&self.mount, self.levels(protection)?.0[0])?;
        Ok(spared)
    }

    fn root(&self) -> Result<&Group> {
        self.state
            .groups
            .get(&GroupPath::ROOT)
            .ok_or(Error::Unmounted)
    }

    pub fn levels(&self, protection: &Protection) -> Result<FenceLevels> {
        FenceLevels::new(&self.mount, &self.machine, self.root()?, protection)
    }

    /// Lists the L3 domains.
    pub fn domains(&self) -> BTreeSet<u32> {
        let lines = self.machine.lines_of(Resource::L3);
        lines.flat_map(|it| it.domains.iter().copied()).collect()
    }

    fn cache_bytes(&self, domain: u32) -> f64 {
        let bytes = self
            .machine
            .cache(Resource::L3)
            .map(|(_, it)| it.bytes_in(domain, it.all()));
        bytes.unwrap_or(0).max(1) as f64
    }

    /// Returns the part of the caches of `domains` that `cgroups` fill.
    pub fn occupancy(&self, cgroups: &BTreeSet<Cgroup>, domains: &BTreeSet<u32>) -> f64 {
        let parts = domains
            .iter()
            .map(|&it| self.traffic.occupancy(cgroups, it) / self.cache_bytes(it));
        parts.sum::<f64>() / domains.len().max(1) as f64
    }

    /// Returns the traffic of `cgroup` in `domains`, in bytes a second and in caches a second.
    pub fn traffic_of(&self, cgroup: &Cgroup, domains: &BTreeSet<u32>) -> [f64; 2] {
        let rates = self
            .traffic
            .loads
            .get(cgroup)
            .into_iter()
            .flat_map(|it| &it.bytes_per_second);
        rates
            .filter(|it| domains.contains(it.0))
            .fold([0.0; 2], |[bytes, caches], (&id, rate)| {
                [bytes + rate, caches + rate / self.cache_bytes(id)]
            })
    }

    /// Returns the traffic in `domains` of each neighbour that may be fenced, as the policy takes it.
    pub fn neighbours(&self, domains: &BTreeSet<u32>) -> BTreeMap<Cgroup, f64> {
        let free = self.free.iter().filter(|it| !overlaps(&self.protected, it));
        free.map(|it| (it.clone(), self.traffic_of(it, domains)[1]))
            .collect()
    }

    /// Returns the name of the service that has `cgroup`.
    pub fn name<'a>(&'a self, cgroup: &'a Cgroup) -> &'a [u8] {
        self.traffic
            .loads
            .get(cgroup)
            .map_or(&cgroup.0, |it| &it.name)
    }

    pub fn show(&self, cgroup: &Cgroup) -> String {
        printable(self.name(cgroup)).into_owned()
    }

    /// Observes if a survey is due or the caller `wants_occupancy`. Returns how a survey has gone, if
    /// there was one.
    pub fn look(&mut self, observe: Observe, wants_occupancy: bool) -> Option<Result<()>> {
        let now = self.system.clock.now();
        let surveys = now >= self.next_survey;
        self.is_fresh = false;
        if !(surveys || wants_occupancy) || (now < self.rests_until && self.traffic.has_rates) {
            return None;
        }
        let observed = observe().map(|it| self.traffic.add(it));
        self.is_fresh = observed.is_ok();
        let result = surveys.then(|| {
            self.next_survey = now + SURVEY_PERIOD;
            self.survey()?;
            Ok(observed.map_err(ProtectError::NotSampled)?)
        });
        self.rests_until = now + ((self.system.clock.now() - now) * REST_FACTOR).min(LONGEST_REST);
        result
    }

    /// Reads the groups again, and decides who may be fenced.
    fn survey(&mut self) -> Result<()> {
        let mount = Mount::require(&self.system)?;
        let mut groups = mount.groups()?;
        groups.retain(|it| !is_samplers(it));
        let state = State::read_groups(&mount, groups)?;
        let values = |state: &State| {
            state
                .groups
                .get(&GroupPath::ROOT)
                .map(|it| it.values.clone())
        };
        if mount.options != self.mount.options || values(&state) != values(&self.state) {
            self.machine = Machine::read(&mount)?;
        }
        (self.mount, self.state) = (mount, state);
        self.root()?;

        // The name of a neighbour that has just gone is still needed, to say so.
        let (tree, known) = (&self.tree, [&self.free, &self.were_free]);
        let is_known = |it: &Cgroup| known.iter().any(|set| set.contains(it));
        self.traffic
            .loads
            .retain(|it, _| is_known(it) || tree.below(it).next().is_some());

        let (own, domains) = (self.fences.paths(), self.domains());
        let claims = Claims::read(&self.mount, &self.machine, &self.state, &own)?;
        let of_others = registry::of_others(&self.mount)?;
        let (mut free, mut left_alone) = (BTreeSet::new(), BTreeMap::new());
        for cgroup in self.traffic.loads.keys() {
            let is_busy = self.traffic_of(cgroup, &domains)[1] >= LEAST_TRAFFIC;
            let is_own = self.protected.iter().any(|it| it.contains(&cgroup.0));
            if is_own || !(is_busy || self.free.contains(cgroup)) {
                continue;
            }
            let threads = claims::threads(&self.tree, cgroup);
            let why = match cgroup {
                _ if threads.is_empty() => continue,
                it if overlaps(&self.protected, it) => Some("a protected service is in it".into()),
                it if overlaps(&of_others, it) => Some("it is protected too".into()),
                it if overlaps(&self.spared, it) => Some("it is spared".into()),
                it if it.0 == INIT => Some("it starts the other services".into()),
                it => claims.on(it, &threads),
            };
            // One that has fallen quiet is forgotten, unless it is in a fence.
            match why {
                Some(why) => drop(left_alone.insert(cgroup.clone(), why)),
                None if is_busy || self.is_wanted(cgroup) => drop(free.insert(cgroup.clone())),
                None => {}
            }
        }
        (self.were_free, self.left_alone) = (std::mem::replace(&mut self.free, free), left_alone);
        if self
            .enforced
            .as_ref()
            .is_some_and(|it| self.fences.have_drifted(&self.machine, &self.state, it))
        {
            self.enforced = None;
        }
        self.fences.follow(&self.mount, &self.tree, &self.state)
    }

    fn is_wanted(&self, cgroup: &Cgroup) -> bool {
        self.enforced
            .as_ref()
            .is_none_or(|it| it.lingers || it.neighbours.contains_key(cgroup))
    }

    /// Brings the fences to `wanted`, unless they are so already.
    pub fn enforce(&mut self, mut wanted: Wanted) -> Result<()> {
        wanted
            .neighbours
            .retain(|it, _| self.free.contains(it) && !overlaps(&self.protected, it));
        wanted.protected.clone_from(&self.protected);
        if self.enforced.as_ref() != Some(&wanted) {
            self.enforced = None;
            self.fences.enforce(&self.mount, &self.tree, &wanted)?;
            self.enforced = Some(wanted);
        }
        Ok(())
    }
}
