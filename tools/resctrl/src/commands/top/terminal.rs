// SPDX-License-Identifier: GPL-2.0

//! Taking the terminal over, and giving it back whatever happens.

use std::io::{self, Stdout};
use std::panic;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use ratatui::backend::{Backend, CrosstermBackend};
use ratatui::buffer::Buffer;
use ratatui::crossterm::terminal::{self, EnterAlternateScreen, LeaveAlternateScreen};
use ratatui::crossterm::{cursor, execute};
use ratatui::layout::Rect;

static IS_TAKEN: AtomicBool = AtomicBool::new(false);

/// The terminal, which is as it was once this is dropped.
pub struct Terminal {
    /// ratatui's `Terminal` is not used, since it draws nothing on a console that reports no size.
    backend: CrosstermBackend<Stdout>,
    shown: Buffer,
}

fn give_back() {
    if IS_TAKEN.swap(false, Ordering::Relaxed) {
        let _ = execute!(io::stdout(), cursor::Show, LeaveAlternateScreen);
        let _ = terminal::disable_raw_mode();
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        give_back();
    }
}

impl Terminal {
    pub fn open() -> Result<Self> {
        // A message on the alternate screen would vanish with it.
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            give_back();
            report(panic);
        }));
        let terminal = Self {
            backend: CrosstermBackend::new(io::stdout()),
            shown: Buffer::default(),
        };
        IS_TAKEN.store(true, Ordering::Relaxed);
        terminal::enable_raw_mode()?;
        execute!(io::stdout(), EnterAlternateScreen, cursor::Hide)?;
        Ok(terminal)
    }

    /// Returns the part of the window to draw in. A serial console reports no size, and gets the usual one.
    pub fn area() -> Rect {
        // ratatui counts the cells of a buffer in 16 bits.
        const MOST_COLUMNS: u16 = 300;
        const MOST_ROWS: u16 = u16::MAX / MOST_COLUMNS;
        match terminal::window_size() {
            Ok(size) if size.columns > 0 && size.rows > 0 => Rect::new(
                0,
                0,
                size.columns.min(MOST_COLUMNS),
                size.rows.min(MOST_ROWS),
            ),
            _ => Rect::new(0, 0, 80, 24),
        }
    }

    /// Sends the cells in which `frame` differs from the frame before it.
    pub fn show(&mut self, frame: Buffer) -> Result<()> {
        if frame.area != self.shown.area {
            self.backend.clear()?;
            self.shown = Buffer::empty(frame.area);
        }
        self.backend.draw(self.shown.diff(&frame).into_iter())?;
        self.shown = frame;
        Ok(self.backend.flush()?)
    }
}
