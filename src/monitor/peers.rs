// SPDX-License-Identifier: GPL-2.0

//! The table through which the workers share traffic and demand, for limits on the whole machine.
//!
//! The table has no lock. A worker writes only its own column, and what it reads from the other
//! columns may be one sample old.

use crate::model::controller::{DemandRange, Report};
use crate::model::ids::Closid;
use crate::model::monitoring::backend::Peers;
use crate::sys::vectors::filled;
use crate::sys::{cpu::Cpu, word::Word};
use core::{iter::Enumerate, slice};
use kernel::alloc::AllocError;
use kernel::prelude::*;
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::sync::Arc;

/// A row for each class, and a column for each L3 cache.
pub(super) struct PeerTable {
    /// For each class, the bytes that all caches have reported. The sum wraps.
    moved: KVec<Atomic<u64>>,
    /// For each class, a row with the packed [`DemandRange`] of each column.
    demands: KVVec<Word>,
    /// Whether each column belongs to a cache. This changes under the configuration lock.
    taken: KVVec<Word>,
    /// One more than the highest column that has ever belonged to a cache.
    used: Word,
}

impl PeerTable {
    /// Creates a table for `classes`, with a column for as many caches as there can be CPUs.
    pub(super) fn new(classes: usize) -> Result<Arc<Self>, AllocError> {
        let columns = Cpu::room() as usize;
        let table = Self {
            moved: filled(classes, || Atomic::new(0))?,
            demands: filled(classes.saturating_mul(columns), Word::default)?,
            taken: filled(columns, Word::default)?,
            used: Word::new(0),
        };
        Arc::new(table, GFP_KERNEL)
    }

    fn row(&self, closid: Closid) -> &[Word] {
        let start = closid.index().saturating_mul(self.taken.len());
        let end = start.saturating_add(self.used.get() as usize);
        self.demands.get(start..end).unwrap_or_default()
    }
}

/// One cache's access to the table. Dropping it frees the cache's column.
pub(crate) struct PeerLink {
    table: Arc<PeerTable>,
    column: usize,
}

impl PeerLink {
    /// Takes the first free column. The caller holds the configuration lock.
    pub(super) fn take(table: &Arc<PeerTable>) -> Option<Self> {
        let column = table.taken.iter().position(|taken| taken.swap(1) == 0)?;
        let used = table.used.get().max(column.saturating_add(1) as u64);
        table.used.set(used);
        let table = table.clone();
        Some(Self { table, column })
    }

    fn set_demand(&self, closid: Closid, demand: u64) {
        if let Some(word) = self.table.row(closid).get(self.column) {
            word.set(demand);
        }
    }
}

/// The published demands in one row, without that of one column. A chain of iterator adapters would
/// do the same, but gives the controller's functions symbols that are too long for the kernel.
#[derive(Clone)]
struct OtherDemands<'a> {
    row: Enumerate<slice::Iter<'a, Word>>,
    own_column: usize,
}

impl Iterator for OtherDemands<'_> {
    type Item = DemandRange;

    #[inline]
    fn next(&mut self) -> Option<DemandRange> {
        self.row.find_map(|(column, word)| {
            DemandRange::from_word(word.get()).filter(|_| column != self.own_column)
        })
    }
}

impl Peers for PeerLink {
    fn others(&self, closid: Closid) -> impl Iterator<Item = DemandRange> + Clone {
        OtherDemands {
            row: self.table.row(closid).iter().enumerate(),
            own_column: self.column,
        }
    }

    fn moved(&self, closid: Closid) -> u64 {
        let moved = self.table.moved.get(closid.index());
        moved.map_or(0, |moved| moved.load(Relaxed))
    }

    fn publish(&self, closid: Closid, report: Report) {
        if let Some(moved) = self.table.moved.get(closid.index()) {
            moved.add(report.moved, Relaxed);
        }
        self.set_demand(closid, report.demand_range.to_word());
    }

    fn withdraw(&self, closid: Closid) {
        self.set_demand(closid, 0);
    }
}

impl Drop for PeerLink {
    fn drop(&mut self) {
        (0..self.table.moved.len() as u16).for_each(|class| self.withdraw(Closid(class)));
        if let Some(taken) = self.table.taken.get(self.column) {
            taken.set(0);
        }
    }
}
