// SPDX-License-Identifier: GPL-2.0

//! The occupancy and bandwidth counters of one L3 domain, and the truth behind them.

use super::tracker::Tracker;
use crate::cpuid::LINE_BYTES;
use crate::features::Monitoring;
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Occupancy,
    Total,
    Local,
}

/// The bit of `IA32_QM_CTR` that says why there is no data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u64)]
pub enum Status {
    Unavailable = 1 << 62,
    Error = 1 << 63,
}

/// A kind of memory traffic, as its bit in AMD's event configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind(u64);

impl Kind {
    pub const LOCAL_READ: Self = Self(0x01);
    pub const WRITE_BACK: Self = Self(0x40);
    pub const NAMES: &[(&str, Self)] = &[
        ("local", Self::LOCAL_READ),
        ("remote", Self(0x02)),
        ("local-nt", Self(0x04)),
        ("remote-nt", Self(0x08)),
        ("local-slow", Self(0x10)),
        ("remote-slow", Self(0x20)),
        ("victim", Self::WRITE_BACK),
    ];

    pub fn is_slow(self) -> bool {
        self.0 & SLOW_KINDS != 0
    }
}

const ALL_KINDS: u64 = 0x7f;
const LOCAL_KINDS: u64 = 0x15;
const READ_KINDS: u64 = 0x33;
const SLOW_KINDS: u64 = 0x30;

#[derive(Clone, Copy, Default)]
struct Counter {
    /// What the counter showed before `bytes`, in its own units.
    start: u64,
    bytes: u64,
    /// The counter was reset behind software's back, which the next read reports.
    lost: bool,
}

const LOST: Counter = Counter {
    start: 0,
    bytes: 0,
    lost: true,
};

/// A status that reads report in place of data.
#[derive(Clone, Copy)]
pub struct Injection {
    pub status: Status,
    pub reads: u64,
}

/// What is known about one RMID.
#[derive(Clone, Default)]
pub struct Account {
    pub total: u64,
    pub local: u64,
    /// Lines of the cache model that carry the RMID.
    pub lines: u64,
    pub synthetic_occupancy: u64,
    /// By [`Event`].
    pub injected: [Option<Injection>; 3],
    /// By [`Event`]; that of the occupancy is idle.
    counters: [Counter; 3],
}

impl Account {
    pub fn occupancy(&self) -> u64 {
        (self.synthetic_occupancy).saturating_add(self.lines * LINE_BYTES)
    }
}

/// One of AMD's assignable counters, while it is enabled.
#[derive(Clone, Copy)]
pub struct Assigned {
    pub rmid: u32,
    pub kinds: u64,
    counter: Counter,
}

impl Assigned {
    /// The event that commands name to reach this counter.
    fn event(&self) -> Event {
        match self.kinds & !LOCAL_KINDS {
            0 => Event::Local,
            _ => Event::Total,
        }
    }
}

pub struct Monitor {
    features: Option<Monitoring>,
    snc_nodes: u32,
    /// Each SNC node has its own copy of the low RMIDs.
    pub shares_rmids: bool,
    /// By physical RMID. Without monitoring, everything goes to RMID 0.
    pub accounts: Vec<Account>,
    /// The kinds of traffic that each [`Event`] counts.
    event_kinds: [u64; 3],
    pub assigned: Vec<Option<Assigned>>,
    pub last_assignment: u64,
    tracker: Tracker,
    bytes_read: u64,
}

impl Monitor {
    /// The monitor of the domain of `cpus`, which come out of reset with RMID 0.
    pub fn new(features: Option<Monitoring>, snc: usize, cpus: Range<usize>) -> Self {
        let counted = features.map_or(ALL_KINDS, |m| m.counted_kinds);
        let mut monitor = Self {
            features,
            snc_nodes: snc as u32,
            shares_rmids: false,
            accounts: vec![Account::default(); features.map_or(1, |m| m.rmids as usize)],
            event_kinds: [0, counted, counted & LOCAL_KINDS],
            assigned: vec![None; features.map_or(0, |m| m.assignable_counters)],
            last_assignment: 0,
            tracker: Tracker::new(features.and_then(|m| m.tracked_rmids)),
            bytes_read: 0,
        };
        cpus.for_each(|cpu| monitor.associate(cpu, 0));
        monitor
    }

    pub fn physical_rmid(&self, snc_node: usize, rmid: u32) -> u32 {
        let per_node = self.accounts.len() as u32 / self.snc_nodes;
        match self.shares_rmids && per_node > 0 {
            true => snc_node as u32 * per_node + rmid % per_node,
            false => rmid,
        }
    }

    pub fn bytes_read(&self) -> u64 {
        self.bytes_read
    }

    /// Counts `bytes` of traffic for `rmid`.
    pub fn add(&mut self, rmid: u32, kind: Kind, bytes: u64) {
        let add = |sum: &mut u64, kinds: u64| {
            if kinds & kind.0 != 0 {
                *sum = sum.wrapping_add(bytes);
            }
        };
        add(&mut self.bytes_read, READ_KINDS);
        let account = &mut self.accounts[rmid as usize];
        add(&mut account.total, ALL_KINDS);
        add(&mut account.local, LOCAL_KINDS);
        if self.tracker.has(rmid) {
            for (counter, kinds) in account.counters.iter_mut().zip(self.event_kinds) {
                add(&mut counter.bytes, kinds);
            }
        }
        for assigned in self.assigned.iter_mut().flatten() {
            if assigned.rmid == rmid {
                add(&mut assigned.counter.bytes, assigned.kinds);
            }
        }
    }

    /// Records that `cpu` runs with `rmid` from now on.
    pub fn associate(&mut self, cpu: usize, rmid: u32) {
        self.tracker.associate(cpu, rmid);
        self.run(rmid);
    }

    /// Records that `rmid` runs here. If that begins its tracking, the next read of each event is
    /// unavailable (APM 19.3.3).
    pub fn run(&mut self, rmid: u32) {
        if !self.tracker.has(rmid) {
            self.lose_counters(&[rmid]);
        }
        self.track(rmid);
    }

    /// Gives `rmid` bandwidth counters, for a command whose effect the next read is to show.
    pub fn track(&mut self, rmid: u32) {
        let losers = self.tracker.track(rmid);
        self.lose_counters(&losers);
    }

    /// Takes scarce counters from every RMID that no CPU runs with.
    pub fn evict_idle(&mut self) {
        let losers = self.tracker.shrink_to(0);
        self.lose_counters(&losers);
    }

    /// Makes every counter of `rmid`'s `event` read `raw`.
    pub fn set_raw(&mut self, rmid: u32, event: Event, raw: u64) {
        let counter = Counter {
            start: raw,
            ..Counter::default()
        };
        self.track(rmid);
        self.accounts[rmid as usize].counters[event as usize] = counter;
        for assigned in self.assigned.iter_mut().flatten() {
            if assigned.rmid == rmid && assigned.event() == event {
                assigned.counter = counter;
            }
        }
    }

    pub fn event_config(&self, event: Event) -> u64 {
        self.event_kinds[event as usize]
    }

    /// Writes an event's configuration, which resets both events of every RMID.
    pub fn configure(&mut self, event: Event, kinds: u64) -> Result<(), &'static str> {
        self.check_kinds(kinds)?;
        self.event_kinds[event as usize] = kinds;
        self.reset_counters(LOST);
        Ok(())
    }

    /// Zeroes every counter, as a change of any CPU's `ABMC_En` does (APM 19.3.3.3). No read
    /// reports it.
    pub fn zero_counters(&mut self) {
        for assigned in self.assigned.iter_mut().flatten() {
            assigned.counter = Counter::default();
        }
        self.reset_counters(Counter::default());
        self.last_assignment = 0;
    }

    /// Writes `L3_QOS_ABMC_CFG`.
    pub fn assign(&mut self, value: u64) -> Result<(), &'static str> {
        const RESERVED: u64 = (0x3 << 60) | (0x7 << 44);
        const BY_CLOSID: u64 = 1 << 47;
        const ENABLE: u64 = 1 << 62;
        const CONFIGURE: u64 = 1 << 63;
        let kinds = value & 0xffff_ffff;
        let rmid = ((value >> 32) & 0xfff) as u32;
        // With 32 counters the id has 5 bits, and the range check guards the reserved ones above.
        let id = ((value >> 48) & 0xfff) as usize;
        self.check_kinds(kinds)?;
        if value & RESERVED != 0 {
            return Err("reserved bits are set");
        } else if value & BY_CLOSID != 0 {
            return Err("counting by CLOSID is not modelled");
        } else if id >= self.assigned.len() || rmid as usize >= self.accounts.len() {
            return Err("the counter or the RMID is out of range");
        }
        self.last_assignment = value;
        if value & CONFIGURE != 0 {
            self.assigned[id] = (value & ENABLE != 0).then_some(Assigned {
                rmid,
                kinds,
                counter: Counter::default(),
            });
        }
        Ok(())
    }

    /// Reads event number `event` of `rmid`. When `assigning`, bandwidth needs an assigned counter.
    pub fn read(&mut self, event: u8, rmid: u32, assigning: bool) -> Result<u64, Status> {
        let features = self.features.ok_or(Status::Error)?;
        let event = match event {
            1 => Event::Occupancy,
            2 => Event::Total,
            3 => Event::Local,
            _ => return Err(Status::Error),
        };
        if (features.events >> event as u32) & 1 == 0 || rmid >= features.rmids {
            return Err(Status::Error);
        }
        self.take_injection(rmid, event)?;
        if event == Event::Occupancy {
            let units = self.accounts[rmid as usize].occupancy() / self.unit(&features);
            return Ok(units.min(Status::Unavailable as u64 - 1));
        }
        if assigning {
            let kinds = self.event_config(event);
            let mut counters = self.assigned.iter().flatten();
            let found = counters.find(|other| other.rmid == rmid && other.kinds == kinds);
            return self.raw(rmid, found.ok_or(Status::Unavailable)?.counter);
        }
        let counter = &mut self.accounts[rmid as usize].counters[event as usize];
        let before = *counter;
        counter.lost = false;
        if !self.tracker.has(rmid) {
            return Err(Status::Unavailable);
        }
        self.raw(rmid, before)
    }

    /// Reads the assignable counter `id`, which is extended event 1.
    pub fn read_assigned(&mut self, event: u8, id: u32, assigning: bool) -> Result<u64, Status> {
        let slot = (self.assigned.get(id as usize)).filter(|_| assigning && event == 1);
        let assigned = slot.ok_or(Status::Error)?.ok_or(Status::Unavailable)?;
        self.take_injection(assigned.rmid, assigned.event())?;
        self.raw(assigned.rmid, assigned.counter)
    }

    fn check_kinds(&self, kinds: u64) -> Result<(), &'static str> {
        match kinds & !self.features.map_or(0, |m| m.traffic_kinds) {
            0 => Ok(()),
            _ => Err("the kind of traffic is not supported"),
        }
    }

    fn lose_counters(&mut self, rmids: &[u32]) {
        for &rmid in rmids {
            self.accounts[rmid as usize].counters = [LOST; 3];
        }
    }

    fn reset_counters(&mut self, counter: Counter) {
        for account in &mut self.accounts {
            account.counters = [counter; 3];
        }
    }

    fn take_injection(&mut self, rmid: u32, event: Event) -> Result<(), Status> {
        match &mut self.accounts[rmid as usize].injected[event as usize] {
            Some(injection) if injection.reads > 0 => {
                injection.reads -= 1;
                Err(injection.status)
            }
            _ => Ok(()),
        }
    }

    /// Bytes per count. A counter samples one slice of the cache, and an SNC node has fewer.
    fn unit(&self, features: &Monitoring) -> u64 {
        (features.scale / u64::from(self.snc_nodes)).max(1)
    }

    fn raw(&self, rmid: u32, counter: Counter) -> Result<u64, Status> {
        const MILLION: u32 = 1_000_000;
        let features = self.features.ok_or(Status::Error)?;
        if counter.lost {
            return Err(Status::Unavailable);
        }
        let factor = match features.miscount {
            Some((last_good, factor)) if rmid > last_good => factor,
            _ => MILLION,
        };
        let seen = u128::from(counter.bytes) * u128::from(MILLION) / u128::from(factor);
        let units = (seen / u128::from(self.unit(&features))) as u64;
        Ok(counter.start.wrapping_add(units) & ((1 << features.counter_bits) - 1))
    }
}
