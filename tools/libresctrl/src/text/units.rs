// SPDX-License-Identifier: GPL-2.0

//! Sizes, rates, times and lists, as people read them.

use std::collections::BTreeSet;
use std::time::Duration;

/// The bytes in a MiB.
pub const MIB: u64 = 1 << 20;

/// Shows a number with at most `places` decimals, and no zeros after the last that counts.
pub fn decimal(value: f64, places: usize) -> String {
    let text = format!("{value:.places$}");
    match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text,
    }
}

/// Shows the size of an allocation.
pub fn mebibytes(bytes: u64) -> String {
    format!("{} MiB", decimal(bytes as f64 / MIB as f64, 3))
}

/// Shows a measured size, in the largest unit that it fills.
pub fn size(bytes: f64) -> String {
    let units = [("TiB", 40), ("GiB", 30), ("MiB", 20), ("KiB", 10)];
    let scaled = units.map(|(unit, shift)| (unit, bytes / (1u64 << shift) as f64));
    match scaled.into_iter().find(|(_, value)| *value >= 1.0) {
        Some((unit, value)) => format!("{value:.1} {unit}"),
        None => format!("{bytes:.0} B"),
    }
}

/// Shows a measured rate.
pub fn rate(bytes_per_second: f64) -> String {
    size(bytes_per_second) + "/s"
}

/// Shows a measured time.
pub fn seconds(time: Duration) -> String {
    format!("{:.1} s", time.as_secs_f64())
}

/// Shows a count with its noun.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Shows CPUs or domains as a list such as `0-3,8`.
pub fn list<'a>(ids: impl IntoIterator<Item = &'a u32>) -> String {
    let ids: BTreeSet<u32> = ids.into_iter().copied().collect();
    let room = ids.last().map_or(0, |last| last.saturating_add(1));
    let mut text = String::new();
    let _ = resctrl_model::membership::cpus::write_list(&mut text, room, |id| ids.contains(&id));
    text.trim_end().to_owned()
}

/// Gathers the domains that have equal values, in the order in which the values first occur.
pub fn gather<T: PartialEq>(values: impl IntoIterator<Item = (u32, T)>) -> Vec<(String, T)> {
    let mut sets: Vec<(Vec<u32>, T)> = Vec::new();
    for (domain, value) in values {
        match sets.iter_mut().find(|(_, known)| *known == value) {
            Some((domains, _)) => domains.push(domain),
            None => sets.push((vec![domain], value)),
        }
    }
    let named = sets.into_iter().map(|(ids, value)| (list(&ids), value));
    named.collect()
}
