// SPDX-License-Identifier: GPL-2.0

//! What a mount offers: its schemata lines, its counters and its driver's extensions.

use std::collections::BTreeMap;

use resctrl_model::allocation::layout::{line_name, CdpType, LINES};
use resctrl_model::hardware::features::Feature;
use resctrl_model::hardware::{CacheProperties, Control, Resource};
use resctrl_model::ids::{Cbm, DomainId};
use resctrl_model::refusal::DomainLabel;
use resctrl_model::text::{self, entries};

use super::bandwidth::{Limit, LimitError, Scale};
use super::path::GroupPath;
use super::state::{parse_values, Values};
use super::Mount;
use crate::system::features::Features;
use crate::text::units::{count, mebibytes};
use crate::{Error, Result};

/// The ways of a cache.
#[derive(Clone)]
pub struct Ways {
    pub cache: CacheProperties,
    /// The size of one way, in each domain.
    pub bytes: BTreeMap<u32, u32>,
    /// The ways that I/O devices fill, in each domain.
    pub devices: BTreeMap<u32, Cbm>,
    /// With sub-NUMA clustering, the number of nodes between which each way is divided.
    pub clusters: Option<u32>,
}

impl Ways {
    pub fn all(&self) -> Cbm {
        Cbm::full(self.cache.bits)
    }

    pub fn way_bytes(&self, domain: u32) -> u32 {
        self.bytes.get(&domain).copied().unwrap_or(0)
    }

    pub fn bytes_in(&self, domain: u32, mask: Cbm) -> u64 {
        u64::from(self.way_bytes(domain)) * u64::from(mask.weight())
    }

    pub fn of_devices(&self, domain: u32) -> Cbm {
        self.devices.get(&domain).copied().unwrap_or_default()
    }

    /// With sub-NUMA clustering, returns the part of `mask` that one node's memory can fill.
    pub fn bytes_per_node(&self, domain: u32, mask: Cbm) -> Option<u64> {
        Some(self.bytes_in(domain, mask) / u64::from(self.clusters?))
    }

    /// Shows the size of the ways of `mask`.
    pub fn show_size(&self, domain: u32, mask: Cbm) -> String {
        let size = mebibytes(self.bytes_in(domain, mask));
        match self.bytes_per_node(domain, mask) {
            Some(part) => format!("{size}, {} per NUMA node", mebibytes(part)),
            None => size,
        }
    }

    /// Shows a number of ways, and their size.
    pub fn show(&self, domain: u32, mask: Cbm) -> String {
        let ways = count(mask.weight() as usize, "way");
        format!("{ways}, {}", self.show_size(domain, mask))
    }
}

/// What the values of a line mean.
#[derive(Clone)]
pub enum LineKind {
    Cache(Ways),
    Bandwidth(Scale),
}

/// One line of a schemata.
pub struct Line {
    pub name: &'static str,
    pub resource: Resource,
    pub cdp_type: CdpType,
    pub domains: Vec<u32>,
    pub kind: LineKind,
}

impl Line {
    pub fn new(resource: Resource, cdp_type: CdpType, domains: Vec<u32>, kind: LineKind) -> Self {
        Self {
            name: line_name(resource, cdp_type),
            resource,
            cdp_type,
            domains,
            kind,
        }
    }

    pub fn ways(&self) -> Option<&Ways> {
        match &self.kind {
            LineKind::Cache(ways) => Some(ways),
            LineKind::Bandwidth(_) => None,
        }
    }

    pub fn label(&self, domain: u32) -> DomainLabel {
        DomainLabel(self.name, DomainId(domain))
    }

    /// Iterates over the domains for which a group has a value on this line.
    pub fn of<'a>(&'a self, values: &'a Values) -> impl Iterator<Item = (u32, u32)> + 'a {
        let value = |&domain| Some((domain, *values.get(&(self.name, domain))?));
        self.domains.iter().filter_map(value)
    }

    /// Shows a value with its meaning.
    pub fn show(&self, domain: u32, value: u32) -> String {
        match &self.kind {
            LineKind::Cache(ways) => format!("{value:#x} ({})", ways.show(domain, Cbm(value))),
            LineKind::Bandwidth(scale) => scale.show(value),
        }
    }
}

/// What a mount offers.
#[derive(Default)]
pub struct Machine {
    pub lines: Vec<Line>,
    /// The classes that groups can have, the root's included. It is 0 without allocation.
    pub classes: usize,
    /// Whether groups with equal schemata share a class.
    pub shares_classes: bool,
    /// Whether one more class is given to I/O devices.
    pub io_alloc: bool,
    /// The RMIDs that groups can have. It is 0 without monitoring.
    pub rmids: usize,
    pub events: Vec<String>,
    /// Whether cgroups can be bound: by the module, or with the help of a program that follows them.
    pub binds_cgroups: bool,
    /// What explains the resources and the counters that the mount lacks.
    pub features: Features,
}

impl Machine {
    pub fn read(mount: &Mount) -> Result<Self> {
        Self::read_with(mount, Features::read(&mount.system))
    }

    /// Reads only the mount, and takes `features` as they are.
    pub(crate) fn read_with(mount: &Mount, features: Features) -> Result<Self> {
        let of_root = |file| {
            mount
                .read(&GroupPath::ROOT, file)
                .map(Option::unwrap_or_default)
        };
        let values = parse_values(&of_root(entries::SCHEMATA)?, true);
        let sizes = parse_values(&of_root(entries::SIZE)?, false);
        let events = mount.info("L3_MON/mon_features")?.unwrap_or_default();
        let events = events.lines().filter(|name| !name.ends_with("_config"));
        let mut machine = Self {
            shares_classes: mount.options.shared_closids,
            rmids: mount.number("L3_MON/num_rmids")?.unwrap_or(0) as usize,
            events: events.map(str::to_owned).collect(),
            binds_cgroups: mount.has_info("cgroups") || mount.system.has_follower(),
            features,
            ..Self::default()
        };

        let mut classes = Vec::new();
        for (resource, cdp_type) in LINES {
            let name = line_name(resource, cdp_type);
            let on_line = values.keys().filter(|(line, _)| *line == name);
            let domains: Vec<_> = on_line.map(|&(_, domain)| domain).collect();
            if domains.is_empty() {
                continue;
            }
            let kind = match resource.is_cache() {
                true => LineKind::Cache(Ways {
                    clusters: machine
                        .features
                        .clusters
                        .filter(|_| resource == Resource::L3),
                    ..read_ways(mount, resource, cdp_type, &values, &sizes)?
                }),
                false => LineKind::Bandwidth(read_scale(mount, resource, &values)?),
            };
            classes.extend(mount.number(&format!("{name}/num_closids"))?);
            if resource == Resource::L3 {
                let io_alloc = mount.info(&format!("{name}/io_alloc"))?;
                machine.io_alloc |= io_alloc.is_some_and(|state| state == "enabled");
            }
            machine
                .lines
                .push(Line::new(resource, cdp_type, domains, kind));
        }
        let classes = classes.into_iter().min().unwrap_or(0) as usize;
        machine.classes = classes.saturating_sub(machine.io_alloc.into());
        Ok(machine)
    }

    /// Iterates over the lines of caches.
    pub fn caches(&self) -> impl Iterator<Item = (&Line, &Ways)> {
        self.lines
            .iter()
            .filter_map(|line| Some((line, line.ways()?)))
    }

    /// Returns the first line of the cache `resource`. Code and data have the same ways.
    pub fn cache(&self, resource: Resource) -> Option<(&Line, &Ways)> {
        self.caches().find(|(line, _)| line.resource == resource)
    }

    /// Iterates over the lines of `resource`: two with separate masks for code and data.
    pub fn lines_of(&self, resource: Resource) -> impl Iterator<Item = &Line> {
        self.lines.iter().filter(move |it| it.resource == resource)
    }

    /// Iterates over the lines of bandwidth.
    pub fn bandwidths(&self) -> impl Iterator<Item = (&Line, Scale)> {
        self.lines.iter().filter_map(|line| match line.kind {
            LineKind::Bandwidth(scale) => Some((line, scale)),
            LineKind::Cache(_) => None,
        })
    }

    /// Returns the line of the bandwidth `resource`.
    pub fn bandwidth(&self, resource: Resource) -> Option<(&Line, Scale)> {
        self.bandwidths()
            .find(|(line, _)| line.resource == resource)
    }

    /// Says that the mount has no line for `resource`, why, and how to get one.
    pub fn lacks(&self, resource: Resource) -> String {
        let feature = match resource {
            Resource::L3 => Feature::L3Cat,
            Resource::L2 => Feature::L2Cat,
            Resource::Mb => Feature::Mba,
            Resource::Smba => Feature::Smba,
            Resource::MbSystem => return self.lacks_system_limit(),
        };
        let what = format!("this machine cannot allocate {}", resource.name());
        because(what, self.features.why_none_of(&[feature]))
    }

    fn lacks_system_limit(&self) -> String {
        let need = match self.features.is_in_tree {
            true => "the resctrl_rs module, mounted with `-o mba_system`",
            false => "the mount option mba_system",
        };
        self.lacks_controller("one limit for the whole machine", need)
    }

    /// Says that `what` needs `need`, unless no mount could have limits in MiB/s here.
    pub fn lacks_controller(&self, what: &str, need: &str) -> String {
        match self.features.why_no_rates() {
            Some(why) => format!("{what} is not possible here: {why}"),
            None => format!("{what} needs {need}"),
        }
    }

    /// Says that the mount has no schemata, and why.
    pub fn lacks_allocation(&self) -> String {
        let features = [Feature::L3Cat, Feature::L2Cat, Feature::Mba];
        let what = "this machine cannot allocate anything".to_owned();
        because(what, self.features.why_none_of(&features))
    }

    /// Says that the mount has no counters, and why.
    pub fn lacks_monitoring(&self) -> String {
        let what = "this machine cannot monitor".to_owned();
        because(what, self.features.why_no_monitoring())
    }

    /// Like [`Scale::value`], but it does not advise a mount option that cannot work here.
    pub fn limit_value(&self, scale: Scale, limit: Limit) -> Result<u32, LimitError> {
        let value = scale.value(limit);
        match (&value, self.features.why_no_rates()) {
            (Err(LimitError::NeedsPercentage), Some(why)) => Err(LimitError::NoRates(why)),
            _ => value,
        }
    }
}

fn because(what: String, why: Option<String>) -> String {
    match why {
        Some(why) => format!("{what}: {why}"),
        None => format!("{what}; `resctrl doctor` says why"),
    }
}

fn read_ways(
    mount: &Mount,
    resource: Resource,
    cdp_type: CdpType,
    masks: &Values,
    sizes: &Values,
) -> Result<Ways> {
    let name = line_name(resource, cdp_type);
    let mask = |file| {
        let text = mount.info(&format!("{name}/{file}"))?.unwrap_or_default();
        let mask = u32::from_str_radix(&text, 16).map(Cbm);
        mask.map_err(|why| Error::Malformed(format!("info/{name}/{file} holds no mask: {why}")))
    };
    let min_bits = mount.number(&format!("{name}/min_cbm_bits"))?.unwrap_or(1);
    // Before Linux 6.7 there is no such file. Only AMD took gaps then, and only AMD has a minimum of 0.
    let sparse = mount.number(&format!("{name}/sparse_masks"))?;
    let cache = CacheProperties {
        bits: mask("cbm_mask")?.weight(),
        min_bits,
        shareable: mask("shareable_bits")?,
        sparse: sparse.map_or(min_bits == 0, |flag| flag == 1),
        cdp: cdp_type != CdpType::Whole,
        io_alloc: false,
    };

    let way_bytes = |slot, mask: u32| {
        // The size of a way follows from the root's `size`, or from CPUID if the root's mask is empty.
        let shown = sizes
            .get(slot)
            .and_then(|size| size.checked_div(mask.count_ones()));
        let processor = &mount.system.processor;
        shown.or_else(|| {
            processor
                .cache_bytes(resource.level())?
                .checked_div(cache.bits)
        })
    };
    let masks = masks.iter().filter(|((line, _), _)| *line == name);
    let bytes = masks.filter_map(|(slot, &mask)| Some((slot.1, way_bytes(slot, mask)?)));

    let usage = mount
        .info(&format!("{name}/bit_usage"))?
        .unwrap_or_default();
    let devices = text::settings(usage.as_bytes())
        .flatten()
        .filter_map(|(id, letters)| {
            let bits = letters
                .iter()
                .map(|letter| u32::from(b"HX".contains(letter)));
            Some((id?.0, Cbm(bits.fold(0, |mask, bit| (mask << 1) | bit))))
        });
    Ok(Ways {
        cache,
        bytes: bytes.collect(),
        devices: devices.collect(),
        clusters: None,
    })
}

fn read_scale(mount: &Mount, resource: Resource, root: &Values) -> Result<Scale> {
    if mount.options.in_mbps(resource) {
        return Ok(Scale::Mbps);
    }
    let name = resource.name();
    let number = |file| {
        let number = mount.number(&format!("{name}/{file}"))?;
        number.ok_or_else(|| Error::Malformed(format!("info/{name}/{file} is missing")))
    };
    if number("delay_linear")? == 1 {
        return Ok(Scale::Percent {
            min: number("min_bandwidth")?,
            step: number("bandwidth_gran")?,
        });
    }
    // Once the root's schemata has been changed, only CPUID still has AMD's value for no limit.
    let hardware = mount.system.processor.hardware();
    let control = hardware.as_ref().and_then(|it| it.control(resource));
    let announced = control.map(Control::unrestricted);
    let unlimited = announced.map(|it| mount.highest_ceiling(name, root, it));
    Ok(Scale::Eighths {
        unlimited: unlimited
            .ok_or_else(|| Error::Malformed(format!("the processor does not describe {name}")))?,
    })
}
