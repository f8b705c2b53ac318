// SPDX-License-Identifier: GPL-2.0

//! Counting the machine's services, without changing what any thread is allocated.
//!
//! The watcher has a row for each service in each control group, and a set of monitor groups, its
//! *slots*. Each sample finds out what there is (`survey`), adds the slots' counts to the rows
//! (`members`), and, if need be, divides the rows among the slots anew (`turns`) and moves threads
//! (`placement`). A row gets a slot's bytes only if nothing else was in that slot.

mod adjust;
mod census;
mod foreign;
mod members;
mod placement;
mod slots;
mod survey;
mod turns;

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use resctrl_model::text::entries::CPUS_LIST;

use super::{Ledger, Row};
use crate::filesystem::machine::Machine;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::scratch::{is_samplers, is_scratch, Purpose};
use crate::filesystem::state::read_watches;
use crate::filesystem::Mount;
use crate::system::System;
use crate::text::units::count;
use crate::{Notice, Result};
use foreign::ForeignGroups;
use members::{Members, Target};
use slots::{Room, Shortage, Slots};
use survey::Survey;
use turns::Turns;

/// How often the watcher checks who is in the idle monitor groups of other programs.
const REVIEW_PERIOD: Duration = Duration::from_secs(30);

/// Rows can share a slot only if they agree in this.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    group: GroupPath,
    /// For the rows of processes, their service.
    service: Option<Cgroup>,
}

/// What all steps of one sample go by.
struct Context<'a> {
    mount: &'a Mount,
    machine: &'a Machine,
    now: Instant,
    has_watches: bool,
    /// The groups that are not the watcher's, in order.
    others: &'a [GroupPath],
    /// Whether another sampler counts the services. A thread has only one RMID, so this one reads that
    /// sampler's groups, and makes none.
    is_passive: bool,
}

impl Context<'_> {
    fn is_foreign(&self, group: &GroupPath) -> bool {
        group.is_monitor() && self.others.binary_search(group).is_ok()
    }
}

pub struct Watcher {
    system: System,
    /// The mount that has the slots.
    mount: Option<Mount>,
    survey: Survey,
    foreign: ForeignGroups,
    members: Members,
    slots: Slots,
    /// For services, and for processes.
    turns: [Turns<Key>; 2],
    others: Vec<GroupPath>,
    room: Room,
    /// Whether the rows must be divided among the slots again.
    must_plan: bool,
    is_locked_out: bool,
    /// The slots that have changed hands since the counters were read, and the rows that have left a slot
    /// of their own.
    changed_slots: Vec<u32>,
    moved: Vec<Arc<Target>>,
    /// When the counters were last read, and when the next retry and the next review are due.
    read_at: Instant,
    next_retry: Instant,
    next_review: Instant,
}

fn domains(ledger: &Ledger) -> Vec<u32> {
    ledger
        .growth(&GroupPath::ROOT)
        .into_iter()
        .flatten()
        .map(|it| it.0)
        .collect()
}

fn traffic(ledger: &Ledger, group: &GroupPath) -> u64 {
    ledger
        .growth(group)
        .into_iter()
        .flatten()
        .map(|(_, [_, total, _])| total.bytes)
        .sum()
}

impl Watcher {
    pub fn new(system: &System, purpose: Purpose) -> Result<Self> {
        if let Some(namespace) = system.mounts.cgroup_namespace() {
            (system.notify)(Notice::CgroupNamespace(namespace));
        }
        let now = system.clock.now();
        Ok(Self {
            system: system.clone(),
            mount: None,
            survey: Survey::new(system)?,
            foreign: ForeignGroups::default(),
            members: Members::default(),
            slots: Slots::new(purpose),
            turns: Default::default(),
            others: Vec::new(),
            room: Room::default(),
            must_plan: true,
            is_locked_out: false,
            changed_slots: Vec::new(),
            moved: Vec::new(),
            read_at: now,
            next_retry: now,
            next_review: now,
        })
    }

    pub fn count_processes(&mut self, cgroups: BTreeSet<Cgroup>) {
        self.survey.asked = cgroups;
    }

    /// Removes the slots, as far as the mount is still there. The rows stay.
    pub fn forget_mount(&mut self) {
        let _lock = self
            .mount
            .take()
            .filter(|_| !self.slots.all.is_empty())
            .map(|it| it.try_lock_to_change());
        self.slots.all.clear();
        self.others.clear();
        self.must_plan = true;
    }

    /// Forgets the slots that someone has removed. Returns whether there were any.
    pub fn drop_lost_groups(&mut self, ledger: &Ledger) -> bool {
        let before = self.slots.all.len();
        self.slots
            .all
            .retain(|_, slot| ledger.growth(slot.path()).is_some());
        self.must_plan |= self.slots.all.len() < before;
        self.slots.all.len() < before
    }

    /// Tells whether much of the last period's traffic has no service's name, or only a slice's.
    fn has_unexplained_traffic(&self, ledger: &Ledger, seconds: f64) -> bool {
        const NEGLIGIBLE: f64 = 1e6;
        let controls = self.others.iter().filter(|it| !it.is_monitor());
        let rests = controls
            .map(|it| traffic(ledger, it) as f64 / seconds)
            .sum::<f64>();
        let parents = self.members.all.values().filter(|it| !it.row.is_notable);
        let of_parents = parents
            .filter_map(|it| self.slots.all.get(&it.slot?))
            .filter(|it| it.size == 1);
        let unexplained = rests + of_parents.map(|it| it.rate).sum::<f64>();
        let all = rests + self.slots.all.values().map(|it| it.rate).sum::<f64>();
        unexplained > NEGLIGIBLE.max(all / 100.0)
    }

    /// Accounts for the period that `ledger` has just recorded, and adjusts the slots. Returns whether it
    /// has changed any. The caller must then record another sample, and call [`Watcher::settle`].
    pub fn update(&mut self, mount: &Mount, machine: &Machine, ledger: &Ledger) -> Result<bool> {
        let now = self.system.clock.now();
        let seconds = (now - std::mem::replace(&mut self.read_at, now))
            .as_secs_f64()
            .max(1e-3);
        self.mount.get_or_insert_with(|| mount.clone());
        self.slots.read(ledger, seconds);
        let own = HashSet::<_>::from_iter(self.slots.all.values().map(|it| it.path()));
        let others = Vec::from_iter(ledger.groups().filter(|it| !own.contains(it)).cloned());
        let mut has_changed = others != self.others;
        if has_changed {
            self.survey.forget_census();
            (self.others, self.must_plan) = (others.clone(), true);
        }
        let at = Context {
            mount,
            machine,
            now,
            has_watches: mount.has_watches(),
            others: &others,
            is_passive: self.slots.all.is_empty() && others.iter().any(is_samplers),
        };

        let is_unexplained = self.has_unexplained_traffic(ledger, seconds);
        let slots = Vec::from_iter(
            self.slots
                .all
                .values()
                .map(|it| (it.path(), it.key.service.is_some())),
        );
        has_changed |= self.survey.refresh(&at, &slots, is_unexplained)?;
        let is_review = now >= self.next_review;
        if is_review {
            self.next_review = now + REVIEW_PERIOD;
        }
        let monitors = others.iter().filter(|it| it.is_monitor());
        has_changed |=
            self.foreign
                .survey(mount, monitors, (ledger, &self.survey.services), is_review)?;
        if has_changed || self.members.has_expired(now) {
            self.wish(&at)?;
        }

        let (missing, has_strays) =
            placement::find_strays(&at, &self.survey.threads, &self.members, &mut self.slots);
        self.account(ledger);
        for target in missing {
            self.members
                .all
                .get_mut(&target)
                .into_iter()
                .for_each(|it| it.miss_traffic(domains(ledger)));
        }
        self.mark_cpus_of_others(&at, ledger)?;
        self.adjust(&at, has_strays)
    }

    fn wish(&mut self, at: &Context) -> Result<()> {
        let mut wishes = self.survey.wishes(at, self.foreign.targets())?;
        if at.has_watches
            && at
                .others
                .iter()
                .any(|it| it.is_monitor() && !is_scratch(it))
        {
            // Starting a watch would take it from the other program's group.
            for (cgroup, group) in read_watches(at.mount)?
                .into_iter()
                .filter(|it| at.is_foreign(&it.1))
            {
                wishes.remove(&Target::new(&cgroup, group.parent()));
            }
        }
        let may_return = |it: &Target| {
            let is_there = self.survey.services.contains_key(&it.cgroup)
                && at.others.binary_search(&it.group).is_ok();
            // `protect` moves services back and forth. A slot for each move would fill limbo.
            is_there
                && it.process.is_none()
                && at
                    .others
                    .iter()
                    .any(|it| !it.is_monitor() && is_scratch(it))
        };
        self.must_plan |= self.members.wish(wishes, may_return, at.now);
        Ok(())
    }

    fn account(&mut self, ledger: &Ledger) {
        self.members.account(&self.slots, &domains(ledger));
        self.foreign.account(ledger, &mut self.members);
    }

    /// Under `mba_MBps`, a watched thread of the default group counts in the group that owns its CPU. So
    /// the default group's services may have more traffic wherever such a group has had any.
    fn mark_cpus_of_others(&mut self, at: &Context, ledger: &Ledger) -> Result<()> {
        let mut affected = BTreeSet::new();
        for group in at
            .others
            .iter()
            .filter(|it| at.has_watches && at.mount.options.mbps && !it.is_root())
        {
            if traffic(ledger, group) > 0
                && at
                    .mount
                    .read(group, CPUS_LIST)?
                    .is_some_and(|it| !it.is_empty())
            {
                let busy = ledger
                    .growth(group)
                    .into_iter()
                    .flatten()
                    .filter(|it| it.1[1].bytes > 0);
                affected.extend(busy.map(|it| it.0));
            }
        }
        if !affected.is_empty() {
            let of_default = self
                .members
                .all
                .iter_mut()
                .filter(|it| it.0.group.is_root());
            of_default.for_each(|(_, member)| member.miss_traffic(affected.iter().copied()));
        }
        Ok(())
    }

    pub fn rows(&self) -> impl Iterator<Item = &Row> {
        self.members.all.values().map(|it| &it.row)
    }

    /// Says what the rows leave out, and why.
    pub fn notes(&self) -> Vec<String> {
        let services = self
            .members
            .all
            .iter()
            .filter(|(target, it)| it.needs_slot && target.process.is_none());
        let sizes = Vec::from_iter(services.map(|(_, it)| {
            it.slot
                .and_then(|id| self.slots.all.get(&id))
                .map_or(0, |it| it.size)
        }));
        let (sharing, unwatched) = (
            sizes.iter().filter(|&&it| it > 1).count(),
            sizes.iter().filter(|&&it| it == 0).count(),
        );
        let why = match self.room.shortage {
            Shortage::Rmids => "too few RMIDs are free",
            Shortage::Limbo => "too many RMIDs are in limbo",
            Shortage::AssignableCounters => "too few bandwidth counters are free",
            Shortage::TrackedGroups => "AMD counts only so many groups",
        };
        let mut notes = Vec::new();
        if self.is_locked_out {
            notes.push(
                "another program has locked the mount, so new services are not counted yet"
                    .to_owned(),
            );
        } else if unwatched > 0 {
            notes.push(format!(
                "{why}, so there are no figures for {}",
                count(unwatched, "service")
            ));
        }
        if sharing > 0 {
            notes.push(format!(
                "{why}, so services take turns; < marks a shared counter"
            ));
        }
        if self.slots.all.is_empty() && self.others.iter().any(is_samplers) {
            let consequence = match self.survey.asked.is_empty() {
                true => "these are its counters, and short jobs have no row",
                false => "no process can be counted; end it, or start the daemon before both",
            };
            notes.push(format!("another resctrl is watching, so {consequence}"));
        }
        if self.survey.left_alone > 0 {
            let services = count(self.survey.left_alone, "service");
            notes.push(format!("no row for {services}, which this driver could only count outside their limit or binding"));
        }
        notes
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.forget_mount();
    }
}
