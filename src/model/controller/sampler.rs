// SPDX-License-Identifier: GPL-2.0

//! Turns counter reads into samples for the controllers of one domain, and writes their settings.
//!
//! Every read of a bandwidth counter adds its new bytes to the pending sample of the RMID's class,
//! whether the worker or a reader of a file made the read. Once the worker has read all RMIDs of a
//! class, it ends that sample. The sample's time runs from the worker's last read for the previous
//! sample to its last read for this one.

use super::{Controller, Count, Limits, Sample, Throttling, IDLE_SAMPLE_MS, SAMPLE_MS};
use crate::model::allocation::layout::{Schema, UNLIMITED_MBPS};
use crate::model::ids::{Closid, MAX_CLOSIDS};
use crate::model::monitoring::backend::{Backend, Peers};
use crate::model::monitoring::event::{Event, PerBandwidthEvent};

/// A shorter sample would hold too few counter units for a rate, so it is merged with the next.
const SHORTEST_SAMPLE_NS: u64 = 4_000_000;

/// What the counters of a class have shown since its last sample.
#[derive(Default)]
struct PendingSample {
    bytes: PerBandwidthEvent<u64>,
    /// Whether the counter of any RMID of the class had a value.
    tracked: bool,
    /// Whether any RMID of the class may have had traffic that its counter did not show.
    incomplete: bool,
    /// When the worker last read a counter of the class, or zero if it has not yet.
    read_at: u64,
}

/// The controller of one class, and the state of its sampling.
struct ClassSampler<B: Backend> {
    controller: B::Box<Controller>,
    /// The event that the limits apply to.
    event: Event,
    pending: PendingSample,
    /// The end of the last sample. For a first limit or a new event it is `None`, and the next
    /// reads only mark the start of a sample.
    sampled_at: Option<u64>,
    /// The part of [`Peers::moved`] that the controller has already been given.
    moved: u64,
}

impl<B: Backend> ClassSampler<B> {
    /// Lets `steer` change the controller, and writes the register if its setting changes.
    fn adjust<R>(
        &mut self,
        backend: &B,
        (schema, closid): (&Schema, Closid),
        steer: impl FnOnce(&mut Controller) -> R,
    ) -> R {
        let before = self.controller.setting();
        let result = steer(&mut self.controller);
        let setting = self.controller.setting();
        if setting != before {
            backend.write_control(&schema.control, schema.register(closid), setting);
        }
        result
    }
}

/// The controllers of one domain: one for each class under `mba_MBps`, and otherwise none.
pub struct Sampler<B: Backend> {
    /// The schemata line whose registers the controllers write.
    schema: Option<Schema>,
    classes: B::Array<ClassSampler<B>>,
    /// The link to the other domains, under `mba_system`.
    peers: Option<B::Peers>,
}

impl<B: Backend> Default for Sampler<B> {
    fn default() -> Self {
        Self {
            schema: None,
            classes: Default::default(),
            peers: None,
        }
    }
}

impl<B: Backend> Sampler<B> {
    /// Creates controllers without limits for the throttles of `schema`, whose registers must have
    /// been reset.
    #[inline(never)]
    pub fn new(schema: Schema, peers: Option<B::Peers>) -> Result<Self, B::Error> {
        let Some(range) = schema.control.bandwidth() else {
            return Ok(Self::default());
        };
        let class = || {
            Ok(ClassSampler {
                controller: B::boxed(|| Controller::new(range))?,
                event: Event::Total,
                pending: PendingSample::default(),
                sampled_at: None,
                moved: 0,
            })
        };
        Ok(Self {
            schema: Some(schema),
            classes: B::array(schema.usable_closids().into(), class)?,
            peers,
        })
    }

    fn limited(&self) -> impl Iterator<Item = &ClassSampler<B>> {
        self.classes.iter().filter(|it| it.controller.is_limited())
    }

    /// Iterates over the classes that have a limit now. The iterator does not borrow the
    /// sampler, so it can outlast the lock.
    pub fn limited_closids(&self) -> impl Iterator<Item = Closid> + Send {
        const { assert!(MAX_CLOSIDS <= u128::BITS as usize) };
        let mark =
            |set: u128, it: &ClassSampler<B>| (set << 1) | u128::from(it.controller.is_limited());
        let set = self.classes.iter().rev().fold(0, mark);
        let closids = (0..self.classes.len() as u16).map(Closid);
        closids.filter(move |closid| set.wrapping_shr(closid.0.into()) & 1 != 0)
    }

    /// Tells whether any class has a limit.
    pub fn any_limited(&self) -> bool {
        self.limited().next().is_some()
    }

    /// Returns the time until the next sample, if any class has a limit.
    pub fn interval_ms(&self) -> Option<u32> {
        let interval = |it: &ClassSampler<B>| match it.controller.samples_slowly() {
            true => IDLE_SAMPLE_MS,
            false => SAMPLE_MS,
        };
        self.limited().map(interval).min()
    }

    /// Returns the event that the limits of `closid` apply to, if it has any, and whether the next
    /// sample needs the total as well.
    pub fn events(&self, closid: Closid) -> Option<(Event, bool)> {
        let class = self.classes.get(closid.index())?;
        let needs_total = class.event != Event::Total && class.controller.needs_total();
        (class.controller.is_limited()).then_some((class.event, needs_total))
    }

    /// Returns the setting that the throttle of `closid` should have, if the class has a limit.
    pub fn setting(&self, closid: Closid) -> Option<u32> {
        let controller = &self.classes.get(closid.index())?.controller;
        controller.is_limited().then(|| controller.setting())
    }

    /// Returns how long limits have affected `closid` since the sampler was created.
    pub fn throttling(&self, closid: Closid) -> Throttling {
        let class = self.classes.get(closid.index());
        class.map_or_else(Throttling::default, |it| it.controller.throttling())
    }

    /// Records that an RMID of `closid` moved `bytes`, as `event` counts them.
    pub fn charge(&mut self, closid: Closid, event: Event, bytes: u64) {
        if let Some(class) = self.classes.get_mut(closid.index()) {
            let sum = class.pending.bytes.of(event);
            *sum = sum.saturating_add(bytes);
        }
    }

    /// Records that the worker has just read the counter of an RMID of `closid`. Any bytes in
    /// `count` have already been charged.
    pub fn record_read(&mut self, backend: &B, closid: Closid, count: Count) {
        if let Some(class) = self.classes.get_mut(closid.index()) {
            class.pending.tracked |= count != Count::Untracked;
            class.pending.incomplete |= count == Count::Unknown;
            class.pending.read_at = backend.now_ns();
        }
    }

    /// Applies the limits of `closid` to `event`.
    pub fn set_event(&mut self, closid: Closid, event: Event) {
        let class = self.classes.get_mut(closid.index());
        if let Some(class) = class.filter(|it| it.event != event) {
            class.event = event;
            class.sampled_at = None;
        }
    }

    /// Applies `change` to the limits of `closid`, on a machine with `domains`. Touches registers.
    pub fn change_limits(
        &mut self,
        backend: &B,
        closid: Closid,
        domains: usize,
        change: impl FnOnce(&mut Limits),
    ) {
        let class = self.classes.get_mut(closid.index());
        let Some((class, schema)) = class.zip(self.schema.as_ref()) else {
            return;
        };
        let mut limits = class.controller.limits();
        change(&mut limits);
        if !class.controller.is_limited() {
            (class.sampled_at, class.pending) = (None, PendingSample::default());
        }
        class.adjust(backend, (schema, closid), |it| {
            it.set_limits(limits, domains)
        });
        if let Some(peers) = self
            .peers
            .as_ref()
            .filter(|_| limits.system_mbps == UNLIMITED_MBPS)
        {
            peers.withdraw(closid);
        }
    }

    /// Ends the sample of `closid`, and writes the setting that follows. Touches registers.
    pub fn end_sample(&mut self, backend: &B, closid: Closid) {
        let class = self.classes.get_mut(closid.index());
        let class = class.filter(|it| it.controller.is_limited());
        let Some((class, schema)) = class.zip(self.schema.as_ref()) else {
            return;
        };
        // The time is zero if the limit was set after this round had read the counters.
        let now = class.pending.read_at;
        let elapsed = class.sampled_at.map(|then| now.saturating_sub(then));
        if now == 0 || elapsed.is_some_and(|elapsed| elapsed < SHORTEST_SAMPLE_NS) {
            return;
        }
        let moved = self.peers.as_ref().map_or(0, |peers| peers.moved(closid));
        let shares = class.controller.limits().system_mbps != UNLIMITED_MBPS;
        let peers = self.peers.as_ref().filter(|_| shares);
        let elsewhere = moved.wrapping_sub(core::mem::replace(&mut class.moved, moved));
        let mut pending = core::mem::take(&mut class.pending);
        class.sampled_at = Some(now);
        let Some(elapsed) = elapsed else {
            return;
        };

        let sample = Sample {
            micros: elapsed / 1000,
            counted: match *pending.bytes.of(class.event) {
                _ if pending.incomplete => Count::Unknown,
                0 if !pending.tracked => Count::Untracked,
                bytes => Count::Bytes(bytes),
            },
            total: pending.bytes.total,
            elsewhere,
        };
        let others = peers.map(|it| it.others(closid)).into_iter().flatten();
        let report = class.adjust(backend, (schema, closid), |it| it.step(sample, others));
        if let Some(peers) = peers {
            peers.publish(closid, report);
            class.moved = moved.wrapping_add(report.moved);
        }
    }
}
