// SPDX-License-Identifier: GPL-2.0

//! The table of the command's costs.

use super::tables::{number, table, verdict};
use super::Comparison;

impl Comparison {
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
