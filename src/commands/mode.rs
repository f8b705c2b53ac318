// SPDX-License-Identifier: GPL-2.0

//! The `mode` file.

use super::{classes, groups};
use crate::group::Group;
use crate::model::allocation::classes::ClassChoice;
use crate::model::allocation::mode::Mode;
use crate::model::membership::group_id::GroupId;
use crate::model::refusal::{Outcome, Refusal};
use crate::mount::Mount;
use crate::sys::cpu::Cpu;

/// Changes the mode of `group`.
pub(crate) fn store(mount: &Mount, group: &Group, word: &[u8]) -> Outcome {
    let mut config = mount.configure(group)?;
    let (ids, old) = group.ids_and_mode();
    let group_id = group.state.lock().group_id;
    let new = Mode::parse(word)?;
    match (old, new) {
        _ if old == new => return Ok(()),
        (Mode::Locked, _) => {
            return Err(Refusal::InMode(old.name(), "other mode; remove it instead"))
        }
        (_, Mode::Locked) => {
            let how = "write pseudo-locksetup to mode, and then the region to schemata";
            return Err(Refusal::CannotLock(how));
        }
        (_, Mode::LockSetup) => check_lockable(mount, group, group_id)?,
        (_, Mode::Exclusive) => config
            .allocations()
            .check_exclusive(ids.closid)
            .map_err(|refusal| classes::with_name(mount, Some(group), refusal))?,
        (_, Mode::Shareable) => {}
    }

    let (mut all, returns) = (config.allocations(), old == Mode::LockSetup);
    all.begin();
    if returns {
        all.stage_leaving_locksetup(ids.closid)?;
    }
    let choice = ClassChoice::plan(&mut all, Some(ids.closid), new)?;
    let reserve_ids = || groups::reserve_ids(mount, &config, choice.closid(), None);
    let reserved = returns.then(reserve_ids).transpose()?;

    classes::apply_choice(mount, &mut config, group, choice, new);
    if let Some(reserved) = reserved {
        // The notice is about assignable counters, which no machine that can pseudo-lock has.
        let _ = groups::activate(mount, &mut config, group, reserved);
    }
    group.set_mode(new);
    if new == Mode::LockSetup {
        // The RMID can be freed: now that the mode has changed, no reader uses it.
        mount
            .driver
            .switcher
            .remove_group(group_id, core::iter::empty(), Some(choice.closid()));
        config
            .monitors
            .iter()
            .for_each(|monitors| monitors.retire(ids.rmid));
    }
    Ok(())
}

/// Checks that `group`, whose id is `group_id`, may enter `pseudo-locksetup`.
fn check_lockable(mount: &Mount, group: &Group, group_id: GroupId) -> Outcome {
    let switcher = &mount.driver.switcher;
    // Unlike a read of `tasks`, this counts a thread that is still being forked, because that
    // thread may end up in the group.
    let has_tasks = || {
        let mut found = false;
        switcher.for_each_member(group_id, &mut |_| found = true);
        found
    };
    let has_bindings = || {
        let mut found = false;
        switcher.for_each_binding(&mut |_, bound| found |= bound == group_id);
        found
    };
    let options = mount.layout.options;
    let obstacle = if group_id == GroupId::default() {
        "this is the default group"
    } else if options.cdp || options.cdpl2 {
        "code and data prioritization is on"
    } else if mount.driver.hardware.locking.is_none() {
        "this processor is not supported, since how to stop its prefetchers is unknown"
    } else if !group.state.lock().mon_groups.is_empty() {
        "the group has monitor groups"
    } else if has_bindings() {
        "cgroups are bound to the group"
    } else if has_tasks() {
        "the group has tasks"
    } else if Cpu::all().any(|cpu| group_id.has(switcher.owner_of(cpu))) {
        "the group has CPUs"
    } else {
        return Ok(());
    };
    Err(Refusal::CannotLock(obstacle))
}
