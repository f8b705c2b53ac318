// SPDX-License-Identifier: GPL-2.0

//! The byte counts of all groups in one L3 cache.
//!
//! RMIDs here are *physical* ones, as the registers take them: with sub-NUMA clustering, a group
//! has a different one in each cluster. A method whose comment says "Touches registers" must run on
//! a CPU of the cache, with interrupts off.

use crate::model::controller::{Count, Limits, Sampler};
use crate::model::ids::{Closid, Rmid, RmidSet};
use crate::model::monitoring::backend::Backend;
use crate::model::monitoring::counter::{Counter, Fault, Monitoring, Reading, Restart};
use crate::model::monitoring::event::{Event, PerBandwidthEvent};

/// What is known of one RMID.
#[derive(Clone, Copy, Default)]
struct RmidState {
    counters: PerBandwidthEvent<Counter>,
    /// The bytes of the monitor groups that watched within this control group, and are gone.
    kept: PerBandwidthEvent<u64>,
    /// The assignable counters that count for this RMID.
    assigned: PerBandwidthEvent<Option<u16>>,
    /// The class whose limit the traffic counts against.
    closid: Closid,
}

/// Where bandwidth counts come from.
#[derive(Clone, Copy)]
enum Source {
    /// The counters that each RMID has.
    Rmid,
    /// Assignable counters.
    Assigned,
    /// No counter can be read, because the CPUs are changing their counting mode.
    Changing,
}

impl Source {
    fn new(assigning: bool) -> Self {
        if assigning {
            Self::Assigned
        } else {
            Self::Rmid
        }
    }
}

/// The counts of one L3 cache, the RMIDs that are in limbo there, and its controllers.
pub struct DomainCounts<B: Backend> {
    backend: B,
    monitoring: Monitoring,
    rmids: B::Array<RmidState>,
    /// The RMIDs that groups have.
    pub active: B::Box<RmidSet>,
    /// The RMIDs that samples must read. It includes each active RMID whose class has a limit.
    pub limited: B::Box<RmidSet>,
    /// The freed RMIDs that may still occupy this cache.
    pub limbo: B::Box<RmidSet>,
    source: Source,
    /// A time since which all counters have been read: the start of the last complete poll.
    pub polled_at_ns: u64,
    /// One bit for each assignable counter that is in use.
    busy_counters: B::Array<u64>,
    /// The transactions that the assignable counters count for each event.
    filters: PerBandwidthEvent<u32>,
    /// The controllers, which are told of every byte that is counted here.
    pub sampler: Sampler<B>,
}

impl<B: Backend> DomainCounts<B> {
    /// Creates the counts of a cache without groups. With `assigning`, bandwidth comes from
    /// assignable counters.
    pub fn new(backend: B, monitoring: Monitoring, assigning: bool) -> Result<Self, B::Error> {
        let rmids = monitoring.rmids.saturating_mul(monitoring.clusters);
        Ok(Self {
            polled_at_ns: backend.now_ns(),
            backend,
            monitoring,
            rmids: B::array(rmids.into(), || Ok(RmidState::default()))?,
            active: B::boxed(RmidSet::default)?,
            limited: B::boxed(RmidSet::default)?,
            limbo: B::boxed(RmidSet::default)?,
            source: Source::new(assigning),
            busy_counters: B::array(monitoring.counters.div_ceil(64).into(), || Ok(0))?,
            filters: PerBandwidthEvent::default(),
            sampler: Sampler::default(),
        })
    }

    /// Reads `event` of `rmid`, in bytes. Touches registers.
    #[inline(always)]
    pub fn read(&mut self, rmid: Rmid, event: Event) -> Reading {
        let monitoring = &self.monitoring;
        if !event.is_bandwidth() {
            return monitoring.occupancy(self.backend.read_event(rmid, event));
        }
        let state = self.rmids.get_mut(rmid.index()).ok_or(Fault::Error)?;
        let count = state.counters.of(event);
        let before = monitoring.traffic(rmid, count.units());
        let age_ns = || self.backend.now_ns().saturating_sub(self.polled_at_ns);
        let units = match self.source {
            Source::Rmid => {
                count.advance(self.backend.read_event(rmid, event), monitoring, age_ns)?
            }
            Source::Assigned => {
                let counter = state.assigned.of(event).ok_or(Fault::Unassigned)?;
                count.advance_assigned(self.backend.read_assigned(counter), monitoring, age_ns)?
            }
            Source::Changing => return Err(Fault::Unavailable),
        };
        let bytes = monitoring.traffic(rmid, units);
        self.sampler
            .charge(state.closid, event, bytes.wrapping_sub(before));
        Ok(bytes)
    }

    /// Like [`DomainCounts::read`], with the bytes that [`DomainCounts::keep`] has given to `rmid`.
    #[inline(always)]
    pub fn read_with_kept(&mut self, rmid: Rmid, event: Event) -> Reading {
        let reading = self.read(rmid, event);
        let state = self.rmids.get_mut(rmid.index());
        let Some(state) = state.filter(|_| event.is_bandwidth()) else {
            return reading;
        };
        match (reading, *state.kept.of(event)) {
            (Ok(bytes), kept) => Ok(bytes.wrapping_add(kept)),
            // AMD has no count where only the monitor group ran, and the sum had a value there.
            (Err(Fault::Unavailable), kept @ 1..) => {
                let units = state.counters.of(event).units();
                Ok(self.monitoring.traffic(rmid, units).wrapping_add(kept))
            }
            (fault, _) => fault,
        }
    }

    /// Adds the bytes of `rmid`, which is about to be freed, to those of `parent`. Touches registers.
    pub fn keep(&mut self, rmid: Rmid, parent: Rmid) {
        for event in self.monitoring.bandwidth_events() {
            match self.read(rmid, event) {
                // Its bytes have left the parent's sum already.
                Err(Fault::Unassigned) => continue,
                // On AMD, the first read after the RMID has begun to run has no value.
                Err(_) => self.poll_event(rmid, event),
                Ok(_) => {}
            }
            let state = self.rmids.get_mut(rmid.index());
            let units = state.map_or(0, |it| it.counters.of(event).units());
            if let Some(parent) = self.rmids.get_mut(parent.index()) {
                let kept = parent.kept.of(event);
                *kept = kept.wrapping_add(self.monitoring.traffic(rmid, units));
            }
        }
    }

    /// Brings the bandwidth counts of `rmid` up to date. Touches registers.
    pub fn poll(&mut self, rmid: Rmid) {
        for event in self.monitoring.bandwidth_events() {
            self.poll_event(rmid, event);
        }
    }

    /// Brings the count of `event` up to date. Touches registers.
    pub fn poll_event(&mut self, rmid: Rmid, event: Event) {
        // After a fault the count stays as it was. Only readers of files report faults.
        let _ = self.read(rmid, event);
    }

    /// Reads the counters of `rmid` that the limit of its class depends on. An RMID that no limit
    /// depends on any more leaves [`DomainCounts::limited`]. Touches registers.
    pub fn poll_for_limit(&mut self, rmid: Rmid) {
        let state = self.rmids.get(rmid.index());
        let closid = state.map_or(Closid::DEFAULT, |it| it.closid);
        let events = self.sampler.events(closid);
        let Some((event, needs_total)) = events.filter(|_| self.active.contains(rmid)) else {
            self.limited.remove(rmid);
            return;
        };
        let reading = self.read(rmid, event);
        let has_total = needs_total && self.read(rmid, Event::Total).is_ok();
        let count = match reading {
            Ok(bytes) => Count::Bytes(bytes),
            Err(Fault::Unavailable) if !has_total && self.is_untracked(rmid, event) => {
                Count::Untracked
            }
            Err(_) => Count::Unknown,
        };
        self.sampler.record_read(&self.backend, closid, count);
    }

    /// Tells whether `rmid`, which has just read as unavailable, has no traffic here. AMD gives that
    /// answer for as long as an RMID does not run in the cache, but only once if it has begun to
    /// (APM 19.3.3). Touches registers.
    fn is_untracked(&mut self, rmid: Rmid, event: Event) -> bool {
        matches!(self.source, Source::Rmid)
            && self.monitoring.restart != Restart::Never
            && self.read(rmid, event) == Err(Fault::Unavailable)
    }

    /// Ends the sample of `closid`, whose counters have just been polled. Touches registers.
    pub fn end_sample(&mut self, closid: Closid) {
        self.sampler.end_sample(&self.backend, closid);
    }

    /// Applies `change` to the limits of `closid`, on a machine with `domains`. Touches registers.
    pub fn change_limits(
        &mut self,
        closid: Closid,
        domains: usize,
        change: impl FnOnce(&mut Limits),
    ) {
        let was_limited = self.sampler.events(closid).is_some();
        self.sampler
            .change_limits(&self.backend, closid, domains, change);
        if !was_limited && self.sampler.events(closid).is_some() {
            // The next sample drops the RMIDs of other classes again.
            self.limited.insert_all(&self.active);
        }
    }

    /// Ends every limit, and stops throttling. Touches registers.
    pub fn drop_limits(&mut self) {
        for closid in self.sampler.limited_closids() {
            self.change_limits(closid, 0, |limits| *limits = Limits::NONE);
        }
    }

    /// Starts counting for `rmid` from zero. Touches registers.
    pub fn open(&mut self, rmid: Rmid, closid: Closid) {
        if let Some(state) = self.rmids.get_mut(rmid.index()) {
            *state = RmidState {
                closid,
                ..RmidState::default()
            };
            self.active.insert(rmid);
            self.limited.insert(rmid);
            self.poll(rmid);
        }
    }

    /// Counts later traffic of `rmid` against the limit of `closid`. Touches registers.
    pub fn reclassify(&mut self, rmid: Rmid, closid: Closid) {
        self.poll(rmid);
        if let Some(state) = self.rmids.get_mut(rmid.index()) {
            state.closid = closid;
            self.limited.insert(rmid);
        }
    }

    /// Calls `visit` for each RMID that a group has.
    pub fn for_active(&mut self, visit: fn(&mut Self, Rmid)) {
        let mut from = Rmid::DEFAULT;
        while let Some(rmid) = self.active.first_from(from) {
            visit(self, rmid);
            from = Rmid(rmid.0.saturating_add(1));
        }
    }

    /// Makes the next reading of every counter its baseline, because the hardware has zeroed them.
    pub fn forget_baselines(&mut self) {
        for rmid in self.active.iter() {
            if let Some(state) = self.rmids.get_mut(rmid.index()) {
                state.counters.total.forget_baseline();
                state.counters.local.forget_baseline();
            }
        }
    }

    /// Continues the counts of `rmid` after the hardware has lost its state. Touches registers.
    pub fn resume(&mut self, rmid: Rmid) {
        for event in self.monitoring.bandwidth_events() {
            if let Some(state) = self.rmids.get_mut(rmid.index()) {
                state.counters.of(event).forget_baseline();
                if let Some(counter) = *state.assigned.of(event) {
                    self.backend
                        .configure_counter(counter, rmid, Some(*self.filters.of(event)));
                }
            }
            self.poll_event(rmid, event);
        }
    }

    /// Sets all bandwidth counts to zero, after the hardware has cleared its counters.
    pub fn restart_all(&mut self) {
        for rmid in self.active.iter() {
            if let Some(state) = self.rmids.get_mut(rmid.index()) {
                state.counters.total = Counter::RESET;
                state.counters.local = Counter::RESET;
                state.kept = PerBandwidthEvent::default();
            }
        }
    }

    /// Stops reading bandwidth counters until [`DomainCounts::set_assigning`].
    pub fn await_mode(&mut self) {
        self.source = Source::Changing;
    }

    /// Records a change of counting mode, which frees all assignable counters.
    pub fn set_assigning(&mut self, assigning: bool) {
        self.source = Source::new(assigning);
        self.busy_counters.fill(0);
        for rmid in self.active.iter() {
            if let Some(state) = self.rmids.get_mut(rmid.index()) {
                state.assigned = PerBandwidthEvent::default();
            }
        }
        self.restart_all();
    }

    /// Returns the number of assignable counters that are free.
    pub fn free_counters(&self) -> u32 {
        let busy = self.busy_counters.iter().map(|word| word.count_ones());
        u32::from(self.monitoring.counters).saturating_sub(busy.sum())
    }

    fn first_free_counter(&self) -> Option<u16> {
        let mut words = (0u16..).zip(self.busy_counters.iter());
        let (index, word) = words.find(|(_, &word)| word != u64::MAX)?;
        Some((index << 6) | word.trailing_ones() as u16).filter(|&it| it < self.monitoring.counters)
    }

    fn mark_counter(&mut self, counter: u16, busy: bool) {
        if let Some(word) = self.busy_counters.get_mut(usize::from(counter / 64)) {
            *word = (*word & !(1 << (counter % 64))) | (u64::from(busy) << (counter % 64));
        }
    }

    /// Tells whether a counter is assigned to `event` of `rmid`.
    pub fn is_assigned(&mut self, rmid: Rmid, event: Event) -> bool {
        let state = self.rmids.get_mut(rmid.index());
        state.is_some_and(|state| state.assigned.of(event).is_some())
    }

    /// Counts the transactions `filter` of `rmid` as `event`, from zero. Returns false if the
    /// event has no counter yet and none is free. Touches registers.
    pub fn assign(&mut self, rmid: Rmid, event: Event, filter: u32) -> bool {
        let free = self.first_free_counter();
        let Some(state) = self.rmids.get_mut(rmid.index()) else {
            return false;
        };
        let Some(counter) = state.assigned.of(event).or(free) else {
            return false;
        };
        self.backend.configure_counter(counter, rmid, Some(filter));
        *state.assigned.of(event) = Some(counter);
        *state.counters.of(event) = Counter::RESET;
        *state.kept.of(event) = 0;
        *self.filters.of(event) = filter;
        self.mark_counter(counter, true);
        true
    }

    /// Frees the counter that is assigned to `event` of `rmid`, if any. Touches registers.
    pub fn unassign(&mut self, rmid: Rmid, event: Event) {
        let state = self.rmids.get_mut(rmid.index());
        if let Some(counter) = state.and_then(|state| state.assigned.of(event).take()) {
            self.backend.configure_counter(counter, rmid, None);
            self.mark_counter(counter, false);
        }
    }
}
