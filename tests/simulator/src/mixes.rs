// SPDX-License-Identifier: GPL-2.0

//! Seeded mixes of one victim and one to four neighbours, and what a sampler would measure of them.

use fastrand::Rng;
use libresctrl::protect::policy::{Reading, Sample};

use crate::machine::{Machine, Outcome, Service, MEMORIES};
use crate::programs::Program;

/// The length of one period, as `protect` has it.
pub const PERIOD_SECONDS: f64 = libresctrl::protect::CPI_PERIOD.as_secs_f64();

/// The mean time between the jumps of the victim's CPI that no neighbour causes.
const PHASE_SECONDS: f64 = 40.0;

/// Draws from the standard normal distribution.
pub fn normal(random: &mut Rng) -> f64 {
    (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (std::f64::consts::TAU * random.f64()).cos()
}

/// Draws a program: with the probability `bias` one that `is_preferred`, and otherwise any.
fn draw<'a>(
    programs: &'a [Program],
    random: &mut Rng,
    bias: f64,
    is_preferred: fn(&Program) -> bool,
) -> &'a Program {
    let preferred = Vec::from_iter(programs.iter().filter(|it| is_preferred(it)));
    let chosen = (random.f64() < bias).then(|| random.choice(preferred));
    chosen
        .flatten()
        .unwrap_or_else(|| &programs[random.usize(..programs.len())])
}

/// Returns three mixes that follow each other on one machine. In the second, a neighbour has started.
/// In the third, a neighbour has ended, or one of the services has turned into another program.
pub fn sequence(programs: &[Program], seed: u64) -> [Machine<'_>; 3] {
    let random = &mut Rng::with_seed(seed);
    let victim = |random: &mut Rng| draw(programs, random, 0.75, Program::is_sensitive);
    let neighbour = |random: &mut Rng, bias| Service {
        program: draw(programs, random, bias, Program::is_heavy),
        cores: random.u32(1..=8),
    };
    let mut services = vec![Service {
        program: victim(random),
        cores: random.u32(1..=4),
    }];
    services.extend((0..random.usize(0..4)).map(|_| neighbour(random, 0.25)));
    services.push(neighbour(random, 0.9));

    let second = Machine::new(MEMORIES[random.usize(..MEMORIES.len())], services);
    let (mut first, mut third) = (second.clone(), second.clone());
    let last = second.services.len() - 1;
    first.services[last].cores = 0;
    let changed = random.usize(1..=last);
    match random.u8(..3) {
        0 if last > 1 => third.services[changed].cores = 0,
        1 => third.services[0].program = victim(random),
        _ => third.services[changed] = neighbour(random, 0.25),
    }
    [first, second, third]
}

/// Measures as imperfectly as a real sampler does.
pub struct Instrument {
    random: Rng,
    /// The standard deviation of each period's CPI, which is between 0.5% and 3%.
    noise: f64,
    drift: f64,
    phase: f64,
}

impl Instrument {
    pub fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(!seed);
        Self {
            noise: 0.005 + 0.025 * random.f64(),
            random,
            drift: 0.0,
            phase: 0.0,
        }
    }

    /// Returns the sample of a period that had these `outcomes`.
    pub fn sample(&mut self, machine: &Machine, outcomes: &[Outcome]) -> Sample<usize> {
        let random = &mut self.random;
        self.drift = self.drift * 0.98 + 0.003 * normal(random);
        if random.f64() < PERIOD_SECONDS / PHASE_SECONDS {
            self.phase = 0.7 * random.f64();
        }
        let error = self.phase + self.drift + self.noise * normal(random);
        let traffic = |at: usize| (at, outcomes[at].traffic * (0.1 * normal(random)).exp());
        Sample {
            seconds: PERIOD_SECONDS,
            reading: Reading::Cost(error - outcomes[0].speed.ln()),
            occupancy: Some(outcomes[0].occupancy),
            traffic: machine.neighbours().into_iter().map(traffic).collect(),
        }
    }
}
