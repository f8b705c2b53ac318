// SPDX-License-Identifier: GPL-2.0

//! Inode numbers. They fit in 32 bits, and are unique among the files and directories that exist.
//!
//! A group's directory is numbered from the group's serial, so a group that is removed and made
//! again gets a new number. The group's contents are numbered from the low 15 bits of the serial,
//! which no two existing groups share.

use crate::model::ids::DomainId;
use core::ops::DerefMut;

const LOW_BITS: u32 = 15;
const LOW_MASK: u32 = (1 << LOW_BITS) - 1;
const GROUP_DIRECTORY: u32 = 1 << 31;
const IN_DOMAIN: u16 = 1 << 15;

/// The length of the slice that [`Serials`] needs.
pub const SERIAL_WORDS: usize = 1 << (LOW_BITS - 6);

/// Hands out the serials of groups. The root of each mount has 0, which is never handed out.
#[derive(Debug)]
pub struct Serials<S> {
    last: u32,
    /// A bitmap of the serials in use, indexed by their low 15 bits.
    taken: S,
}

impl<S: DerefMut<Target = [u64]>> Serials<S> {
    /// Creates the allocator. `zeroes` must hold [`SERIAL_WORDS`] words that are all zero.
    pub fn new(zeroes: S) -> Self {
        Self {
            last: 0,
            taken: zeroes,
        }
    }

    fn place(serial: u32) -> (usize, u64) {
        ((serial & LOW_MASK) as usize / 64, 1 << (serial % 64))
    }

    /// Returns the serial for the next group. One is always free, since there are more serials than
    /// there can be groups.
    pub fn next_free(&self) -> u32 {
        let is_free = |&serial: &u32| {
            let (word, bit) = Self::place(serial);
            serial & LOW_MASK != 0 && self.taken.get(word).is_some_and(|word| word & bit == 0)
        };
        let mut later = (1..=LOW_MASK).map(|step| self.last.wrapping_add(step));
        later.find(is_free).unwrap_or(self.last)
    }

    /// Records that a group has `serial`.
    pub fn take(&mut self, serial: u32) {
        let (word, bit) = Self::place(serial);
        self.taken
            .get_mut(word)
            .into_iter()
            .for_each(|it| *it |= bit);
        self.last = serial;
    }

    /// Records that the group with `serial` has been removed.
    pub fn give_back(&mut self, serial: u32) {
        let (word, bit) = Self::place(serial);
        self.taken
            .get_mut(word)
            .into_iter()
            .for_each(|it| *it &= !bit);
    }
}

/// Returns the number of the directory of the group with `serial`.
pub fn of_group(serial: u32) -> u32 {
    match serial {
        0 => 1,
        _ => GROUP_DIRECTORY | serial,
    }
}

/// Returns the number of a file or directory of the group with `serial`. `key` is from 1 to 32,766.
pub fn in_group(serial: u32, key: u16) -> u32 {
    ((serial & LOW_MASK) << 16) | u32::from(key.saturating_add(1))
}

/// Returns the number of a node below a group's `mon_data`. `part`, from 0 to 7, selects the
/// directory within `domain`, and `entry`, from 0 to 3, that directory itself or one of its files.
/// Domains whose ids differ by 1,024 would get equal numbers, but still separate inodes.
pub fn in_domain(serial: u32, domain: DomainId, part: u16, entry: u16) -> u32 {
    let key = IN_DOMAIN | ((domain.0 as u16 % 1024) << 5) | ((part % 8) << 2) | (entry % 4);
    ((serial & LOW_MASK) << 16) | u32::from(key)
}
