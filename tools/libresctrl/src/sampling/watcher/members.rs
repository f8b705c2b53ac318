// SPDX-License-Identifier: GPL-2.0

//! What the watcher counts, and the row of each.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::slots::{Doubt, Slot, Slots};
use super::turns::Part;
use super::Key;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::sampling::{Count, Counts, Row, Subject};

/// How long a row outlasts its subject, so that a reader with a long interval gets its last bytes. A
/// service that has left a control group keeps its counter there as long, in case it comes back.
const LINGERING: Duration = Duration::from_secs(60);

/// The most rows that linger.
const MOST_LINGERING: usize = 256;

/// The threads of a service, or of one of its processes, that are in one group.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Target {
    pub cgroup: Cgroup,
    /// A control group, or another program's monitor group.
    pub group: GroupPath,
    pub process: Option<u32>,
}

impl Target {
    pub fn new(cgroup: &Cgroup, group: GroupPath) -> Self {
        Self {
            cgroup: cgroup.clone(),
            group,
            process: None,
        }
    }

    fn key(&self) -> Key {
        Key {
            group: self.group.clone(),
            service: self.process.map(|_| self.cgroup.clone()),
        }
    }
}

/// A row that there should be.
pub struct Wish {
    pub subject: Subject,
    pub is_notable: bool,
    /// False if another program's monitor group counts it, or if counting it would do harm.
    pub needs_slot: bool,
}

pub struct Member {
    pub row: Row,
    pub slot: Option<u32>,
    pub needs_slot: bool,
    /// Set once it is no longer wished for.
    expires: Option<Instant>,
}

impl Member {
    /// Adds the counts of a monitor group, which are this member's alone if `is_own`.
    pub fn add(&mut self, growth: &[(u32, Counts)], is_own: bool, has_own_occupancy: bool) {
        for &(domain, [occupancy, total, local]) in growth {
            let part = |count: Count, is_own| if is_own { count } else { count.as_shared() };
            let counts = [
                part(occupancy, is_own && has_own_occupancy),
                part(total, is_own),
                part(local, is_own),
            ];
            self.row.add(domain, counts);
        }
    }

    /// Records that some of its traffic in the last period was not counted under its name.
    pub fn miss_traffic(&mut self, domains: impl IntoIterator<Item = u32>) {
        for domain in domains {
            self.row
                .add(domain, [Count::default(), Count::GAP, Count::GAP]);
        }
    }
}

#[derive(Default)]
pub struct Members {
    pub all: BTreeMap<Arc<Target>, Member>,
    /// The targets whose watch has yet to be ended, each with its slot.
    pub dropped: Vec<(Arc<Target>, u32)>,
    next_id: u64,
    next_expiry: Option<Instant>,
}

impl Members {
    pub fn has_expired(&self, now: Instant) -> bool {
        self.next_expiry.is_some_and(|it| now >= it)
    }

    /// Brings the rows in line with `wishes`. A row that is no longer wished for keeps its slot while
    /// `may_return` says so. Returns whether the slots must be planned again.
    pub fn wish(
        &mut self,
        mut wishes: BTreeMap<Target, Wish>,
        may_return: impl Fn(&Target) -> bool,
        now: Instant,
    ) -> bool {
        let mut has_changed = false;
        for (target, member) in &mut self.all {
            let needed_slot = member.needs_slot;
            if let Some(wish) = wishes.remove(target) {
                (member.needs_slot, member.row.is_notable, member.expires) =
                    (wish.needs_slot, wish.is_notable, None);
                if *member.row.subject != wish.subject {
                    member.row.subject = Arc::new(wish.subject);
                }
            } else {
                member.expires.get_or_insert(now + LINGERING);
                member.needs_slot &= may_return(target);
                member.row.is_notable = false;
            }
            has_changed |= member.needs_slot != needed_slot;
        }
        for (target, wish) in wishes {
            self.next_id += 1;
            has_changed |= wish.needs_slot;
            let row = Row {
                id: self.next_id,
                subject: Arc::new(wish.subject),
                is_notable: wish.is_notable,
                domains: Vec::new(),
            };
            let member = Member {
                row,
                slot: None,
                needs_slot: wish.needs_slot,
                expires: None,
            };
            self.all.insert(Arc::new(target), member);
        }

        let mut expiries = Vec::from_iter(self.all.values().filter_map(|it| it.expires));
        expiries.sort_unstable_by(|a, b| b.cmp(a));
        // The rows that have only just begun to linger stay, for their last period.
        let crowded = expiries
            .get(MOST_LINGERING)
            .filter(|&&it| it < now + LINGERING);
        let cutoff = crowded.map_or(now, |&it| it.max(now));
        self.all.retain(|target, member| {
            let stays = member.expires.is_none_or(|it| it > cutoff);
            if let Some(slot) = member.slot.filter(|_| !stays) {
                self.dropped.push((target.clone(), slot));
                has_changed = true;
            }
            stays
        });
        self.next_expiry = expiries.into_iter().filter(|&it| it > cutoff).min();
        has_changed
    }

    /// Adds each slot's last period to the rows of its members.
    pub fn account(&mut self, slots: &Slots, domains: &[u32]) {
        for member in self.all.values_mut() {
            member.row.begin_reading();
            match member.slot.and_then(|id| slots.all.get(&id)) {
                Some(slot) => member.add(
                    &slot.growth,
                    slot.size == 1 && slot.doubt == Doubt::None,
                    !slot.is_mixed,
                ),
                None if member.needs_slot => domains
                    .iter()
                    .for_each(|&id| member.row.add(id, [Count::GAP; 3])),
                None => {}
            }
        }
        // A service also has what its processes have.
        for Slot {
            key, growth, doubt, ..
        } in slots.all.values()
        {
            let service = key
                .service
                .as_ref()
                .map(|it| Target::new(it, key.group.clone()));
            if let Some(member) = service.and_then(|it| self.all.get_mut(&it)) {
                member.add(growth, *doubt < Doubt::Services, true);
            }
        }
    }

    /// Describes how the members that need a slot are divided among `slots` now.
    pub fn parts(&self, slots: &Slots) -> Vec<Part<Key, Arc<Target>>> {
        let mut parts = BTreeMap::<Result<u32, Key>, Part<Key, Arc<Target>>>::new();
        for (target, member) in self.all.iter().filter(|it| it.1.needs_slot) {
            let slot = member.slot.and_then(|id| slots.all.get_key_value(&id));
            let part = parts.entry(slot.map(|it| *it.0).ok_or_else(|| target.key()));
            let part = part.or_insert_with(|| Part {
                slot: slot.map(|it| *it.0),
                rate: slot.map_or(0.0, |it| it.1.rate),
                is_probe: slot.is_some_and(|it| it.1.is_probe),
                ..Part::new(target.key(), Vec::new())
            });
            part.members.push(target.clone());
        }
        parts.into_values().collect()
    }
}
