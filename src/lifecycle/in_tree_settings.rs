// SPDX-License-Identifier: GPL-2.0

//! Saves and restores the registers that the in-tree driver does not reset at unmount.
//!
//! The in-tree driver remembers what it wrote to these registers, and writes them again only when a
//! CPU comes online. It assumes that all other registers have their reset values, which is how this
//! module's unload leaves them.

use crate::hardware::registers::{self, Register};
use crate::model::hardware::Hardware;
use crate::sys::{cpu::Cpu, msr::Msr};
use kernel::prelude::*;

/// What one register of one CPU held.
struct Setting {
    cpu: Cpu,
    register: Msr,
    value: u64,
}

/// The in-tree driver's settings at the time of the takeover. Dropping this restores them.
pub(crate) struct InTreeSettings(KVVec<Setting>);

impl InTreeSettings {
    /// Reads the settings that this module may change on `hardware`.
    pub(crate) fn save(hardware: &Hardware) -> Result<Self> {
        let mut settings = KVVec::new();
        let mut add = |cpu, register, value| {
            let setting = Setting {
                cpu,
                register,
                value,
            };
            settings.push(setting, GFP_KERNEL)
        };

        registers::try_for_each(hardware, &mut |register| match register {
            // Record one CPU's value for all, so that a CPU which is offline now gets it too.
            Register::FeatureSwitch(msr) => {
                let value = msr.read();
                Cpu::all().try_for_each(|cpu| add(cpu, msr, value))
            }
            Register::EventConfig(msr) => Cpu::all().try_for_each(|cpu| {
                let value = cpu.run(|| msr.read());
                value.map_or(Ok(()), |value| add(cpu, msr, value))
            }),
            Register::Association
            | Register::Allocations(_)
            | Register::CdpSwitch(_)
            | Register::Counter => Ok(()),
        })?;
        Ok(Self(settings))
    }
}

impl Drop for InTreeSettings {
    fn drop(&mut self) {
        for setting in &self.0 {
            // An offline CPU is left to the in-tree driver's callback.
            let _ = setting.cpu.run(|| {
                // Even a write that changes nothing may restart counters.
                if setting.register.read() != setting.value {
                    setting.register.write(setting.value);
                }
            });
        }
    }
}
