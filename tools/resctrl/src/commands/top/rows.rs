// SPDX-License-Identifier: GPL-2.0

//! Which rows `top` shows, in what order, and the cells that its views have in common.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use clap::ValueEnum;
use libresctrl::filesystem::path::GroupPath;
use libresctrl::sampling::{Bite, Count, Cycles, Figure, Frame, Scope, Subject, Usage, NO_PMU};
use libresctrl::services::Service;
use libresctrl::text::names::printable;

use crate::cli::Order;

/// What a service has done in each domain, or why that is not known.
pub type CycleCounts = Result<BTreeMap<u32, Cycles>, String>;

/// All that is shown about one period.
pub struct Period {
    pub frame: Frame,
    pub scope: Scope,
    pub cycles: Vec<(Service, CycleCounts)>,
}

/// One line of the table.
pub struct Row {
    pub subject: Arc<Subject>,
    pub domain: Option<u32>,
    pub usage: Usage,
    /// The summary of its fence, and the fence's bite.
    pub fence: Option<(String, Bite)>,
    /// Only a service of `--cpi` has these. The error is a word that says why they are missing.
    pub cycles: Option<Result<Cycles, &'static str>>,
}

impl Period {
    pub fn new(frame: Frame, scope: Scope) -> Self {
        Self {
            frame,
            scope,
            cycles: Vec::new(),
        }
    }

    fn row(&self, subject: &Arc<Subject>, domain: Option<u32>, usage: Usage) -> Row {
        let service = subject
            .service
            .as_ref()
            .filter(|_| subject.process.is_none());
        let counts = service.and_then(|it| {
            self.cycles
                .iter()
                .find(|counted| counted.0.cgroup == it.cgroup)
        });
        let cycles = counts.map(|(_, counts)| match counts {
            Ok(domains) => {
                let shown = domains
                    .iter()
                    .filter(|it| domain.is_none_or(|id| id == *it.0));
                Ok(shown.fold(Cycles::default(), |sum, it| sum + *it.1))
            }
            Err(why) if why == NO_PMU => Err("no-PMU"),
            Err(_) => Err("Unavailable"),
        });
        let fence = self
            .frame
            .fence(subject, domain)
            .map(|(summary, bite)| (summary.to_owned(), bite));
        Row {
            subject: subject.clone(),
            domain,
            usage,
            fence,
            cycles,
        }
    }

    /// Returns the title of the traffic that is not local.
    pub fn remote_title(&self) -> &'static str {
        if self.frame.remote_has_write_backs {
            "REMOTE+WB"
        } else {
            "REMOTE"
        }
    }
}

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

    /// A service that only may have had traffic must not come before one that certainly has.
    fn weight(self, usage: &Usage) -> (u8, u64) {
        let figure = match self {
            Self::Total => usage.total,
            Self::Local => usage.local,
            Self::Remote => usage.remote,
            Self::Occupancy => usage.occupancy,
            Self::Name => return (0, 0),
        };
        match figure {
            Figure::Exact(value) | Figure::AtLeast(value, _) if value > 0.0 => (3, value as u64),
            Figure::AtMost(value) => (2, value as u64),
            Figure::Unknown(_) => (0, 0),
            _ => (1, 0),
        }
    }
}

/// Which rows are shown, and in what order.
#[derive(Clone, Copy)]
pub struct View {
    pub order: Order,
    pub domains: bool,
}

impl View {
    /// Returns the rows: the largest first, and equal ones by occupancy and then by name.
    pub fn rows(self, period: &Period) -> Vec<Row> {
        let (frame, mut rows) = (&period.frame, Vec::new());
        for row in &frame.rows {
            let mut add =
                |domain| rows.push(period.row(&row.subject, domain, frame.usage(row, domain)));
            match self.domains {
                true => row.domains.iter().for_each(|it| add(Some(it.0))),
                false => add(None),
            }
        }
        // A slice or a pod has cycles, but its traffic is in the rows of its parts.
        for (service, _) in period
            .cycles
            .iter()
            .filter(|_| period.scope == Scope::Services && !frame.rows.is_empty())
        {
            if !rows.iter().any(|row| {
                row.subject
                    .service
                    .as_ref()
                    .is_some_and(|it| it.cgroup == service.cgroup)
            }) {
                let subject = Subject {
                    service: Some(service.clone()),
                    ..Subject::of_group(GroupPath::ROOT)
                };
                let row = period.row(
                    &Arc::new(subject),
                    None,
                    Usage::new([&[Count::GAP; 3]], 1.0),
                );
                rows.push(Row { fence: None, ..row });
            }
        }
        if self.order == Order::Name {
            rows.sort_by(|a, b| a.subject.cmp(&b.subject));
        } else {
            rows.sort_by_cached_key(|it| {
                std::cmp::Reverse(
                    [self.order, Order::Occupancy].map(|order| order.weight(&it.usage)),
                )
            });
        }
        rows
    }
}

/// A column's title, and how to fill it.
pub type Cells = (&'static str, fn(&Row) -> String);

fn or_dash(cell: Option<String>) -> String {
    cell.unwrap_or_else(|| "-".to_owned())
}

impl Row {
    /// Returns the name of its service. What no service accounts for is the rest.
    pub fn service_name(&self) -> Cow<'_, str> {
        self.subject
            .service
            .as_ref()
            .map_or("(rest)".into(), |it| printable(&it.name))
    }

    pub fn throttled(&self) -> Option<[f64; 2]> {
        self.fence.as_ref()?.1.throttled
    }

    fn throttled_cell(&self, index: usize) -> String {
        or_dash(
            self.throttled()
                .map(|it| format!("{:.0}", it[index] * 100.0)),
        )
    }

    fn biting_cell(&self) -> String {
        or_dash(self.fence.as_ref().map(|(_, bite)| {
            match (bite.cache, bite.bandwidth) {
                (Some(true), Some(true)) => "L3,MB",
                (Some(true), _) => "L3",
                (_, Some(true)) => "MB",
                (Some(false), Some(false)) => "no",
                _ => "?",
            }
            .to_owned()
        }))
    }

    fn cycles_cell(&self, figure: fn(Cycles) -> Option<f64>) -> String {
        or_dash(self.cycles.and_then(|cycles| {
            match cycles {
                Ok(it) => figure(it)
                    .map(|value| format!("{}{value:.2}", if it.is_estimated { "~" } else { "" })),
                Err(word) => Some(word.to_owned()),
            }
        }))
    }
}

/// Returns the columns that are shown only if some of `rows` has something to say in them.
pub fn optional_columns(rows: &[Row]) -> Vec<Cells> {
    let mut columns = Vec::<Cells>::new();
    if rows.iter().any(|it| it.fence.is_some()) {
        columns.push(("FENCE", |row| {
            or_dash(row.fence.as_ref().map(|it| it.0.clone()))
        }));
        columns.push(("BITING", Row::biting_cell));
    }
    if rows.iter().any(|it| it.throttled().is_some()) {
        columns.push(("THROTTLED%", |row| row.throttled_cell(0)));
        columns.push(("OVER%", |row| row.throttled_cell(1)));
    }
    if rows.iter().any(|it| it.cycles.is_some()) {
        columns.push(("CPI", |row| row.cycles_cell(Cycles::cpi)));
        columns.push(("L3_MPKI", |row| row.cycles_cell(Cycles::mpki)));
    }
    columns
}

/// Tells whether the cells under `title`, which is one of [`optional_columns`], are numbers.
pub fn is_figure(title: &str) -> bool {
    !matches!(title, "FENCE" | "BITING")
}
