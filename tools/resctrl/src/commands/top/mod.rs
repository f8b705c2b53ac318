// SPDX-License-Identifier: GPL-2.0

//! `top`: who fills the cache and who moves memory.
//!
//! The library samples. `rows` chooses and orders the rows, and `screen` or `batch` shows them.

mod batch;
mod columns;
mod rows;
mod screen;

use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use anyhow::Result;
use libresctrl::filesystem::Mount;
use libresctrl::linux::ENDING_SIGNALS;
use libresctrl::sampling::{History, Sampler, Scope};
use libresctrl::system::System;
use nix::sys::resource::{getrlimit, setrlimit, Resource};
use nix::sys::signal::Signal;
use resctrl_model::allocation::layout::Options;

use crate::cli::TopArgs;
use crate::output::{self, print, warn};
use crate::signals::{Event, Signals};
use rows::{View, HISTORY};
use screen::Screen;

struct Session {
    sampler: Sampler,
    history: History,
    view: View,
    signals: Signals,
    interval: Duration,
    /// The samples that are still to be shown.
    remaining: u64,
    due: Instant,
}

impl Session {
    fn sample(&mut self) -> Result<()> {
        self.history.record(self.sampler.sample()?);
        // After a stall, the next sample comes a whole interval later instead of at once.
        let now = Instant::now();
        self.due = Some(self.due + self.interval)
            .filter(|&due| due > now + self.interval / 2)
            .unwrap_or(now + self.interval);
        Ok(())
    }

    fn print_lines(&mut self, json: bool) -> Result<()> {
        let mut said = Vec::new();
        while self.remaining > 0 {
            match self.signals.wait(self.due, None)? {
                Event::Signal {
                    signal: Signal::SIGWINCH,
                    ..
                } => continue,
                Event::Signal { .. } => break,
                _ => self.sample()?,
            }
            self.remaining -= 1;
            if json {
                print(&batch::json(&self.history, self.view))?;
            } else {
                self.history
                    .notes()
                    .iter()
                    .filter(|note| !said.contains(*note))
                    .for_each(warn);
                said = self.history.notes().to_vec();
                print(&batch::lines(&self.history, self.view))?;
            }
        }
        Ok(())
    }

    fn show_screen(&mut self) -> Result<()> {
        let (mut screen, keyboard) = (Screen::open()?, io::stdin());
        loop {
            screen.draw(&self.history, self.view, self.interval)?;
            match self.signals.wait(self.due, Some(keyboard.as_fd()))? {
                Event::Signal {
                    signal: Signal::SIGWINCH,
                    ..
                } => {}
                Event::Input if screen.take_keys(&mut self.view) => {}
                Event::Deadline if self.remaining > 0 => {
                    self.remaining -= 1;
                    self.sample()?;
                }
                _ => return Ok(()),
            }
        }
    }
}

fn watch(mount: &Mount, scope: Scope, args: &TopArgs) -> Result<()> {
    let mut session = Session {
        signals: Signals::hold(ENDING_SIGNALS.into_iter().chain([Signal::SIGWINCH]))?,
        sampler: Sampler::new(mount, scope)?,
        history: History::new(HISTORY),
        view: View {
            order: args.sort,
            domains: args.domains,
            cgroups: args.cgroups,
        },
        interval: args.interval,
        remaining: args.count.unwrap_or(u64::MAX),
        due: Instant::now(),
    };
    session.sample()?;
    let interactive = output::is_terminal() && io::stdin().is_terminal();
    match interactive && !args.json && !args.batch {
        true => session.show_screen(),
        false => session.print_lines(args.json),
    }
}

pub fn top(system: &System, args: TopArgs) -> Result<()> {
    if !args.cgroups {
        return watch(&Mount::require(system)?, Scope::Groups, &args);
    }
    // The sampler keeps a descriptor open for each service.
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most, most)?;
    Mount::temporarily(system, Options::default(), |mount| {
        watch(mount, Scope::Services, &args)
    })
}
