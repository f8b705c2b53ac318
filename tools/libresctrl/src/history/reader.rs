// SPDX-License-Identifier: GPL-2.0

//! Reading the history.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::sync::Arc;

use rusqlite::{Connection, OpenFlags, OptionalExtension, Row};

use super::{version, Event, HistoryError, BITES, FILE, KINDS};
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::sampling::{Bite, Count, Counts, Frame, FrameRow, Subject};
use crate::services::{Kind, Service};
use crate::text::names::unescape;

type Result<T> = std::result::Result<T, HistoryError>;

/// The history, for reading. It may be written meanwhile.
pub struct History(Connection);

fn name(row: &Row, column: &str) -> rusqlite::Result<Vec<u8>> {
    Ok(unescape(row.get::<_, String>(column)?.as_bytes()))
}

fn group(row: &Row) -> rusqlite::Result<GroupPath> {
    let invalid = |why| rusqlite::Error::ToSqlConversionFailure(Box::new(why));
    GroupPath::from_bytes(&name(row, "resctrl_group")?).map_err(invalid)
}

fn subject(row: &Row) -> rusqlite::Result<Subject> {
    let word: String = row.get("kind")?;
    let service = Service {
        name: name(row, "name")?,
        cgroup: Cgroup(name(row, "cgroup")?),
        kind: KINDS
            .iter()
            .find(|it| it.1 == word)
            .map_or(Kind::Other, |it| it.0),
        is_parent: row.get("is_parent")?,
    };
    let service = Some(service).filter(|it| !it.cgroup.0.is_empty());
    Ok(Subject {
        service,
        ..Subject::of_group(group(row)?)
    })
}

fn counts(row: &Row) -> rusqlite::Result<Counts> {
    let (inexact, mut counts) = (row.get::<_, u32>("inexact")?, Counts::default());
    for (bit, column) in ["occupancy_kib", "total_kib", "local_kib"]
        .into_iter()
        .enumerate()
    {
        let bytes = row.get::<_, u64>(column)?.saturating_mul(1024);
        counts[bit] = Count {
            gaps: (inexact >> bit) & 1,
            ..Count::exact(bytes)
        };
    }
    Ok(counts)
}

impl History {
    pub fn open(directory: &Path) -> Result<Self> {
        let path = directory.join(FILE);
        // SQLite would not say why it cannot open the file.
        match std::fs::File::open(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                return Err(HistoryError::Absent)
            }
            file => drop(file?),
        }
        let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        match version(&connection)? {
            0 => Err(HistoryError::Absent),
            _ => Ok(Self(connection)),
        }
    }

    /// Returns the first period that ends at or after `time`.
    pub fn first_from(&self, time: f64) -> Result<Option<Frame>> {
        self.frame(
            "SELECT * FROM samples WHERE time >= ? ORDER BY time LIMIT 1",
            time,
        )
    }

    /// Returns the last period that ends before `time`.
    pub fn last_before(&self, time: f64) -> Result<Option<Frame>> {
        self.frame(
            "SELECT * FROM samples WHERE time < ? ORDER BY time DESC LIMIT 1",
            time,
        )
    }

    fn frame(&self, sql: &str, time: f64) -> Result<Option<Frame>> {
        // The daemon must not delete the sample halfway through.
        let snapshot = self.0.unchecked_transaction()?;
        let header = |row: &Row| {
            let frame = Frame {
                time: row.get("time")?,
                seconds: row.get("seconds")?,
                remote_has_write_backs: row.get("remote_has_write_backs")?,
                notes: row
                    .get::<_, String>("notes")?
                    .lines()
                    .map(String::from)
                    .collect(),
                ..Frame::default()
            };
            Ok((
                row.get::<_, i64>("id")?,
                row.get::<_, String>("domains")?,
                frame,
            ))
        };
        let Some((id, domains, mut frame)) = snapshot.query_row(sql, [time], header).optional()?
        else {
            return Ok(None);
        };
        let domains = Vec::from_iter(domains.split(',').filter_map(|it| it.parse::<u32>().ok()));

        let zeros = Vec::from_iter(domains.iter().map(|&id| (id, Counts::default())));
        let mut subjects = BTreeMap::from([(Subject::of_group(GroupPath::ROOT), zeros.clone())]);
        let mut usage = snapshot
            .prepare("SELECT * FROM usage JOIN subjects ON subject = id WHERE sample = ?")?;
        let mut rows = usage.query([id])?;
        while let Some(row) = rows.next()? {
            let (cells, domain) = (
                subjects
                    .entry(subject(row)?)
                    .or_insert_with(|| zeros.clone()),
                row.get("domain")?,
            );
            if let Some(cell) = cells.iter_mut().find(|it| it.0 == domain) {
                *cell = (domain, counts(row)?);
            }
        }
        let rows = subjects.into_iter().map(|(subject, domains)| FrameRow {
            subject: Arc::new(subject),
            domains,
        });
        frame.rows = rows.collect();
        frame.rows.sort_by_key(|it| it.subject.service.is_none());

        let mut fences = snapshot.prepare("SELECT * FROM fences WHERE sample = ?")?;
        let mut rows = fences.query([id])?;
        while let Some(row) = rows.next()? {
            let (cache, bandwidth): (String, String) =
                (row.get("cache_bites")?, row.get("bandwidth_bites")?);
            let meaning = |letter| BITES.iter().find(|it| it.1 == letter).and_then(|it| it.0);
            let bites = cache.chars().zip(bandwidth.chars());
            let bites = bites.map(|(cache, bandwidth)| Bite {
                cache: meaning(cache),
                bandwidth: meaning(bandwidth),
                throttled: None,
            });
            frame.fences.insert(
                group(row)?,
                (
                    row.get("summary")?,
                    domains.iter().copied().zip(bites).collect(),
                ),
            );
        }
        Ok(Some(frame))
    }

    /// Lists the events after `from` and up to `to`, oldest first.
    pub fn events(&self, from: f64, to: f64) -> Result<Vec<Event>> {
        let mut statement = self
            .0
            .prepare("SELECT * FROM events WHERE time > ? AND time <= ? ORDER BY time, rowid")?;
        let event = |row: &Row| {
            Ok(Event {
                time: row.get("time")?,
                group: group(row).ok(),
                text: row.get("text")?,
            })
        };
        let events = statement.query_map([from, to], event)?;
        Ok(events.collect::<rusqlite::Result<_>>()?)
    }
}
