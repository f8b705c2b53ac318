// SPDX-License-Identifier: GPL-2.0

//! The loosest and tightest settings, missing counts, and extreme samples.

use super::hardware::GROUP;
use super::machine::{limits, Machine};
use super::{Response, Targets, L, LIMIT};
use resctrl_model::allocation::layout::UNLIMITED_MBPS;
use resctrl_model::controller::{Controller, Count, DemandRange, Sample, Window};
use resctrl_model::refusal::Refusal;

#[test]
fn relaxes_when_the_load_falls_below_the_limit() {
    for lag_ms in [0, 40] {
        for demand in [30.0, 0.9 * L] {
            let mut machine = Machine::limited(&Response::linear(), LIMIT, 0);
            machine.lag_ms = lag_ms;
            machine.steady(1000, 4.0 * L);
            assert!(machine.setting() <= 30);
            machine.steady(1100, demand);
            assert_eq!(machine.setting(), 100, "at {demand} MBps, lag {lag_ms}");
        }
    }
}

#[test]
fn a_load_within_its_limit_is_not_held_back() {
    let mut targets = Targets::default();
    for throttle in [Response::linear(), Response::AMD] {
        for demand in [20.0, 0.1 * L, 0.5 * L, 0.95 * L] {
            let mut machine = Machine::limited(&throttle, LIMIT, 0);
            let case = format!("{demand}, {throttle:?}");
            machine.steady(2000, 0.0);
            let first = machine.steady(3000, demand).since(300);
            targets.check("first", (first.mean(), demand), 99.5.., &case);
            machine.steady(5000, 0.0);
            let again = machine.steady(300, demand);
            targets.check("after a pause", (again.mean(), demand), 99.0.., &case);
        }
    }
    targets.assert_met();
}

#[test]
fn traffic_that_the_limit_does_not_count_is_not_held_to_it() {
    let mut targets = Targets::default();
    for throttle in [Response::linear(), Response::AMD] {
        let mut machine = Machine::limited(&throttle, LIMIT, 0);
        machine.counted = 0.25;
        let trace = machine.steady(4000, 12.0 * L).since(1000);
        targets.check(
            "mean",
            (trace.mean(), L),
            98.0..=100.0,
            &format!("{throttle:?}"),
        );
        machine.counted = 0.0;
        machine.steady(3000, 12.0 * L);
        assert_eq!(machine.setting(), throttle.range().max);
    }
    targets.assert_met();
}

#[test]
fn rests_at_the_floor_below_it_and_recovers_at_once() {
    let mut machine = Machine::new(&Response::linear(), 1, 0);
    machine.noise = 0.0;
    for limit in [100, 0] {
        machine.limit(limit);
        let trace = machine.steady(10_000, 4000.0).since(100);
        assert!(
            trace.0.iter().all(|&it| it == 0.4),
            "under a limit of {limit}"
        );
    }
    machine.limit(3000);
    let mean = machine.steady(500, 4000.0).mean();
    assert!((2850.0..3030.0).contains(&mean), "{mean}");
}

#[test]
fn a_ceiling_rests_at_one_step_below_it_and_recovers() {
    let mut targets = Targets::default();
    for (seed, tiny) in (0..).zip([0, 1, 40, 110]) {
        for counting in [true, false] {
            let mut machine = Machine::limited(&Response::AMD, tiny, seed);
            let (mean, case) = (
                machine.steady(5000, 4.0 * L).mean(),
                format!("under {tiny}"),
            );
            targets.check("mean", (mean, Response::AMD.floor(L)), 99.9..=100.1, &case);
            machine.domains[0].set_counting(GROUP, counting);
            machine.limit(LIMIT);
            let mean = machine.steady(2000, 4.0 * L).mean();
            let case = format!("after {tiny}, counting {counting}");
            targets.check("mean", (mean, L), 93.0..=102.0, &case);
        }
    }
    targets.assert_met();
}

#[test]
fn a_ceiling_holds_limits_between_its_steps() {
    let mut targets = Targets::default();
    for (limit, counting) in [125, 180, 20_000]
        .into_iter()
        .flat_map(|it| [(it, true), (it, false)])
    {
        let mut machine = Machine::limited(&Response::AMD, limit, 0);
        machine.domains[0].set_counting(GROUP, counting);
        let trace = machine.steady(10_000, 60_000.0);
        let (case, limit) = (format!("{limit}, counting {counting}"), f64::from(limit));
        targets.check("mean", (trace.mean(), limit), 97.0.., &case);
        targets.check("second", (trace.highest(1000), limit), ..=103.0, &case);
    }
    targets.assert_met();
}

#[test]
fn a_counter_that_fails_and_returns_lets_nothing_through() {
    let mut targets = Targets::default();
    for throttle in [Response::linear(), Response::AMD] {
        let mut machine = Machine::limited(&throttle, LIMIT, 0);
        machine.steady(1000, 4.0 * L);
        for counting in [false, true, false, true] {
            machine.domains[0].set_counting(GROUP, counting);
            let trace = machine.steady(3000, 4.0 * L);
            let case = format!("counting {counting}, {throttle:?}");
            targets.check("second", (trace.highest(1000), L), ..=103.0, &case);
            targets.check("mean", (trace.mean(), L), 79.0.., &case);
        }
    }
    targets.assert_met();
}

#[test]
fn no_limit_means_no_throttle() {
    for throttle in [Response::linear(), Response::AMD] {
        let mut machine = Machine::limited(&throttle, 500, 0);
        machine.steady(1000, 4000.0);
        machine.limit(UNLIMITED_MBPS);
        assert_eq!(machine.setting(), throttle.range().max);
        machine.steady(3000, 4000.0);
        assert!(machine.domains[0].wakeups <= 3, "the worker still samples");
    }
}

#[test]
fn extreme_samples_keep_a_legal_throttle() {
    let random = &mut fastrand::Rng::with_seed(1);
    for throttle in [Response::linear(), Response::AMD] {
        let range = throttle.range();
        let mut controller = Controller::new(&range);
        for round in 0..20_000 {
            let mut any =
                || [0, u64::MAX, random.u64(..) >> random.u8(..64), 12_000][random.usize(..4)];
            if round % 50 == 0 {
                controller.set_limits(limits(any() as u32, any() as u32, 100), any() as usize);
            }
            let sample = Sample {
                micros: any(),
                counted: match round % 17 {
                    0 => Count::Unknown,
                    1 => Count::Untracked,
                    _ => Count::Bytes(any()),
                },
                total: any(),
                elsewhere: any(),
            };
            controller.step(
                sample,
                [any(), any()]
                    .into_iter()
                    .filter_map(DemandRange::from_word),
            );
            let setting = controller.setting();
            assert!((range.min.max(1)..=range.max).contains(&setting) && setting % range.step == 0);
        }
    }
}

#[test]
fn a_window_is_100_to_1000_ms() {
    assert_eq!(Window::parse(b"100"), Ok(Window::SHORTEST));
    assert_eq!(Window::parse(b"1000"), Ok(Window::DEFAULT));
    for ms in [0, 99, 1001] {
        let refusal = Refusal::Window(ms, 100, 1000);
        assert_eq!(Window::parse(ms.to_string().as_bytes()), Err(refusal));
    }
}
