// SPDX-License-Identifier: GPL-2.0

//! Names of groups and cgroups. They are any bytes, and must stay text wherever they go.

use std::borrow::Cow;
use std::fmt::Write;

use resctrl_model::text::quoting::Escaped;

/// Returns the byte that `text` starts with, if it is written as `\ooo`.
fn leading_escape(text: &[u8]) -> Option<u8> {
    match *text {
        [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', ..] => {
            Some(((a & 7) << 6) | ((b & 7) << 3) | (c & 7))
        }
        _ => None,
    }
}

/// Undoes the `\ooo` of the kernel's files, and of [`text`] and [`printable`].
pub fn unescape(mut text: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(text.len());
    while let Some(&first) = text.first() {
        let (byte, length) = leading_escape(text).map_or((first, 1), |byte| (byte, 4));
        bytes.push(byte);
        text = &text[length..];
    }
    bytes
}

/// Tells whether `character` can move a terminal's cursor, reorder its line, or hide in it.
pub fn is_disruptive(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}')
        || matches!(
            character,
            '\u{2066}'..='\u{2069}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}'
        )
}

fn escape(name: &[u8], unwanted: fn(char) -> bool) -> Cow<'_, str> {
    if name.iter().all(|&it| it.is_ascii_graphic() && it != b'\\') {
        return String::from_utf8_lossy(name);
    }
    let mut shown = String::new();
    for chunk in name.utf8_chunks() {
        for (at, character) in chunk.valid().char_indices() {
            let rest = &chunk.valid().as_bytes()[at..];
            // Other backslashes stay, since systemd's names are full of `\x2d`.
            if unwanted(character) || leading_escape(rest).is_some() {
                let _ = write!(shown, "{}", Escaped(&rest[..character.len_utf8()]));
            } else {
                shown.push(character);
            }
        }
        let _ = write!(shown, "{}", Escaped(chunk.invalid()));
    }
    shown.into()
}

/// Returns a name for JSON or a label. Bytes that are not UTF-8 become `\ooo`, and different names
/// stay different.
pub fn text(name: &[u8]) -> Cow<'_, str> {
    escape(name, |_| false)
}

/// Returns a name for a terminal: as [`text`], with control characters escaped too.
pub fn printable(name: &[u8]) -> Cow<'_, str> {
    escape(name, is_disruptive)
}

/// Serializes a name as its [`text`].
pub mod as_text {
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(name: &[u8], out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(&super::text(name))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<u8>, D::Error> {
        Ok(super::unescape(String::deserialize(input)?.as_bytes()))
    }
}

/// Returns the start of a user's text in quotes, for a message.
pub fn quoted(typed: &[u8]) -> String {
    const MOST: usize = 120;
    match typed.get(..MOST) {
        Some(start) => format!("'{}...'", printable(start)),
        None => format!("'{}'", printable(typed)),
    }
}

/// Returns a name as one word of a command that a user may paste into a shell.
pub fn shell_word(name: &[u8]) -> String {
    let plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"/._-@:+".contains(byte);
    match std::str::from_utf8(name) {
        Ok(word) if name.iter().all(plain) => word.to_owned(),
        Ok(word) if !word.contains(is_disruptive) => format!("'{}'", word.replace('\'', r"'\''")),
        _ => format!("$'{}'", Escaped(name).to_string().replace('\'', r"\047")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_name_can_be_read_back_and_leaves_a_terminal_alone() {
        let mut random = fastrand::Rng::with_seed(1);
        let bytes = b"\\\\0137x \x1b\xc3\xa9\xc2\x9b\xe2\x80\xae\xff";
        for _ in 0..20_000 {
            let name: Vec<_> = (0..random.usize(..8))
                .map(|_| bytes[random.usize(..bytes.len())])
                .collect();
            assert_eq!(unescape(text(&name).as_bytes()), name);
            assert_eq!(unescape(printable(&name).as_bytes()), name);
            assert!(!printable(&name).contains(is_disruptive));
        }
    }

    #[test]
    fn ordinary_names_stay_as_they_are() {
        for name in ["/db", "café au lait", r"/machine-qemu\x2d1.scope"] {
            assert_eq!(printable(name.as_bytes()), name);
        }
    }

    #[test]
    fn shell_words() {
        assert_eq!(shell_word(b"/db"), "/db");
        assert_eq!(shell_word(b"it's $x"), r"'it'\''s $x'");
        assert_eq!(shell_word(b"'\x1b"), r"$'\047\033'");
    }
}
