// SPDX-License-Identifier: GPL-2.0

//! Escaping users' text, so that it is safe to show in a message or a file.

use core::fmt::{self, Write};

/// Shows bytes as one word of ASCII: a space, a backslash or an unprintable byte becomes `\ooo`.
pub struct Escaped<'a>(pub &'a [u8]);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|&byte| {
            if byte.is_ascii_graphic() && byte != b'\\' {
                f.write_char(byte.into())
            } else {
                write!(f, "\\{byte:03o}")
            }
        })
    }
}

/// The start of some text from a user, kept for a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Excerpt {
    bytes: [u8; Self::CAPACITY],
    /// The length of the whole text, or 255 if it is longer.
    length: u8,
}

impl Excerpt {
    const CAPACITY: usize = 47;
}

impl From<&[u8]> for Excerpt {
    fn from(text: &[u8]) -> Self {
        let mut bytes = [0; Self::CAPACITY];
        for (kept, byte) in bytes.iter_mut().zip(text) {
            *kept = *byte;
        }
        let length = text.len().try_into().unwrap_or(u8::MAX);
        Self { bytes, length }
    }
}

impl fmt::Display for Excerpt {
    /// Quotes the text, escaped so that it cannot disturb a terminal or a log.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.bytes.get(..self.length.into()) {
            Some(whole) => write!(f, "'{}'", whole.escape_ascii()),
            None => write!(f, "'{}...'", self.bytes.escape_ascii()),
        }
    }
}
