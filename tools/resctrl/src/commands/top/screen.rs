// SPDX-License-Identifier: GPL-2.0

//! The view in a terminal: its order, its cursor and its scrolling.

use std::sync::Arc;

use anyhow::Result;
use libresctrl::sampling::{Scope, Subject};
use ratatui::buffer::Buffer;
use ratatui::style::Stylize;
use ratatui::text::Line;
use ratatui::widgets::{Paragraph, Widget};

use super::columns::{columns, heading, line, Trends};
use super::keys::Key;
use super::rows::{Period, Row, View};
use super::terminal::Terminal;
use crate::cli::Order;
use crate::output::Style;

/// The most notes that are shown.
const MOST_NOTES: usize = 6;

pub struct Screen {
    terminal: Terminal,
    style: Style,
    view: View,
    trends: Trends,
    /// The first row that is shown, and how many fit.
    first: usize,
    page: usize,
    /// Among services, the row under the cursor. Once it has been moved, it stays with its service.
    cursor: usize,
    followed: Option<(Arc<Subject>, Option<u32>)>,
}

impl Screen {
    pub fn open(view: View) -> Result<Self> {
        Ok(Self {
            terminal: Terminal::open()?,
            style: Style::detect(),
            view,
            trends: Trends::default(),
            first: 0,
            page: 1,
            cursor: 0,
            followed: None,
        })
    }

    /// Returns the rows. The services of `--cpi` come first, since they often move little memory.
    fn rows(&self, period: &Period) -> Vec<Row> {
        let mut rows = self.view.rows(period);
        rows.sort_by_key(|it| it.cycles.is_none());
        rows
    }

    /// Returns the row under the cursor.
    pub fn selected(&self, period: &Period) -> Option<Row> {
        self.rows(period).into_iter().nth(self.cursor)
    }

    /// Draws `period`, with more words for the first and the last line.
    pub fn draw(&mut self, period: &Period, [summary, keys]: [String; 2]) -> Result<()> {
        self.trends.add(period);
        let (area, rows, notes) = (Terminal::area(), self.rows(period), &period.frame.notes);
        let (across, down) = (usize::from(area.width), usize::from(area.height));
        let notes = &notes[notes.len().saturating_sub(MOST_NOTES)..];
        self.page = down.saturating_sub(3 + notes.len()).max(1);
        let has_cursor = period.scope == Scope::Services;
        if has_cursor {
            let is_followed = |row: &Row| {
                self.followed
                    .as_ref()
                    .is_some_and(|it| it.0 == row.subject && it.1 == row.domain)
            };
            self.cursor = rows
                .iter()
                .position(is_followed)
                .unwrap_or(self.cursor)
                .min(rows.len().saturating_sub(1));
            self.first = self
                .first
                .clamp((self.cursor + 1).saturating_sub(self.page), self.cursor);
        }
        self.first = self.first.min(rows.len().saturating_sub(self.page));
        let shown = self.first..rows.len().min(self.first + self.page);

        let columns = columns(period, &rows, self.view, &self.trends, across, self.style);
        let (first, order) = (shown.end.min(shown.start + 1), self.view.order.name());
        let summary = format!(
            "  {summary}, by {order}, rows {first}-{} of {}",
            shown.end,
            rows.len()
        );
        let mut lines = vec![
            Line::from(vec!["resctrl top".bold(), summary.into()]),
            heading(&columns, across),
        ];
        lines
            .extend(shown.map(|row| line(&columns, row, has_cursor.then_some(row == self.cursor))));
        lines.resize(2 + self.page, Line::default());
        lines.extend(notes.iter().map(|it| it.clone().yellow().into()));
        lines.push(match &*keys {
            "" => "sort: t total  l local  r remote  o occupancy  n name   d domains   q quit"
                .dim()
                .into(),
            _ => format!("{keys}   t l r o n sort   d domains   q quit")
                .dim()
                .into(),
        });

        let mut frame = Buffer::empty(area);
        Paragraph::new(lines).render(area, &mut frame);
        if !self.style.colour {
            frame.set_style(area, ratatui::style::Style::reset());
        }
        self.terminal.show(frame)
    }

    /// Acts on `key`. Returns whether it has a use for it.
    pub fn press(&mut self, key: Key, period: &Period) -> bool {
        let rows = self.rows(period);
        let has_cursor = period.scope == Scope::Services;
        let place = if has_cursor {
            &mut self.cursor
        } else {
            &mut self.first
        };
        *place = match key {
            Key::Up => place.saturating_sub(1),
            Key::Down => *place + 1,
            Key::PageUp => place.saturating_sub(self.page),
            Key::PageDown => *place + self.page,
            Key::Home => 0,
            Key::End => rows.len(),
            Key::Letter(b'd') => {
                self.view.domains = !self.view.domains;
                return true;
            }
            Key::Letter(letter) => match Order::of_key(letter.into()) {
                Some(order) => {
                    self.view.order = order;
                    0
                }
                None => return false,
            },
            _ => return false,
        }
        .min(rows.len().saturating_sub(1));
        if has_cursor {
            let row = rows.get(self.cursor).filter(|_| self.cursor > 0);
            self.followed = row.map(|it| (it.subject.clone(), it.domain));
        }
        true
    }
}
