// SPDX-License-Identifier: GPL-2.0

//! The tables of cgroup bindings and of shared classes.

use super::tables::{number, table, verdict};
use super::Comparison;

/// Two costs count as the same within this share.
const SAME: f64 = 0.01;
const CPUS: f64 = 4.0;

impl Comparison {
    pub fn bindings_table(&self) -> String {
        let line = |(name, label, most): (&str, &str, f64)| {
            let cost = |count| {
                Some(
                    self.rust
                        .costs
                        .get(&format!("{name}-{count}"))?
                        .instructions,
                )
            };
            let (none, few, many) = (cost(0)?, cost(10)?, cost(1000)?);
            let extra = |cost: f64| (cost / none - 1.0) * 100.0;
            let show = |cost| format!("{} ({:+.1}%)", number(cost), extra(cost));
            let met = extra(few.max(many)) <= most && (many / few - 1.0).abs() <= SAME;
            let target = format!("≤ +{most}%, the same: {}", verdict(met));
            Some(vec![
                label.to_owned(),
                number(none),
                show(few),
                show(many),
                target,
            ])
        };
        let rows = [
            ("fork", "Fork, exit and wait", 1.0),
            ("migrate", "Migrate a process", 5.0),
            ("migrate-open", "The same, the write alone", 5.0),
        ];
        let header = [
            "Instructions",
            "No binding",
            "10 bindings",
            "1,000 bindings",
            "Target",
        ];
        table(&header, rows.into_iter().filter_map(line))
    }

    pub fn binding_table(&self) -> String {
        let costs = self
            .in_tree
            .costs
            .get("bind")
            .zip(self.rust.costs.get("bind"));
        let line = costs.map(|(c, rust)| {
            let ratio = rust.instructions / c.instructions;
            vec![
                "Move a cgroup of 1,000 threads".to_owned(),
                format!("{} / {}", number(c.instructions), number(rust.instructions)),
                format!("{ratio:.3}×"),
                format!("{} / {}", number(c.ipis), number(rust.ipis)),
                format!(
                    "≤ 0.1×, ≤ 1 IPI a CPU: {}",
                    verdict(ratio <= 0.1 && rust.ipis < CPUS)
                ),
            ]
        });
        table(
            &["In-tree / Rust", "Instructions", "Ratio", "IPIs", "Target"],
            line,
        )
    }

    pub fn many_bindings_table(&self) -> String {
        let line = |(name, label): (&str, &str)| {
            let cost = |count| {
                self.rust
                    .values
                    .get(&format!("many-{name}-{count}"))
                    .copied()
            };
            let (few, many) = (cost(100)?, cost(1000)?);
            Some(vec![
                label.to_owned(),
                number(few),
                number(many),
                format!("{:.1}×", many / few),
                format!("≤ 12×: {}", verdict(many <= few * 12.0)),
            ])
        };
        let header = [
            "Instructions of one write",
            "100 cgroups, 2,000 threads",
            "1,000 and 20,000",
            "Ratio",
            "Target",
        ];
        let rows = [("bind", "Bind all"), ("unbind", "Unbind all")];
        table(&header, rows.into_iter().filter_map(line))
    }

    pub fn classes_table(&self) -> String {
        let line = |(name, label): (&str, &str)| {
            let cost = |groups| {
                self.rust
                    .values
                    .get(&format!("class-{name}-{groups}"))
                    .copied()
            };
            let (few, many) = (cost(20)?, cost(2000)?);
            let target = format!("the same: {}", verdict(many <= few * (1.0 + SAME)));
            Some(vec![label.to_owned(), number(few), number(many), target])
        };
        let rows = [
            ("join", "Between two shared classes"),
            ("leave", "Between a shared class and its own"),
        ];
        let header = [
            "Instructions of a write",
            "20 groups, 200 tasks",
            "2,000 of each",
            "Target",
        ];
        table(&header, rows.into_iter().filter_map(line))
    }
}
