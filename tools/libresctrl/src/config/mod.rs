// SPDX-License-Identifier: GPL-2.0

//! The file that `apply` reads and `save` writes.
//!
//! [`Document::parse`] checks the text as far as that needs no machine. [`resolve()`] works out the
//! state that the document asks of this machine, and [`save()`] turns a state back into text.

mod bandwidth;
mod caches;
mod document;
mod fallback;
mod members;
mod passing;
mod protect;
mod reload;
mod resolve;
mod save;
mod settings;
mod spacing;
mod values;
mod wrapped;
mod yaml;

#[cfg(test)]
mod tests;

use std::fmt;

pub use document::Document;
pub(crate) use members::Services;
pub(crate) use passing::maker;
pub use resolve::resolve;
pub(crate) use resolve::{resolve_in, Context};
pub use save::{save, Omission, Saved};
pub use yaml::MAX_BYTES;

/// The file that is applied at boot, and that the daemon keeps in force.
pub const FILE: &str = "/etc/resctrl/config.yaml";

/// What is wrong with a file, and where.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub struct Mistake {
    /// It is 0 for what concerns the whole file.
    pub line: usize,
    pub why: String,
}

impl Mistake {
    fn new(line: usize, why: impl fmt::Display) -> Self {
        // The model's refusals may have two lines.
        let why = why.to_string().replace('\n', ": ");
        Self { line, why }
    }
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            0 => f.write_str(&self.why),
            line => write!(f, "line {line}: {}", self.why),
        }
    }
}

type Checked<T> = Result<T, Mistake>;

/// What a file says that has no effect, or probably not the one that was meant.
pub(crate) type Warnings = std::collections::BTreeSet<Mistake>;

/// A value, and the line on which it stands.
#[derive(Clone, Debug)]
pub(crate) struct At<T> {
    pub line: usize,
    pub value: T,
}

impl<T> At<T> {
    /// Returns `value` on the same line.
    pub fn with<U>(&self, value: U) -> At<U> {
        let line = self.line;
        At { line, value }
    }

    pub fn mistake(&self, why: impl fmt::Display) -> Mistake {
        Mistake::new(self.line, why)
    }
}
