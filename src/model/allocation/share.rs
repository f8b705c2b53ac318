// SPDX-License-Identifier: GPL-2.0

//! Converting a percentage or a size of a cache to a mask, and checking that a mask is valid.

use crate::model::hardware::CacheProperties;
use crate::model::ids::Cbm;
use crate::model::refusal::{DomainLabel, Outcome, Refusal};
use crate::model::text::{self, Radix};
use core::ops::RangeInclusive;

/// Cache sizes are in powers of two, so `MB` means the same as `MiB`.
const SIZE_UNITS: [(&[&str], u64); 4] = [
    (&["B"], 1),
    (&["KiB", "KB", "K"], 1 << 10),
    (&["MiB", "MB", "M"], 1 << 20),
    (&["GiB", "GB", "G"], 1 << 30),
];

/// A part of a cache, as people ask for one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Share {
    /// `25%`: this percentage of the bits, starting at the lowest.
    Percent(u32),
    /// `20-60%`: the bits between two percentages.
    Range(u32, u32),
    /// `8MiB`: the fewest bits that cover this size.
    Bytes(u64),
}

/// Parses a number, which may have a decimal point, and one of `units`. Rounds down.
pub fn quantity(typed: &[u8], units: &[(&[&str], u64)]) -> Option<u64> {
    let end = typed.iter().position(u8::is_ascii_alphabetic)?;
    let (amount, unit) = typed.split_at_checked(end)?;
    let is_unit = |names: &[&str]| names.iter().any(|name| text::is_keyword(unit, name));
    let &(_, factor) = units.iter().find(|(names, _)| is_unit(names))?;

    let amount = text::trim(amount);
    let (whole, fraction) = text::split_once(amount, b'.').unwrap_or((amount, b""));
    let mut digits = whole.iter().chain(fraction).peekable();
    digits.peek()?;
    let mantissa = digits.try_fold(0u64, |value, &digit| {
        let digit = char::from(digit).to_digit(10)?;
        value.checked_mul(10)?.checked_add(digit.into())
    })?;
    let scale = 10u64.checked_pow(fraction.len().try_into().ok()?)?;
    mantissa.checked_mul(factor)?.checked_div(scale)
}

/// Returns the mask of `count` adjacent bits from bit `first`, if there are that many.
pub fn run(first: u32, count: u32) -> Option<Cbm> {
    let fits = first.checked_add(count)? <= u32::BITS;
    fits.then(|| Cbm(Cbm::full(count).0.checked_shl(first).unwrap_or(0)))
}

impl CacheProperties {
    /// Checks that the hardware takes `mask`.
    pub fn check_mask(&self, label: DomainLabel, mask: Cbm) -> Outcome {
        let full = Cbm::full(self.bits);
        if mask.0 > full.0 {
            return Err(Refusal::MaskTooWide(label, mask, full));
        }
        if !self.sparse && mask.lowest_run() != mask {
            return Err(Refusal::MaskHasGaps(label, mask));
        }
        if mask.lowest_run().weight() < self.min_bits {
            return Err(Refusal::MaskTooNarrow(label, mask, self.min_bits));
        }
        Ok(())
    }
}

impl Share {
    /// Parses `25%`, `20-60%` or a size such as `1.5MiB`.
    pub fn parse(typed: &[u8]) -> Option<Self> {
        let percent = |digits| {
            let value = text::number(text::trim(digits), Radix::Decimal).ok()?;
            (value <= 100).then_some(value)
        };
        let typed = text::trim(typed);
        let Some(amount) = typed.strip_suffix(b"%") else {
            return quantity(typed, &SIZE_UNITS).map(Self::Bytes);
        };
        let Some((low, high)) = text::split_once(amount, b'-') else {
            return percent(amount).map(Self::Percent);
        };
        let (low, high) = (percent(low)?, percent(high)?);
        (low <= high).then_some(Self::Range(low, high))
    }

    /// Returns the positions of the bits that the share covers, in a mask of `bits` bits that each
    /// stand for `bit_bytes` bytes.
    fn positions(self, bits: u32, bit_bytes: u32) -> Option<RangeInclusive<u32>> {
        let at = |percent: u32| Some(percent.checked_sub(1)?.checked_mul(bits)? / 100);
        match self {
            Self::Percent(high) => Some(0..=at(high)?),
            Self::Range(low, high) => Some(at(low.max(1))?..=at(high)?),
            Self::Bytes(bytes) => {
                let last = bytes.checked_sub(1)?.checked_div(bit_bytes.into())?;
                Some(0..=last.try_into().ok()?)
            }
        }
    }

    /// Returns the mask for this share of `whole`, a run of bits that each stand for `bit_bytes`
    /// bytes.
    ///
    /// A mask with fewer bits than `cache` requires is extended towards the lower bits, and then
    /// towards the higher ones. Returns `None` if the share is zero or does not fit in `whole`.
    pub fn mask(self, cache: &CacheProperties, whole: Cbm, bit_bytes: u32) -> Option<Cbm> {
        let (first, last) = self.positions(whole.weight(), bit_bytes)?.into_inner();
        let end = last.checked_add(1)?;
        let count = end.checked_sub(first)?.max(cache.min_bits);
        let first = end.saturating_sub(count);
        let mask = run(first.checked_add(whole.0.trailing_zeros())?, count)?;
        (mask.0 & !whole.0 == 0).then_some(mask)
    }
}
