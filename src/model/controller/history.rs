// SPDX-License-Identifier: GPL-2.0

//! The traffic of the last second.

use super::units::{scale, Bytes, Micros};

/// Shorter samples are joined, so that the ring always covers a second.
const SHORTEST_ENTRY: u32 = 7_900;
const ENTRIES: usize = 128;

/// An entry of the ring, kept small because every class has two rings in every domain.
#[derive(Clone, Copy, Debug, Default)]
struct Entry {
    micros: u32,
    kib: u32,
    /// The limit at that time.
    mbps: u32,
}

/// A ring of samples.
#[derive(Clone, Debug)]
pub(super) struct History {
    /// The entries get older from the index `newest` on, and wrap around.
    entries: [Entry; ENTRIES],
    newest: usize,
}

impl History {
    pub(super) fn new() -> Self {
        Self {
            entries: [Entry::default(); ENTRIES],
            newest: 0,
        }
    }

    /// Records that `moved` bytes flowed in the last `time`, under a limit of `mbps`.
    pub(super) fn record(&mut self, time: Micros, moved: Bytes, mbps: u32) {
        let narrow = |value: i64| u32::try_from(value).unwrap_or(u32::MAX);
        let short = |it: &Entry| it.micros < SHORTEST_ENTRY;
        let joined = self.entries.get(self.newest).copied().filter(short);
        if joined.is_none() {
            self.newest = self.newest.wrapping_sub(1) % ENTRIES;
        }
        let joined = joined.unwrap_or_default();
        if let Some(entry) = self.entries.get_mut(self.newest) {
            *entry = Entry {
                micros: narrow(time).saturating_add(joined.micros),
                kib: narrow(moved.saturating_add(512) / 1024).saturating_add(joined.kib),
                mbps: mbps.max(joined.mbps),
            };
        }
    }

    /// Iterates over running totals of time and traffic, going back from now. The first is empty,
    /// and each of the others adds an entry. One more is put in at the time `split`.
    ///
    /// Traffic under a limit above `mbps` is scaled down to that limit. Otherwise a group whose
    /// limit is lowered would be starved for traffic that it was allowed at the time.
    pub(super) fn totals(
        &self,
        split: Micros,
        mbps: u32,
    ) -> impl Iterator<Item = (Micros, Bytes)> + '_ {
        let (mut age, mut whole) = (0, (0, 0));
        core::iter::successors(Some(whole), move |&(last, _)| {
            let entry = self.entries.get(self.newest.wrapping_add(age) % ENTRIES);
            let entry = entry.filter(|it| it.micros > 0 && age < ENTRIES)?;
            let (micros, mut bytes) = (Micros::from(entry.micros), i64::from(entry.kib) << 10);
            if entry.mbps > mbps {
                bytes = scale(bytes, mbps.into(), entry.mbps.into());
            }
            let (time, moved): (Micros, Bytes) = whole;
            let end = time.saturating_add(micros);
            if last < split && split < end {
                let part = scale(bytes, split.saturating_sub(time), micros);
                return Some((split, moved.saturating_add(part)));
            }
            (age, whole) = (age.wrapping_add(1), (end, moved.saturating_add(bytes)));
            Some(whole)
        })
    }
}
