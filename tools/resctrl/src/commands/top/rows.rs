// SPDX-License-Identifier: GPL-2.0

//! Which rows `top` shows, and in what order.

use clap::ValueEnum;
use libresctrl::sampling::{History, Series, Subject, Usage};

use crate::cli::Order;

/// The number of samples in a sparkline.
pub const HISTORY: usize = 12;

impl Order {
    /// Returns the order's name on the command line.
    pub fn name(self) -> String {
        let value = self.to_possible_value();
        value.map_or(String::new(), |value| value.get_name().to_owned())
    }

    /// Returns the order that a key selects: the one whose name starts with that letter.
    pub fn of_key(letter: char) -> Option<Self> {
        let mut orders = Self::value_variants().iter().copied();
        orders.find(|order| order.name().starts_with(letter))
    }

    fn weight(self, usage: &Usage) -> f64 {
        let figure = match self {
            Self::Total => usage.total,
            Self::Local => usage.local,
            Self::Remote => usage.remote,
            Self::Occupancy => usage.occupancy,
            Self::Name => return 0.0,
        };
        figure.value().unwrap_or(-1.0)
    }
}

/// Which rows and columns are shown, and in what order.
#[derive(Clone, Copy)]
pub struct View {
    pub order: Order,
    pub domains: bool,
    pub cgroups: bool,
}

impl View {
    /// Returns the rows: the largest first, and equal ones by occupancy and then by name.
    pub fn rows(self, history: &History) -> Vec<Series<'_>> {
        let shown = history
            .series()
            .filter(|it| it.domain.is_some() == self.domains);
        let mut rows: Vec<_> = shown.collect();
        if self.order != Order::Name {
            for order in [Order::Occupancy, self.order] {
                rows.sort_by(|a, b| order.weight(b.now).total_cmp(&order.weight(a.now)));
            }
        }
        rows
    }
}

/// Tells whether any of `rows` is under a limit in MBps, so that [`throttled_cells`] are shown.
pub fn any_limited(rows: &[Series]) -> bool {
    rows.iter().any(|row| row.now.throttled.is_some())
}

/// The titles of [`throttled_cells`].
pub const THROTTLED_TITLES: [&str; 2] = ["THROTTLED%", "OVER%"];

/// Shows the percentages of the interval for which a row was throttled, and over its limit.
pub fn throttled_cells(row: &Series) -> [String; 2] {
    match row.now.throttled {
        Some(it) => [it.throttled, it.over_limit].map(|part| format!("{:.0}", part * 100.0)),
        None => ["-", "-"].map(str::to_owned),
    }
}

/// Names a subject's cgroups for a terminal: the first, and the number of others.
pub fn cgroup_label(subject: &Subject) -> String {
    match &subject.cgroups[..] {
        [] => String::new(),
        [only] => only.to_string(),
        [first, others @ ..] => format!("{first} +{}", others.len()),
    }
}
