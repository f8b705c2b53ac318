// SPDX-License-Identifier: GPL-2.0

//! How the worker samples: which counters it reads, and what it makes of odd times and readings.

use super::hardware::{CLASS, GROUP, MONITOR_GROUP, RMIDS};
use super::machine::Machine;
use super::{seeds, Response, Targets, Trace, L, LIMIT};
use fastrand::Rng;
use resctrl_model::ids::{Closid, Rmid};
use resctrl_model::monitoring::{event::Event, round::RoundContext};

/// Runs `scenario` under a limit on each vendor's throttle, and checks that the traffic that it
/// returns uses `share` of the limit and no more.
fn check_held(share: f64, scenario: impl Fn(&mut Machine) -> Trace) {
    let mut targets = Targets::default();
    for throttle in [Response::linear(), Response::AMD] {
        for seed in 0..4 {
            let trace = scenario(&mut Machine::limited(&throttle, LIMIT, seed)).since(1000);
            let (case, due) = (format!("seed {seed}, {throttle:?}"), share * L);
            targets.check("mean", (trace.mean(), due), 95.0.., &case);
            targets.check("second", (trace.highest(1000), due), ..=105.0, &case);
        }
    }
    targets.assert_met();
}

/// Runs a load of three times the limit for four seconds, and calls `disturb` every `ms`.
fn disturbed(machine: &mut Machine, ms: usize, disturb: impl Fn(&mut Machine)) -> Trace {
    let part = |_| {
        disturb(machine);
        machine.steady(ms, 3.0 * L).0
    };
    Trace((0..4000 / ms).flat_map(part).collect())
}

#[test]
fn uneven_samples_give_the_right_rate() {
    check_held(1.0, |machine| {
        machine.jitter_ms = 20;
        machine.steady(4000, 3.0 * L)
    });
}

#[test]
fn a_late_sample_gives_the_right_rate() {
    check_held(1.0, |machine| {
        machine.steady(500, 3.0 * L);
        disturbed(machine, 1000, |it| it.domains[0].due += 40)
    });
}

#[test]
fn one_odd_sample_is_forgotten_with_its_window() {
    let mut targets = Targets::default();
    for seed in seeds(100) {
        let random = &mut Rng::with_seed(seed);
        let throttle = Response::usual().nth(random.usize(..6)).unwrap();
        let mut machine = Machine::new(&throttle, 1, seed);
        machine.jitter_ms = [0, 0, 20][random.usize(..3)];
        machine.steady(100, 2.0 * L);
        machine.limit(LIMIT);
        let after = [5, random.usize(..100), random.usize(..2000)][random.usize(..3)];
        machine.steady(after, 2.0 * L);
        let (kind, size) = (random.u8(..3), random.usize(10..300));
        match kind {
            // The counters jump.
            0 => machine.domains[0].count(GROUP, size as f64, 1.0),
            // The worker runs late.
            1 => machine.domains[0].due += size,
            // The worker is held up between the counters and the clock.
            _ => {
                let due = machine.domains[0].due;
                machine.domains[0].due = usize::MAX;
                machine.rmid = MONITOR_GROUP;
                let missed = machine.steady(size, 2.0 * L).0.iter().sum();
                (machine.rmid, machine.domains[0].due) = (GROUP, due);
                machine.steady(1, 2.0 * L);
                machine.domains[0].count(GROUP, missed, 1.0);
            }
        }
        let late = if kind == 1 { size } else { 0 };
        let trace = machine.steady(3100 + late, 2.0 * L).since(1100 + late);
        let case = format!("seed {seed}, kind {kind}, {size} after {after} ms, {throttle:.2?}");
        targets.check("lowest second", (trace.lowest(1000), L), 95.0.., &case);
        targets.check("second", (trace.highest(1000), L), ..=105.0, &case);
    }
    targets.assert_met();
}

#[test]
fn a_group_that_keeps_losing_its_counters_is_held() {
    let mut targets = Targets::default();
    for every_ms in [5, 30, 200] {
        let mut machine = Machine::limited(&Response::AMD, LIMIT, 0);
        let trace = disturbed(&mut machine, every_ms, |it| {
            it.domains[0].stop_tracking(GROUP)
        });
        let case = format!("every {every_ms} ms");
        targets.check("mean", (trace.mean(), L), 95.0.., &case);
        targets.check("second", (trace.highest(1000), L), ..=105.0, &case);
    }
    targets.assert_met();
}

#[test]
fn a_monitor_group_that_does_not_run_hides_no_traffic() {
    let mut machine = Machine::limited(&Response::AMD, LIMIT, 0);
    let monitor = &machine.domains[0].monitor;
    monitor.with_counts(|counts| counts.open(MONITOR_GROUP, CLASS));
    machine.counted = 0.5;
    let mean = machine.steady(3000, 4.0 * L).since(1000).mean();
    assert!((0.98 * L..L).contains(&mean), "{mean}");
}

#[test]
fn a_sample_visits_only_the_rmids_of_limited_classes() {
    let mut machine = Machine::limited(&Response::linear(), LIMIT, 0);
    let open = |machine: &Machine, rmid| {
        let monitor = &machine.domains[0].monitor;
        monitor.with_counts(|counts| counts.open(Rmid(rmid), Closid::DEFAULT));
    };
    (3..RMIDS as u16).for_each(|rmid| open(&machine, rmid));
    let visits_per_sample = |machine: &mut Machine| {
        // No poll of all counters falls between 100 and 900 ms.
        machine.steady(100, 3.0 * L);
        let before = machine.domains[0].monitor.visits.get();
        machine.steady(700, 3.0 * L);
        let (domain, after) = (&machine.domains[0], machine.domains[0].monitor.visits.get());
        let result = (after - before) as f64 / domain.wakeups as f64;
        machine.steady(210, 3.0 * L);
        result
    };
    assert_eq!(visits_per_sample(&mut machine), 1.0);
    for (closid, visits) in [(CLASS, 2.0), (Closid::DEFAULT, 1.0)] {
        let monitor = &machine.domains[0].monitor;
        monitor.with_counts(|counts| counts.reclassify(Rmid(5), closid));
        assert_eq!(visits_per_sample(&mut machine), visits);
    }
}

#[test]
fn early_rounds_lose_no_traffic() {
    check_held(1.0, |machine| {
        disturbed(machine, 25, |it| it.domains[0].due = 0)
    });
}

#[test]
fn reading_a_file_takes_no_traffic_from_the_sample() {
    let read = |machine: &mut Machine| {
        let monitor = &machine.domains[0].monitor;
        monitor.with_counts(|counts| counts.poll_event(GROUP, Event::Local));
    };
    check_held(1.0, |machine| disturbed(machine, 5, read));
}

#[test]
fn a_monitor_group_counts_against_the_limit_of_its_parent() {
    check_held(1.0, |machine| {
        let monitor = &machine.domains[0].monitor;
        monitor.with_counts(|counts| counts.open(MONITOR_GROUP, CLASS));
        machine.rmid = MONITOR_GROUP;
        machine.steady(4000, 3.0 * L)
    });
}

#[test]
fn a_limit_follows_its_event() {
    check_held(0.5, |machine| {
        machine.counted = 0.5;
        machine.steady(1000, 3.0 * L);
        let monitor = &machine.domains[0].monitor;
        monitor.with_counts(|counts| counts.sampler.set_event(CLASS, Event::Total));
        machine.steady(4000, 3.0 * L)
    });
}

#[test]
fn a_sample_is_not_used_if_any_counter_of_the_class_fails() {
    let mut machine = Machine::limited(&Response::AMD, LIMIT, 0);
    let domain = &machine.domains[0];
    domain
        .monitor
        .with_counts(|counts| counts.open(MONITOR_GROUP, CLASS));
    domain.set_counting(MONITOR_GROUP, false);
    // Without a count the ceiling holds all traffic to the limit, of which half is local.
    machine.counted = 0.5;
    let mean = machine.steady(2000, 4.0 * L).mean();
    assert!((0.48 * L..0.5 * L).contains(&mean), "{mean}");
}

#[test]
fn only_the_counters_that_a_limit_needs_are_read_between_polls() {
    for (throttle, needs_total) in [(Response::linear(), false), (Response::AMD, true)] {
        let mut machine = Machine::limited(&throttle, LIMIT, 0);
        let reads = |machine: &Machine| {
            let counters = machine.domains[0].monitor.registers.counters.borrow();
            let [default, group] = [Rmid::DEFAULT, GROUP].map(|it| counters[it.index()]);
            [default.local, default.total, group.local, group.total].map(|it| it.reads)
        };
        machine.steady(500, 3.0 * L);
        let before = reads(&machine);
        machine.steady(3000, 3.0 * L);
        let (polls, samples) = (3, machine.domains[0].wakeups);
        assert!((230..=250).contains(&samples), "{samples}");
        let of_total = if needs_total { samples } else { 0 };
        let new: Vec<_> = reads(&machine)
            .iter()
            .zip(before)
            .map(|(a, b)| a - b)
            .collect();
        assert_eq!(new, [polls, polls, polls + samples, polls + of_total]);
    }
}
