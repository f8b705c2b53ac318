// SPDX-License-Identifier: GPL-2.0

//! Changing the watcher's slots, when the rows or the search call for it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::members::{self, Target};
use super::turns::Part;
use super::{domains, placement, Context, Key, Watcher};
use crate::filesystem::scratch::{self, is_samplers};
use crate::sampling::Ledger;
use crate::Result;

/// The most slots that count processes.
const MOST_FOR_PROCESSES: usize = 8;

/// How often the watcher looks for more slots while it has too few, and for groups that are abandoned.
const RETRY_PERIOD: Duration = Duration::from_secs(2);

impl Watcher {
    /// Tells whether the search wants other services to have a turn.
    fn wants_turn(&mut self, now: Instant) -> bool {
        let (mut shared, mut heaviest) = ([BTreeMap::new(), BTreeMap::new()], [0.0f64; 2]);
        for slot in self.slots.all.values() {
            let level = usize::from(slot.key.service.is_some());
            match slot.size {
                ..=1 => heaviest[level] = heaviest[level].max(slot.rate),
                _ => *shared[level].entry(slot.key.clone()).or_default() += slot.rate,
            }
        }
        (0..2)
            .filter(|&level| self.turns[level].is_due(&shared[level], heaviest[level], now))
            .count()
            > 0
    }

    fn plan(&mut self, now: Instant) -> Vec<Part<Key, Arc<Target>>> {
        let parts = self.members.parts(&self.slots);
        let (processes, services): (Vec<_>, Vec<_>) =
            parts.into_iter().partition(|it| it.key.service.is_some());
        let mut parts = self.turns[1].plan(
            processes,
            MOST_FOR_PROCESSES.min(self.room.capacity / 2),
            now,
        );
        parts.splice(
            ..0,
            self.turns[0].plan(services, self.room.capacity - parts.len(), now),
        );
        parts
    }

    /// Changes the slots if there is a reason to. Only then does it take the mount's exclusive lock.
    pub(super) fn adjust(&mut self, at: &Context, has_strays: bool) -> Result<bool> {
        let (mount, mut abandoned) = (at.mount, Vec::new());
        if at.now >= self.next_retry {
            self.next_retry = at.now + RETRY_PERIOD;
            abandoned = scratch::abandoned_among(mount, at.others);
            let needed = self.members.all.values().filter(|it| it.needs_slot).count();
            if needed > self.slots.all.len() {
                let capacity = self
                    .slots
                    .room(mount, at.machine, at.others.len())?
                    .capacity;
                self.must_plan |= capacity.min(needed) != self.slots.all.len();
            }
        }
        let is_spoilt = self.slots.all.values().any(|it| it.is_spoilt);
        self.is_locked_out = false;
        if !(self.wants_turn(at.now)
            || self.must_plan
            || has_strays
            || is_spoilt
            || !abandoned.is_empty())
        {
            return Ok(false);
        }

        self.room = self.slots.room(mount, at.machine, at.others.len())?;
        let mut parts = self.plan(at.now);
        let mut placed = BTreeMap::from_iter(
            parts
                .iter()
                .flat_map(|part| part.members.iter().map(|it| (it.clone(), part.slot))),
        );
        placement::find_spoilt(
            at,
            &self.survey.threads,
            |it| placed.contains_key(it),
            &mut self.slots,
        );
        let stays = |(target, member): (&Arc<Target>, &members::Member)| match placed.get(target) {
            Some(slot) => slot.is_some() && *slot == member.slot,
            None => member.slot.is_none(),
        };
        let is_same = self.members.all.iter().all(stays)
            && self.members.dropped.is_empty()
            && parts.len() == self.slots.all.len();
        if is_same
            && !has_strays
            && !self.slots.all.values().any(|it| it.is_spoilt)
            && abandoned.is_empty()
        {
            self.slots.describe(&parts);
            self.must_plan = false;
            return Ok(false);
        }

        let lock = mount.try_lock_to_change()?;
        (self.must_plan, self.is_locked_out) = (lock.is_none(), lock.is_none());
        let Some(lock) = lock else {
            return Ok(false);
        };
        for group in scratch::abandoned_among(mount, &abandoned) {
            let _ = scratch::remove(mount, &group);
        }
        // Another sampler may have started since the counters were read.
        if self.slots.all.is_empty() && mount.groups()?.iter().any(is_samplers) {
            return Ok(false);
        }
        let alone = BTreeSet::from_iter(
            self.slots
                .all
                .iter()
                .filter(|it| it.1.size == 1)
                .map(|it| *it.0),
        );
        self.slots
            .arrange((mount, at.machine), &mut parts, self.room, &lock)?;
        // The C driver shows only now that its RMIDs are in limbo. The next plan shares those that there are.
        if parts.iter().any(|it| it.slot.is_none()) {
            self.room = self.slots.room(mount, at.machine, at.others.len())?;
            self.must_plan = self.room.capacity < parts.len();
        }
        for part in &parts {
            placed.extend(part.members.iter().map(|it| (it.clone(), part.slot)));
        }
        let mut moves = Vec::from_iter(
            self.members
                .dropped
                .drain(..)
                .map(|(target, slot)| (target, Some(slot), None)),
        );
        for (target, member) in &mut self.members.all {
            let (old, new) = (member.slot, placed.get(target).copied().flatten());
            if old != new {
                member.slot = new;
                moves.push((target.clone(), old, new));
                if member.needs_slot && old.is_some_and(|id| alone.contains(&id)) {
                    self.moved.push(target.clone());
                }
            }
        }
        if at.has_watches {
            placement::move_watches(at, &moves, &mut self.slots);
        }
        placement::move_threads(at, &self.survey.threads, &self.members, &self.slots);
        self.changed_slots = moves.iter().flat_map(|it| [it.1, it.2]).flatten().collect();
        Ok(true)
    }

    /// Accounts for the moment that [`Watcher::update`] took to change the slots.
    pub fn settle(&mut self, ledger: &Ledger) {
        self.read_at = self.system.clock.now();
        self.slots.read(ledger, 1.0);
        for id in std::mem::take(&mut self.changed_slots) {
            let growth = self
                .slots
                .all
                .get_mut(&id)
                .into_iter()
                .flat_map(|it| &mut it.growth);
            growth.for_each(|(_, [_, total, local])| (total.bytes, local.bytes) = (0, 0));
        }
        self.account(ledger);
        for target in self.moved.drain(..) {
            self.members
                .all
                .get_mut(&target)
                .into_iter()
                .for_each(|it| it.miss_traffic(domains(ledger)));
        }
    }
}
