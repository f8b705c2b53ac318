// SPDX-License-Identifier: GPL-2.0

//! Asking systemd about its units, through `systemctl`.

use std::io::{self, Read};
use std::os::fd::AsFd;
use std::path::Path;
use std::process::{ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use nix::poll::{poll, PollFd, PollFlags, PollTimeout};

use super::Linux;
use crate::system::{Unit, UnitState, Units};

/// This directory exists if systemd has started the machine.
const BOOTED: &str = "/run/systemd/system";

const PATIENCE: Duration = Duration::from_secs(20);

fn read_in_time(mut pipe: ChildStdout) -> io::Result<Vec<u8>> {
    let (deadline, mut output) = (Instant::now() + PATIENCE, Vec::new());
    loop {
        let left = PollTimeout::try_from(deadline.saturating_duration_since(Instant::now()));
        let mut sources = [PollFd::new(pipe.as_fd(), PollFlags::POLLIN)];
        if poll(&mut sources, left.unwrap_or(PollTimeout::MAX))? == 0 {
            return Err(io::Error::other("systemctl does not answer"));
        }
        let mut buffer = [0; 4096];
        match pipe.read(&mut buffer)? {
            0 => return Ok(output),
            length => output.extend(&buffer[..length]),
        }
    }
}

/// Returns what `systemctl` prints, or nothing on a machine without systemd.
fn systemctl(arguments: &[&str]) -> io::Result<String> {
    if !Path::new(BOOTED).exists() {
        return Ok(String::new());
    }
    let mut command = Command::new("systemctl");
    command
        .args(["--no-pager", "--no-legend", "--full"])
        .args(arguments);
    command.stdin(Stdio::null()).stderr(Stdio::null());
    let child = command.stdout(Stdio::piped()).spawn();
    let mut child = child.map_err(|why| io::Error::other(format!("systemctl: {why}")))?;
    let output = child.stdout.take().map_or(Ok(Vec::new()), read_in_time);
    let output = output.inspect_err(|_| drop(child.kill()));
    // There is no status to wait for if this process was started with SIGCHLD ignored.
    let has_failed = child.wait().is_ok_and(|status| !status.success());
    match output? {
        output if has_failed && output.is_empty() => Err(io::Error::other("systemctl has failed")),
        output => Ok(String::from_utf8_lossy(&output).into_owned()),
    }
}

/// Parses the properties of one unit.
fn unit(paragraph: &str) -> Option<Unit> {
    let value = |key: &str| {
        let value = paragraph.lines().find_map(|line| line.strip_prefix(key));
        value.filter(|it| !it.is_empty())
    };
    let name = value("Id=")?;
    // systemd loads a slice of any name, so only a file shows that the name is no typo.
    let has_file = value("FragmentPath=").or(value("DropInPaths=")).is_some();
    let exists = value("LoadState=")? == "loaded" && (has_file || !name.ends_with(".slice"));
    exists.then_some(Unit {
        name: name.into(),
        slice: value("Slice=")?.into(),
    })
}

/// Parses the state of one unit. One that is not installed has no state of its file.
fn state(properties: &str) -> Option<UnitState> {
    let value = |key: &str| properties.lines().find_map(|line| line.strip_prefix(key));
    let file = value("UnitFileState=").filter(|it| !it.is_empty())?;
    let is_masked = file.starts_with("masked");
    Some(UnitState {
        is_enabled: !is_masked && file != "disabled",
        is_masked,
        has_failed: value("ActiveState=") == Some("failed"),
    })
}

impl Units for Linux {
    fn state(&self, name: &str) -> io::Result<Option<UnitState>> {
        let show = ["show", "--property=UnitFileState,ActiveState", "--", name];
        Ok(state(&systemctl(&show)?))
    }

    fn installed(&self) -> io::Result<Vec<String>> {
        let files = systemctl(&["list-unit-files", "--type=service,slice"])?;
        // An instance of a template has no file of its own.
        let loaded = systemctl(&["list-units", "--all", "--plain", "--type=service"])?;
        let rows = files.lines().chain(loaded.lines());
        let rows = rows.filter(|row| !row.contains(" not-found "));
        Ok(rows
            .filter_map(|row| row.split_whitespace().next())
            .map(String::from)
            .collect())
    }

    fn look_up(&self, names: &[&str]) -> io::Result<Vec<Unit>> {
        let show = [
            "show",
            "--property=Id,LoadState,Slice,FragmentPath,DropInPaths",
            "--",
        ];
        let output = systemctl(&[&show, names].concat())?;
        Ok(output.split("\n\n").filter_map(unit).collect())
    }
}
