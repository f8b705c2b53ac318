// SPDX-License-Identifier: GPL-2.0

//! Making, removing and renaming groups.

use super::classes;
use crate::driver::Config;
use crate::group::{Child, ChildReservation, Group, GroupReservation, Role};
use crate::model::allocation::classes::ClassChoice;
use crate::model::allocation::mode::Mode;
use crate::model::ids::{Cbm, Closid, Ids, Rmid};
use crate::model::membership::group_id::{GroupId, GroupIndex};
use crate::model::refusal::{Outcome, Refusal};
use crate::mount::{self, Mount};
use crate::pseudo_lock::LockedRegion;
use crate::sys::{cpu::Cpu, fs::Attributes};
use kernel::alloc::KBox;
use kernel::sync::Arc;

/// Takes an RMID and chooses a group index for a new group in the class `closid`. `parent` is the
/// control group of a monitor group, and `None` for a control group. The caller must pass the
/// result to [`activate`].
pub(super) fn reserve_ids(
    mount: &Mount,
    config: &Config,
    closid: Closid,
    parent: Option<GroupId>,
) -> Outcome<(GroupId, Ids)> {
    let monitors = config.monitors.as_ref();
    let rmid = monitors.map_or(Ok(Rmid::DEFAULT), |monitors| monitors.take_rmid())?;
    let ids = Ids { closid, rmid };
    // No RMID leaks here, because this can fail only on a machine without monitoring.
    let own = mount.driver.switcher.free_index(ids)?;
    let control = parent.map_or(own, |parent| parent.own);
    Ok((GroupId { control, own }, ids))
}

/// Lets `group` have members, and starts its counters. Returns a notice for `last_cmd_status` if
/// there were too few assignable counters.
pub(super) fn activate(
    mount: &Mount,
    config: &mut Config,
    group: &Group,
    (group_id, ids): (GroupId, Ids),
) -> Option<Refusal> {
    let notice = config
        .monitors
        .as_ref()
        .and_then(|monitors| monitors.track(ids).err());
    if let (Some(monitors), Role::Control) = (&mut config.monitors, group.role) {
        monitors.start_throttling(ids);
    }
    mount.driver.switcher.set_ids(group_id, ids);
    let mut state = group.state.lock();
    (state.group_id, state.ids) = (group_id, ids);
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
    let (entry, memory) = (ChildReservation::new(name)?, GroupReservation::new()?);
    let mut config = mount.configure(parent)?;
    check_name_free(parent, role, name)?;
    let serial = config.serials.next_free();
    let event = mount::first_event(&mount.driver.hardware);
    let group = Group::new(memory, serial, role, attributes, event);
    let (choice, closid, parent_id) = match role {
        Role::Control => {
            let mut all = config.allocations();
            all.stage_new_group()?;
            let choice = ClassChoice::plan(&mut all, None, Mode::Shareable)?;
            (Some(choice), choice.closid(), None)
        }
        Role::Monitor => {
            let group_id = parent.id_for("monitor groups")?;
            let closid = mount.driver.switcher.ids_at(group_id.own).closid;
            (None, closid, Some(group_id))
        }
    };
    let (group_id, ids) = reserve_ids(mount, &config, closid, parent_id)?;

    config.serials.take(serial);
    if let Some(choice) = choice {
        classes::apply_choice(mount, &mut config, &group, choice, Mode::Shareable);
    }
    let notice = activate(mount, &mut config, &group, (group_id, ids));
    parent
        .state
        .lock()
        .children(role)
        .insert(entry, group, ids.rmid);
    Ok(notice)
}

/// Ends the watches within `group`, and takes it out of the directory of `parent`. If it has watched,
/// this also takes its members out, and its bytes stay in the counts of `parent`.
fn unlink(
    mount: &Mount,
    config: &Config,
    parent: &Group,
    name: &[u8],
    group: &Group,
) -> Outcome<Child> {
    let (switcher, gone) = (&mount.driver.switcher, Refusal::Gone("group"));
    let mut siblings = parent.state.lock();
    let found = siblings.children(group.role).find(name);
    found
        .filter(|it| it.group.serial == group.serial)
        .ok_or(gone)?;
    drop(siblings);

    let has_watched = group.state.lock().has_watched;
    let may_have_watches = has_watched || group.role == Role::Control;
    if let Some(group_id) = group.id_for("tasks").ok().filter(|_| may_have_watches) {
        switcher.end_watches_of(group_id);
        if has_watched {
            switcher.release_watched_threads(group_id);
            // The last reading must come after the last member has left.
            switcher.remove_group(group_id, core::iter::empty(), None);
        }
    }
    // One hold of the lock covers both steps, so that a reader of the parent's counters finds this
    // group's bytes exactly once.
    let mut siblings = parent.state.lock();
    let entry = siblings.children(group.role).remove(name, group);
    let entry = entry.ok_or(gone)?;
    if let Some(monitors) = config.monitors.as_ref().filter(|_| has_watched) {
        monitors.keep_bytes(entry.rmid, siblings.ids.rmid);
    }
    Ok(entry)
}

/// Removes `group`, which is called `name`, from `parent`.
pub(crate) fn remove(mount: &Mount, parent: &Group, name: &[u8], group: &Group) -> Outcome {
    let mut config = mount.configure(group)?;
    let _entry = unlink(mount, &config, parent, name, group)?;

    let (ids, mode) = group.ids_and_mode();
    let mon_groups = mount::detach(group);
    let is_empty = group.state.lock().has_watched;
    if let Some(group_id) = group.id_for("tasks").ok().filter(|_| !is_empty) {
        let children = mon_groups.iter().map(|child| GroupIndex(child.rmid.0));
        let frees = group.role == Role::Control
            && ClassChoice::is_last(&mut config.allocations(), ids.closid);
        let freed = frees.then_some(ids.closid);
        mount
            .driver
            .switcher
            .remove_group(group_id, children, freed);
    }
    mount::release(&mut config, group, &mon_groups);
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

/// Destroys a region, and then frees its bits of the cache. In this order, no new region can be
/// loaded while a measurement of the old one is still running.
fn unlock(mount: &Mount, locked: KBox<LockedRegion>) {
    let cpus = locked.cpus().cloned();
    drop(locked);
    for domain in mount.driver.config.lock().domains.iter_mut() {
        if cpus
            .as_ref()
            .is_ok_and(|cpus| Arc::ptr_eq(&domain.cpus, cpus))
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
    let entry = ChildReservation::new(new_name)?;
    let config = mount.configure(group)?;
    new_parent.check_exists()?;
    let switcher = &mount.driver.switcher;
    let old_id = group.state.lock().group_id;
    let control = new_parent.id_for("monitor groups")?.own;
    let moves = control != old_id.control;
    if moves && Cpu::all().any(|cpu| old_id.has(switcher.owner_of(cpu))) {
        return Err(Refusal::MovingCpus(old_name.into()));
    }
    if moves && group.state.lock().has_watched {
        return Err(Refusal::MovingWatches(old_name.into()));
    }
    check_name_free(new_parent, Role::Monitor, new_name)?;

    let mut old_state = old_parent.state.lock();
    let child = old_state
        .mon_groups
        .remove(old_name, group)
        .ok_or(Refusal::Gone("group"))?;
    if !moves {
        // Remove and insert under one hold of the lock, so that a reader of the parent's counters
        // never misses this group's bytes.
        old_state.mon_groups.insert(entry, child.group, child.rmid);
        return Ok(());
    }
    drop(old_state);
    new_parent
        .state
        .lock()
        .mon_groups
        .insert(entry, child.group, child.rmid);
    let group_id = GroupId { control, ..old_id };
    switcher.reparent(group_id);
    let ids = switcher.ids_at(group_id.own);
    let mut state = group.state.lock();
    (state.group_id, state.ids) = (group_id, ids);
    drop(state);
    if let Some(monitors) = &config.monitors {
        monitors.reclassify(ids);
    }
    Ok(())
}
