// SPDX-License-Identifier: GPL-2.0

//! Results of a change that are allowed, but that the user may not expect.

use std::fmt;

use resctrl_model::hardware::{Resource, AMD_UNIT_BYTES};
use resctrl_model::ids::Cbm;

use super::ways::CacheDomain;
use crate::filesystem::bandwidth::Scale;
use crate::filesystem::machine::{Line, Machine};
use crate::filesystem::path::GroupPath;
use crate::filesystem::state::State;
use crate::filesystem::Mount;
use crate::system::topology;
use crate::text::units::{gather, MIB};
use crate::Notice;

/// The lowest limit in MiB/s that AMD's lowest ceiling keeps to, in one domain.
pub const LOWEST_AMD_LIMIT: u32 = AMD_UNIT_BYTES.div_ceil(MIB) as u32;

/// Something to know about a change.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Caveat {
    /// A new throttle also slows the other thread of each core that the group runs on.
    SlowsSiblings,
    /// AMD's lowest ceiling lets more than this limit through, if the group runs in every domain.
    BelowLowestCeiling {
        group: GroupPath,
        mbps: u32,
        /// The number of domains in which the group can run and still keep to the limit.
        domains: u32,
    },
    /// No group can fill these ways any more.
    UnusedWays {
        resource: Resource,
        /// A list such as `0-3`.
        domains: String,
        /// The mask, with its size.
        ways: String,
        /// The mask of the default group with these ways added, if the hardware takes it.
        root: Option<Cbm>,
    },
}

impl fmt::Display for Caveat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::SlowsSiblings => f.write_str(
                "on this processor a bandwidth limit also slows the other thread of the same core, \
                 whatever its group. Keep the limited tasks on cores of their own",
            ),
            Self::BelowLowestCeiling {
                group,
                mbps,
                domains,
            } => {
                write!(f, "{group}: the limit of {mbps} MiB/s ")?;
                match domains {
                    0 => f.write_str("cannot be held")?,
                    _ => write!(f, "holds only while the group runs in at most {domains} L3")?,
                }
                write!(f, ", since AMD needs {LOWEST_AMD_LIMIT} MiB/s for each L3 in use")
            }
            Self::UnusedWays {
                resource,
                domains,
                ways,
                root,
            } => {
                let (name, flag) = (resource.name(), resource.name().to_lowercase());
                write!(f, "{name} {domains}: no group has the ways {ways} now")?;
                root.map_or(Ok(()), |root| {
                    write!(
                        f,
                        "; `resctrl set / --{flag} 0x{root} --domains {domains}` gives them to \
                         the default group"
                    )
                })
            }
        }
    }
}

fn warn(mount: &Mount, caveat: Caveat) {
    (mount.system.notify)(Notice::Caveat(caveat));
}

/// Returns the ways of a cache that no group has. With `io_alloc`, devices have ways of their own.
pub fn unused_ways(machine: &Machine, state: &State, line: &Line, domain: u32) -> Cbm {
    let Some(ways) = line.ways() else {
        return Cbm(0);
    };
    let of_devices = match machine.io_alloc {
        true => ways.of_devices(domain).0,
        false => 0,
    };
    let held = state
        .controls()
        .map(|(_, group)| group.held(machine, line.resource, domain).0);
    Cbm(ways.all().0 & !held.fold(of_devices, |all, it| all | it))
}

/// Warns of the ways that an exclusive group leaves unused as it comes, changes or goes. Without such
/// a group, ways fall out of use only where someone has asked for just that.
pub fn warn_of_unused_ways(mount: &Mount, machine: &Machine, from: &State, to: &State) {
    let mut groups = from.controls().chain(to.controls());
    if !groups.any(|(_, group)| group.mode.reserves_bits()) {
        return;
    }
    for resource in [Resource::L3, Resource::L2] {
        let unused = CacheDomain::all(machine, resource).filter_map(|domain| {
            let [before, after] =
                [from, to].map(|state| unused_ways(machine, state, domain.line, domain.id));
            let root = Cbm(domain.held(to, &GroupPath::ROOT)?.0 | after.0);
            let root = domain.accepts(root).then_some(root);
            let ways = domain.line.show(domain.id, after.0);
            (after.0 & !before.0 != 0).then_some((domain.id, (ways, root)))
        });
        for (domains, (ways, root)) in gather(unused) {
            warn(
                mount,
                Caveat::UnusedWays {
                    resource,
                    domains,
                    ways,
                    root,
                },
            );
        }
    }
}

/// Lists the lowest new limit of each group on each line.
fn new_limits<'a>(
    machine: &Machine,
    from: &State,
    to: &'a State,
) -> Vec<(&'a GroupPath, Resource, Scale, u32)> {
    let mut limits = Vec::new();
    for (path, group) in to.controls() {
        let before = from.groups.get(path).map(|it| &it.values);
        for (line, scale) in machine.bandwidths() {
            let new = line.of(&group.values).filter(|(domain, value)| {
                before.and_then(|it| it.get(&(line.name, *domain))) != Some(value)
            });
            let lowest = new.map(|it| it.1).min();
            let lowest = lowest.filter(|&it| it < scale.unlimited());
            limits.extend(lowest.map(|value| (path, line.resource, scale, value)));
        }
    }
    limits
}

/// Tells whether the threads of a core all get the tightest of their throttles.
pub fn throttles_whole_cores(mount: &Mount) -> bool {
    let mode = mount.info("MB/thread_throttle_mode");
    mode.is_ok_and(|it| it.as_deref() == Some("max")) && topology::has_smt(&mount.system)
}

/// Warns of what the limits that are new in `to` will do, or fail to do.
pub fn warn_of_limits(mount: &Mount, machine: &Machine, from: &State, to: &State) {
    let limits = new_limits(machine, from, to);
    if !limits.is_empty() && throttles_whole_cores(mount) {
        warn(mount, Caveat::SlowsSiblings);
    }
    let is_amd = !mount.system.processor.is_intel();
    for (group, resource, scale, mbps) in limits {
        let spanned = match (resource, machine.bandwidth(Resource::Mb)) {
            (Resource::MbSystem, Some((line, _))) => line.domains.len() as u32,
            _ => 1,
        };
        let domains = mbps / LOWEST_AMD_LIMIT;
        if is_amd && scale == Scale::Mbps && domains < spanned {
            warn(
                mount,
                Caveat::BelowLowestCeiling {
                    group: group.clone(),
                    mbps,
                    domains,
                },
            );
        }
    }
}
