// SPDX-License-Identifier: GPL-2.0

//! The state that exists from mount to unmount.

use crate::driver::{Config, Driver};
use crate::group::{Children, Group, GroupReservation, Role};
use crate::membership::{cgroups::MigrationProbe, switch::Switcher};
use crate::model::allocation::layout::{Layout, Options};
use crate::model::allocation::mode::Mode;
use crate::model::allocation::{ClassState, ClassUsers};
use crate::model::hardware::Hardware;
use crate::model::ids::Ids;
use crate::model::monitoring::event::Event;
use crate::model::refusal::{Outcome, Refusal};
use crate::sys::{fs::Attributes, tracepoint::SchedulerProbes};
use core::fmt;
use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex, MutexGuard};

/// The mounted filesystem, as its files see it.
#[pin_data]
pub(crate) struct Mount {
    pub(crate) driver: Arc<Driver>,
    pub(crate) layout: Layout,
    pub(crate) root: Arc<Group>,
    /// The content of `last_cmd_status`. `None` is shown as "ok".
    #[pin]
    pub(crate) status: Mutex<Option<Refusal>>,
    /// Registered when the first binding or watch is made. Never lock this under the configuration lock.
    #[pin]
    pub(crate) migration_probe: Mutex<Option<MigrationProbe>>,
}

impl Mount {
    /// Takes the configuration lock, and checks that `group` exists. The group cannot be removed
    /// while the lock is held. Every command that writes a register takes the lock this way.
    pub(crate) fn configure(&self, group: &Group) -> Outcome<MutexGuard<'_, Config>> {
        let config = self.driver.config.lock();
        group.check_exists()?;
        if config.shut_down {
            return Err(Refusal::ShuttingDown);
        }
        Ok(config)
    }
}

/// Returns the event that the limits in MBps of a new group apply to.
pub(crate) fn first_event(hardware: &Hardware) -> Event {
    match &hardware.monitoring {
        Some(monitoring) if monitoring.has(Event::Local) => Event::Local,
        _ => Event::Total,
    }
}

/// Marks `group`, which has been unlinked from the tree, and its monitor groups as removed. Returns
/// the monitor groups, to be passed to [`release`].
pub(crate) fn detach(group: &Group) -> Children {
    group.mark_removed();
    let mon_groups = group.state.lock().mon_groups.take();
    mon_groups
        .iter()
        .for_each(|child| child.group.mark_removed());
    mon_groups
}

/// Frees the serials and RMIDs of a detached group and its monitor groups. No CPU may still run with
/// those RMIDs.
pub(crate) fn release(config: &mut Config, group: &Group, mon_groups: &Children) {
    config.serials.give_back(group.serial);
    for child in mon_groups.iter() {
        config.serials.give_back(child.group.serial);
    }
    let own = group.state.lock().rmid();
    if let Some(domains) = &config.monitors {
        mon_groups
            .rmids_after(own)
            .for_each(|rmid| domains.retire(rmid));
    }
}

/// Prevents a second mount for as long as it exists.
struct MountClaim(Arc<Driver>);

impl MountClaim {
    fn new(driver: &Arc<Driver>) -> Outcome<Self> {
        if core::mem::replace(&mut driver.config.lock().mount_claimed, true) {
            return Err(Refusal::AlreadyMounted);
        }
        Ok(Self(driver.clone()))
    }
}

impl Drop for MountClaim {
    fn drop(&mut self) {
        self.0.config.lock().mount_claimed = false;
    }
}

/// The state that the superblock owns. Dropping it removes all groups and resets the hardware.
pub(crate) struct Mounted {
    pub(crate) mount: Arc<Mount>,
    _probes: SchedulerProbes<Switcher>,
    /// This field is dropped last, so that the probes are gone before the next mount can start.
    _claim: MountClaim,
}

impl Mounted {
    /// Mounts with `options`.
    pub(crate) fn new(driver: &Arc<Driver>, options: Options) -> Outcome<Self> {
        let claim = MountClaim::new(driver)?;
        options.check(&driver.hardware)?;
        let event = first_event(&driver.hardware);
        let (memory, attributes) = (GroupReservation::new()?, Attributes::of_caller(0o555));
        let root = Group::new(memory, 0, Role::Control, attributes, event);
        let init = pin_init!(Mount {
            driver: driver.clone(),
            layout: Layout::new(&driver.hardware, options),
            root,
            status <- new_mutex!(None),
            migration_probe <- new_mutex!(None),
        });
        let mount = Arc::pin_init(init, GFP_KERNEL).map_err(|_| Refusal::OutOfMemory)?;
        let probes =
            SchedulerProbes::new(driver.switcher.clone()).map_err(|error| match error {
                ENOMEM => Refusal::OutOfMemory,
                _ => Refusal::Unsupported("resctrl", "the scheduler's tracepoints"),
            })?;

        let mut config = mount.configure(&mount.root)?;
        if let Some(monitors) = &mut config.monitors {
            monitors.start_limits(&mount.layout)?;
        }
        // A task that forked during the last unmount may have kept its tag.
        driver.switcher.reset();
        driver.take_registers(&mut config);
        config.lay_out(&driver.hardware, options);
        let ids = Ids::default();
        config.allocations().set_class(
            ids.closid,
            ClassState::Group(ClassUsers::alone(Mode::Shareable, event)),
        );
        if let Some(monitors) = &config.monitors {
            // Ignore the notice of too few assignable counters. No other group exists yet, so it
            // can occur only on a machine that has a single counter.
            let _ = monitors.track(ids);
        }
        drop(config);
        Ok(Self {
            mount,
            _probes: probes,
            _claim: claim,
        })
    }
}

impl Drop for Mounted {
    fn drop(&mut self) {
        let Mount { driver, root, .. } = &*self.mount;
        drop(self.mount.migration_probe.lock().take());
        let mut config = driver.config.lock();
        driver.switcher.reset();
        let controls = root.state.lock().controls.take();
        for group in Iterator::chain(controls.iter().map(|child| &child.group), [root]) {
            release(&mut config, group, &detach(group));
        }
        if let Some(monitors) = &mut config.monitors {
            monitors.end_limits();
        }
        config.lay_out(&driver.hardware, Options::default());
        if config.extensions.io_alloc {
            config.change_extensions(&driver.hardware, |it| it.io_alloc = false);
        }
        drop(config);
        // No inode is left, so this frees the groups and their regions. A region must be dropped
        // without the configuration lock.
        drop(controls);
    }
}

impl fmt::Display for Mounted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.mount.layout.options.fmt(f)
    }
}
