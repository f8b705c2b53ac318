// SPDX-License-Identifier: GPL-2.0

//! The cases that can mislead the MBps controller or hold it up, and its targets in each.

use crate::loads::{bursts, system, Load, Place, Target, Trouble, STEADY};

const fn rewritten(label: &'static str, every_ms: u32, on: u32, off: u32) -> Load {
    Load {
        trouble: Trouble::Rewrites(every_ms),
        target: Target {
            mean_from: 2.0,
            least_mean: Some(70.0),
            ..STEADY.target
        },
        ..bursts(label, on, off, 6.0)
    }
}

const fn too_large(label: &'static str, on: u32, off: u32) -> Load {
    Load {
        target: Target {
            mean_from: 4.0,
            least_mean: Some(80.0),
            ..STEADY.target
        },
        ..bursts(label, on, off, 6.0)
    }
}

const fn after(label: &'static str, trouble: Trouble) -> Load {
    Load {
        label,
        limit: 1000,
        running: true,
        trouble,
        seconds: 8,
        target: Target {
            least_mean: Some(95.0),
            lowest: Some(95.0),
            ..STEADY.target
        },
        ..STEADY
    }
}

pub const HARD_CASES: [Load; 13] = [
    Load {
        limit: 3000,
        trouble: Trouble::Untracked,
        ..system(
            "MB_SYSTEM: 3× in one L3, the rest untracked",
            Place::One,
            "noise=2",
        )
    },
    rewritten(
        "20 ms at 6×, 30 ms off; rewritten every 100 ms",
        100,
        20,
        30,
    ),
    rewritten(
        "20 ms at 6×, 30 ms off; rewritten every 300 ms",
        300,
        20,
        30,
    ),
    rewritten(
        "20 ms at 6×, 30 ms off; rewritten every 500 ms",
        500,
        20,
        30,
    ),
    rewritten(
        "300 ms at 6×, 300 ms off; rewritten every 250 ms",
        250,
        300,
        300,
    ),
    bursts("1 ms at 5×, 9 ms off", 1, 9, 5.0),
    bursts("2 ms at 5×, 18 ms off", 2, 18, 5.0),
    too_large("20 ms at 6×, 30 ms off", 20, 30),
    too_large("100 ms at 6×, 200 ms off", 100, 200),
    too_large("500 ms at 6×, 500 ms off", 500, 500),
    after("4×, after a sample with 150 MiB more", Trouble::OddSample),
    after(
        "4×, after a count that is four samples late",
        Trouble::LateCount,
    ),
    // The demand keeps changing, so that no throttle that stood still could hold the limit.
    Load {
        label: "2× to 6×, SCHED_FIFO 99 on every CPU of the L3",
        settings: "noise=50 every=300",
        trouble: Trouble::RealTime,
        seconds: 6,
        ..STEADY
    },
];

/// A response curve that was measured on a Xeon.
pub struct Curve {
    pub name: &'static str,
    /// The settings of `rdtemu traffic` that give it.
    settings: &'static str,
    /// What the load moves at the lowest level and without a throttle, in MiB/s.
    floor: u32,
    demand: u32,
}

pub const CURVES: [Curve; 3] = [
    Curve {
        name: "gold-6254",
        settings: "noise=2 cores=4 curve=gold-6254",
        floor: 4 * 1876,
        demand: 4 * 6874,
    },
    Curve {
        name: "xeon",
        settings: "noise=2 cores=4 curve=xeon",
        floor: 4 * 2033,
        demand: 4 * 6425,
    },
    Curve {
        name: "xeon-snc",
        settings: "noise=2 cores=4 curve=xeon-snc",
        floor: 4 * 1715,
        demand: 4 * 14179,
    },
];

/// The target under each limit on a measured curve.
pub const ON_CURVES: Target = Target {
    least_mean: Some(94.0),
    worst_second: 103.0,
    ..STEADY.target
};

impl Curve {
    /// Returns one steady load under limits from just above its floor to just below its demand.
    pub fn loads(&self) -> impl Iterator<Item = Load> + '_ {
        const STEPS: i32 = 9;
        let (lowest, highest) = (f64::from(self.floor) * 1.02, f64::from(self.demand) * 0.98);
        let ratio = (highest / lowest).powf(1.0 / f64::from(STEPS));
        (0..=STEPS).map(move |step| {
            let limit = (lowest * ratio.powi(step)).round();
            Load {
                label: self.name,
                limit: limit as u32,
                height: f64::from(self.demand) / limit,
                settings: self.settings,
                running: true,
                seconds: 6,
                target: ON_CURVES,
                ..STEADY
            }
        })
    }
}
