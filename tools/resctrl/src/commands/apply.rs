// SPDX-License-Identifier: GPL-2.0

//! `apply` and `save`: all groups, from and to a file.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use libresctrl::config::{self, Document};
use libresctrl::filesystem::{option_names, Driver, Mount, MOUNT_POINT};
use libresctrl::operations::{self, Applied, ApplyOptions};
use libresctrl::system::System;
use libresctrl::text::names::printable;
use libresctrl::Error;

use super::report::report;
use crate::cli::{ApplyArgs, SaveArgs};
use crate::client;
use crate::output::{is_closed_pipe, lines, print, warn};
use crate::replace::{is_descriptor, replace};

/// The exit status of `apply --check` after an error, since 1 means that there are differences.
pub const CHECK_FAILURE: u8 = 2;

/// Stands for standard input or output.
const STANDARD: &str = "-";

fn name(path: &Path) -> String {
    printable(path.as_os_str().as_bytes()).into_owned()
}

/// Returns the path by which a file owns groups, unless it is a pipe or the like.
///
/// Symbolic links stay, since many deployments change a file by pointing its link elsewhere.
fn lasting_path(path: &Path) -> io::Result<Option<PathBuf>> {
    if path == Path::new(STANDARD) || !path.is_file() {
        return Ok(None);
    }
    Ok(Some(whole_path(path)?).filter(|it| !is_descriptor(it)))
}

/// Returns an absolute path without `.` and `..`.
pub fn whole_path(path: &Path) -> io::Result<PathBuf> {
    let mut whole = PathBuf::new();
    for part in std::path::absolute(path)?.components() {
        whole.push(part);
        if part == Component::ParentDir {
            whole = whole.canonicalize()?;
        }
    }
    Ok(whole)
}

/// Reads a file for [`Document::parse`].
pub fn read_text(source: impl Read) -> io::Result<Vec<u8>> {
    // One byte more than the parser takes makes it refuse a long file.
    let mut bytes = Vec::new();
    source
        .take(config::MAX_BYTES as u64 + 1)
        .read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn read(path: &Path) -> Result<Document> {
    let bytes = match path == Path::new(STANDARD) {
        true => read_text(io::stdin())?,
        false => read_text(File::open(path)?)?,
    };
    let mut document = Document::parse(&bytes)?;
    document.path = lasting_path(path)?;
    Ok(document)
}

fn check(system: &System, document: &Document, args: &ApplyArgs) -> Result<ExitCode> {
    let differences = operations::differences(system, document, args.prune)?;
    match report(&differences, true, args.json) {
        Err(error) if !is_closed_pipe(&error) => Err(error),
        _ => Ok(u8::from(!differences.is_empty()).into()),
    }
}

fn apply_file(system: &System, args: &ApplyArgs) -> Result<ExitCode> {
    let document = read(&args.file)?;
    document.warnings().into_iter().for_each(warn);
    // At boot the file is applied before the daemon starts, which then follows its cgroups.
    let is_daemons = document.path.as_deref() == Some(Path::new(config::FILE));
    let follows_cgroups =
        is_daemons && Driver::detect(system) == Driver::InTree && system.has_enabled_daemon();
    let has_daemon = || system.daemon.is_running() || (is_daemons && system.has_enabled_daemon());
    if !document.protections().is_empty() && !has_daemon() {
        warn("only `resctrl daemon` acts on the key protect, and it is not running");
    }
    let system = &System {
        follows_cgroups,
        ..system.clone()
    };
    let how = ApplyOptions {
        prune: args.prune,
        dry_run: args.dry_run || args.check,
    };
    let applied = if args.if_supported && matches!(Mount::require(system), Err(Error::NoFilesystem))
    {
        warn("this machine has no resctrl filesystem, so the file is skipped");
        Applied::Effects(Vec::new())
    } else if args.check {
        return check(system, &document, args);
    } else {
        operations::apply(system, &document, how)?
    };
    if let Some(path) = document
        .path
        .as_ref()
        .filter(|_| !how.dry_run && system.daemon.is_running())
    {
        if let Err(error) = client::reload(system, Some(path)) {
            warn(format_args!(
                "the daemon still goes by the file as it was: {error:#}"
            ));
        }
    }
    match applied {
        Applied::WouldMount { options, groups } if !args.json => {
            let groups: Vec<_> = groups.iter().map(|it| format!("{it}: create")).collect();
            print(&format!(
                "mount {MOUNT_POINT} with [{}]\n{}Masks and limits can be checked only once it is mounted.\n",
                option_names(options).join(", "),
                lines(&groups)
            ))?;
        }
        applied => report(&applied.into_effects(), how.dry_run, args.json)?,
    }
    Ok(ExitCode::SUCCESS)
}

pub fn apply(system: &System, args: ApplyArgs) -> Result<ExitCode> {
    apply_file(system, &args).with_context(|| name(&args.file))
}

/// Parses the file at `path`, which `save` is about to replace.
fn earlier_file(path: &Path) -> Result<Option<Document>> {
    let file = path
        .is_file()
        .then(|| File::open(path).and_then(read_text).ok());
    let text = file.flatten().unwrap_or_default();
    match Document::parse(&text) {
        Ok(earlier) => Ok(Some(earlier)),
        Err(mistake)
            if text
                .split(|&byte| byte == b'\n')
                .any(|it| it.starts_with(b"protect:")) =>
        {
            Err(mistake).context("its key protect would be lost, since the file has a mistake")
        }
        Err(_) => Ok(None),
    }
}

pub fn save(system: &System, args: SaveArgs) -> Result<()> {
    let path = args.file.filter(|it| it != Path::new(STANDARD));
    let cannot_write = |path: &Path| format!("cannot write {}", name(path));
    let earlier = path
        .as_deref()
        .map(|it| earlier_file(it).with_context(|| cannot_write(it)));
    let saved = operations::save_over(system, args.all, earlier.transpose()?.flatten().as_ref())?;
    saved.omissions.iter().for_each(warn);
    match path {
        Some(path) => replace(&path, &saved.text).with_context(|| cannot_write(&path)),
        None => print(&saved.text),
    }
}
