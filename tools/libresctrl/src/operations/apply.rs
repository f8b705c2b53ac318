// SPDX-License-Identifier: GPL-2.0

//! All groups at once, from a configuration file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use resctrl_model::allocation::layout::Options;

use super::{strays, timed, Transaction};
use crate::change::{Effect, Obstacle, Plan, Refused, Rule};
use crate::config::{self, Context, Document, Mistake, Warnings};
use crate::error::Doing;
use crate::filesystem::cpus::{self, Cpus};
use crate::filesystem::machine::Machine;
use crate::filesystem::owner::Grant;
use crate::filesystem::path::GroupPath;
use crate::filesystem::state::State;
use crate::filesystem::{holds, option_names, Mount};
use crate::services::Catalog;
use crate::system::features::Features;
use crate::system::System;
use crate::{Error, Notice, Result};

/// How to apply a file.
#[derive(Clone, Copy, Debug, Default)]
pub struct ApplyOptions {
    /// Whether to remove the groups that the file does not name.
    pub prune: bool,
    /// Whether only to find out what would change.
    pub dry_run: bool,
}

/// What applying a file has done or, in a dry run, would do.
#[derive(Debug, PartialEq, Eq)]
pub enum Applied {
    Effects(Vec<Effect>),
    /// A dry run found nothing mounted, and so could check no mask or limit.
    WouldMount {
        options: Options,
        groups: Vec<GroupPath>,
    },
}

fn list(options: Options) -> String {
    option_names(options.with_implied()).join(", ")
}

/// Describes a mount that is yet to be made.
fn mounting(options: Options) -> Effect {
    Effect {
        group: GroupPath::ROOT,
        description: format!("mount with [{}]", list(options)),
    }
}

impl Applied {
    /// Lists the changes. A mount that is yet to be made is one of them.
    pub fn into_effects(self) -> Vec<Effect> {
        match self {
            Self::Effects(effects) => effects,
            Self::WouldMount { options, groups } => {
                let description = "create".to_owned();
                let creation = |group| Effect {
                    group,
                    description: description.clone(),
                };
                [mounting(options)]
                    .into_iter()
                    .chain(groups.into_iter().map(creation))
                    .collect()
            }
        }
    }
}

/// The file is right, but for a mount with other options.
#[derive(Debug, thiserror::Error)]
#[error(
    "line {line}: the mount has the options [{}], not [{}]. The rest of the file suits such a mount. \
     `umount {}` removes every group, and lets the next `apply` mount anew",
    list(*.present), list(*.wanted), .point.display()
)]
pub struct OtherOptions {
    line: usize,
    present: Options,
    wanted: Options,
    point: std::path::PathBuf,
}

/// Returns the CPUs that the machine has, online or not.
pub(super) fn present_cpus(system: &System) -> Cpus {
    /// The kernel's highest `NR_CPUS`.
    const MOST: usize = 8192;
    let list = system
        .kernel
        .read(Path::new("/sys/devices/system/cpu/present"));
    cpus::parse(&list.unwrap_or_default(), MOST).unwrap_or_default()
}

/// Reads what `document` depends on outside the mount.
pub(super) fn context(system: &System, document: &Document) -> Result<Context> {
    let has_cpus = document.groups().any(|it| !it.cpus.value.is_empty());
    Ok(Context {
        services: document.look_up_services(system)?,
        present_cpus: has_cpus.then(|| present_cpus(system)).unwrap_or_default(),
        grants: BTreeMap::new(),
    })
}

/// Reads what an earlier version of the file gave to groups that it does not own.
pub(super) fn read_grants(
    mount: &Mount,
    document: &Document,
    state: &State,
) -> Result<BTreeMap<GroupPath, Grant>> {
    let mut grants = BTreeMap::new();
    if let Some(file) = document.file() {
        let owner = document.owner();
        for (path, _) in state.groups.iter().filter(|(_, it)| it.owner != owner) {
            let grant = Grant::read(mount, path)?.filter(|it| it.file == file);
            grants.extend(grant.map(|it| (path.clone(), it)));
        }
    }
    Ok(grants)
}

/// Records what the file gives now, in place of `before`. The change has been made by then, so a
/// failure is only a warning.
pub(super) fn write_grants(
    mount: &Mount,
    document: &Document,
    before: &BTreeMap<GroupPath, Grant>,
    wanted: &State,
) {
    let after = document.grants(wanted);
    let ended = before
        .keys()
        .filter(|it| !after.contains_key(it) && wanted.groups.contains_key(it));
    for path in ended
        .chain(after.keys())
        .filter(|it| before.get(it) != after.get(it))
    {
        if let Err(error) = Grant::write(after.get(path), mount, path) {
            let why = format!("cannot record what the file gives to {path}, so no reload will take it back: {error}");
            (mount.system.notify)(Notice::File(Mistake { line: 0, why }));
        }
    }
}

/// Names what the file seems to fence and does not: threads that were moved by their ids, which
/// container runtimes do on purpose, and an absent path that takes the place of a present one.
fn unfenced(
    mount: &Mount,
    document: &Document,
    from: &State,
    to: &State,
) -> Result<impl Iterator<Item = String>> {
    let named = BTreeSet::from_iter(document.groups().map(|it| &it.group.value));
    let strays = strays::find(mount, from, to, |_, group| named.contains(group))?;
    let mut warnings = Vec::from_iter(strays.iter().map(|it| it.describe()));

    let dropped = from
        .bindings
        .iter()
        .filter(|(cgroup, it)| it.present && !to.bindings.contains_key(cgroup));
    let losers = BTreeSet::from_iter(dropped.map(|(_, it)| &it.group));
    let mut new = Vec::from_iter(&to.bindings);
    new.retain(|(cgroup, it)| losers.contains(&it.group) && !from.bindings.contains_key(cgroup));
    if !new.is_empty() {
        let catalog = Catalog::read(&mount.system)?;
        let absent = new.into_iter().filter(|it| !catalog.exists(it.0));
        warnings.extend(absent.map(|(cgroup, it)| {
            format!(
                "{} loses a cgroup that exists, and gets {cgroup}, which does not",
                it.group
            )
        }));
    }
    Ok(warnings.into_iter())
}

/// Refuses what the driver cannot do on any mount.
fn check_driver(system: &System, document: &Document) -> Result<(), Mistake> {
    let features = Features::read(system);
    if let Some(wanted) = &document.mount {
        if let Some(why) = features.why_not_mounted_with(wanted.value) {
            return Err(
                wanted.mistake(format!("cannot mount with [{}]: {why}", list(wanted.value)))
            );
        }
    }
    let mut lines = document.groups().flat_map(|it| {
        let paths = it.cgroups.iter().map(|it| it.with(()));
        paths.chain(it.services.iter().map(|it| it.with(())))
    });
    match lines
        .next()
        .filter(|_| features.is_in_tree && !system.has_follower())
    {
        Some(line) => Err(line.mistake(Rule::NoBindings)),
        None => Ok(()),
    }
}

/// Adds to the error of a group the line of the file that names the group.
pub(super) fn locate(document: &Document, error: Error) -> Error {
    let (Error::Obstacle(Obstacle { group, .. }) | Error::Refused(Refused { group, .. })) = &error
    else {
        return error;
    };
    match document.groups().find(|entry| entry.group.value == *group) {
        Some(entry) => Error::OnLine {
            line: entry.group.line,
            cause: Box::new(error),
        },
        None => error,
    }
}

/// Checks `document` whole, as a new mount with `options` would. `machine` and `now` are what
/// `mount` offers and has.
pub(super) fn check_on_new_mount(
    mount: &Mount,
    mut machine: Machine,
    now: &State,
    document: &Document,
    context: &Context,
    options: Options,
) -> Result<()> {
    if options.with_implied() != mount.options.with_implied() {
        mount.offer_with(&mut machine, options);
    }
    let fresh = mount.fresh_state(&machine, now, options);
    let warnings = &mut Warnings::new();
    let wanted = config::resolve_in(document, &machine, &fresh, false, context, warnings)?;
    wanted.settings.shape(&mut machine);
    let plan = Plan::new(&machine, &fresh, &wanted);
    plan.map(drop).map_err(|it| locate(document, it.into()))
}

/// Ends the holds and the timers of the groups that `document` names, or has had in `state`.
pub(super) fn release(mount: &Mount, document: &Document, state: &State) -> Result<()> {
    let named = BTreeSet::from_iter(document.groups().map(|it| &it.group.value));
    let was_own = |path: &GroupPath| {
        state
            .groups
            .get(path)
            .is_some_and(|it| it.owner == document.owner())
    };
    let mut holds = holds::read(mount)?;
    let before = holds.len();
    holds.retain(|path, _| !named.contains(path) && !was_own(path));
    if holds.len() < before {
        holds::write(mount, &holds).doing(|| "cannot end the holds of the file's groups")?;
    }
    let has_ended =
        |it: &GroupPath| named.contains(it) || was_own(it) || !state.groups.contains_key(it);
    timed::cancel(mount, has_ended).map(drop)
}

fn apply_on(
    mount: &Mount,
    document: &Document,
    context: &mut Context,
    how: ApplyOptions,
) -> Result<Vec<Effect>> {
    let mut now = Transaction::begin(mount, how.dry_run)?;
    let differs = |options: Options| options.with_implied() != mount.options.with_implied();
    if let Some(wanted) = document.mount.as_ref().filter(|it| differs(it.value)) {
        // Whoever follows the advice to unmount must not be left with a file that fails.
        check_driver(&mount.system, document)?;
        check_on_new_mount(
            mount,
            now.machine,
            &now.state,
            document,
            context,
            wanted.value,
        )?;
        return Err(Error::OtherOptions(OtherOptions {
            line: wanted.line,
            present: mount.options,
            wanted: wanted.value,
            point: mount.root.clone(),
        }));
    }

    context.grants = read_grants(mount, document, &now.state)?;
    let mut warnings = Warnings::new();
    if document.file().is_some() && !how.prune && !mount.system.is_administrator() {
        let why = "only root can see whether groups are left from an earlier version of the file"
            .to_owned();
        warnings.insert(Mistake { line: 0, why });
    }
    let (machine, state) = (&now.machine, &now.state);
    let wanted = config::resolve_in(document, machine, state, how.prune, context, &mut warnings)?;
    warnings.extend(unfenced(mount, document, state, &wanted)?.map(|why| Mistake { line: 0, why }));
    for warning in warnings {
        (mount.system.notify)(Notice::File(warning));
    }
    wanted.settings.shape(&mut now.machine);
    let effects = now
        .commit(&wanted)
        .map_err(|error| locate(document, error))?;
    if !how.dry_run {
        write_grants(mount, document, &context.grants, &wanted);
        // A daemon that runs may have an older file, so there the holds stay until it reloads.
        if !mount.system.daemon.is_running() {
            now.warn_unless_recorded(release(mount, document, &now.state));
        }
    }
    Ok(effects)
}

/// Brings the filesystem to what `document` describes, after mounting it if need be.
pub fn apply(system: &System, document: &Document, how: ApplyOptions) -> Result<Applied> {
    // A failed `save >FILE` leaves an empty file, and pruning by it would remove every group.
    if document.is_blank && how.prune {
        return Err(Error::EmptyFile);
    }
    let options = document
        .mount
        .as_ref()
        .map(|it| it.value)
        .unwrap_or_default();
    if how.dry_run && Mount::find(system)?.is_none() {
        Mount::check_would_last(system)?;
        // Where there is no driver yet, a mount may load the module.
        if matches!(Mount::require(system), Err(Error::NotMounted)) {
            check_driver(system, document)?;
        }
        let groups = document.groups().map(|entry| entry.group.value.clone());
        return Ok(Applied::WouldMount {
            options: options.with_implied(),
            groups: groups.filter(|group| !group.is_root()).collect(),
        });
    }
    let mut context = context(system, document)?;
    let effects = Mount::with(system, options, |mount| {
        apply_on(mount, document, &mut context, how)
    });
    effects.map(Applied::Effects)
}

/// Lists what separates the machine from `document`, and changes nothing. With `prune`, any group
/// that the file does not name is a difference.
pub fn differences(system: &System, document: &Document, prune: bool) -> Result<Vec<Effect>> {
    if let Err(error @ Error::NoFilesystem) = Mount::require(system) {
        return Err(error);
    }
    match apply(
        system,
        document,
        ApplyOptions {
            prune,
            dry_run: true,
        },
    ) {
        Err(Error::OtherOptions(it)) => {
            let mut effect = mounting(it.wanted);
            effect.description += &format!(", was [{}]", list(it.present));
            Ok(vec![effect])
        }
        applied => applied.map(Applied::into_effects),
    }
}
