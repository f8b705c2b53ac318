// SPDX-License-Identifier: GPL-2.0

//! The fence of each control group, and whether it is holding the group back.

use std::collections::BTreeMap;

use resctrl_model::hardware::Resource;
use resctrl_model::ids::Cbm;
use resctrl_model::text::entries::SCHEMATA;
use serde::{Deserialize, Serialize};

use super::{Figure, Usage};
use crate::filesystem::bandwidth::Limit;
use crate::filesystem::machine::Machine;
use crate::filesystem::path::GroupPath;
use crate::filesystem::schemata::parse_schemata;
use crate::filesystem::state::Values;
use crate::filesystem::throttling::Times;
use crate::filesystem::Mount;
use crate::Result;

/// A group that uses this much of a fence is taken to be held back by it.
const NEARLY_ALL: f64 = 0.85;

/// What a control group may use, where that is less than everything.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Fence {
    /// One word, such as `L3=25%,MB=2GB/s`. Of several domains it gives the tightest.
    pub summary: String,
    /// The bytes of each L3 cache that the group may fill.
    cache: BTreeMap<u32, u64>,
    /// Its limit in each domain, in bytes a second. `None` is a limit that traffic cannot be held against.
    bandwidth: BTreeMap<u32, Option<u64>>,
}

/// Whether a fence held its group back during a period.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bite {
    /// Whether the group has filled its ways. `None` if that is not known.
    pub cache: Option<bool>,
    /// Whether it has run at its limit. `None` if that is not known, as with a limit in percent.
    pub bandwidth: Option<bool>,
    /// The parts of the period, from 0 to 1, for which the module's controller throttled the group, and
    /// for which the group was over its limit all the same.
    pub throttled: Option<[f64; 2]>,
}

impl Fence {
    /// Describes the schemata `values`, unless they restrict nothing.
    pub(crate) fn new(machine: &Machine, values: &Values) -> Option<Self> {
        let (mut fence, mut words) = (Self::default(), Vec::new());
        for (line, ways) in machine.caches() {
            let narrow = Vec::from_iter(line.of(values).filter(|it| Cbm(it.1) != ways.all()));
            let fewest = narrow.iter().map(|it| it.1.count_ones()).min();
            let percent = fewest.map(|it| f64::from(it * 100) / f64::from(ways.cache.bits));
            words.extend(percent.map(|it| format!("{}={it:.0}%", line.name)));
            for (id, mask) in narrow.into_iter().filter(|_| line.resource == Resource::L3) {
                let bytes = fence.cache.entry(id).or_default();
                *bytes = ways.bytes_in(id, Cbm(mask)).max(*bytes);
            }
        }
        for (line, scale) in machine.bandwidths() {
            let limited = Vec::from_iter(line.of(values).filter(|it| it.1 < scale.unlimited()));
            let lowest = limited.iter().map(|it| it.1).min();
            words.extend(
                lowest.map(|it| format!("{}={}", line.name, scale.show(it).replace(' ', ""))),
            );
            for (id, value) in limited {
                let rate = match (line.resource, scale.limit(value)) {
                    (Resource::Mb, Limit::Rate(rate)) => Some(rate),
                    _ => None,
                };
                fence.bandwidth.entry(id).or_insert(rate);
            }
        }
        fence.summary = words.join(",");
        (!words.is_empty()).then_some(fence)
    }

    /// Reads the fences of those of `controls` that have one.
    pub(super) fn read_all<'a>(
        mount: &Mount,
        machine: &Machine,
        controls: impl Iterator<Item = &'a GroupPath>,
    ) -> Result<BTreeMap<GroupPath, Self>> {
        let mut fences = BTreeMap::new();
        for group in controls.filter(|_| !machine.lines.is_empty()) {
            let values = parse_schemata(&mount.read(group, SCHEMATA)?.unwrap_or_default());
            fences.extend(Self::new(machine, &values).map(|it| (group.clone(), it)));
        }
        Ok(fences)
    }

    /// Judges a period of `seconds` in `domain`, from the group's `usage` and the controller's `times`.
    pub(super) fn bite(
        &self,
        domain: u32,
        usage: &Usage,
        times: Option<Times>,
        seconds: f64,
    ) -> Bite {
        let reaches = |figure: Figure, limit: u64| match figure.value() {
            Some(value) if value >= limit as f64 * NEARLY_ALL => Some(true),
            _ => matches!(figure, Figure::Exact(_)).then_some(false),
        };
        // The driver adds a whole sample at a time, which may have begun before the period.
        let part = |time: std::time::Duration| (time.as_secs_f64() / seconds).min(1.0);
        let throttled = times.map(|it| [it.throttled, it.over_limit].map(part));
        Bite {
            cache: self
                .cache
                .get(&domain)
                .map_or(Some(false), |&it| reaches(usage.occupancy, it)),
            bandwidth: match (throttled, self.bandwidth.get(&domain)) {
                (Some([part, _]), _) => Some(part > 0.0),
                (None, Some(rate)) => rate.and_then(|it| reaches(usage.total, it)),
                (None, None) => Some(false),
            },
            throttled,
        }
    }
}

impl Bite {
    /// That of a group without a fence.
    pub const NONE: Self = Self {
        cache: Some(false),
        bandwidth: Some(false),
        throttled: None,
    };

    /// Returns the bite over two domains.
    pub(super) fn or(self, other: Self) -> Self {
        let either = |a: Option<bool>, b: Option<bool>| match (a, b) {
            (Some(true), _) | (_, Some(true)) => Some(true),
            _ => a.and(b),
        };
        let both = [self.throttled, other.throttled].into_iter().flatten();
        Self {
            cache: either(self.cache, other.cache),
            bandwidth: either(self.bandwidth, other.bandwidth),
            throttled: both.reduce(|a, b| [a[0].max(b[0]), a[1].max(b[1])]),
        }
    }
}
