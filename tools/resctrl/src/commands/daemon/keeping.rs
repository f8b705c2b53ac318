// SPDX-License-Identifier: GPL-2.0

//! Reading the file, and passing on what the library's keeper has to say.

use std::fs::File;
use std::io::ErrorKind;
use std::path::PathBuf;

use anyhow::{Context, Result};
use libresctrl::keeping::{Condition, Keeper, Report};
use libresctrl::system::System;

use super::{lock, recording, Shared};
use crate::commands::apply::read_text;
use crate::output::warn;

/// How the file is doing, for the metrics.
#[derive(Clone, Default)]
pub struct FileState {
    pub condition: Condition,
    pub last_load_has_failed: bool,
    /// When a file was last taken, in seconds since 1970.
    pub loaded_at: f64,
}

pub struct FileKeeper {
    keeper: Keeper,
    path: PathBuf,
    report_only: bool,
}

impl FileKeeper {
    pub fn new(system: &System, path: PathBuf, report_only: bool) -> Result<Self> {
        let keeper = Keeper::new(system, path.clone(), report_only)?;
        if let Err(error) = keeper.clear_earlier_daemons() {
            warn(format_args!(
                "cannot remove the groups of an earlier daemon: {error}"
            ));
        }
        Ok(Self {
            keeper,
            path,
            report_only,
        })
    }

    fn read(&self) -> Result<Option<Vec<u8>>> {
        match self.path.metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            // Opening a pipe would wait for ever.
            Ok(file) if !file.is_file() => anyhow::bail!("this is no ordinary file"),
            _ => Ok(Some(read_text(File::open(&self.path)?)?)),
        }
    }

    fn load(&mut self, shared: &Shared, is_reload: bool) -> Result<()> {
        let name = self.path.display().to_string();
        let loaded = self
            .read()
            .and_then(|text| Ok(self.keeper.load(text.clone(), is_reload).map(|()| text)?));
        let loaded = loaded.with_context(|| name.clone());
        self.pass_on(shared);
        let message = match &loaded {
            Ok(Some(_)) => format!("loaded {name}"),
            Ok(None) => format!("there is no {name}, so the groups stay as they are"),
            Err(error) => format!("refused the file {error:#}"),
        };
        warn(&message);
        shared.recording.event(None, message);
        let mut state = lock(&shared.file);
        state.last_load_has_failed = loaded.is_err();
        let text = loaded?;
        state.loaded_at = shared.system.unix_time();
        shared.recording.save_good_file(&self.path, text);
        self.order_protection(shared);
        Ok(())
    }

    fn order_protection(&self, shared: &Shared) {
        let protections = self
            .keeper
            .document()
            .map(|it| it.protections())
            .unwrap_or_default();
        if !self.report_only {
            shared.protecting.order(protections, &self.path);
        } else if !protections.is_empty() {
            warn("with --report-only, no service is protected");
        }
    }

    /// Loads the file for the first time. If it is bad, the last good one takes its place.
    pub fn start(&mut self, shared: &Shared) {
        if self.load(shared, false).is_err() {
            let good = recording::good_file(&self.path);
            if good.is_some() {
                warn("the last good file stays in force");
            }
            // A file that does not fit now may fit later, as when another program frees a class.
            if let Some(text) = good.or_else(|| self.read().ok().flatten()) {
                self.keeper.load_anyway(text);
                self.order_protection(shared);
            }
            self.tick(shared);
        }
    }

    pub fn reload(&mut self, shared: &Shared) -> Result<()> {
        self.load(shared, true)
            .inspect_err(|_| warn("the last good file stays in force"))
    }

    pub fn tick(&mut self, shared: &Shared) {
        self.keeper.tick();
        self.pass_on(shared);
    }

    fn pass_on(&mut self, shared: &Shared) {
        for report in self.keeper.take_reports() {
            match report {
                Report::Made(effect, reason) => warn(format_args!("{effect} ({reason})")),
                Report::Seen(effect) => shared
                    .recording
                    .event(Some(effect.group), effect.description),
                Report::Note(message) | Report::Problem(message) => warn(message),
            }
        }
        lock(&shared.file)
            .condition
            .clone_from(&self.keeper.condition);
    }
}
