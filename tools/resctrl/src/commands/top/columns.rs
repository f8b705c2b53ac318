// SPDX-License-Identifier: GPL-2.0

//! The columns of the screen, fitted to its width.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use libresctrl::sampling::{Scope, Subject};
use libresctrl::text::names::printable;
use libresctrl::text::units::{rate, size};
use ratatui::style::{Color, Stylize};
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthChar;

use super::rows::{is_figure, optional_columns, Period, Row, View};
use crate::cli::Order;
use crate::output::Style;

/// The columns of a figure such as `>1023.9 MiB/s`, and of one without `/s`.
const RATE_WIDTH: usize = 13;
const SIZE_WIDTH: usize = 11;

/// The number of periods in a sparkline.
const TREND_WIDTH: usize = 12;

/// Other columns are dropped before a name gets fewer columns than this.
const LEAST_NAME: usize = 22;

/// The titles of the sparklines, which are not shown.
const TRENDS: [&str; 2] = [" ", "  "];

/// The columns that a narrow screen loses, in that order. The one that is sorted by always stays.
const SPARE: [&str; 14] = [
    TRENDS[0],
    "GROUP",
    TRENDS[1],
    "OVER%",
    "REMOTE",
    "REMOTE+WB",
    "LOCAL",
    "THROTTLED%",
    "L3_MPKI",
    "OCCUPANCY",
    "FENCE",
    "TOTAL",
    "BITING",
    "CPI",
];

/// Returns the columns that `text` takes in a terminal.
pub fn width(text: &str) -> usize {
    match text.is_ascii() {
        true => text.len(),
        false => text.chars().filter_map(char::width).sum(),
    }
}

/// Cuts `text` to `columns`.
fn clip(text: &str, columns: usize) -> String {
    let mut used = 0;
    let fits = |character: &char| {
        used += character.width().unwrap_or(0);
        used <= columns
    };
    text.chars().take_while(fits).collect()
}

/// Fills `text` to `columns`, on the left if it is a figure.
fn pad(text: &str, columns: usize, is_figure: bool) -> String {
    let filling = " ".repeat(columns.saturating_sub(width(text)));
    match is_figure {
        true => filling + text,
        false => format!("{text}{filling}"),
    }
}

/// Shortens a name to `columns`. It keeps the start of an id, as other tools do, and the end of a path.
fn shorten(name: &str, columns: usize) -> String {
    if width(name) <= columns {
        return name.to_owned();
    }
    let end = |columns| {
        let reversed = |text: &str| text.chars().rev().collect::<String>();
        reversed(&clip(&reversed(name), columns))
    };
    let room = columns.saturating_sub(2);
    match name
        .rfind('/')
        .filter(|_| name.starts_with('/'))
        .map(|at| &name[at..])
    {
        Some(last) if width(last) <= room => format!("..{}", end(room)),
        last => format!(
            "{}..{}",
            clip(last.unwrap_or(name), room - room / 3),
            end(room / 3)
        ),
    }
}

/// The occupancy and the traffic of each row in the last periods.
#[derive(Default)]
pub struct Trends {
    time: f64,
    #[allow(clippy::type_complexity)]
    rows: HashMap<(Arc<Subject>, Option<u32>), VecDeque<[Option<f64>; 2]>>,
}

impl Trends {
    /// Takes in `period` if it is new. A leap in time starts the trends anew.
    pub fn add(&mut self, Period { frame, .. }: &Period) {
        if frame.time == self.time {
            return;
        }
        let mut before = std::mem::take(&mut self.rows);
        if (frame.time - frame.seconds - std::mem::replace(&mut self.time, frame.time)).abs()
            > frame.seconds
        {
            before.clear();
        }
        for row in &frame.rows {
            for domain in row.domains.iter().map(|it| Some(it.0)).chain([None]) {
                let (key, usage) = ((row.subject.clone(), domain), frame.usage(row, domain));
                let mut trend = before.remove(&key).unwrap_or_default();
                trend.push_back([usage.occupancy.value(), usage.total.value()]);
                trend.drain(..trend.len().saturating_sub(TREND_WIDTH));
                self.rows.insert(key, trend);
            }
        }
    }

    /// Draws one figure's trend for each of `rows`, on a scale that they share.
    fn sparklines(&self, rows: &[Row], figure: usize, style: Style) -> Vec<String> {
        let levels = Vec::from_iter(
            if style.unicode {
                "▁▂▃▄▅▆▇█"
            } else {
                "_.:-=+*#"
            }
            .chars(),
        );
        let values = |row: &Row| {
            self.rows
                .get(&(row.subject.clone(), row.domain))
                .into_iter()
                .flatten()
                .map(|it| it[figure])
        };
        let highest = rows.iter().flat_map(values).flatten().fold(1.0, f64::max);
        let mark = |value: Option<f64>| {
            value.map_or(' ', |it| {
                levels[(it / highest * (levels.len() - 1) as f64).round() as usize]
            })
        };
        rows.iter()
            .map(|row| values(row).map(mark).collect())
            .collect()
    }
}

/// A column's title, its cells, and its width.
pub struct Column {
    title: &'static str,
    cells: Vec<String>,
    width: usize,
    is_figure: bool,
    colour: Color,
}

/// Returns the columns that fit in `room`. The first is the name.
pub fn columns(
    period: &Period,
    rows: &[Row],
    view: View,
    trends: &Trends,
    room: usize,
    style: Style,
) -> Vec<Column> {
    let column = |title: &'static str, least: usize, is_figure, cell: &dyn Fn(&Row) -> String| {
        let cells = Vec::from_iter(rows.iter().map(cell));
        let width = cells
            .iter()
            .map(|it| width(it))
            .fold(title.len().max(least), usize::max);
        Column {
            title,
            cells,
            width,
            is_figure,
            colour: Color::Reset,
        }
    };
    let trend = |figure: usize, colour| Column {
        title: TRENDS[figure],
        cells: trends.sparklines(rows, figure, style),
        width: TREND_WIDTH,
        is_figure: true,
        colour,
    };
    let group = column("GROUP", 0, false, &|row| row.subject.group.to_string());
    let process = |row: &Row| {
        row.subject
            .process
            .as_ref()
            .map(|it| (printable(&it.command).into_owned(), it.pid))
            .unwrap_or_default()
    };
    let mut columns = match period.scope {
        Scope::Groups => vec![group],
        Scope::Services => vec![
            column("SERVICE", 0, false, &|row| row.service_name().into_owned()),
            Column {
                width: group.width.min(LEAST_NAME / 2),
                ..group
            },
        ],
        Scope::Processes(_) => vec![
            column("COMMAND", 0, false, &|row| process(row).0),
            column("PID", 0, true, &|row| process(row).1.to_string()),
        ],
    };
    columns.extend(view.domains.then(|| {
        column("L3", 3, true, &|row| {
            row.domain.map_or("-".into(), |id| id.to_string())
        })
    }));
    columns.extend([
        column("OCCUPANCY", SIZE_WIDTH, true, &|row| {
            row.usage.occupancy.show(size)
        }),
        trend(0, Color::Cyan),
        column("LOCAL", RATE_WIDTH, true, &|row| row.usage.local.show(rate)),
        column(period.remote_title(), RATE_WIDTH, true, &|row| {
            row.usage.remote.show(rate)
        }),
        column("TOTAL", RATE_WIDTH, true, &|row| row.usage.total.show(rate)),
        trend(1, Color::Yellow),
    ]);
    columns.extend(
        optional_columns(rows)
            .into_iter()
            .map(|(title, cell)| column(title, 0, is_figure(title), &cell)),
    );

    let sorted = match view.order {
        Order::Total => "TOTAL",
        Order::Local => "LOCAL",
        Order::Remote => period.remote_title(),
        Order::Occupancy => "OCCUPANCY",
        Order::Name => "",
    };
    let cursor = usize::from(period.scope == Scope::Services);
    let left = |columns: &[Column]| {
        room.saturating_sub(columns[1..].iter().map(|it| it.width + 1).sum::<usize>() + cursor)
    };
    let least = columns[0].width.min(LEAST_NAME);
    for title in SPARE.into_iter().filter(|&it| it != sorted) {
        if let Some(at) = columns[1..]
            .iter()
            .position(|it| it.title == title)
            .filter(|_| left(&columns) < least)
        {
            columns.remove(at + 1);
        }
    }
    columns[0].width = columns[0].width.min(left(&columns).max(LEAST_NAME / 2));
    columns
}

impl Column {
    fn fit(&self, text: &str) -> String {
        pad(&shorten(text, self.width), self.width, self.is_figure)
    }
}

pub fn heading(columns: &[Column], across: usize) -> Line<'static> {
    let titles: Vec<_> = columns.iter().map(|it| it.fit(it.title)).collect();
    let margin = if columns[0].title == "SERVICE" {
        " "
    } else {
        ""
    };
    pad(&format!("{margin}{}", titles.join(" ")), across, false)
        .reversed()
        .into()
}

/// Returns one row. If the screen has a cursor, `is_selected` tells whether it is here.
pub fn line(columns: &[Column], row: usize, is_selected: Option<bool>) -> Line<'static> {
    let cells = columns
        .iter()
        .map(|it| it.fit(&it.cells[row]).fg(it.colour));
    let cursor = is_selected.map(|it| Span::raw(if it { ">" } else { " " }));
    let line = Line::from_iter(
        cursor
            .into_iter()
            .chain(cells.flat_map(|cell| [cell, Span::raw(" ")])),
    );
    if is_selected == Some(true) {
        line.bold()
    } else {
        line
    }
}

#[cfg(test)]
mod tests {
    use clap::ValueEnum;
    use libresctrl::filesystem::path::{Cgroup, GroupPath};
    use libresctrl::sampling::{Bite, Count, Frame, FrameRow};
    use libresctrl::services::{Kind, Service};

    use super::*;

    #[test]
    fn an_id_keeps_its_start_and_a_path_its_end() {
        assert_eq!(
            shorten("0123456789abcdef0123.scope", 17),
            "0123456789..scope"
        );
        assert_eq!(
            shorten("/a.slice/0123456789abcdef0123", 14),
            "/0123456..0123"
        );
        assert_eq!(shorten("/some/long/path/name", 11), "..path/name");
        assert_eq!(shorten("日本語のサービス", 8), "日本..ス");
    }

    #[test]
    fn at_80_columns_the_name_and_the_sorted_column_stay() {
        let group = GroupPath::control(b"a-group-with-a-long-name".into());
        let service = Service {
            name: b"production/checkout-7d9f8c6b5-x2x9q/application".into(),
            cgroup: Cgroup::root(),
            kind: Kind::Container,
            is_parent: false,
        };
        let subject = Subject {
            service: Some(service.clone()),
            ..Subject::of_group(group.clone())
        };
        let bite = Bite {
            throttled: Some([1.0; 2]),
            ..Bite::NONE
        };
        let frame = Frame {
            seconds: 1.0,
            rows: vec![FrameRow {
                subject: subject.into(),
                domains: vec![(0, [Count::exact(1 << 34); 3])],
            }],
            fences: [(group, ("L3=25%,MB=2000MiB/s".into(), vec![(0, bite)]))].into(),
            ..Frame::default()
        };
        let period = Period {
            cycles: vec![(service, Ok([].into()))],
            ..Period::new(frame, Scope::Services)
        };
        for &order in Order::value_variants() {
            let (view, style) = (
                View {
                    order,
                    domains: true,
                },
                Style {
                    colour: false,
                    unicode: false,
                },
            );
            let columns = columns(
                &period,
                &view.rows(&period),
                view,
                &Trends::default(),
                80,
                style,
            );
            let [titles, row] =
                [heading(&columns, 0), line(&columns, 0, Some(true))].map(|it| it.to_string());
            assert!(
                row.trim_end().len() <= 80 && row.starts_with(">production/"),
                "{row}"
            );
            assert!(
                order == Order::Name || titles.contains(&order.name().to_uppercase()),
                "{titles}"
            );
        }
    }
}
