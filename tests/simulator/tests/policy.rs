// SPDX-License-Identifier: GPL-2.0

//! The policy keeps its promises in the model. `make bench-protect` runs many more mixes.

use std::collections::{BTreeMap, BTreeSet};

use libresctrl::protect::policy::{Controller, Decision, Fence, Goal, Reading, Sample};
use resctrl_simulator::machine::LEVELS;
use resctrl_simulator::mixes::{normal, PERIOD_SECONDS};
use resctrl_simulator::programs::Program;
use resctrl_simulator::recorded::{steer, FalseAlarms};
use resctrl_simulator::rules::Rule;
use resctrl_simulator::scores;

/// Drives a controller with readings that a test makes up from the time and the fence.
struct Bench {
    controller: Controller<usize>,
    traffic: BTreeMap<usize, f64>,
    now: f64,
    restricted_seconds: f64,
}

impl Bench {
    fn new(goal: Goal) -> Self {
        Self {
            controller: Controller::new(goal, LEVELS, 1),
            traffic: BTreeMap::from([(1, 100.0), (2, 200.0)]),
            now: 0.0,
            restricted_seconds: 0.0,
        }
    }

    fn run(
        &mut self,
        seconds: f64,
        mut read: impl FnMut(f64, &Fence<usize>) -> Reading,
    ) -> Vec<Decision<usize>> {
        let mut decisions = Vec::new();
        for _ in 0..(seconds / PERIOD_SECONDS) as u32 {
            let fence = self.controller.wanted();
            self.now += PERIOD_SECONDS;
            self.restricted_seconds += if fence.is_none() { 0.0 } else { PERIOD_SECONDS };
            let sample = Sample {
                seconds: PERIOD_SECONDS,
                reading: read(self.now, fence),
                occupancy: None,
                traffic: self.traffic.clone(),
            };
            decisions.extend(self.controller.step(&sample, true));
        }
        decisions
    }

    /// Returns a bench on which [`first_hurts`] has been cured.
    fn cured(goal: Goal) -> Self {
        let mut bench = Self::new(goal);
        bench.run(55.0, first_hurts);
        let members = BTreeSet::from([1]);
        assert_eq!(*bench.controller.held(), Fence { members, level: 12 });
        bench
    }
}

/// The first neighbour does harm, unless it is fenced at level 12 or harder. The second is busier.
fn first_hurts(_: f64, fence: &Fence<usize>) -> Reading {
    let is_held = fence.members.contains(&1) && fence.level <= 12;
    Reading::Cost(if is_held { -0.2 } else { 0.5 })
}

fn tightenings(decisions: &[Decision<usize>]) -> usize {
    decisions
        .iter()
        .filter(|it| matches!(it, Decision::Tightened { .. }))
        .count()
}

/// One mix is 1% here, so the shares have three mixes more room than the benchmark's targets.
#[test]
fn it_comes_near_its_targets_on_a_hundred_mixes() {
    for (slowdown, least) in [(0.1, 94.0), (0.05, 87.0)] {
        let rules = |slowdown, seed| [Rule::protect(slowdown, seed)];
        let [score] = scores::compare(&Program::fitted(), 0..50, slowdown, rules);
        assert!(
            score.cured.1 >= 20,
            "too few mixes need a fence: {}",
            score.cured
        );
        assert!(
            score.within_goal.percent() >= least,
            "{}",
            score.within_goal
        );
        assert!(
            score.neighbours.mean() >= 0.95,
            "{}",
            score.neighbours.mean()
        );
        assert!(
            score.seconds_to_goal.quantile(0.5) <= 15.0,
            "{:?}",
            score.seconds_to_goal
        );
        assert!(
            score.seconds_to_goal.quantile(1.0) <= 45.0,
            "{:?}",
            score.seconds_to_goal
        );
        assert!(
            score.harmless_fenced.percent() <= 5.0,
            "{}",
            score.harmless_fenced
        );
        assert!(
            score.experiments.mean() <= 0.02,
            "{}",
            score.experiments.mean()
        );
    }
}

#[test]
fn blame_ranks_the_worst_neighbour_first_within_a_minute() {
    let score = scores::blame(&Program::fitted(), 0..60);
    assert!(
        score.worst_first.1 >= 20 && score.worst_first.percent() >= 95.0,
        "{score:?}"
    );
    assert!(
        score.cured.percent() >= 95.0 && score.seconds.quantile(1.0) < 60.0,
        "{score:?}"
    );
}

#[test]
fn changes_of_phase_bring_no_lasting_fence() {
    let (mut alarms, random) = (FalseAlarms::default(), &mut fastrand::Rng::with_seed(1));
    for phase_seconds in [1, 2, 3, 10] {
        let rhythm = (0..300).map(|it| f64::from(it / phase_seconds % 2) * 0.7);
        alarms.replay(&Vec::from_iter(rhythm.map(Reading::Cost)), 0.05, 1);
        let costs = Vec::from_iter((0..300).map(|_| Reading::Cost(0.3 * normal(random))));
        let phases = (0..300).map(|it| costs[it / phase_seconds as usize]);
        alarms.replay(&Vec::from_iter(phases), 0.05, 2);
    }
    assert_eq!((alarms.lasting.0, alarms.lasting.1), (0, 8), "{alarms:?}");
}

#[test]
fn restless_neighbours_cannot_break_the_budget() {
    let mut bench = Bench::new(Goal::Slowdown(0.05));
    for newcomer in 3..2000 {
        bench.traffic = BTreeMap::from([(newcomer, 100.0), (newcomer - 1, 100.0)]);
        bench.run(10.0, |_, _| Reading::Cost(0.0));
    }
    let part = bench.restricted_seconds / bench.now;
    assert!((0.015..0.021).contains(&part), "{part}");
}

#[test]
fn a_fence_that_works_stays_as_it_is() {
    for goal in [Goal::Slowdown(0.1), Goal::Bound] {
        let mut bench = Bench::cured(goal);
        let (held, mut harmed) = (bench.controller.held().clone(), 0.0);
        let decisions = bench.run(7200.0, |now, fence| {
            let reading = first_hurts(now, fence);
            harmed += if reading == Reading::Cost(0.5) {
                PERIOD_SECONDS
            } else {
                0.0
            };
            reading
        });
        assert_eq!(
            (tightenings(&decisions), bench.controller.held()),
            (0, &held)
        );
        assert!(
            harmed > 0.0 && harmed < 72.0,
            "trials have harmed the service for {harmed} s"
        );
    }
}

#[test]
fn a_light_newcomer_is_checked_at_once_beside_a_heavy_hog_that_is_fenced() {
    let mut bench = Bench::cured(Goal::Slowdown(0.1));
    bench.traffic = BTreeMap::from([(1, 1000.0)]);
    bench.run(20.0, first_hurts);
    bench.traffic.insert(3, 10.0);
    // A change of phase hides its harm, so only its traffic can prompt a check.
    bench.run(15.0, |_, fence| {
        Reading::Cost(if fence.members.contains(&3) {
            -0.6
        } else {
            -0.2
        })
    });
    assert!(bench.controller.held().members.contains(&3));
}

#[test]
fn it_lets_go_when_the_harm_ends() {
    type End = fn(&mut Bench) -> Reading;
    let ends: [(f64, End); 4] = [
        (0.25, |bench| {
            bench
                .traffic
                .remove(&1)
                .map_or(Reading::Failed, |_| Reading::Cost(-0.2))
        }),
        (21.0, |bench| {
            bench
                .traffic
                .insert(1, 0.0)
                .map_or(Reading::Failed, |_| Reading::Cost(-0.2))
        }),
        (61.0, |_| Reading::Idle),
        (70.0, |_| Reading::Cost(-0.2)),
    ];
    for (seconds, end) in ends {
        let mut bench = Bench::cured(Goal::Slowdown(0.1));
        let reading = end(&mut bench);
        bench.run(seconds, |_, _| reading);
        assert!(bench.controller.held().is_none(), "after {seconds} s");
    }
}

#[test]
fn readings_that_fail_change_nothing() {
    let mut bench = Bench::cured(Goal::Bound);
    let held = bench.controller.held().clone();
    let decisions = bench.run(3600.0, |_, fence| {
        assert_eq!(*fence, held);
        Reading::Failed
    });
    assert_eq!(decisions, []);
}

#[test]
fn where_no_fence_helps_it_says_so_and_tries_ever_less() {
    let mut bench = Bench::new(Goal::Bound);
    let decisions = bench.run(3600.0, |_, _| Reading::Cost(1.0));
    assert!((3..10).contains(&decisions.len()), "{decisions:?}");
    assert!(
        decisions
            .iter()
            .all(|it| matches!(it, Decision::NoGain { .. })),
        "{decisions:?}"
    );
    assert!(bench.controller.wanted().is_none());
}

#[test]
fn a_fence_that_helps_without_meeting_the_bound_stays_only_while_it_helps() {
    let mut bench = Bench::new(Goal::Bound);
    let decisions = bench.run(100.0, |_, fence| {
        Reading::Cost(if fence.members.contains(&1) { 1.0 } else { 1.5 })
    });
    assert!(decisions.iter().any(|it| matches!(
        it,
        Decision::Settled {
            meets_goal: false,
            ..
        }
    )));
    assert_eq!(bench.controller.held().members, BTreeSet::from([1]));
    bench.run(300.0, |_, _| Reading::Cost(1.0));
    assert!(bench.controller.held().is_none());
}

#[test]
fn a_noisy_metric_near_its_bound_does_not_make_it_oscillate() {
    let (mut bench, mut random) = (Bench::new(Goal::Bound), fastrand::Rng::with_seed(1));
    let decisions = bench.run(7200.0, |_, fence| {
        let level = if fence.members.contains(&1) {
            fence.level
        } else {
            LEVELS.count
        };
        Reading::Cost(0.04 * (level as f64 - 13.0) + 0.2 * normal(&mut random))
    });
    assert!(
        (1..=5).contains(&tightenings(&decisions)),
        "{}",
        tightenings(&decisions)
    );
    assert!(
        (8..=13).contains(&bench.controller.held().level),
        "{:?}",
        bench.controller.held()
    );
}

#[test]
fn a_wide_fence_is_found_where_the_narrowest_does_harm() {
    let latencies = [900.0, 800.0, 700.0, 400.0, 400.0, 550.0, 600.0];
    assert_eq!(steer(&latencies, 450.0, 0.0, 1), 5);
    assert_eq!(steer(&latencies, 350.0, 0.0, 1), latencies.len());
}

#[test]
fn a_metric_finds_the_loosest_fence_that_meets_its_bound() {
    let latencies = Vec::from_iter((1..=11).map(|ways| 100.0 * f64::from(ways)));
    for ways in 1..=11 {
        assert_eq!(steer(&latencies, 100.0 * ways as f64 + 50.0, 0.0, 1), ways);
    }
}
