// SPDX-License-Identifier: GPL-2.0

//! Set-associative caches. They hold tags only: QEMU has the data.

use super::control::Ways;
use crate::cpuid::{Geometry, LINE_BYTES};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const FIRST_LEVEL_LINES: usize = 512;

/// A line's number plus one, so that zero is an empty way.
fn tag(line: u64) -> u64 {
    line + 1
}

/// One CPU's direct-mapped 32 KiB L1. Most accesses end here, without taking a lock.
pub struct FirstLevel([AtomicU64; FIRST_LEVEL_LINES]);

impl FirstLevel {
    pub(super) fn new() -> Self {
        Self(std::array::from_fn(|_| AtomicU64::new(0)))
    }

    /// Brings in the line at the physical `address`, and says whether it was there already.
    #[inline]
    pub fn access(&self, address: u64) -> bool {
        let line = address / LINE_BYTES;
        let slot = self.slot(line);
        let hit = slot.load(Relaxed) == tag(line);
        if !hit {
            slot.store(tag(line), Relaxed);
        }
        hit
    }

    pub(super) fn invalidate(&self, line: u64) {
        // Failure means that the slot holds another line, which stays.
        let _ = (self.slot(line)).compare_exchange(tag(line), 0, Relaxed, Relaxed);
    }

    pub(super) fn clear(&self) {
        self.0.iter().for_each(|slot| slot.store(0, Relaxed));
    }

    #[inline]
    fn slot(&self, line: u64) -> &AtomicU64 {
        &self.0[line as usize % FIRST_LEVEL_LINES]
    }
}

/// What a cache knows about a line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Line {
    pub rmid: u32,
    /// It has been written to since it was brought in.
    pub dirty: bool,
}

#[derive(Clone, Copy, Default)]
struct Way {
    tag: u64,
    /// When it was last used; zero if it is empty.
    used: u64,
    line: Line,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lookup {
    Hit,
    /// The line was brought in, in place of this one.
    Filled(Option<Line>),
    /// The mask allows no way.
    Bypassed,
}

/// A cache that hits in any way, and fills the least recently used of the allowed ways.
pub struct Cache {
    geometry: Geometry,
    /// Set by set. Allocated at the first access, since most runs make none.
    ways: Vec<Way>,
    clock: u64,
}

impl Cache {
    pub fn new(geometry: Geometry) -> Self {
        Self {
            geometry,
            ways: Vec::new(),
            clock: 0,
        }
    }

    pub fn access(&mut self, line: u64, allowed: Ways, rmid: u32) -> Lookup {
        let Geometry { ways, sets } = self.geometry;
        self.ways.resize(ways * sets, Way::default());
        self.clock += 1;
        let (tag, used) = (tag(line), self.clock);
        let set = self.set(line);
        if let Some(way) = set.iter_mut().find(|way| way.tag == tag) {
            way.used = used;
            return Lookup::Hit;
        }
        let candidates = (0..ways).filter(|&way| allowed.allows(way, ways));
        let Some(victim) = candidates.min_by_key(|&way| set[way].used) else {
            return Lookup::Bypassed;
        };
        let line = Line { rmid, dirty: false };
        let old = std::mem::replace(&mut set[victim], Way { tag, used, line });
        Lookup::Filled((old.tag != 0).then_some(old.line))
    }

    /// Marks `line` as written to, if it is there.
    pub fn mark_dirty(&mut self, line: u64) {
        if let Some(way) = self.find(line) {
            way.line.dirty = true;
        }
    }

    /// Drops `line`, and returns it if it was there.
    pub fn invalidate(&mut self, line: u64) -> Option<Line> {
        Some(std::mem::take(self.find(line)?).line)
    }

    /// Drops every line, and returns them.
    pub fn clear(&mut self) -> Vec<Line> {
        let filled = self.ways.drain(..).filter(|way| way.tag != 0);
        filled.map(|way| way.line).collect()
    }

    fn find(&mut self, line: u64) -> Option<&mut Way> {
        self.set(line).iter_mut().find(|way| way.tag == tag(line))
    }

    fn set(&mut self, line: u64) -> &mut [Way] {
        let Geometry { ways, sets } = self.geometry;
        let first = line as usize % sets * ways;
        self.ways.get_mut(first..first + ways).unwrap_or_default()
    }
}
