// SPDX-License-Identifier: GPL-2.0

//! `top`: who fills the cache and who moves memory.
//!
//! The figures come from the machine (`live`) or from the daemon's history (`replay`). `rows` chooses
//! and orders the rows, and `screen` or `batch` shows them.

mod batch;
mod columns;
mod keys;
mod live;
mod replay;
mod rows;
mod screen;
mod terminal;

use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::time::Instant;

use anyhow::Result;
use libresctrl::filesystem::Mount;
use libresctrl::linux::ENDING_SIGNALS;
use libresctrl::system::System;
use nix::sys::signal::Signal;
use resctrl_model::allocation::layout::Options;

use crate::cli::TopArgs;
use crate::output::{self, print, warn};
use crate::signals::{Event, Signals};
use keys::{Key, Keyboard};
use live::Live;
use replay::Replay;
use rows::{Period, Row, View};
use screen::Screen;

/// Where the figures come from.
trait Feed {
    /// Returns the figures to show now.
    fn period(&self) -> &Period;

    /// Returns when [`Feed::advance`] is next due, if it ever is by itself.
    fn due(&self) -> Option<Instant>;

    /// Goes on to the next period. Returns false if there is none to show.
    fn advance(&mut self) -> Result<bool>;

    /// Acts on a key that the screen has no use for. `selected` is the row under the cursor.
    fn press(&mut self, key: Key, selected: Option<&Row>) -> Result<()>;

    /// Returns the words for the screen's first line, and the keys for its last.
    fn describe(&self) -> [String; 2];
}

/// The signals that end `top`, which must first clean up, and the one that says that its window has changed.
fn hold_signals() -> Result<Signals> {
    let others = [
        Signal::SIGUSR1,
        Signal::SIGUSR2,
        Signal::SIGALRM,
        Signal::SIGWINCH,
    ];
    Signals::hold(ENDING_SIGNALS.into_iter().chain(others))
}

fn print_period(period: &Period, view: View, json: bool, said: &mut Vec<String>) -> Result<()> {
    if json {
        return print(&batch::json(period, view)?);
    }
    period
        .frame
        .notes
        .iter()
        .filter(|it| !said.contains(it))
        .for_each(warn);
    said.clone_from(&period.frame.notes);
    print(&batch::lines(period, view))
}

fn print_live(mut feed: Live, signals: &Signals, view: View, args: &TopArgs) -> Result<()> {
    let (mut remaining, mut said) = (args.count.unwrap_or(u64::MAX), Vec::new());
    while let Some(due) = feed.due().filter(|_| remaining > 0) {
        match signals.wait(due, None)? {
            Event::Signal {
                signal: Signal::SIGWINCH,
                ..
            } => {}
            Event::Signal { .. } => break,
            _ if feed.advance()? => {
                print_period(feed.period(), view, args.json, &mut said)?;
                remaining -= 1;
            }
            _ => {}
        }
    }
    Ok(())
}

fn show_screen(
    feed: &mut dyn Feed,
    signals: &Signals,
    view: View,
    mut remaining: u64,
) -> Result<()> {
    const IDLE: std::time::Duration = std::time::Duration::from_secs(3600);
    let (mut screen, mut keyboard, input) = (Screen::open(view)?, Keyboard::default(), io::stdin());
    loop {
        screen.draw(feed.period(), feed.describe())?;
        let deadline = feed.due().into_iter().chain(keyboard.deadline()).min();
        let keys = match signals.wait(
            deadline.unwrap_or(Instant::now() + IDLE),
            Some(input.as_fd()),
        )? {
            Event::Signal {
                signal: Signal::SIGWINCH,
                ..
            } => continue,
            Event::Signal { .. } => return Ok(()),
            Event::Input => keyboard.read(),
            Event::Deadline => keyboard.expire(Instant::now()),
        };
        for key in keys {
            if key == Key::Quit {
                return Ok(());
            }
            if !screen.press(key, feed.period()) {
                let selected = screen.selected(feed.period());
                feed.press(key, selected.as_ref())?;
            }
        }
        if feed.due().is_some_and(|due| Instant::now() >= due) {
            if remaining == 0 {
                return Ok(());
            }
            remaining -= u64::from(feed.advance()?);
        }
    }
}

pub fn top(system: &System, args: TopArgs) -> Result<()> {
    let view = View {
        order: args.sort,
        domains: args.domains,
    };
    let has_screen =
        output::is_terminal() && io::stdin().is_terminal() && !args.json && !args.batch;
    if let Some(time) = args.at {
        let mut feed = Replay::open(time)?;
        if has_screen {
            return show_screen(&mut feed, &hold_signals()?, view, u64::MAX);
        }
        let (mut remaining, mut said) = (args.count.unwrap_or(1), Vec::new());
        loop {
            print_period(feed.period(), view, args.json, &mut said)?;
            remaining -= 1;
            if remaining == 0 || !feed.advance()? {
                return Ok(());
            }
        }
    }

    let mut feed = Live::new(system, &args)?;
    let wants_services = feed.has_services();
    // This owns the feed, so that the sampler's groups go before a temporary mount does.
    let watch = move |_: &Mount| {
        let signals = hold_signals()?;
        feed.advance()?;
        match has_screen {
            true => show_screen(&mut feed, &signals, view, args.count.unwrap_or(u64::MAX)),
            false => print_live(feed, &signals, view, &args),
        }
    };
    match wants_services && !system.daemon.is_running() {
        true => Mount::temporarily(system, Options::default(), watch),
        false => watch(&Mount::require(system)?),
    }
}
