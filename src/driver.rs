// SPDX-License-Identifier: GPL-2.0

//! The state that exists for as long as the module is loaded.

use crate::hardware::cdp::{self, TargetCpus};
use crate::hardware::cpuset::CpuSet;
use crate::hardware::registers::{self, Extensions};
use crate::model::allocation::classes::ClassChoice;
use crate::model::allocation::layout::{Layout, Options};
use crate::model::allocation::values::Values;
use crate::model::allocation::{Allocations, ClassState, Domain};
use crate::model::hardware::{Control, Hardware};
use crate::model::ids::Closid;
use crate::model::monitoring::counter::Monitoring;
use crate::model::numbering::{Serials, SERIAL_WORDS};
use crate::monitor::{Monitors, Shared};
use crate::sys::vectors::filled;
use crate::sys::{builtin_fs::Builtin, cpu::run_on_each};
use crate::{membership::switch::Switcher, pseudo_lock};
use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex};

/// The driver.
#[pin_data]
pub(crate) struct Driver {
    pub(crate) hardware: Hardware,
    pub(crate) switcher: Arc<Switcher>,
    /// The part of monitoring that readers use without the configuration lock.
    pub(crate) monitoring: Option<Arc<Shared>>,
    pub(crate) locking: pseudo_lock::Interfaces,
    /// The configuration lock. The hotplug callbacks take it, so the set of online CPUs is stable
    /// while it is held. For the same reason, never take the CPU hotplug lock while holding it.
    #[pin]
    pub(crate) config: Mutex<Config>,
}

/// Everything that commands and hotplug change.
pub(crate) struct Config {
    /// Whether a mount exists, or is being made or undone.
    pub(crate) mount_claimed: bool,
    /// Set at the first mount. Until then the driver changes no register, since a program may have
    /// set the registers directly.
    pub(crate) owns_registers: bool,
    /// Set when the registers have been reset for a reboot or the unload.
    pub(crate) shut_down: bool,
    /// The layout of the current mount or, while unmounted, that of a mount without options.
    pub(crate) layout: Layout,
    /// The state of each class, by CLOSID. While unmounted, even the default group's class is free.
    pub(crate) classes: KVec<ClassState>,
    /// The domains of all resources, sorted by resource and id.
    pub(crate) domains: KVVec<Domain<Arc<CpuSet>>>,
    /// The limits on the whole machine, under `mba_system`.
    system_limits: KBox<Values>,
    pub(crate) online: CpuSet,
    pub(crate) monitors: Option<Monitors>,
    pub(crate) extensions: Extensions,
    pub(crate) serials: Serials<KVec<u64>>,
}

impl Driver {
    /// Creates the driver, with no CPU yet. `in_tree` is the driver that it takes over from.
    #[inline(never)]
    pub(crate) fn new(hardware: Hardware, in_tree: Option<Builtin>) -> Result<Arc<Self>> {
        let layout = Layout::new(&hardware, Options::default());
        // A takeover keeps the counting mode that the in-tree driver was in.
        let assigning = |it: &Monitoring| {
            it.counters > 0 && (in_tree.is_none() || Extensions::current().assigning)
        };
        let monitoring = hardware
            .monitoring
            .map(|it| Shared::new(it, assigning(&it)))
            .transpose()?;
        let config = Config {
            mount_claimed: false,
            owns_registers: false,
            shut_down: false,
            layout,
            classes: filled(layout.closids().into(), || ClassState::Free)?,
            domains: KVVec::new(),
            system_limits: KBox::new(Values::UNLIMITED, GFP_KERNEL)?,
            online: CpuSet::new()?,
            monitors: monitoring.clone().map(Monitors::new),
            extensions: Extensions::default(),
            serials: Serials::new(filled(SERIAL_WORDS, || 0)?),
        };
        let switcher = Switcher::new(&hardware)?;
        let init = try_pin_init!(Self {
            hardware,
            switcher,
            monitoring,
            locking: pseudo_lock::Interfaces::new(in_tree)?,
            config <- new_mutex!(config),
        });
        Arc::pin_init(init, GFP_KERNEL)
    }

    /// At the first mount, resets the registers of the online CPUs. From then on the hotplug
    /// callback does the same for each CPU that comes online.
    pub(crate) fn take_registers(&self, config: &mut Config) {
        if core::mem::replace(&mut config.owns_registers, true) {
            return;
        }
        let online = &config.online;
        online.iter().for_each(|cpu| self.switcher.reset_cpu(cpu));
        config.reset_registers(&self.hardware, &|_| Some(false));
        let assigning = self.monitoring.as_ref().is_some_and(|it| it.is_assigning());
        config.change_extensions(&self.hardware, |it| it.assigning = assigning);
        if let Some(monitors) = &mut config.monitors {
            monitors.take_over();
        }
    }
}

impl Config {
    /// Returns the allocations, for the model to work on.
    pub(crate) fn allocations(&mut self) -> Allocations<'_, Arc<CpuSet>> {
        Self::view(
            &self.layout,
            &mut self.classes,
            &mut self.domains,
            &mut self.system_limits,
        )
    }

    fn view<'a, P>(
        layout: &'a Layout,
        classes: &'a mut [ClassState],
        domains: &'a mut [Domain<P>],
        system: &'a mut Values,
    ) -> Allocations<'a, P> {
        Allocations {
            layout,
            classes: classes
                .get_mut(..layout.closids().into())
                .unwrap_or_default(),
            domains,
            system,
        }
    }

    /// Commits the staged values to `closid`, and writes the registers whose values change.
    pub(crate) fn commit(&mut self, closid: Closid) {
        let mut allocations = Self::view(
            &self.layout,
            &mut self.classes,
            &mut self.domains,
            &mut self.system_limits,
        );
        let event = allocations.users(closid).map(|users| users.event);
        allocations.commit(closid, |schema, domain, value| match &mut self.monitors {
            Some(monitors) if schema.in_mbps => {
                monitors.set_limit(domain.map(|it| it.id), closid, value, event)
            }
            _ => {
                let index = schema.register(closid);
                let write = || registers::write_control(&schema.control, index, value);
                if let Some(domain) = domain {
                    domain.cpus.run(write);
                }
            }
        });
    }

    /// Removes one user from `closid`. If that frees the class, its limits in MBps are lifted so
    /// that the controller stops enforcing them. Its masks stay in the registers until the class is
    /// reused.
    pub(crate) fn release_class(&mut self, closid: Closid) {
        let mut allocations = self.allocations();
        if ClassChoice::leave(&mut allocations, closid) {
            allocations.stage_no_limits();
            self.commit(closid);
        }
    }

    /// Switches to the layout for `options`, and gives every class all of every resource.
    pub(crate) fn lay_out(&mut self, hardware: &Hardware, options: Options) {
        let old = core::mem::replace(&mut self.layout, Layout::new(hardware, options)).options;
        self.classes.fill(ClassState::Free);
        *self.system_limits = Values::UNLIMITED;
        for domain in self.domains.iter_mut() {
            if let Some(schema) = self.layout.of_resource(domain.resource) {
                domain.reset(schema);
            }
        }
        self.reset_registers(hardware, &|control| {
            let split = options.splits(control.resource);
            (split != old.splits(control.resource)).then_some(split)
        });
    }

    /// Resets the masks and bandwidth limits of every domain, and then switches CDP to `cdp_state`.
    pub(crate) fn reset_registers(
        &self,
        hardware: &Hardware,
        cdp_state: &dyn Fn(&Control) -> Option<bool>,
    ) {
        let targets = self.domains.iter().filter_map(|domain| {
            Some((
                hardware.control(domain.resource)?,
                TargetCpus::Domain(&domain.cpus),
            ))
        });
        cdp::reset_and_switch(targets, cdp_state);
    }

    /// Changes AMD's extensions on every CPU.
    pub(crate) fn change_extensions(
        &mut self,
        hardware: &Hardware,
        change: impl FnOnce(&mut Extensions),
    ) {
        change(&mut self.extensions);
        if Extensions::exist(hardware) {
            let (online, extensions) = (&self.online, self.extensions);
            run_on_each(|cpu| online.contains(cpu), || extensions.apply(hardware));
        }
    }
}
