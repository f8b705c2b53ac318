// SPDX-License-Identifier: GPL-2.0

//! The worker's sampling and the MBps controller against simulated hardware, in simulated time.

mod bursts;
mod hardware;
mod loads;
mod machine;
mod response;
mod sampling;
mod settings;
mod system;
mod throttling;
mod trace;

use response::Response;
use std::ops::RangeBounds;
use trace::Trace;

const MIB: f64 = 1048576.0;

/// The limit of most tests, in MiB/s.
const LIMIT: u32 = 2000;
const L: f64 = LIMIT as f64;

/// The seeds of a family of random cases. `CONTROLLER_SEEDS` asks for a number of them.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("CONTROLLER_SEEDS").map_or(usual, |count| count.parse().unwrap())
}

fn between(random: &mut fastrand::Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * random.f64()
}

/// Collects the figures that miss their targets, so that one run shows all of them.
#[derive(Default)]
struct Targets {
    checked: usize,
    missed: Vec<String>,
}

impl Targets {
    /// Checks that `value` as a percentage of `whole` is within `range`.
    fn check(
        &mut self,
        what: &str,
        (value, whole): (f64, f64),
        range: impl RangeBounds<f64>,
        case: &str,
    ) {
        let percent = value / whole * 100.0;
        self.checked += 1;
        if !range.contains(&percent) {
            self.missed.push(format!("{what} {percent:.1}%: {case}"));
        }
    }

    fn assert_met(self) {
        let (missed, checked) = (self.missed.len(), self.checked);
        assert!(checked > 0);
        assert!(
            missed == 0,
            "{missed} of {checked} missed:\n{}",
            self.missed.join("\n")
        );
    }
}
