// SPDX-License-Identifier: GPL-2.0

//! Explains a refused schemata, and suggests what its writer most likely meant.
//!
//! Advice must be safe to follow. For example, it must not say to just drop a unit, because the
//! bare number is often accepted with another meaning.

use crate::model::allocation::layout::{CdpType, Layout, Schema};
use crate::model::allocation::share::{self, Share};
use crate::model::hardware::{Bandwidth, CacheProperties, Resource, AMD_UNIT_BYTES};
use crate::model::ids::Cbm;
use crate::model::refusal::{DomainLabel, Refusal};
use crate::model::text::{self, NumberFault};

/// The possible endings of a resource's name in a schemata.
const NAME_ENDINGS: [&str; 7] = ["L2", "L3", "CODE", "DATA", "MB", "SMBA", "MB_SYSTEM"];

/// Returns `typed` without `ending`, in any letter case.
fn strip_ending<'a>(typed: &'a [u8], ending: &str) -> Option<&'a [u8]> {
    let (start, end) = typed.split_at_checked(typed.len().checked_sub(ending.len())?)?;
    text::is_keyword(end, ending).then_some(start)
}

/// Improves the `refusal` of one `item` of a schemata line, if a second line seems to start there.
pub(super) fn for_setting(item: &[u8], refusal: Refusal) -> Refusal {
    let name = text::split_once(item, b':').map_or(&[][..], |(name, _)| text::trim(name));
    let is_ending = |ending: &&str| strip_ending(name, ending).is_some();
    match NAME_ENDINGS.iter().any(is_ending) {
        true => Refusal::SharedLine(item.into()),
        false => refusal,
    }
}

/// Explains why `typed` is not a mask for `cache`, whose size is `bytes`.
pub(super) fn for_mask(
    label: DomainLabel,
    typed: &[u8],
    fault: NumberFault,
    cache: &CacheProperties,
    bytes: u32,
) -> Refusal {
    let full = Cbm::full(cache.bits);
    let Some(share) = Share::parse(typed) else {
        return match fault {
            NumberFault::Separator | NumberFault::Unit => {
                Refusal::NoMask(label, typed.into(), full, bytes)
            }
            _ => Refusal::Value(label, "mask", typed.into(), fault),
        };
    };
    match share.mask(cache, full, bytes.checked_div(cache.bits).unwrap_or(0)) {
        Some(mask) => Refusal::ShareForMask(label, typed.into(), mask),
        None => Refusal::NoMaskForShare(label, typed.into(), full, bytes),
    }
}

/// Converts a rate such as `2GB/s` to bytes per second. `kilo` is 1000 or 1024.
fn rate(typed: &[u8], kilo: u64) -> Option<u64> {
    // `Gb` and `Mb` mean bits, not bytes.
    if typed.windows(2).any(|it| it == b"Gb" || it == b"Mb") {
        return None;
    }
    let without = |ending| strip_ending(typed, ending);
    let units: [(&[&str], u64); 4] = [
        (&["M", "MB"], kilo.saturating_pow(2)),
        (&["G", "GB"], kilo.saturating_pow(3)),
        (&["MiB"], 1 << 20),
        (&["GiB"], 1 << 30),
    ];
    share::quantity(without("/s").or(without("ps")).unwrap_or(typed), &units)
}

/// Describes the unit of the bandwidth line `schema`.
pub(super) fn unit_of(schema: &Schema, range: &Bandwidth) -> &'static str {
    match (schema.in_mbps, range.percent) {
        (true, _) => "MiB/s, since the mount has mba_MBps",
        (_, true) => "percent; a limit in MB/s needs the mount option mba_MBps",
        (_, false) => "eighths of a GB/s",
    }
}

/// Explains why `typed` is not a valid value on the bandwidth line `schema`.
pub(super) fn for_bandwidth(
    label: DomainLabel,
    typed: &[u8],
    fault: NumberFault,
    schema: &Schema,
    range: &Bandwidth,
) -> Refusal {
    let (number, most) = match (schema.in_mbps, range.percent) {
        (true, _) => (rate(typed, 1024).map(|bytes| bytes >> 20), u32::MAX),
        (_, true) => match Share::parse(typed) {
            Some(Share::Percent(percent)) => (Some(percent.into()), range.max),
            _ => (None, range.max),
        },
        (_, false) => (
            rate(typed, 1000).map(|bytes| bytes / AMD_UNIT_BYTES),
            range.max,
        ),
    };
    let least = if schema.in_mbps { 1 } else { range.min.max(1) };
    let number = number.and_then(|it| u32::try_from(it).ok());
    let unit = unit_of(schema, range);
    match number.filter(|it| (least..=most).contains(it)) {
        Some(number) if range.percent && !schema.in_mbps => {
            Refusal::UnitForNumber(label, typed.into(), "percent", number)
        }
        Some(number) => Refusal::UnitForNumber(label, typed.into(), unit, number),
        None if fault == NumberFault::Unit || rate(typed, 1000).is_some() => {
            Refusal::WrongUnit(label, typed.into(), unit)
        }
        None if fault == NumberFault::Separator => Refusal::Fraction(label, typed.into(), unit),
        None => Refusal::Value(label, "bandwidth", typed.into(), fault),
    }
}

/// Explains why `layout` has no line called `name`.
pub(super) fn for_resource(layout: &Layout, name: &[u8]) -> Refusal {
    let hint = |resource: Resource, [split, whole, unable]: [&'static str; 3]| {
        let schema = layout.of_resource(resource)?;
        let rest = text::strip_keyword(name, resource.name())?;
        let is_part = text::is_keyword(rest, "CODE") || text::is_keyword(rest, "DATA");
        match schema.cdp_type {
            CdpType::Whole if is_part && schema.control.cache()?.cdp => Some(whole),
            CdpType::Whole => is_part.then_some(unable),
            _ => rest.is_empty().then_some(split),
        }
    };
    let l3 = [
        "L3CODE and L3DATA, since the mount has -o cdp",
        "L3, since the mount lacks -o cdp",
        "L3, since this machine cannot mount with -o cdp",
    ];
    let l2 = [
        "L2CODE and L2DATA, since the mount has -o cdpl2",
        "L2, since the mount lacks -o cdpl2",
        "L2, since this machine cannot mount with -o cdpl2",
    ];
    let system = text::is_keyword(name, "MB_SYSTEM");
    let hint = hint(Resource::L3, l3)
        .or(hint(Resource::L2, l2))
        .or(system.then_some("it on a mount with -o mba_system"));
    let hint = hint.unwrap_or("a name that the root's schemata shows");
    Refusal::Unknown("resource", name.into(), hint)
}
