// SPDX-License-Identifier: GPL-2.0

//! Hardware identifiers and capacity masks.

use core::fmt;

/// The most classes of service that a resource may have. There are MSRs for only this many L3
/// masks.
pub const MAX_CLOSIDS: usize = 128;

/// The most monitoring ids that a cache may have: the widest RMID field has 12 bits.
pub const MAX_RMIDS: usize = 4096;

/// A class of service, which selects a task's allocations.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Closid(pub u16);

impl Closid {
    /// The class of the default group.
    pub const DEFAULT: Self = Self(0);

    /// Returns the position of this class in a table.
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// A monitoring id, which tags a task's cache lines and memory traffic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rmid(pub u16);

impl Rmid {
    /// The id of the default group.
    pub const DEFAULT: Self = Self(0);

    /// Returns the position of this id in a table.
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// The pair of ids under which a CPU runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ids {
    /// The class of service.
    pub closid: Closid,
    /// The monitoring id.
    pub rmid: Rmid,
}

impl Ids {
    /// Returns the pair as a value of `IA32_PQR_ASSOC`.
    #[inline]
    pub fn to_register(self) -> u64 {
        (u64::from(self.closid.0) << 32) | u64::from(self.rmid.0)
    }

    /// Undoes [`Ids::to_register`].
    #[inline]
    pub fn from_register(value: u64) -> Self {
        Self {
            closid: Closid((value >> 32) as u16),
            rmid: Rmid(value as u16),
        }
    }
}

/// The id of one instance of a resource. It equals the cache's id in sysfs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct DomainId(pub u32);

impl fmt::Display for DomainId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A capacity bitmask: each bit is an equal share of a cache.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cbm(pub u32);

impl Cbm {
    /// Returns the mask of the lowest `bits` bits.
    pub fn full(bits: u32) -> Self {
        Self(!u32::MAX.checked_shl(bits).unwrap_or(0))
    }

    /// Returns the lowest run of adjacent set bits.
    pub fn lowest_run(self) -> Self {
        let lowest_bit = self.0 & self.0.wrapping_neg();
        Self(self.0 & !self.0.wrapping_add(lowest_bit))
    }

    /// Returns the number of set bits.
    pub fn weight(self) -> u32 {
        self.0.count_ones()
    }

    /// Tells whether the masks share a bit.
    pub fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

impl fmt::Display for Cbm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:x}", self.0)
    }
}

/// A set of monitoring ids.
#[derive(Clone, Debug)]
pub struct RmidSet([u64; MAX_RMIDS / 64]);

impl Default for RmidSet {
    fn default() -> Self {
        Self([0; MAX_RMIDS / 64])
    }
}

impl RmidSet {
    /// Adds `rmid`.
    pub fn insert(&mut self, rmid: Rmid) {
        if let Some(word) = self.0.get_mut(rmid.index() / 64) {
            *word |= 1 << (rmid.0 % 64);
        }
    }

    /// Adds all members of `other`.
    pub fn insert_all(&mut self, other: &Self) {
        (self.0.iter_mut().zip(&other.0)).for_each(|(word, other)| *word |= other);
    }

    /// Tells whether `rmid` is a member.
    pub fn contains(&self, rmid: Rmid) -> bool {
        let word = self.0.get(rmid.index() / 64);
        word.is_some_and(|word| word & (1 << (rmid.0 % 64)) != 0)
    }

    /// Removes `rmid`, and tells whether it was there.
    pub fn remove(&mut self, rmid: Rmid) -> bool {
        let bit = 1 << (rmid.0 % 64);
        self.0.get_mut(rmid.index() / 64).is_some_and(|word| {
            let present = *word & bit != 0;
            *word &= !bit;
            present
        })
    }

    /// Returns the lowest member that is not below `start`.
    pub fn first_from(&self, start: Rmid) -> Option<Rmid> {
        let mut wanted = u64::MAX << (start.0 % 64);
        let words = self.0.get(start.index() / 64..)?;
        for (index, word) in (start.0 / 64..).zip(words) {
            if word & wanted != 0 {
                return Some(Rmid((index << 6) | (word & wanted).trailing_zeros() as u16));
            }
            wanted = u64::MAX;
        }
        None
    }

    /// Iterates over the members, lowest first.
    pub fn iter(&self) -> impl Iterator<Item = Rmid> + '_ {
        core::iter::successors(self.first_from(Rmid::DEFAULT), |last| {
            self.first_from(Rmid(last.0.saturating_add(1)))
        })
    }

    /// Tells whether the set has no member.
    pub fn is_empty(&self) -> bool {
        self.first_from(Rmid::DEFAULT).is_none()
    }
}
