// SPDX-License-Identifier: GPL-2.0

//! Restores the boot CPU's registers and counters after suspend and hibernation.
//!
//! Every other CPU goes offline before the suspend and comes back afterwards, so the hotplug
//! callbacks restore those.

use super::restore::{LocalCache, LEVELS};
use crate::driver::Driver;
use crate::hardware::registers;
use crate::model::monitoring::event::{Event, PerBandwidthEvent};
use crate::sys::{cpu::Cpu, sleep::SuspendListener};
use kernel::prelude::*;
use kernel::sync::Arc;

/// The boot CPU, which loses its registers when its power goes off.
pub(super) struct BootCpu {
    driver: Arc<Driver>,
    /// What its cache's configurable events count. Only the registers hold this setting.
    event_configs: PerBandwidthEvent<u32>,
}

impl BootCpu {
    pub(super) fn new(driver: Arc<Driver>) -> Self {
        Self {
            driver,
            event_configs: PerBandwidthEvent::default(),
        }
    }
}

/// Iterates over the events that have a configuration register.
fn configurable_events(driver: &Driver) -> impl Iterator<Item = Event> + '_ {
    let monitoring = driver
        .hardware
        .monitoring
        .iter()
        .filter(|it| it.configurable);
    monitoring.flat_map(|it| it.bandwidth_events())
}

impl SuspendListener for BootCpu {
    fn suspend(&mut self) -> Result {
        // No task is frozen with the lock, but a kernel worker may be in the middle of an unmount.
        let config = self.driver.config.try_lock().ok_or(EBUSY)?;
        for event in configurable_events(&self.driver) {
            *self.event_configs.of(event) = registers::read_event_config(event);
        }
        if let Some(cache) = config.cache_of(Cpu::current()) {
            cache.suspend();
        }
        Ok(())
    }

    fn resume(&mut self) {
        // The lock was free in `suspend()`, and no thread has run since.
        let Some(config) = self.driver.config.try_lock() else {
            return;
        };
        // These outlast a takeover, so they are restored even before the first mount.
        for event in configurable_events(&self.driver) {
            registers::set_event_config(event, *self.event_configs.of(event));
        }
        if !config.owns_registers {
            return;
        }
        let (hardware, config, cpu) = (&self.driver.hardware, &*config, Cpu::current());
        // After hibernation the registers hold whatever the kernel that loaded the image left in
        // them. Switching CDP needs the CPU in class 0.
        registers::IA32_PQR_ASSOC.write(0);
        for level in LEVELS {
            LocalCache {
                hardware,
                config,
                cpu,
                level,
            }
            .restore();
        }
        config.extensions.apply(hardware);
        self.driver.switcher.restore_ids();
        if let Some(monitors) = &config.monitors {
            monitors.resume(cpu);
        }
    }
}
