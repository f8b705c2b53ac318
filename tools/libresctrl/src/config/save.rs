// SPDX-License-Identifier: GPL-2.0

//! A state as a file. Users keep such files, so `apply` must read whatever any version has written.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use resctrl_model::allocation::layout::Options;
use resctrl_model::allocation::mode::Mode;
use resctrl_model::controller::Window;
use resctrl_model::hardware::Resource;
use resctrl_model::monitoring::event::{default_filters, ALL_TRANSACTIONS};

use super::document::CACHES;
use super::yaml::OCTAL_TAG;
use crate::filesystem::bandwidth::{Limit, Scale};
use crate::filesystem::machine::Machine;
use crate::filesystem::option_names;
use crate::filesystem::path::{Cgroup, GroupPath, NameError, ROOT_CLASS};
use crate::filesystem::scratch::is_scratch;
use crate::filesystem::settings::{Assignment, Masks, CONFIGURABLE_EVENTS};
use crate::filesystem::state::{Group, State};
use crate::services::paths;
use crate::text::names;
use crate::text::units::{decimal, gather, list, MIB};

/// YAML finds the colon after a key only within 1,024 characters. A longer key needs a `?`.
const LONGEST_SIMPLE_KEY: usize = 1000;

/// A configuration file that describes a state.
#[derive(Debug)]
pub struct Saved {
    pub text: String,
    pub omissions: Vec<Omission>,
}

/// A group that the file leaves out, with its monitor groups.
#[derive(Debug)]
pub enum Omission {
    /// It is in a pseudo-locking mode.
    Group(GroupPath, Mode),
    /// A file cannot give a group this name.
    Name(GroupPath, NameError),
    /// The program that is named has made it for one container, virtual machine or measurement.
    Passing(GroupPath, &'static str),
}

impl fmt::Display for Omission {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Group(path, mode) => write!(f, "{path} is not saved, since it is {mode}"),
            Self::Name(path, why) => write!(f, "{path} is not saved: {why}"),
            Self::Passing(path, maker) => {
                write!(
                    f,
                    "{path} is not saved, since {maker} makes it when needed; --all keeps it"
                )
            }
        }
    }
}

/// Returns a name as a scalar that every YAML parser takes for that text.
pub(super) fn scalar(name: &[u8]) -> String {
    let Ok(text) = std::str::from_utf8(name) else {
        return format!("!{OCTAL_TAG} {}", scalar(names::printable(name).as_bytes()));
    };
    let keywords = ["y", "n", "yes", "no", "on", "off", "true", "false", "null"];
    let plain = text.starts_with(|first: char| first.is_ascii_alphabetic() || first == '/')
        && text
            .chars()
            .all(|it| it.is_ascii_alphanumeric() || "/._-".contains(it))
        && !keywords.contains(&text.to_lowercase().as_str());
    let escaped = text.chars().map(|character| match character {
        '"' | '\\' => format!("\\{character}"),
        _ if names::is_disruptive(character) => format!("\\u{:04x}", u32::from(character)),
        _ => character.to_string(),
    });
    match plain {
        true => text.to_owned(),
        false => format!("\"{}\"", escaped.collect::<String>()),
    }
}

/// Returns a single value if all domains agree, or else a map from lists of domains to values.
fn per_domain(values: impl Iterator<Item = (u32, String)>) -> String {
    match &gather(values)[..] {
        [(_, value)] if value.starts_with('{') => format!("{{all: {value}}}"),
        [(_, value)] => value.clone(),
        several => {
            let entries: Vec<_> = several
                .iter()
                .map(|(ids, it)| format!("\"{ids}\": {it}"))
                .collect();
            format!("{{{}}}", entries.join(", "))
        }
    }
}

/// Returns a group's masks in the cache `resource`, unless it has all of it.
fn masks(machine: &Machine, resource: Resource, group: &Group) -> Option<String> {
    let (first, ways) = machine.cache(resource)?;
    let of = |domain| {
        let masks = machine
            .lines_of(resource)
            .filter_map(|it| group.values.get(&(it.name, domain)));
        masks.copied().collect::<Vec<_>>()
    };
    let restricted = first
        .domains
        .iter()
        .flat_map(|&it| of(it))
        .any(|mask| mask != ways.all().0);
    let shown = first.domains.iter().filter_map(|&domain| {
        let shown = match of(domain)[..] {
            [code, data] if code != data => {
                format!("{{unified: \"{data:#x}\", code: \"{code:#x}\", data: \"{data:#x}\"}}")
            }
            ref same => format!("\"{:#x}\"", same.first()?),
        };
        Some((domain, shown))
    });
    restricted.then(|| per_domain(shown))
}

/// Returns the roundest way to write a rate that gives `mbps` again, such as `2GB/s` for 1907. That
/// is most likely what was typed.
fn roundest_rate(mbps: u32) -> String {
    // `apply` rounds a rate down, so any of these will do.
    let (lowest, next) = (u64::from(mbps) * MIB, (u64::from(mbps) + 1) * MIB);
    let mut spellings = vec![format!("{mbps}MBps")];
    if mbps > 0 && mbps % 512 == 0 {
        spellings.push(format!("{}GiB/s", decimal(f64::from(mbps) / 1024.0, 1)));
    }
    let rates = [10_000_000, 1_000_000].map(|step| lowest.next_multiple_of(step));
    spellings.extend(rates.into_iter().filter(|&it| it < next).map(decimal_rate));
    let digits = |spelling: &String| {
        let digits: String = spelling.chars().filter(char::is_ascii_digit).collect();
        digits.trim_matches('0').len()
    };
    spellings.into_iter().min_by_key(digits).unwrap_or_default()
}

/// Shows a whole number of MB/s.
fn decimal_rate(rate: u64) -> String {
    match rate {
        0 => "0MBps".to_owned(),
        1..1_000_000_000 => format!("{}MB/s", rate / 1_000_000),
        _ => format!("{}GB/s", decimal(rate as f64 / 1e9, 3)),
    }
}

fn limit(scale: Scale, value: u32) -> String {
    match (scale, scale.limit(value)) {
        (Scale::Mbps, Limit::None) => "unlimited".to_owned(),
        (Scale::Mbps, _) => roundest_rate(value),
        (_, Limit::None) => "100%".to_owned(),
        (_, Limit::Percent(percent)) => format!("{percent}%"),
        (_, Limit::Rate(rate)) => decimal_rate(rate),
    }
}

fn domain_masks(masks: &Masks) -> String {
    per_domain(
        masks
            .iter()
            .map(|(&domain, mask)| (domain, format!("\"{mask:#x}\""))),
    )
}

/// Returns a group's limits on `resource`, unless it has none.
fn limits(machine: &Machine, resource: Resource, group: &Group) -> Option<String> {
    let (line, scale) = machine.bandwidth(resource)?;
    let (_, lowest) = line.of(&group.values).min_by_key(|&(_, value)| value)?;
    let shown = line
        .of(&group.values)
        .map(|(domain, it)| (domain, format!("[{}]", limit(scale, it))));
    (lowest < scale.unlimited()).then(|| match resource {
        Resource::MbSystem => limit(scale, lowest),
        _ => per_domain(shown),
    })
}

struct Writer<'a> {
    machine: &'a Machine,
    state: &'a State,
    /// What each group has under the keys `cgroups` and `services`.
    bound: BTreeMap<(&'a GroupPath, &'static str), BTreeSet<Vec<u8>>>,
    text: String,
    omissions: Vec<Omission>,
}

impl Writer<'_> {
    fn heading(&mut self, depth: usize, key: &str) {
        let indent = "  ".repeat(depth);
        self.text += &match key.len() > LONGEST_SIMPLE_KEY {
            true => format!("{indent}? {key}\n{indent}:\n"),
            false => format!("{indent}{key}:\n"),
        };
    }

    fn entry(&mut self, depth: usize, key: &str, value: Option<String>) {
        if let Some(value) = value {
            self.text += &format!("{}{key}: {value}\n", "  ".repeat(depth));
        }
    }

    fn members(&mut self, depth: usize, path: &GroupPath, group: &Group) {
        let has_cpus = !group.cpus.is_empty() && !path.is_root();
        self.entry(
            depth,
            "cpus",
            has_cpus.then(|| format!("\"{}\"", list(&group.cpus))),
        );
        for key in ["cgroups", "services"] {
            let names = self.bound.get(&(path, key));
            let names = names.map(|it| Vec::from_iter(it.iter().map(|name| scalar(name))));
            self.entry(depth, key, names.map(|it| format!("[{}]", it.join(", "))));
        }
    }

    /// Tells whether the file can describe a group, and notes it if it should but cannot.
    fn takes(&mut self, path: &GroupPath, group: &Group) -> bool {
        let omission = match path.check_name() {
            _ if is_scratch(path) => return false,
            Err(why) => Omission::Name(path.clone(), why),
            _ if !group.mode.takes_members() => Omission::Group(path.clone(), group.mode),
            _ => return true,
        };
        self.omissions.push(omission);
        false
    }

    /// Writes the settings of the whole mount that a new one would not have by itself.
    fn settings(&mut self) {
        let settings = &self.state.settings;
        let window = settings
            .window
            .filter(|&it| it != Window::DEFAULT.milliseconds());
        self.entry(0, "mbWindow", window.map(|it| format!("{it}ms")));
        self.entry(0, "ioAlloc", settings.device_masks().map(domain_masks));
        // Drivers differ in the mode that they start in.
        self.entry(
            0,
            "mbmAssignMode",
            settings.assignment.map(|it| it.mode().into()),
        );
        let by_hand = settings.assignment == Some(Assignment::Explicit { on_mkdir: false });
        self.entry(0, "mbmAssignOnMkdir", by_hand.then(|| "false".into()));

        let mut usual = default_filters(ALL_TRANSACTIONS);
        let mut events =
            Vec::from_iter(CONFIGURABLE_EVENTS.into_iter().zip(&settings.transactions));
        events.retain(|(event, masks)| masks.values().any(|it| it != usual.of(*event)));
        if !events.is_empty() {
            self.heading(0, "mbmEventConfig");
        }
        for (event, masks) in events {
            self.entry(1, event.name(), Some(domain_masks(masks)));
        }
    }

    fn class(&mut self, path: &GroupPath, group: &Group) {
        let name = if path.is_root() {
            ROOT_CLASS.as_bytes()
        } else {
            path.name()
        };
        self.heading(3, &scalar(name));
        for (resource, key) in CACHES {
            self.entry(4, key, masks(self.machine, resource, group));
        }
        for (resource, key) in [
            (Resource::Mb, "mbAllocation"),
            (Resource::Smba, "smbaAllocation"),
            (Resource::MbSystem, "mbSystem"),
        ] {
            self.entry(4, key, limits(self.machine, resource, group));
        }
        self.entry(4, "mbEvent", group.event.clone());
        self.entry(
            4,
            "mode",
            (group.mode != Mode::Shareable).then(|| group.mode.to_string()),
        );
        self.members(4, path, group);

        let mut monitors = Vec::from_iter(self.state.monitors(path));
        monitors.retain(|(path, group)| self.takes(path, group));
        for (index, (path, group)) in monitors.into_iter().enumerate() {
            if index == 0 {
                self.heading(4, "monitors");
            }
            self.heading(5, &scalar(path.name()));
            self.members(6, path, group);
        }
    }
}

/// Returns a file that gives `state` on a mount with `options`. A cgroup that has a name in
/// `services` is bound by that name, and each group of `kept` also gets that name.
pub fn save(
    machine: &Machine,
    state: &State,
    options: Options,
    services: &BTreeMap<Cgroup, Vec<u8>>,
    kept: &[(GroupPath, Vec<u8>)],
) -> Saved {
    let mut bound = BTreeMap::<_, BTreeSet<_>>::new();
    for (group, name) in kept {
        bound
            .entry((group, "services"))
            .or_default()
            .insert(name.clone());
    }
    for (cgroup, binding) in &state.bindings {
        let name = services.get(cgroup);
        // A pod or a container often has its old path after a boot, where the file is applied before
        // its name can be looked up. A virtual machine gets a new path at each start.
        let has_path = name.is_none() || paths::machine(cgroup).is_none();
        let path = has_path.then(|| ("cgroups", cgroup.typed()));
        for (key, text) in path
            .into_iter()
            .chain(name.map(|it| ("services", it.clone())))
        {
            bound.entry((&binding.group, key)).or_default().insert(text);
        }
    }
    let mut file = Writer {
        machine,
        state,
        bound,
        text: String::new(),
        omissions: Vec::new(),
    };
    let options = option_names(options).join(", ");
    file.entry(
        0,
        "mount",
        (!options.is_empty()).then(|| format!("[{options}]")),
    );
    file.settings();

    // All classes go in one partition that has the whole machine. Classes may overlap there, and
    // their masks, which count from the partition's first way, equal those of the schemata.
    file.heading(0, "partitions");
    file.heading(1, "machine");
    for (resource, key) in CACHES {
        file.entry(2, key, machine.cache(resource).map(|_| "100%".to_owned()));
    }
    let all = machine
        .bandwidth(Resource::Mb)
        .map(|(_, scale)| limit(scale, scale.unlimited()));
    file.entry(2, "mbAllocation", all.map(|it| format!("[{it}]")));
    file.heading(2, "classes");
    for (path, group) in state.controls() {
        if file.takes(path, group) {
            file.class(path, group);
        }
    }
    Saved {
        text: file.text,
        omissions: file.omissions,
    }
}
