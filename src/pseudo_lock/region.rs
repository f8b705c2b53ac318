// SPDX-License-Identifier: GPL-2.0

//! The memory of a pseudo-locked region: loading it, mapping it and measuring it.

use crate::hardware::cpuset::CpuSet;
use crate::hardware::registers;
use crate::model::hardware::errata::PseudoLockSupport;
use crate::model::ids::Closid;
use crate::model::text::{self, Radix};
use crate::sys::chardev::Mappable;
use crate::sys::tracepoint::{L2Event, L3Event, LatencyEvent};
use crate::sys::{cpu::Cpu, debugfs, pages::Pages, perf::PerfCounter, residency, task};
use core::num::NonZeroUsize;
use kernel::prelude::*;
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::sync::Arc;

/// The bytes between the loads of a latency measurement.
const LATENCY_STRIDE: usize = 32;

/// The memory of a region. Open devices and their mappings keep it after the group has gone.
pub(crate) struct Region {
    pub(super) pages: Pages,
    pub(super) line: NonZeroUsize,
    /// The CPUs of its cache. If they all go offline, the region is lost for good.
    pub(crate) cpus: Arc<CpuSet>,
    pub(super) locking: PseudoLockSupport,
    /// Whether the region's group has been removed.
    pub(super) abandoned: Atomic<bool>,
}

impl Region {
    /// Runs `action` with this CPU's prefetchers off. Interrupts must be off.
    fn without_prefetchers<R>(&self, action: impl FnOnce() -> R) -> R {
        let saved = registers::MSR_MISC_FEATURE_CONTROL.read();
        registers::MSR_MISC_FEATURE_CONTROL.write(self.locking.prefetchers_off);
        let result = action();
        registers::MSR_MISC_FEATURE_CONTROL.write(saved);
        result
    }

    /// Loads the memory into the part of the cache that `closid` has.
    pub(super) fn load(&self, closid: Closid) {
        let (class, upper) = (registers::IA32_PQR_ASSOC, closid.0.into());
        let reload = || residency::reload(&self.pages, self.line, class, upper);
        self.cpus.run(|| self.without_prefetchers(reload));
    }

    /// Returns a CPU of the region's cache. Fails if the group was removed or the cache is offline.
    fn cpu(&self) -> Result<Cpu> {
        self.cpus
            .delegate()
            .filter(|_| !self.abandoned.load(Relaxed))
            .ok_or(ENODEV)
    }

    /// Runs `measure` on `cpu`, with interrupts and prefetchers off.
    fn measure_on<R: Send>(&self, cpu: Cpu, measure: impl FnOnce() -> R + Send) -> Result<R> {
        cpu.run(|| self.without_prefetchers(measure))
            .map_err(|_| ENODEV)
    }

    fn measure_latency(&self, cpu: Cpu) -> Result {
        let count = self.pages.len().div_ceil(LATENCY_STRIDE);
        let mut cycles = KVVec::from_elem(0, count, GFP_KERNEL_ACCOUNT)?;
        self.measure_on(cpu, || {
            residency::time_loads(&self.pages, LATENCY_STRIDE, &mut cycles)
        })?;
        // Tracing comes afterwards, so that it neither evicts the region nor delays interrupts.
        let event = LatencyEvent::find();
        cycles.iter().for_each(|&cycles| event.fire(cycles));
        Ok(())
    }

    fn measure_residency(&self, cpu: Cpu, level: u32) -> Result {
        let events = self.locking.events;
        if events.level != level {
            // This processor has no perf events for that level. Record nothing, as for a disabled
            // trace event.
            return Ok(());
        }
        let counters = [
            PerfCounter::new(events.hits, cpu)?,
            PerfCounter::new(events.misses, cpu)?,
        ];
        let count = || residency::count_loads(&self.pages, self.line, &counters);
        let [mut hits, misses] = self.measure_on(cpu, count)?.ok_or(EBUSY)?.map(u64::from);
        if events.hits_include_misses {
            hits = hits.saturating_sub(misses);
        }
        match level {
            2 => L2Event::find().fire(hits, misses),
            _ => L3Event::find().fire(hits, misses),
        }
        Ok(())
    }
}

impl Mappable for Region {
    fn pages(&self) -> Result<&Pages> {
        self.cpu()?;
        // The caller's affinity must lie within the region's cache. Accessed from another cache,
        // the memory would be neither fast nor safe from eviction.
        let strays = |cpu| task::caller_may_run_on(cpu) && !self.cpus.contains(cpu);
        if Cpu::all().any(strays) {
            return Err(EINVAL);
        }
        Ok(&self.pages)
    }
}

impl debugfs::Command for Region {
    /// Carries out a write to `pseudo_lock_measure`.
    fn execute(&self, bytes: &[u8]) -> Result {
        match text::named_number("measurement", text::decode(bytes)?, Radix::Decimal)? {
            1 => self.measure_latency(self.cpu()?),
            level @ (2 | 3) => self.measure_residency(self.cpu()?, level),
            _ => Err(EINVAL),
        }
    }
}
