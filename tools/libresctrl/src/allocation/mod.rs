// SPDX-License-Identifier: GPL-2.0

//! From shares and limits, as people ask for them, to the masks and values of one group.

mod caveats;
mod domains;
mod exclusive;
mod portion;
mod rounding;
mod ways;

use resctrl_model::allocation::layout::Options;
use resctrl_model::hardware::Resource;
use resctrl_model::ids::Cbm;
use resctrl_model::refusal::DomainLabel;

use crate::filesystem::bandwidth::Limit;
use crate::filesystem::machine::Machine;
use crate::filesystem::path::GroupPath;
use crate::filesystem::state::State;
use crate::system::Processor;
use crate::text::units::{count, mebibytes};
use crate::{Error, Result};
use ways::CacheDomain;

pub use caveats::{
    throttles_whole_cores, unused_ways, warn_of_limits, warn_of_unused_ways, Caveat,
    LOWEST_AMD_LIMIT,
};
pub use domains::{DomainIds, DomainsError};
pub use portion::Portion;
pub use rounding::Rounding;

/// Why no ways can be found for a group.
#[derive(Debug, thiserror::Error)]
pub enum WaysError {
    #[error("{label} has only {}", mebibytes(*.bytes))]
    CacheTooSmall { label: DomainLabel, bytes: u64 },
    #[error("{label} has no room for {} side by side: 0x{reserved} is exclusive or locked", count(*.ways as usize, "way"))]
    NoRoom {
        label: DomainLabel,
        ways: u32,
        reserved: Cbm,
    },
    #[error("an exclusive group needs a share of every cache, and has none of {1}; add --{flag} SHARE for that", flag = .0.name().to_lowercase())]
    ShareMissing(Resource, DomainLabel),
    /// Each of `reasons` says what rules out one of the candidate masks.
    #[error("{label} has no such ways for {group} alone: {}", .reasons.join("; "))]
    NoneExclusive {
        label: DomainLabel,
        group: GroupPath,
        reasons: Vec<String>,
    },
}

/// What a group is to have. A resource or a domain that is not listed stays as it is.
#[derive(Clone, Debug, Default)]
pub struct Allocation {
    pub caches: Vec<(Resource, Portion)>,
    pub limits: Vec<(Resource, Limit)>,
    /// The only domains to change. `None` stands for all.
    pub domains: Option<DomainIds>,
}

impl Allocation {
    pub fn is_empty(&self) -> bool {
        self.caches.is_empty() && self.limits.is_empty()
    }

    /// Returns the mount options that the limits need, for when nothing is mounted yet.
    pub fn mount_options(&self, processor: &Processor) -> Options {
        let system = self.limits.iter().any(|it| it.0 == Resource::MbSystem);
        let has_rate = self.limits.iter().any(|it| matches!(it.1, Limit::Rate(_)));
        Options {
            system,
            // AMD's hardware takes a rate by itself, and `mba_system` implies this option.
            mbps: has_rate && !system && processor.is_intel(),
            ..Options::default()
        }
    }

    /// Checks that the machine has every resource and domain, and puts the limits in `state`.
    pub fn set_limits(
        &self,
        machine: &Machine,
        state: &mut State,
        group: &GroupPath,
    ) -> Result<()> {
        let lacks = |resource| Error::Lacks(machine.lacks(resource));
        for &(resource, _) in &self.caches {
            machine.cache(resource).ok_or_else(|| lacks(resource))?;
        }
        self.check_domains(machine)?;
        for &(resource, limit) in &self.limits {
            let (line, scale) = machine.bandwidth(resource).ok_or_else(|| lacks(resource))?;
            let value = machine.limit_value(scale, limit)?;
            let values = line
                .domains
                .iter()
                .filter(|&&domain| self.covers(domain))
                .map(|&domain| ((line.name, domain), value));
            state.group(group).values.extend(values);
        }
        Ok(())
    }

    /// Puts the masks of a shareable group in `state`, on the ways that others use least. With
    /// `stay_inside`, the ways that the group has now are preferred to those.
    pub fn set_masks(
        &self,
        machine: &Machine,
        state: &mut State,
        group: &GroupPath,
        stay_inside: bool,
    ) -> Result<(), WaysError> {
        for &(resource, portion) in &self.caches {
            for domain in CacheDomain::all(machine, resource).filter(|it| self.covers(it.id)) {
                let mask =
                    domain.least_crowded(state, group, domain.need(portion)?, stay_inside)?;
                domain.give(state, group, mask);
            }
        }
        Ok(())
    }
}
