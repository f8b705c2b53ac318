// SPDX-License-Identifier: GPL-2.0

//! The groups of a mount and their settings: as they are, or as they should become.

use std::collections::{BTreeMap, BTreeSet};

use resctrl_model::allocation::layout::{line_name, LINES};
use resctrl_model::allocation::mode::Mode;
use resctrl_model::hardware::Resource;
use resctrl_model::ids::Cbm;
use resctrl_model::monitoring::event::Event;
use resctrl_model::refusal::Refusal;
use resctrl_model::text::entries::{CPUS_LIST, MBA_MBPS_EVENT, SCHEMATA};
use resctrl_model::text::{self, Radix};

use super::cpus::{self, Cpus};
use super::machine::{LineKind, Machine};
use super::owner::Owner;
use super::path::{Cgroup, GroupPath};
use super::schemata::parse_schemata;
use super::scratch::{is_samplers, Purpose};
use super::settings::MountSettings;
use super::{stored_bindings, Mount};
use crate::text::names::unescape;
use crate::{Error, Result};

/// The values of a schemata, by line and domain.
pub type Values = BTreeMap<(&'static str, u32), u32>;

/// Parses a `schemata`, whose caches have masks, or a `size`. It skips what it does not know.
pub(super) fn parse_values(file: &str, has_masks: bool) -> Values {
    let mut values = Values::new();
    for (name, settings) in text::lines(file.as_bytes()).flat_map(text::named_list) {
        let mut known = LINES
            .into_iter()
            .map(|(resource, cdp_type)| (resource, line_name(resource, cdp_type)));
        let Some((resource, name)) = known.find(|(_, known)| known.as_bytes() == name) else {
            continue;
        };
        let radix = match has_masks && resource.is_cache() {
            true => Radix::Hex,
            false => Radix::Decimal,
        };
        let settings = text::settings(settings).flatten();
        values.extend(
            settings
                .filter_map(|(id, value)| Some(((name, id?.0), text::number(value, radix).ok()?))),
        );
    }
    values
}

/// The settings of one group. A monitor group has only CPUs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    /// A group that is yet to be made may lack some values, which the driver then chooses.
    pub values: Values,
    pub mode: Mode,
    /// The event whose count the controller compares with the group's limit.
    pub event: Option<String>,
    pub cpus: Cpus,
    pub owner: Owner,
}

impl Default for Group {
    fn default() -> Self {
        Self {
            values: Values::new(),
            mode: Mode::Shareable,
            event: None,
            cpus: Cpus::new(),
            owner: Owner::Other,
        }
    }
}

impl Group {
    /// Reads a group, unless it has gone.
    pub fn read(mount: &Mount, path: &GroupPath) -> Result<Option<Self>> {
        let mut group = Self::default();
        // There may be thousands of these, and they have no settings.
        if let Some(purpose) = Purpose::of(path).filter(|_| is_samplers(path)) {
            group.owner = Owner::Scratch(purpose);
            return Ok(Some(group));
        }
        let malformed = |refusal: Refusal| Error::Malformed(format!("{path}: {refusal}"));
        if !path.is_monitor() {
            group.values = parse_schemata(&mount.read(path, SCHEMATA)?.unwrap_or_default());
            group.event = mount.read(path, MBA_MBPS_EVENT)?;
            group.mode = mount.mode(path)?;
        }
        group.owner = Owner::read(mount, path)?;
        // A group in a pseudo-locking mode owns no CPUs, whatever its file shows.
        if !group.mode.takes_members() {
            return Ok(Some(group));
        }
        // Every group has this file, so without it the group has been removed meanwhile.
        let Some(cpus) = mount.read(path, CPUS_LIST)? else {
            return Ok(None);
        };
        let last = cpus.rsplit([',', '-']).next();
        let last = last.and_then(|it| it.parse().ok());
        let room = last.map_or(0, |last: usize| last + 1);
        group.cpus = cpus::parse(cpus.as_bytes(), room).map_err(malformed)?;
        Ok(Some(group))
    }

    /// Returns the ways of a cache that the group may fill, with code or with data.
    pub fn held(&self, machine: &Machine, resource: Resource, domain: u32) -> Cbm {
        let masks = machine.lines_of(resource);
        let masks = masks.filter_map(|line| self.values.get(&(line.name, domain)));
        Cbm(masks.fold(0, |held, mask| held | mask))
    }

    /// Tells whether the group has less than all of some resource.
    pub fn is_fence(&self, machine: &Machine) -> bool {
        machine.lines.iter().any(|line| {
            let all = match &line.kind {
                LineKind::Cache(ways) => ways.all().0,
                LineKind::Bandwidth(scale) => scale.unlimited(),
            };
            line.of(&self.values).any(|(_, value)| value < all)
        })
    }

    /// Makes the group's limits in MBps count remote traffic too, if the driver of the mount whose
    /// default group is `root` can do that.
    pub fn count_all_traffic(&mut self, machine: &Machine, root: &Self) {
        let total = Event::Total.name();
        if root.event.is_some() && machine.events.iter().any(|it| it == total) {
            self.event = Some(total.into());
        }
    }

    /// Returns the class of the control group `path`, which has these settings.
    pub(crate) fn class<'a>(&'a self, machine: &Machine, path: &'a GroupPath) -> Option<Class<'a>> {
        Class::of(machine, path, self.mode, &self.values)
    }
}

/// What tells one class of service from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Class<'a> {
    /// This group has the class to itself.
    Own(&'a GroupPath),
    /// Every group that may share a class, and has these values, is in it.
    Shared(&'a Values),
}

impl<'a> Class<'a> {
    /// Returns the class of a control group. A pseudo-locked group has given its class back.
    pub fn of(
        machine: &Machine,
        path: &'a GroupPath,
        mode: Mode,
        values: &'a Values,
    ) -> Option<Self> {
        let has_absolute_limit = || {
            machine.bandwidths().any(|(line, scale)| {
                line.of(values)
                    .any(|(_, value)| scale.is_absolute_limit(line.resource, value))
            })
        };
        match machine.shares_classes && mode.may_share_class() && !has_absolute_limit() {
            true => Some(Self::Shared(values)),
            false => (mode != Mode::Locked).then_some(Self::Own(path)),
        }
    }
}

/// One line of `info/cgroups`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Binding {
    pub group: GroupPath,
    /// Whether the cgroup exists.
    pub present: bool,
}

/// Reads a file in the format of `info/cgroups`, if the driver has it.
fn read_list(mount: &Mount, name: &str) -> Result<Option<Vec<(Cgroup, Binding)>>> {
    let entry = |line: &str| {
        let mut fields = line.split(' ');
        let cgroup = Cgroup(unescape(fields.next()?.as_bytes()));
        let group = GroupPath::from_bytes(&unescape(fields.next()?.as_bytes())).ok()?;
        let present = fields.next()? == "present";
        Some((cgroup, Binding { group, present }))
    };
    let malformed = || Error::Malformed(format!("info/{name} has a line of an unknown form"));
    let entries = |file: String| {
        file.lines()
            .map(entry)
            .collect::<Option<_>>()
            .ok_or_else(malformed)
    };
    mount.info(name)?.map(entries).transpose()
}

/// Reads the bindings: the module's, or those that are stored for the C driver.
pub fn read_bindings(mount: &Mount) -> Result<BTreeMap<Cgroup, Binding>> {
    match read_list(mount, "cgroups")? {
        Some(bindings) => Ok(bindings.into_iter().collect()),
        None => stored_bindings::read(mount),
    }
}

/// Lists the watched cgroups, each with the group that watches it.
pub(crate) fn read_watches(mount: &Mount) -> Result<Vec<(Cgroup, GroupPath)>> {
    let watches = read_list(mount, "L3_MON/watches")?.into_iter().flatten();
    Ok(watches.map(|(cgroup, it)| (cgroup, it.group)).collect())
}

/// The groups of a mount and their settings.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct State {
    pub groups: BTreeMap<GroupPath, Group>,
    pub bindings: BTreeMap<Cgroup, Binding>,
    pub settings: MountSettings,
}

impl State {
    pub fn read(mount: &Mount) -> Result<Self> {
        Ok(Self {
            settings: MountSettings::read(mount)?,
            ..Self::read_groups(mount, mount.groups()?)?
        })
    }

    /// Reads the state as if there were only these groups, and no settings of the whole mount.
    pub fn read_groups(mount: &Mount, paths: Vec<GroupPath>) -> Result<Self> {
        let mut groups = BTreeMap::new();
        for path in paths {
            if !path.is_monitor() || groups.contains_key(&path.parent()) {
                groups.extend(Group::read(mount, &path)?.map(|group| (path, group)));
            }
        }
        Ok(Self {
            groups,
            bindings: read_bindings(mount)?,
            settings: MountSettings::default(),
        })
    }

    pub fn controls(&self) -> impl Iterator<Item = (&GroupPath, &Group)> {
        self.groups.iter().filter(|(path, _)| !path.is_monitor())
    }

    /// Iterates over the monitor groups of `control`.
    pub fn monitors<'a>(
        &'a self,
        control: &GroupPath,
    ) -> impl Iterator<Item = (&'a GroupPath, &'a Group)> {
        let following = self.groups.range(control.monitor(Vec::new())..);
        following.take_while(|(path, _)| path.is_monitor())
    }

    /// Lists the bindings of every group that has any.
    pub fn bindings_by_group(&self) -> BTreeMap<&GroupPath, Vec<(&Cgroup, &Binding)>> {
        let mut lists = BTreeMap::<_, Vec<_>>::new();
        for (cgroup, binding) in &self.bindings {
            let list = lists.entry(&binding.group).or_default();
            list.push((cgroup, binding));
        }
        lists
    }

    /// Iterates over the cgroups that are bound to `group`. It looks at every binding, so for many
    /// groups use [`State::bindings_by_group`].
    pub fn bound_to<'a>(
        &'a self,
        group: &'a GroupPath,
    ) -> impl Iterator<Item = (&'a Cgroup, &'a Binding)> {
        self.bindings
            .iter()
            .filter(move |(_, it)| it.group == *group)
    }

    /// Returns the settings of `path`, after adding it if it is new.
    pub fn group(&mut self, path: &GroupPath) -> &mut Group {
        self.groups.entry(path.clone()).or_default()
    }

    /// Binds `cgroup` to `group`, in place of any other.
    pub fn bind(&mut self, cgroup: Cgroup, group: &GroupPath) {
        let group = group.clone();
        self.bindings.insert(
            cgroup,
            Binding {
                group,
                present: true,
            },
        );
    }

    /// Removes a group, with its monitor groups and bindings. It looks at every group and binding, so
    /// for many groups use [`State::remove_all`].
    pub fn remove(&mut self, path: &GroupPath) {
        self.remove_all(|other, _| other == path);
    }

    /// Removes the groups that `is_removed` picks, with their monitor groups and bindings.
    pub fn remove_all(&mut self, mut is_removed: impl FnMut(&GroupPath, &Group) -> bool) {
        let (mut freed, mut control_goes) = (Cpus::new(), false);
        // Monitor groups come right after their control group.
        self.groups.retain(|path, group| {
            if path.is_monitor() {
                return !control_goes && !is_removed(path, group);
            }
            control_goes = !path.is_root() && is_removed(path, group);
            if control_goes {
                freed.append(&mut group.cpus);
            }
            !control_goes
        });
        if !freed.is_empty() {
            self.group(&GroupPath::ROOT).cpus.extend(freed);
        }
        let groups = &self.groups;
        self.bindings.retain(|_, it| groups.contains_key(&it.group));
    }

    /// Counts the classes that the groups take.
    pub fn classes_used(&self, machine: &Machine) -> usize {
        let classes = self
            .controls()
            .filter_map(|(path, it)| it.class(machine, path));
        BTreeSet::from_iter(classes).len()
    }

    /// Counts the RMIDs that the groups take. A group in a pseudo-locking mode has none.
    pub fn rmids_used(&self) -> usize {
        self.groups
            .values()
            .filter(|it| it.mode.takes_members())
            .count()
    }
}
