// SPDX-License-Identifier: GPL-2.0

//! The metrics of the mount and its groups.

use libresctrl::filesystem::bandwidth::{Limit, Scale};
use libresctrl::filesystem::counters::{Missing, Sample, EVENTS};
use libresctrl::filesystem::machine::Machine;
use libresctrl::filesystem::option_names;
use libresctrl::filesystem::state::State;
use libresctrl::filesystem::throttling::Throttling;
use libresctrl::operations::Overview;
use libresctrl::text::units::list;
use resctrl_model::ids::Cbm;

use super::{label, Exposition, Family};

/// In the order of [`EVENTS`].
const COUNTERS: [Family; 3] = [
    (
        "resctrl_llc_occupancy_bytes",
        "L3 cache filled by a group and its monitor groups.",
    ),
    (
        "resctrl_memory_bytes_total",
        "Traffic between the L3 cache and any memory.",
    ),
    (
        "resctrl_local_memory_bytes_total",
        "Traffic between the L3 cache and local memory.",
    ),
];
/// The same for control groups alone. A sum of these counts nothing twice.
const CONTROL_COUNTERS: [Family; 3] = [
    (
        "resctrl_control_group_llc_occupancy_bytes",
        "L3 cache filled by a control group.",
    ),
    (
        "resctrl_control_group_memory_bytes_total",
        "A control group's traffic to any memory.",
    ),
    (
        "resctrl_control_group_local_memory_bytes_total",
        "A control group's traffic to local memory.",
    ),
];
const MISSING: Family = (
    "resctrl_counter_missing",
    "A counter that has no value, and why.",
);
const WAYS: Family = (
    "resctrl_cache_allocation_ways",
    "Ways of a cache that a group may fill.",
);
const BYTES: Family = (
    "resctrl_cache_allocation_bytes",
    "Size of the ways that a group may fill.",
);
const BYTES_PER_NODE: Family = (
    "resctrl_cache_allocation_per_node_bytes",
    "With sub-NUMA clustering, the part of that size that one node's memory can fill.",
);
const DOMAIN: Family = ("resctrl_domain_info", "The socket and the CPUs of a cache.");
const RATIO: Family = (
    "resctrl_bandwidth_limit_ratio",
    "A group's throttle; 1 is none.",
);
const RATE: Family = (
    "resctrl_bandwidth_limit_bytes_per_second",
    "A group's limit; +Inf is none.",
);
const THROTTLING: [Family; 2] = [
    (
        "resctrl_bandwidth_throttled_seconds_total",
        "Time for which a group's limit throttled it.",
    ),
    (
        "resctrl_bandwidth_over_limit_seconds_total",
        "Time for which a group was over its limit at the throttle's lowest level.",
    ),
];
const GROUP: Family = ("resctrl_group_info", "A control group and its mode.");
const BINDING: Family = (
    "resctrl_cgroup_present",
    "A bound cgroup: 1 if it exists, or else 0.",
);
const CLASSES: Family = (
    "resctrl_classes",
    "Classes of service that groups can have.",
);
const FREE_CLASSES: Family = (
    "resctrl_classes_free",
    "Classes of service that no group has.",
);
const RMIDS: Family = ("resctrl_rmids", "Monitoring ids that groups can have.");
const FREE_RMIDS: Family = (
    "resctrl_rmids_free",
    "Monitoring ids that no group has. On the kernel's driver, those in limbo too.",
);
const RMIDS_IN_LIMBO: Family = (
    "resctrl_rmids_in_limbo",
    "Monitoring ids that wait for their cache lines to go.",
);
const SAMPLERS_RMIDS: Family = (
    "resctrl_rmids_counting_services",
    "Monitoring ids with which top or the daemon counts services.",
);
const INFO: Family = ("resctrl_info", "The driver and the mount options.");

/// The most bytes of a counter's line besides its labels.
const LINE_OVERHEAD: usize = 56;

impl Exposition {
    fn counters(&mut self, sample: &Sample) {
        let (mut rows, mut controls) = (Vec::new(), Vec::new());
        for (group, domains) in sample {
            if !group.is_monitor() {
                controls.extend(rows.len()..rows.len() + domains.len());
            }
            let group = label(&group.bytes());
            for (id, readings) in domains {
                let labels = [
                    "group=\"",
                    &group,
                    "\",domain=\"",
                    itoa::Buffer::new().format(*id),
                    "\"",
                ]
                .concat();
                rows.push((labels, readings));
            }
        }
        // Growing step by step would copy it all several times.
        let room = |(labels, _): &(String, _)| COUNTERS.len() * (labels.len() + LINE_OVERHEAD);
        self.text.reserve(rows.iter().map(room).sum());
        let mut missing = Vec::new();
        for (event, family) in COUNTERS.into_iter().enumerate() {
            for (labels, readings) in &rows {
                match readings[event] {
                    Ok(bytes) => self.add(family, &[labels], itoa::Buffer::new().format(bytes)),
                    Err(Missing::Unsupported) => {}
                    Err(why) => missing.push((labels, EVENTS[event].name(), why.word())),
                }
            }
        }
        for (event, family) in CONTROL_COUNTERS.into_iter().enumerate() {
            for (labels, readings) in controls.iter().map(|&at| &rows[at]) {
                if let Ok(bytes) = readings[event] {
                    self.add(family, &[labels], itoa::Buffer::new().format(bytes));
                }
            }
        }
        for (labels, event, why) in missing {
            self.add(
                MISSING,
                &[labels, ",event=\"", event, "\",reason=\"", why, "\""],
                "1",
            );
        }
    }

    fn places(&mut self, overview: &Overview) {
        for (cache, places) in &overview.places {
            for (id, place) in places {
                let socket = place.socket.map(|it| it.to_string()).unwrap_or_default();
                let (cache, cpus) = (cache.name(), list(&place.cpus));
                let labels = format!(
                    "cache=\"{cache}\",domain=\"{id}\",socket=\"{socket}\",cpus=\"{cpus}\""
                );
                self.add(DOMAIN, &[&labels], "1");
            }
        }
    }

    fn throttling(&mut self, throttling: &Throttling) {
        for (index, family) in THROTTLING.into_iter().enumerate() {
            for group in throttling.groups() {
                let name = label(&group.bytes());
                for (id, times) in throttling.of(group) {
                    let time = [times.throttled, times.over_limit][index];
                    let labels = format!("group=\"{name}\",domain=\"{id}\"");
                    self.add(family, &[&labels], &time.as_secs_f64().to_string());
                }
            }
        }
    }

    fn allocations(&mut self, machine: &Machine, state: &State) {
        let mut samples = Vec::new();
        for (path, group) in state.controls() {
            let name = label(&path.bytes());
            let labels = |line, id| format!("group=\"{name}\",resource=\"{line}\",domain=\"{id}\"");
            samples.push((
                GROUP,
                format!("group=\"{name}\",mode=\"{}\"", group.mode),
                "1".to_owned(),
            ));
            for (line, ways) in machine.caches() {
                for (id, mask) in line.of(&group.values) {
                    samples.push((WAYS, labels(line.name, id), mask.count_ones().to_string()));
                    samples.push((
                        BYTES,
                        labels(line.name, id),
                        ways.bytes_in(id, Cbm(mask)).to_string(),
                    ));
                    if let Some(bytes) = ways.bytes_per_node(id, Cbm(mask)) {
                        samples.push((BYTES_PER_NODE, labels(line.name, id), bytes.to_string()));
                    }
                }
            }
            for (line, scale) in machine.bandwidths() {
                for (id, value) in line.of(&group.values) {
                    let (family, limit) = match (scale, scale.limit(value)) {
                        (Scale::Percent { .. }, _) => {
                            (RATIO, (f64::from(value) / 100.0).to_string())
                        }
                        (_, Limit::Rate(rate)) => (RATE, rate.to_string()),
                        _ => (RATE, "+Inf".to_owned()),
                    };
                    samples.push((family, labels(line.name, id), limit));
                }
            }
        }
        samples.sort_by_key(|((name, _), ..)| *name);
        for (family, labels, value) in samples {
            self.add(family, &[&labels], &value);
        }
        for (cgroup, binding) in &state.bindings {
            let labels = format!(
                "cgroup=\"{}\",group=\"{}\"",
                label(&cgroup.0),
                label(&binding.group.bytes())
            );
            self.add(BINDING, &[&labels], if binding.present { "1" } else { "0" });
        }
    }

    /// Adds the metrics of the mount and of each group.
    pub fn groups(&mut self, overview: &Overview, sample: &Sample) {
        let (driver, options) = (
            overview.driver,
            option_names(overview.mount.options).join(","),
        );
        self.add(
            INFO,
            &[&format!("driver=\"{driver}\",options=\"{options}\"")],
            "1",
        );
        self.number(CLASSES, overview.classes.total);
        self.number(FREE_CLASSES, overview.classes.free);
        self.number(RMIDS, overview.rmids.total);
        self.number(FREE_RMIDS, overview.rmids.free);
        self.number(SAMPLERS_RMIDS, overview.samplers_groups);
        if let Some(number) = overview.rmids_in_limbo {
            self.number(RMIDS_IN_LIMBO, number);
        }
        self.places(overview);
        self.allocations(&overview.machine, &overview.state);
        if let Some(throttling) = &overview.throttling {
            self.throttling(throttling);
        }
        self.counters(sample);
    }
}
