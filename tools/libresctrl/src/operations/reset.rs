// SPDX-License-Identifier: GPL-2.0

//! Undoing all that this command has made.

use resctrl_model::allocation::mode::Mode;
use resctrl_model::allocation::share;
use resctrl_model::ids::Cbm;
use resctrl_model::monitoring::event::Event;

use super::{timed, Transaction};
use crate::change::Effect;
use crate::filesystem::cpus::Cpus;
use crate::filesystem::machine::{Line, Machine, Ways};
use crate::filesystem::owner::Owner;
use crate::filesystem::path::GroupPath;
use crate::filesystem::scratch::Purpose;
use crate::filesystem::state::State;
use crate::filesystem::Mount;
use crate::system::System;
use crate::{Error, Result};

/// What [`reset`] has done or, in a dry run, would do.
#[derive(Debug, Default)]
pub struct ResetReport {
    pub effects: Vec<Effect>,
    /// The groups of other programs, which stay.
    pub kept: Vec<GroupPath>,
    /// Our groups that stay, without limits, since other programs have monitor groups in them.
    pub emptied: Vec<GroupPath>,
    /// The fences of `protect`, `blame` and the daemon's key `protect`, which stay.
    pub automatic: Vec<GroupPath>,
}

/// Returns the largest mask of a cache that has no way which a group has to itself.
fn free_ways(
    machine: &Machine,
    state: &State,
    line: &Line,
    domain: u32,
    ways: &Ways,
) -> Option<Cbm> {
    let owners = state.controls().filter(|(_, it)| it.mode.reserves_bits());
    let held = owners.map(|(_, it)| it.held(machine, line.resource, domain));
    let reserved = Cbm(held.fold(0, |all, it| all | it.0));
    let rest = Cbm(ways.all().0 & !reserved.0);
    if ways.cache.sparse && rest.lowest_run().0.count_ones() >= ways.cache.min_bits.max(1) {
        return Some(rest);
    }
    let bits = ways.cache.bits;
    let runs = |ways| (0..=bits - ways).filter_map(move |first| share::run(first, ways));
    (1..=bits)
        .rev()
        .flat_map(runs)
        .find(|it| !it.overlaps(reserved))
}

/// Gives `groups` what the default group has on a new mount, as far as the other groups allow.
fn release(machine: &Machine, state: &mut State, groups: &[GroupPath]) {
    for path in groups {
        state.group(path).mode = Mode::Shareable;
        // The default group refuses, and keeps its CPUs.
        let _ = state.give_cpus(path, Cpus::new());
    }
    let mut values = Vec::new();
    for (line, ways) in machine.caches() {
        let free = |&id| {
            Some((
                (line.name, id),
                free_ways(machine, state, line, id, ways)?.0,
            ))
        };
        values.extend(line.domains.iter().filter_map(free));
    }
    for (line, scale) in machine.bandwidths() {
        values.extend(
            line.domains
                .iter()
                .map(|&id| ((line.name, id), scale.unlimited())),
        );
    }
    let local = Event::Local.name();
    for path in groups {
        let group = state.group(path);
        group.values.extend(values.iter().copied());
        if group.event.is_some() && machine.events.iter().any(|it| it == local) {
            group.event = Some(local.into());
        }
    }
    state.bindings.retain(|_, it| !groups.contains(&it.group));
}

/// Removes the groups of `set`, `apply` and `run`, and lifts the limits of the default group. With
/// `all`, it removes other programs' groups too. It mounts nothing, and unmounts nothing.
pub fn reset(system: &System, all: bool, dry_run: bool) -> Result<ResetReport> {
    let Some(mount) = Mount::find(system)? else {
        return Ok(ResetReport::default());
    };
    if !all && !system.is_administrator() {
        return Err(Error::OwnersUnknown);
    }
    let now = Transaction::begin(&mount, dry_run)?;
    let mut wanted = now.state.clone();
    let stays = |owner: &Owner| match owner {
        Owner::Other => !all,
        // These go when their command ends, which would only make them again.
        Owner::Scratch(purpose) => *purpose != Purpose::Run,
        _ => false,
    };
    let foreign = now
        .state
        .groups
        .iter()
        .filter(|(_, it)| !all && it.owner == Owner::Other);
    let mut emptied = Vec::from_iter(foreign.map(|(path, _)| path.parent()));
    emptied.dedup();
    emptied.retain(|path| !path.is_root() && !stays(&now.state.groups[path].owner));
    wanted.remove_all(|path, it| !path.is_root() && !stays(&it.owner) && !emptied.contains(path));
    release(
        &now.machine,
        &mut wanted,
        &[&emptied[..], &[GroupPath::ROOT]].concat(),
    );
    wanted.settings.reset();
    let kept = wanted
        .groups
        .iter()
        .filter(|(path, it)| !path.is_root() && it.owner == Owner::Other);
    let automatic = wanted
        .controls()
        .filter(|(_, it)| matches!(it.owner, Owner::Scratch(Purpose::Protect | Purpose::Daemon)));
    let effects = now.commit(&wanted)?;
    let has_ended = |it: &GroupPath| !dry_run && (it.is_root() || !wanted.groups.contains_key(it));
    now.warn_unless_recorded(timed::cancel(&mount, has_ended));
    Ok(ResetReport {
        kept: kept.map(|(path, _)| path.clone()).collect(),
        automatic: automatic.map(|(path, _)| path.clone()).collect(),
        effects,
        emptied,
    })
}
