// SPDX-License-Identifier: GPL-2.0

//! Paths of cgroups, as people write them to `tasks` and in normalized form.
//!
//! A normalized path has one slash before each name and no other, so the root's path is empty.

use crate::model::refusal::{Outcome, Refusal};
use crate::model::text;

/// Where the unified hierarchy is usually mounted.
const MOUNT_POINT: [&[u8]; 3] = [b"sys", b"fs", b"cgroup"];

/// What `/proc/PID/cgroup` has before a path of the unified hierarchy.
const UNIFIED_PREFIX: &[u8] = b"0::";

/// Iterates over the names in `path`, ignoring leading, trailing and repeated slashes.
pub fn names(path: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    path.split(|&byte| byte == b'/')
        .filter(|name| !name.is_empty())
}

/// Returns `path` relative to `root`, or `None` if it lies outside. Both must be normalized.
pub fn seen_from<'a>(root: &[u8], path: &'a [u8]) -> Option<&'a [u8]> {
    match path.strip_prefix(root)? {
        [] => Some(b"/"),
        rest @ [b'/', ..] => Some(rest),
        _ => None,
    }
}

/// A line of a write to `tasks` that starts or ends a binding or a watch of a cgroup.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request<'a> {
    /// True to start it, and false to end it.
    pub starts: bool,
    /// The path as it was typed.
    pub typed: &'a [u8],
}

impl<'a> Request<'a> {
    /// Parses a trimmed `line`. Returns `None` if it does not start with `cgroup:` or `-cgroup:`.
    pub fn parse(line: &'a [u8]) -> Option<Self> {
        Self::parse_after("cgroup", line)
    }

    /// Like [`Request::parse`], with another `keyword`.
    pub(super) fn parse_after(keyword: &str, line: &'a [u8]) -> Option<Self> {
        let minus = line.strip_prefix(b"-").map(text::trim);
        let rest = text::strip_keyword(minus.unwrap_or(line), keyword)?;
        Some(Self {
            starts: minus.is_none(),
            typed: text::trim(text::trim(rest).strip_prefix(b":")?),
        })
    }

    /// Iterates over the names in the path, which is relative to the writer's cgroup namespace.
    pub fn names(self) -> Outcome<impl Iterator<Item = &'a [u8]> + Clone> {
        let path = self.typed.strip_prefix(UNIFIED_PREFIX);
        let path = path.unwrap_or(self.typed);
        // An unset shell variable must not bind the whole machine.
        if path.is_empty() {
            return Err(Refusal::Empty("cgroup path"));
        }
        if names(path).any(|name| matches!(name, b"." | b"..")) {
            return Err(Refusal::DotsInCgroup(self.typed.into()));
        }
        let mounted = names(path).take(MOUNT_POINT.len()).eq(MOUNT_POINT);
        Ok(names(path).skip(if mounted { MOUNT_POINT.len() } else { 0 }))
    }
}

/// Refuses a write that seems to have been cut off inside a cgroup's path, as happens when a
/// program's output buffer fills. The truncated path could name a parent cgroup, and bind far too
/// much.
pub fn check_whole(written: &[u8]) -> Outcome {
    const SMALLEST_BUFFER: usize = 1024;
    if written.len() % SMALLEST_BUFFER != 0 || written.contains(&0) {
        return Ok(());
    }
    let mut lines = written.rsplit(|&byte| byte == b'\n').map(text::trim);
    let parse = |line| Request::parse(line).or_else(|| Request::parse_after("watch", line));
    match (lines.next().and_then(parse), lines.next()) {
        (Some(request), Some(_)) => Err(Refusal::CutCgroup(request.typed.into())),
        _ => Ok(()),
    }
}
