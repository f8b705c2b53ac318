// SPDX-License-Identifier: GPL-2.0

//! Monitoring events, and the memory transactions that AMD's can be set to count.

use crate::model::refusal::{Outcome, Refusal};
use crate::model::text;
use core::fmt::{self, Write};

/// Something that the L3 cache counts per RMID. The values are those of `IA32_QM_EVTSEL`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// Bytes held in the cache.
    Occupancy = 1,
    /// Bytes moved to and from any memory.
    Total = 2,
    /// Bytes moved to and from local memory.
    Local = 3,
}

impl Event {
    /// Returns the name of the event's file.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Occupancy => "llc_occupancy",
            Self::Total => "mbm_total_bytes",
            Self::Local => "mbm_local_bytes",
        }
    }

    /// Tells whether the event counts traffic, and so only grows.
    pub fn is_bandwidth(self) -> bool {
        self != Self::Occupancy
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// One value for each of the two bandwidth events.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PerBandwidthEvent<T> {
    /// The value for [`Event::Total`].
    pub total: T,
    /// The value for [`Event::Local`].
    pub local: T,
}

impl<T> PerBandwidthEvent<T> {
    /// Returns the value for `event`, which is a bandwidth event.
    pub fn of(&mut self, event: Event) -> &mut T {
        match event {
            Event::Local => &mut self.local,
            _ => &mut self.total,
        }
    }
}

/// The kinds of transaction, by their bit in an event's configuration.
const TRANSACTIONS: [&str; 7] = [
    "local_reads",
    "remote_reads",
    "local_non_temporal_writes",
    "remote_non_temporal_writes",
    "local_reads_slow_memory",
    "remote_reads_slow_memory",
    "dirty_victim_writes_all",
];

/// The bits of all kinds of transaction.
pub const ALL_TRANSACTIONS: u32 = 0x7f;

/// The bits of the transactions with local memory.
const LOCAL_TRANSACTIONS: u32 = 0x15;

/// Returns what each event counts after a reset, on a machine that knows the kinds `supported`.
pub fn default_filters(supported: u32) -> PerBandwidthEvent<u32> {
    PerBandwidthEvent {
        total: supported,
        local: supported & LOCAL_TRANSACTIONS,
    }
}

/// Parses the text of `event_filter`.
pub fn parse_filter(list: &[u8]) -> Outcome<u32> {
    let mut names = text::lines(list).flat_map(|line| text::items(line, b','));
    names.try_fold(0, |filter, name| {
        let hint = "names such as local_reads, with commas between them";
        let bit = TRANSACTIONS
            .iter()
            .position(|known| text::is_keyword(name, known))
            .ok_or_else(|| Refusal::Unknown("transaction", name.into(), hint))?;
        Ok(filter | (1 << bit))
    })
}

/// Writes the text of `event_filter`.
pub fn write_filter(out: &mut impl Write, filter: u32) -> fmt::Result {
    let kinds = (0..)
        .zip(TRANSACTIONS)
        .filter(|(bit, _)| (filter >> bit) & 1 != 0);
    text::write_list(out, ',', kinds, |out, (_, name)| out.write_str(name))
}
