// SPDX-License-Identifier: GPL-2.0

//! Adds and removes domains as CPUs come and go.

use super::restore::{LocalCache, LEVELS};
use super::suspend::BootCpu;
use crate::driver::{Config, Driver};
use crate::hardware::cdp::{self, TargetCpus};
use crate::hardware::cpuset::CpuSet;
use crate::hardware::probe;
use crate::hardware::registers::{self, Extensions};
use crate::model::allocation::{self, ClassState, Domain};
use crate::model::hardware::hybrid::L2Compatibility;
use crate::model::hardware::{Control, Resource};
use crate::model::ids::DomainId;
use crate::model::membership::group_id::GroupIndex;
use crate::monitor::L3Monitor;
use crate::sys::{cpu::Cpu, fs, hotplug, reboot, sleep};
use kernel::prelude::*;
use kernel::sync::Arc;

/// The driver's hotplug, suspend and reboot callbacks. If there has been a mount, dropping this
/// returns the registers of the online CPUs to their reset values.
pub(crate) struct Topology {
    driver: Arc<Driver>,
    _reboot: reboot::Registration<Driver>,
    _sleep: sleep::Registration<BootCpu>,
    _hotplug: hotplug::Registration<Driver>,
}

impl Topology {
    /// Registers the callbacks, and adds every CPU that is already online.
    pub(crate) fn new(driver: &Arc<Driver>) -> Result<Self> {
        let hotplug = hotplug::Registration::new(c"fs/resctrl_rs:online", driver.clone())?;
        Ok(Self {
            driver: driver.clone(),
            _reboot: reboot::Registration::new(driver.clone())?,
            _sleep: sleep::Registration::new(BootCpu::new(driver.clone()))?,
            _hotplug: hotplug,
        })
    }
}

impl Drop for Topology {
    fn drop(&mut self) {
        self.driver.shut_down();
    }
}

impl Driver {
    /// Finds the domain of `cpu` for each resource, and allocates the domains that do not exist
    /// yet. Nothing takes effect until `online()` carries out the plan.
    #[inline(never)]
    fn plan_domains(&self, config: &mut Config, cpu: Cpu) -> Result<Plan> {
        let mut plan = Plan::default();
        for control in self.hardware.controls() {
            let resource = control.resource;
            let cache = probe::local_cache(self.hardware.vendor, resource.level(), cpu);
            let Some((cache, &schema)) = cache.zip(config.layout.of_resource(resource)) else {
                continue;
            };
            if !takes_part(cpu, control)? {
                continue;
            }
            let cpus = match config.allocations().domain(resource, cache.id) {
                Some(domain) => domain.cpus.clone(),
                None => {
                    let cpus = Arc::new(CpuSet::new()?, GFP_KERNEL)?;
                    let domain = Domain::new(&schema, cache.id, cache.bytes, cpus.clone());
                    plan.new_domains.push(domain, GFP_KERNEL)?;
                    cpus
                }
            };
            plan.joins.push(cpus, GFP_KERNEL)?;
        }
        config.domains.reserve(plan.new_domains.len(), GFP_KERNEL)?;
        Ok(plan)
    }

    /// Sets AMD's extensions on this CPU, whose cache is `l3`: like those of the other CPUs if it
    /// `joins` them, and otherwise off.
    fn set_extensions(&self, config: &Config, l3: Option<DomainId>, joins: bool) {
        if !config.owns_registers || !Extensions::exist(&self.hardware) {
            return;
        }
        let wanted = if joins {
            config.extensions
        } else {
            Extensions::default()
        };
        let apply = || wanted.apply(&self.hardware);
        // A CPU goes offline with `ABMC_En` clear. If it comes back with the bit set, the in-tree
        // driver's callback has just set it.
        let found = Extensions::current().assigning;
        match config.monitors.as_ref().zip(l3) {
            Some((monitors, l3)) if found || wanted.assigning => {
                monitors.across_zeroing(l3, joins && found, &apply)
            }
            _ => apply(),
        }
    }
}

/// Tells whether `cpu` can join a domain of `control`. It can if it supports the masks and classes
/// that were detected at load. An error keeps the CPU offline. The caller must run on `cpu`.
fn takes_part(cpu: Cpu, control: &Control) -> Result<bool> {
    let (number, name) = (cpu.number(), control.resource.name());
    match probe::local_l2_compatibility(control) {
        L2Compatibility::Same => Ok(true),
        L2Compatibility::OtherMasks => {
            pr_warn!("CPU {number} gets no {name} domain: its kind of core has different masks\n");
            Ok(false)
        }
        L2Compatibility::FewerClasses => {
            pr_err!("CPU {number} has too few {name} classes; to use it, load with rdt=!l2cat\n");
            Err(ENODEV)
        }
    }
}

impl Config {
    /// Returns the monitor of the L3 cache of `cpu`, if that CPU is online and monitored.
    pub(super) fn cache_of(&self, cpu: Cpu) -> Option<&Arc<L3Monitor>> {
        self.monitors.as_ref()?.cache_of(cpu)
    }
}

/// What a CPU that comes online adds to the allocation domains.
#[derive(Default)]
struct Plan {
    new_domains: KVec<Domain<Arc<CpuSet>>>,
    joins: KVec<Arc<CpuSet>>,
}

impl hotplug::Listener for Driver {
    fn online(&self, cpu: Cpu) -> Result {
        let config = &mut *self.config.lock();
        let plan = self.plan_domains(config, cpu)?;
        let l3 = probe::local_cache(self.hardware.vendor, 3, cpu);
        let owned = config.owns_registers;
        // Enable the extensions before any reader can use this CPU's counters.
        self.set_extensions(config, l3.map(|it| it.id), true);
        if let Some((monitors, l3)) = config.monitors.as_mut().zip(l3) {
            let mounted = config
                .classes
                .iter()
                .any(|class| *class != ClassState::Free);
            let root = mounted
                .then(|| self.switcher.ids_at(GroupIndex::DEFAULT))
                .into_iter();
            let mut groups = Iterator::chain(root, self.switcher.groups());
            let added = monitors.add_cpu(cpu, l3.id, &mut groups);
            added.inspect_err(|_| self.set_extensions(config, Some(l3.id), false))?;
        }

        // Nothing fails from here on.
        if owned {
            self.switcher.reset_cpu(cpu);
        }
        plan.joins.iter().for_each(|cpus| cpus.insert(cpu));
        for domain in plan.new_domains {
            if let Some(control) = self.hardware.control(domain.resource).filter(|_| owned) {
                registers::reset_control(control);
            }
            let (Ok(index) | Err(index)) =
                allocation::position(&config.domains, domain.resource, domain.id);
            if let (Resource::Mb, Some(monitors)) = (domain.resource, &config.monitors) {
                monitors.limit_new_cache(domain.id);
            }
            config.domains.insert_within_capacity(index, domain)?;
        }
        for level in LEVELS {
            let cache = LocalCache {
                hardware: &self.hardware,
                config,
                cpu,
                level,
            };
            if owned && cache.needs_cdp_switch() {
                cache.restore();
            }
        }
        config.online.insert(cpu);
        Ok(())
    }

    fn offline(&self, cpu: Cpu) {
        let mut config = self.config.lock();
        config.online.remove(cpu);
        let owned = config.owns_registers;
        if owned {
            self.switcher.release_cpu(cpu);
        }
        let l3 = config.cache_of(cpu).map(|it| it.id);
        let worker = config.monitors.as_mut().and_then(|it| it.remove_cpu(cpu));
        for domain in config.domains.iter() {
            domain.cpus.remove(cpu);
        }
        if owned {
            // Reset each domain that loses its last CPU now, since a later unmount cannot reach it.
            let emptied = config.domains.iter().filter(|it| it.cpus.is_empty());
            let controls = emptied.filter_map(|domain| self.hardware.control(domain.resource));
            cdp::reset_and_switch(controls.map(|it| (it, TargetCpus::ThisCpu)), &|_| {
                Some(false)
            });
        }
        // Disable the extensions now, since no later change or unload can reach this CPU.
        self.set_extensions(&config, l3, false);
        config.domains.retain(|it| !it.cpus.is_empty());
        drop(config);
        // Dropping the worker waits for it, so do that without the lock, where it delays no
        // command.
        drop(worker);
        fs::revalidate_all();
    }
}
