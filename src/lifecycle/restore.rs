// SPDX-License-Identifier: GPL-2.0

//! Writing the masks, bandwidth limits and CDP switches of one CPU's caches again.
//!
//! The values are the driver's own. Those in the registers would not do, since on Skylake some read
//! back as others.

use crate::driver::Config;
use crate::hardware::cdp::{self, TargetCpus};
use crate::hardware::{cpuset::CpuSet, registers};
use crate::model::allocation::Domain;
use crate::model::hardware::{Control, Hardware};
use crate::model::ids::Closid;
use crate::sys::cpu::Cpu;
use kernel::sync::Arc;

/// The cache levels that have allocations.
pub(super) const LEVELS: [u32; 2] = [2, 3];

/// One cache of the CPU on which the caller runs.
pub(super) struct LocalCache<'a> {
    pub(super) hardware: &'a Hardware,
    pub(super) config: &'a Config,
    pub(super) cpu: Cpu,
    pub(super) level: u32,
}

impl LocalCache<'_> {
    fn domains(&self) -> impl Iterator<Item = &Domain<Arc<CpuSet>>> + Clone {
        let domains = self.config.domains.iter();
        domains.filter(|it| it.resource.level() == self.level && it.cpus.contains(self.cpu))
    }

    fn controls(&self) -> impl Iterator<Item = &Control> + Clone {
        self.domains()
            .filter_map(|it| self.hardware.control(it.resource))
    }

    /// Returns the state that CDP must be switched to for `control`, unless it has that already.
    fn cdp_switch(&self, control: &Control) -> Option<bool> {
        let wanted = self.config.layout.options.splits(control.resource);
        (cdp::is_on(control) != wanted).then_some(wanted)
    }

    /// Tells whether CDP is not as the mount wants it. The CPU may have been offline during the
    /// mount, or have lost power since.
    pub(super) fn needs_cdp_switch(&self) -> bool {
        self.controls().any(|it| self.cdp_switch(it).is_some())
    }

    /// Resets the cache's allocations, switches CDP if need be, and writes the allocations again.
    pub(super) fn restore(&self) {
        match self.config.cache_of(self.cpu) {
            Some(cache) => cache.with_throttles(&mut |throttle| self.write(throttle)),
            None => self.write(&|_| None),
        }
    }

    /// `throttle` gives the controller's setting for a class that has a limit in MBps.
    fn write(&self, throttle: &dyn Fn(Closid) -> Option<u32>) {
        let targets = self.controls().map(|it| (it, TargetCpus::ThisCpu));
        cdp::reset_and_switch(targets, &|control| self.cdp_switch(control));
        for domain in self.domains() {
            let schemas = self.config.layout.schemas();
            for schema in schemas.filter(|it| it.control.resource == domain.resource) {
                for closid in (0..schema.usable_closids()).map(Closid) {
                    let value = match schema.in_mbps {
                        true => throttle(closid),
                        false => Some(domain.value(schema, closid)),
                    };
                    if let Some(value) = value.filter(|&it| it != schema.control.unrestricted()) {
                        registers::write_control(&schema.control, schema.register(closid), value);
                    }
                }
            }
        }
    }
}
