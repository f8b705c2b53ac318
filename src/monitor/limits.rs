// SPDX-License-Identifier: GPL-2.0

//! Limits in MBps, as commands and hotplug change them.

use super::peers::{PeerLink, PeerTable};
use super::{backend::KernelBackend, L3Monitor, Monitors};
use crate::model::allocation::layout::{Layout, Schema, UNLIMITED_MBPS};
use crate::model::controller::{Limits, Sampler, Window, SAMPLE_MS};
use crate::model::hardware::Resource;
use crate::model::ids::{Closid, DomainId};
use crate::model::monitoring::event::Event;
use crate::sys::vectors::filled;
use kernel::alloc::AllocError;
use kernel::prelude::*;
use kernel::sync::Arc;

/// The settings of one class that are the same in every cache.
#[derive(Clone, Copy)]
struct ClassSettings {
    event: Event,
    system_mbps: u32,
}

/// The settings of a mount with `mba_MBps`, kept so that a cache that comes online gets them too.
pub(super) struct Limiter {
    schema: Schema,
    window: Window,
    classes: KVec<ClassSettings>,
    /// The table that the workers share, under `mba_system`.
    peers: Option<Arc<PeerTable>>,
}

impl Limiter {
    /// Returns the number of classes.
    pub(super) fn classes(&self) -> usize {
        self.classes.len()
    }

    /// Creates the controllers for one cache, without limits.
    pub(super) fn new_sampler(&self) -> Result<Sampler<KernelBackend>, AllocError> {
        Sampler::new(self.schema, self.peers.as_ref().and_then(PeerLink::take))
    }

    /// Gives these settings to the controllers of `cache`, on a machine with `domains` caches.
    fn apply_to(&self, cache: &L3Monitor, domains: usize) {
        let classes = (0..).map(Closid).zip(&self.classes);
        // The configuration lock keeps the cache online.
        let _ = cache.run_batched(classes, |counts, (closid, class)| {
            counts.sampler.set_event(closid, class.event);
            counts.change_limits(closid, domains, |limits| {
                (limits.system_mbps, limits.window) = (class.system_mbps, self.window);
            });
        });
    }
}

impl L3Monitor {
    /// Replaces the controllers. The old ones leave their registers as they are.
    pub(super) fn set_sampler(&self, new: Sampler<KernelBackend>) {
        let old = self
            .counts
            .with(|it| core::mem::replace(&mut it.sampler, new));
        // Memory may be freed only outside the lock, with interrupts on.
        drop(old);
    }
}

impl Monitors {
    /// Sets the controllers up, if a mount with `layout` has limits in MBps.
    pub(crate) fn start_limits(&mut self, layout: &Layout) -> Result<(), AllocError> {
        let Some(&schema) = layout.of_resource(Resource::Mb).filter(|it| it.in_mbps) else {
            return Ok(());
        };
        let classes = schema.usable_closids().into();
        let class = ClassSettings {
            event: Event::Total,
            system_mbps: UNLIMITED_MBPS,
        };
        let peers = layout.options.system.then(|| PeerTable::new(classes));
        let limiter = Limiter {
            schema,
            window: Window::DEFAULT,
            classes: filled(classes, || class)?,
            peers: peers.transpose()?,
        };
        let install = |cache: &L3Monitor| limiter.new_sampler().map(|it| cache.set_sampler(it));
        let outcome = self.caches().try_for_each(install);
        self.limiter = Some(limiter);
        let outcome = outcome.and_then(|()| self.add_offsets(None));
        outcome.inspect_err(|_| self.end_limits())
    }

    /// Applies the limits on the whole machine to the cache `id`, which has just come online. Its
    /// bandwidth registers must have been reset.
    pub(crate) fn limit_new_cache(&self, id: DomainId) {
        if let Some((limiter, worker)) = self.limiter.as_ref().zip(self.worker(id)) {
            limiter.apply_to(worker.job(), self.workers.len());
            worker.hurry();
        }
    }

    /// Removes the controllers. The caller resets the throttles afterwards.
    pub(crate) fn end_limits(&mut self) {
        self.offsets = KVec::new();
        if self.limiter.take().is_some() {
            self.caches()
                .for_each(|cache| cache.set_sampler(Sampler::default()));
        }
    }

    /// Sets the limit of `closid` in `domain`, or with `None` on the whole machine. `event` is the
    /// traffic that the limit counts, or `None` if no group uses the class.
    pub(crate) fn set_limit(
        &mut self,
        domain: Option<DomainId>,
        closid: Closid,
        mbps: u32,
        event: Option<Event>,
    ) {
        if let Some(event) = event {
            self.set_limited_event(closid, event);
        }
        let everywhere = domain.is_none();
        if let Some(class) = self.class(closid).filter(|_| everywhere) {
            class.system_mbps = mbps;
        }
        let domains = self.workers.len();
        let change = |limits: &mut Limits| match everywhere {
            true => limits.system_mbps = mbps,
            false => limits.domain_mbps = mbps,
        };
        for worker in self
            .workers
            .iter()
            .filter(|it| domain.is_none_or(|id| id == it.job().id))
        {
            let cache = worker.job();
            let interval = cache.run(|counts| {
                let before = counts.sampler.interval_ms();
                counts.change_limits(closid, domains, change);
                before
            });
            // Hurrying waits for a round in progress, so it is spared where the next is due soon.
            if interval != Some(Some(SAMPLE_MS)) {
                worker.hurry();
            }
        }
    }

    fn class(&mut self, closid: Closid) -> Option<&mut ClassSettings> {
        self.limiter.as_mut()?.classes.get_mut(closid.index())
    }

    /// Applies the limits of `closid` to `event`.
    pub(crate) fn set_limited_event(&mut self, closid: Closid, event: Event) {
        if let Some(class) = self.class(closid).filter(|class| class.event != event) {
            class.event = event;
            for cache in self.caches() {
                cache
                    .counts
                    .with(|counts| counts.sampler.set_event(closid, event));
            }
        }
    }

    /// Returns the time over which limits hold.
    pub(crate) fn window(&self) -> Window {
        self.limiter
            .as_ref()
            .map_or(Window::DEFAULT, |it| it.window)
    }

    /// Changes the time over which limits hold.
    pub(crate) fn set_window(&mut self, window: Window) {
        if let Some(limiter) = self.limiter.as_mut().filter(|it| it.window != window) {
            limiter.window = window;
            for worker in &self.workers {
                limiter.apply_to(worker.job(), self.workers.len());
            }
        }
    }
}
