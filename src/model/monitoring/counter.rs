// SPDX-License-Identifier: GPL-2.0

//! From raw readings of `IA32_QM_CTR` to bytes.

use crate::model::allocation::share::Share;
use crate::model::hardware::errata::Correction;
use crate::model::ids::Rmid;
use crate::model::monitoring::event::Event;
use crate::model::refusal::{Outcome, Refusal};
use crate::model::text::{self, NumberFault, Radix};
use core::fmt;

/// How a bandwidth counter shows that the hardware has set it back to 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Restart {
    /// The hardware never does so.
    Never,
    /// The counter reads "unavailable" first. Since AMD's PQoS 2.0, only a restart causes that (APM
    /// 19.3.3).
    Announced,
    /// Only a fall of the value shows it. "Unavailable" may have other causes.
    Unannounced,
    /// The counter reads "unavailable", and then a lower value than before. "Unavailable" alone may
    /// have other causes.
    Hinted,
}

/// More than any L3 cache with such counters can move in a nanosecond: 1 TB/s.
const MOST_BYTES_PER_NS: u64 = 1000;

/// The properties of L3 monitoring.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Monitoring {
    /// The usable events, in the order in which files list them.
    pub events: [Option<Event>; 3],
    /// The number of RMIDs that groups can have.
    pub rmids: u16,
    /// The number of sub-NUMA clusters in an L3 cache; 1 without clustering.
    pub clusters: u16,
    /// The bytes in one counter unit, as CPUID gives it for the whole cache.
    pub cache_scale: u32,
    /// The bytes in one counter unit of one cluster.
    pub scale: u32,
    /// The bits in a bandwidth counter, 24 to 62.
    pub width: u32,
    /// The correction that bandwidth counts need.
    pub correction: Option<Correction>,
    /// How to tell that the bandwidth counter of an RMID has started again at 0.
    pub restart: Restart,
    /// Whether the bandwidth events can be told what to count.
    pub configurable: bool,
    /// The kinds of transaction that the bandwidth events can count.
    pub transactions: u32,
    /// The number of assignable counters in each domain.
    pub counters: u16,
}

impl Monitoring {
    /// Iterates over the usable events.
    pub fn events(&self) -> impl Iterator<Item = Event> + Clone {
        self.events.into_iter().flatten()
    }

    /// Iterates over the usable bandwidth events.
    pub fn bandwidth_events(&self) -> impl Iterator<Item = Event> + Clone {
        self.events().filter(|event| event.is_bandwidth())
    }

    /// Tells whether `event` is usable.
    pub fn has(&self, event: Event) -> bool {
        self.events.contains(&Some(event))
    }

    /// Returns the usable bandwidth event that is called `name`.
    pub fn bandwidth_event(&self, name: &[u8]) -> Option<Event> {
        self.bandwidth_events()
            .find(|event| text::is_keyword(name, event.name()))
    }

    /// Returns the RMID under which `cluster` counts the group that has `rmid`.
    pub fn physical(&self, cluster: u16, rmid: Rmid) -> Rmid {
        Rmid(cluster.saturating_mul(self.rmids).saturating_add(rmid.0))
    }

    /// Undoes [`Monitoring::physical`].
    pub fn logical(&self, physical: Rmid) -> (u16, Rmid) {
        let cluster = physical.0.checked_div(self.rmids).unwrap_or(0);
        (
            cluster,
            Rmid(physical.0.checked_rem(self.rmids).unwrap_or(0)),
        )
    }

    /// Converts a raw reading of occupancy to bytes.
    pub fn occupancy(&self, raw: u64) -> Reading {
        Ok(decode(raw)?.saturating_mul(self.scale.into()))
    }

    /// Converts the traffic that `rmid` counted to bytes. The result wraps at 64 bits.
    pub fn traffic(&self, rmid: Rmid, units: u64) -> u64 {
        let units = self.correction.map_or(units, |fix| fix.apply(rmid, units));
        units.wrapping_mul(self.scale.into())
    }

    /// Tells whether a counter that fell to `value` within `age_ns` was zeroed. It was if the domain
    /// could have moved `value` units in that time, but not the `wrapped` units of a wrap.
    #[cold]
    fn must_be_restart(&self, value: u64, wrapped: u64, age_ns: u64) -> bool {
        let bytes = age_ns.max(1_000_000_000).saturating_mul(MOST_BYTES_PER_NS);
        let possible = bytes.checked_div(self.scale.into()).unwrap_or(0);
        wrapped > possible
            && (value <= possible || wrapped.wrapping_shr(self.width.wrapping_sub(1)) > 0)
    }

    /// Returns the initial `max_threshold_occupancy`: `cache_bytes` divided evenly among the RMIDs.
    pub fn default_threshold(&self, cache_bytes: u32) -> u32 {
        self.whole_units(cache_bytes.checked_div(self.rmids.into()).unwrap_or(0))
    }

    /// Parses the text of `max_threshold_occupancy`.
    pub fn parse_threshold(&self, number: &[u8], cache_bytes: u32) -> Outcome<u32> {
        match text::number(number, Radix::Prefixed) {
            Ok(bytes) if bytes <= cache_bytes => Ok(self.whole_units(bytes)),
            Ok(bytes) => Err(Refusal::ThresholdTooHigh(bytes, cache_bytes)),
            Err(NumberFault::TooLarge) => Err(Refusal::ThresholdOverflow(number.into())),
            Err(fault) => Err(match Share::parse(number) {
                Some(Share::Bytes(bytes)) => Refusal::ThresholdUnit(number.into(), bytes),
                _ if matches!(fault, NumberFault::Separator | NumberFault::Unit) => {
                    Refusal::ThresholdNoBytes(number.into(), cache_bytes)
                }
                _ => Refusal::Number("threshold", number.into(), fault),
            }),
        }
    }

    fn whole_units(&self, bytes: u32) -> u32 {
        bytes.saturating_sub(bytes.checked_rem(self.cache_scale).unwrap_or(0))
    }
}

/// Parses a word of `mbm_assign_mode`, and tells whether it asks for assignable counters.
pub fn parse_assign_mode(word: &[u8]) -> Outcome<bool> {
    let assigning = text::is_keyword(word, "mbm_event");
    (assigning || text::is_keyword(word, "default"))
        .then_some(assigning)
        .ok_or_else(|| Refusal::Unknown("mode", word.into(), "default or mbm_event"))
}

/// Why a counter has no value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The hardware rejected the request.
    Error,
    /// The hardware has no data at present.
    Unavailable,
    /// No counter is assigned to this group and event.
    Unassigned,
}

/// The value of a counter.
pub type Reading = Result<u64, Fault>;

/// Writes `reading` as a counter's file shows it, without the newline.
pub fn write_reading(out: &mut impl fmt::Write, reading: Reading) -> fmt::Result {
    match reading {
        Ok(bytes) => write!(out, "{bytes}"),
        Err(Fault::Error) => out.write_str("Error"),
        Err(Fault::Unavailable) => out.write_str("Unavailable"),
        Err(Fault::Unassigned) => out.write_str("Unassigned"),
    }
}

/// Adds two readings. The sum is a fault only if both are, so that a monitor group without a value
/// does not hide the traffic of its control group.
pub fn sum(first: Reading, second: Reading) -> Reading {
    match (first, second) {
        (Ok(first), Ok(second)) => Ok(first.wrapping_add(second)),
        (Ok(value), Err(_)) => Ok(value),
        (Err(_), second) => second,
    }
}

fn decode(raw: u64) -> Reading {
    match raw >> 62 {
        0 => Ok(raw),
        1 => Err(Fault::Unavailable),
        _ => Err(Fault::Error),
    }
}

/// A narrow hardware counter, extended to 64 bits. It must be read once per wrap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Counter {
    units: u64,
    last_raw: u64,
}

impl Counter {
    /// Takes the place of the previous raw value until the counter is first read. No valid value
    /// has the flag bits set.
    const NO_BASELINE: u64 = u64::MAX;

    /// Set in the previous raw value while the counter may have restarted. No counter is wide
    /// enough to use this bit.
    const IN_DOUBT: u64 = 1 << 62;

    /// A counter that counts from its first raw value, whatever that is.
    pub const UNSTARTED: Self = Self {
        units: 0,
        last_raw: Self::NO_BASELINE,
    };

    /// A counter whose hardware has just been reset.
    pub const RESET: Self = Self {
        units: 0,
        last_raw: 0,
    };

    /// Returns the units counted so far.
    pub fn units(&self) -> u64 {
        self.units
    }

    /// Makes the next raw value the new baseline, because the hardware has lost its count.
    pub fn forget_baseline(&mut self) {
        self.last_raw = Self::NO_BASELINE;
    }

    /// Records a raw value of an RMID's counter, and returns the units counted so far. `age_ns`
    /// gives the longest time that can have passed since the previous value.
    #[inline]
    pub fn advance(
        &mut self,
        raw: u64,
        monitoring: &Monitoring,
        age_ns: impl FnOnce() -> u64,
    ) -> Reading {
        self.record(raw, monitoring, monitoring.restart, age_ns)
    }

    /// Like [`Counter::advance`], for an assignable counter. The hardware never takes one away, but
    /// may zero it when a CPU of its cache changes its counting mode (APM 19.3.3.3).
    #[inline]
    pub fn advance_assigned(
        &mut self,
        raw: u64,
        monitoring: &Monitoring,
        age_ns: impl FnOnce() -> u64,
    ) -> Reading {
        self.record(raw, monitoring, Restart::Unannounced, age_ns)
    }

    #[inline]
    fn record(
        &mut self,
        raw: u64,
        monitoring: &Monitoring,
        restart: Restart,
        age_ns: impl FnOnce() -> u64,
    ) -> Reading {
        let value = decode(raw).inspect_err(|&fault| match (fault, restart) {
            (Fault::Unavailable, Restart::Announced) => self.last_raw = 0,
            (Fault::Unavailable, Restart::Never) => {}
            // The hardware does not track the RMID yet, and will count it from 0.
            (Fault::Unavailable, _) if self.last_raw == Self::NO_BASELINE => self.last_raw = 0,
            (Fault::Unavailable, Restart::Hinted) => self.last_raw |= Self::IN_DOUBT,
            _ => {}
        })?;
        if self.last_raw != Self::NO_BASELINE {
            let significant = !u64::MAX.wrapping_shl(monitoring.width);
            let mut growth = value.wrapping_sub(self.last_raw) & significant;
            if value < self.last_raw {
                let restarted = match self.last_raw.checked_sub(Self::IN_DOUBT) {
                    Some(before) => value < before,
                    None => {
                        restart != Restart::Never
                            && monitoring.must_be_restart(value, growth, age_ns())
                    }
                };
                if restarted {
                    growth = value;
                }
            }
            self.units = self.units.wrapping_add(growth);
        }
        self.last_raw = value;
        Ok(self.units)
    }
}

impl Default for Counter {
    fn default() -> Self {
        Self::UNSTARTED
    }
}
