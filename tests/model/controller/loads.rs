// SPDX-License-Identifier: GPL-2.0

//! One domain under steady, random and idle loads.

use super::machine::{limits, Machine};
use super::{between, bursts::bursts, seeds, Response, Targets, L, LIMIT};
use fastrand::Rng;
use resctrl_model::allocation::layout::UNLIMITED_MBPS;

#[test]
fn a_steady_load_gets_99_percent_at_once_and_smoothly() {
    let mut targets = Targets::default();
    for (seed, throttle) in (0..).zip(Response::usual()) {
        let mut machine = Machine::new(&throttle, 1, seed);
        let phases = [
            (1000, 4000),
            (2500, 4000),
            (2500, 7000),
            (2500, 3000),
            (1500, 3000),
        ];
        for (limit, demand) in phases.map(|(limit, demand)| (f64::from(limit), f64::from(demand))) {
            if throttle.floor(demand) > limit * 0.95 {
                continue;
            }
            let case = format!("{demand} under {limit}, throttle {seed}");
            machine.limit(limit as u32);
            let all = machine.steady(8000, demand);
            let first = all.since(30).windows(250).next().unwrap();
            targets.check("first quarter", (first, limit), ..=103.0, &case);
            let settled = all.since(1000);
            targets.check("mean", (settled.mean(), limit), 98.8.., &case);
            targets.check("second", (settled.highest(1000), limit), ..=100.5, &case);
            targets.check("tenth", (settled.lowest(100), limit), 50.0.., &case);
        }
    }
    targets.assert_met();
}

#[test]
fn settles_after_each_change_of_limit() {
    let mut targets = Targets::default();
    for (steps, noise) in [(10, 0.0), (10, 0.15), (100, 0.05), (4, 0.05)] {
        for (seed, throttle) in (0..).zip(Response::named(steps).into_iter().chain([Response::AMD]))
        {
            let mut machine = Machine::new(&throttle, 1, seed);
            machine.noise = noise;
            for limit in [1000, 3500, 1300, 2000, 450, 3900, 1650, 2800] {
                let whole = f64::from(limit);
                if whole > throttle.floor(4000.0) * 1.05 {
                    let case = format!("{limit}, throttle {seed}, {steps} steps, noise {noise}");
                    machine.limit(limit);
                    let settled = machine.steady(5000, 4000.0).since(1000);
                    targets.check("mean", (settled.mean(), whole), 95.0.., &case);
                    targets.check("second", (settled.highest(1000), whole), ..=102.0, &case);
                }
            }
        }
    }
    targets.assert_met();
}

#[test]
fn any_curve_and_any_lag_hold_a_steady_load() {
    let mut targets = Targets::default();
    for seed in seeds(100) {
        let random = &mut Rng::with_seed(seed);
        let demand = between(random, 1.1, 6.0) * L;
        let throttle = match seed % 3 {
            0 => Response::usual().nth(random.usize(..6)).unwrap(),
            _ => Response::random(random, demand, 0.8 * L / demand),
        };
        if throttle.floor(demand) > 0.95 * L {
            continue;
        }
        let mut machine = Machine::limited(&throttle, LIMIT, seed);
        machine.lag_ms = if random.u8(..4) == 0 {
            0
        } else {
            random.usize(20..=50)
        };
        machine.noise = between(random, 0.0, 0.05);
        let case = format!(
            "seed {seed}, lag {}, {demand:.0}, {throttle:.2?}",
            machine.lag_ms
        );
        // Either the load runs from the moment of the limit, or it starts in an idle group.
        if random.bool() {
            machine.steady(random.usize(100..3000), 0.0);
        }
        let settled = machine.steady(9000, demand).since(1000);
        targets.check("mean", (settled.mean(), L), 93.0.., &case);
        targets.check("second", (settled.highest(1000), L), ..=105.0, &case);
        targets.check("tenth", (settled.lowest(100), L), 50.0.., &case);
    }
    targets.assert_met();
}

#[test]
fn a_measured_curve_holds_any_limit_above_its_floor() {
    let mut targets = Targets::default();
    for (index, throttle) in Response::measured().iter().enumerate() {
        let Response::Caps(caps) = throttle else {
            panic!("a measured curve is one of caps")
        };
        let (floor, demand) = (caps[0], caps[9]);
        for seed in seeds(40) {
            let limit = between(&mut Rng::with_seed(seed), floor, demand).ceil();
            let mut machine = Machine::limited(throttle, limit as u32, seed);
            let settled = machine.steady(4000, demand).since(1000);
            let case = format!("{limit} on curve {index}, seed {seed}");
            targets.check("mean", (settled.mean(), limit), 98.0.., &case);
            targets.check("second", (settled.highest(1000), limit), ..=102.0, &case);
        }
    }
    targets.assert_met();
}

#[test]
fn random_demand_seldom_exceeds_a_second_by_3_percent() {
    let (mut targets, mut exceeded) = (Targets::default(), 0.0);
    for seed in seeds(100) {
        let random = &mut Rng::with_seed(seed);
        let highest = between(random, 2.0, 6.0) * L;
        let throttle = match seed % 2 {
            0 => Response::usual().nth(random.usize(..6)).unwrap(),
            _ => Response::random(random, highest, 0.8 * L / highest),
        };
        let highest = highest.min(highest * 0.8 * L / throttle.floor(highest));
        let (longest, mut demand) = (random.usize(100..1500), Vec::new());
        while demand.len() < 20_000 {
            let level = between(random, -0.1, 1.0).max(0.0) * highest;
            demand.extend(std::iter::repeat_n(level, random.usize(30..longest)));
        }
        let trace = Machine::limited(&throttle, LIMIT, seed).run(20_000, |ms, _| demand[ms]);
        let due = demand[..20_000].iter().map(|it| it.min(L)).sum::<f64>() / 20_000.0;
        let case = format!("seed {seed}, up to {highest:.0} for {longest} ms, {throttle:.2?}");
        // No counter shows a jump before the next sample, 13 ms later. If the window is full and
        // Intel's throttle nearly open at that moment, that much is beyond any controller.
        let unseen = match throttle.range().percent {
            true => (highest / L - 1.0) * 1.3,
            false => 0.0,
        };
        let second = trace.highest(1000);
        exceeded += f64::from(second > 1.03 * L);
        targets.check("second", (second, L), ..=(101.0 + unseen).max(103.0), &case);
        targets.check("mean", (trace.mean(), due), 85.0.., &case);
    }
    let runs = seeds(100).count() as f64;
    targets.check("runs above 103%", (exceeded, runs), ..=1.0, "all seeds");
    targets.assert_met();
}

#[test]
fn an_idle_group_wakes_seldom_and_holds_a_new_load() {
    let mut targets = Targets::default();
    for (index, throttle) in Response::usual().enumerate() {
        for (seed, lag_ms) in (0..8).zip([0, 0, 0, 0, 20, 30, 40, 50]) {
            let mut machine = Machine::limited(&throttle, LIMIT, seed);
            machine.lag_ms = lag_ms;
            for demand in [4.0 * L, 2.0 * L, 8.0 * L] {
                machine.steady(1100 + seed as usize * 7, 0.0);
                machine.steady(2000, 0.0);
                assert!(machine.domains[0].wakeups <= 40, "throttle {index}");
                if throttle.floor(demand) < 0.95 * L {
                    let case = format!("{demand}, throttle {index}, seed {seed}");
                    let trace = machine.steady(2000, demand);
                    targets.check("second", (trace.highest(1000), L), ..=105.0, &case);
                    targets.check("mean", (trace.mean(), L), 85.0.., &case);
                }
            }
        }
    }
    targets.assert_met();
}

#[test]
fn a_load_that_follows_a_trickle_is_held() {
    let mut targets = Targets::default();
    for seed in 0..16 {
        // Intel's throttle is open during the trickle, so it cannot hold higher loads than these.
        let cases = [
            (Response::linear(), 1000, 6.5, 105.0),
            (Response::linear(), 100, 4.0, 110.0),
            (Response::AMD, 1000, 8.0, 105.0),
            (Response::AMD, 100, 4.0, 110.0),
        ];
        for (throttle, window, times, most) in cases {
            let mut machine = Machine::new(&throttle, 1, seed);
            machine.set_limits(limits(LIMIT, UNLIMITED_MBPS, window));
            machine.steady(2000 + seed as usize * 4, 5.0);
            let highest = machine.steady(2000, times * L).highest(window);
            let case = format!("seed {seed}, window {window}, {times} times");
            targets.check("window", (highest, L), ..=most, &case);
        }
    }
    targets.assert_met();
}

#[test]
fn the_shortest_window_holds_in_every_tenth_of_a_second() {
    let mut targets = Targets::default();
    for (seed, throttle) in (0..).zip([Response::linear(), Response::AMD]) {
        let case = format!("throttle {seed}");
        let mut machine = Machine::new(&throttle, 1, seed);
        machine.set_limits(limits(LIMIT, UNLIMITED_MBPS, 100));
        let steady = machine.steady(5000, 4.0 * L).since(200);
        targets.check("steady mean", (steady.mean(), L), 93.0.., &case);
        targets.check("steady tenth", (steady.highest(100), L), ..=105.0, &case);
        machine.steady(500, 0.0);
        let bursty = machine.run(5000, bursts(100, 500, 4.0 * L));
        targets.check("bursty tenth", (bursty.highest(100), L), ..=110.0, &case);
        targets.check("bursty mean", (bursty.mean(), L / 5.0), 75.0.., &case);
    }
    targets.assert_met();
}
