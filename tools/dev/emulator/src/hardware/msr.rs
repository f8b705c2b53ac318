// SPDX-License-Identifier: GPL-2.0

//! RDMSR and WRMSR: which registers exist, at what scope, and what they refuse.

use super::monitor::Event;
use super::{pmu, Guest, Hardware};
use crate::config::Config;
use crate::cpuid::Vendor;
use crate::features::{Cat, Mba};
use crate::topology::Scope;
use rdtemu::{PQR_ASSOC, QM_CTR, QM_EVTSEL};
use std::time::Duration;

const MISC_FEATURE_CONTROL: u32 = 0x1a4;
const L3_QOS_CFG: u32 = 0xc81;
const L2_QOS_CFG: u32 = 0xc82;
const L3_MASKS: u32 = 0xc90;
const RMID_SNC_CONFIG: u32 = 0xca0;
const L2_MASKS: u32 = 0xd10;
const INTEL_THROTTLES: u32 = 0xd50;
const INTEL_LAST: u32 = 0xd8f;
const AMD_THROTTLES: u32 = 0xc000_0200;
const AMD_SLOW_THROTTLES: u32 = 0xc000_0280;
const ABMC_CFG: u32 = 0xc000_03fd;
const L3_QOS_EXT_CFG: u32 = 0xc000_03ff;
const TOTAL_EVENT_CFG: u32 = 0xc000_0400;
const LOCAL_EVENT_CFG: u32 = 0xc000_0401;

const EXT_CFG_ABMC: u64 = 1 << 0;
const EXT_CFG_IO_ALLOC: u64 = 1 << 1;
const EVTSEL_EXTENDED: u64 = 1 << 31;

/// Why an access raises a general-protection fault.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// Software may try this to find out whether the register exists.
    Probe,
    /// A correct driver never does this; the text says what was wrong.
    Bug(String),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Register {
    Assoc,
    EventSelect,
    Counter,
    L3Mask(usize),
    L2Mask(usize),
    Throttle(usize),
    SlowThrottle(usize),
    L3Cdp,
    L2Cdp,
    SncConfig,
    EventConfig(Event),
    ExtConfig,
    AssignCounter,
    Prefetch,
}

impl Config {
    /// Whether `msr` belongs to [`Hardware`], if only to fault, rather than to QEMU.
    pub fn owns_msr(&self, msr: u32) -> bool {
        match msr {
            L3_QOS_CFG..=INTEL_LAST | AMD_THROTTLES..=LOCAL_EVENT_CFG => true,
            MISC_FEATURE_CONTROL => self.leaves.vendor == Vendor::Intel,
            _ => self.pmu_register(msr).is_some(),
        }
    }

    fn pmu_register(&self, msr: u32) -> Option<pmu::Register> {
        pmu::Register::at(self.leaves.vendor, msr).filter(|_| self.options.pmu)
    }
}

impl Hardware {
    /// Executes RDMSR on `cpu`.
    pub fn read_msr(&mut self, guest: &impl Guest, cpu: usize, msr: u32) -> Result<u64, Refusal> {
        if let Some(register) = self.config.pmu_register(msr) {
            return Ok(self.pmu(guest, cpu).read(register));
        }
        self.counts.record_read(cpu, msr);
        if self.register(msr) == Some(Register::Counter) {
            (self.counts).record_counter_read(cpu, guest.had_interrupts_on());
            self.run_sources(guest);
            return Ok(self.read_counter(cpu));
        }
        self.peek_msr(cpu, msr).ok_or(Refusal::Probe)
    }

    /// How long the CPU that accesses `msr` is to stand still.
    pub fn latency(&self, msr: u32) -> Duration {
        match msr {
            QM_CTR => self.counter_latency,
            _ => Duration::ZERO,
        }
    }

    /// Executes WRMSR on `cpu`. A refused write changes nothing.
    pub fn write_msr(
        &mut self,
        guest: &impl Guest,
        cpu: usize,
        msr: u32,
        value: u64,
    ) -> Result<(), Refusal> {
        if let Some(register) = self.config.pmu_register(msr) {
            self.pmu(guest, cpu).write(register, value);
            return Ok(());
        }
        self.counts.record_write(cpu, msr);
        self.run_sources(guest);
        let probe = self.config.options.msrs_fault || (self.features.probed && msr == L3_MASKS);
        let result = match self.register(msr) {
            Some(register) => self.write(cpu, register, value),
            None if probe => return Err(Refusal::Probe),
            None => Err("no such register"),
        };
        result.map_err(|why| {
            Refusal::Bug(format!("CPU {cpu} wrote {value:#x} to MSR {msr:#x}: {why}"))
        })
    }

    /// The value of a register that can be read without side effects.
    pub(super) fn peek_msr(&self, cpu: usize, msr: u32) -> Option<u64> {
        let (thread, l3) = (&self.threads[cpu], self.l3(cpu));
        let index = |scope| self.topology.index(scope, cpu);
        Some(match self.register(msr)? {
            Register::Assoc => ((thread.closid as u64) << 32) | u64::from(thread.rmid),
            Register::EventSelect => self.event_select[index(self.features.event_select_scope)],
            Register::Counter => return None,
            Register::L3Mask(class) => match l3.masks.values[class] {
                0x400 if self.features.misreads => 0x600,
                mask => mask,
            },
            Register::L2Mask(class) => self.l2s[index(Scope::L2)].masks.values[class],
            Register::Throttle(class) => match l3.mba.values[class] {
                20 | 30 if self.features.misreads => 10,
                value => value,
            },
            Register::SlowThrottle(class) => l3.smba.values[class],
            Register::L3Cdp => self.l3_cdp[index(self.l3_cdp_scope())].into(),
            Register::L2Cdp => self.l2_cdp[index(Scope::L2)].into(),
            Register::SncConfig => (!l3.monitor.shares_rmids).into(),
            Register::EventConfig(event) => l3.monitor.event_config(event),
            Register::ExtConfig => thread.ext_config,
            Register::AssignCounter if !self.is_assigning(cpu) => return None,
            Register::AssignCounter => l3.monitor.last_assignment,
            Register::Prefetch => self.prefetch[index(Scope::Core)],
        })
    }

    fn register(&self, msr: u32) -> Option<Register> {
        let features = &self.features;
        let monitors = features.monitoring.is_some();
        let configurable = features.monitoring.is_some_and(|m| m.configurable);
        let has_cdp = |cat: Option<Cat>| cat.is_some_and(|cat| cat.cdp);
        let (register, exists) = match msr {
            MISC_FEATURE_CONTROL => (Register::Prefetch, features.vendor == Vendor::Intel),
            _ if self.config.options.msrs_fault => return None,
            PQR_ASSOC => (Register::Assoc, monitors || features.classes().is_some()),
            QM_EVTSEL => (Register::EventSelect, monitors),
            QM_CTR => (Register::Counter, monitors),
            L3_QOS_CFG => (Register::L3Cdp, has_cdp(features.l3)),
            L2_QOS_CFG => (Register::L2Cdp, has_cdp(features.l2)),
            TOTAL_EVENT_CFG => (Register::EventConfig(Event::Total), configurable),
            LOCAL_EVENT_CFG => (Register::EventConfig(Event::Local), configurable),
            L3_QOS_EXT_CFG => (Register::ExtConfig, self.ext_config_bits() != 0),
            ABMC_CFG => (Register::AssignCounter, features.assignable_counters() > 0),
            _ => {
                // This register lies where a seventeenth L3 mask would.
                let snc = (msr == RMID_SNC_CONFIG && features.snc).then_some(Register::SncConfig);
                return self.class_register(msr).or(snc);
            }
        };
        exists.then_some(register)
    }

    /// Finds `msr` in the arrays that have one register for each class of service.
    fn class_register(&self, msr: u32) -> Option<Register> {
        let features = &self.features;
        let class = |first: u32, classes: usize| {
            Some(msr.checked_sub(first)? as usize).filter(|&class| class < classes)
        };
        let mask = |first, cat: Option<Cat>| class(first, cat?.classes);
        let throttle = |first, mba: Option<Mba>| class(first, mba?.classes);
        let throttles = match features.vendor {
            Vendor::Intel => INTEL_THROTTLES,
            Vendor::Amd => AMD_THROTTLES,
        };
        (mask(L3_MASKS, features.l3).map(Register::L3Mask))
            .or(mask(L2_MASKS, features.l2).map(Register::L2Mask))
            .or(throttle(throttles, features.mba).map(Register::Throttle))
            .or(throttle(AMD_SLOW_THROTTLES, features.smba).map(Register::SlowThrottle))
    }

    fn write(&mut self, cpu: usize, register: Register, value: u64) -> Result<(), &'static str> {
        let topology = self.topology;
        let due_ns = self.sources_ns + self.throttle_lag_ns;
        let index = |scope| topology.index(scope, cpu);
        let within = |bits: u64| match value & !bits {
            0 => Ok(value),
            _ => Err("reserved bits are set"),
        };
        match register {
            Register::Assoc => self.associate(cpu, (value >> 32) as usize, value as u32)?,
            Register::EventSelect => {
                let instance = index(self.features.event_select_scope);
                self.event_select[instance] = within(self.event_select_bits(cpu))?;
            }
            Register::Counter => return Err("the register is read-only"),
            Register::L3Mask(class) => self.l3_mut(cpu).masks.write(class, value)?,
            Register::L2Mask(class) => self.l2s[index(Scope::L2)].masks.write(class, value)?,
            Register::Throttle(class) => self.l3_mut(cpu).mba.write(class, value, due_ns)?,
            Register::SlowThrottle(class) => self.l3_mut(cpu).smba.write(class, value, due_ns)?,
            Register::L3Cdp => self.switch_cdp(cpu, Scope::L3, within(1)? == 1)?,
            Register::L2Cdp => self.switch_cdp(cpu, Scope::L2, within(1)? == 1)?,
            Register::SncConfig => self.l3_mut(cpu).monitor.shares_rmids = within(1)? == 0,
            Register::EventConfig(event) => self.l3_mut(cpu).monitor.configure(event, value)?,
            Register::ExtConfig => self.write_ext_config(cpu, within(self.ext_config_bits())?),
            Register::AssignCounter if !self.is_assigning(cpu) => return Err("ABMC_En is clear"),
            Register::AssignCounter => self.l3_mut(cpu).monitor.assign(value)?,
            Register::Prefetch => {
                self.prefetch[index(Scope::Core)] = within(self.features.prefetch_bits)?;
            }
        }
        Ok(())
    }

    fn associate(&mut self, cpu: usize, closid: usize, rmid: u32) -> Result<(), &'static str> {
        if closid >= self.features.classes().unwrap_or(1) {
            return Err("the CLOSID is out of range");
        }
        if rmid >= self.features.monitoring.map_or(1, |m| m.rmids) {
            return Err("the RMID is out of range");
        }
        self.threads[cpu].closid = closid;
        self.threads[cpu].rmid = rmid;
        let rmid = self.physical_rmid(cpu, rmid);
        self.l3_mut(cpu).monitor.associate(cpu, rmid);
        Ok(())
    }

    fn is_assigning(&self, cpu: usize) -> bool {
        self.threads[cpu].ext_config & EXT_CFG_ABMC != 0
    }

    fn event_select_bits(&self, cpu: usize) -> u64 {
        let rmids = self.features.monitoring.map_or(0, |m| m.rmids);
        let architectural = match self.features.vendor {
            Vendor::Intel => 1 << 10,
            Vendor::Amd => 1 << 12,
        };
        let rmid_field = u64::from(rmids.next_power_of_two().max(architectural) - 1) << 32;
        // APM 19.3.1.2.
        let extended = self.is_assigning(cpu);
        rmid_field | 0xff | if extended { EVTSEL_EXTENDED } else { 0 }
    }

    pub(super) fn ext_config_bits(&self) -> u64 {
        let abmc = self.features.assignable_counters() > 0;
        (u64::from(abmc) * EXT_CFG_ABMC) | (u64::from(self.features.io_alloc) * EXT_CFG_IO_ALLOC)
    }

    fn write_ext_config(&mut self, cpu: usize, value: u64) {
        let domain = self.topology.index(Scope::L3, cpu);
        let assigning = |this: &Self| {
            let threads = &this.threads[this.topology.members(Scope::L3, domain)];
            (threads.iter()).any(|thread| thread.ext_config & EXT_CFG_ABMC != 0)
        };
        let before = assigning(self);
        let old = std::mem::replace(&mut self.threads[cpu].ext_config, value);
        if (old ^ value) & EXT_CFG_ABMC != 0 {
            self.l3s[domain].monitor.zero_counters();
        }
        if assigning(self) != before {
            self.l3s[domain].monitor.assigned.fill(None);
        }
    }

    fn read_counter(&mut self, cpu: usize) -> u64 {
        let select = self.event_select[self.topology.index(self.features.event_select_scope, cpu)];
        let assigning = self.is_assigning(cpu);
        let (event, id) = (select as u8, (select >> 32) as u32);
        let monitor = &mut self.l3_mut(cpu).monitor;
        let reading = match select & EVTSEL_EXTENDED {
            0 => monitor.read(event, id, assigning),
            _ => monitor.read_assigned(event, id, assigning),
        };
        reading.unwrap_or_else(|status| status as u64)
    }
}
