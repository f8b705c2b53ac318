// SPDX-License-Identifier: GPL-2.0

//! The times for which a group is throttled, and over its limit.

use super::hardware::GROUP;
use super::machine::Machine;
use super::{Response, L, LIMIT};
use resctrl_model::allocation::layout::UNLIMITED_MBPS;

/// Returns the tenths of three settled seconds under `demand` that count as throttled, and as over
/// the limit.
fn tenths(machine: &mut Machine, demand: f64) -> (u64, u64) {
    machine.steady(1500, demand);
    let before = machine.throttling();
    machine.steady(3000, demand);
    let after = machine.throttling();
    let tenths = |micros: u64| (micros + 150_000) / 300_000;
    (
        tenths(after.throttled_us - before.throttled_us),
        tenths(after.over_limit_us - before.over_limit_us),
    )
}

#[test]
fn only_a_load_that_is_held_back_counts_as_throttled() {
    for throttle in [Response::linear(), Response::AMD] {
        let mut machine = Machine::limited(&throttle, LIMIT, 0);
        for (times, expected) in [(0.0, 0), (0.5, 0), (4.0, 10), (0.9, 0), (8.0, 10), (0.0, 0)] {
            let case = format!("{times} times, {throttle:?}");
            assert_eq!(tenths(&mut machine, times * L), (expected, 0), "{case}");
        }
    }
}

#[test]
fn traffic_that_is_only_assumed_does_not_count() {
    let mut machine = Machine::limited(&Response::AMD, 100, 0);
    machine.domains[0].set_counting(GROUP, false);
    assert_eq!(tenths(&mut machine, 0.0), (0, 0));
}

#[test]
fn a_limit_below_the_floor_counts_as_exceeded_until_it_is_lifted() {
    for throttle in [Response::linear(), Response::AMD] {
        let mut machine = Machine::limited(&throttle, 100, 0);
        assert_eq!(tenths(&mut machine, L), (10, 10), "{throttle:?}");
        assert_eq!(tenths(&mut machine, 0.0), (0, 0), "{throttle:?}");
        let before = machine.throttling();
        machine.limit(UNLIMITED_MBPS);
        machine.steady(2000, L);
        assert_eq!(machine.throttling(), before);
    }
}
