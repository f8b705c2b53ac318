// SPDX-License-Identifier: GPL-2.0

//! Reading the counters: all at once from the module's snapshot, or else file by file.

use std::collections::BTreeMap;
use std::path::Path;

use resctrl_model::monitoring::event::Event;
use resctrl_model::text::entries::MON_DATA;
use serde::{Deserialize, Serialize};

use super::machine::Machine;
use super::mount::unless_gone;
use super::path::GroupPath;
use super::Mount;
use crate::error::Doing;
use crate::text::names::unescape;
use crate::{Error, Result};

/// The events, in the order of [`Readings`].
pub const EVENTS: [Event; 3] = [Event::Occupancy, Event::Total, Event::Local];

/// Why a counter has no value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Missing {
    Unavailable,
    /// AMD has no byte count, since the group has not run in this domain lately. The file reads
    /// `Unavailable`.
    Untracked,
    Unassigned,
    Error,
    /// The machine has no such event.
    Unsupported,
}

impl Missing {
    pub fn word(self) -> &'static str {
        match self {
            Self::Unavailable | Self::Untracked => "Unavailable",
            Self::Unassigned => "Unassigned",
            Self::Error => "Error",
            Self::Unsupported => "Unsupported",
        }
    }
}

/// The bytes that a counter shows.
pub type Reading = Result<u64, Missing>;

/// Occupancy, all traffic, and local traffic.
pub type Readings = [Reading; 3];

/// The counters of one group in each domain.
pub type Domains = Vec<(u32, Readings)>;

/// The counters of many groups.
pub type Sample = BTreeMap<GroupPath, Domains>;

fn reading(text: &str) -> Reading {
    text.parse().map_err(|_| match text {
        "Unavailable" => Missing::Unavailable,
        "Unassigned" => Missing::Unassigned,
        _ => Missing::Error,
    })
}

fn parse_snapshot(snapshot: &str) -> Option<Sample> {
    let mut lines = snapshot.lines().skip(1);
    let columns = lines.next()?.split(' ').skip(2);
    let slot = |name| EVENTS.iter().position(|event| event.name() == name);
    let slots: Vec<_> = columns.map(slot).collect();

    // A group's lines mostly come together, and then its name is parsed only once.
    let mut runs: Vec<(&str, Domains)> = Vec::new();
    for line in lines {
        let mut fields = line.split_ascii_whitespace();
        let (group, domain) = (fields.next()?, fields.next()?.parse().ok()?);
        let mut readings = [Err(Missing::Unsupported); 3];
        for (slot, field) in slots.iter().zip(fields) {
            if let Some(slot) = *slot {
                readings[slot] = reading(field);
            }
        }
        match runs.last_mut() {
            Some((last, domains)) if *last == group => domains.push((domain, readings)),
            _ => runs.push((group, vec![(domain, readings)])),
        }
    }
    let mut sample = Sample::new();
    for (group, mut domains) in runs {
        let path = GroupPath::parse(&unescape(group.as_bytes())).ok()?;
        let entry = sample.entry(path);
        entry
            .and_modify(|it| it.append(&mut domains))
            .or_insert(domains);
    }
    Some(sample)
}

/// Lists the domains that have counters, each with its directory's name.
fn domains(mount: &Mount) -> Result<Vec<(u32, String)>> {
    let names = mount.subdirectories(Path::new(MON_DATA));
    let names = names.doing(|| "cannot list mon_data")?;
    let domain = |name| {
        let name = String::from_utf8(name).ok()?;
        Some((name.strip_prefix("mon_L3_")?.parse().ok()?, name))
    };
    Ok(names.into_iter().filter_map(domain).collect())
}

/// Calls `read`, and on AMD marks the byte counts that the hardware does not track.
///
/// The first read after tracking has begun is `Unavailable` too (APM 19.3.3), so only a second read
/// tells the two apart.
fn mark_untracked(mount: &Mount, read: impl Fn() -> Result<Sample>) -> Result<Sample> {
    fn unavailable(sample: &mut Sample) -> impl Iterator<Item = &mut Reading> {
        let domains = sample.values_mut().flatten();
        let byte_counts = domains.flat_map(|(_, [_, total, local])| [total, local]);
        byte_counts.filter(|it| **it == Err(Missing::Unavailable))
    }
    let mut sample = read()?;
    if !mount.system.processor.is_intel() && unavailable(&mut sample).next().is_some() {
        sample = read()?;
        unavailable(&mut sample).for_each(|it| *it = Err(Missing::Untracked));
    }
    Ok(sample)
}

/// Reads the counters of `groups` from their files. What has gone meanwhile is left out.
fn read_files(mount: &Mount, machine: &Machine, groups: Vec<GroupPath>) -> Result<Sample> {
    let mut sample = Sample::new();
    if machine.rmids == 0 {
        return Ok(sample);
    }
    let domains = domains(mount)?;
    for group in groups {
        let mon_data = group.relative().join(MON_DATA);
        'domains: for (domain, directory) in &domains {
            let mut readings = [Err(Missing::Unsupported); 3];
            for (slot, event) in readings.iter_mut().zip(EVENTS.map(Event::name)) {
                if machine.events.iter().any(|name| name == event) {
                    let text = unless_gone(mount.files.read(&mon_data.join(directory).join(event)));
                    match text.doing(|| format!("cannot read {event} of {group}"))? {
                        Some(text) => *slot = reading(String::from_utf8_lossy(&text).trim_end()),
                        None => continue 'domains,
                    }
                }
            }
            sample
                .entry(group.clone())
                .or_default()
                .push((*domain, readings));
        }
    }
    Ok(sample)
}

/// Reads the counters of `group`. The sample is empty if the group has gone.
pub fn read_group(mount: &Mount, machine: &Machine, group: &GroupPath) -> Result<Sample> {
    mark_untracked(mount, || read_files(mount, machine, vec![group.clone()]))
}

/// Reads the counters of every group.
pub fn read_all(mount: &Mount, machine: &Machine) -> Result<Sample> {
    mark_untracked(mount, || match mount.info("L3_MON/snapshot")? {
        Some(snapshot) => parse_snapshot(&snapshot)
            .ok_or_else(|| Error::Malformed("the snapshot has an unknown form".into())),
        None => read_files(mount, machine, mount.groups()?),
    })
}
