// SPDX-License-Identifier: GPL-2.0

//! Writing the history, and keeping it within its bounds.

use std::collections::HashMap;
use std::fs;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rusqlite::{params, Connection, ErrorCode, Transaction};

use super::{version, Entry, Event, HistoryError, BITES, FILE, KINDS, VERSION};
use crate::sampling::{Bite, Count, Frame, Subject};
use crate::text::names;

/// How often the `used` of a subject is brought up to date, in seconds.
const USE_PERIOD: f64 = 3600.0;

/// How much is kept. The oldest goes first.
#[derive(Clone, Copy, Debug)]
pub struct Retention {
    pub age: Duration,
    /// The most bytes on disk.
    pub bytes: u64,
}

/// The id of each subject of the last frame, and its `used`.
type Subjects = HashMap<Arc<Subject>, (i64, f64)>;

pub struct Recorder {
    connection: Connection,
    retention: Retention,
    subjects: Subjects,
}

fn kibibytes(count: Count) -> i64 {
    (count.bytes.saturating_add(512) / 1024) as i64
}

fn subject_id(transaction: &Transaction, subject: &Subject, time: f64) -> rusqlite::Result<i64> {
    let service = subject.service.as_ref();
    let kind = service.and_then(|it| KINDS.iter().find(|kind| kind.0 == it.kind));
    let mut statement = transaction.prepare_cached(
        "INSERT INTO subjects (cgroup, name, kind, is_parent, resctrl_group, used) VALUES (?, ?, ?, ?, ?, ?)
         ON CONFLICT DO UPDATE SET used = max(used, excluded.used) RETURNING id",
    )?;
    let [cgroup, name] = [service.map(|it| &it.cgroup.0), service.map(|it| &it.name)]
        .map(|it| names::text(it.map_or(&[], |it| it)));
    let is_parent = service.is_some_and(|it| it.is_parent);
    let values = params![
        cgroup,
        name,
        kind.map_or("other", |it| it.1),
        is_parent,
        subject.group.text(),
        time
    ];
    statement.query_row(values, |row| row.get(0))
}

/// Returns the subjects of `frame`. `known` are those of the frame before.
fn insert_frame(
    transaction: &Transaction,
    frame: &Frame,
    known: &Subjects,
) -> rusqlite::Result<Subjects> {
    let domains = frame.rows.first().into_iter().flat_map(|it| &it.domains);
    let domains = Vec::from_iter(domains.map(|it| it.0.to_string())).join(",");
    let values = params![
        frame.time,
        frame.seconds,
        domains,
        frame.remote_has_write_backs,
        frame.notes.join("\n")
    ];
    let sample = transaction
        .prepare_cached("INSERT INTO samples VALUES (NULL, ?, ?, ?, ?, ?)")?
        .insert(values)?;

    let mut subjects = Subjects::new();
    let mut usage =
        transaction.prepare_cached("INSERT OR REPLACE INTO usage VALUES (?, ?, ?, ?, ?, ?, ?)")?;
    for row in frame.rows.iter().filter(|it| {
        it.domains
            .iter()
            .flat_map(|it| it.1)
            .any(|it| kibibytes(it) > 0)
    }) {
        let fresh = known
            .get(&row.subject)
            .filter(|it| (frame.time - it.1).abs() < USE_PERIOD)
            .copied();
        let subject = match fresh {
            Some(subject) => subject,
            None => (
                subject_id(transaction, &row.subject, frame.time)?,
                frame.time,
            ),
        };
        subjects.insert(row.subject.clone(), subject);
        for (domain, counts) in &row.domains {
            let inexact: i64 = (0..)
                .zip(counts)
                .map(|(bit, it)| i64::from(!it.is_exact()) << bit)
                .sum();
            let [occupancy, total, local] = counts.map(kibibytes);
            if [occupancy, total, local, inexact] != [0; 4] {
                usage.execute(params![
                    sample, subject.0, domain, occupancy, total, local, inexact
                ])?;
            }
        }
    }
    for (group, (summary, bites)) in &frame.fences {
        let letters = |of: fn(&Bite) -> Option<bool>| {
            String::from_iter(
                bites
                    .iter()
                    .filter_map(|(_, bite)| Some(BITES.iter().find(|it| it.0 == of(bite))?.1)),
            )
        };
        let values = params![
            sample,
            group.text(),
            summary,
            letters(|it| it.cache),
            letters(|it| it.bandwidth)
        ];
        transaction
            .prepare_cached("INSERT INTO fences VALUES (?, ?, ?, ?, ?)")?
            .execute(values)?;
    }
    Ok(subjects)
}

fn insert_event(transaction: &Transaction, event: &Event) -> rusqlite::Result<()> {
    let values = params![
        event.time,
        event.group.as_ref().map(|it| it.text()),
        event.text
    ];
    transaction
        .prepare_cached("INSERT INTO events VALUES (?, ?, ?)")?
        .execute(values)
        .map(drop)
}

/// Deletes the oldest sample and the events up to its end, if `is_wanted` picks its time. The last
/// sample always stays.
fn delete_oldest(
    transaction: &Transaction,
    is_wanted: impl Fn(f64) -> bool,
) -> rusqlite::Result<bool> {
    let mut oldest =
        transaction.prepare_cached("SELECT id, time FROM samples ORDER BY id LIMIT 2")?;
    let oldest = oldest.query_map([], |row| Ok((row.get::<_, i64>(0)?, row.get::<_, f64>(1)?)))?;
    let [(id, time), _] = oldest.collect::<Result<Vec<_>, _>>()?[..] else {
        return Ok(false);
    };
    if !is_wanted(time) {
        return Ok(false);
    }
    for sql in [
        "DELETE FROM usage WHERE sample = ?",
        "DELETE FROM fences WHERE sample = ?",
        "DELETE FROM samples WHERE id = ?",
    ] {
        transaction.prepare_cached(sql)?.execute([id])?;
    }
    // The clock may have been ahead when that sample was taken.
    let sql = "DELETE FROM events WHERE time <= ?1 AND time < (SELECT min(time) FROM samples)";
    transaction.prepare_cached(sql)?.execute([time])?;
    // Searching the subjects is slow, so it is done once in a while.
    if id % 64 == 0 {
        let sql = "DELETE FROM subjects WHERE used < (SELECT min(time) FROM samples) - ?";
        transaction.prepare_cached(sql)?.execute([USE_PERIOD])?;
    }
    Ok(true)
}

fn bytes_in_use(connection: &Connection) -> rusqlite::Result<u64> {
    let number = |name| connection.pragma_query_value(None, name, |row| row.get::<_, u64>(0));
    Ok((number("page_count")? - number("freelist_count")?) * number("page_size")?)
}

impl Recorder {
    /// Opens the history in `directory`, or starts one. A damaged one is renamed to `history.db.damaged`.
    pub fn open(directory: &Path, retention: Retention) -> Result<Self, HistoryError> {
        fs::create_dir_all(directory)?;
        let path = directory.join(FILE);
        match Self::open_file(&path, retention) {
            Err(error) if error.is_damage() => {
                Self::set_aside(directory)?;
                Self::open_file(&path, retention)
            }
            result => result,
        }
    }

    /// Renames a damaged history, which must not be open.
    pub fn set_aside(directory: &Path) -> Result<(), HistoryError> {
        for suffix in ["-wal", "-shm"] {
            let _ = fs::remove_file(directory.join(format!("{FILE}{suffix}")));
        }
        Ok(fs::rename(
            directory.join(FILE),
            directory.join(format!("{FILE}.damaged")),
        )?)
    }

    fn open_file(path: &Path, retention: Retention) -> Result<Self, HistoryError> {
        // Whoever can open the database can lock it.
        fs::File::options()
            .append(true)
            .create(true)
            .mode(0o600)
            .open(path)?;
        let mut connection = Connection::open(path)?;
        let is_new = version(&connection)? == 0;
        // Each commit is on the disk when it returns, and no reader holds one up. The log stays small.
        connection.execute_batch(
            "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
             PRAGMA wal_autocheckpoint = 32; PRAGMA journal_size_limit = 131072; PRAGMA cache_size = -512;",
        )?;
        if is_new {
            let transaction = connection.transaction()?;
            transaction.execute_batch(include_str!("schema.sql"))?;
            transaction.pragma_update(None, "user_version", VERSION)?;
            transaction.commit()?;
        }
        Ok(Self {
            connection,
            retention,
            subjects: Subjects::new(),
        })
    }

    /// Writes all of `entries` or none, and deletes what is too old or too much at the time `now`.
    pub fn record<'a>(
        &mut self,
        entries: impl IntoIterator<Item = &'a Entry>,
        now: f64,
    ) -> Result<(), HistoryError> {
        /// The room for SQLite's log, and for pages that are free.
        const MARGIN: u64 = 512 << 10;
        /// The most samples that go for their age at a time. A clock that leaps ahead must not empty the history.
        const MOST_AGED: usize = 64;
        // If this fails, the ids of new subjects are rolled back too.
        let mut subjects = std::mem::take(&mut self.subjects);
        let transaction = self.connection.transaction()?;
        for entry in entries {
            match entry {
                Entry::Frame(frame) => subjects = insert_frame(&transaction, frame, &subjects)?,
                Entry::Event(event) => insert_event(&transaction, event)?,
            }
        }
        let (oldest, room) = (
            now - self.retention.age.as_secs_f64(),
            self.retention.bytes.saturating_sub(MARGIN),
        );
        for _ in 0..MOST_AGED {
            if !delete_oldest(&transaction, |time| time < oldest)? {
                break;
            }
        }
        while bytes_in_use(&transaction)? > room && delete_oldest(&transaction, |_| true)? {}
        // Only a smaller bound than before leaves many pages free.
        if transaction.pragma_query_value(None, "freelist_count", |row| row.get::<_, u64>(0))? > 32
        {
            let mut vacuum = transaction.prepare("PRAGMA incremental_vacuum")?;
            let mut steps = vacuum.query([])?;
            while steps.next()?.is_some() {}
        }
        transaction.commit()?;
        self.subjects = subjects;
        Ok(())
    }
}

impl HistoryError {
    /// Tells whether the database is damaged, or is none.
    pub fn is_damage(&self) -> bool {
        let Self::Database(error) = self else {
            return false;
        };
        matches!(
            error.sqlite_error_code(),
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase)
        )
    }
}
