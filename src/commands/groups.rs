// SPDX-License-Identifier: GPL-2.0

//! Making, removing and renaming groups.

use crate::driver::Config;
use crate::group::{Entry, Group, Role};
use crate::model::cpus::Owner;
use crate::model::ids::{Cbm, Ids, Rmid};
use crate::model::mode::Mode;
use crate::model::refusal::{Outcome, Refusal};
use crate::mount::{self, Mount};
use crate::pseudo_lock::Locked;
use crate::sys::{cpu::Cpu, fs::Attributes};
use kernel::alloc::KBox;
use kernel::sync::Arc;

/// Takes an RMID, or the default one on a machine that does not monitor.
pub(super) fn take_rmid(config: &Config) -> Outcome<Rmid> {
    config
        .monitors
        .as_ref()
        .map_or(Ok(Rmid::DEFAULT), |monitors| monitors.take_rmid())
}

/// Lets `group` have members under `ids`, and starts counting them. Returns any notice.
pub(super) fn activate(mount: &Mount, config: &Config, group: &Group, ids: Ids) -> Option<Refusal> {
    let notice = config
        .monitors
        .as_ref()
        .and_then(|monitors| monitors.track(ids).err());
    mount.driver.switcher.add_group(ids);
    group.state.lock().ids = ids;
    notice
}

fn check_name_free(parent: &Group, role: Role, name: &[u8]) -> Outcome {
    match parent.state.lock().children(role).find(name) {
        Some(_) => Err(Refusal::NameTaken(name.into())),
        None => Ok(()),
    }
}

/// Makes a group in `parent`. Returns a notice for `last_cmd_status`, if there is one.
pub(crate) fn make(
    mount: &Mount,
    parent: &Group,
    role: Role,
    name: &[u8],
    attributes: Attributes,
) -> Outcome<Option<Refusal>> {
    let entry = Entry::new(name)?;
    let mut config = mount.configure(parent)?;
    check_name_free(parent, role, name)?;
    // Serial 0 is the root's.
    let serial = config.groups_made.wrapping_add(1).max(1);
    let group = Group::new(serial, role, attributes)?;
    let closid = match role {
        Role::Control => {
            let mut allocations = config.allocations();
            let closid = allocations.free_closid()?;
            allocations.stage_new_group(closid)?;
            closid
        }
        Role::Monitor => {
            let (ids, mode) = parent.ids_and_mode();
            mode.admit("monitor groups")?;
            ids.closid
        }
    };
    let rmid = take_rmid(&config)?;

    let ids = Ids { closid, rmid };
    config.groups_made = serial;
    if role == Role::Control {
        config
            .allocations()
            .set_class(closid, mount.new_class(name, ids));
        config.commit(closid);
    }
    let notice = activate(mount, &config, &group, ids);
    parent
        .state
        .lock()
        .children(role)
        .insert(entry, group, rmid);
    Ok(notice)
}

/// Removes `group`, which is called `name`, from `parent`.
pub(crate) fn remove(mount: &Mount, parent: &Group, name: &[u8], group: &Group) -> Outcome {
    let mut config = mount.configure(group)?;
    let entry = parent.state.lock().children(group.role).remove(name, group);
    entry.as_ref().ok_or(Refusal::Gone("group"))?;

    let (ids, mode) = group.ids_and_mode();
    let monitors = mount::detach(group);
    if mode.takes_members() {
        let children = monitors.iter().map(|child| Ids {
            rmid: child.rmid,
            ..ids
        });
        mount
            .driver
            .switcher
            .dissolve(super::owner(&mut config, group, ids), children);
    }
    mount::release(&config, group, &monitors);
    if group.role == Role::Control && mode != Mode::Locked {
        config.release_class(ids.closid);
    }

    let locked = group.state.lock().locked.take();
    drop(config);
    if let Some(locked) = locked {
        unlock(mount, locked);
    }
    Ok(())
}

/// Ends a region, and only then frees its bits: no new one is loaded during its last measurement.
fn unlock(mount: &Mount, locked: KBox<Locked>) {
    let cpus = locked.cpus().cloned();
    drop(locked);
    for domain in mount.driver.config.lock().domains.iter_mut() {
        if cpus
            .as_ref()
            .is_ok_and(|cpus| Arc::ptr_eq(&domain.place, cpus))
        {
            domain.locked = Cbm(0);
        }
    }
}

/// Gives the monitor group `group` a new name, a new parent, or both.
pub(crate) fn rename(
    mount: &Mount,
    group: &Group,
    (old_parent, old_name): (&Group, &[u8]),
    (new_parent, new_name): (&Group, &[u8]),
) -> Outcome {
    let entry = Entry::new(new_name)?;
    let config = mount.configure(group)?;
    new_parent.check_exists()?;
    let switcher = &mount.driver.switcher;
    let (old_ids, _) = group.ids_and_mode();
    let (Ids { closid, .. }, parent_mode) = new_parent.ids_and_mode();
    parent_mode.admit("monitor groups")?;
    let moves = closid != old_ids.closid;
    let owner = Owner::Monitor(old_ids, old_ids);
    if moves && Cpu::all().any(|cpu| owner.has(switcher.owner_of(cpu))) {
        return Err(Refusal::MovingCpus(old_name.into()));
    }
    check_name_free(new_parent, Role::Monitor, new_name)?;

    let mut old_state = old_parent.state.lock();
    let child = old_state
        .monitors
        .remove(old_name, group)
        .ok_or(Refusal::Gone("group"))?;
    if !moves {
        // In one step, so that no reader of the parent misses the group's bytes.
        old_state.monitors.insert(entry, child.group, child.rmid);
        return Ok(());
    }
    drop(old_state);
    new_parent
        .state
        .lock()
        .monitors
        .insert(entry, child.group, child.rmid);
    let ids = Ids { closid, ..old_ids };
    group.state.lock().ids = ids;
    switcher.reparent(ids);
    if let Some(monitors) = &config.monitors {
        monitors.reclassify(ids);
    }
    Ok(())
}
