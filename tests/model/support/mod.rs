// SPDX-License-Identifier: GPL-2.0

//! What the tests and the fuzz targets in `tests/fuzz` share.

pub mod mount;
pub mod oracles;
pub mod processor;

use resctrl_model::membership::cpus;
use resctrl_model::membership::pids::{self, Target};
use resctrl_model::refusal::{Errno, Outcome};
use resctrl_model::text::decode;
use std::fmt;

/// Returns the text that `write` produces.
pub fn shown(write: impl FnOnce(&mut String) -> fmt::Result) -> String {
    let mut text = String::new();
    write(&mut text).unwrap();
    text
}

/// Asserts that `outcome` is a refusal with `errno`, whose message contains `cause`.
#[track_caller]
pub fn assert_refused<T: fmt::Debug>(outcome: Outcome<T>, errno: Errno, cause: &str) {
    let refusal = outcome.expect_err(cause);
    let message = refusal.to_string();
    assert!(message.contains(cause), "{message:?} lacks {cause:?}");
    assert_eq!(refusal.errno(), errno, "{message}");
}

/// The two files that name CPUs.
#[derive(Clone, Copy, Debug)]
pub enum CpuFile {
    /// `cpus`
    Mask,
    /// `cpus_list`
    List,
}

impl CpuFile {
    /// Returns the CPUs that a write names, on a machine with `room` possible CPUs.
    pub fn parse(self, room: u32, bytes: impl AsRef<[u8]>) -> Outcome<Vec<u32>> {
        let (text, mut named) = (decode(bytes.as_ref())?, vec![false; room as usize]);
        match self {
            Self::Mask => cpus::parse_mask(text, &mut named)?,
            Self::List => cpus::parse_list(text, &mut named)?,
        }
        Ok((0..room).filter(|&cpu| named[cpu as usize]).collect())
    }

    /// Returns the file's text for `members`, which are sorted.
    pub fn show(self, room: u32, members: &[u32]) -> String {
        let has = |cpu| members.binary_search(&cpu).is_ok();
        shown(|out| match self {
            Self::Mask => cpus::write_mask(out, room, has),
            Self::List => cpus::write_list(out, room, has),
        })
    }
}

/// Returns what a write to `tasks` names.
pub fn targets(bytes: impl AsRef<[u8]>) -> Outcome<Vec<Target>> {
    pids::parse(decode(bytes.as_ref())?)?.collect()
}
