// SPDX-License-Identifier: GPL-2.0

//! Limiting a change to some of the caches.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use resctrl_model::hardware::Resource;
use resctrl_model::text::{self, Radix};

use super::Allocation;
use crate::filesystem::machine::Machine;
use crate::text::units::list;

/// A list of domains such as `0,2-3`. A range may span ids that the machine skips.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DomainIds(Vec<RangeInclusive<u32>>);

impl FromStr for DomainIds {
    type Err = &'static str;

    fn from_str(typed: &str) -> Result<Self, Self::Err> {
        let id = |digits: &str| text::number(digits.trim().as_bytes(), Radix::Decimal).ok();
        let range = |item: &str| {
            let (first, last) = item.split_once('-').unwrap_or((item, item));
            Some(id(first)?..=id(last)?).filter(|it| !it.is_empty())
        };
        let ranges = typed.split(',').map(range).collect::<Option<_>>();
        ranges
            .map(Self)
            .ok_or("write the ids of caches, such as 0 or 0,2-3; `resctrl status` lists them")
    }
}

/// Why a change cannot be limited to the domains that were named.
#[derive(Debug, thiserror::Error)]
pub enum DomainsError {
    #[error("--domains needs --l3, --l2 or --mb")]
    NothingToLimit,
    #[error("--mb-system is one limit for all domains; set it without --domains")]
    WholeMachine,
    #[error("L2 and L3 caches are numbered apart; with --domains, set --l2 by itself")]
    TwoLevels,
    #[error("{line} has no domain {}; its domains are {}", Range(.missing), list(.present))]
    NoSuchDomain {
        line: &'static str,
        missing: RangeInclusive<u32>,
        present: Vec<u32>,
    },
}

struct Range<'a>(&'a RangeInclusive<u32>);

impl fmt::Display for Range<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.0.start(), self.0.end()) {
            (first, last) if first == last => write!(f, "{first}"),
            (first, last) => write!(f, "in {first}-{last}"),
        }
    }
}

impl Allocation {
    /// Tells whether `domain` is to change.
    pub(super) fn covers(&self, domain: u32) -> bool {
        let names = |ids: &DomainIds| ids.0.iter().any(|it| it.contains(&domain));
        self.domains.as_ref().is_none_or(names)
    }

    /// Checks that each item of [`Allocation::domains`] names a domain of every resource.
    pub(super) fn check_domains(&self, machine: &Machine) -> Result<(), DomainsError> {
        let Some(ids) = &self.domains else {
            return Ok(());
        };
        let caches = self.caches.iter().map(|it| it.0);
        let resources: Vec<_> = caches.chain(self.limits.iter().map(|it| it.0)).collect();
        if resources.is_empty() {
            return Err(DomainsError::NothingToLimit);
        }
        if resources.contains(&Resource::MbSystem) {
            return Err(DomainsError::WholeMachine);
        }
        if resources.contains(&Resource::L2) && resources.len() > 1 {
            return Err(DomainsError::TwoLevels);
        }
        for line in resources.iter().flat_map(|&it| machine.lines_of(it)) {
            let mut ranges = ids.0.iter();
            let missing = ranges.find(|range| !line.domains.iter().any(|id| range.contains(id)));
            if let Some(missing) = missing {
                return Err(DomainsError::NoSuchDomain {
                    line: line.resource.name(),
                    missing: missing.clone(),
                    present: line.domains.clone(),
                });
            }
        }
        Ok(())
    }
}
