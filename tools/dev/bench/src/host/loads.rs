// SPDX-License-Identifier: GPL-2.0

//! The tables of the MBps controller under untidy loads.

use super::tables::{number, table, verdict};
use super::Comparison;
use crate::hard_cases::{Curve, CURVES, HARD_CASES, ON_CURVES};
use crate::loads::{Load, Target, LOADS};
use crate::results::{Phase, Results};

/// A machine, its name in the table, and the share of a demand that its lowest level leaves.
const MACHINES: [(&str, &str, f64); 3] = [
    ("icelake", "Ice Lake", 0.1),
    ("genoa", "Genoa", 0.0),
    ("turin-32", "Turin, 32 L3s", 0.0),
];

/// With the poll that runs once a second anyway.
const MOST_WAKEUPS: f64 = 20.0;

/// The controller's cost beside groups without a limit, as a multiple of its cost alone.
const MOST_GROWTH: f64 = 1.5;

/// The seconds over which a table takes the lowest rate, and the title of that column.
type Period = (f64, &'static str);
const TENTH: Period = (0.1, "Lowest tenth, %");
const SECOND: Period = (1.0, "Lowest second, %");

/// What a load got, in the units of a [`Target`].
struct Delivery {
    mean: f64,
    worst_second: f64,
    lowest: f64,
}

impl Delivery {
    fn of(load: &Load, phase: &Phase, period: Period) -> Option<Self> {
        let percent = |rate: f64| rate / f64::from(phase.limit) * 100.0;
        let periods = phase.rates(period.0).filter(|&(start, _)| start >= 1.0);
        Some(Self {
            mean: phase.mean_from(load.target.mean_from)? / load.due() * 100.0,
            worst_second: percent(phase.rates(1.0).map(|it| it.1).reduce(f64::max)?),
            lowest: percent(periods.map(|it| it.1).reduce(f64::min)?),
        })
    }

    fn meets(&self, target: &Target) -> bool {
        let reaches = |least: Option<f64>, value| least.is_none_or(|least| value >= least);
        reaches(target.least_mean, self.mean)
            && reaches(target.lowest, self.lowest)
            && self.worst_second <= target.worst_second
    }
}

impl Comparison {
    pub fn loads_table(&self) -> String {
        self.table_of(&LOADS, TENTH)
    }

    pub fn hard_cases_table(&self) -> String {
        self.table_of(&HARD_CASES, SECOND)
    }

    fn table_of(&self, loads: &[Load], period: Period) -> String {
        let line = |load: &Load, (machine, name, floor): (&str, &str, f64)| {
            let delivery = |results: &Results| {
                Delivery::of(load, results.loads.get(machine)?.get(load.label)?, period)
            };
            let (c, rust) = (delivery(&self.in_tree), delivery(&self.rust)?);
            let target = Target {
                least_mean: load.target.least_mean.filter(|_| load.has_room(floor)),
                ..load.target
            };
            let both = |field: fn(&Delivery) -> f64, relation: &str, bound: Option<f64>| {
                let theirs = c
                    .as_ref()
                    .map_or("-".into(), |c| format!("{:.1}", field(c)));
                let bound = bound.map_or(String::new(), |it| format!(" ({relation} {it})"));
                format!("{theirs} / {:.1}{bound}", field(&rust))
            };
            Some(vec![
                load.label.to_owned(),
                name.to_owned(),
                both(|it| it.mean, "≥", target.least_mean),
                both(|it| it.worst_second, "≤", Some(target.worst_second)),
                match target.lowest {
                    None => String::new(),
                    least => both(|it| it.lowest, "≥", least),
                },
                verdict(rust.meets(&target)),
            ])
        };
        let header = [
            "In-tree / Rust (target)",
            "Machine",
            "Mean, %",
            "Worst second, %",
            period.1,
            "Result",
        ];
        let rows = loads
            .iter()
            .flat_map(|load| MACHINES.map(|it| line(load, it)));
        table(&header, rows.flatten())
    }

    pub fn curves_table(&self) -> String {
        let line = |curve: &Curve| {
            let phases = self.rust.curves.get(curve.name)?;
            let traces = curve.loads().zip(phases);
            let all = traces.map(|(load, phase)| Delivery::of(&load, phase, SECOND));
            let all: Vec<_> = all.collect::<Option<_>>()?;
            let range = |field: fn(&Delivery) -> f64| {
                let least = all.iter().map(field).fold(f64::MAX, f64::min);
                let most = all.iter().map(field).fold(0.0, f64::max);
                format!("{least:.1} to {most:.1}")
            };
            let [lowest, highest] =
                [phases.first()?, phases.last()?].map(|it| number(it.limit.into()));
            Some(vec![
                curve.name.to_owned(),
                format!("{lowest} to {highest}"),
                format!("{} (≥ {})", range(|it| it.mean), ON_CURVES.least_mean?),
                format!(
                    "{} (≤ {})",
                    range(|it| it.worst_second),
                    ON_CURVES.worst_second
                ),
                verdict(all.iter().all(|it| it.meets(&ON_CURVES))),
            ])
        };
        let header = [
            "Curve",
            "Limits, MiB/s",
            "Mean, %",
            "Worst second, %",
            "Result",
        ];
        table(&header, CURVES.iter().filter_map(line))
    }

    pub fn limit_cost_table(&self) -> String {
        let cost = |name: &str| self.rust.values.get(name).copied();
        let line = cost("limit-alone")
            .zip(cost("limit-beside"))
            .map(|(alone, beside)| {
                let ratio = beside / alone;
                vec![
                    "Hold one group to its limit".to_owned(),
                    number(alone),
                    number(beside),
                    format!("{ratio:.2}×"),
                    format!("≤ {MOST_GROWTH}×: {}", verdict(ratio <= MOST_GROWTH)),
                ]
            });
        let header = [
            "Instructions a second",
            "Alone",
            "Beside 2,000 groups",
            "Ratio",
            "Target",
        ];
        table(&header, line)
    }

    pub fn wakeups_table(&self) -> String {
        let line = |(machine, name, _): (&str, &str, f64)| {
            let added =
                |results: &Results| results.values.get(&format!("wakeups-{machine}")).copied();
            let rust = added(&self.rust)?;
            Some(vec![
                name.to_owned(),
                added(&self.in_tree).map_or("-".into(), |it| format!("{it:.0}")),
                format!("{rust:.0}"),
                verdict(rust + 1.0 <= MOST_WAKEUPS),
            ])
        };
        let header = [
            "Wake-ups added, a second",
            "In-tree",
            "Rust",
            "≤ 20 with the poll",
        ];
        table(&header, MACHINES.into_iter().filter_map(line))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Judges a steady load that gets 99% of its limit, but `odd` times the limit in one tenth.
    fn steady_but_for(odd: f64) -> bool {
        let load = &LOADS[0];
        let mut samples = vec![(0.0, 0.0)];
        for step in 0..1280 {
            let share = if (320..333).contains(&step) {
                odd
            } else {
                0.99
            };
            let mib = samples[step].1 + share * load.due() / 128.0;
            samples.push(((step + 1) as f64 / 128.0, mib));
        }
        let phase = Phase {
            limit: load.limit,
            load: 0,
            samples,
        };
        Delivery::of(load, &phase, TENTH)
            .unwrap()
            .meets(&load.target)
    }

    #[test]
    fn a_spike_or_a_gap_misses_the_target() {
        assert!(steady_but_for(0.99));
        assert!(!steady_but_for(1.4));
        assert!(!steady_but_for(0.49));
    }
}
