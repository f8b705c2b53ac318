// SPDX-License-Identifier: GPL-2.0

//! The tables of the command's costs.

use super::tables::{number, table, verdict};
use super::Comparison;

impl Comparison {
    pub fn services_table(&self) -> String {
        let ours = |name: &str| self.rust.values.get(name).copied();
        let line = |(name, label, target, most): (&str, &str, &str, Option<f64>)| {
            let show = |value: f64| {
                if value < 1000.0 {
                    format!("{value:.1}")
                } else {
                    number(value)
                }
            };
            let (value, in_tree) = (ours(name)?, self.in_tree.values.get(name).copied());
            Some(vec![
                label.to_owned(),
                in_tree.map_or("-".to_owned(), show),
                show(value),
                most.map_or(String::new(), |most| {
                    format!("{target}: {}", verdict(value <= most))
                }),
            ])
        };
        let rows = [
            (
                "top-usual",
                "A sample of top, 200 services",
                "≤ 8,000,000",
                Some(8e6),
            ),
            (
                "top-threads",
                "The same, with 20 threads each",
                "≤ 8,000,000",
                Some(8e6),
            ),
            (
                "top-large",
                "The same, 2,000 services",
                "≤ 11×",
                ours("top-usual").map(|it| it * 11.0),
            ),
            (
                "daemon-second",
                "A second of the daemon, 200 services",
                "≤ 5,000,000",
                Some(5e6),
            ),
            ("daemon-resident", "Its resident MiB", "≤ 20", Some(20.0)),
            (
                "daemon-resident-2500",
                "The same, after 2,500 more came and went",
                "",
                None,
            ),
            (
                "daemon-resident-10000",
                "The same, after 10,000",
                "≤ 1.05×",
                ours("daemon-resident-2500").map(|it| it * 1.05),
            ),
        ];
        table(
            &["Instructions", "In-tree", "Rust", "Target"],
            rows.into_iter().filter_map(line),
        )
    }

    pub fn command_table(&self) -> String {
        let line = |(name, label): (&str, &str)| {
            let cost = |size| self.rust.values.get(&format!("command-{name}-{size}"));
            let (few, many) = (*cost("usual")?, *cost("large")?);
            Some(vec![
                label.to_owned(),
                number(few),
                number(many),
                format!("{:.1}×", many / few),
                format!("≤ 12×: {}", verdict(many <= few * 12.0)),
            ])
        };
        let rows = [
            ("make", "apply, making every group"),
            ("change", "apply, changing every mask"),
            ("same", "apply, with nothing to change"),
            ("prune", "apply --prune, removing every group"),
            ("status", "status"),
            ("refuse", "apply, refused"),
        ];
        let header = ["Instructions", "200 groups", "2,000", "Ratio", "Target"];
        table(&header, rows.into_iter().filter_map(line))
    }
}
