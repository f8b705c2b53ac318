// SPDX-License-Identifier: GPL-2.0

//! One pass of the daemon over the groups of its file: like `apply`, but it spares what others hold.

use std::collections::{BTreeMap, BTreeSet};

use super::apply::{locate, present_cpus, read_grants, release, write_grants};
use super::Transaction;
use crate::change::{self, Effect, Obstacle, Rule};
use crate::config::{self, Context, Document, Mistake, Services, Warnings};
use crate::error::Doing;
use crate::filesystem::holds::{self, Hold, Holds};
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::state::State;
use crate::filesystem::Mount;
use crate::{Error, Result};

/// The group that a file gives each cgroup.
pub(crate) type Matches = BTreeMap<Cgroup, GroupPath>;

/// How to keep a file.
#[derive(Clone, Copy)]
pub(crate) struct Keeping<'a> {
    pub services: &'a Services,
    /// What the file matched at the last pass, if there was one.
    pub earlier: Option<&'a Matches>,
    /// The groups to leave to another program for now.
    pub contested: &'a BTreeSet<GroupPath>,
    /// Whether the operator has asked for the file to be applied, which ends every hold.
    pub is_reload: bool,
    pub dry_run: bool,
}

/// What a pass has found and done.
#[derive(Default)]
pub(crate) struct Kept {
    /// What it has changed or, in a dry run, would.
    pub effects: Vec<Effect>,
    /// What still separates the groups from the file afterwards.
    pub drift: Vec<Effect>,
    /// The groups that an operator holds.
    pub held: BTreeSet<GroupPath>,
    /// What this driver or mount cannot do.
    pub left_out: Vec<Mistake>,
    pub warnings: Warnings,
    pub matches: Matches,
    /// Whether a pass that is no dry run has anything to write.
    pub has_work: bool,
}

/// Has `wanted` leave the group `path` as it is in `state`, except that it gains the cgroups that the
/// file has begun to match since `earlier`, and loses those that it no longer matches.
fn spare(
    path: &GroupPath,
    state: &State,
    wanted: &mut State,
    (earlier, matches): (&Matches, &Matches),
) {
    let is_own = |all: &Matches, cgroup: &Cgroup| all.get(cgroup) == Some(path);
    let cpus_of = |state: &State| {
        state
            .groups
            .get(path)
            .map(|it| it.cpus.clone())
            .unwrap_or_default()
    };
    let (had, gets) = (cpus_of(state), cpus_of(wanted));
    match (state.groups.get(path), wanted.groups.get_mut(path)) {
        (Some(present), Some(group)) => {
            (group.values, group.mode, group.event) =
                (present.values.clone(), present.mode, present.event.clone());
        }
        _ => wanted.remove(path),
    }
    for (owner, group) in state.groups.iter().filter(|_| had != gets) {
        let back = if owner == path {
            &had - &gets
        } else {
            &group.cpus & &(&gets - &had)
        };
        if let Some(cpus) = wanted.groups.get(owner).map(|it| &it.cpus | &back) {
            // A monitor group cannot get a CPU that its parent is losing.
            let _ = wanted.give_cpus(owner, cpus);
        }
    }

    let is_there = wanted.groups.contains_key(path);
    let is_new = |cgroup| is_own(matches, cgroup) && !is_own(earlier, cgroup) && is_there;
    let has_ended = |cgroup| is_own(earlier, cgroup) && !is_own(matches, cgroup);
    let of_file = matches.keys().filter(|it| is_own(matches, it));
    for cgroup in of_file.chain(state.bound_to(path).map(|it| it.0)) {
        let present = state
            .bindings
            .get(cgroup)
            .filter(|it| wanted.groups.contains_key(&it.group));
        match present {
            _ if is_new(cgroup) || has_ended(cgroup) => {}
            Some(binding) => drop(wanted.bindings.insert(cgroup.clone(), binding.clone())),
            None => drop(wanted.bindings.remove(cgroup)),
        }
    }
}

fn lacks_classes(error: &Error) -> bool {
    matches!(error, Error::Obstacle(Obstacle { rule, .. }) if matches!(**rule, Rule::TooFewClasses { .. }))
}

/// Brings the mount as near to `document` as the holds and the driver allow.
pub(crate) fn keep(mount: &Mount, mut document: Document, how: Keeping) -> Result<Kept> {
    let mut now = Transaction::begin_unattended(mount, how.dry_run)?;
    let wants_sharing = document
        .mount
        .as_ref()
        .is_some_and(|it| it.value.shared_closids);
    let mut left_out = document.fall_back(mount.options, &now.machine, &now.state);
    let context = Context {
        services: how.services.clone(),
        present_cpus: present_cpus(&mount.system),
        grants: read_grants(mount, &document, &now.state)?,
    };
    let stored = holds::read(mount)?;
    let (full, wanted, matches, held, warnings) = loop {
        let mut warnings = Warnings::new();
        let full = config::resolve_in(
            &document,
            &now.machine,
            &now.state,
            false,
            &context,
            &mut warnings,
        )?;
        full.settings.shape(&mut now.machine);
        let named = BTreeSet::from_iter(document.groups().map(|it| &it.group.value));
        let bindings = full
            .bindings
            .iter()
            .filter(|it| named.contains(&it.1.group));
        let matches =
            Matches::from_iter(bindings.map(|(cgroup, it)| (cgroup.clone(), it.group.clone())));

        // A hold ends once the group is as the file has it, or another program has removed it.
        let differing = change::differences(&now.machine, &now.state, &full);
        let mut held = Holds::new();
        held.extend(
            stored
                .iter()
                .map(|(path, &hold)| (path.clone(), hold))
                .filter(|(path, hold)| {
                    let is_kept = *hold == Hold::Removed || now.state.groups.contains_key(path);
                    !how.is_reload
                        && is_kept
                        && named.contains(path)
                        && differing.iter().any(|it| it.group == *path)
                }),
        );
        let mut wanted = full.clone();
        for path in held.keys().chain(how.contested) {
            spare(
                path,
                &now.state,
                &mut wanted,
                (how.earlier.unwrap_or(&matches), &matches),
            );
        }
        match now.plan(&wanted).map(drop) {
            Err(error)
                if wants_sharing && !mount.options.shared_closids && lacks_classes(&error) =>
            {
                left_out.push(document.drop_last_class().ok_or(error)?);
            }
            Err(error) => return Err(locate(&document, error)),
            Ok(()) => break (full, wanted, matches, held, warnings),
        }
    };

    let effects = now
        .commit(&wanted)
        .map_err(|error| locate(&document, error))?;
    let owners_differ = wanted.groups.iter().any(|(path, it)| {
        now.state
            .groups
            .get(path)
            .is_some_and(|old| old.owner != it.owner)
    });
    let has_work = !effects.is_empty()
        || owners_differ
        || held != stored
        || document.grants(&wanted) != context.grants;
    if !how.dry_run {
        write_grants(mount, &document, &context.grants, &wanted);
        if how.is_reload {
            release(mount, &document, &now.state)?;
        }
        if held != stored {
            holds::write(mount, &held).doing(|| "cannot end a hold")?;
        }
    }
    Ok(Kept {
        drift: change::differences(&now.machine, &wanted, &full),
        held: held.into_keys().collect(),
        effects,
        left_out,
        warnings,
        matches,
        has_work,
    })
}
