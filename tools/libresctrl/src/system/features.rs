// SPDX-License-Identifier: GPL-2.0

//! Which features the processor has, and why the driver does not offer one.

use resctrl_model::allocation::layout::Options;
use resctrl_model::hardware::command_line;
use resctrl_model::hardware::features::{Feature, Overrides};
use resctrl_model::hardware::{Control, Hardware, Resource};
use resctrl_model::monitoring::event::Event;

use super::{topology, System};
use crate::filesystem::{Driver, MODULE};

/// What keeps off a feature that the processor has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Switch {
    Erratum,
    /// The module's `rdt=`.
    ModuleParameter,
    /// The kernel's `rdt=`.
    BootParameter,
}

impl Switch {
    /// Says that this keeps `features` off.
    pub fn keeps_off(self, features: &[Feature]) -> String {
        let names = names(features);
        match self {
            Self::Erratum => format!("an erratum of this processor keeps {names} off"),
            Self::ModuleParameter => format!("the module's parameter rdt= switches off {names}"),
            Self::BootParameter => {
                format!("the kernel's boot parameter rdt= switches off {names}")
            }
        }
    }
}

/// Lists features by their words in `rdt=`.
pub fn names(features: &[Feature]) -> String {
    Vec::from_iter(features.iter().map(|it| it.name())).join(", ")
}

fn has(hardware: &Hardware, feature: Feature) -> bool {
    let splits = |resource| {
        hardware
            .control(resource)
            .and_then(Control::cache)
            .is_some_and(|it| it.cdp)
    };
    let counts = |event| {
        hardware
            .monitoring
            .is_some_and(|it| it.events.contains(&Some(event)))
    };
    match feature {
        Feature::Cmt => counts(Event::Occupancy),
        Feature::MbmTotal => counts(Event::Total),
        Feature::MbmLocal => counts(Event::Local),
        Feature::L3Cat => hardware.control(Resource::L3).is_some(),
        Feature::L3Cdp => splits(Resource::L3),
        Feature::L2Cat => hardware.control(Resource::L2).is_some(),
        Feature::L2Cdp => splits(Resource::L2),
        Feature::Mba => hardware.control(Resource::Mb).is_some(),
        Feature::Smba => hardware.control(Resource::Smba).is_some(),
        Feature::Bmec => hardware.monitoring.is_some_and(|it| it.configurable),
        Feature::Abmc => hardware.monitoring.is_some_and(|it| it.counters > 0),
        Feature::Sdciae => hardware.has_io_alloc(),
    }
}

/// The features of this machine, under the driver that is or would be in use.
///
/// The default value knows nothing, and so names no cause.
#[derive(Clone, Debug, Default)]
pub struct Features {
    /// Each feature that the processor announces, and what keeps it off.
    pub announced: Vec<(Feature, Option<Switch>)>,
    /// The NUMA nodes that share each L3 cache, if sub-NUMA clustering is on.
    pub clusters: Option<u32>,
    /// Whether the driver counts each of those nodes apart, which rules out `mba_MBps`.
    counts_by_node: bool,
    is_amd: bool,
    /// Whether the driver is the kernel's own.
    pub is_in_tree: bool,
}

impl Features {
    /// Reads only what sizes depend on. The result names no cause.
    pub(crate) fn of_topology(system: &System) -> Self {
        Self {
            clusters: topology::clusters(system),
            ..Self::default()
        }
    }

    pub fn read(system: &System) -> Self {
        let processor = &system.processor;
        let (hardware, quirks) = (processor.hardware(), processor.quirks());
        let is_in_tree = Driver::detect(system) == Driver::InTree;
        let list = system.read_text(&format!("{MODULE}/parameters/rdt"));
        let of_module = Overrides::parse(list.as_bytes()).unwrap_or_default();
        // For a feature that the module's `rdt=` does not name, the module obeys the kernel's.
        let line = system.read_text("/proc/cmdline");
        let mut chosen = of_module.or(command_line::overrides(line.as_bytes()));
        quirks.unreliable.iter().for_each(|&it| chosen.disable(it));

        let switch = |feature| match feature {
            _ if chosen.allow(feature) => None,
            _ if quirks.unreliable.contains(&feature) => Some(Switch::Erratum),
            _ if of_module.names(feature) => Some(Switch::ModuleParameter),
            _ => Some(Switch::BootParameter),
        };
        let is_announced = |it: &Feature| hardware.as_ref().is_some_and(|all| has(all, *it));
        let announced = Feature::ALL.into_iter().filter(is_announced);
        let clusters = topology::clusters(system);
        Self {
            announced: announced.map(|it| (it, switch(it))).collect(),
            clusters,
            counts_by_node: quirks.clusters && clusters.is_some(),
            is_amd: hardware.is_some() && !processor.is_intel(),
            is_in_tree,
        }
    }

    /// Lists the features that `switch` keeps off.
    pub fn kept_off_by(&self, switch: Switch) -> Vec<Feature> {
        let off = self.announced.iter().filter(|it| it.1 == Some(switch));
        off.map(|it| it.0).collect()
    }

    /// Says why none of `features` can be used. Returns `None` if one can, or if nothing is known.
    pub fn why_none_of(&self, features: &[Feature]) -> Option<String> {
        self.announced.first()?;
        let announced = self.announced.iter().filter(|it| features.contains(&it.0));
        let switches: Vec<_> = announced.map(|it| it.1).collect::<Option<_>>()?;
        let Some(&switch) = switches.first() else {
            return Some(format!("the processor lacks {}", names(features)));
        };
        let mut off = self.kept_off_by(switch);
        off.retain(|it| features.contains(it));
        Some(format!(
            "{}; `resctrl doctor` says how to override that",
            switch.keeps_off(&off)
        ))
    }

    /// Says why nothing can be monitored.
    pub fn why_no_monitoring(&self) -> Option<String> {
        self.why_none_of(&[Feature::Cmt, Feature::MbmTotal, Feature::MbmLocal])
    }

    /// Says why no driver could hold a limit in MiB/s here, whatever the mount options.
    pub fn why_no_rates(&self) -> Option<String> {
        let without_counters = || {
            let why = self.why_none_of(&[Feature::MbmTotal, Feature::MbmLocal])?;
            Some(format!("it needs bandwidth counters, and {why}"))
        };
        let clustered = "it needs sub-NUMA clustering to be switched off in the firmware";
        self.why_none_of(&[Feature::Mba])
            .or_else(without_counters)
            .or_else(|| self.counts_by_node.then(|| clustered.to_owned()))
    }

    /// Says why a mount with `options` would fail. Returns `None` if no cause is known.
    pub fn why_not_mounted_with(&self, options: Options) -> Option<String> {
        let options = options.with_implied();
        let needed = [
            (options.cdp, Feature::L3Cat),
            (options.cdp, Feature::L3Cdp),
            (options.cdpl2, Feature::L2Cat),
            (options.cdpl2, Feature::L2Cdp),
        ];
        let mut needed = needed.into_iter().filter(|it| it.0);
        let of_module = [
            (options.system, "mba_system"),
            (options.shared_closids, "shared_closids"),
            (options.mbps && self.is_amd, "mba_MBps on AMD"),
        ];
        let of_module = of_module.into_iter().find(|it| it.0 && self.is_in_tree);
        needed
            .find_map(|(_, feature)| self.why_none_of(&[feature]))
            .or_else(|| self.why_no_rates().filter(|_| options.mbps))
            .or_else(|| Some(format!("{} needs the resctrl_rs module", of_module?.1)))
    }
}
