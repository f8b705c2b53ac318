// SPDX-License-Identifier: GPL-2.0

//! Parsing numbers as people type them, and explaining why some text is not a number.

use core::fmt;

/// How a number is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Radix {
    /// In decimal.
    Decimal,
    /// In hexadecimal, with or without `0x`.
    Hex,
    /// As in C: hexadecimal after `0x`, octal after `0`, otherwise decimal.
    Prefixed,
}

/// Why text is not a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NumberFault {
    /// There is no text.
    Missing,
    /// It has a minus sign.
    Negative,
    /// It has a decimal point or comma, or a thousands separator.
    Separator,
    /// A unit follows it.
    Unit,
    /// It has a backslash, most likely from a `\n` that the shell did not expand.
    Backslash,
    /// It has a character outside ASCII.
    NotAscii,
    /// It has a character that is not a digit in this base.
    NotDigit(u32),
    /// It needs more than 32 bits.
    TooLarge,
}

/// Parses an unsigned 32-bit number.
pub fn number(text: &[u8], radix: Radix) -> Result<u32, NumberFault> {
    let unsigned = text.strip_prefix(b"+").unwrap_or(text);
    let (base, digits) = match (radix, unsigned) {
        (Radix::Hex | Radix::Prefixed, [b'0', b'x' | b'X', digits @ ..]) => (16, digits),
        (Radix::Hex, _) => (16, unsigned),
        (Radix::Prefixed, [b'0', ..]) => (8, unsigned),
        _ => (10, unsigned),
    };
    if digits.is_empty() {
        return Err(NumberFault::Missing);
    }
    let mut value = Some(0u32);
    for (position, &byte) in digits.iter().enumerate() {
        let Some(digit) = char::from(byte).to_digit(base) else {
            return Err(match (position, byte) {
                (_, 0x80..) => NumberFault::NotAscii,
                (_, b'\\') => NumberFault::Backslash,
                (0, b'-') => NumberFault::Negative,
                (1.., b'.' | b',' | b'\'' | b'_') => NumberFault::Separator,
                (1.., b'%' | b' ' | b'k' | b'K' | b'm' | b'M' | b'g' | b'G')
                    if base != 16 && !digits.last().is_some_and(u8::is_ascii_digit) =>
                {
                    NumberFault::Unit
                }
                (1.., b'%') => NumberFault::Unit,
                _ => NumberFault::NotDigit(base),
            });
        };
        value = value.and_then(|value| value.checked_mul(base)?.checked_add(digit));
    }
    value.ok_or(NumberFault::TooLarge)
}

impl fmt::Display for NumberFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Missing => "has no digits",
            Self::Negative => "is negative",
            Self::Separator => "has a decimal comma, point or separator; write a whole number",
            Self::Unit => "has a unit, which this value does not take",
            Self::Backslash => "has a backslash; echo writes \\n as it stands, so use printf",
            Self::NotAscii => "has a character that is not ASCII",
            Self::NotDigit(16) => "is not a hexadecimal number",
            Self::NotDigit(8) => "starts with 0 but is not an octal number",
            Self::NotDigit(_) => "is not a decimal number",
            Self::TooLarge => "is too large",
        })
    }
}
