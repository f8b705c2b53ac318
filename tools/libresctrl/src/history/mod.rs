// SPDX-License-Identifier: GPL-2.0

//! The daemon's record of each service's figures and of each change, in an SQLite database.
//!
//! This is a stored format, which `schema.sql` defines. A change to it needs a new [`VERSION`], and a
//! migration from every earlier one.

mod reader;
mod recorder;

use std::io;

use rusqlite::Connection;

use crate::filesystem::path::GroupPath;
use crate::sampling::Frame;
use crate::services::Kind;

pub use reader::History;
pub use recorder::{Recorder, Retention};

/// The directory of the database, unless another is named.
pub const DIRECTORY: &str = "/var/lib/resctrl";

const FILE: &str = "history.db";

/// The version of the format, which the database has as its `user_version`.
const VERSION: u32 = 1;

const KINDS: [(Kind, &str); 4] = [
    (Kind::Container, "container"),
    (Kind::Pod, "pod"),
    (Kind::Unit, "unit"),
    (Kind::Other, "other"),
];

/// The letter for each value of a [`Bite`](crate::sampling::Bite).
const BITES: [(Option<bool>, char); 3] = [(Some(true), 'y'), (Some(false), 'n'), (None, '?')];

/// A change of a fence, or a decision of `protect`.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    /// In seconds since 1970.
    pub time: f64,
    /// The group that has changed, if it is about one.
    pub group: Option<GroupPath>,
    pub text: String,
}

/// Something to record.
#[derive(Clone, Debug)]
pub enum Entry {
    /// The figures of services in one period.
    Frame(Frame),
    Event(Event),
}

/// Why the history cannot be read or written.
#[derive(Debug, thiserror::Error)]
pub enum HistoryError {
    #[error("there is no history; `resctrl daemon` records it")]
    Absent,
    #[error("the history has the format {0}, from a later version of resctrl")]
    TooNew(u32),
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("{0}")]
    Database(#[from] rusqlite::Error),
}

/// Returns the version of a database, which is 0 for a new one.
fn version(connection: &Connection) -> Result<u32, HistoryError> {
    match connection.pragma_query_value(None, "user_version", |row| row.get(0))? {
        known @ ..=VERSION => Ok(known),
        later => Err(HistoryError::TooNew(later)),
    }
}
