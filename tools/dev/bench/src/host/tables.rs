// SPDX-License-Identifier: GPL-2.0

//! The targets, and the tables that hold the figures against them.

use super::settling::Settling;
use super::Comparison;
use crate::results::{Cost, Phase, Results};

/// One operation.
pub struct Row {
    /// Its name in the module's results.
    pub name: &'static str,
    /// The in-tree figure that it is held against.
    pub baseline: &'static str,
    pub label: &'static str,
    target: &'static str,
    /// The highest ratio of instructions that meets the target.
    pub ratio: Option<f64>,
    /// The rest of the target, given in-tree's cost and the module's.
    also: fn(&Cost, &Cost) -> bool,
}

const fn row(
    name: &'static str,
    label: &'static str,
    target: &'static str,
    ratio: Option<f64>,
    also: fn(&Cost, &Cost) -> bool,
) -> Row {
    Row {
        name,
        baseline: name,
        label,
        target,
        ratio,
        also,
    }
}

pub const ROWS: [Row; 13] = [
    row(
        "switch-within",
        "Context switch, within a group",
        "≤ +22, no MSR write",
        None,
        |c, rust| rust.instructions <= c.instructions + 22.0 && rust.msr_writes == 0.0,
    ),
    row(
        "switch-across",
        "Context switch, across groups",
        "≤ +28, 1 MSR write",
        None,
        |c, rust| rust.instructions <= c.instructions + 28.0 && rust.msr_writes == 1.0,
    ),
    // Even an empty probe costs more than ten instructions.
    row(
        "switch-unmounted",
        "Context switch, unmounted",
        "no hook",
        None,
        |c, rust| rust.instructions <= c.instructions + 10.0,
    ),
    row("sysfs", "Read a trivial sysfs file", "", None, |_, _| true),
    row(
        "read-own",
        "Read a counter, own domain",
        "≤ 0.5×, no IPI",
        Some(0.5),
        |_, rust| rust.ipis == 0.0,
    ),
    row(
        "read-other",
        "Read a counter, other domain",
        "≤ 0.5×, 1 IPI",
        Some(0.5),
        |_, rust| rust.ipis <= 1.0,
    ),
    row(
        "sweep",
        "1,200 counters, by file",
        "≤ 0.5×",
        Some(0.5),
        |_, _| true,
    ),
    Row {
        baseline: "sweep",
        ..row(
            "snapshot",
            "1,200 counters, by snapshot",
            "≤ 0.04×, ≤ 1/40 of the IPIs",
            Some(0.04),
            |c, rust| rust.ipis <= c.ipis / 40.0,
        )
    },
    Row {
        baseline: "sweep",
        ..row(
            "export",
            "1,200 counters, by resctrl export",
            "≤ 0.2×",
            Some(0.2),
            |_, _| true,
        )
    },
    row(
        "schemata",
        "Write schemata, 2 domains",
        "≤ 0.8×",
        Some(0.8),
        |_, _| true,
    ),
    row(
        "schemata-same",
        "Write schemata, unchanged",
        "no MSR write",
        None,
        |_, rust| rust.msr_writes == 0.0,
    ),
    row(
        "mkdir",
        "mkdir and rmdir a monitor group",
        "≤ 0.33×",
        Some(0.33),
        |_, _| true,
    ),
    row(
        "tasks",
        "Read tasks, 1 of 1,000",
        "≤ 1×",
        Some(1.0),
        |_, _| true,
    ),
];

/// A cost per item may grow by this factor and still count as flat.
const FLAT: f64 = 1.25;

/// A Markdown table with aligned columns, or nothing if there are no rows.
pub fn table(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut lines = vec![header
        .iter()
        .map(|cell| cell.to_string())
        .collect::<Vec<_>>()];
    lines.extend(rows);
    if lines.len() == 1 {
        return String::new();
    }
    let width = |column: usize| {
        lines
            .iter()
            .map(|line| line[column].chars().count())
            .fold(3, usize::max)
    };
    let widths: Vec<_> = (0..header.len()).map(width).collect();
    lines.insert(1, widths.iter().map(|&width| "-".repeat(width)).collect());
    let format_line = |line: &Vec<String>| {
        let cells: Vec<_> = line
            .iter()
            .zip(&widths)
            .map(|(cell, &width)| format!("{cell:width$}"))
            .collect();
        format!("| {} |\n", cells.join(" | "))
    };
    lines.iter().map(format_line).collect()
}

/// A whole number with thousands separators.
pub fn number(value: f64) -> String {
    let mut text = format!("{:.0}", value.abs());
    for place in (1..text.len()).rev().skip(2).step_by(3) {
        text.insert(place, ',');
    }
    if value <= -0.5 {
        format!("-{text}")
    } else {
        text
    }
}

pub fn verdict(met: bool) -> String {
    if met { "met" } else { "**missed**" }.to_owned()
}

impl Comparison {
    /// In-tree's cost and the module's, if the row's part was run.
    pub fn costs(&self, row: &Row) -> Option<(&Cost, &Cost)> {
        self.in_tree
            .costs
            .get(row.baseline)
            .zip(self.rust.costs.get(row.name))
    }

    pub fn instructions_table(&self) -> String {
        let line = |row: &Row| {
            let (c, rust) = self.costs(row)?;
            let ratio = rust.instructions / c.instructions;
            let met = row.ratio.is_none_or(|most| ratio <= most) && (row.also)(c, rust);
            Some(vec![
                row.label.to_owned(),
                number(c.instructions),
                number(rust.instructions),
                if row.name.starts_with("switch") {
                    format!("{:+.0}", rust.instructions - c.instructions)
                } else {
                    format!("{ratio:.3}×")
                },
                row.target.to_owned(),
                if row.target.is_empty() {
                    String::new()
                } else {
                    verdict(met)
                },
            ])
        };
        table(
            &[
                "Instructions",
                "In-tree",
                "Rust",
                "Ratio",
                "Target",
                "Result",
            ],
            ROWS.iter().filter_map(line),
        )
    }

    pub fn events_table(&self) -> String {
        let line = |row: &Row| {
            let (c, rust) = self.costs(row)?;
            let both =
                |field: fn(&Cost) -> f64| format!("{} / {}", number(field(c)), number(field(rust)));
            let deferred = self
                .in_tree
                .deferred
                .get(row.baseline)
                .zip(self.rust.deferred.get(row.name));
            Some(vec![
                row.label.to_owned(),
                both(|cost| cost.msr_reads),
                both(|cost| cost.msr_writes),
                both(|cost| cost.ipis),
                both(|cost| cost.switches),
                deferred.map_or(String::new(), |(c, rust)| {
                    format!("{} / {}", number(*c), number(*rust))
                }),
            ])
        };
        let header = [
            "In-tree / Rust",
            "MSR reads",
            "MSR writes",
            "IPIs",
            "Switches",
            "Deferred instructions",
        ];
        table(&header, ROWS.iter().filter_map(line))
    }

    pub fn latency_table(&self) -> String {
        let line = |(driver, results): (&str, &Results)| {
            let get = |name: &str| results.values.get(name).copied();
            let (idle, busy) = (get("latency-idle")?, get("latency-busy")?);
            Some(vec![
                driver.to_owned(),
                format!("{} / {}", number(idle), number(get("latency-idle-p99")?)),
                format!("{} / {}", number(busy), number(get("latency-busy-p99")?)),
                format!("{:.2}×", busy / idle),
                if driver == "Rust" {
                    verdict(busy <= 2.0 * idle)
                } else {
                    String::new()
                },
            ])
        };
        let header = [
            "µs, median / 99th percentile",
            "Idle",
            "Busy",
            "Ratio of medians",
            "≤ 2×",
        ];
        table(
            &header,
            [("In-tree", &self.in_tree), ("Rust", &self.rust)]
                .into_iter()
                .filter_map(line),
        )
    }

    pub fn growth_table(&self) -> String {
        let line = |(name, label): (&str, &str)| {
            let sizes = |results: &Results| {
                ["usual", "large", "wide"]
                    .map(|size| results.values.get(&format!("{size}-{name}")).copied())
            };
            let (c, rust) = (sizes(&self.in_tree), sizes(&self.rust));
            let met = if name.starts_with("memory") {
                c.iter()
                    .zip(&rust)
                    .all(|(c, rust)| c.zip(*rust).is_none_or(|(c, rust)| rust <= c / 2.0))
            } else {
                rust.iter()
                    .flatten()
                    .all(|&cost| rust[0].is_some_and(|usual| cost <= usual * FLAT))
            };
            let show = |value: Option<f64>| value.map_or("-".to_owned(), number);
            let mut cells = vec![label.to_owned()];
            cells.extend(
                c.into_iter()
                    .zip(rust)
                    .map(|(c, rust)| format!("{} / {}", show(c), show(rust))),
            );
            cells.push(match name {
                "memory" => format!("≤ 0.5×: {}", verdict(met)),
                "memory-used" => String::new(),
                _ => format!("flat: {}", verdict(met)),
            });
            rust[0].map(|_| cells)
        };
        let rows = [
            ("read", "Read a counter, other domain"),
            ("snapshot", "Snapshot, per group and domain"),
            ("export", "resctrl export, per group and domain"),
            ("mkdir", "mkdir and rmdir, per domain"),
            ("rmdir-tasks", "The same among all the tasks, per task"),
            ("tasks", "Read tasks, per task"),
            ("polling", "Idle second, per group and domain"),
            ("memory", "Bytes per new group"),
            ("memory-used", "The same with its counters' inodes cached"),
        ];
        let header = [
            "In-tree / Rust",
            "400 groups, 1,000 tasks",
            "4,000 and 10,000",
            "The same, 16 domains",
            "Target",
        ];
        table(&header, rows.into_iter().filter_map(line))
    }

    pub fn controller_table(&self) -> String {
        let mut rows = Vec::new();
        for (curve, ours) in &self.rust.control {
            for (index, rust) in ours.iter().enumerate() {
                let c = self.in_tree.control.get(curve).map(|it| &it[index]);
                let settlings = [c, Some(rust)].map(|it| it.map(Phase::settling));
                let both = |show: fn(&Settling) -> String| {
                    settlings
                        .each_ref()
                        .map(|settling| match settling {
                            Some(Some(settling)) => show(settling),
                            Some(None) => "never".to_owned(),
                            None => "-".to_owned(),
                        })
                        .join(" / ")
                };
                rows.push(vec![
                    curve.clone(),
                    number(rust.limit.into()),
                    number(rust.load.into()),
                    both(|settling| format!("{:.2}", settling.seconds)),
                    both(|settling| format!("{:.1}", settling.mean * 100.0)),
                    both(|settling| format!("{:.1}", settling.worst_second * 100.0)),
                    verdict(rust.settling().is_some_and(|it| it.meets_target())),
                ]);
            }
        }
        table(
            &[
                "In-tree / Rust",
                "Limit",
                "Load",
                "Under the limit, s",
                "Mean, %",
                "Worst second, %",
                "Result",
            ],
            rows,
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_grouped() {
        assert_eq!(
            [0.2, 999.0, 1000.0, -123456.0, 1234567.0].map(number),
            ["0", "999", "1,000", "-123,456", "1,234,567"]
        );
    }

    #[test]
    fn every_part_of_a_target_counts() {
        let table = |instructions, ipis| {
            let mut comparison = Comparison::default();
            comparison.in_tree.costs.insert(
                "read-own".into(),
                Cost {
                    instructions: 100.0,
                    ..Cost::default()
                },
            );
            comparison.rust.costs.insert(
                "read-own".into(),
                Cost {
                    instructions,
                    ipis,
                    ..Cost::default()
                },
            );
            comparison.instructions_table()
        };
        assert!(table(50.0, 0.0).contains("| met"));
        assert!(table(51.0, 0.0).contains("missed"));
        assert!(table(50.0, 1.0).contains("missed"));
    }
}
