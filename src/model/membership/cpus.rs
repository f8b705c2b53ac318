// SPDX-License-Identifier: GPL-2.0

//! The text of `cpus` and `cpus_list`.

use crate::model::refusal::{Outcome, Refusal};
use crate::model::text::{self, NumberFault, Radix};
use core::fmt::{self, Write};

const MASK_FORM: &str =
    "a hexadecimal CPU mask such as f0 or 1,000000ff; a list such as 0-3 goes to cpus_list";
const LIST_FORM: &str =
    "a CPU or a rising range of CPUs such as 4-7; a hexadecimal mask goes to cpus";

fn count(cpus: &[bool]) -> u32 {
    cpus.len().try_into().unwrap_or(u32::MAX)
}

/// Sets the element of `cpus` for each CPU in `mask`. A mask is either a list of 32-bit words,
/// highest first, or one number of any length.
pub fn parse_mask(mask: &[u8], cpus: &mut [bool]) -> Outcome {
    let words = text::words(text::lines(mask).next().unwrap_or_default());
    let single = words.clone().nth(1).is_none();
    let room = count(cpus);
    for (word, first_cpu) in words.rev().zip((0..u32::MAX).step_by(32)) {
        let digits = text::strip_keyword(word, "0x").unwrap_or(word);
        if digits.is_empty() || !digits.iter().all(u8::is_ascii_hexdigit) {
            return Err(Refusal::CpuSyntax(word.into(), MASK_FORM));
        }
        if digits.len() > 8 && !single {
            return Err(Refusal::CpuOverflow(word.into()));
        }
        let bits = digits.iter().rev().flat_map(|&digit| {
            let value = char::from(digit).to_digit(16).unwrap_or(0);
            (0..4).map(move |bit| (value >> bit) & 1 != 0)
        });
        for (_, cpu) in bits.zip(first_cpu..).filter(|(set, _)| *set) {
            *cpus
                .get_mut(cpu as usize)
                .ok_or(Refusal::CpuBeyondMask(cpu, room))? = true;
        }
    }
    Ok(())
}

/// Sets the element of `cpus` for each CPU in `list`, which has the kernel's syntax: `2`, `4-7`,
/// `0-N`, `all`, `0-15:2/4`.
pub fn parse_list(list: &[u8], cpus: &mut [bool]) -> Outcome {
    let room = count(cpus);
    let last_cpu = room.saturating_sub(1);
    for word in text::words(list) {
        let malformed = || Refusal::CpuSyntax(word.into(), LIST_FORM);
        let number = |digits: &[u8]| match (digits, text::number(digits, Radix::Decimal)) {
            (b"N", _) => Ok(last_cpu),
            ([b'+', ..], _) => Err(malformed()),
            (_, Ok(value)) => Ok(value),
            (_, Err(NumberFault::TooLarge)) => Err(Refusal::CpuOverflow(word.into())),
            (_, Err(_)) => Err(malformed()),
        };

        let (range, pattern) = match text::split_once(word, b':') {
            Some((range, pattern)) => (range, Some(pattern)),
            None => (word, None),
        };
        let (first, last) = match text::split_once(range, b'-') {
            Some((first, last)) => (number(first)?, number(last)?),
            None if text::is_keyword(range, "all") => (0, last_cpu),
            None if pattern.is_some() => return Err(malformed()),
            None => (number(range)?, number(range)?),
        };
        let (used, period) = match pattern {
            Some(pattern) => {
                let (used, period) = text::split_once(pattern, b'/').ok_or_else(malformed)?;
                (number(used)?, number(period)?)
            }
            None => (1, 1),
        };
        if first > last || period == 0 || used > period {
            return Err(malformed());
        }

        let span = cpus
            .get_mut(first as usize..=last as usize)
            .ok_or(Refusal::CpuBeyondList(last, room))?;
        for (cpu, phase) in span.iter_mut().zip((0..period).cycle()) {
            *cpu |= phase < used;
        }
    }
    Ok(())
}

/// Writes the CPUs below `room` for which `has` holds, as a mask.
pub fn write_mask(out: &mut impl Write, room: u32, has: impl Fn(u32) -> bool) -> fmt::Result {
    let words = (0..room).step_by(32).rev();
    text::write_list(out, ',', words, |out, first| {
        let cpus = (first..room).take(32);
        let digits = cpus.len().div_ceil(4);
        let word = cpus
            .rev()
            .fold(0u32, |word, cpu| (word << 1) | u32::from(has(cpu)));
        write!(out, "{word:0digits$x}")
    })
}

/// Writes the CPUs below `room` for which `has` holds, as a list of ranges.
pub fn write_list(out: &mut impl Write, room: u32, has: impl Fn(u32) -> bool) -> fmt::Result {
    let mut cpus = 0..room;
    let ranges = core::iter::from_fn(|| {
        let first = cpus.find(|&cpu| has(cpu))?;
        let last = cpus.by_ref().take_while(|&cpu| has(cpu)).last();
        Some((first, last))
    });
    text::write_list(out, ',', ranges, |out, range| match range {
        (first, Some(last)) => write!(out, "{first}-{last}"),
        (only, None) => write!(out, "{only}"),
    })
}
