// SPDX-License-Identifier: GPL-2.0

//! Machines with real processors, and short ways to act on them.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use libresctrl::allocation::Allocation;
use libresctrl::filesystem::bandwidth::Limit;
use libresctrl::filesystem::path::{Cgroup, GroupPath};
use libresctrl::filesystem::MOUNT_POINT;
use libresctrl::operations::{self, Settings};
use libresctrl::system::{Mounts, Processor, Resctrl};
use libresctrl::Notice;
use resctrl_fake::Fake;
use resctrl_model::allocation::mode::Mode;
use resctrl_model::hardware::{Cpuid, Resource};

use crate::processors;

struct Leaves(BTreeMap<(u32, u32), [u32; 4]>);

impl Cpuid for Leaves {
    fn raw(&self, leaf: u32, subleaf: u32) -> [u32; 4] {
        self.0.get(&(leaf, subleaf)).copied().unwrap_or_default()
    }
}

pub fn group(name: &str) -> GroupPath {
    GroupPath::parse(name.as_bytes()).unwrap()
}

/// Parses flags such as `l3=25% exclusive`. An exclusive group may take its ways.
fn settings(flags: &str) -> Settings {
    let (mut settings, mut allocation) = (Settings::default(), Allocation::default());
    for flag in flags.split_whitespace() {
        let (name, value) = flag.split_once('=').unwrap_or((flag, ""));
        let (share, limit) = (|| value.parse().unwrap(), || Limit::parse(value).unwrap());
        match name {
            "l3" => allocation.caches.push((Resource::L3, share())),
            "l2" => allocation.caches.push((Resource::L2, share())),
            "mb" => allocation.limits.push((Resource::Mb, limit())),
            "mb-system" => allocation.limits.push((Resource::MbSystem, limit())),
            "domains" => allocation.domains = Some(value.parse().unwrap()),
            "cgroup" => settings
                .members
                .cgroups
                .push(Cgroup::parse(value.as_bytes()).unwrap()),
            "exclusive" => (settings.mode, settings.take) = (Some(Mode::Exclusive), true),
            _ => panic!("{flag}"),
        }
    }
    Settings {
        allocation,
        ..settings
    }
}

pub struct Host(pub Fake);

impl Host {
    pub fn unmounted(processor: &str) -> Self {
        Self::of(processors::Processor::new(processor))
    }

    pub fn of(processor: processors::Processor) -> Self {
        let fake = Fake::new(Processor(Arc::new(Leaves(processor.leaves))));
        fake.put_file("/proc/filesystems", "nodev\tresctrl\n");
        Self(fake)
    }

    pub fn mounted(processor: &str, options: &str) -> Self {
        let host = Self::unmounted(processor);
        host.0.mount(Path::new(MOUNT_POINT), options).unwrap();
        host
    }

    /// Divides the first L3 cache between two NUMA nodes.
    pub fn switch_clustering_on(&self) {
        for (file, cpus) in [
            ("cpu/cpu0/cache/index3/shared_cpu_list", "0-1"),
            ("node/node0/cpulist", "0"),
            ("node/node1/cpulist", "1"),
        ] {
            self.0
                .put_file(&format!("/sys/devices/system/{file}"), cpus);
        }
    }

    /// Returns what `set` reports, or its error.
    pub fn set(&self, name: &str, flags: &str) -> Result<String, String> {
        let report = operations::set(&self.0.system(), &group(name), &settings(flags), false);
        let report = report.map_err(|it| it.to_string())?;
        let roundings = report.roundings.iter().map(|it| it.to_string());
        let lines = roundings.chain(report.effects.iter().map(|it| it.to_string()));
        Ok(Vec::from_iter(lines).join("\n"))
    }

    /// Returns the values on one line of a group's schemata, as in `0=f;1=f`.
    pub fn line(&self, name: &str, line: &str) -> String {
        let file = self
            .0
            .read(&group(name).relative().join("schemata"))
            .unwrap();
        let file = String::from_utf8(file).unwrap().replace(' ', "");
        let values = file
            .lines()
            .find_map(|it| it.strip_prefix(line)?.strip_prefix(':'));
        values.unwrap().to_owned()
    }

    /// Returns the caveats that were given since this was last asked.
    pub fn caveats(&self) -> Vec<String> {
        let notices = self.0.take_notices().into_iter();
        let caveats = notices.filter(|it| matches!(it, Notice::Caveat(_)));
        caveats.map(|it| it.to_string()).collect()
    }
}

#[track_caller]
pub fn assert_has(text: impl AsRef<str>, part: &str) {
    let text = text.as_ref();
    assert!(text.contains(part), "no {part:?} in {text:?}");
}
