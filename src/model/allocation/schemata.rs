// SPDX-License-Identifier: GPL-2.0

//! The text of `schemata`, `size`, `bit_usage` and `io_alloc_cbm`.

use crate::model::allocation::advice;
use crate::model::allocation::layout::{Schema, Scope};
use crate::model::allocation::mode::Mode;
use crate::model::allocation::{self, Allocations, CacheView, ClassState, Domain};
use crate::model::hardware::{Bandwidth, ResourceKind};
use crate::model::ids::{Cbm, Closid, DomainId};
use crate::model::refusal::{DomainLabel, Outcome, Refusal};
use crate::model::text::{self, Radix};
use core::fmt::{self, Write};

/// The id in the `MB_SYSTEM` line. That line has no domains, but is written like those that do.
const MACHINE_ID: DomainId = DomainId(0);

/// Iterates over the settings of a schemata line.
fn line_settings(list: &[u8]) -> impl Iterator<Item = Outcome<(Option<DomainId>, &[u8])>> {
    text::items(list, b';')
        .map(|item| text::setting(item).map_err(|refusal| advice::for_setting(item, refusal)))
}

/// The part of a cache that a group in `pseudo-locksetup` asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LockRequest {
    /// The schemata line, which gives the cache level.
    pub schema: Schema,
    /// The domain id of the cache.
    pub id: DomainId,
    /// The bits of the cache to lock.
    pub mask: Cbm,
}

fn bandwidth(
    schema: &Schema,
    range: &Bandwidth,
    label: DomainLabel,
    number: &[u8],
) -> Outcome<u32> {
    let value = text::number(number, Radix::Decimal)
        .map_err(|fault| advice::for_bandwidth(label, number, fault, schema, range))?;
    if schema.in_mbps {
        return Ok(value);
    }
    if !(range.min..=range.max).contains(&value) {
        let unit = advice::unit_of(schema, range);
        return Err(Refusal::Bandwidth(label, value, range.min, range.max, unit));
    }
    let rounded = value.checked_next_multiple_of(range.step);
    Ok(rounded.unwrap_or(range.max).min(range.max))
}

impl<P> Allocations<'_, P> {
    /// Splits a line into its schema and its list of settings, which is not empty.
    fn line<'t>(&self, line: &'t [u8]) -> Outcome<(Schema, &'t [u8])> {
        let (name, list) = text::named_list(line)?;
        let schema = self.layout.find(name);
        match schema.ok_or_else(|| advice::for_resource(self.layout, name))? {
            schema if list.is_empty() => Err(Refusal::NoValues(schema.name())),
            schema => Ok((*schema, list)),
        }
    }

    /// Parses and checks one value, stages it in the domain `id`, and returns it.
    fn stage(
        &mut self,
        schema: &Schema,
        id: DomainId,
        (closid, mode): (Closid, Mode),
        number: &[u8],
    ) -> Outcome<u32> {
        let label = DomainLabel(schema.name(), id);
        let index = allocation::position(self.domains, schema.control.resource, id);
        let Some(domain) = index.ok().and_then(|index| self.domains.get_mut(index)) else {
            return Err(Refusal::NoDomain(schema.name(), id));
        };
        // A limit in MBps may be given twice and the last one wins, since programs may rely on
        // that.
        if domain.staged(schema).is_some() && !schema.in_mbps {
            return Err(Refusal::Duplicate(label));
        }
        let value = match &schema.control.kind {
            ResourceKind::Bandwidth(range) => bandwidth(schema, range, label, number)?,
            ResourceKind::Cache(cache) => {
                let mask = text::number(number, Radix::Hex).map_err(|fault| {
                    advice::for_mask(label, number, fault, cache, domain.cache_bytes)
                })?;
                let view = CacheView {
                    schema,
                    cache,
                    classes: self.classes,
                    domain,
                };
                view.check(closid, mode, Cbm(mask))?;
                mask
            }
        };
        *domain.staged(schema) = Some(value);
        Ok(value)
    }

    /// Parses a limit on the whole machine, and stages it.
    fn stage_system(&mut self, schema: &Schema, id: DomainId, number: &[u8]) -> Outcome<u32> {
        let range = schema.control.bandwidth().filter(|_| id == MACHINE_ID);
        let range = range.ok_or(Refusal::NoDomain(schema.name(), id))?;
        let mbps = bandwidth(schema, range, DomainLabel(schema.name(), id), number)?;
        *self.system.staged(schema) = Some(mbps);
        Ok(mbps)
    }

    /// Stages a write to the `schemata` of a group that takes members.
    pub fn stage_schemata(&mut self, closid: Closid, mode: Mode, schemata: &[u8]) -> Outcome {
        self.begin();
        if schemata.is_empty() {
            return Err(Refusal::Empty("schemata line"));
        }
        for line in text::lines(schemata) {
            let (schema, list) = self.line(line)?;
            for setting in line_settings(list) {
                let (id, number) = setting?;
                let id = id.ok_or(Refusal::NoWildcard(schema.name()))?;
                match schema.scope() {
                    Scope::Domain => self.stage(&schema, id, (closid, mode), number)?,
                    Scope::Machine => self.stage_system(&schema, id, number)?,
                };
            }
        }
        Ok(())
    }

    /// Stages a write to the `schemata` of a group in `pseudo-locksetup`.
    ///
    /// A region lies in one cache, so only the first setting of the line counts.
    pub fn stage_lock(&mut self, closid: Closid, schemata: &[u8]) -> Outcome<LockRequest> {
        self.begin();
        let mut lines = text::lines(schemata);
        let (schema, list) = self.line(lines.next().ok_or(Refusal::Empty("schemata line"))?)?;
        if lines.next().is_some() {
            return Err(Refusal::CannotLock("a region takes one schemata line"));
        }
        if schema.control.cache().is_none() {
            return Err(Refusal::CannotLock("bandwidth is not a cache"));
        }
        let setting = line_settings(list).next();
        let (id, number) = setting.ok_or(Refusal::NoValues(schema.name()))??;
        let id = id.ok_or(Refusal::NoWildcard(schema.name()))?;
        let mask = Cbm(self.stage(&schema, id, (closid, Mode::LockSetup), number)?);
        Ok(LockRequest { schema, id, mask })
    }

    /// Stages a write to `io_alloc_cbm`.
    pub fn stage_device_masks(&mut self, schema: &Schema, closid: Closid, list: &[u8]) -> Outcome {
        self.begin();
        for setting in text::settings(list) {
            let (id, number) = setting?;
            let stage =
                |this: &mut Self, id| this.stage(schema, id, (closid, Mode::Shareable), number);
            if let Some(id) = id {
                stage(self, id)?;
                continue;
            }
            for index in 0..self.domains.len() {
                let domain = self.domains.get(index);
                if let Some(domain) = domain.filter(|it| it.resource == schema.control.resource) {
                    let id = domain.id;
                    stage(self, id)?;
                }
            }
        }
        self.mirror_staged(schema);
        Ok(())
    }

    /// Under CDP, copies the staged values of the code or data line `schema` to the other line.
    /// Devices use one mask for code and data.
    pub fn mirror_staged(&mut self, schema: &Schema) {
        for domain in self.domains.iter_mut() {
            *domain.staged(&schema.cdp_peer()) = *domain.staged(schema);
        }
    }

    fn write_domains<W: Write>(
        &self,
        out: &mut W,
        schema: &Schema,
        write_value: impl Fn(&mut W, &Domain<P>) -> fmt::Result,
    ) -> fmt::Result {
        text::write_list(out, ';', self.domains_of(schema), |out, domain| {
            write!(out, "{}=", domain.id)?;
            write_value(out, domain)
        })
    }

    /// Writes the start of the line `schema`: its name, padded, and a colon.
    pub fn write_name(&self, out: &mut impl Write, schema: &Schema) -> fmt::Result {
        write!(out, "{:>1$}:", schema.name(), self.layout.name_width())
    }

    /// Writes the values of `closid` on the line `schema`, without its name.
    pub fn write_values(
        &self,
        out: &mut impl Write,
        schema: &Schema,
        closid: Closid,
    ) -> fmt::Result {
        if schema.scope() == Scope::Machine {
            return writeln!(out, "{MACHINE_ID}={}", self.system.get(schema, closid));
        }
        self.write_domains(out, schema, |out, domain| {
            let value = domain.value(schema, closid);
            match schema.control.kind {
                ResourceKind::Cache(_) => write!(out, "{value:x}"),
                ResourceKind::Bandwidth(_) => write!(out, "{value}"),
            }
        })
    }

    /// Writes the `schemata` of a group that is not locked.
    pub fn write_schemata(&self, out: &mut impl Write, closid: Closid, mode: Mode) -> fmt::Result {
        self.layout.schemas().try_for_each(|schema| {
            if mode == Mode::LockSetup {
                return writeln!(out, "{}:uninitialized", schema.name());
            }
            self.write_name(out, schema)?;
            self.write_values(out, schema, closid)
        })
    }

    /// Writes the `size` of a group that is not locked.
    pub fn write_size(&self, out: &mut impl Write, closid: Closid, mode: Mode) -> fmt::Result {
        self.layout.schemas().try_for_each(|schema| {
            self.write_name(out, schema)?;
            if schema.scope() == Scope::Machine {
                let mbps = (mode != Mode::LockSetup).then(|| self.system.get(schema, closid));
                return writeln!(out, "{MACHINE_ID}={}", mbps.unwrap_or(0));
            }
            self.write_domains(out, schema, |out, domain| {
                let value = domain.value(schema, closid);
                let size = match &schema.control.kind {
                    _ if mode == Mode::LockSetup => 0,
                    ResourceKind::Cache(cache) => domain.bytes_in(cache, Cbm(value)),
                    ResourceKind::Bandwidth(_) => value,
                };
                write!(out, "{size}")
            })
        })
    }

    /// Writes the `bit_usage` of the line `schema`.
    pub fn write_bit_usage(&self, out: &mut impl Write, schema: &Schema) -> fmt::Result {
        let Some(cache) = schema.control.cache() else {
            return Ok(());
        };
        self.write_domains(out, schema, |out, domain| {
            let (mut devices, mut shared, mut exclusive) = (cache.shareable.0, 0, 0);
            for (closid, class) in (0..).map(Closid).zip(self.classes.iter()) {
                let bits = match class {
                    ClassState::Devices => &mut devices,
                    ClassState::Group(users) if users.mode == Mode::Shareable => &mut shared,
                    ClassState::Group(users) if users.mode == Mode::Exclusive => &mut exclusive,
                    _ => continue,
                };
                *bits |= domain.value(schema, closid);
            }
            let legend = [
                (devices & shared, 'X'),
                (devices, 'H'),
                (shared, 'S'),
                (exclusive, 'E'),
                (domain.locked.0, 'P'),
            ];
            (0..cache.bits).rev().try_for_each(|bit| {
                let entry = legend.iter().find(|(bits, _)| (bits >> bit) & 1 != 0);
                out.write_char(entry.map_or('0', |&(_, letter)| letter))
            })
        })
    }
}
