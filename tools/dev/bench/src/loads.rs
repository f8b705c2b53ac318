// SPDX-License-Identifier: GPL-2.0

//! The untidy loads that the MBps controller is measured on, and its targets under each.

/// The limit on one domain, in MiB/s.
const DOMAIN_LIMIT: u32 = 2000;
/// The limit on the whole machine.
const SYSTEM_LIMIT: u32 = 20_000;

/// Where a load runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    /// In a domain that has a limit of its own.
    Limited,
    /// In one domain, under a limit on the whole machine.
    One,
    /// In all domains, under that limit.
    Everywhere,
}

/// What else happens to a load's group.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Trouble {
    None,
    /// Its counters have no value where it does not run, nor has an idle monitor group's anywhere.
    Untracked,
    /// Its limit changes by 1 MiB/s every so many milliseconds.
    Rewrites(u32),
    /// It moves 150 MiB at once, just after its limit is set.
    OddSample,
    /// Its counters have no value for four reads, so that their bytes come late and all at once.
    LateCount,
    /// It has a real-time task that never sleeps on each CPU of its domain.
    RealTime,
}

/// One emulated load under one limit.
#[derive(Clone, Copy)]
pub struct Load {
    pub label: &'static str,
    pub place: Place,
    /// In MiB/s.
    pub limit: u32,
    /// Its demand while it runs, as a multiple of the limit.
    pub height: f64,
    /// The milliseconds for which it runs, and then rests.
    pub bursts: Option<(u32, u32)>,
    /// More settings of `rdtemu traffic`.
    pub settings: &'static str,
    /// The time that the throttle takes to act.
    pub lag_ms: u32,
    /// Whether it is running when the limit is set. Otherwise it starts in an idle, limited group.
    pub running: bool,
    pub trouble: Trouble,
    /// The length of its trace.
    pub seconds: u64,
    pub target: Target,
}

/// In percent of the limit. The mean of bursts that fit the limit is in percent of their demand.
#[derive(Clone, Copy)]
pub struct Target {
    /// The time after which the mean counts, in seconds.
    pub mean_from: f64,
    pub least_mean: Option<f64>,
    pub worst_second: f64,
    /// In any period from one second on. Each table has its own length of period.
    pub lowest: Option<f64>,
}

impl Load {
    /// Its mean demand, as a multiple of the limit.
    fn mean_height(&self) -> f64 {
        let share = |(on, off)| f64::from(on) / f64::from(on + off);
        self.height * self.bursts.map_or(1.0, share)
    }

    /// The MiB/s that it should get: the limit, or its mean demand if that is less.
    pub fn due(&self) -> f64 {
        f64::from(self.limit) * self.mean_height().min(1.0)
    }

    /// Tells whether a second could still be kept within the limit if a burst were let through
    /// and did not end, with a throttle whose lowest level leaves `floor` of the demand. Only
    /// bursts that fit the limit need such room.
    pub fn has_room(&self, floor: f64) -> bool {
        let fitting = self.bursts.filter(|_| self.mean_height() < 1.0);
        fitting.is_none_or(|(on, off)| {
            let (on, period) = (f64::from(on) / 1e3, f64::from(on + off) / 1e3);
            let rest = period - on;
            self.height * (on / period + floor * rest) < 1.0
        })
    }
}

pub const STEADY: Load = Load {
    label: "Steady at 4×",
    place: Place::Limited,
    limit: DOMAIN_LIMIT,
    height: 4.0,
    bursts: None,
    settings: "noise=2",
    lag_ms: 0,
    running: false,
    trouble: Trouble::None,
    seconds: 16,
    target: Target {
        mean_from: 1.0,
        least_mean: Some(93.0),
        worst_second: 105.0,
        lowest: None,
    },
};

pub const fn bursts(label: &'static str, on: u32, off: u32, height: f64) -> Load {
    Load {
        label,
        height,
        bursts: Some((on, off)),
        target: Target {
            mean_from: 2.0,
            least_mean: Some(95.0),
            ..STEADY.target
        },
        ..STEADY
    }
}

const fn lagging(label: &'static str, lag_ms: u32) -> Load {
    Load {
        label,
        lag_ms,
        ..STEADY
    }
}

pub const fn system(label: &'static str, place: Place, settings: &'static str) -> Load {
    Load {
        label,
        place,
        limit: SYSTEM_LIMIT,
        height: 3.0,
        settings,
        target: Target {
            mean_from: 0.0,
            ..STEADY.target
        },
        ..STEADY
    }
}

pub const LOADS: [Load; 11] = [
    Load {
        running: true,
        target: Target {
            least_mean: Some(98.5),
            worst_second: 102.0,
            lowest: Some(50.0),
            ..STEADY.target
        },
        ..STEADY
    },
    bursts("100 ms at 4×, 400 ms off", 100, 400, 4.0),
    bursts("250 ms at 3×, 750 ms off", 250, 750, 3.0),
    bursts("250 ms at 3.8×, 750 ms off", 250, 750, 3.8),
    lagging("4×, throttle 20 ms late", 20),
    lagging("4×, throttle 50 ms late", 50),
    Load {
        label: "0 to 4×, anew every 300 ms",
        height: 2.0,
        settings: "noise=100 every=300",
        target: Target {
            least_mean: None,
            worst_second: 103.0,
            ..STEADY.target
        },
        ..STEADY
    },
    Load {
        label: "8× after an idle time",
        height: 8.0,
        ..STEADY
    },
    system("MB_SYSTEM: 3× on one domain", Place::One, "noise=2"),
    system("MB_SYSTEM: 3× over all", Place::Everywhere, "noise=2"),
    system(
        "MB_SYSTEM: 3×, moving every 2 s",
        Place::One,
        "noise=2 move=2000",
    ),
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_throttle_that_cannot_stop_a_load_leaves_less_room() {
        let rooms = |floor| LOADS[1..4].iter().map(move |load| load.has_room(floor));
        assert!(rooms(0.1).eq([true, true, false]));
        assert!(rooms(0.0).eq([true; 3]));
        assert_eq!(LOADS[2].due(), 1500.0);
    }
}
