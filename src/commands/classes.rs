// SPDX-License-Identifier: GPL-2.0

//! Moving a control group into the class that the model chose for its staged values.

use crate::driver::Config;
use crate::group::{self, Group, Role, Visit};
use crate::model::allocation::classes::ClassChoice;
use crate::model::allocation::mode::Mode;
use crate::model::allocation::ClassUsers;
use crate::model::ids::{Closid, Ids};
use crate::model::membership::group_id::GroupIndex;
use crate::model::refusal::{MaskOwner, Refusal};
use crate::model::text::quoting::Excerpt;
use crate::mount::Mount;

/// Commits the staged values to the class in `choice`, and moves `group` there with `mode`. On
/// return the group's members run with the new values on every CPU.
pub(super) fn apply_choice(
    mount: &Mount,
    config: &mut Config,
    group: &Group,
    choice: ClassChoice,
    mode: Mode,
) {
    let event = group.state.lock().event;
    choice.enter(&mut config.allocations(), ClassUsers::alone(mode, event));
    config.commit(choice.closid());
    if let Some(left) = choice.left() {
        move_members(mount, config, group, left, choice.closid());
        config.release_class(left);
    }
}

/// Moves the tasks and CPUs of `group` and of its monitor groups from one class to another.
#[inline(never)]
fn move_members(mount: &Mount, config: &mut Config, group: &Group, from: Closid, to: Closid) {
    let mut state = group.state.lock();
    state.ids.closid = to;
    if !state.mode.takes_members() {
        return;
    }
    let children = state
        .mon_groups
        .iter()
        .map(|child| GroupIndex(child.rmid.0));
    mount
        .driver
        .switcher
        .change_class(state.group_id, children, from, to);
    if let Some(monitors) = &mut config.monitors {
        monitors.move_throttling(
            Ids {
                closid: from,
                ..state.ids
            },
            to,
        );
        for rmid in state.mon_groups.rmids_after(state.rmid()) {
            monitors.reclassify(Ids { closid: to, rmid });
        }
    }
}

/// Returns the name of the first control group for which `wanted` holds.
#[cold]
pub(super) fn control_group_name(
    mount: &Mount,
    wanted: &dyn Fn(&Visit<'_>) -> bool,
) -> Option<Excerpt> {
    let mut name = None;
    let walk = group::visit_tree(&mount.root, &mut |visit| {
        if name.is_none() && visit.group.role == Role::Control && wanted(&visit) {
            name = Some(
                if visit.name.is_empty() {
                    b"/"
                } else {
                    visit.name
                }
                .into(),
            );
        }
        Ok(())
    });
    walk.ok().and(name)
}

/// Returns the name of a group other than `writer` that has the class `closid`. Call it under the
/// configuration lock.
#[cold]
pub(super) fn name_in(mount: &Mount, closid: Closid, writer: Option<&Group>) -> Option<Excerpt> {
    control_group_name(mount, &|visit| {
        let class = visit
            .index
            .map(|index| mount.driver.switcher.ids_at(index).closid);
        class == Some(closid) && writer.is_none_or(|writer| writer.serial != visit.group.serial)
    })
}

/// If `refusal` blames a class, names a group in that class instead, other than `writer`. Call this
/// under the configuration lock.
#[cold]
pub(super) fn with_name(mount: &Mount, writer: Option<&Group>, mut refusal: Refusal) -> Refusal {
    if let Some(owner) = refusal.owner() {
        if let MaskOwner::Class(closid) = *owner {
            *owner = name_in(mount, closid, writer).map_or(*owner, MaskOwner::Group);
        }
    }
    refusal
}
