// SPDX-License-Identifier: GPL-2.0

//! Results of system calls, in the words that tests compare.

use std::{collections::BTreeSet, io, path::Path};

use nix::errno::Errno;

/// Turns the C convention of a negative result and `errno` into a `Result`.
pub fn check(result: impl Into<i64>) -> io::Result<i64> {
    match result.into() {
        ..0 => Err(io::Error::last_os_error()),
        value => Ok(value),
    }
}

/// The symbolic name of an errno, or the text of any other error.
pub fn error_name(error: &io::Error) -> String {
    match error.raw_os_error().map(Errno::from_raw) {
        None | Some(Errno::UnknownErrno) => error.to_string(),
        Some(errno) => format!("{errno:?}"),
    }
}

/// `ok`, or the name of the error.
pub fn name<T>(result: &io::Result<T>) -> String {
    result.as_ref().map_or_else(error_name, |_| "ok".into())
}

/// Repeats `attempt` until the file `stop` exists, printing each outcome when it is first seen.
pub fn collect_until(stop: &Path, mut attempt: impl FnMut() -> io::Result<()>) {
    let mut seen = BTreeSet::new();
    while !stop.exists() {
        let outcome = name(&attempt());
        if seen.insert(outcome.clone()) {
            println!("{outcome}");
        }
    }
}
