// SPDX-License-Identifier: GPL-2.0

//! Which class has which part of each resource, and the rules for changing that.
//!
//! A command first stages its new values. They take effect only in [`Allocations::commit`].

mod advice;
pub mod classes;
pub mod layout;
pub mod mode;
pub mod schemata;
pub mod share;
pub mod values;

use crate::model::allocation::layout::{Layout, Schema, Scope};
use crate::model::allocation::mode::Mode;
use crate::model::allocation::values::Values;
use crate::model::hardware::{CacheProperties, Resource};
use crate::model::ids::{Cbm, Closid, DomainId};
use crate::model::monitoring::event::Event;
use crate::model::refusal::{DomainLabel, MaskOwner, Outcome, Overlap, Refusal};

/// The control groups that use one class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClassUsers {
    /// The number of groups. Only shareable groups without a limit in bytes can share a class.
    pub groups: u16,
    /// Their mode.
    pub mode: Mode,
    /// The bandwidth event that the class's limit in MBps applies to.
    pub event: Event,
}

impl ClassUsers {
    /// Describes a class that only one group uses.
    pub fn alone(mode: Mode, event: Event) -> Self {
        Self {
            groups: 1,
            mode,
            event,
        }
    }
}

/// What one class of service (CLOSID) is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClassState {
    /// Unused.
    Free,
    /// Used by control groups.
    Group(ClassUsers),
    /// Used by I/O devices, under `io_alloc`.
    Devices,
}

/// One instance of a resource, such as one L3 cache. `P` is the driver's type for a set of CPUs.
#[derive(Clone, Debug)]
pub struct Domain<P> {
    /// The resource.
    pub resource: Resource,
    /// The id of the instance.
    pub id: DomainId,
    /// The size of its cache.
    pub cache_bytes: u32,
    /// The bits of its pseudo-locked region, if any.
    pub locked: Cbm,
    /// Its CPUs.
    pub cpus: P,
    values: Values,
}

impl<P> Domain<P> {
    /// Creates a domain in which every class has all of the resource.
    pub fn new(schema: &Schema, id: DomainId, cache_bytes: u32, cpus: P) -> Self {
        Self {
            resource: schema.control.resource,
            id,
            cache_bytes,
            locked: Cbm(0),
            cpus,
            values: Values::all(schema.unrestricted()),
        }
    }

    /// Gives every class all of the resource.
    pub fn reset(&mut self, schema: &Schema) {
        self.values = Values::all(schema.unrestricted());
        self.locked = Cbm(0);
    }

    /// Returns the value of `closid`.
    pub fn value(&self, schema: &Schema, closid: Closid) -> u32 {
        self.values.get(schema, closid)
    }

    /// Returns the bytes of this domain's cache that `mask` covers.
    pub fn bytes_in(&self, cache: &CacheProperties, mask: Cbm) -> u32 {
        let per_bit = self.cache_bytes.checked_div(cache.bits).unwrap_or(0);
        per_bit.saturating_mul(mask.weight())
    }

    /// Returns the staged value of the line `schema`.
    pub fn staged(&mut self, schema: &Schema) -> &mut Option<u32> {
        self.values.staged(schema)
    }
}

/// The allocations of a mount.
pub struct Allocations<'a, P> {
    /// The schemata lines.
    pub layout: &'a Layout,
    /// The state of each class, by CLOSID. Only classes that every resource has are listed.
    pub classes: &'a mut [ClassState],
    /// All domains, sorted by resource and id.
    pub domains: &'a mut [Domain<P>],
    /// The limits on the whole machine, which belong to no domain and so outlast all hotplug.
    pub system: &'a mut Values,
}

/// Returns the position of a domain in `domains`, or else the position at which it belongs.
pub fn position<P>(
    domains: &[Domain<P>],
    resource: Resource,
    id: DomainId,
) -> Result<usize, usize> {
    domains.binary_search_by_key(&(resource, id), |domain| (domain.resource, domain.id))
}

/// One cache domain, with the schemata line whose masks are being checked.
pub(super) struct CacheView<'a, P> {
    pub(super) schema: &'a Schema,
    pub(super) cache: &'a CacheProperties,
    pub(super) classes: &'a [ClassState],
    pub(super) domain: &'a Domain<P>,
}

impl<P> CacheView<'_, P> {
    fn label(&self) -> DomainLabel {
        DomainLabel(self.schema.name(), self.domain.id)
    }

    /// Returns the bits that `closid` may fill, with code or with data.
    fn held_by(&self, closid: Closid) -> Cbm {
        Cbm(self.domain.value(self.schema, closid)
            | self.domain.value(&self.schema.cdp_peer(), closid))
    }

    /// Iterates over the other classes that can fill the cache, each with its bits. The class
    /// `closid` is included only if several groups share it.
    fn others(&self, closid: Closid) -> impl Iterator<Item = (Closid, &ClassState, Cbm)> {
        (0..)
            .map(Closid)
            .zip(self.classes)
            .filter_map(move |(other, class)| {
                let fills = match class {
                    ClassState::Free => false,
                    ClassState::Group(users) => {
                        users.mode.takes_members() && (other != closid || users.groups > 1)
                    }
                    ClassState::Devices => other != closid,
                };
                fills.then(|| (other, class, self.held_by(other)))
            })
    }

    fn overlap(&self, mask: Cbm, owner: MaskOwner, held: Cbm) -> Option<Overlap> {
        mask.overlaps(held).then(|| Overlap {
            label: self.label(),
            mask,
            owner,
            held,
        })
    }

    /// Refuses `mask` for `closid` if it has bits that are locked or exclusive to another group.
    fn check_reserved(&self, closid: Closid, mask: Cbm) -> Outcome {
        if let Some(overlap) = self.overlap(mask, MaskOwner::Region, self.domain.locked) {
            return Err(Refusal::Overlaps(overlap));
        }
        for (index, class) in self.classes.iter().enumerate() {
            if !matches!(class, ClassState::Group(users) if users.mode.reserves_bits()) {
                continue;
            }
            let other = Closid(index as u16);
            let overlap = self.overlap(mask, MaskOwner::Class(other), self.held_by(other));
            if let Some(overlap) = overlap.filter(|_| other != closid) {
                return Err(Refusal::OverlapsExclusive(overlap));
            }
        }
        Ok(())
    }

    /// Finds another group, a device or a region that uses bits of `mask`, the mask that `closid`
    /// asks for.
    fn any_overlap(&self, closid: Closid, mask: Cbm) -> Option<Overlap> {
        let of_class = |(other, class, held): (Closid, &ClassState, Cbm)| match class {
            ClassState::Group(_) => self.overlap(mask, MaskOwner::Class(other), held),
            _ => self.overlap(mask, MaskOwner::Devices, held),
        };
        self.others(closid)
            .find_map(of_class)
            .or_else(|| self.overlap(mask, MaskOwner::Devices, self.cache.shareable))
            .or_else(|| self.overlap(mask, MaskOwner::Region, self.domain.locked))
    }

    /// Checks that the hardware takes `mask`, and that `closid` may have it in `mode`.
    pub(super) fn check(&self, closid: Closid, mode: Mode, mask: Cbm) -> Outcome {
        self.cache.check_mask(self.label(), mask)?;
        self.check_reserved(closid, mask)?;
        if mode.may_overlap(Mode::Shareable) {
            return Ok(());
        }
        let overlap = self.any_overlap(closid, mask);
        overlap.map_or(Ok(()), |overlap| Err(Refusal::Overlaps(overlap)))
    }

    /// Returns the mask with which `closid` starts: all shareable and unused bits. If masks may
    /// have no gaps, it gets the lowest run of those bits.
    fn initial_mask(&self, closid: Closid) -> Outcome<Cbm> {
        let (mut shared, mut reserved) = (self.cache.shareable.0, 0);
        let mut off_limits = self.domain.locked.0;
        for (_, class, mask) in self.others(closid) {
            match class {
                ClassState::Group(users) if users.mode == Mode::Shareable => shared |= mask.0,
                ClassState::Group(_) => reserved |= mask.0,
                _ => off_limits |= mask.0,
            }
        }
        let unused = Cbm::full(self.cache.bits).0 & !reserved & !off_limits;
        let mut mask = Cbm(shared | unused);
        if !self.cache.sparse {
            mask = mask.lowest_run();
        }
        if mask.weight() < self.cache.min_bits {
            return Err(Refusal::NoFreeBits(self.label()));
        }
        Ok(mask)
    }
}

impl<P> Allocations<'_, P> {
    /// Iterates over the domains in which the line `schema` has a value.
    pub fn domains_of(&self, schema: &Schema) -> impl Iterator<Item = &Domain<P>> {
        let resource = schema.control.resource;
        self.domains
            .iter()
            .filter(move |domain| domain.resource == resource)
    }

    /// Returns the domain `id` of `resource`.
    pub fn domain(&mut self, resource: Resource, id: DomainId) -> Option<&mut Domain<P>> {
        self.domains
            .get_mut(position(self.domains, resource, id).ok()?)
    }

    /// Returns the control groups that use `closid`, if any do.
    pub fn users(&mut self, closid: Closid) -> Option<&mut ClassUsers> {
        match self.classes.get_mut(closid.index())? {
            ClassState::Group(users) => Some(users),
            _ => None,
        }
    }

    /// Sets the state of the class `closid`.
    pub fn set_class(&mut self, closid: Closid, class: ClassState) {
        if let Some(slot) = self.classes.get_mut(closid.index()) {
            *slot = class;
        }
    }

    /// Returns the class of I/O devices, if `io_alloc` is on.
    pub fn device_closid(&self) -> Option<Closid> {
        let index = self
            .classes
            .iter()
            .position(|class| *class == ClassState::Devices)?;
        Some(Closid(index as u16))
    }

    /// Discards any values that a refused command left staged. Call this before staging new ones.
    pub fn begin(&mut self) {
        self.domains
            .iter_mut()
            .for_each(|domain| domain.values.discard_staged());
        self.system.discard_staged();
    }

    /// Stages, in each domain of the schemata line `schema`, the mask that `choose` returns for
    /// that domain.
    fn stage_masks(
        &mut self,
        schema: &Schema,
        cache: &CacheProperties,
        choose: impl Fn(&CacheView<'_, P>) -> Outcome<Cbm>,
    ) -> Outcome {
        let resource = schema.control.resource;
        for domain in self.domains.iter_mut().filter(|it| it.resource == resource) {
            let mask = choose(&CacheView {
                schema,
                cache,
                classes: self.classes,
                domain,
            })?;
            *domain.staged(schema) = Some(mask.0);
        }
        Ok(())
    }

    /// Stages all of the resource on the line `schema`.
    fn stage_unrestricted(&mut self, schema: &Schema) {
        let (resource, value) = (schema.control.resource, Some(schema.unrestricted()));
        match schema.scope() {
            Scope::Machine => *self.system.staged(schema) = value,
            Scope::Domain => {
                let domains = self.domains.iter_mut().filter(|it| it.resource == resource);
                domains.for_each(|domain| *domain.staged(schema) = value);
            }
        }
    }

    /// Stages the initial values of `closid` on the line `schema`.
    pub fn stage_initial(&mut self, schema: &Schema, closid: Closid) -> Outcome {
        match schema.control.cache() {
            Some(cache) => self.stage_masks(schema, cache, |view| view.initial_mask(closid))?,
            None => self.stage_unrestricted(schema),
        }
        Ok(())
    }

    /// Stages the initial values of a new group.
    pub fn stage_new_group(&mut self) -> Outcome {
        // The group has no class yet. Use a CLOSID that cannot exist, so that every real class is
        // treated as another group's.
        let closid = Closid(u16::MAX);
        self.begin();
        let mut schemas = self.layout.schemas();
        schemas.try_for_each(|schema| self.stage_initial(schema, closid))
    }

    /// Stages "no limit" on every line that is in MBps.
    pub fn stage_no_limits(&mut self) {
        self.begin();
        for schema in self.layout.schemas().filter(|schema| schema.in_mbps) {
            self.stage_unrestricted(schema);
        }
    }

    /// Stages masks for a group that leaves `pseudo-locksetup`. In that mode its masks reserved
    /// nothing, so some of their bits may have become exclusive or pseudo-locked. In each such
    /// domain the group gets the mask of a new group.
    pub fn stage_leaving_locksetup(&mut self, closid: Closid) -> Outcome {
        self.begin();
        let lines = self.layout.schemas();
        let mut caches = lines.filter_map(|schema| Some((schema, schema.control.cache()?)));
        caches.try_for_each(|(schema, cache)| {
            self.stage_masks(schema, cache, |view| {
                let mask = Cbm(view.domain.value(schema, closid));
                match view.check_reserved(closid, mask) {
                    Ok(()) => Ok(mask),
                    Err(_) => view.initial_mask(closid),
                }
            })
        })
    }

    /// Checks that nothing else uses any bit of `closid`.
    pub fn check_exclusive(&self, closid: Closid) -> Outcome {
        let mut outcome = Err(Refusal::NoCacheToOwn);
        for schema in self.layout.schemas() {
            let Some(cache) = schema.control.cache() else {
                continue;
            };
            for domain in self.domains_of(schema) {
                let view = CacheView {
                    schema,
                    cache,
                    classes: self.classes,
                    domain,
                };
                if let Some(overlap) = view.any_overlap(closid, Cbm(domain.value(schema, closid))) {
                    return Err(Refusal::SchemataOverlaps(overlap));
                }
            }
            outcome = Ok(());
        }
        outcome
    }

    /// Commits the staged values to `closid`, and calls `changed` for each value that changes.
    /// For a limit on the whole machine, `changed` gets no domain.
    pub fn commit(
        &mut self,
        closid: Closid,
        mut changed: impl FnMut(&Schema, Option<&Domain<P>>, u32),
    ) {
        for domain in self.domains.iter_mut().filter(|it| it.values.any_staged()) {
            let resource = domain.resource;
            for schema in self
                .layout
                .schemas()
                .filter(|it| it.control.resource == resource)
            {
                if let Some(value) = domain.values.commit(schema, closid) {
                    changed(schema, Some(domain), value);
                }
            }
        }
        if let Some(schema) = self.layout.system_line() {
            if let Some(mbps) = self.system.commit(schema, closid) {
                changed(schema, None, mbps);
            }
        }
    }
}
