// SPDX-License-Identifier: GPL-2.0

//! Byte counts that never fall, for a program that reads them once and exits.
//!
//! Such a program cannot remember the last value, so that is stored in an extended attribute of each
//! control group, together with what has to be added to the driver's count. Only root can use it.

use std::collections::BTreeMap;

use crate::filesystem::counters::{self, Sample};
use crate::filesystem::machine::Machine;
use crate::filesystem::{owner, Mount};
use crate::Result;

const ATTRIBUTE: &str = "trusted.resctrl.exported";

/// For each domain and event, the driver's last count and the offset.
type Stored = BTreeMap<(u32, usize), (u64, u64)>;

fn parse(value: &[u8]) -> Stored {
    let entry = |line: &str| {
        let [domain, event, last, offset] = line.split(' ').collect::<Vec<_>>()[..] else {
            return None;
        };
        Some((
            (domain.parse().ok()?, event.parse().ok()?),
            (last.parse().ok()?, offset.parse().ok()?),
        ))
    };
    String::from_utf8_lossy(value)
        .lines()
        .filter_map(entry)
        .collect()
}

/// Reads the counters of every group. Where a control group's count has fallen since the last call,
/// because a monitor group has left it, the count goes on from its old value instead.
pub fn read_monotonic(mount: &Mount, machine: &Machine) -> Result<Sample> {
    // The attributes are read first, so that no other reader can have stored a later count than ours.
    let mut stored = Vec::new();
    for group in mount.control_groups()? {
        let value = owner::read(mount, &group, ATTRIBUTE)?;
        stored.push((group, parse(&value.unwrap_or_default())));
    }
    let mut sample = counters::read_all(mount, machine)?;
    for (group, before) in stored {
        let mut after = before.clone();
        for (domain, readings) in sample.get_mut(&group).into_iter().flatten() {
            for (event, reading) in readings.iter_mut().enumerate().skip(1) {
                if let Ok(bytes) = reading {
                    let (last, offset) = after.entry((*domain, event)).or_default();
                    *offset += std::mem::replace(last, *bytes).saturating_sub(*bytes);
                    *bytes = bytes.wrapping_add(*offset);
                }
            }
        }
        if after != before {
            let lines = after.iter().map(|((domain, event), (last, offset))| {
                format!("{domain} {event} {last} {offset}\n")
            });
            // Without the attribute, the worst that can happen is a counter reset.
            let _ = owner::write(
                mount,
                &group,
                ATTRIBUTE,
                String::from_iter(lines).as_bytes(),
            );
        }
    }
    Ok(sample)
}
