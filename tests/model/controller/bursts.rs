// SPDX-License-Identifier: GPL-2.0

//! One domain under loads that run and rest in turn.

use super::machine::{limits, Machine};
use super::{between, seeds, Response, Targets, Trace, L, LIMIT};
use fastrand::Rng;
use resctrl_model::allocation::layout::UNLIMITED_MBPS;

/// Returns the demand of a load that wants `height` for `on` ms of every `period`.
pub fn bursts(on: usize, period: usize, height: f64) -> impl Fn(usize, usize) -> f64 {
    move |ms, _| if ms % period < on { height } else { 0.0 }
}

/// Checks that bursts get through from the third period on, and that the limit holds if they do
/// not stop.
fn check_bursts(
    targets: &mut Targets,
    mut machine: Machine,
    (on, period, height): (usize, usize, f64),
    case: &str,
) {
    let case = format!("{on} of {period} ms at {height:.0}, {case}");
    let demand = bursts(on, period, height);
    let trace = machine.run(period * 12, |ms, domain| match ms < period * 10 {
        true => demand(ms, domain),
        false => height,
    });
    let got: f64 = trace.0[period * 2..period * 10].iter().sum();
    targets.check(
        "demand met",
        (got, height * on as f64 * 8.0 / 1000.0),
        95.0..,
        &case,
    );
    targets.check("second", (trace.highest(1000), L), ..=105.0, &case);
}

#[test]
fn bursts_that_fit_get_through() {
    let mut targets = Targets::default();
    let intel = [
        (100, 500, 3.0),
        (100, 500, 4.0),
        (250, 1000, 3.0),
        (600, 1000, 1.4),
    ];
    let amd = intel
        .into_iter()
        .chain([(250, 1000, 3.5), (250, 1000, 3.9)]);
    let cases = (intel.map(|it| (Response::linear(), it)).into_iter())
        .chain(amd.map(|it| (Response::AMD, it)));
    for (throttle, (on, period, times)) in cases {
        for (seed, idle_ms) in (0..).zip([0, 305, 2011, 3000]) {
            let mut machine = Machine::limited(&throttle, LIMIT, seed);
            machine.steady(idle_ms, 0.0);
            let case = format!("after {idle_ms} ms, percent {}", throttle.range().percent);
            check_bursts(&mut targets, machine, (on, period, times * L), &case);
        }
    }
    targets.assert_met();
}

#[test]
fn bursts_get_through_wherever_the_lowest_level_leaves_room() {
    let mut targets = Targets::default();
    for seed in seeds(100) {
        let random = &mut Rng::with_seed(seed);
        let (period, height) = (random.usize(300..2000), between(random, 1.5, 5.0) * L);
        let on = random.usize(80..period.min(800) / 2);
        let throttle = Response::random(random, height, 0.15);
        // Skip loads that even the lowest level could not hold if a burst did not end. The worst
        // second for that starts with one of the earlier bursts.
        let floor = throttle.floor(height);
        let second = |earlier: usize| {
            let rest = 1000usize.saturating_sub(earlier * period + on);
            (height * ((earlier + 1) * on) as f64 + floor * rest as f64) / 1000.0
        };
        if (0..=1000 / period).all(|earlier| second(earlier) < 0.93 * L) {
            let mut machine = Machine::limited(&throttle, LIMIT, seed);
            machine.steady(random.usize(..2000), 0.0);
            let case = format!("seed {seed}, {throttle:.2?}");
            check_bursts(&mut targets, machine, (on, period, height), &case);
        }
    }
    targets.assert_met();
}

#[test]
fn bursts_that_fit_get_through_five_seconds_after_many_bad_samples() {
    let mut targets = Targets::default();
    for seed in seeds(100) {
        let throttle = [Response::linear(), Response::AMD][usize::from(seed % 4 == 0)].clone();
        let mut machine = Machine::limited(&throttle, LIMIT, seed);
        let demand = bursts(100, 500, 3.0 * L);
        (machine.jitter_ms, machine.stall_every) = (20, 10);
        for window in [1000, 100] {
            machine.set_limits(limits(LIMIT, UNLIMITED_MBPS, window));
            machine.run(3000, &demand);
        }
        machine.limit(LIMIT);
        (machine.jitter_ms, machine.stall_every) = (0, 0);
        let mean = machine.run(8000, &demand).since(5000).mean();
        targets.check(
            "demand met",
            (mean, 0.6 * L),
            95.0..,
            &format!("seed {seed}"),
        );
    }
    targets.assert_met();
}

#[test]
fn bursts_shorter_than_a_sample_get_through() {
    let mut targets = Targets::default();
    let loads = [
        (1, 10, 5.0),
        (2, 10, 2.5),
        (2, 10, 4.5),
        (1, 20, 10.0),
        (2, 40, 8.0),
        (1, 3, 2.0),
    ];
    for throttle in [Response::linear(), Response::AMD] {
        for (on, period, times) in loads {
            for seed in 0..4 {
                let mut machine = Machine::limited(&throttle, LIMIT, seed);
                machine.steady(seed as usize * 701, 0.0);
                let trace = machine.run(6000, bursts(on, period, times * L));
                let case = format!("{on} of {period} ms at {times}, seed {seed}, {throttle:?}");
                let demand = times * L * on as f64 / period as f64;
                targets.check(
                    "demand met",
                    (trace.since(2000).mean(), demand),
                    95.0..,
                    &case,
                );
                targets.check("second", (trace.highest(1000), L), ..=105.0, &case);
            }
        }
    }
    targets.assert_met();
}

/// Loads of six times the limit, as the milliseconds for which they run and their periods.
const GREEDY: [(usize, usize); 7] = [
    (2, 10),
    (20, 50),
    (50, 100),
    (100, 300),
    (200, 500),
    (300, 1000),
    (500, 1000),
];

#[test]
fn bursts_that_want_more_use_most_of_the_limit() {
    let mut targets = Targets::default();
    for throttle in [Response::linear(), Response::AMD] {
        for (on, period) in GREEDY {
            for seed in seeds(4) {
                let mut machine = Machine::limited(&throttle, LIMIT, seed);
                machine.steady(seed as usize * 701 % 3000, 0.0);
                let trace = machine.run(10_000, bursts(on, period, 6.0 * L));
                let case = format!("{on} of {period} ms, seed {seed}, {throttle:?}");
                targets.check("mean", (trace.since(4000).mean(), L), 80.0.., &case);
                targets.check("second", (trace.highest(1000), L), ..=105.0, &case);
            }
        }
    }
    targets.assert_met();
}

#[test]
fn a_periodic_load_that_stops_resting_exceeds_the_limit_once_and_by_its_floor_at_most() {
    let mut targets = Targets::default();
    for throttle in [Response::linear(), Response::AMD] {
        for (seed, (on, period)) in (0..).zip(GREEDY) {
            let mut machine = Machine::limited(&throttle, LIMIT, seed);
            let demand = bursts(on, period, 6.0 * L);
            let trace = machine.run(
                10_000,
                |ms, it| if ms < 6000 { demand(ms, it) } else { 6.0 * L },
            );
            let case = format!("{on} of {period} ms, {throttle:?}");
            let in_rests = throttle.floor(6.0 * L) * (period - on) as f64 / period as f64;
            let most = (88.0 + in_rests / L * 100.0).max(105.0);
            targets.check("second", (trace.highest(1000), L), ..=most, &case);
            targets.check(
                "later second",
                (trace.since(7000).highest(1000), L),
                ..=102.0,
                &case,
            );
        }
    }
    targets.assert_met();
}

#[test]
fn rewriting_a_limit_changes_nothing() {
    let mut targets = Targets::default();
    for throttle in [Response::linear(), Response::AMD] {
        for (on, period) in GREEDY {
            for (seed, every_ms) in (0..).zip([100, 130, 300, 500]) {
                let mut machine = Machine::limited(&throttle, LIMIT, seed);
                let demand = bursts(on, period, 6.0 * L);
                let part = |index: usize| {
                    machine.limit(LIMIT + index as u32 % 2);
                    machine
                        .run(every_ms, |ms, it| demand(index * every_ms + ms, it))
                        .0
                };
                let trace = Trace((0..10_000 / every_ms).flat_map(part).collect());
                let case = format!("{on} of {period} ms, every {every_ms} ms, {throttle:?}");
                targets.check("mean", (trace.since(4000).mean(), L), 75.0.., &case);
                targets.check("second", (trace.highest(1000), L), ..=105.0, &case);
            }
        }
    }
    targets.assert_met();
}
