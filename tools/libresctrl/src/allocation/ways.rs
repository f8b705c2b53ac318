// SPDX-License-Identifier: GPL-2.0

//! Choosing the ways of one cache domain for a group.

use resctrl_model::allocation::share::{self, Share};
use resctrl_model::hardware::Resource;
use resctrl_model::ids::Cbm;

use super::{Portion, WaysError};
use crate::filesystem::machine::{Line, Machine, Ways};
use crate::filesystem::path::GroupPath;
use crate::filesystem::state::State;

/// What a group is to have of one cache.
#[derive(Clone, Copy)]
pub enum Need {
    /// These ways.
    Exactly(Cbm),
    /// This many adjacent ways.
    Any(u32),
}

/// One instance of a cache.
pub struct CacheDomain<'a> {
    pub machine: &'a Machine,
    pub line: &'a Line,
    pub ways: &'a Ways,
    pub id: u32,
}

impl<'a> CacheDomain<'a> {
    /// Iterates over the domains of the cache `resource`.
    pub fn all(machine: &'a Machine, resource: Resource) -> impl Iterator<Item = Self> {
        machine
            .cache(resource)
            .into_iter()
            .flat_map(move |(line, ways)| {
                line.domains.iter().map(move |&id| Self {
                    machine,
                    line,
                    ways,
                    id,
                })
            })
    }

    /// Turns a portion into ways of this cache.
    pub fn need(&self, portion: Portion) -> Result<Need, WaysError> {
        let (all, way_bytes) = (self.ways.all(), self.ways.way_bytes(self.id));
        let too_much = || WaysError::CacheTooSmall {
            label: self.line.label(self.id),
            bytes: self.ways.bytes_in(self.id, all),
        };
        let mask = |share: Share| {
            share
                .mask(&self.ways.cache, all, way_bytes)
                .ok_or_else(too_much)
        };
        Ok(match portion {
            Portion::Mask(mask) => Need::Exactly(mask),
            Portion::Share(range @ Share::Range(..)) => Need::Exactly(mask(range)?),
            Portion::Share(share) => Need::Any(mask(share)?.weight()),
        })
    }

    /// Tells whether the hardware takes `mask`.
    pub fn accepts(&self, mask: Cbm) -> bool {
        self.ways
            .cache
            .check_mask(self.line.label(self.id), mask)
            .is_ok()
    }

    /// Iterates over the masks of `ways` adjacent ways, the lowest first.
    pub fn runs(&self, ways: u32) -> impl Iterator<Item = Cbm> {
        let firsts = 0..=self.ways.cache.bits.saturating_sub(ways);
        firsts.filter_map(move |first| share::run(first, ways))
    }

    /// Returns the ways that `group` has here.
    pub fn held(&self, state: &State, group: &GroupPath) -> Option<Cbm> {
        Some(
            state
                .groups
                .get(group)?
                .held(self.machine, self.line.resource, self.id),
        )
    }

    /// Lists the masks that meet `need` and avoid the ways that other groups have to themselves. The
    /// one that `group` has comes first, so that asking twice changes nothing.
    pub fn candidates(
        &self,
        state: &State,
        group: &GroupPath,
        need: Need,
    ) -> Result<Vec<Cbm>, WaysError> {
        let wanted = match need {
            Need::Exactly(mask) => return Ok(vec![mask]),
            Need::Any(wanted) => wanted,
        };
        let owners = state
            .controls()
            .filter(|(other, it)| *other != group && it.mode.reserves_bits());
        let reserved = owners
            .filter_map(|(other, _)| self.held(state, other))
            .fold(0, |all, it| all | it.0);
        let own = self
            .held(state, group)
            .filter(|it| it.weight() == wanted)
            .filter(|&mask| self.accepts(mask));
        let masks: Vec<_> = own
            .into_iter()
            .chain(self.runs(wanted))
            .filter(|it| !it.overlaps(Cbm(reserved)))
            .collect();
        if masks.is_empty() {
            return Err(WaysError::NoRoom {
                label: self.line.label(self.id),
                ways: wanted,
                reserved: Cbm(reserved),
            });
        }
        Ok(masks)
    }

    /// Gives `group` the ways `mask`, for code and for data.
    pub fn give(&self, state: &mut State, group: &GroupPath, mask: Cbm) {
        for line in self.machine.lines_of(self.line.resource) {
            state
                .group(group)
                .values
                .insert((line.name, self.id), mask.0);
        }
    }

    /// Chooses the ways that the fewest other groups have. With `stay_inside`, it first takes as few
    /// ways as it can that `group` does not have yet.
    pub fn least_crowded(
        &self,
        state: &State,
        group: &GroupPath,
        need: Need,
        stay_inside: bool,
    ) -> Result<Cbm, WaysError> {
        let candidates = self.candidates(state, group, need)?;
        if self.held(state, group) == Some(candidates[0]) {
            return Ok(candidates[0]);
        }
        let others = state.controls().filter(|(other, _)| *other != group);
        let held: Vec<_> = others
            .filter_map(|(other, _)| self.held(state, other))
            .collect();
        let crowd = |mask: &Cbm| {
            held.iter()
                .map(|it| Cbm(it.0 & mask.0).weight())
                .sum::<u32>()
        };
        let own = self.held(state, group).filter(|_| stay_inside);
        let outside = |mask: &Cbm| own.map(|own| Cbm(mask.0 & !own.0).weight());
        Ok(candidates
            .iter()
            .copied()
            .min_by_key(|mask| (outside(mask), crowd(mask)))
            .unwrap_or(candidates[0]))
    }
}
