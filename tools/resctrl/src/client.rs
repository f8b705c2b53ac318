// SPDX-License-Identifier: GPL-2.0

//! Asking the daemon, over its Unix socket.

use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{bail, Context, Result};
use libresctrl::system::System;

use crate::http::{self, encode};

pub const SOCKET: &str = "/run/resctrl/daemon.sock";

/// A reload may wait for the mount's lock, and for systemd.
const PATIENCE: Duration = Duration::from_secs(50);

/// Returns the whole answer to `request`, or `None` if the daemon is not there or has just ended.
fn exchange(system: &System, request: &str) -> io::Result<Option<Vec<u8>>> {
    let Ok(mut stream) = UnixStream::connect(SOCKET) else {
        return Ok(None);
    };
    stream.set_read_timeout(Some(Duration::from_millis(200)))?;
    let (deadline, mut answer) = (Instant::now() + PATIENCE, Vec::new());
    if stream
        .write_all(format!("{request} HTTP/1.1\r\nHost: resctrl\r\n\r\n").as_bytes())
        .is_err()
    {
        return Ok(None);
    }
    while let Err(error) = stream.read_to_end(&mut answer) {
        match error.kind() {
            ErrorKind::ConnectionReset => return Ok(None),
            ErrorKind::WouldBlock if system.kernel.has_ending_signal() => {
                return Err(ErrorKind::Interrupted.into())
            }
            ErrorKind::WouldBlock if Instant::now() < deadline => {}
            ErrorKind::WouldBlock => return Err(ErrorKind::TimedOut.into()),
            _ => return Err(error),
        }
    }
    Ok(Some(answer).filter(|it| !it.is_empty()))
}

fn ask(system: &System, request: &str) -> Result<Option<(u16, String)>> {
    let Some(mut answer) = exchange(system, request).context("the daemon does not answer")? else {
        return Ok(None);
    };
    let mut headers = [httparse::EMPTY_HEADER; 16];
    let mut response = httparse::Response::new(&mut headers);
    if let (Ok(httparse::Status::Complete(start)), Some(status)) =
        (response.parse(&answer), response.code)
    {
        let length = response
            .headers
            .iter()
            .find(|it| it.name == "Content-Length");
        if length.is_some_and(|it| it.value == (answer.len() - start).to_string().as_bytes()) {
            return Ok(Some((status, String::from_utf8(answer.split_off(start))?)));
        }
    }
    bail!("the daemon's answer was cut short")
}

/// Fetches `target`. Returns `None` if no daemon runs.
pub fn get(system: &System, target: &str) -> Result<Option<String>> {
    match ask(system, &format!("GET {target}"))? {
        Some((http::OK, body)) => Ok(Some(body)),
        Some((_, why)) => bail!("{}", why.trim_end()),
        None => Ok(None),
    }
}

/// Has the daemon read its file again. With `only_if`, it does so only if that is its file.
pub fn reload(system: &System, only_if: Option<&Path>) -> Result<()> {
    let query = only_if.map(|it| format!("?file={}", encode(it.as_os_str().as_bytes())));
    match ask(
        system,
        &format!("POST /reload{}", query.unwrap_or_default()),
    )? {
        Some((http::OK | http::CONFLICT, _)) => Ok(()),
        Some((_, why)) => bail!("{}", why.trim_end()),
        None => bail!("no daemon is running"),
    }
}
