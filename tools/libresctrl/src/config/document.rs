// SPDX-License-Identifier: GPL-2.0

//! What a file says, checked as far as that needs no machine.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::rc::Rc;

use resctrl_model::allocation::layout::Options;
use resctrl_model::allocation::mode::Mode;
use resctrl_model::hardware::Resource;
use resctrl_model::monitoring::event::Event;
use resctrl_model::text;

use super::settings::SettingKeys;
use super::spacing::is_false_space;
use super::values::{self, LimitList, PerDomain, Portions};
use super::yaml::{self, optional, Entry, Node};
use super::{wrapped, At, Checked, Mistake, Warnings};
use crate::filesystem::bandwidth::Limit;
use crate::filesystem::path::{Cgroup, GroupPath, ROOT_CLASS};
use crate::protect::Protection;
use crate::text::names::quoted;

/// The caches, in the order of [`AllocationKeys::caches`], each with its key.
pub const CACHES: [(Resource, &str); 2] = [
    (Resource::L2, "l2Allocation"),
    (Resource::L3, "l3Allocation"),
];

/// The keys that partitions and classes have in common.
#[derive(Debug)]
pub(crate) struct AllocationKeys {
    pub caches: [Option<PerDomain<Portions>>; 2],
    pub bandwidth: Option<PerDomain<LimitList>>,
}

/// The name and the members of a class or a monitor group.
#[derive(Debug)]
pub(crate) struct GroupEntry {
    pub group: At<GroupPath>,
    pub cpus: At<Vec<u8>>,
    pub cgroups: Vec<At<Cgroup>>,
    pub services: Vec<At<Rc<[u8]>>>,
}

/// What the file, like goresctrl, calls a class: a control group.
#[derive(Debug)]
pub(crate) struct ClassEntry {
    pub members: GroupEntry,
    pub allocations: AllocationKeys,
    pub slow_bandwidth: Option<PerDomain<LimitList>>,
    /// In MBps.
    pub system_limit: Option<At<Limit>>,
    pub event: Option<At<Event>>,
    pub mode: Mode,
    pub monitors: Vec<GroupEntry>,
}

#[derive(Debug)]
pub(crate) struct Partition {
    pub name: At<Rc<[u8]>>,
    pub allocations: AllocationKeys,
    pub classes: Vec<ClassEntry>,
}

/// A whole configuration file.
#[derive(Debug)]
pub struct Document {
    /// The file that it was read from, which owns the groups that it makes. Text from a pipe has
    /// none. The path is absolute, and the same each time that the file is applied.
    pub path: Option<PathBuf>,
    /// Whether the file has nothing but white space and comments.
    pub(crate) is_blank: bool,
    pub(crate) mount: Option<At<Options>>,
    pub(crate) settings: SettingKeys,
    /// The resources that the machine may lack.
    pub(crate) optional: Vec<Resource>,
    /// In order of name.
    pub(crate) partitions: Vec<Partition>,
    pub(crate) protect: Vec<At<Protection>>,
    pub(crate) warnings: Warnings,
}

fn boolean(node: Option<&Node>) -> Checked<bool> {
    Ok(optional(node, Node::boolean)?.is_some_and(|it| it.value))
}

fn words(node: Option<&Node>, what: &str) -> Checked<Vec<At<Rc<[u8]>>>> {
    node.map_or(Ok(Vec::new()), |it| it.words(what))
}

fn entries<'a>(node: Option<&'a Node>, what: &str) -> Checked<&'a [Entry]> {
    node.map_or(Ok(&[]), |it| it.entries(what))
}

fn mount_options(node: &Node) -> Checked<Options> {
    let mut options = Options::default();
    for word in node.words("a mount option")? {
        for name in text::items(&word.value, b',') {
            let known = Options::known_names().find(|it| text::is_keyword(name, it));
            let why = || {
                format!(
                    "{} is no mount option; there are {}",
                    quoted(name),
                    Vec::from_iter(Options::known_names()).join(", ")
                )
            };
            let flag = known.and_then(|name| options.flag(name.as_bytes()));
            *flag.ok_or_else(|| word.mistake(why()))? = true;
        }
    }
    Ok(options)
}

fn optional_resources(node: &Node) -> Checked<Vec<Resource>> {
    let mut resources = Vec::new();
    for (resource, node) in [Resource::L2, Resource::L3, Resource::Mb]
        .into_iter()
        .zip(node.fields("options", ["l2", "l3", "mb"])?)
    {
        let flag = node
            .map(|it| it.fields("a resource's options", ["optional"]))
            .transpose()?;
        if boolean(flag.and_then(|[flag]| flag))? {
            resources.push(resource);
        }
    }
    Ok(resources)
}

fn system_limit(node: &Node) -> Checked<Limit> {
    let typed = node.scalar("a rate")?;
    let other = || match Limit::parse(&String::from_utf8_lossy(&typed.value)) {
        Ok(Limit::None) => Ok(Limit::None),
        Ok(Limit::Percent(_)) => Err(node.mistake("mbSystem is a rate such as 20GB/s")),
        _ => Err(node.mistake(values::why_no_rate(&typed.value))),
    };
    values::rate(&typed).unwrap_or_else(other)
}

fn event(node: &Node) -> Checked<Event> {
    let events = [Event::Total, Event::Local].map(|it| (it.name(), it));
    values::one_of(node, "mbEvent", events)
}

fn mode(node: &Node) -> Checked<Mode> {
    let modes = [Mode::Shareable, Mode::Exclusive].map(|it| (it.name(), it));
    values::one_of(node, "mode", modes)
}

/// Warns of a name that was probably meant to be indented.
fn check_indentation(name: &At<Rc<[u8]>>, warnings: &mut Warnings) {
    if String::from_utf8_lossy(&name.value).starts_with(is_false_space) {
        let why = "starts with a no-break space, which is part of the name";
        warnings.insert(name.mistake(format!("{} {why}", quoted(&name.value))));
    }
}

impl AllocationKeys {
    fn parse([l2, l3, mb]: [Option<&Node>; 3], warnings: &mut Warnings) -> Checked<Self> {
        let [l2, l3] = [l2, l3].map(|node| node.map(|it| values::cache(it, warnings)));
        Ok(Self {
            caches: [l2.transpose()?, l3.transpose()?],
            bandwidth: mb.map(|it| values::bandwidth(it, warnings)).transpose()?,
        })
    }

    /// Returns each key, with its resource and, if it is set, its line.
    pub fn keys(&self) -> [(&'static str, Resource, Option<usize>); 3] {
        let cache = |at: usize| {
            (
                CACHES[at].1,
                CACHES[at].0,
                self.caches[at].as_ref().map(|it| it.line),
            )
        };
        [
            cache(0),
            cache(1),
            (
                "mbAllocation",
                Resource::Mb,
                self.bandwidth.as_ref().map(|it| it.line),
            ),
        ]
    }
}

impl GroupEntry {
    fn parse(
        line: usize,
        group: GroupPath,
        [cpus, cgroups, services]: [Option<&Node>; 3],
    ) -> Checked<Self> {
        group.check_name().map_err(|why| Mistake::new(line, why))?;
        let ranges: Vec<_> = words(cpus, "cpus")?
            .into_iter()
            .map(|it| it.value)
            .collect();
        let cgroup = |word: At<Rc<[u8]>>| {
            let value = Cgroup::parse(&word.value).map_err(|why| word.mistake(why))?;
            Ok(At {
                line: word.line,
                value,
            })
        };
        Ok(Self {
            group: At { line, value: group },
            cpus: At {
                line: cpus.map_or(line, |it| it.line),
                value: ranges.join(&b','),
            },
            cgroups: words(cgroups, "a cgroup")?
                .into_iter()
                .map(cgroup)
                .collect::<Checked<_>>()?,
            services: words(services, "a service")?,
        })
    }
}

impl ClassEntry {
    fn parse(name: &At<Rc<[u8]>>, node: &Node, warnings: &mut Warnings) -> Checked<Self> {
        check_indentation(name, warnings);
        let keys = [
            "l2Allocation",
            "l3Allocation",
            "mbAllocation",
            "kubernetes",
            "cpus",
            "cgroups",
            "services",
            "mode",
            "monitors",
            "smbaAllocation",
            "mbSystem",
            "mbEvent",
        ];
        let [l2, l3, mb, kubernetes, cpus, cgroups, services, mode_node, monitors, smba, system, event_node] =
            node.fields("a class", keys)?;
        if let Some(node) = kubernetes {
            for flag in node.fields(
                "kubernetes",
                ["denyPodAnnotation", "denyContainerAnnotation"],
            )? {
                boolean(flag)?;
            }
        }
        let group = match *name.value == *ROOT_CLASS.as_bytes() {
            true => GroupPath::ROOT,
            false => GroupPath::control(name.value.to_vec()),
        };
        let monitor = |(name, node): &Entry| {
            let fields = node.fields("a monitor group", ["cpus", "cgroups", "services"])?;
            GroupEntry::parse(name.line, group.monitor(name.value.to_vec()), fields)
        };
        let monitors = entries(monitors, "monitors")?;
        Ok(Self {
            members: GroupEntry::parse(name.line, group.clone(), [cpus, cgroups, services])?,
            allocations: AllocationKeys::parse([l2, l3, mb], warnings)?,
            slow_bandwidth: smba.map(|it| values::bandwidth(it, warnings)).transpose()?,
            system_limit: optional(system, system_limit)?,
            event: optional(event_node, event)?,
            mode: optional(mode_node, mode)?.map_or(Mode::Shareable, |it| it.value),
            monitors: monitors.iter().map(monitor).collect::<Checked<_>>()?,
        })
    }
}

/// The `classes` of a second document, by name: more keys for the classes of the first.
type Additions<'a> = BTreeMap<&'a [u8], &'a Entry>;

impl Partition {
    /// Takes from `additions` those that are for its classes.
    fn parse(
        (name, node): &Entry,
        additions: &mut Additions,
        warnings: &mut Warnings,
    ) -> Checked<Self> {
        check_indentation(name, warnings);
        let keys = ["l2Allocation", "l3Allocation", "mbAllocation", "classes"];
        let [l2, l3, mb, classes] = node.fields("a partition", keys)?;
        let allocations = AllocationKeys::parse([l2, l3, mb], warnings)?;
        let class = |(name, node): &Entry| match additions.remove(&name.value[..]) {
            Some((_, more)) => {
                let whole = node.joined(more.entries("a class")?, "a class")?;
                ClassEntry::parse(name, &whole, warnings)
            }
            None => ClassEntry::parse(name, node, warnings),
        };
        let classes = entries(classes, "classes")?.iter().map(class);
        let classes: Vec<_> = classes.collect::<Checked<_>>()?;
        for class in &classes {
            for ((key, _, own), (.., partition)) in
                class.allocations.keys().into_iter().zip(allocations.keys())
            {
                if let (Some(line), None) = (own, partition) {
                    let why = format!(
                        "a class can set {key} only if its partition does, and {} does not",
                        quoted(&name.value)
                    );
                    return Err(Mistake::new(line, why));
                }
            }
        }
        Ok(Self {
            name: name.clone(),
            allocations,
            classes,
        })
    }
}

/// Refuses a thing that occurs on two lines. `what` gives the thing's name for the message.
fn check_unique<T: Ord>(
    things: impl Iterator<Item = (usize, T)>,
    what: impl Fn(&T) -> String,
) -> Checked<()> {
    let mut lines = BTreeMap::new();
    for (line, thing) in things {
        if let Some(&other) = lines.get(&thing) {
            let why = format!("{} is on line {} already", what(&thing), line.min(other));
            return Err(Mistake::new(line.max(other), why));
        }
        lines.insert(thing, line);
    }
    Ok(())
}

/// Returns the top-level keys of a file as one map, and the `classes` of its second document.
///
/// containerd reads only the first document, so the second can hold the keys that it would refuse.
fn top_level(documents: &[Node]) -> Checked<(Node, Additions)> {
    wrapped::check(documents)?;
    match documents {
        [] => Ok((
            At {
                line: 1,
                value: yaml::Value::Null,
            },
            Additions::new(),
        )),
        [only] => Ok((only.clone(), Additions::new())),
        [_, second, ..] if second.get("partitions").is_some() => {
            Err(second.mistake("a second document starts here; join the two"))
        }
        [first, second] => {
            let mut keys = second.entries("the second document")?.to_vec();
            keys.retain(|(key, _)| !text::is_keyword(&key.value, "classes"));
            let classes = entries(second.get("classes"), "classes")?.iter();
            let additions = classes.map(|entry| (&entry.0.value[..], entry));
            Ok((first.joined(&keys, "the file")?, additions.collect()))
        }
        [_, _, third, ..] => Err(third.mistake("a third document starts here; join it to another")),
    }
}

impl Document {
    /// Parses the text of a file, in UTF-8 or UTF-16.
    pub fn parse(bytes: &[u8]) -> Result<Self, Mistake> {
        let text = yaml::decode(bytes)?;
        Self::from_text(&text).map_err(|mistake| Self::blame_spaces(&text, mistake))
    }

    /// Returns the true cause of `mistake` if that is a no-break space, which no message would show.
    fn blame_spaces(text: &str, mistake: Mistake) -> Mistake {
        // The parser may notice one only on a later line. One in a comment does no harm.
        let lines = (1..=mistake.line).zip(text.lines());
        let mut found = lines.filter_map(|(number, line)| {
            let mut code = line.chars().take_while(|&it| it != '#');
            Some((number, code.find(|&it| is_false_space(it))?))
        });
        let Some((line, space)) = found.next() else {
            return mistake;
        };
        match Self::from_text(&text.replace(is_false_space, " ")) {
            Err(other) if other.line <= mistake.line => other,
            _ => Mistake::new(
                line,
                format!(
                "this has a no-break space or the like (U+{:04X}), as text from a web page often \
                 does. Replace each with a plain space",
                u32::from(space)
            ),
            ),
        }
    }

    fn from_text(text: &str) -> Checked<Self> {
        let documents = yaml::parse(text)?;
        let (root, mut additions) = top_level(&documents)?;
        let keys = [
            "options",
            "partitions",
            "mount",
            "protect",
            "mbWindow",
            "ioAlloc",
            "mbmAssignMode",
            "mbmAssignOnMkdir",
            "mbmEventConfig",
        ];
        let [options, partitions, mount, protect, settings @ ..] = root.fields("the file", keys)?;
        let mut warnings = Warnings::new();
        if root.is_null() {
            warnings.insert(Mistake::new(0, "the file is empty, so it changes no group"));
        }
        let mut document = Self {
            path: None,
            is_blank: root.is_null(),
            mount: optional(mount, mount_options)?,
            settings: SettingKeys::parse(settings)?,
            optional: options.map_or(Ok(Vec::new()), optional_resources)?,
            partitions: entries(partitions, "partitions")?
                .iter()
                .map(|entry| Partition::parse(entry, &mut additions, &mut warnings))
                .collect::<Checked<_>>()?,
            protect: super::protect::parse(protect)?,
            warnings,
        };
        if let Some((name, _)) = additions.into_values().next() {
            let why = format!("the first document has no class {}", quoted(&name.value));
            return Err(name.mistake(why));
        }
        document
            .partitions
            .sort_by(|a, b| a.name.value.cmp(&b.name.value));

        let groups = document.groups().map(|it| (it.group.line, &it.group.value));
        check_unique(groups, |group| format!("the class {group}"))?;
        let cgroups = document.groups().flat_map(|it| &it.cgroups);
        check_unique(cgroups.map(|it| (it.line, &it.value)), |cgroup| {
            format!("the cgroup {cgroup}")
        })?;
        let services = document.groups().flat_map(|it| &it.services);
        check_unique(services.map(|it| (it.line, &it.value)), |name| {
            format!("the service {}", quoted(name))
        })?;
        let targets = document
            .protect
            .iter()
            .map(|it| (it.line, it.value.target.name()));
        check_unique(targets, |name| {
            format!("the protected service {}", quoted(name))
        })?;
        Ok(document)
    }

    /// Lists, by line, what the file says that has no effect or probably not the intended one.
    pub fn warnings(&self) -> Vec<&Mistake> {
        self.warnings.iter().collect()
    }

    pub(crate) fn classes(&self) -> impl Iterator<Item = &ClassEntry> {
        self.partitions.iter().flat_map(|it| &it.classes)
    }

    /// Iterates over the classes and then the monitor groups.
    pub(crate) fn groups(&self) -> impl Iterator<Item = &GroupEntry> {
        let monitors = self.classes().flat_map(|it| &it.monitors);
        self.classes().map(|it| &it.members).chain(monitors)
    }
}
