// SPDX-License-Identifier: GPL-2.0

//! The counters and the throttle of a simulated L3 cache, as the driver's code sees them.

use resctrl_model::controller::{DemandRange, Report};
use resctrl_model::hardware::Control;
use resctrl_model::ids::{Closid, Rmid, RmidSet};
use resctrl_model::monitoring::backend::{Backend, Peers};
use resctrl_model::monitoring::counter::{Monitoring, Restart};
use resctrl_model::monitoring::counts::DomainCounts;
use resctrl_model::monitoring::event::{Event, PerBandwidthEvent};
use resctrl_model::monitoring::round::RoundContext;
use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::rc::Rc;

/// The class under test. The only other one is the default class, which has no limit.
pub const CLASS: Closid = Closid(1);
/// The RMID of the control group that has [`CLASS`].
pub const GROUP: Rmid = Rmid(1);
/// The RMID of a monitor group of that control group.
pub const MONITOR_GROUP: Rmid = Rmid(2);
pub const RMIDS: usize = 64;

const UNAVAILABLE: u64 = 1 << 62;
const ERROR: u64 = 1 << 63;

/// The counter of one RMID and event.
#[derive(Clone, Copy, Default)]
pub struct HardwareCounter {
    pub bytes: f64,
    /// Whether the counter reads `Error`.
    pub failing: bool,
    /// Whether the RMID has run here. Until then, AMD's counter reads `Unavailable`.
    pub tracked: bool,
    /// Whether the counter has been read since then. The first read is `Unavailable` too.
    pub read_since: bool,
    pub reads: usize,
}

/// The registers of one L3 cache.
pub struct Registers {
    pub monitoring: Monitoring,
    pub now_ns: Cell<u64>,
    /// The setting of the throttle of [`CLASS`].
    pub setting: Cell<u32>,
    pub counters: RefCell<[PerBandwidthEvent<HardwareCounter>; RMIDS]>,
}

/// The backend through which the driver's code reaches some [`Registers`].
pub struct Simulated(pub Rc<Registers>);

impl Backend for Simulated {
    type Error = Infallible;
    type Array<T> = Vec<T>;
    type Box<T> = Box<T>;
    type Peers = Link;

    fn array<T>(
        len: usize,
        make: impl Fn() -> Result<T, Infallible>,
    ) -> Result<Vec<T>, Infallible> {
        (0..len).map(|_| make()).collect()
    }

    fn boxed<T>(make: impl FnOnce() -> T) -> Result<Box<T>, Infallible> {
        Ok(Box::new(make()))
    }

    fn now_ns(&self) -> u64 {
        self.0.now_ns.get()
    }

    fn read_event(&self, rmid: Rmid, event: Event) -> u64 {
        let (monitoring, mut counters) = (&self.0.monitoring, self.0.counters.borrow_mut());
        let counter = counters[rmid.index()].of(event);
        counter.reads += 1;
        if counter.failing {
            return ERROR;
        }
        let has_value = std::mem::replace(&mut counter.read_since, counter.tracked);
        if monitoring.restart == Restart::Announced && !has_value {
            counter.bytes = 0.0;
            return UNAVAILABLE;
        }
        counter.bytes as u64 / u64::from(monitoring.scale) % (1 << monitoring.width)
    }

    fn read_assigned(&self, _: u16) -> u64 {
        panic!("this machine has no assignable counters")
    }

    fn configure_counter(&self, _: u16, _: Rmid, _: Option<u32>) {
        panic!("this machine has no assignable counters")
    }

    fn write_control(&self, _: &Control, index: usize, value: u32) {
        assert_eq!(
            index,
            CLASS.index(),
            "a class without a limit was throttled"
        );
        assert_ne!(value, 0, "the manual does not say what a setting of 0 does");
        assert_ne!(self.0.setting.replace(value), value, "a needless write");
    }
}

/// What the domains have published for [`CLASS`].
pub struct Published {
    pub moved: Cell<u64>,
    pub demands: Vec<Cell<Option<DemandRange>>>,
}

/// One domain's access to what all have published.
pub struct Link {
    pub published: Rc<Published>,
    pub domain: usize,
}

impl Peers for Link {
    fn others(&self, _: Closid) -> impl Iterator<Item = DemandRange> + Clone {
        let (before, rest) = self.published.demands.split_at(self.domain);
        before.iter().chain(&rest[1..]).filter_map(Cell::get)
    }

    fn moved(&self, _: Closid) -> u64 {
        self.published.moved.get()
    }

    fn publish(&self, closid: Closid, report: Report) {
        self.published.moved.set(self.moved(closid) + report.moved);
        // The driver packs a range into a word, which rounds it.
        let packed = report.demand_range.to_word();
        self.published.demands[self.domain].set(DemandRange::from_word(packed));
    }

    fn withdraw(&self, _: Closid) {
        self.published.demands[self.domain].set(None);
    }
}

/// The driver's state for one L3 cache, and the registers that it works on.
pub struct Monitor {
    pub registers: Rc<Registers>,
    pub counts: RefCell<DomainCounts<Simulated>>,
    /// How many RMIDs the worker has visited.
    pub visits: Cell<usize>,
}

impl RoundContext for Monitor {
    type Backend = Simulated;

    fn monitoring(&self) -> &Monitoring {
        &self.registers.monitoring
    }

    fn now_ns(&self) -> u64 {
        self.registers.now_ns.get()
    }

    fn with_counts<R>(&self, action: impl FnOnce(&mut DomainCounts<Simulated>) -> R) -> R {
        action(&mut self.counts.borrow_mut())
    }

    fn for_each_rmid(
        &self,
        set: fn(&DomainCounts<Simulated>) -> &RmidSet,
        visit: impl Fn(&mut DomainCounts<Simulated>, Rmid) + Sync,
    ) -> Option<()> {
        let counts = &mut *self.counts.borrow_mut();
        let mut from = Rmid::DEFAULT;
        while let Some(rmid) = set(counts).first_from(from) {
            self.visits.set(self.visits.get() + 1);
            visit(counts, rmid);
            from = Rmid(rmid.0 + 1);
        }
        Some(())
    }

    fn for_each_class(
        &self,
        closids: impl Iterator<Item = Closid> + Send,
        visit: impl Fn(&mut DomainCounts<Simulated>, Closid) + Send,
    ) -> Option<()> {
        closids.for_each(|closid| visit(&mut self.counts.borrow_mut(), closid));
        Some(())
    }

    fn check_limbo(&self) {
        panic!("no RMID is ever freed on this machine")
    }
}
