// SPDX-License-Identifier: GPL-2.0

//! The path of a memory access through the caches, and the instructions that flush them.

use super::cache::{FirstLevel, Line, Lookup};
use super::monitor::Kind;
use super::{Hardware, Mode, L3};
use crate::cpuid::LINE_BYTES;
use crate::topology::Scope;
use std::sync::Arc;

const LINES_PER_PAGE: u64 = 4096 / LINE_BYTES;
/// The bit of `MSR_MISC_FEATURE_CONTROL` that stops the L2's stream prefetcher.
const STREAMER_OFF: u64 = 1;

/// Where a line was found.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Level {
    L2,
    L3,
    Memory,
}

impl L3 {
    /// Accounts for a line that has left the cache.
    fn release(&mut self, line: Line) {
        self.monitor.accounts[line.rmid as usize].lines -= 1;
        if line.dirty {
            self.monitor.add(line.rmid, Kind::WRITE_BACK, LINE_BYTES);
        }
    }
}

impl Hardware {
    /// Whether the machine can count write-backs, so that the caller must report each store.
    pub fn counts_write_backs(&self) -> bool {
        self.features.monitoring.is_some_and(|m| m.configurable)
    }

    /// Records that the access which `cpu` has just made to the physical `address` was a store.
    pub fn store(&mut self, cpu: usize, address: u64) {
        if let Some(cache) = &mut self.l3_mut(cpu).cache {
            cache.mark_dirty(address / LINE_BYTES);
        }
    }

    /// Each CPU's L1, for the caller to try before [`Self::first_level_miss`].
    pub fn first_levels(&self) -> Arc<[FirstLevel]> {
        self.first_levels.clone()
    }

    /// Serves a load or a store by `cpu` at the physical `address`.
    pub fn first_level_miss(&mut self, cpu: usize, mode: Mode, address: u64) {
        let line = address / LINE_BYTES;
        let level = self.fetch(cpu, line);
        let thread = &mut self.threads[cpu];
        let activity = &mut thread.activity[mode as usize];
        match level {
            Level::L2 => activity.l2_hits += 1,
            Level::L3 => activity.l3_hits += 1,
            Level::Memory => activity.l3_misses += 1,
        }
        let next = line + 1;
        let streaming = std::mem::replace(&mut thread.stream, next) == line;
        if streaming && next % LINES_PER_PAGE != 0 {
            let control = self.prefetch[self.topology.index(Scope::Core, cpu)];
            if control & STREAMER_OFF == 0 {
                self.fetch(cpu, next);
            }
        }
    }

    /// Executes CLFLUSH, which reaches every cache of the machine.
    pub fn flush_line(&mut self, address: u64) {
        let line = address / LINE_BYTES;
        self.first_levels.iter().for_each(|l1| l1.invalidate(line));
        for cache in self.l2s.iter_mut().filter_map(|l2| l2.cache.as_mut()) {
            cache.invalidate(line);
        }
        for l3 in &mut self.l3s {
            if let Some(line) = l3.cache.as_mut().and_then(|cache| cache.invalidate(line)) {
                l3.release(line);
            }
        }
    }

    /// Executes WBINVD, which empties the caches of `cpu`'s L3 domain.
    pub fn flush_all(&mut self, cpu: usize) {
        let domain = self.topology.index(Scope::L3, cpu);
        for cpu in self.topology.members(Scope::L3, domain) {
            self.first_levels[cpu].clear();
            let l2 = &mut self.l2s[self.topology.index(Scope::L2, cpu)];
            if let Some(cache) = &mut l2.cache {
                cache.clear();
            }
        }
        let l3 = &mut self.l3s[domain];
        for line in l3.cache.as_mut().map_or(Vec::new(), |cache| cache.clear()) {
            l3.release(line);
        }
    }

    /// Brings `line` into each cache that lacks it, within the masks of `cpu`'s class.
    fn fetch(&mut self, cpu: usize, line: u64) -> Level {
        let closid = self.threads[cpu].closid;
        let index = self.topology.index(Scope::L2, cpu);
        let l2 = &mut self.l2s[index];
        let ways = l2.masks.data_ways(closid, self.l2_cdp[index]);
        if l2.cache.as_mut().map(|cache| cache.access(line, ways, 0)) == Some(Lookup::Hit) {
            return Level::L2;
        }

        let rmid = self.physical_rmid(cpu, self.threads[cpu].rmid);
        let cdp = self.l3_cdp[self.topology.index(self.l3_cdp_scope(), cpu)];
        let l3 = self.l3_mut(cpu);
        let ways = l3.masks.data_ways(closid, cdp);
        match (l3.cache.as_mut()).map(|cache| cache.access(line, ways, rmid)) {
            Some(Lookup::Hit) => return Level::L3,
            Some(Lookup::Filled(evicted)) => {
                l3.monitor.accounts[rmid as usize].lines += 1;
                if let Some(line) = evicted {
                    l3.release(line);
                }
            }
            Some(Lookup::Bypassed) | None => {}
        }
        l3.monitor.run(rmid);
        l3.monitor.add(rmid, Kind::LOCAL_READ, LINE_BYTES);
        Level::Memory
    }
}
