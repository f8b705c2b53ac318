// SPDX-License-Identifier: GPL-2.0

//! How simulated traffic responds to each setting of a throttle.

use super::MIB;
use fastrand::Rng;
use resctrl_model::hardware::Bandwidth;

/// One step of AMD's ceiling, in MiB/s.
const CEILING_STEP: f64 = 125e6 / MIB;

/// What a throttle does to a load.
#[derive(Clone, Debug)]
pub enum Response {
    /// Each step of Intel's percentage lets through a share of the demand.
    Shares(Vec<f64>),
    /// Each step lets through up to some MiB/s.
    Caps(Vec<f64>),
    /// AMD's ceiling, which delivers this multiple of its nominal rate.
    Ceiling(f64),
}

impl Response {
    pub const AMD: Self = Self::Ceiling(1.0);

    pub fn linear() -> Self {
        Self::shaped(10, |x| x)
    }

    pub fn shaped(steps: u32, share: fn(f64) -> f64) -> Self {
        let level = |step| share(f64::from(step) / f64::from(steps));
        Self::Shares((1..=steps).map(level).collect())
    }

    /// The emulator's three curves and two more, with `steps` levels.
    pub fn named(steps: u32) -> [Self; 5] {
        let shapes: [fn(f64) -> f64; 5] = [
            |x| x,
            |x| (1.0 - 0.774 * ((1.0 - x) / 0.9).powi(3)).max(0.01),
            |x| (x * 2.0).min(1.0),
            |x| (x * 3.0).min(0.88 + x * 0.12),
            |x| 0.2 + 0.8 * x.powi(4),
        ];
        shapes.map(|shape| Self::shaped(steps, shape))
    }

    /// The named curves with ten levels, and AMD's ceiling.
    pub fn usual() -> impl Iterator<Item = Self> {
        Self::named(10).into_iter().chain([Self::AMD])
    }

    /// What one thread got on three Xeons. `Documentation/emulator.md` gives the source.
    pub fn measured() -> [Self; 3] {
        let curves = [
            [1876, 2820, 3826, 6206, 6510, 6632, 6702, 6735, 6738, 6874],
            [2033, 3028, 3982, 6265, 6384, 6405, 6417, 6418, 6412, 6425],
            [1715, 2972, 4208, 5962, 7455, 7521, 9250, 9249, 9244, 14179],
        ];
        curves.map(|mbps| Self::Caps(mbps.map(|it| f64::from(it) * 1e6 / MIB).into()))
    }

    /// Returns a random throttle. A looser setting never delivers less, and the tightest delivers
    /// at most the share `floor` of `demand`.
    pub fn random(random: &mut Rng, demand: f64, floor: f64) -> Self {
        let mut rise = || {
            if random.u8(..4) == 0 {
                0.0
            } else {
                random.f64().powi(2)
            }
        };
        let rises: Vec<_> = (0..9).map(|_| rise()).collect();
        let floor = floor * (0.3 + 0.7 * random.f64());
        let share = |level| {
            let part = rises[..level].iter().sum::<f64>() / rises.iter().sum::<f64>();
            floor + (1.0 - floor) * part
        };
        match random.u8(..6) {
            0 => Self::AMD,
            1 => Self::Ceiling(0.7 + 0.6 * random.f64()),
            2 => Self::Caps((0..10).map(|level| share(level) * demand).collect()),
            _ => Self::Shares((0..10).map(share).collect()),
        }
    }

    pub fn range(&self) -> Bandwidth {
        let (min, max, step, percent) = match self {
            Self::Shares(levels) | Self::Caps(levels) => {
                let step = 100 / levels.len() as u32;
                (step, 100, step, true)
            }
            Self::Ceiling(_) => (0, 2048, 1, false),
        };
        Bandwidth {
            min,
            max,
            step,
            percent,
            per_thread: false,
        }
    }

    /// The MiB/s that `demand` gets at `setting`.
    pub fn delivers(&self, demand: f64, setting: u32) -> f64 {
        let at = |levels: &[f64]| levels[setting as usize * levels.len() / 100 - 1];
        match self {
            _ if setting == self.range().max => demand,
            Self::Shares(shares) => demand * at(shares),
            Self::Caps(caps) => demand.min(at(caps)),
            Self::Ceiling(gain) => demand.min(f64::from(setting) * CEILING_STEP * gain),
        }
    }

    /// The MiB/s that `demand` gets at the tightest setting.
    pub fn floor(&self, demand: f64) -> f64 {
        self.delivers(demand, self.range().min.max(1))
    }
}
