// SPDX-License-Identifier: GPL-2.0

//! Detects at load which features the machine offers, or logs why the module cannot run on it.

use crate::hardware::registers::{self, Extensions, Register};
use crate::model::hardware::cache::CacheInfo;
use crate::model::hardware::command_line;
use crate::model::hardware::errata;
use crate::model::hardware::features::{Feature, Overrides};
use crate::model::hardware::hybrid::L2Compatibility;
use crate::model::hardware::{Control, Cpuid, Hardware, Platform, Resource, Vendor};
use crate::model::ids::Cbm;
use crate::model::monitoring::event::Event;
use crate::sys::{self, cpu::Cpu, msr::Msr};
use core::fmt;
use kernel::prelude::*;

/// The CPU that the caller is on.
struct ThisCpu;

impl Cpuid for ThisCpu {
    fn raw(&self, leaf: u32, subleaf: u32) -> [u32; 4] {
        sys::cpu::cpuid(leaf, subleaf)
    }
}

impl Platform for ThisCpu {
    fn l3_mask_sticks(&self, mask: Cbm) -> bool {
        let (register, mask) = (registers::IA32_L3_QOS_MASK_0, mask.0.into());
        // Only Haswell is probed, and the probe itself relies on its masks reading back as written.
        let trial = || {
            let before = register.try_read()?;
            register.try_write(mask)?;
            let after = register.try_read();
            register.try_write(before).and(after)
        };
        Cpu::current()
            .run(trial)
            .is_ok_and(|after| after == Ok(mask))
    }

    fn nodes_per_package(&self) -> u32 {
        sys::cpu::nodes_per_package()
    }

    fn disabled(&self, feature: &'static str, nonsense: &'static str) {
        pr_warn!("{feature} disabled: CPUID reports {nonsense}\n");
    }
}

/// Describes the cache at `level` of `cpu`, on which the caller runs.
pub(crate) fn local_cache(vendor: Vendor, level: u32, cpu: Cpu) -> Option<CacheInfo> {
    CacheInfo::detect(&ThisCpu, vendor, level, cpu.apic_id())
}

/// Returns the features that the kernel's `rdt=` forces on or off.
fn boot_overrides() -> Result<Overrides> {
    match sys::parameters::kernel_command_line() {
        Ok(line) => Ok(command_line::overrides(&line)),
        Err(ENOMEM) => Err(ENOMEM),
        Err(_) => {
            pr_warn!("/proc/cmdline cannot be read, so the kernel's rdt= has no effect here\n");
            Ok(Overrides::default())
        }
    }
}

/// Returns the features that the driver may use. Every register except `IA32_QM_EVTSEL` keeps its
/// value.
#[inline(never)]
pub(crate) fn hardware() -> Result<Hardware> {
    let overrides = Overrides::parse(sys::parameters::rdt()).map_err(|word| {
        let (word, known) = (&word, &FeatureList(""));
        pr_err!(
            "{}\n",
            format_args!("rdt= has no feature {word}; use some of {known}")
        );
        EINVAL
    })?;
    let overrides = overrides.or(boot_overrides()?);
    for feature in errata::withheld(&ThisCpu, overrides) {
        let name = feature.name();
        pr_notice!("{name} is off because of this processor's errata; rdt={name} forces it on\n");
    }
    let Some(mut hardware) = Hardware::detect(&ThisCpu, overrides).and_then(agreed) else {
        pr_err!(
            "no usable Intel RDT or AMD QoS on this CPU; run on hardware that has it, \
             and check the firmware settings and the rdt= module parameter\n"
        );
        return Err(ENODEV);
    };
    // The in-tree driver may leave assignable counters enabled, and the ordinary counters then
    // count nothing. So the driver must manage `L3_QOS_EXT_CFG` even if `rdt=` rules out its
    // features.
    hardware.found_extended =
        hardware.vendor == Vendor::Amd && Extensions::current() != Extensions::default();
    if let Err(number) = check_registers(&hardware) {
        pr_err!(
            "CPUID promises RDT but MSR {number:#x} faults, as under some hypervisors; \
             run on the host, or switch that feature off with the rdt= module parameter\n"
        );
        return Err(ENODEV);
    }
    if hardware.locking.is_some() && check_writable(registers::MSR_MISC_FEATURE_CONTROL).is_err() {
        pr_warn!("pseudo-locking disabled: the prefetcher control MSR faults\n");
        hardware.locking = None;
    }
    Ok(hardware)
}

/// Tells whether the calling CPU supports `control` with the same masks and classes.
pub(crate) fn local_l2_compatibility(control: &Control) -> L2Compatibility {
    L2Compatibility::of(&ThisCpu, control)
}

/// Drops L2 allocation from `hardware`, which describes one CPU, unless all online CPUs support it
/// alike. Returns `None` if no feature is left.
fn agreed(hardware: Hardware) -> Option<Hardware> {
    let Some(l2) = hardware.control(Resource::L2) else {
        return Some(hardware);
    };
    let differs = |cpu: Cpu| {
        cpu.run(|| local_l2_compatibility(l2))
            .is_ok_and(|fit| fit != L2Compatibility::Same)
    };
    if !Cpu::all().any(differs) {
        return Some(hardware);
    }
    pr_warn!("L2 disabled: the kinds of core have different masks, and resctrl can show one\n");
    hardware.without_l2()
}

/// Runs `access` without leaving the CPU. If it faults, the error is the number of `register`.
fn check_on_one_cpu(register: Msr, access: impl FnOnce() -> Result + Send) -> Result<(), u32> {
    match Cpu::current().run(access) {
        Ok(Ok(())) => Ok(()),
        _ => Err(register.number()),
    }
}

/// Reads `register` and writes the value back.
fn check_writable(register: Msr) -> Result<(), u32> {
    check_on_one_cpu(register, || register.try_write(register.try_read()?))
}

fn check_readable(register: Msr) -> Result<(), u32> {
    register.try_read().map(drop).map_err(|_| register.number())
}

/// Tries one mask or bandwidth register of `control`. The register may not read back as it was
/// written, so a write is tried only if the register is unrestricted, and with the driver's value.
fn check_allocation(control: &Control, register: Msr) -> Result<(), u32> {
    let unrestricted = registers::encode(control, control.unrestricted());
    let rewrite = || match register.try_read()? == unrestricted {
        true => register.try_write(unrestricted),
        false => Ok(()),
    };
    check_on_one_cpu(register, rewrite)
}

/// Tries the registers that `hardware` should have. The error is the number of one that faults.
fn check_registers(hardware: &Hardware) -> Result<(), u32> {
    registers::try_for_each(hardware, &mut |register| match register {
        Register::Association => check_writable(registers::IA32_PQR_ASSOC),
        Register::Allocations(control) => {
            let first_and_last = [0, control.closids.saturating_sub(1)];
            first_and_last
                .into_iter()
                .filter_map(|index| registers::control_register(control, index.into()))
                .try_for_each(|register| check_allocation(control, register))
        }
        Register::CdpSwitch(msr) | Register::FeatureSwitch(msr) => check_writable(msr),
        Register::Counter => {
            // Writing the old selection back could fault, since it may have been legal only in
            // another counting mode (APM 19.3.1.2).
            let select = registers::IA32_QM_EVTSEL;
            select
                .try_write(Event::Occupancy as u64)
                .map_err(|_| select.number())?;
            check_readable(registers::IA32_QM_CTR)
        }
        Register::EventConfig(msr) => check_readable(msr),
    })
}

/// Shows every feature's name after a prefix, with commas between them.
pub(crate) struct FeatureList(pub(crate) &'static str);

impl fmt::Display for FeatureList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, feature) in Feature::ALL.into_iter().enumerate() {
            let comma = if index == 0 { "" } else { "," };
            write!(f, "{comma}{}{}", self.0, feature.name())?;
        }
        Ok(())
    }
}

/// Shows the resources and events that the driver uses, each after a space.
pub(crate) struct Summary<'a>(pub(crate) &'a Hardware);

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let resources = self.0.controls().map(|control| control.resource.name());
        let events = self
            .0
            .monitoring
            .iter()
            .flat_map(|it| it.events().map(Event::name));
        Iterator::chain(resources, events).try_for_each(|name| write!(f, " {name}"))
    }
}
