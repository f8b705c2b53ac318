// SPDX-License-Identifier: GPL-2.0

//! The allocations of a mount, driven in the order in which `src/commands` drives them.

use super::processor::Processor;
use super::shown;
use resctrl_model::allocation::classes::ClassChoice;
use resctrl_model::allocation::layout::{Layout, Options, Schema};
use resctrl_model::allocation::mode::Mode;
use resctrl_model::allocation::values::Values;
use resctrl_model::allocation::{Allocations, ClassState, ClassUsers, Domain};
use resctrl_model::hardware::cache::CacheInfo;
use resctrl_model::ids::{Closid, DomainId};
use resctrl_model::monitoring::event::Event;
use resctrl_model::refusal::{Outcome, Refusal};
use resctrl_model::text::decode;

/// The class of the default group.
pub const ROOT: Closid = Closid::DEFAULT;

/// Returns the mount options in a list such as `cdp,debug`.
pub fn options(list: &str) -> Options {
    let mut options = Options::default();
    for name in list.split_terminator(',') {
        *options.flag(name.as_bytes()).expect(name) = true;
    }
    options
}

/// A mounted filesystem, as far as allocation goes.
#[derive(Clone)]
pub struct Mount {
    pub layout: Layout,
    pub classes: Vec<ClassState>,
    pub domains: Vec<Domain<()>>,
    system: Values,
    /// Each change that was committed: its line, domain and value.
    pub changes: Vec<(&'static str, u32, u32)>,
}

impl Mount {
    /// Mounts the processor `name` with the domains 0 and 1.
    pub fn new(name: &str, option_list: &str) -> Self {
        Self::with_domains(&Processor::new(name), option_list, &[0, 1])
    }

    /// Mounts `processor`, each of whose resources has the domains `ids`.
    pub fn with_domains(processor: &Processor, option_list: &str, ids: &[u32]) -> Self {
        let (hardware, options) = (processor.hardware(), options(option_list));
        options.check(&hardware).unwrap();
        let layout = Layout::new(&hardware, options);
        let mut classes = vec![ClassState::Free; layout.closids().into()];
        classes[0] = ClassState::Group(ClassUsers::alone(Mode::Shareable, Event::Local));
        let mut domains = Vec::new();
        for control in hardware.controls() {
            let schema = layout.of_resource(control.resource).unwrap();
            let cache = CacheInfo::detect(processor, hardware.vendor, control.resource.level(), 0);
            let domain = |&id| Domain::new(schema, DomainId(id), cache.unwrap().bytes, ());
            domains.extend(ids.iter().map(domain));
        }
        Self {
            layout,
            classes,
            domains,
            system: Values::UNLIMITED,
            changes: Vec::new(),
        }
    }

    pub fn allocations(&mut self) -> Allocations<'_, ()> {
        Allocations {
            layout: &self.layout,
            classes: &mut self.classes,
            domains: &mut self.domains,
            system: &mut self.system,
        }
    }

    pub fn schema(&self, name: &str) -> Schema {
        *self.layout.find(name.as_bytes()).expect(name)
    }

    pub fn mode(&mut self, closid: Closid) -> Mode {
        self.allocations().users(closid).unwrap().mode
    }

    /// Returns the classes of all groups.
    pub fn groups(&self) -> Vec<Closid> {
        let closids = (0..self.layout.closids()).map(Closid);
        closids
            .filter(|closid| matches!(self.classes[closid.index()], ClassState::Group(_)))
            .collect()
    }

    fn commit(&mut self, closid: Closid) {
        let mut changes = Vec::new();
        self.allocations().commit(closid, |schema, domain, value| {
            changes.push((schema.name(), domain.map_or(0, |it| it.id.0), value));
        });
        self.changes.extend(changes);
    }

    /// Commits the staged values for a group that is in the class `from`, and returns its new
    /// class.
    pub fn settle(&mut self, from: Option<Closid>, mode: Mode) -> Outcome<Closid> {
        let choice = ClassChoice::plan(&mut self.allocations(), from, mode)?;
        choice.enter(
            &mut self.allocations(),
            ClassUsers::alone(mode, Event::Local),
        );
        self.commit(choice.closid());
        choice
            .left()
            .into_iter()
            .for_each(|left| self.release(left));
        Ok(choice.closid())
    }

    pub fn mkdir(&mut self) -> Outcome<Closid> {
        self.allocations().stage_new_group()?;
        self.settle(None, Mode::Shareable)
    }

    /// Takes a group, or the devices, out of their class.
    pub fn release(&mut self, closid: Closid) {
        ClassChoice::leave(&mut self.allocations(), closid);
    }

    /// Writes to `schemata`. In `pseudo-locksetup` that locks a region and frees the class.
    pub fn write(&mut self, closid: Closid, bytes: impl AsRef<[u8]>) -> Outcome {
        let (mode, text) = (self.mode(closid), decode(bytes.as_ref())?);
        let mut allocations = self.allocations();
        if mode == Mode::LockSetup {
            let request = allocations.stage_lock(closid, text)?;
            let domain = allocations
                .domain(request.schema.control.resource, request.id)
                .unwrap();
            if domain.locked.0 != 0 {
                return Err(Refusal::CannotLock("the cache has a region"));
            }
            domain.locked = request.mask;
            self.release(closid);
        } else {
            allocations.stage_schemata(closid, mode, text)?;
        }
        self.commit(closid);
        Ok(())
    }

    pub fn set_mode(&mut self, closid: Closid, mode: Mode) -> Outcome {
        if mode == Mode::Exclusive {
            self.allocations().check_exclusive(closid)?;
        }
        if self.mode(closid) == Mode::LockSetup && mode != Mode::LockSetup {
            self.allocations().stage_leaving_locksetup(closid)?;
            self.commit(closid);
        }
        self.allocations().users(closid).unwrap().mode = mode;
        Ok(())
    }

    /// Enables `io_alloc` on the line `name`, whose last class must be free.
    pub fn enable_io_alloc(&mut self, name: &str) -> Outcome<Closid> {
        let schema = self.schema(name);
        let closid = Closid(schema.closids() - 1);
        let mut allocations = self.allocations();
        allocations.begin();
        allocations.stage_initial(&schema, closid)?;
        allocations.mirror_staged(&schema);
        allocations.set_class(closid, ClassState::Devices);
        self.commit(closid);
        Ok(closid)
    }

    /// Writes to the `io_alloc_cbm` of the line `name`.
    pub fn write_io_masks(&mut self, name: &str, bytes: impl AsRef<[u8]>) -> Outcome {
        let schema = self.schema(name);
        let mut allocations = self.allocations();
        let closid = allocations.device_closid().ok_or(Refusal::IoAllocOff)?;
        allocations.stage_device_masks(&schema, closid, decode(bytes.as_ref())?)?;
        self.commit(closid);
        Ok(())
    }

    /// Returns the values of `closid` on the line `name`, as `io_alloc_cbm` shows them.
    pub fn values(&mut self, name: &str, closid: Closid) -> String {
        let schema = self.schema(name);
        shown(|out| self.allocations().write_values(out, &schema, closid))
    }

    pub fn schemata(&mut self, closid: Closid) -> String {
        let mode = self.mode(closid);
        shown(|out| self.allocations().write_schemata(out, closid, mode))
    }

    pub fn size(&mut self, closid: Closid) -> String {
        let mode = self.mode(closid);
        shown(|out| self.allocations().write_size(out, closid, mode))
    }

    pub fn bit_usage(&mut self, name: &str) -> String {
        let schema = self.schema(name);
        shown(|out| self.allocations().write_bit_usage(out, &schema))
    }

    /// Returns the use of every class, and every value and region of every domain.
    pub fn state(&self) -> (Vec<ClassState>, Vec<u32>) {
        let mut values = Vec::new();
        for (schema, domain) in self.sites() {
            values.push(domain.locked.0);
            values.extend((0..schema.closids()).map(|closid| domain.value(schema, Closid(closid))));
        }
        if let Some(schema) = self.layout.system_line() {
            values.extend((0..schema.closids()).map(|it| self.system.get(schema, Closid(it))));
        }
        (self.classes.clone(), values)
    }

    /// Iterates over each domain of each line.
    pub fn sites(&self) -> impl Iterator<Item = (&Schema, &Domain<()>)> {
        self.layout.schemas().flat_map(|schema| {
            let domains = self.domains.iter();
            let own = domains.filter(|domain| domain.resource == schema.control.resource);
            own.map(move |domain| (schema, domain))
        })
    }
}
