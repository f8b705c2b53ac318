// SPDX-License-Identifier: GPL-2.0

//! Results of system calls, in the words that tests compare.

use std::{
    collections::BTreeSet,
    ffi::{c_char, c_int, CStr},
    io,
    path::Path,
};

extern "C" {
    fn strerrorname_np(errno: c_int) -> *const c_char;
}

/// Turns the C convention of a negative result and `errno` into a `Result`.
pub fn check(result: impl Into<i64>) -> io::Result<i64> {
    match result.into() {
        ..0 => Err(io::Error::last_os_error()),
        value => Ok(value),
    }
}

/// The symbolic name of an errno, or the text of any other error.
pub fn error_name(error: &io::Error) -> String {
    // SAFETY: The function accepts any integer.
    let name = error.raw_os_error().map(|n| unsafe { strerrorname_np(n) });
    match name.filter(|name| !name.is_null()) {
        // SAFETY: A result that is not null points to a static, terminated string.
        Some(name) => unsafe { CStr::from_ptr(name) }.to_string_lossy().into(),
        None => error.to_string(),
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
