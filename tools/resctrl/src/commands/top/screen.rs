// SPDX-License-Identifier: GPL-2.0

//! The view in a terminal, and its keys.

use std::io::{self, Stdout};
use std::os::fd::AsRawFd;
use std::time::Duration;

use anyhow::Result;
use libresctrl::sampling::History;
use ratatui::backend::{Backend, CrosstermBackend};
use ratatui::buffer::Buffer;
use ratatui::crossterm::terminal::{self, EnterAlternateScreen, LeaveAlternateScreen};
use ratatui::crossterm::{cursor, execute};
use ratatui::layout::Rect;
use ratatui::style::Stylize;
use ratatui::text::Line;
use ratatui::widgets::{Paragraph, Widget};

use super::columns::{columns, heading, line};
use super::rows::View;
use crate::cli::Order;
use crate::output::Style;

/// The terminal, which is as it was once this is dropped.
pub struct Screen {
    /// ratatui's `Terminal` is not used, since it draws nothing on a console that reports no size.
    backend: CrosstermBackend<Stdout>,
    shown: Buffer,
    style: Style,
    /// The first row that is shown, and how many fit.
    first: usize,
    page: usize,
}

/// Returns the size of the terminal. A serial console reports none, and gets the usual one.
fn window() -> Rect {
    match terminal::window_size() {
        Ok(size) if size.columns > 0 && size.rows > 0 => Rect::new(0, 0, size.columns, size.rows),
        _ => Rect::new(0, 0, 80, 24),
    }
}

/// Splits typed bytes into keys, each of which is one byte or one escape sequence.
///
/// crossterm's reader does not suit a program that holds its signals back: it blocks on half of a
/// sequence, and it loops for ever on a terminal that has hung up.
fn keys(mut typed: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = match typed {
            [] => return None,
            [0x1b, b'[', b'[', _, ..] => 4,
            [0x1b, b'[' | b'O', rest @ ..] => {
                let last = rest.iter().position(|byte| (b'@'..=b'~').contains(byte));
                last.map_or(typed.len(), |at| at + 3)
            }
            [0x1b, _, ..] => 2,
            _ => 1,
        };
        let (key, rest) = typed.split_at(length);
        typed = rest;
        Some(key)
    })
}

impl Drop for Screen {
    fn drop(&mut self) {
        let _ = execute!(io::stdout(), cursor::Show, LeaveAlternateScreen);
        let _ = terminal::disable_raw_mode();
    }
}

impl Screen {
    pub fn open() -> Result<Self> {
        let screen = Self {
            backend: CrosstermBackend::new(io::stdout()),
            shown: Buffer::default(),
            style: Style::detect(),
            first: 0,
            page: 1,
        };
        terminal::enable_raw_mode()?;
        execute!(io::stdout(), EnterAlternateScreen, cursor::Hide)?;
        Ok(screen)
    }

    pub fn draw(&mut self, history: &History, view: View, interval: Duration) -> Result<()> {
        let area = window();
        let (across, down) = (usize::from(area.width), usize::from(area.height));
        let (rows, style) = (view.rows(history), self.style);
        self.page = down.saturating_sub(3 + history.notes().len()).max(1);
        self.first = self.first.min(rows.len().saturating_sub(self.page));
        let shown = self.first..rows.len().min(self.first + self.page);

        let columns = columns(&rows, view, across, style);
        let summary = format!(
            "  every {} s, by {}, rows {}-{} of {}",
            interval.as_secs_f64(),
            view.order.name(),
            shown.end.min(shown.start + 1),
            shown.end,
            rows.len()
        );
        let title = Line::from(vec!["resctrl top".bold(), summary.into()]);
        let mut lines = vec![title, heading(&columns, across)];
        lines.extend(shown.map(|row| line(&columns, row)));
        lines.resize(2 + self.page, Line::default());
        lines.extend(
            history
                .notes()
                .iter()
                .map(|it| it.to_string().yellow().into()),
        );
        let keys = "sort: t total  l local  r remote  o occupancy  n name   d domains   q quit";
        lines.push(keys.dim().into());

        let mut frame = Buffer::empty(area);
        Paragraph::new(lines).render(area, &mut frame);
        if !style.colour {
            frame.set_style(area, ratatui::style::Style::reset());
        }
        self.show(frame)
    }

    /// Sends the cells in which `frame` differs from the frame before it.
    fn show(&mut self, frame: Buffer) -> Result<()> {
        if frame.area != self.shown.area {
            self.backend.clear()?;
            self.shown = Buffer::empty(frame.area);
        }
        self.backend.draw(self.shown.diff(&frame).into_iter())?;
        self.shown = frame;
        Ok(self.backend.flush()?)
    }

    /// Acts on the keys that are waiting. Returns whether to go on.
    pub fn take_keys(&mut self, view: &mut View) -> bool {
        let mut typed = [0; 256];
        let Ok(length @ 1..) = nix::unistd::read(io::stdin().as_raw_fd(), &mut typed) else {
            return false;
        };
        for key in keys(&typed[..length]) {
            match key {
                // The last three are Ctrl-C, Ctrl-D and Ctrl-\.
                b"q" | b"Q" | b"\x03" | b"\x04" | b"\x1c" => return false,
                b"d" => view.domains = !view.domains,
                b"\x1b[B" | b"j" => self.first = self.first.saturating_add(1),
                b"\x1b[A" | b"k" => self.first = self.first.saturating_sub(1),
                // Page Down, Page Up, Home and End.
                b"\x1b[6~" | b" " => self.first = self.first.saturating_add(self.page),
                b"\x1b[5~" => self.first = self.first.saturating_sub(self.page),
                b"\x1b[H" | b"\x1b[1~" | b"\x1b[7~" => self.first = 0,
                b"\x1b[F" | b"\x1b[4~" | b"\x1b[8~" => self.first = usize::MAX,
                &[letter] => view.order = Order::of_key(letter.into()).unwrap_or(view.order),
                _ => {}
            }
        }
        true
    }
}
