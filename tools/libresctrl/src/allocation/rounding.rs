// SPDX-License-Identifier: GPL-2.0

//! Where a group gets more or less than was asked for, because hardware allocates in steps.

use std::fmt;

use resctrl_model::allocation::share::Share;
use resctrl_model::hardware::Resource;

use super::ways::CacheDomain;
use super::{Allocation, Portion};
use crate::filesystem::bandwidth::Limit;
use crate::filesystem::machine::Machine;
use crate::filesystem::path::GroupPath;
use crate::filesystem::state::State;
use crate::text::units::{gather, mebibytes, MIB};

/// A share or a limit that the hardware cannot give exactly.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rounding {
    pub resource: Resource,
    /// For a cache, the domains that this is about, as a list such as `0-3`.
    pub domains: Option<String>,
    pub asked: String,
    pub given: String,
}

impl fmt::Display for Rounding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.resource.name())?;
        if let Some(domains) = &self.domains {
            write!(f, " {domains}")?;
        }
        write!(f, ": {} is rounded to {}", self.asked, self.given)
    }
}

/// Describes the portion that was asked for and the one that `group` has. Returns `None` if they
/// are equal.
fn of_portion(
    domain: &CacheDomain,
    state: &State,
    group: &GroupPath,
    portion: Portion,
) -> Option<(String, String)> {
    let (ways, mask) = (domain.ways, domain.held(state, group)?);
    let asked = match portion {
        Portion::Share(Share::Percent(percent))
            if percent * ways.cache.bits != mask.weight() * 100 =>
        {
            format!("{percent}%")
        }
        Portion::Share(Share::Bytes(bytes)) if bytes != ways.bytes_in(domain.id, mask) => {
            mebibytes(bytes)
        }
        _ => return None,
    };
    Some((asked, ways.show(domain.id, mask)))
}

fn of_limit(machine: &Machine, resource: Resource, limit: Limit) -> Option<Rounding> {
    let (_, scale) = machine.bandwidth(resource)?;
    let asked = match limit {
        Limit::Percent(percent) => format!("{percent}%"),
        Limit::Rate(rate) if rate % MIB == 0 => format!("{} MiB/s", rate / MIB),
        Limit::Rate(rate) => format!("{} GB/s", rate as f64 / 1e9),
        Limit::None => return None,
    };
    let value = scale.value(limit).ok()?;
    (scale.limit(value) != limit).then(|| Rounding {
        resource,
        domains: None,
        asked,
        given: scale.show(value),
    })
}

impl Allocation {
    /// Lists the shares and limits that `group` does not have exactly in `state`.
    pub fn roundings(&self, machine: &Machine, state: &State, group: &GroupPath) -> Vec<Rounding> {
        let mut roundings = Vec::new();
        for &(resource, portion) in &self.caches {
            let domains = CacheDomain::all(machine, resource).filter(|it| self.covers(it.id));
            let rounded = domains.filter_map(|domain| {
                Some((domain.id, of_portion(&domain, state, group, portion)?))
            });
            for (domains, (asked, given)) in gather(rounded) {
                roundings.push(Rounding {
                    resource,
                    domains: Some(domains),
                    asked,
                    given,
                });
            }
        }
        let limits = self.limits.iter();
        roundings
            .extend(limits.filter_map(|&(resource, limit)| of_limit(machine, resource, limit)));
        roundings
    }
}
