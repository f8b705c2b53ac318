// SPDX-License-Identifier: GPL-2.0

//! The MBps controller against a simulated throttle, in simulated time.

use resctrl_model::controller::{Controller, SAMPLE_MS};
use resctrl_model::hardware::Bandwidth;
use resctrl_model::layout::UNLIMITED_MBPS;

const MIB: f64 = 1048576.0;

/// The share of its demand that a load gets at a throttle between 0 and 1.
type Curve = fn(f64) -> f64;

const CURVES: [(&str, Curve); 4] = [
    ("linear", |x| x),
    ("flat, then steep", |x| (x * 3.0).min(0.88 + x * 0.12)),
    ("saturating", |x| 1.0 - (1.0 - x).powi(3) * 0.95),
    ("steep at the top", |x| 0.2 + 0.8 * x.powi(4)),
];

struct Machine {
    controller: Controller,
    curve: Curve,
    demand_mbps: f64,
    noise: f64,
    random: fastrand::Rng,
}

impl Machine {
    fn new(step: u32, curve: Curve, demand_mbps: f64, noise: f64) -> Self {
        let range = Bandwidth {
            min: step,
            max: 100,
            step,
            percent: true,
            per_thread: false,
        };
        Self {
            controller: Controller::new(&range),
            curve,
            demand_mbps,
            noise,
            random: fastrand::Rng::with_seed(7),
        }
    }

    /// Runs for `seconds` with a late timer, and returns the MiB moved in each millisecond.
    fn run(&mut self, seconds: usize) -> Vec<f64> {
        let mut moved = Vec::new();
        while moved.len() < seconds * 1000 {
            let ms = self
                .random
                .usize(SAMPLE_MS as usize..=SAMPLE_MS as usize + 5);
            let share = (self.curve)(f64::from(self.controller.percent()) / 100.0);
            let wobble = 1.0 + self.noise * (self.random.f64() * 2.0 - 1.0);
            let per_ms = self.demand_mbps * share * wobble / 1000.0;
            moved.extend(std::iter::repeat_n(per_ms, ms));
            self.controller
                .step((per_ms * ms as f64 * MIB) as u64, ms as u64 * 1000);
        }
        moved
    }

    /// Checks that after one second the mean is at least 95% of `limit`, and no second above 102%.
    fn assert_settles(&mut self, limit: u32, case: &str) {
        self.run(1);
        let moved = self.run(10);
        let limit = f64::from(limit);
        let mean = moved.iter().sum::<f64>() / moved.len() as f64 * 1000.0 / limit;
        let seconds = moved.windows(1000).step_by(20);
        let worst = seconds
            .map(|it| it.iter().sum::<f64>() / limit)
            .fold(0.0, f64::max);
        assert!(mean >= 0.95, "{case}: mean {mean:.3} of {limit}");
        assert!(worst <= 1.02, "{case}: worst second {worst:.3} of {limit}");
    }
}

#[test]
fn settles_after_each_change_of_limit() {
    for (name, curve) in CURVES {
        for (step, noise) in [(10, 0.0), (10, 0.05), (10, 0.15), (1, 0.05), (25, 0.05)] {
            let mut machine = Machine::new(step, curve, 4000.0, noise);
            let floor = 4000.0 * curve(f64::from(step) / 100.0);
            for limit in [1000, 3500, 1300, 2000, 450, 3900, 1650, 2800] {
                if f64::from(limit) > floor * 1.05 {
                    machine.controller.set_limit(limit);
                    machine.assert_settles(limit, &format!("{name}, step {step}, noise {noise}"));
                }
            }
        }
    }
}

#[test]
fn settles_after_each_change_of_load() {
    for (name, curve) in CURVES {
        let mut machine = Machine::new(10, curve, 0.0, 0.05);
        machine.controller.set_limit(2000);
        machine.run(2);
        for demand in [6000.0, 2200.0, 5000.0, 4200.0, 2500.0, 6200.0] {
            machine.demand_mbps = demand;
            machine.assert_settles(2000, &format!("{name}, demand {demand}"));
        }
    }
}

#[test]
fn relaxes_when_the_load_falls_below_the_limit() {
    let mut machine = Machine::new(10, CURVES[0].1, 4000.0, 0.0);
    machine.controller.set_limit(1000);
    machine.run(1);
    assert!(machine.controller.percent() <= 30);
    for demand in [0.0, 900.0] {
        machine.demand_mbps = demand;
        machine.run(1);
        assert_eq!(machine.controller.percent(), 100, "at {demand} MBps");
    }
}

#[test]
fn rests_at_the_floor_below_it_and_recovers_at_once() {
    let mut machine = Machine::new(10, CURVES[0].1, 4000.0, 0.0);
    for limit in [100, 0] {
        machine.controller.set_limit(limit);
        machine.run(1);
        let moved = machine.run(30);
        assert!(
            moved.iter().all(|&it| it == 0.4),
            "under a limit of {limit}"
        );
    }
    machine.controller.set_limit(3000);
    machine.assert_settles(3000, "after the floor");
}

#[test]
fn bursts_do_not_outrun_the_limit() {
    let mut machine = Machine::new(10, CURVES[0].1, 0.0, 0.0);
    machine.controller.set_limit(1000);
    machine.run(60);
    machine.demand_mbps = 8000.0;
    let first_second: f64 = machine.run(1).iter().take(1000).sum();
    assert!(
        first_second <= 1030.0,
        "{first_second} MiB after an idle minute"
    );
}

#[test]
fn no_limit_means_no_throttle() {
    let mut machine = Machine::new(10, CURVES[0].1, 4000.0, 0.0);
    machine.controller.set_limit(500);
    machine.run(1);
    machine.controller.set_limit(UNLIMITED_MBPS);
    assert_eq!(machine.controller.percent(), 100);
    assert!(!machine.controller.is_limited());
}

#[test]
fn extreme_samples_keep_a_legal_throttle() {
    let mut machine = Machine::new(10, CURVES[0].1, 0.0, 0.0);
    for limit in [0, 1, UNLIMITED_MBPS - 1] {
        machine.controller.set_limit(limit);
        for bytes in [0, 1, u64::MAX] {
            for micros in [0, 1, u64::MAX] {
                machine.controller.step(bytes, micros);
                let percent = machine.controller.percent();
                assert!((10..=100).contains(&percent) && percent % 10 == 0);
            }
        }
    }
}
