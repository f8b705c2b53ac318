// SPDX-License-Identifier: GPL-2.0

//! What exists from mount to unmount, and the commands on groups and their allocations.

use std::collections::BTreeMap;

use libresctrl::system::Processor;
use resctrl_model::allocation::classes::ClassChoice;
use resctrl_model::allocation::layout::{Layout, Options};
use resctrl_model::allocation::mode::Mode;
use resctrl_model::allocation::values::Values;
use resctrl_model::allocation::{Allocations, ClassState, ClassUsers, Domain};
use resctrl_model::controller::Window;
use resctrl_model::ids::{Closid, DomainId, Rmid};
use resctrl_model::membership::cgroup_path;
use resctrl_model::membership::group_id::{GroupId, GroupIndex};
use resctrl_model::monitoring::counter::Monitoring;
use resctrl_model::monitoring::event::Event;
use resctrl_model::refusal::{MaskOwner, Outcome, Refusal};
use resctrl_model::text;

use crate::members::Members;
use crate::rmids::Rmids;
use crate::DOMAINS;

/// The settings that only a control group has.
#[derive(Clone, Copy)]
pub struct Control {
    pub closid: Closid,
    pub mode: Mode,
    pub event: Event,
}

const NEW_CONTROL: Control = Control {
    closid: Closid::DEFAULT,
    mode: Mode::Shareable,
    event: Event::Local,
};

pub struct Group {
    pub id: GroupId,
    pub name: Vec<u8>,
    pub control: Option<Control>,
    pub attributes: BTreeMap<String, Vec<u8>>,
}

impl Group {
    fn shown_name(&self) -> &[u8] {
        if self.name.is_empty() {
            b"/"
        } else {
            &self.name
        }
    }
}

pub struct Mounted {
    pub layout: Layout,
    pub monitoring: Monitoring,
    classes: Vec<ClassState>,
    domains: Vec<Domain<()>>,
    system: Values,
    /// The groups by their index, which is their RMID.
    pub groups: BTreeMap<u16, Group>,
    pub members: Members,
    pub window: Window,
    /// What `last_cmd_status` says. `None` is "ok".
    pub status: Option<Refusal>,
}

impl Mounted {
    pub fn new(processor: &Processor, options: Options) -> Outcome<Self> {
        let hardware = processor.hardware().unwrap();
        options.check(&hardware)?;
        let layout = Layout::new(&hardware, options);
        let mut classes = vec![ClassState::Free; layout.closids().into()];
        classes[0] = ClassState::Group(ClassUsers::alone(NEW_CONTROL.mode, NEW_CONTROL.event));
        let mut domains = Vec::new();
        for control in hardware.controls() {
            let schema = layout.of_resource(control.resource).unwrap();
            let bytes = processor.cache_bytes(control.resource.level()).unwrap();
            domains.extend((0..DOMAINS).map(|id| Domain::new(schema, DomainId(id), bytes, ())));
        }
        let root = Group {
            id: GroupId::default(),
            name: Vec::new(),
            control: Some(NEW_CONTROL),
            attributes: BTreeMap::new(),
        };
        Ok(Self {
            layout,
            monitoring: hardware.monitoring.unwrap(),
            classes,
            domains,
            system: Values::UNLIMITED,
            groups: BTreeMap::from([(0, root)]),
            members: Members::new(),
            window: Window::DEFAULT,
            status: None,
        })
    }

    pub fn allocations(&mut self) -> Allocations<'_, ()> {
        Allocations {
            layout: &self.layout,
            classes: &mut self.classes,
            domains: &mut self.domains,
            system: &mut self.system,
        }
    }

    /// Iterates over the monitor groups of `parent` or, without one, over the control groups.
    pub fn children(&self, parent: Option<GroupId>) -> impl Iterator<Item = &Group> {
        self.groups.values().skip(1).filter(move |it| match parent {
            Some(parent) => it.control.is_none() && parent.has(it.id),
            None => it.control.is_some(),
        })
    }

    /// Returns the settings of the control group `id`.
    pub fn control(&mut self, id: GroupId) -> &mut Control {
        let group = self.groups.get_mut(&id.control.0).unwrap();
        group.control.as_mut().unwrap()
    }

    /// Gives the staged values to a group with the settings `control`, and returns its new ones.
    fn commit(&mut self, choice: ClassChoice, control: Control) -> Control {
        let (mut all, closid) = (self.allocations(), choice.closid());
        choice.enter(&mut all, ClassUsers::alone(control.mode, control.event));
        all.commit(closid, |_, _, _| {});
        if let Some(left) = choice.left() {
            ClassChoice::leave(&mut all, left);
        }
        Control { closid, ..control }
    }

    /// Makes a monitor group of `parent` or, without one, a control group.
    pub fn make(&mut self, rmids: &mut Rmids, parent: Option<GroupId>, name: &[u8]) -> Outcome {
        text::check_name(name)?;
        let choice = match parent {
            Some(_) if name == b"mon_groups" => return Err(Refusal::NoPlaceForGroup(name.into())),
            Some(_) => None,
            None => {
                let mut all = self.allocations();
                all.stage_new_group()?;
                Some(ClassChoice::plan(&mut all, None, Mode::Shareable)?)
            }
        };
        let own = GroupIndex(rmids.take()?.0);
        let group = Group {
            attributes: BTreeMap::new(),
            id: GroupId {
                control: parent.map_or(own, |parent| parent.own),
                own,
            },
            name: name.to_vec(),
            control: choice.map(|choice| self.commit(choice, NEW_CONTROL)),
        };
        self.groups.insert(own.0, group);
        Ok(())
    }

    /// Removes a group, with its monitor groups.
    pub fn remove(&mut self, rmids: &mut Rmids, id: GroupId) {
        self.members.evict(id, |index| self.groups[&index.0].id);
        if let Some(control) = self.groups[&id.own.0].control {
            ClassChoice::leave(&mut self.allocations(), control.closid);
        }
        self.groups.retain(|&index, group| {
            if id.has(group.id) {
                rmids.retire(Rmid(index));
            }
            !id.has(group.id)
        });
    }

    /// Makes the monitor group `id` the child `name` of `parent`.
    pub fn move_group(&mut self, id: GroupId, parent: GroupId, name: &[u8]) -> Outcome {
        let group = &self.groups[&id.own.0];
        if parent.own != id.control && self.members.cpus.contains(&id) {
            return Err(Refusal::MovingCpus(group.name[..].into()));
        }
        if self.children(Some(parent)).any(|it| it.name == name) {
            return Err(Refusal::NameTaken(name.into()));
        }
        let group = self.groups.get_mut(&id.own.0).unwrap();
        (group.id.control, group.name) = (parent.own, name.to_vec());
        Ok(())
    }

    /// Gives the control group `id` the staged values and `mode`.
    fn change(&mut self, id: GroupId, mode: Mode) -> Outcome {
        let old = *self.control(id);
        let choice = ClassChoice::plan(&mut self.allocations(), Some(old.closid), mode)?;
        *self.control(id) = self.commit(choice, Control { mode, ..old });
        Ok(())
    }

    pub fn store_schemata(&mut self, id: GroupId, text: &[u8]) -> Outcome {
        let Control { closid, mode, .. } = *self.control(id);
        self.allocations().stage_schemata(closid, mode, text)?;
        self.change(id, mode)
    }

    pub fn store_mode(&mut self, id: GroupId, word: &[u8]) -> Outcome {
        let (old, mode) = (*self.control(id), Mode::parse(word)?);
        match mode {
            _ if mode == old.mode => return Ok(()),
            Mode::Shareable => {}
            Mode::Exclusive => self.allocations().check_exclusive(old.closid)?,
            _ => return Err(Refusal::CannotLock("the fake has no pseudo-locking")),
        }
        self.allocations().begin();
        self.change(id, mode)
    }

    pub fn store_event(&mut self, id: GroupId, word: &[u8]) -> Outcome {
        let hint = "a bandwidth event that mon_features lists";
        let event = self.monitoring.bandwidth_event(word);
        self.control(id).event =
            event.ok_or_else(|| Refusal::Unknown("event", word.into(), hint))?;
        Ok(())
    }

    /// Says which control group the task `pid` is in, and which binding put it there.
    fn explain_foreign(&self, pid: i32) -> Refusal {
        let thread = &self.members.threads[&(pid as u32)];
        let control = self.groups[&thread.tag.group_index.0].id.control;
        let name = self.groups[&control.0].shown_name().into();
        let path = self.members.placed_by(thread);
        match path.and_then(|it| cgroup_path::seen_from(b"", it)) {
            Some(path) => Refusal::BoundTask(pid, name, path.into()),
            None => Refusal::TaskInGroup(pid, name),
        }
    }

    /// Adds to `refusal` the name of the group that it blames: the group of a task, or a group other
    /// than `writer` in a class.
    pub fn with_name(&self, writer: GroupId, mut refusal: Refusal) -> Refusal {
        if let Refusal::ForeignTask(pid) = refusal {
            return self.explain_foreign(pid);
        }
        if let Some(owner) = refusal.owner() {
            let is_blamed = |group: &&Group| {
                let class = group.control.map(|it| MaskOwner::Class(it.closid));
                group.id != writer && class == Some(*owner)
            };
            if let Some(group) = self.groups.values().find(is_blamed) {
                *owner = MaskOwner::Group(group.shown_name().into());
            }
        }
        refusal
    }
}
