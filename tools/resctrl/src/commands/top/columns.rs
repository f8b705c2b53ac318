// SPDX-License-Identifier: GPL-2.0

//! The columns of the screen, fitted to its width.

use libresctrl::sampling::{Figure, Series, Usage};
use libresctrl::text::units::{rate, size};
use ratatui::style::{Color, Stylize};
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthChar;

use super::rows::{any_limited, cgroup_label, throttled_cells, View, HISTORY, THROTTLED_TITLES};
use crate::output::Style;

/// The columns of a figure such as `>1023.9 MiB/s`, and of one without `/s`.
const RATE_WIDTH: usize = 13;
const SIZE_WIDTH: usize = 11;

/// Histories are dropped before a name gets fewer columns than this.
const LEAST_NAME: usize = 24;

/// Returns the columns that `text` takes in a terminal.
fn width(text: &str) -> usize {
    text.chars().filter_map(char::width).sum()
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

/// Shortens a path to `columns` by dropping its start, since the end of a path tells more.
fn shorten(name: &str, columns: usize) -> String {
    if width(name) <= columns {
        return name.to_owned();
    }
    let reversed = |text: &str| text.chars().rev().collect::<String>();
    format!(
        "..{}",
        reversed(&clip(&reversed(name), columns.saturating_sub(2)))
    )
}

/// Draws one figure's history, on a scale that all rows share.
struct Sparkline {
    figure: fn(&Usage) -> Figure,
    highest: f64,
}

impl Sparkline {
    fn new(rows: &[Series], figure: fn(&Usage) -> Figure) -> Self {
        let values = rows
            .iter()
            .flat_map(|row| row.history)
            .filter_map(|it| figure(it).value());
        Self {
            figure,
            highest: values.fold(1.0, f64::max),
        }
    }

    fn draw(&self, row: &Series, style: Style) -> String {
        let levels: Vec<_> = if style.unicode {
            "▁▂▃▄▅▆▇█"
        } else {
            "_.:-=+*#"
        }
        .chars()
        .collect();
        let mark = |usage| match (self.figure)(usage).value() {
            Some(value) => {
                levels[(value / self.highest * (levels.len() - 1) as f64).round() as usize]
            }
            None => ' ',
        };
        row.history.iter().map(mark).collect()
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

pub fn columns(rows: &[Series], view: View, room: usize, style: Style) -> Vec<Column> {
    let figure = |title, width, cell: &dyn Fn(&Series) -> String| Column {
        title,
        cells: rows.iter().map(cell).collect(),
        width,
        is_figure: true,
        colour: Color::Reset,
    };
    let name = |title: &'static str, cell: &dyn Fn(&Series) -> String| {
        let column = figure(title, 0, cell);
        let width = column
            .cells
            .iter()
            .map(|it| width(it))
            .fold(title.len(), usize::max);
        Column {
            width,
            is_figure: false,
            ..column
        }
    };
    let history = |of, colour| {
        let line = Sparkline::new(rows, of);
        Column {
            colour,
            ..figure("", HISTORY, &|row| line.draw(row, style))
        }
    };

    let mut columns = Vec::new();
    columns.extend(
        view.cgroups
            .then(|| name("CGROUP", &|row| cgroup_label(row.subject))),
    );
    columns.push(name("GROUP", &|row| row.subject.group.to_string()));
    if view.cgroups {
        columns[1].width = columns[1].width.min(LEAST_NAME / 2);
    }
    columns.extend(
        view.domains
            .then(|| figure("L3", 3, &|row| row.domain.unwrap_or(0).to_string())),
    );
    columns.extend([
        figure("OCCUPANCY", SIZE_WIDTH, &|row| row.now.occupancy.show(size)),
        history(|it| it.occupancy, Color::Cyan),
        figure("LOCAL", RATE_WIDTH, &|row| row.now.local.show(rate)),
        figure("REMOTE", RATE_WIDTH, &|row| row.now.remote.show(rate)),
        figure("TOTAL", RATE_WIDTH, &|row| row.now.total.show(rate)),
        history(|it| it.total, Color::Yellow),
    ]);
    let limited = any_limited(rows);
    if limited {
        for (index, title) in THROTTLED_TITLES.into_iter().enumerate() {
            let cell = |row: &Series| throttled_cells(row)[index].clone();
            columns.push(figure(title, title.len(), &cell));
        }
    }

    // On a narrow screen the occupancy's history goes first, and then the total, which is a sum.
    // The columns of limits need the room of one more.
    let left =
        |columns: &[Column]| room.saturating_sub(columns[1..].iter().map(|it| it.width + 1).sum());
    let least = columns[0].width.min(LEAST_NAME);
    let spare = ["", "TOTAL", ""].into_iter();
    for title in spare.chain(limited.then_some("REMOTE")) {
        if let Some(at) = columns
            .iter()
            .position(|it| it.title == title)
            .filter(|_| left(&columns) < least)
        {
            columns.remove(at);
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
    pad(&titles.join(" "), across, false).reversed().into()
}

pub fn line(columns: &[Column], row: usize) -> Line<'static> {
    let cells = columns
        .iter()
        .map(|it| it.fit(&it.cells[row]).fg(it.colour));
    cells.flat_map(|cell| [cell, Span::raw(" ")]).collect()
}
