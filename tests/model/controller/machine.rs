// SPDX-License-Identifier: GPL-2.0

//! A machine with one limited group on it, simulated a millisecond at a time.
//!
//! Only the loads, the hardware and the timer are simulated. Each domain's worker is the driver's
//! [`round::run`], which reads the counters and writes the throttle.

use super::hardware::{Link, Monitor, Published, Registers, Simulated, CLASS, GROUP, RMIDS};
use super::{Response, Trace, MIB};
use crate::support::{mount::options, processor::Processor};
use fastrand::Rng;
use resctrl_model::allocation::layout::{Layout, Schema, UNLIMITED_MBPS};
use resctrl_model::controller::{Limits, Sampler, Throttling, Window};
use resctrl_model::hardware::{Resource, ResourceKind};
use resctrl_model::ids::{Closid, Rmid};
use resctrl_model::monitoring::counter::{Monitoring, Restart};
use resctrl_model::monitoring::round::{self, RoundContext};
use resctrl_model::monitoring::{counts::DomainCounts, event::Event};
use std::rc::Rc;

/// Returns Ice Lake's counters, whose unit is coarse, and its `MB` line with the range of
/// `throttle`.
fn hardware(throttle: &Response) -> (Monitoring, Schema) {
    let hardware = Processor::new("icelake").hardware();
    let layout = Layout::new(&hardware, options("mba_MBps"));
    let mut schema = *layout.of_resource(Resource::Mb).unwrap();
    (schema.control.kind, schema.control.closids) = (ResourceKind::Bandwidth(throttle.range()), 2);
    let mut monitoring = hardware.monitoring.unwrap();
    monitoring.rmids = RMIDS as u16;
    if !throttle.range().percent {
        monitoring.restart = Restart::Announced;
    }
    (monitoring, schema)
}

pub struct Domain {
    pub monitor: Monitor,
    /// The counted traffic of the last run.
    pub trace: Trace,
    /// The rounds of the worker in the last run.
    pub wakeups: usize,
    /// The millisecond of the worker's next round. A test may change it, to delay or hurry a round.
    pub due: usize,
    online: bool,
    /// The setting of the throttle in each millisecond so far.
    settings: Vec<u32>,
    poll_due_ns: u64,
}

impl Domain {
    /// Brings a domain online at `now`, with the default group and the group under test.
    fn new((monitoring, schema): (Monitoring, Schema), peers: Link, now: usize) -> Self {
        let registers = Rc::new(Registers {
            monitoring,
            now_ns: 0.into(),
            setting: schema.control.unrestricted().into(),
            counters: [Default::default(); RMIDS].into(),
        });
        let Ok(mut counts) = DomainCounts::new(Simulated(registers.clone()), monitoring, false);
        let Ok(sampler) = Sampler::new(schema, Some(peers));
        counts.sampler = sampler;
        counts.sampler.set_event(CLASS, Event::Local);
        counts.open(Rmid::DEFAULT, Closid::DEFAULT);
        counts.open(GROUP, CLASS);
        let counts = counts.into();
        Self {
            monitor: Monitor {
                registers,
                counts,
                visits: 0.into(),
            },
            trace: Trace::default(),
            wakeups: 0,
            due: now,
            online: true,
            settings: Vec::new(),
            poll_due_ns: 0,
        }
    }

    /// Has both counters of `rmid` give values, or read `Error`.
    pub fn set_counting(&self, rmid: Rmid, counting: bool) {
        let counters = &mut self.monitor.registers.counters.borrow_mut()[rmid.index()];
        (counters.total.failing, counters.local.failing) = (!counting, !counting);
    }

    /// Takes the counters of `rmid` away, as AMD's hardware may while the RMID does not run.
    pub fn stop_tracking(&self, rmid: Rmid) {
        let counters = &mut self.monitor.registers.counters.borrow_mut()[rmid.index()];
        for counter in [&mut counters.total, &mut counters.local] {
            (counter.tracked, counter.read_since) = (false, false);
        }
    }

    /// Adds `mib` to the counters of `rmid`, of which the share `local` is local.
    pub fn count(&self, rmid: Rmid, mib: f64, local: f64) {
        let counters = &mut self.monitor.registers.counters.borrow_mut()[rmid.index()];
        for (counter, share) in [(&mut counters.total, 1.0), (&mut counters.local, local)] {
            counter.bytes += mib * share * MIB;
            counter.tracked |= mib > 0.0;
        }
    }

    /// Runs a round of the worker at `now`, and returns the milliseconds that it wants to sleep.
    fn round(&mut self, now: usize) -> usize {
        self.monitor
            .registers
            .now_ns
            .set((now as u64 + 1) * 1_000_000);
        self.wakeups += 1;
        let next = round::run(&self.monitor, &mut self.poll_due_ns);
        if next.poll {
            round::poll(&self.monitor);
        }
        next.delay_ms
            .expect("the worker stopped although there are groups") as usize
    }
}

pub struct Machine {
    /// The time that a new setting takes to act.
    pub lag_ms: usize,
    /// The largest relative deviation of the load, which changes every 10 ms.
    pub noise: f64,
    /// The share of the traffic that is local. Limits count local traffic at first.
    pub counted: f64,
    /// The RMID that the load runs with.
    pub rmid: Rmid,
    /// Each round is late by a random time of up to this, beyond the timer's usual delay.
    pub jitter_ms: usize,
    /// One round in this many is held up for up to 30 ms between the counters and the clock, if not zero.
    pub stall_every: usize,
    pub domains: Vec<Domain>,
    throttle: Response,
    hardware: (Monitoring, Schema),
    published: Rc<Published>,
    /// The limits that a domain gets when it comes online.
    limits: Limits,
    /// The kernel's tick. A timer fires at the first tick after it is due.
    tick_ms: usize,
    now: usize,
    random: Rng,
}

/// Returns limits of `domain_mbps` in each domain and `system_mbps` in all, for each `window_ms`.
pub fn limits(domain_mbps: u32, system_mbps: u32, window_ms: usize) -> Limits {
    Limits {
        domain_mbps,
        system_mbps,
        window: Window::parse(window_ms.to_string().as_bytes()).unwrap(),
    }
}

impl Machine {
    pub fn new(throttle: &Response, domains: usize, seed: u64) -> Self {
        let mut machine = Self {
            lag_ms: 0,
            noise: 0.02,
            counted: 1.0,
            rmid: GROUP,
            jitter_ms: 0,
            stall_every: 0,
            domains: Vec::new(),
            throttle: throttle.clone(),
            hardware: hardware(throttle),
            published: Rc::new(Published {
                moved: 0.into(),
                demands: vec![None.into(); domains],
            }),
            limits: Limits::NONE,
            tick_ms: if seed % 4 == 3 { 1 } else { 4 },
            now: 0,
            random: Rng::with_seed(seed),
        };
        for index in 0..domains {
            // The workers start out of step.
            let due = machine.random.usize(8..20);
            machine.domains.push(Domain {
                due,
                ..machine.new_domain(index)
            });
        }
        machine
    }

    fn new_domain(&self, domain: usize) -> Domain {
        let published = self.published.clone();
        Domain::new(self.hardware, Link { published, domain }, self.now)
    }

    /// Returns a machine of one domain with a limit of `mbps`.
    pub fn limited(throttle: &Response, mbps: u32, seed: u64) -> Self {
        let mut machine = Self::new(throttle, 1, seed);
        machine.limit(mbps);
        machine
    }

    pub fn limit(&mut self, mbps: u32) {
        self.set_limits(limits(mbps, UNLIMITED_MBPS, 1000));
    }

    pub fn set_limits(&mut self, limits: Limits) {
        self.limits = limits;
        (0..self.domains.len()).for_each(|index| self.set_limits_in(index, limits));
    }

    /// Changes the limits of one domain and wakes its worker at once, as a write to `schemata`
    /// does.
    pub fn set_limits_in(&mut self, index: usize, limits: Limits) {
        let (count, domain) = (self.domains.len(), &mut self.domains[index]);
        let monitor = &domain.monitor;
        monitor.with_counts(|counts| counts.change_limits(CLASS, count, |it| *it = limits));
        // The write comes at any point of a tick.
        domain.due = self.now + domain.round(self.now) + self.random.usize(1..=4);
    }

    /// Takes a domain offline, or brings it back without any of its earlier state.
    pub fn set_online(&mut self, index: usize, online: bool) {
        let domain = &mut self.domains[index];
        if online && !domain.online {
            self.domains[index] = self.new_domain(index);
            self.set_limits_in(index, self.limits);
        } else if !online {
            domain.monitor.with_counts(DomainCounts::drop_limits);
            domain.online = false;
        }
    }

    /// Returns what the throttle register of the first domain holds.
    pub fn setting(&self) -> u32 {
        self.domains[0].monitor.registers.setting.get()
    }

    /// Returns how long the limits have affected the group in the first domain.
    pub fn throttling(&self) -> Throttling {
        let monitor = &self.domains[0].monitor;
        monitor.with_counts(|counts| counts.sampler.throttling(CLASS))
    }

    /// Runs for `ms` with the same MiB/s of demand in every domain.
    pub fn steady(&mut self, ms: usize, demand: f64) -> Trace {
        self.run(ms, |_, _| demand)
    }

    /// Runs for `ms`, with the `demand` of each millisecond and domain. Returns the local traffic
    /// of all domains together.
    pub fn run(&mut self, ms: usize, demand: impl Fn(usize, usize) -> f64) -> Trace {
        for domain in &mut self.domains {
            (domain.trace, domain.wakeups) = (Trace::default(), 0);
        }
        let mut noise = 1.0;
        let mut millisecond = |ms| {
            if self.now % 10 == 0 {
                noise = 1.0 + self.noise * (self.random.f64() * 2.0 - 1.0);
            }
            self.now += 1;
            let domains = 0..self.domains.len();
            domains
                .map(|index| self.advance(index, demand(ms, index) * noise))
                .sum()
        };
        Trace((0..ms).map(&mut millisecond).collect())
    }

    /// Moves one millisecond of traffic in a domain, and returns the MiB of it that are local.
    fn advance(&mut self, index: usize, demand: f64) -> f64 {
        let domain = &mut self.domains[index];
        if !domain.online {
            domain.trace.0.push(0.0);
            return 0.0;
        }
        let registers = &domain.monitor.registers;
        domain.settings.push(registers.setting.get());
        let mib = match domain.settings.len().checked_sub(self.lag_ms + 1) {
            Some(then) => self.throttle.delivers(demand, domain.settings[then]),
            None => demand,
        } / 1000.0;
        domain.count(self.rmid, mib, self.counted);
        domain.trace.0.push(mib * self.counted);

        if self.now >= domain.due {
            let is_stalled = self.stall_every > 0 && self.random.usize(..self.stall_every) == 0;
            let stall = if is_stalled {
                self.random.usize(..30)
            } else {
                0
            };
            let sleep = domain
                .round(self.now + stall)
                .next_multiple_of(self.tick_ms)
                + self.tick_ms;
            let late = match self.jitter_ms {
                0 => usize::from(self.random.u8(..8) == 0),
                most => self.random.usize(..=most),
            };
            domain.due = self.now + stall + sleep + late;
        }
        mib * self.counted
    }
}
