// SPDX-License-Identifier: GPL-2.0

//! Finding ways for a group to have to itself.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use resctrl_model::hardware::Resource;
use resctrl_model::ids::Cbm;

use super::ways::{CacheDomain, Need};
use super::{Allocation, WaysError};
use crate::filesystem::machine::Machine;
use crate::filesystem::path::GroupPath;
use crate::filesystem::state::State;

/// What becomes of each mask that other groups have in one cache. Equal masks stay equal, so groups
/// that share a class go on sharing it.
struct Rearrangement(BTreeMap<u32, Cbm>);

impl Rearrangement {
    /// Returns the number of ways that are lost, and then the number of masks that change.
    fn cost(&self) -> (u32, usize) {
        let changes = self.0.iter().filter(|(old, new)| **old != new.0);
        let lost = |(old, new): (&u32, &Cbm)| old.count_ones() - new.weight();
        (changes.clone().map(lost).sum(), changes.count())
    }

    /// Finds as many ways as `mask` has, outside `taken`. They overlap no other mask by more than
    /// `mask` did, so groups that were kept apart stay apart.
    fn moved(&self, domain: &CacheDomain, mask: Cbm, taken: Cbm) -> Option<Cbm> {
        let common = |a: u32, b: u32| (a & b).count_ones();
        let crowds_nobody = |run: &Cbm| {
            let mut others = self.0.iter().filter(|(old, _)| **old != mask.0);
            others.all(|(old, new)| common(run.0, new.0) <= common(mask.0, *old))
        };
        domain
            .runs(mask.weight())
            .filter(|&run| !run.overlaps(taken) && domain.accepts(run))
            .filter(crowds_nobody)
            .min_by_key(|run| Reverse(common(run.0, mask.0)))
    }
}

/// Returns the largest legal mask within `mask` that avoids `taken`, or `None` if there is none. An
/// empty mask does not count, since no group may lose all its ways.
fn remainder(domain: &CacheDomain, mask: Cbm, taken: Cbm) -> Option<Cbm> {
    let rest = Cbm(mask.0 & !taken.0);
    let tails = std::iter::successors(Some(rest), |it| {
        (it.0 != 0).then(|| Cbm(it.0 & !it.lowest_run().0))
    });
    let parts = tails.flat_map(|tail| [tail, tail.lowest_run()]);
    parts
        .filter(|&part| part.0 != 0 && domain.accepts(part))
        .max_by_key(|it| it.weight())
}

/// Works out how the other groups can make way for `taken`, or says why they cannot. A group moves
/// to other ways if there is room, and otherwise keeps fewer.
fn rearrange(
    domain: &CacheDomain,
    state: &State,
    group: &GroupPath,
    taken: Cbm,
) -> Result<Rearrangement, String> {
    let devices = domain.ways.of_devices(domain.id);
    if taken.overlaps(devices) {
        return Err(format!("I/O devices fill 0x{devices}"));
    }
    let mut holders = BTreeMap::new();
    for (path, other) in state.controls().filter(|(path, _)| *path != group) {
        for line in domain.machine.lines_of(domain.line.resource) {
            let Some(&mask) = other.values.get(&(line.name, domain.id)) else {
                continue;
            };
            if other.mode.reserves_bits() && taken.overlaps(Cbm(mask)) {
                return Err(format!("{path} is {} in 0x{mask:x}", other.mode));
            }
            holders.entry(mask).or_insert(path);
        }
    }
    let mut masks = Rearrangement(holders.keys().map(|&it| (it, Cbm(it))).collect());
    for (mask, path) in holders {
        let mask = Cbm(mask);
        if mask.overlaps(taken) {
            let new = masks.moved(domain, mask, taken);
            let new = new.or_else(|| remainder(domain, mask, taken));
            let new = new.ok_or_else(|| format!("{path} would keep too little of 0x{mask}"))?;
            masks.0.insert(mask.0, new);
        }
    }
    Ok(masks)
}

/// For a cache in which no share was asked for, returns the number of ways that the group has now.
/// It fails if the group has all of the ways, or none.
fn present_need(domain: &CacheDomain, state: &State, group: &GroupPath) -> Result<Need, WaysError> {
    match domain.held(state, group) {
        Some(mask) if mask.0 != 0 && mask != domain.ways.all() => Ok(Need::Any(mask.weight())),
        _ => Err(WaysError::ShareMissing(
            domain.line.resource,
            domain.line.label(domain.id),
        )),
    }
}

impl Allocation {
    /// Gives `group` the ways that cost the others least, in every cache, and takes those ways from
    /// them. Returns the groups that give some up.
    pub fn set_exclusive_masks(
        &self,
        machine: &Machine,
        state: &mut State,
        group: &GroupPath,
    ) -> Result<BTreeSet<GroupPath>, WaysError> {
        let mut losers = BTreeSet::new();
        for resource in [Resource::L3, Resource::L2] {
            let asked = self.caches.iter().find(|(name, _)| *name == resource);
            for domain in CacheDomain::all(machine, resource) {
                let portion = asked.filter(|_| self.covers(domain.id));
                let need = match portion {
                    Some(&(_, portion)) => domain.need(portion)?,
                    None => present_need(&domain, state, group)?,
                };
                let (mut options, mut reasons) = (Vec::new(), Vec::new());
                for mask in domain.candidates(state, group, need)? {
                    match rearrange(&domain, state, group, mask) {
                        Ok(others) => options.push((mask, others)),
                        Err(why) => reasons.push(why),
                    }
                }
                reasons.dedup();
                let cheapest = options.into_iter().min_by_key(|(_, it)| it.cost());
                let (mask, others) = cheapest.ok_or_else(|| WaysError::NoneExclusive {
                    label: domain.line.label(domain.id),
                    group: group.clone(),
                    reasons,
                })?;
                // A group that keeps its ways also keeps any difference between its code and data masks.
                if portion.is_some() || domain.held(state, group) != Some(mask) {
                    domain.give(state, group, mask);
                }
                for (path, other) in state.groups.iter_mut().filter(|(it, _)| *it != group) {
                    for line in machine.lines_of(resource) {
                        let value = other.values.get_mut(&(line.name, domain.id));
                        if let Some(value) = value.filter(|it| mask.overlaps(Cbm(**it))) {
                            *value = others.0[&*value].0;
                            losers.insert(path.clone());
                        }
                    }
                }
            }
        }
        Ok(losers)
    }
}
