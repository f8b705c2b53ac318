// SPDX-License-Identifier: GPL-2.0

//! What the driver would refuse, found before anything is written.

use resctrl_model::allocation::mode::Mode;
use resctrl_model::ids::Cbm;
use resctrl_model::limits::{MAX_BINDINGS, MAX_GROUPS, MAX_PATH};
use resctrl_model::refusal::{DomainLabel, Refusal};

use crate::filesystem::machine::Machine;
use crate::filesystem::path::GroupPath;
use crate::filesystem::state::{Group, State};

/// A group that cannot be as it is wanted, and the rule that it would break.
#[derive(Debug, thiserror::Error)]
#[error("{group}: {rule}")]
pub struct Obstacle {
    pub group: GroupPath,
    pub rule: Box<Rule>,
}

impl Obstacle {
    pub(super) fn new(group: &GroupPath, rule: Rule) -> Self {
        Self {
            group: group.clone(),
            rule: Box::new(rule),
        }
    }
}

/// A rule of resctrl, or a limit of this machine, that a state would break.
#[derive(Debug, thiserror::Error)]
pub enum Rule {
    #[error("a group in the mode {0} can only be removed")]
    PseudoLocking(Mode),
    #[error("a pseudo-locked region cannot be brought back")]
    RegionLost,
    #[error(
        "binding a cgroup needs the resctrl_rs module or, on this driver, `resctrl daemon`. \
         Without either, `resctrl set GROUP --pid PID` moves a process, and \
         `resctrl run --group GROUP` starts a command in a group"
    )]
    NoBindings,
    #[error("{0} cgroups would be bound, and the driver holds {MAX_BINDINGS}")]
    TooManyBindings(usize),
    #[error("the path of a cgroup has {0} bytes, and the driver takes {MAX_PATH}")]
    CgroupTooLong(usize),
    /// Holds the text of [`Machine::lacks_monitoring`].
    #[error("{0}")]
    NoMonitoring(String),
    /// Holds the text of [`Machine::lacks_allocation`].
    #[error("{0}")]
    NoAllocation(String),
    #[error("the groups would need {needed} classes, and this machine has {present}{}", classes_hint(*.shared, *.of_pqos))]
    TooFewClasses {
        needed: usize,
        present: usize,
        /// Whether the mount has `shared_closids`.
        shared: bool,
        /// How many of the groups are those of `pqos`.
        of_pqos: usize,
    },
    #[error("the groups would need {needed} RMIDs, and this machine has {present}")]
    TooFewRmids { needed: usize, present: usize },
    /// Holds one of the groups whose RMIDs would stay in limbo.
    #[error(
        "too few RMIDs are free, and that of {0} would stay in limbo, since its occupancy is too high \
         or cannot be read. Remove that group first, and try again when its lines have left the cache"
    )]
    RmidsInLimbo(GroupPath),
    #[error("there would be {0} groups, and the driver holds {MAX_GROUPS}")]
    TooManyGroups(usize),
    #[error("there is no cache for an exclusive group to own")]
    NoCacheToOwn,
    /// The hardware does not take the mask.
    #[error("{}", .0.to_string().replace('\n', ": "))]
    Mask(Refusal),
    #[error("{label}: 0x{mask} cannot be exclusive, since I/O devices fill 0x{devices}")]
    OverlapsDevices {
        label: DomainLabel,
        mask: Cbm,
        devices: Cbm,
    },
    /// `owner` is whichever of the two groups must have its ways to itself.
    #[error("{label}: 0x{mask} overlaps 0x{held} of {other}, and {owner} is {mode}")]
    OverlapsGroup {
        label: DomainLabel,
        mask: Cbm,
        held: Cbm,
        other: GroupPath,
        owner: GroupPath,
        mode: Mode,
    },
}

fn classes_hint(shared: bool, of_pqos: usize) -> String {
    match (shared, of_pqos) {
        (_, 1..) => {
            format!(". pqos has taken {of_pqos}, as COSn; `resctrl doctor` says which can go")
        }
        (true, 0) => String::new(),
        (false, 0) => {
            ". With the resctrl_rs module, `-o shared_closids` lets equal groups share one".into()
        }
    }
}

fn obstacle(group: &GroupPath, rule: Rule) -> Result<(), Obstacle> {
    Err(Obstacle::new(group, rule))
}

/// Checks the state `to` against the rules of resctrl, skipping groups that are the same in `from`.
pub(super) fn check(machine: &Machine, from: &State, to: &State) -> Result<(), Obstacle> {
    let groups = to.groups.iter();
    let changed = Vec::from_iter(groups.filter(|&(path, it)| from.groups.get(path) != Some(it)));
    for (path, _) in &changed {
        check_takes_members(from, path)?;
    }
    check_bindings(machine, from, to)?;
    // The ids come before the ways, because they bound the number of exclusive groups.
    for monitor in [false, true] {
        let paths = changed.iter().map(|it| it.0);
        let paths = paths.filter(|path| path.is_monitor() == monitor);
        if let Some(last) = paths.max_by_key(|path| !from.groups.contains_key(path)) {
            check_ids(machine, to, last)?;
        }
    }
    let reserving = Vec::from_iter(to.controls().filter(|(_, it)| it.mode.reserves_bits()));
    for (path, group) in changed.into_iter().filter(|(path, _)| !path.is_monitor()) {
        let before = from.groups.get(path);
        if before.is_none_or(|it| (&it.values, it.mode) != (&group.values, group.mode)) {
            let mut rivals = match group.mode.reserves_bits() {
                true => to.controls().collect(),
                false => reserving.clone(),
            };
            rivals.retain(|(other, _)| *other != path);
            check_ways(machine, path, group, &rivals)?;
        }
    }
    Ok(())
}

fn check_takes_members(from: &State, path: &GroupPath) -> Result<(), Obstacle> {
    match from.groups.get(&path.parent()).map(|it| it.mode) {
        Some(mode) if !mode.takes_members() => obstacle(path, Rule::PseudoLocking(mode)),
        _ => Ok(()),
    }
}

fn check_bindings(machine: &Machine, from: &State, to: &State) -> Result<(), Obstacle> {
    for (index, (cgroup, binding)) in to.bindings.iter().enumerate() {
        check_takes_members(from, &binding.group)?;
        let is_new = from
            .bindings
            .get(cgroup)
            .is_none_or(|it| it.group != binding.group);
        let rule = match cgroup.0.len() {
            _ if !machine.binds_cgroups && is_new => Rule::NoBindings,
            _ if index == MAX_BINDINGS => Rule::TooManyBindings(to.bindings.len()),
            length if length > MAX_PATH => Rule::CgroupTooLong(length),
            _ => continue,
        };
        return obstacle(&binding.group, rule);
    }
    Ok(())
}

/// Checks that the machine has enough classes and RMIDs for the state `to`. If it has too few, the
/// error names the group `blamed`.
fn check_ids(machine: &Machine, to: &State, blamed: &GroupPath) -> Result<(), Obstacle> {
    let (classes, rmids) = (to.classes_used(machine), to.rmids_used());
    let rule = match blamed.is_monitor() {
        true if machine.rmids == 0 => Rule::NoMonitoring(machine.lacks_monitoring()),
        false if machine.classes == 0 && blamed.is_root() => return Ok(()),
        false if machine.classes == 0 => Rule::NoAllocation(machine.lacks_allocation()),
        false if classes > machine.classes => Rule::TooFewClasses {
            needed: classes,
            present: machine.classes,
            shared: machine.shares_classes,
            of_pqos: to.pqos_groups().count(),
        },
        _ if machine.rmids > 0 && rmids > machine.rmids => Rule::TooFewRmids {
            needed: rmids,
            present: machine.rmids,
        },
        _ if machine.rmids == 0 && rmids > MAX_GROUPS => Rule::TooManyGroups(rmids),
        _ => return Ok(()),
    };
    obstacle(blamed, rule)
}

/// Checks the masks of a group, which may overlap none of its `rivals`.
fn check_ways(
    machine: &Machine,
    path: &GroupPath,
    group: &Group,
    rivals: &[(&GroupPath, &Group)],
) -> Result<(), Obstacle> {
    let exclusive = group.mode.reserves_bits();
    if exclusive && machine.caches().next().is_none() {
        return obstacle(path, Rule::NoCacheToOwn);
    }
    for (line, ways) in machine.caches() {
        for (domain, mask) in line.of(&group.values) {
            let (label, mask) = (line.label(domain), Cbm(mask));
            if let Err(refusal) = ways.cache.check_mask(label, mask) {
                return obstacle(path, Rule::Mask(refusal));
            }
            let devices = ways.of_devices(domain);
            if exclusive && mask.overlaps(devices) {
                return obstacle(
                    path,
                    Rule::OverlapsDevices {
                        label,
                        mask,
                        devices,
                    },
                );
            }
            for &(other, rival) in rivals {
                let held = rival.held(machine, line.resource, domain);
                if mask.overlaps(held) {
                    let (owner, mode) = match rival.mode.reserves_bits() {
                        true => (other.clone(), rival.mode),
                        false => (path.clone(), group.mode),
                    };
                    let other = other.clone();
                    return obstacle(
                        path,
                        Rule::OverlapsGroup {
                            label,
                            mask,
                            held,
                            other,
                            owner,
                            mode,
                        },
                    );
                }
            }
        }
    }
    Ok(())
}
