// SPDX-License-Identifier: GPL-2.0

//! The figures that the daemon has recorded.

use std::io::ErrorKind;
use std::time::Instant;

use anyhow::{anyhow, bail, Result};
use libresctrl::history::{History, HistoryError, DIRECTORY};
use libresctrl::sampling::{Frame, Scope};

use super::keys::Key;
use super::rows::{Period, Row};
use super::Feed;
use crate::output::{harmless, timestamp};

/// A period that is this many seconds from the time that was asked for still stands for that time.
const TOLERANCE: f64 = 30.0;

/// Less than the time between two periods.
const MOMENT: f64 = 1e-3;

pub struct Replay {
    history: History,
    period: Period,
}

impl Replay {
    /// Finds the period that has `time`.
    pub fn open(time: f64) -> Result<Self> {
        let history = History::open(DIRECTORY.as_ref()).map_err(|error| match error {
            HistoryError::Io(why) if why.kind() == ErrorKind::PermissionDenied => {
                anyhow!("only root can read the history")
            }
            error => error.into(),
        })?;
        let distance = |it: &Frame| (it.time - it.seconds - time).max(time - it.time).max(0.0);
        let around = Vec::from_iter(
            [history.last_before(time)?, history.first_from(time)?]
                .into_iter()
                .flatten(),
        );
        let Some(nearest) = around
            .iter()
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
        else {
            bail!("the history is empty; the daemon adds to it every 10 seconds");
        };
        if distance(nearest) > TOLERANCE {
            let times = Vec::from_iter(around.iter().map(|it| timestamp(it.time))).join(" and ");
            bail!(
                "nothing was recorded at {}; the nearest figures are of {times}",
                timestamp(time)
            );
        }
        let mut replay = Self {
            history,
            period: Period::new(Frame::default(), Scope::Services),
        };
        replay.show(Some(nearest.clone()))?;
        Ok(replay)
    }

    /// Shows `frame`, with all that has happened since the one before it. Returns whether there is one.
    fn show(&mut self, frame: Option<Frame>) -> Result<bool> {
        let Some(mut frame) = frame else {
            return Ok(false);
        };
        let since = self
            .history
            .last_before(frame.time)?
            .map_or(0.0, |it| it.time);
        for event in self.history.events(since, frame.time)? {
            let group = event.group.map(|it| format!("{it}: ")).unwrap_or_default();
            frame.notes.push(harmless(&format!(
                "{} {group}{}",
                timestamp(event.time),
                event.text
            )));
        }
        self.period.frame = frame;
        Ok(true)
    }

    /// Moves by `seconds`, over any gap, or as far as the history goes.
    fn step(&mut self, seconds: f64) -> Result<bool> {
        let (history, time) = (&self.history, self.period.frame.time + seconds);
        // Periods do not end exactly 10 seconds apart.
        let slack = if seconds.abs() > MOMENT { 5.0 } else { 0.0 };
        let frame = match seconds > 0.0 {
            true => history
                .first_from(time - slack)?
                .map_or_else(|| history.last_before(time), |it| Ok(Some(it)))?,
            false => history
                .last_before(time + slack)?
                .map_or_else(|| history.first_from(time), |it| Ok(Some(it)))?,
        };
        self.show(frame.filter(|it| it.time != self.period.frame.time))
    }
}

impl Feed for Replay {
    fn period(&self) -> &Period {
        &self.period
    }

    fn due(&self) -> Option<Instant> {
        None
    }

    fn advance(&mut self) -> Result<bool> {
        self.step(MOMENT)
    }

    fn press(&mut self, key: Key, _: Option<&Row>) -> Result<()> {
        let seconds = match key {
            Key::Left => -MOMENT,
            Key::Right => MOMENT,
            Key::Letter(b'<' | b',') => -60.0,
            Key::Letter(b'>' | b'.') => 60.0,
            Key::Letter(b'[') => -3600.0,
            Key::Letter(b']') => 3600.0,
            _ => return Ok(()),
        };
        self.step(seconds).map(drop)
    }

    fn describe(&self) -> [String; 2] {
        [
            format!("at {}", timestamp(self.period.frame.time)),
            "left right < > [ ] time".into(),
        ]
    }
}
