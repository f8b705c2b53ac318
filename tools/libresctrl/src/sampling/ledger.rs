// SPDX-License-Identifier: GPL-2.0

//! From the driver's counts to counts that only grow.
//!
//! A control group's file shows a sum over its monitor groups. That sum falls when one of them goes or
//! has no value, and leaps when one arrives. So the ledger takes the sum apart, follows the count of
//! each RMID by itself, and adds up the growth.

use std::collections::BTreeMap;
use std::mem::take;
use std::sync::Arc;
use std::time::Instant;

use super::{Count, Counts, Row, Subject};
use crate::filesystem::counters::{Domains, Missing, Reading, Sample};
use crate::filesystem::path::GroupPath;
use crate::filesystem::scratch::{is_samplers, is_scratch};
use crate::filesystem::Mount;

/// The most groups that are remembered after they have gone. If one returns, Prometheus takes it for
/// the same group, so its counts must go on.
const MOST_REMEMBERED: usize = 1024;

/// The traffic events, as indices into [`Counts`].
const TRAFFIC: [usize; 2] = [1, 2];

/// What is known of one count of one RMID.
#[derive(Clone, Copy, Default)]
struct Track {
    /// Its last value, if there has been one.
    last: Option<u64>,
    /// Whether a reading without a value has come since.
    is_stale: bool,
    /// The bytes of the monitor groups that have just gone: those that the driver may have added to this
    /// count, and those that it certainly has. Nothing tells whether another program's group has watched.
    kept: [u64; 2],
    /// What separates the row's count from the one to export, once the driver has shown a value.
    offset: Option<u64>,
}

impl Track {
    /// Takes in a reading. Returns the growth, and the bytes that have turned up from earlier periods.
    ///
    /// `ceiling` is at least the true count. A control group's own count is a difference of files that
    /// were read one after another, and so may seem to fall when it has not.
    fn advance(&mut self, reading: Reading, ceiling: u64) -> (Count, u64) {
        let now = match reading {
            Ok(now) => now,
            // AMD has no count while the group does not run there, and later goes on from the old one.
            Err(Missing::Untracked) => return (Count::exact(0), 0),
            Err(why) => {
                // A counter that is assigned later starts anew.
                self.last = self.last.filter(|_| why != Missing::Unassigned);
                self.is_stale = true;
                return (Count::of(reading), 0);
            }
        };
        let (was_stale, [perhaps, surely]) = (take(&mut self.is_stale), take(&mut self.kept));
        let Some(last) = self.last.filter(|&last| last <= ceiling) else {
            self.last = Some(now);
            return (Count::GAP, 0);
        };
        let mut last = last + surely.min(now.saturating_sub(last));
        let is_doubtful = perhaps > 0 && now >= last + perhaps;
        if is_doubtful {
            last += perhaps;
        }
        self.last = Some(now.max(last));
        let bytes = now.saturating_sub(last);
        match was_stale {
            true => (Count::GAP, bytes),
            false => (
                Count {
                    gaps: is_doubtful.into(),
                    ..Count::exact(bytes)
                },
                0,
            ),
        }
    }
}

/// What is known of one group.
struct Account {
    /// Its counts, with those of its monitor groups.
    row: Row,
    /// The occupancy of its own RMID, and that RMID's traffic in the last period.
    growth: Vec<(u32, Counts)>,
    tracks: BTreeMap<u32, [Track; 3]>,
    /// Whether its counts are known to have started from 0 since the last sample.
    starts_at_zero: bool,
}

impl Account {
    /// Takes in the readings of its own RMID in one domain, and what its files have `shown` there.
    fn advance(
        &mut self,
        domain: u32,
        own: [Reading; 3],
        shown: [Reading; 3],
    ) -> (Counts, [u64; 3]) {
        let last = self.starts_at_zero.then_some(0);
        let tracks = self.tracks.entry(domain).or_insert(
            [Track {
                last,
                ..Track::default()
            }; 3],
        );
        let (mut growth, mut late) = ([Count::of(own[0]); 3], [0; 3]);
        for event in TRAFFIC {
            (growth[event], late[event]) =
                tracks[event].advance(own[event], shown[event].unwrap_or(0));
        }
        self.growth.push((domain, growth));
        self.add(domain, growth, late);
        (growth, late)
    }

    fn add(&mut self, domain: u32, growth: Counts, late: [u64; 3]) {
        self.row.add(domain, growth);
        if late != [0; 3] {
            for (track, late) in self.tracks.get_mut(&domain).into_iter().flatten().zip(late) {
                track.offset = track.offset.map(|it| it.wrapping_add(late));
            }
        }
    }
}

/// The counts of every group since the first sample.
#[derive(Default)]
pub struct Ledger {
    accounts: BTreeMap<GroupPath, Account>,
    /// The accounts of the groups that have gone, and since when.
    closed: BTreeMap<GroupPath, (Instant, Account)>,
    next_id: u64,
    /// Whether the driver leaves the bytes of a monitor group that has watched in its parent's count.
    keeps_bytes: bool,
    is_intel: bool,
}

impl Ledger {
    /// Prepares for the samples of `mount`, whose counts have nothing to do with an earlier mount's.
    pub fn follow(&mut self, mount: &Mount) {
        self.close(|_| true, mount.system.clock.now());
        (self.keeps_bytes, self.is_intel) =
            (mount.has_watches(), mount.system.processor.is_intel());
    }

    /// Takes `group` for one that has just been made.
    pub(crate) fn open_new(&mut self, group: &GroupPath) {
        self.open(group, true);
    }

    fn open(&mut self, group: &GroupPath, starts_at_zero: bool) {
        self.next_id += 1;
        let mut account = self
            .closed
            .remove(group)
            .map(|it| it.1)
            .unwrap_or_else(|| Account {
                row: Row {
                    id: self.next_id,
                    subject: Arc::new(Subject::of_group(group.clone())),
                    is_notable: true,
                    domains: Vec::new(),
                },
                growth: Vec::new(),
                tracks: BTreeMap::new(),
                starts_at_zero,
            });
        account.starts_at_zero = starts_at_zero;
        for track in account.tracks.values_mut().flatten() {
            *track = Track {
                last: starts_at_zero.then_some(0),
                offset: track.offset,
                ..Track::default()
            };
        }
        self.accounts.insert(group.clone(), account);
    }

    /// Closes the accounts that `has_gone` picks. Returns whether any may be a group that has moved.
    fn close(&mut self, has_gone: impl Fn(&GroupPath) -> bool, now: Instant) -> bool {
        let gone = Vec::from_iter(self.accounts.keys().filter(|it| has_gone(it)).cloned());
        for group in &gone {
            let Some(account) = self.accounts.remove(group) else {
                continue;
            };
            if self.keeps_bytes && group.is_monitor() && (is_samplers(group) || !is_scratch(group))
            {
                self.expect_kept_bytes(group, &account);
            }
            if !is_scratch(group) {
                self.closed.insert(group.clone(), (now, account));
            }
        }
        while self.closed.len() > MOST_REMEMBERED {
            let oldest = self.closed.iter().min_by_key(|(_, (since, _))| *since);
            oldest
                .map(|it| it.0.clone())
                .and_then(|it| self.closed.remove(&it));
        }
        gone.iter().any(|it| it.is_monitor() && !is_scratch(it))
    }

    /// Keeps the bytes of the monitor group `group`, which has gone, from being counted again in its
    /// parent.
    fn expect_kept_bytes(&mut self, group: &GroupPath, account: &Account) {
        let Some(parent) = self.accounts.get_mut(&group.parent()) else {
            return;
        };
        for (domain, tracks) in &account.tracks {
            for (own, track) in parent
                .tracks
                .get_mut(domain)
                .into_iter()
                .flatten()
                .zip(tracks)
            {
                own.kept[usize::from(is_samplers(group))] += track.last.unwrap_or(0);
            }
        }
    }

    /// Takes in the counts of all groups. Returns whether any group has come or gone.
    pub fn record(&mut self, sample: &Sample, now: Instant) -> bool {
        let has_changed = !self.accounts.keys().eq(sample.keys());
        if has_changed {
            let is_first = self.accounts.is_empty();
            let may_have_moved = self.close(|group| !sample.contains_key(group), now);
            for group in sample.keys() {
                let may_be_old = may_have_moved && group.is_monitor() && !is_scratch(group);
                if !self.accounts.contains_key(group) {
                    self.open(group, !is_first && !may_be_old);
                }
            }
        }
        // A control group comes just before its monitor groups.
        let mut entries = Vec::from_iter(self.accounts.values_mut().zip(sample));
        for family in entries.chunk_by_mut(|_, (_, (next, _))| next.is_monitor()) {
            Self::record_family(family, self.keeps_bytes && self.is_intel, self.is_intel);
        }
        has_changed
    }

    /// Takes in the counts of a control group and of its monitor groups.
    fn record_family(
        family: &mut [(&mut Account, (&GroupPath, &Domains))],
        is_exact: bool,
        is_intel: bool,
    ) {
        for (account, _) in family.iter_mut() {
            account.growth.clear();
            account.row.begin_reading();
        }
        let [(control, (_, sums)), monitors @ ..] = family else {
            return;
        };
        for (index, &(domain, shown)) in sums.iter().enumerate() {
            let (mut parts, mut growth, mut late) = ([None::<u64>; 3], Counts::default(), [0; 3]);
            for (account, (_, domains)) in monitors.iter_mut() {
                let same_place = domains.get(index).filter(|it| it.0 == domain);
                let Some(&(_, readings)) =
                    same_place.or_else(|| domains.iter().find(|it| it.0 == domain))
                else {
                    continue;
                };
                let (more, more_late) = account.advance(domain, readings, readings);
                for event in 0..readings.len() {
                    if let Ok(bytes) = readings[event] {
                        parts[event] = Some(parts[event].unwrap_or(0).wrapping_add(bytes));
                    }
                    growth[event].add(more[event]);
                    late[event] += more_late[event];
                }
            }
            let own = std::array::from_fn(|event| {
                let last = control.tracks.get(&domain).and_then(|it| it[event].last);
                match (
                    shown[event]?.saturating_sub(parts[event].unwrap_or(0)),
                    last,
                ) {
                    // The driver leaves a count without a value out of the sum, and does not say so.
                    (0, Some(1..)) if event > 0 && parts[event].is_some() && is_exact => {
                        Err(Missing::Unavailable)
                    }
                    (0, Some(1..)) if event > 0 && parts[event].is_some() => {
                        Err(Missing::Untracked)
                    }
                    (0, None) if event > 0 && parts[event].is_some() && !is_intel => {
                        Err(Missing::Untracked)
                    }
                    (own, _) => Ok(own),
                }
            });
            control.advance(domain, own, shown);
            control.add(domain, growth, late);
        }
        for (account, (_, domains)) in family {
            // A domain that comes online later starts from 0.
            account.starts_at_zero = true;
            if account.tracks.len() > domains.len() {
                let offline = account
                    .tracks
                    .iter_mut()
                    .filter(|(id, _)| domains.iter().all(|it| it.0 != **id));
                offline
                    .flat_map(|it| it.1)
                    .for_each(|track| track.last = Some(0));
            }
        }
    }

    /// Returns the occupancy of the group's own RMID, and its traffic since the sample before the last.
    pub(crate) fn growth(&self, group: &GroupPath) -> Option<&[(u32, Counts)]> {
        Some(&self.accounts.get(group)?.growth)
    }

    /// Iterates over the groups of the last sample.
    pub(crate) fn groups(&self) -> impl Iterator<Item = &GroupPath> {
        self.accounts.keys()
    }

    /// Iterates over the counts of the groups, except those that samplers have made.
    pub(crate) fn rows(&self) -> impl Iterator<Item = &Row> {
        let shown = self.accounts.iter().filter(|it| !is_samplers(it.0));
        shown.map(|it| &it.1.row)
    }

    /// Replaces the byte counts of `sample`, which is the last one recorded, by counts that never fall.
    /// Each starts at the value that the driver first showed.
    pub fn make_monotonic(&mut self, sample: &mut Sample) {
        for (group, domains) in sample {
            let Some(Account { row, tracks, .. }) = self.accounts.get_mut(group) else {
                continue;
            };
            for (domain, readings) in domains {
                let counts = row.domains.iter().find(|it| it.0 == *domain);
                let Some(((_, counts), tracks)) = counts.zip(tracks.get_mut(domain)) else {
                    continue;
                };
                for event in TRAFFIC {
                    if let Ok(shown) = &mut readings[event] {
                        let grown = counts[event].bytes;
                        let offset = tracks[event]
                            .offset
                            .get_or_insert(shown.saturating_sub(grown));
                        *shown = offset.wrapping_add(grown);
                    }
                }
            }
        }
    }
}
