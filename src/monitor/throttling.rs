// SPDX-License-Identifier: GPL-2.0

//! How long limits in MBps have throttled each group.
//!
//! A controller counts for one class, and only while its cache is online. A group's times have to
//! start at zero in a class that was used before, and to outlast both a move to another class and
//! hotplug. So each domain keeps two kinds of offset, until the unmount.

use super::{L3Monitor, Monitors};
use crate::model::controller::Throttling;
use crate::model::ids::{Closid, DomainId, Ids};
use crate::sys::vectors::filled;
use kernel::alloc::AllocError;
use kernel::prelude::*;

/// Adds to or subtracts from both times. An offset can be negative, so `operation` has to wrap.
fn combine(a: Throttling, operation: fn(u64, u64) -> u64, b: Throttling) -> Throttling {
    Throttling {
        throttled_us: operation(a.throttled_us, b.throttled_us),
        over_limit_us: operation(a.over_limit_us, b.over_limit_us),
    }
}

/// The offsets of one domain.
pub(super) struct Offsets {
    id: DomainId,
    /// For each class, the times from before the domain last went offline.
    of_classes: KVec<Throttling>,
    /// For each RMID, what to add to the times of its group's class to get those of the group.
    of_groups: KVVec<Throttling>,
}

impl Offsets {
    /// Returns the times of `closid` since the mount. `cache` is the domain's, if that is online.
    fn class_times(&self, cache: Option<&L3Monitor>, closid: Closid) -> Throttling {
        let earlier = self.of_classes.get(closid.index()).copied();
        let recent = cache.map(|it| it.counts.with(|counts| counts.sampler.throttling(closid)));
        combine(
            earlier.unwrap_or_default(),
            u64::wrapping_add,
            recent.unwrap_or_default(),
        )
    }

    fn group_times(&self, cache: Option<&L3Monitor>, ids: Ids) -> Throttling {
        let offset = self.of_groups.get(ids.rmid.index()).copied();
        let class = self.class_times(cache, ids.closid);
        combine(class, u64::wrapping_add, offset.unwrap_or_default())
    }

    /// Makes the group with `ids` count on from `times`.
    fn set_group_times(&mut self, cache: Option<&L3Monitor>, ids: Ids, times: Throttling) {
        let class = self.class_times(cache, ids.closid);
        if let Some(offset) = self.of_groups.get_mut(ids.rmid.index()) {
            *offset = combine(times, u64::wrapping_sub, class);
        }
    }
}

/// Keeps in `all` the times of `cache`, whose controllers are about to be dropped.
pub(super) fn keep(all: &mut [Offsets], cache: &L3Monitor) {
    for offsets in all.iter_mut().filter(|it| it.id == cache.id) {
        for (closid, kept) in (0..).map(Closid).zip(offsets.of_classes.iter_mut()) {
            let recent = cache.counts.with(|it| it.sampler.throttling(closid));
            *kept = combine(*kept, u64::wrapping_add, recent);
        }
    }
}

impl Monitors {
    /// Under `mba_MBps`, allocates the offsets that the online domains and `coming` still lack.
    pub(super) fn add_offsets(&mut self, coming: Option<DomainId>) -> Result<(), AllocError> {
        let Some(limiter) = &self.limiter else {
            return Ok(());
        };
        let online = self.workers.iter().map(|it| it.job().id);
        for id in Iterator::chain(online, coming) {
            if self.offsets.iter().all(|it| it.id != id) {
                let offsets = Offsets {
                    id,
                    of_classes: filled(limiter.classes(), Throttling::default)?,
                    of_groups: filled(self.shared.monitoring.rmids.into(), Throttling::default)?,
                };
                self.offsets.push(offsets, GFP_KERNEL)?;
            }
        }
        Ok(())
    }

    /// Calls `change` on the offsets of each domain, with the domain's cache if that is online.
    fn change_offsets(&mut self, change: impl Fn(&mut Offsets, Option<&L3Monitor>)) {
        for offsets in self.offsets.iter_mut() {
            let mut caches = self.workers.iter().map(|worker| &**worker.job());
            change(offsets, caches.find(|cache| cache.id == offsets.id));
        }
    }

    /// Starts the times of the control group with `ids` at zero.
    pub(crate) fn start_throttling(&mut self, ids: Ids) {
        self.change_offsets(|it, cache| it.set_group_times(cache, ids, Throttling::default()));
    }

    /// Carries the times of the control group with `ids` over to the class `to`.
    pub(crate) fn move_throttling(&mut self, ids: Ids, to: Closid) {
        self.change_offsets(|offsets, cache| {
            let times = offsets.group_times(cache, ids);
            offsets.set_group_times(cache, Ids { closid: to, ..ids }, times);
        });
    }

    /// Iterates over the domains in which the control group with `ids` has a limit, and its times.
    pub(crate) fn throttling(&self, ids: Ids) -> impl Iterator<Item = (DomainId, Throttling)> + '_ {
        self.caches().filter_map(move |cache| {
            // Only a class with a limit has a setting.
            cache
                .counts
                .with(|counts| counts.sampler.setting(ids.closid))?;
            let offsets = self.offsets.iter().find(|it| it.id == cache.id)?;
            Some((cache.id, offsets.group_times(Some(cache), ids)))
        })
    }
}
