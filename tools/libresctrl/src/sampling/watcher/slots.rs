// SPDX-License-Identifier: GPL-2.0

//! The watcher's monitor groups, and how many it may have.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use nix::errno::Errno;

use super::turns::Part;
use super::Key;
use crate::error::errno;
use crate::filesystem::counters::Missing;
use crate::filesystem::machine::Machine;
use crate::filesystem::path::GroupPath;
use crate::filesystem::scratch::{self, Purpose, Scratch};
use crate::filesystem::{Lock, Mount};
use crate::sampling::{assignable, Counts, Ledger};
use crate::{Error, Result};

/// One RMID in this many is left for others, since a container that cannot get one does not start.
const SPARE_ONE_IN: usize = 8;

/// Without assigned counters, AMD counts about 64 groups in a cache at a time. More would make other
/// programs' groups, and ours, lose their counts.
const MOST_ON_AMD: usize = 48;

/// With this many RMIDs to spare, a used group is replaced by one that starts with no occupancy.
const PLENTY: usize = 32;

/// How long a finding about the C driver's limbo is trusted.
const LIMBO_PERIOD: Duration = Duration::from_secs(30);

/// Why a slot's last period may not be its members' alone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Doubt {
    #[default]
    None,
    /// It had threads of another process of the same service.
    Processes,
    /// It had threads of another service.
    Services,
}

/// One monitor group.
pub struct Slot {
    group: Scratch,
    pub key: Key,
    pub size: usize,
    pub is_probe: bool,
    /// Whether its occupancy includes lines of earlier members.
    pub is_mixed: bool,
    pub doubt: Doubt,
    /// Whether it has threads that no other slot is to take. Only removing it gets them out safely.
    pub is_spoilt: bool,
    /// Its occupancy, and its traffic in the last period.
    pub growth: Vec<(u32, Counts)>,
    /// That traffic in bytes a second.
    pub rate: f64,
}

impl Slot {
    pub fn path(&self) -> &GroupPath {
        &self.group.path
    }

    /// Tells whether its occupancy is, or may be, that of several members.
    fn is_shared(&self) -> bool {
        self.is_mixed || self.size > 1
    }

    fn is_occupied(&self) -> bool {
        self.growth
            .iter()
            .any(|(_, [occupancy, ..])| occupancy.bytes > 0)
    }
}

/// What limits the number of slots.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Shortage {
    #[default]
    Rmids,
    Limbo,
    AssignableCounters,
    TrackedGroups,
}

/// How many slots there may be.
#[derive(Clone, Copy, Debug, Default)]
pub struct Room {
    pub capacity: usize,
    /// The RMIDs that may be taken now. Removing a slot does not add to them, because of limbo.
    rmids: usize,
    pub shortage: Shortage,
}

/// The watcher's monitor groups. Dropping one removes it.
pub struct Slots {
    purpose: Purpose,
    pub all: BTreeMap<u32, Slot>,
    next_id: u32,
    /// On the C driver: when the reserve was last found, and the groups that have been made since.
    probed: Option<(Instant, usize)>,
    /// On the C driver: until when no group is made, because the reserve was not there.
    blocked_until: Option<Instant>,
}

impl Slots {
    pub fn new(purpose: Purpose) -> Self {
        Self {
            purpose,
            all: BTreeMap::new(),
            next_id: 0,
            probed: None,
            blocked_until: None,
        }
    }

    /// Copies each slot's counts from `ledger`. Their traffic took `seconds`.
    pub fn read(&mut self, ledger: &Ledger, seconds: f64) {
        for slot in self.all.values_mut() {
            ledger
                .growth(slot.path())
                .unwrap_or_default()
                .clone_into(&mut slot.growth);
            let traffic = slot
                .growth
                .iter()
                .map(|(_, [_, total, local])| total.bytes.max(local.bytes));
            (slot.rate, slot.doubt) = (traffic.sum::<u64>() as f64 / seconds, Doubt::None);
            slot.is_mixed &= slot.is_occupied();
            // It has lost its assignable counters, as to a change of mode or a cache that was offline.
            slot.is_spoilt |= slot
                .growth
                .iter()
                .any(|it| it.1[1].missing == Some(Missing::Unassigned));
        }
    }

    /// Works out how many slots there may be, beside `others` groups.
    pub fn room(&self, mount: &Mount, machine: &Machine, others: usize) -> Result<Room> {
        let by_rmids = (machine.rmids - machine.rmids / SPARE_ONE_IN).saturating_sub(others);
        let unused = by_rmids.saturating_sub(self.all.len());
        let is_blocked = self
            .blocked_until
            .is_some_and(|it| mount.system.clock.now() < it);
        let in_limbo = if is_blocked {
            unused
        } else {
            mount.rmids_in_limbo()?.unwrap_or(0)
        };
        let rmids = unused.saturating_sub(in_limbo);
        let by_counters = match assignable::groups_to_spare(mount)? {
            Some(spare) => (
                self.all.len().saturating_add_signed(spare),
                Shortage::AssignableCounters,
            ),
            None if mount.system.processor.is_intel() => (usize::MAX, Shortage::Rmids),
            None => (
                MOST_ON_AMD.saturating_sub(others).max(MOST_ON_AMD / 4),
                Shortage::TrackedGroups,
            ),
        };
        let limits = [
            (by_rmids, Shortage::Rmids),
            (self.all.len() + rmids, Shortage::Limbo),
            by_counters,
        ];
        let (capacity, shortage) = limits.into_iter().min_by_key(|it| it.0).unwrap_or_default();
        Ok(Room {
            capacity,
            rmids,
            shortage,
        })
    }

    /// Makes a monitor group of `parent`. Returns `None` if a later attempt may succeed.
    fn make(&mut self, mount: &Mount, parent: &GroupPath, lock: &Lock) -> Result<Option<Scratch>> {
        let path = scratch::fresh_path(mount, self.purpose, Some(parent));
        match mount
            .try_create(&path)
            .and_then(|()| Scratch::own(mount, path, lock))
        {
            Ok(group) => Ok(Some(group)),
            Err(error) if matches!(errno(&error), Errno::EACCES | Errno::EPERM | Errno::EROFS) => {
                Err(Error::CannotWatch(mount.explain(error)))
            }
            // The RMIDs are in limbo, or the control group has been removed.
            Err(_) => Ok(None),
        }
    }

    /// Returns how many RMIDs are missing from the reserve, after `made` more groups.
    ///
    /// The C driver does not tell how many RMIDs are in limbo, so only making groups can show that the
    /// reserve is there. Those groups' RMIDs are in limbo for a second afterwards, so a few are left out.
    fn shortfall(
        &mut self,
        mount: &Mount,
        machine: &Machine,
        made: usize,
        lock: &Lock,
    ) -> Result<usize> {
        const LEFT_OUT: usize = 4;
        /// With more RMIDs, the cache cannot hold enough lines to keep them all in limbo for long.
        const MOST_RMIDS: usize = 1024;
        let now = mount.system.clock.now();
        let (since, earlier) = self
            .probed
            .filter(|it| now < it.0 + LIMBO_PERIOD)
            .unwrap_or((now, LEFT_OUT));
        self.probed = Some((since, earlier + made));
        if made == 0
            || earlier + made <= LEFT_OUT
            || machine.rmids > MOST_RMIDS
            || mount.rmids_in_limbo()?.is_some()
        {
            return Ok(0);
        }
        let (reserve, mut probes) = (machine.rmids / SPARE_ONE_IN, Vec::new());
        while probes.len() < reserve.saturating_sub(LEFT_OUT) {
            match self.make(mount, &GroupPath::ROOT, lock)? {
                Some(group) => probes.push(group),
                None => {
                    self.blocked_until = Some(now + LIMBO_PERIOD);
                    return Ok(reserve - probes.len());
                }
            }
        }
        self.probed = Some((now, 0));
        Ok(0)
    }

    /// Gives a slot to each of `parts` that can have one, and removes the slots that are left over.
    pub fn arrange<T>(
        &mut self,
        (mount, machine): (&Mount, &Machine),
        parts: &mut [Part<Key, T>],
        room: Room,
        lock: &Lock,
    ) -> Result<()> {
        let mut spare = std::mem::take(&mut self.all);
        spare.retain(|_, slot| !slot.is_spoilt);
        let wants_fresh = |part: &Part<Key, T>| part.members.len() == 1 && room.rmids >= PLENTY;
        for part in parts.iter_mut() {
            let is_fit = |id: &u32| {
                spare
                    .get(id)
                    .is_some_and(|it| !wants_fresh(part) || !it.is_shared())
            };
            part.slot = part.slot.filter(is_fit);
            self.all
                .extend(part.slot.and_then(|id| spare.remove_entry(&id)));
        }
        for part in parts.iter_mut().filter(|it| it.slot.is_none()) {
            let is_fit =
                |slot: &Slot| slot.key == part.key && !(wants_fresh(part) && slot.is_occupied());
            part.slot = spare.iter().find(|it| is_fit(it.1)).map(|it| *it.0);
            if let Some((id, slot)) = part.slot.and_then(|id| spare.remove_entry(&id)) {
                self.all.insert(
                    id,
                    Slot {
                        is_mixed: true,
                        ..slot
                    },
                );
            }
        }
        // This frees their assignable counters for the new groups.
        drop(spare);

        let mut made = Vec::new();
        let lacking = parts.iter().enumerate().filter(|it| it.1.slot.is_none());
        for (index, part) in lacking.take(room.rmids) {
            made.extend(
                self.make(mount, &part.key.group, lock)?
                    .map(|group| (index, group)),
            );
        }
        let shortfall = self.shortfall(mount, machine, made.len(), lock)?;
        made.truncate(made.len().saturating_sub(shortfall));
        for (index, group) in made {
            assignable::assign_counters(mount, &group.path)?;
            self.next_id = self.next_id.wrapping_add(1);
            parts[index].slot = Some(self.next_id);
            let slot = Slot {
                group,
                key: parts[index].key.clone(),
                size: 0,
                is_probe: false,
                is_mixed: false,
                doubt: Doubt::None,
                is_spoilt: false,
                growth: Vec::new(),
                rate: 0.0,
            };
            self.all.insert(self.next_id, slot);
        }
        self.describe(parts);
        Ok(())
    }

    /// Records in each slot what `parts` say about it.
    pub fn describe<T>(&mut self, parts: &[Part<Key, T>]) {
        for part in parts {
            if let Some(slot) = part.slot.and_then(|id| self.all.get_mut(&id)) {
                (slot.is_mixed, slot.size, slot.is_probe) =
                    (slot.is_shared(), part.members.len(), part.is_probe);
            }
        }
    }
}
