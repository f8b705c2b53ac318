// SPDX-License-Identifier: GPL-2.0

//! One limit for all domains together.

use super::hardware::{CLASS, GROUP, MONITOR_GROUP};
use super::machine::{limits, Machine};
use super::{seeds, Response, Targets, Trace};
use fastrand::Rng;
use resctrl_model::allocation::layout::UNLIMITED_MBPS;
use resctrl_model::monitoring::round::RoundContext;

const SYSTEM: u32 = 20_000;
const S: f64 = SYSTEM as f64;

fn machine(throttle: &Response, domains: usize, seed: u64) -> Machine {
    let mut machine = Machine::new(throttle, domains, seed);
    machine.set_limits(limits(UNLIMITED_MBPS, SYSTEM, 1000));
    machine
}

fn check_total(targets: &mut Targets, trace: &Trace, case: &str) {
    targets.check("mean", (trace.mean(), S), 93.0.., case);
    targets.check("second", (trace.highest(1000), S), ..=105.0, case);
}

#[test]
fn the_budget_follows_the_load() {
    let mut targets = Targets::default();
    for seed in seeds(16) {
        let random = &mut Rng::with_seed(seed);
        let demand = (1.5 + 2.5 * random.f64()) * S;
        let throttle = match seed % 4 {
            0 => Response::linear(),
            1 => Response::AMD,
            _ => Response::random(random, demand, 0.2),
        };
        // With caps, the floors of many domains could add up to more than the limit.
        let domains = match throttle {
            Response::Caps(_) => continue,
            _ if seed % 16 < 2 => 32,
            _ => random.usize(2..=8),
        };
        let mut machine = machine(&throttle, domains, seed);
        machine.lag_ms = if seed % 8 < 4 {
            0
        } else {
            random.usize(20..=50)
        };
        let case = format!(
            "seed {seed}, {domains} domains, lag {}, {demand:.0}, {throttle:.2?}",
            machine.lag_ms
        );
        machine.steady(1500, 0.0);
        // The load moves to the next domain every two seconds, but runs on all from 10 s to 14 s.
        let trace = machine.run(16_000, |ms, domain| match ms / 2000 {
            5 | 6 => demand / domains as f64,
            turn if turn % domains == domain => demand,
            _ => 0.0,
        });
        check_total(&mut targets, &trace, &case);
    }
    targets.assert_met();
}

#[test]
fn a_domain_that_wants_little_gets_it_and_the_others_share_the_rest() {
    let mut targets = Targets::default();
    for throttle in [Response::linear(), Response::AMD] {
        let demands = [0.1 * S, 0.5 * S, S, 2.0 * S, 0.0];
        let mut machine = machine(&throttle, demands.len(), 0);
        machine.steady(1500, 0.0);
        let case = format!("{throttle:?}");
        check_total(
            &mut targets,
            &machine.run(5000, |_, domain| demands[domain]),
            &case,
        );
        for (domain, due) in machine.domains.iter().zip([0.1, 0.297, 0.297, 0.297]) {
            let mean = domain.trace.since(1000).mean();
            targets.check("share", (mean, due * S), 97.0..=103.0, &case);
        }
    }
    targets.assert_met();
}

#[test]
fn a_domain_that_cannot_go_as_low_as_its_share_leaves_the_others_less() {
    let mut targets = Targets::default();
    let mut machine = machine(&Response::linear(), 2, 0);
    let trace = machine.run(5000, |_, domain| [7.0 * S, S][domain]);
    check_total(&mut targets, &trace.since(500), "a floor of 70%");
    targets.assert_met();
}

#[test]
fn limits_in_each_domain_hold_as_well() {
    let mut targets = Targets::default();
    for throttle in [Response::linear(), Response::AMD] {
        let mut machine = machine(&throttle, 2, 0);
        machine.set_limits_in(0, limits(4000, SYSTEM, 1000));
        let case = format!("{throttle:?}");
        check_total(&mut targets, &machine.steady(5000, S).since(100), &case);
        let own = machine.domains[0].trace.since(100);
        targets.check(
            "own second",
            (own.highest(1000), 4000.0),
            95.0..=103.0,
            &case,
        );
    }
    targets.assert_met();
}

#[test]
fn domains_come_and_go_and_lose_their_counters() {
    let mut targets = Targets::default();
    let mut machine = machine(&Response::AMD, 4, 0);
    machine.steady(500, S);
    for (online, counting) in [(false, true), (true, true), (true, false), (true, true)] {
        for index in 0..2 {
            machine.set_online(index, online);
            machine.domains[index].set_counting(GROUP, counting);
        }
        let case = format!("online {online}, counting {counting}");
        check_total(&mut targets, &machine.steady(3000, S), &case);
    }
    targets.assert_met();
}

#[test]
fn domains_where_the_group_does_not_run_leave_it_the_whole_limit() {
    let mut targets = Targets::default();
    for domains in [4, 32] {
        let mut machine = machine(&Response::AMD, domains, 0);
        // Its monitor group never runs anywhere.
        for domain in &machine.domains {
            let monitor = &domain.monitor;
            monitor.with_counts(|counts| counts.open(MONITOR_GROUP, CLASS));
        }
        for busy in [0, 1, 0] {
            (machine.domains.iter()).for_each(|domain| domain.stop_tracking(GROUP));
            let trace = machine.run(3000, |_, it| if it == busy { 3.0 * S } else { 0.0 });
            check_total(&mut targets, &trace, &format!("{busy} of {domains}"));
        }
    }
    targets.assert_met();
}

#[test]
fn a_load_that_starts_everywhere_at_once_is_held() {
    let mut targets = Targets::default();
    for (throttle, demand) in [(Response::linear(), S / 4.0), (Response::AMD, S)] {
        let mut machine = machine(&throttle, 32, 0);
        machine.steady(1100, 0.0);
        machine.steady(1000, 0.0);
        assert!(machine.domains.iter().all(|domain| domain.wakeups <= 20));
        check_total(
            &mut targets,
            &machine.steady(3000, demand),
            &format!("{throttle:?}"),
        );
    }
    targets.assert_met();
}

#[test]
fn bursts_that_fit_get_through() {
    let mut targets = Targets::default();
    for throttle in [Response::linear(), Response::AMD] {
        for busy in [1, 2] {
            let height = |domain| {
                if domain < busy {
                    3.0 * S / busy as f64
                } else {
                    0.0
                }
            };
            let demand = |ms, domain| if ms % 500 < 100 { height(domain) } else { 0.0 };
            let trace = machine(&throttle, 2, 0).run(6000, demand).since(1000);
            let case = format!("{busy} busy, {throttle:?}");
            targets.check("demand met", (trace.mean(), 0.6 * S), 95.0.., &case);
        }
    }
    targets.assert_met();
}

#[test]
fn shares_near_one_step_return_when_their_loads_end() {
    let mut targets = Targets::default();
    for (seed, mbps) in (0..).zip([4000, 5000, 7000]) {
        let (case, limit) = (format!("{mbps} over 32"), f64::from(mbps));
        let mut machine = Machine::new(&Response::AMD, 32, seed);
        machine.set_limits(limits(UNLIMITED_MBPS, mbps, 1000));
        let all = machine.steady(4000, limit).since(1000);
        targets.check("mean on all", (all.mean(), limit), 93.0.., &case);
        let alone = |_, domain| if domain == 0 { 3.0 * limit } else { 0.0 };
        let one = machine.run(4000, alone).since(1000);
        targets.check("mean on one", (one.mean(), limit), 93.0.., &case);
        targets.check("second", (one.highest(1000), limit), ..=105.0, &case);
        machine.steady(2000, 0.0);
        machine.steady(2000, 0.0);
        assert!(machine.domains.iter().all(|it| it.wakeups <= 40), "{case}");
    }
    targets.assert_met();
}
