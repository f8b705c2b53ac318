// SPDX-License-Identifier: GPL-2.0

//! What the policy's levels mean on this machine: ways and limits.

use resctrl_model::hardware::Resource;
use resctrl_model::ids::Cbm;

use super::policy::Levels;
use super::{ProtectError, Protection};
use crate::allocation::{throttles_whole_cores, WaysError};
use crate::filesystem::bandwidth::{Limit, Scale};
use crate::filesystem::machine::Machine;
use crate::filesystem::state::Group;
use crate::filesystem::Mount;
use crate::{Error, Result};

/// The bandwidth that the hardest fence leaves on AMD, if no floor is given.
const AMD_FLOOR: Limit = Limit::Rate(2_000_000_000);

/// The number of AMD's limits that are tried, each twice the one before.
const AMD_LIMITS: usize = 5;

/// What a fenced neighbour may use in one L3 domain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Restriction {
    pub ways: u32,
    /// The value on the line `MB`, if that is limited.
    pub limit: Option<u32>,
}

impl Restriction {
    /// Returns the one that is as tight as both.
    pub(super) fn and(self, other: Self) -> Self {
        Self {
            ways: self.ways.min(other.ways),
            limit: self.limit.into_iter().chain(other.limit).min(),
        }
    }
}

/// The restriction of each level, the hardest first.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct FenceLevels(pub Vec<Restriction>);

/// Says why bandwidth is not limited, on a machine that could limit it.
pub(super) fn why_no_limits(mount: &Mount, machine: &Machine) -> Option<&'static str> {
    match machine.bandwidth(Resource::Mb)?.1 {
        Scale::Mbps => Some("under mba_MBps a limit acts too slowly for an experiment"),
        _ if throttles_whole_cores(mount) => {
            Some("on this processor a limit also slows the other thread of each core")
        }
        _ => None,
    }
}

/// Lists the limits to try, the lowest first.
fn limits(mount: &Mount, machine: &Machine, floor: Option<Limit>) -> Result<Vec<u32>> {
    let line = machine.bandwidth(Resource::Mb);
    let Some((_, scale)) = line.filter(|_| why_no_limits(mount, machine).is_none()) else {
        return Ok(Vec::new());
    };
    let (default, count) = match scale {
        Scale::Percent { .. } => (Limit::Percent(10), usize::MAX),
        _ => (AMD_FLOOR, AMD_LIMITS),
    };
    let next = |&limit: &u32| match scale {
        Scale::Percent { step, .. } => limit.checked_add(step.max(10)),
        _ => limit.checked_mul(2),
    };
    let lowest = machine.limit_value(scale, floor.unwrap_or(default))?;
    let limits = std::iter::successors(Some(lowest), next).take(count);
    Ok(limits.take_while(|&it| it < scale.unlimited()).collect())
}

impl FenceLevels {
    /// Lists the fences that are tighter than the default group `root` in some domain, down to the
    /// floors of `protection`.
    pub fn new(
        mount: &Mount,
        machine: &Machine,
        root: &Group,
        protection: &Protection,
    ) -> Result<Self> {
        let lacks = || Error::Lacks(machine.lacks(Resource::L3));
        let (line, ways) = machine.cache(Resource::L3).ok_or_else(lacks)?;
        let (mut fewest, mut most) = (ways.cache.min_bits.max(1), 0);
        for &domain in &line.domains {
            most = most.max(root.held(machine, Resource::L3, domain).weight());
            let Some(floor) = protection.floor else {
                continue;
            };
            let mask = floor.mask(&ways.cache, ways.all(), ways.way_bytes(domain));
            let too_much = WaysError::CacheTooSmall {
                label: line.label(domain),
                bytes: ways.bytes_in(domain, ways.all()),
            };
            fewest = fewest.max(mask.ok_or(too_much)?.weight());
        }
        let limited = limits(mount, machine, protection.mb_floor)?.into_iter();
        let limited = limited.map(|limit| Restriction {
            ways: fewest.min(most),
            limit: Some(limit),
        });
        let narrow = (fewest..most).map(|ways| Restriction { ways, limit: None });
        match Vec::from_iter(limited.chain(narrow)) {
            levels if levels.is_empty() => Err(ProtectError::NoRoom.into()),
            levels => Ok(Self(levels)),
        }
    }

    pub fn counts(&self) -> Levels {
        Levels {
            count: self.0.len(),
            throttled: self.0.iter().filter(|it| it.limit.is_some()).count(),
        }
    }
}

/// Returns `ways` of the ways in `all`, from one end. It takes the end that has fewer of the ways to be
/// `avoided`, the first of which count most. So a narrower fence always lies inside a wider one.
pub(super) fn narrowed(all: Cbm, ways: u32, avoided: [Cbm; 2]) -> Cbm {
    let bits = (0..u32::BITS)
        .map(|bit| 1 << bit)
        .filter(|bit| all.0 & bit != 0);
    let ends = |count: u32| -> [u32; 2] {
        let (low, high) = (bits.clone(), bits.clone().rev());
        [
            low.take(count as usize).sum(),
            high.take(count as usize).sum(),
        ]
    };
    let [low, high] =
        ends(all.weight() / 2).map(|half| avoided.map(|it| (it.0 & half).count_ones()));
    Cbm(ends(ways)[usize::from(high < low)])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fence_lies_within_the_default_group_and_away_from_the_service() {
        let narrow =
            |all, ways, service, devices| narrowed(Cbm(all), ways, [Cbm(service), Cbm(devices)]).0;
        assert_eq!(narrow(0xfff, 2, 0xfff, 0xc00), 0x003);
        assert_eq!(narrow(0xfff, 2, 0xfff, 0x003), 0xc00);
        assert_eq!(narrow(0xfff, 2, 0x00f, 0xc00), 0xc00);
        assert_eq!(narrow(0x0f0, 1, 0xfff, 0), 0x010);
        assert_eq!(narrow(0x0f0, 9, 0xfff, 0), 0x0f0);
        assert_eq!(narrow(0xf05, 3, 0, 0), 0x105);
    }
}
