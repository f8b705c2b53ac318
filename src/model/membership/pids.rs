// SPDX-License-Identifier: GPL-2.0

//! The text of a write to `tasks`.

use crate::model::limits::MAX_PIDS;
use crate::model::refusal::{Outcome, Refusal};
use crate::model::text::{self, NumberFault, Radix};

/// A thread or process to move. The id 0 means the writer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    /// One thread.
    Thread(i32),
    /// Every thread of a process.
    Process(i32),
}

/// Iterates over ids that are separated by commas or white space.
///
/// A malformed id yields an error at its place in the list, since the ids before it are still
/// moved.
pub fn parse(list: &[u8]) -> Outcome<impl Iterator<Item = Outcome<Target>> + '_> {
    match Words::new(list).count() {
        count if count > MAX_PIDS => Err(Refusal::TooManyPids(count)),
        _ => Ok(Words::new(list).map(target)),
    }
}

/// The words of a list. A comma with no word before it yields an empty word, which is then refused.
struct Words<'a>(&'a [u8]);

impl<'a> Words<'a> {
    fn new(list: &'a [u8]) -> Self {
        Self(text::trim(list))
    }
}

impl<'a> Iterator for Words<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<Self::Item> {
        let word = match self.0.first()? {
            b',' => &[],
            _ => text::words(self.0).next()?,
        };
        let rest = text::trim(self.0.get(word.len()..)?);
        self.0 = text::trim(rest.strip_prefix(b",").unwrap_or(rest));
        Some(word)
    }
}

fn target(word: &[u8]) -> Outcome<Target> {
    match text::strip_keyword(word, "tgid:") {
        Some(id) => pid("process id", id).map(Target::Process),
        None if word.starts_with(b"/") => Err(Refusal::PathForPid(word.into())),
        None => pid("task id", word).map(Target::Thread),
    }
}

/// Parses one id. `what` names it in a refusal.
pub(super) fn pid(what: &'static str, word: &[u8]) -> Outcome<i32> {
    // The kernel's parser accepts `-0` as 0, so this one does too.
    if word
        .strip_prefix(b"-")
        .map(|rest| text::number(rest, Radix::Prefixed))
        == Some(Ok(0))
    {
        return Ok(0);
    }
    i32::try_from(text::named_number(what, word, Radix::Prefixed)?)
        .map_err(|_| Refusal::Number(what, word.into(), NumberFault::TooLarge))
}
