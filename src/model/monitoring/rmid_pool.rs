// SPDX-License-Identifier: GPL-2.0

//! The RMIDs that no group has.
//!
//! A freed RMID still tags cache lines. It waits in limbo until every domain has seen its
//! occupancy fall, and then joins the back of the queue, so that its last lines have time to be
//! evicted.

use crate::model::ids::Rmid;
use crate::model::refusal::{Outcome, Refusal};
use core::ops::DerefMut;

/// The pool's record of one RMID.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slot {
    /// The next RMID in the queue. The default RMID is never queued, so it marks the end.
    next: Rmid,
    /// The number of domains in which the RMID is still in limbo.
    limbo_domains: u16,
}

/// The queue of free RMIDs, and the count of those in limbo.
pub struct RmidPool<S> {
    slots: S,
    head: Rmid,
    tail: Rmid,
    in_limbo: usize,
}

impl<S: DerefMut<Target = [Slot]>> RmidPool<S> {
    /// Creates a pool in which every RMID but the default is free, given one slot for each.
    pub fn new(slots: S) -> Self {
        let count = slots.len() as u16;
        let mut pool = Self {
            slots,
            head: Rmid::DEFAULT,
            tail: Rmid::DEFAULT,
            in_limbo: 0,
        };
        (1..count).for_each(|rmid| pool.enqueue(Rmid(rmid)));
        pool
    }

    /// Returns the number of RMIDs in limbo.
    pub fn in_limbo(&self) -> usize {
        self.in_limbo
    }

    /// Takes the RMID that has been free the longest.
    pub fn take(&mut self) -> Outcome<Rmid> {
        let rmid = self.head;
        match self.slots.get(rmid.index()) {
            Some(slot) if rmid != Rmid::DEFAULT => {
                self.head = slot.next;
                Ok(rmid)
            }
            _ if self.in_limbo > 0 => Err(Refusal::RmidsInLimbo(self.in_limbo)),
            _ => Err(Refusal::NoRmid(self.slots.len())),
        }
    }

    /// Gives `rmid` back. It stays in limbo until `domains` calls of [`RmidPool::drained`].
    pub fn give_back(&mut self, rmid: Rmid, domains: u16) {
        match self.slots.get_mut(rmid.index()) {
            Some(slot) if domains > 0 => {
                slot.limbo_domains = domains;
                self.in_limbo = self.in_limbo.saturating_add(1);
            }
            _ => self.enqueue(rmid),
        }
    }

    /// Records that one domain no longer holds `rmid` in limbo.
    pub fn drained(&mut self, rmid: Rmid) {
        let Some(slot) = self
            .slots
            .get_mut(rmid.index())
            .filter(|slot| slot.limbo_domains > 0)
        else {
            return;
        };
        slot.limbo_domains = slot.limbo_domains.saturating_sub(1);
        if slot.limbo_domains == 0 {
            self.in_limbo = self.in_limbo.saturating_sub(1);
            self.enqueue(rmid);
        }
    }

    fn enqueue(&mut self, rmid: Rmid) {
        let Some(slot) = self.slots.get_mut(rmid.index()) else {
            return;
        };
        slot.next = Rmid::DEFAULT;
        match self.slots.get_mut(self.tail.index()) {
            Some(tail) if self.head != Rmid::DEFAULT => tail.next = rmid,
            _ => self.head = rmid,
        }
        self.tail = rmid;
    }
}
