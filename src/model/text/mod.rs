// SPDX-License-Identifier: GPL-2.0

//! Text as people and programs type it. Every file's parser is built from these pieces.

pub mod entries;
pub(crate) mod number;
pub mod quoting;

use crate::model::ids::DomainId;
use crate::model::limits::MAX_NAME;
use crate::model::refusal::{Outcome, Refusal};
use core::fmt::{self, Write};

pub use crate::model::text::number::{number, NumberFault, Radix};

/// Returns the text of a write: it drops a byte-order mark, cuts at the first NUL, and trims white
/// space. UTF-16 and UTF-32 are refused.
pub fn decode(bytes: &[u8]) -> Outcome<&[u8]> {
    if bytes.starts_with(b"\xff\xfe") || bytes.starts_with(b"\xfe\xff") {
        return Err(Refusal::WideText);
    }
    let bytes = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes);
    let Some((text, tail)) = split_once(bytes, 0) else {
        return Ok(trim(bytes));
    };
    // A C program may write a whole buffer, with garbage after the NUL, so that is allowed. But in
    // UTF-16 every second byte is NUL, so cutting at the first NUL would turn "123" into "1".
    let little_endian = || bytes.iter().skip(1).step_by(2).all(|&byte| byte == 0);
    if tail.iter().any(|&byte| byte != 0) && (text.is_empty() || little_endian()) {
        return Err(Refusal::WideText);
    }
    Ok(trim(text))
}

/// Tells whether the kernel counts `byte` as white space.
fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r' | 0xa0)
}

/// Tells whether `text` ends in a multi-byte character. Its last byte may be 0xa0, which alone
/// would count as white space.
fn ends_in_utf8(text: &[u8]) -> bool {
    matches!(
        text,
        [.., 0xc2..=0xdf, 0x80..=0xbf]
            | [.., 0xe0..=0xef, 0x80..=0xbf, 0x80..=0xbf]
            | [.., 0xf0..=0xf4, 0x80..=0xbf, 0x80..=0xbf, 0x80..=0xbf]
    )
}

/// Removes white space from both ends, no-break spaces in UTF-8 included.
pub fn trim(mut text: &[u8]) -> &[u8] {
    // Each write trims many pieces, and nearly all of them have nothing to remove.
    let is_visible = |end: Option<&u8>| end.is_some_and(u8::is_ascii_graphic);
    if is_visible(text.first()) && is_visible(text.last()) {
        return text;
    }
    loop {
        text = match text {
            [0xc2, 0xa0, rest @ ..] | [rest @ .., 0xc2, 0xa0] => rest,
            [first, rest @ ..] if is_space(*first) => rest,
            [rest @ .., last] if is_space(*last) && !ends_in_utf8(text) => rest,
            _ => return text,
        }
    }
}

/// Splits `text` around its first `separator`.
pub fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = text.iter().position(|&byte| byte == separator)?;
    let (before, rest) = text.split_at_checked(at)?;
    Some((before, rest.get(1..)?))
}

/// Removes `prefix`, in any letter case, from the start of `text`.
pub fn strip_keyword<'a>(text: &'a [u8], prefix: &str) -> Option<&'a [u8]> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    is_keyword(start, prefix).then_some(rest)
}

/// Tells whether `text` is `keyword` in any letter case.
pub fn is_keyword(text: &[u8], keyword: &str) -> bool {
    text.eq_ignore_ascii_case(keyword.as_bytes())
}

/// Iterates over the lines that are not blank, trimmed.
pub fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|&byte| byte == b'\n' || byte == b'\r')
        .map(trim)
        .filter(|line| !line.is_empty())
}

/// Iterates over the words between commas and white space.
pub fn words(text: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> + Clone {
    // Each piece keeps its separator, so that both bytes of a UTF-8 no-break space get trimmed.
    text.split_inclusive(|&byte| byte == b',' || is_space(byte))
        .map(|word| trim(word.strip_suffix(b",").unwrap_or(word)))
        .filter(|word| !word.is_empty())
}

/// Iterates over the trimmed items of a list, which may end in its separator.
pub fn items(text: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let text = trim(text);
    let count = if text.is_empty() { 0 } else { usize::MAX };
    let text = text.strip_suffix(&[separator]).unwrap_or(text);
    text.split(move |&byte| byte == separator)
        .take(count)
        .map(trim)
}

/// Parses a number. A refusal calls it `what`.
pub fn named_number(what: &'static str, text: &[u8], radix: Radix) -> Outcome<u32> {
    number(text, radix).map_err(|fault| Refusal::Number(what, text.into(), fault))
}

/// Parses a boolean as the kernel's `kstrtobool()` does, by its first one or two letters.
pub fn switch(text: &[u8]) -> Outcome<bool> {
    let mut letters = text.iter().map(u8::to_ascii_lowercase);
    match (letters.next(), letters.next()) {
        (Some(b'1' | b'y' | b't' | b'e'), _) | (Some(b'o'), Some(b'n')) => Ok(true),
        (Some(b'0' | b'n' | b'f' | b'd'), _) | (Some(b'o'), Some(b'f')) => Ok(false),
        _ => Err(Refusal::Unknown("switch", text.into(), "0 or 1")),
    }
}

/// Splits a line `NAME:LIST` into its trimmed halves.
pub fn named_list(line: &[u8]) -> Outcome<(&[u8], &[u8])> {
    let (name, list) = split_once(line, b':').ok_or_else(|| Refusal::Missing(':', line.into()))?;
    Ok((trim(name), trim(list)))
}

/// Iterates over a list `ID=VALUE;ID=VALUE`. The id `*` gives `None`.
pub fn settings(list: &[u8]) -> impl Iterator<Item = Outcome<(Option<DomainId>, &[u8])>> {
    items(list, b';').map(setting)
}

/// Splits one `ID=VALUE`.
pub(super) fn setting(item: &[u8]) -> Outcome<(Option<DomainId>, &[u8])> {
    let (id, value) = split_once(item, b'=').ok_or_else(|| Refusal::Missing('=', item.into()))?;
    if value.contains(&b'=') {
        return Err(Refusal::Missing(';', item.into()));
    }
    let id = match trim(id) {
        b"*" => None,
        id => Some(DomainId(named_number("domain id", id, Radix::Decimal)?)),
    };
    Ok((id, trim(value)))
}

/// Checks the name of a new or renamed group.
pub fn check_name(name: &[u8]) -> Outcome {
    if name.len() > MAX_NAME {
        Err(Refusal::NameTooLong(name.len()))
    } else if name.contains(&b'\n') {
        Err(Refusal::NewlineInName(name.into()))
    } else {
        Ok(())
    }
}

/// Writes `items` with `separator` between them, and a newline.
pub fn write_list<W: Write, T>(
    out: &mut W,
    separator: char,
    items: impl IntoIterator<Item = T>,
    mut write_item: impl FnMut(&mut W, T) -> fmt::Result,
) -> fmt::Result {
    let mut pending = None;
    for item in items {
        if let Some(separator) = pending.replace(separator) {
            out.write_char(separator)?;
        }
        write_item(out, item)?;
    }
    out.write_char('\n')
}
