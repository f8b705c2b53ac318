// SPDX-License-Identifier: GPL-2.0

//! The text of `cpus` and `cpus_list`, and the rules of CPU ownership.

use super::ids::{Closid, Ids};
use super::refusal::{Outcome, Refusal};
use super::text::{self, NumberFault, Radix};
use core::fmt::{self, Write};

const MASK_FORM: &str = "a hexadecimal CPU mask such as f0 or 1,000000ff";
const LIST_FORM: &str = "a CPU or a rising range of CPUs such as 4-7";

fn count(cpus: &[bool]) -> u32 {
    cpus.len().try_into().unwrap_or(u32::MAX)
}

/// Marks in `cpus` those of a mask: words of 32 bits, highest first, or one number of any length.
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

/// Marks in `cpus` those of a list in the kernel's syntax: `2`, `4-7`, `0-N`, `all`, `0-15:2/4`.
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

/// A group, as far as its tasks and CPUs are concerned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    /// A control group. What its monitor groups have, it has too.
    Control(Ids),
    /// A monitor group, and its parent.
    Monitor(Ids, Ids),
}

impl Owner {
    /// Returns the ids under which the group's members run.
    pub fn ids(self) -> Ids {
        match self {
            Self::Control(ids) | Self::Monitor(ids, _) => ids,
        }
    }

    /// Returns the ids that members get when they leave the group.
    pub fn heir(self) -> Ids {
        match self {
            Self::Control(_) => Ids::default(),
            Self::Monitor(_, parent) => parent,
        }
    }

    /// Returns the bits of `IA32_PQR_ASSOC` that tell the group's members, and their value.
    pub fn pattern(self) -> (u64, u64) {
        let significant = match self {
            Self::Control(_) => u64::MAX << 32,
            Self::Monitor(..) => u64::MAX,
        };
        (significant, self.ids().to_register() & significant)
    }

    /// Tells whether a task or CPU that has the ids `member` belongs to the group.
    pub fn has(self, member: Ids) -> bool {
        let (significant, wanted) = self.pattern();
        member.to_register() & significant == wanted
    }

    /// Tells whether a task or CPU that has the ids `member` may join the group.
    pub fn admits(self, member: Ids) -> bool {
        match self {
            Self::Control(_) => true,
            Self::Monitor(ids, _) => member.closid == ids.closid,
        }
    }

    /// Returns the ids of `cpu`, now `current`, after a write that does or does not name it.
    ///
    /// A write to a control group also takes all CPUs away from its monitor groups.
    pub fn after_write(self, cpu: u32, current: Ids, named: bool) -> Outcome<Ids> {
        match (named, self) {
            (true, _) if self.admits(current) => Ok(self.ids()),
            (true, _) => Err(Refusal::CpuOutsideParent(cpu)),
            (false, _) if !self.has(current) => Ok(current),
            (false, Self::Control(ids)) if ids.closid == Closid::DEFAULT => {
                Err(Refusal::CpuLeavesDefault(cpu))
            }
            (false, _) => Ok(self.heir()),
        }
    }
}
