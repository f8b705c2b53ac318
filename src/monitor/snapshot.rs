// SPDX-License-Identifier: GPL-2.0

//! `info/L3_MON/snapshot`: every group, domain and event in one read.

use super::{L3Monitor, Shared};
use crate::group::{self, Group, Role};
use crate::model::ids::Rmid;
use crate::model::monitoring::counter::{self, Monitoring, Reading};
use crate::model::monitoring::event::Event;
use crate::model::refusal::Outcome;
use crate::sys::vectors::{charged, Reserved};
use crate::sys::{self, fs::Text};
use core::fmt::Write;
use core::ops::Range;
use kernel::prelude::*;
use kernel::sync::{atomic::Acquire, Arc};

const EVENTS: usize = 3;

/// The bytes that the path of a group is expected to have beyond its own name.
const PATH_ESTIMATE: usize = 48;

/// The readings of one group in one cache, in the order of the events. An event that the
/// machine lacks has `None`.
type Readings = [Option<Reading>; EVENTS];

/// The RMID and event to read for each element of a [`Readings`].
type Requests = [Option<(Rmid, Event)>; EVENTS];

/// One group, as it was when the snapshot began.
struct Row {
    group: Arc<Group>,
    rmid: Option<Rmid>,
    /// Where its escaped path is in [`Table::paths`].
    path: Range<usize>,
    /// The row of its control group, if it is a monitor group.
    parent: Option<usize>,
}

struct Table {
    rows: Reserved<Row>,
    paths: Reserved<u8>,
}

impl Table {
    fn collect(root: &Arc<Group>) -> Outcome<Self> {
        // Formatting the paths costs far more than this estimate, which usually spares a second
        // try.
        let (mut rows, mut bytes) = (0usize, 0usize);
        group::visit_tree(root, &mut |visit| {
            rows = rows.saturating_add(1);
            bytes = bytes
                .saturating_add(visit.name.len())
                .saturating_add(PATH_ESTIMATE);
            Ok(())
        })?;
        let mut table = Self {
            rows: Reserved::new(rows)?,
            paths: Reserved::new(bytes)?,
        };
        loop {
            table.fill(root)?;
            if !(table.rows.grow()? | table.paths.grow()?) {
                return Ok(table);
            }
        }
    }

    fn fill(&mut self, root: &Arc<Group>) -> Outcome {
        self.rows.clear();
        self.paths.clear();
        let mut control = None;
        group::visit_tree(root, &mut |visit| {
            let start = self.paths.len();
            self.paths.write_fmt(visit.path)?;
            let parent = control.filter(|_| visit.group.role == Role::Monitor);
            control = parent.or(Some(self.rows.len()));
            self.rows.push(Row {
                group: visit.group.clone(),
                rmid: visit.rmid,
                path: start..self.paths.len(),
                parent,
            });
            Ok(())
        })
    }

    /// Lists the counters to read for each row, so that little is left to do with interrupts off.
    fn requests(&self, monitoring: &Monitoring) -> Outcome<KVVec<Requests>> {
        let mut requests = KVVec::with_capacity(self.rows.len(), GFP_KERNEL_ACCOUNT)?;
        for row in self.rows.iter() {
            let request = |event| row.rmid.zip(event);
            requests.push(monitoring.events.map(request), GFP_KERNEL_ACCOUNT)?;
        }
        Ok(requests)
    }
}

/// Reads each counter of `requests` in `cache` once. A cache that goes offline gives nothing.
fn read(cache: &L3Monitor, requests: &[Requests]) -> Outcome<Option<KVVec<Readings>>> {
    let monitoring = &cache.shared.monitoring;
    let mut readings: KVVec<Readings> = charged(requests.len(), Readings::default)?;
    let mut found = None;
    for cluster in cache.clusters() {
        let totals = readings.as_flattened_mut();
        let cells = requests.as_flattened().iter().zip(totals);
        let first = monitoring.physical(cluster, Rmid::DEFAULT);
        let outcome = cache.run_batched(cells, move |counts, (request, total)| {
            if let Some((rmid, event)) = *request {
                add(
                    total,
                    counts.read_with_kept(Rmid(first.0.wrapping_add(rmid.0)), event),
                );
            }
        });
        found = outcome.ok();
    }
    // A group without an RMID was not read, and shows zeros.
    for readings in readings.iter_mut() {
        for (total, event) in readings.iter_mut().zip(monitoring.events) {
            *total = total.or(event.map(|_| Ok(0)));
        }
    }
    Ok(found.map(|()| readings))
}

#[inline]
fn add(total: &mut Option<Reading>, reading: Reading) {
    *total = Some(total.map_or(reading, |total| counter::sum(total, reading)));
}

/// Writes the snapshot of the groups under `root`.
pub(crate) fn write(out: &mut Text, shared: &Shared, root: &Arc<Group>) -> Outcome {
    let keeps = shared.keeps.load(Acquire);
    let mut table = Table::collect(root)?;
    // The list is short, and is not charged because its lock is held.
    let mut caches = KVec::new();
    caches.extend_from_slice(&shared.caches.lock(), GFP_KERNEL)?;

    let requests = table.requests(&shared.monitoring)?;
    let timestamp = sys::monotonic_ns();
    let mut columns = KVec::new();
    for cache in &caches {
        if let Some(readings) = read(cache, &requests)? {
            columns.push((&**cache, readings), GFP_KERNEL_ACCOUNT)?;
        }
    }

    // A group that lost its RMID meanwhile may have been given another group's counts, so its row
    // is left out. The counts of each remaining monitor group are added to its control group's.
    for (index, row) in table.rows.iter_mut().enumerate() {
        if !row.group.exists() || row.group.state.lock().rmid() != row.rmid {
            row.path = 0..0;
        } else if let Some(parent) = row.parent {
            for (_, readings) in columns.iter_mut() {
                let own = readings.get(index).copied().unwrap_or_default();
                let totals = readings.get_mut(parent).into_iter().flatten();
                for (total, own) in totals.zip(own) {
                    own.into_iter().for_each(|own| add(total, own));
                }
            }
        }
    }

    // A monitor group's bytes may have passed to its parent meanwhile, and so be in the sum twice or
    // not at all. Reading the parent under its lock is slower, but finds them exactly once.
    if shared.keeps.load(Acquire) != keeps {
        for (cache, readings) in columns.iter_mut() {
            let rows = table.rows.iter().zip(readings.iter_mut());
            for (row, totals) in rows.filter(|(row, _)| row.parent.is_none()) {
                for (total, event) in totals.iter_mut().zip(shared.monitoring.events) {
                    *total = event
                        .and_then(|it| cache.read(&row.group, None, it).ok())
                        .or(*total);
                }
            }
        }
    }

    write!(out, "timestamp_ns {timestamp}\ngroup domain")?;
    shared
        .monitoring
        .events()
        .try_for_each(|event| write!(out, " {event}"))?;
    out.push(b"\n")?;
    for (index, row) in table
        .rows
        .iter()
        .enumerate()
        .filter(|(_, row)| !row.path.is_empty())
    {
        let path = table.paths.get(row.path.clone()).unwrap_or_default();
        for (cache, readings) in &columns {
            out.push(path)?;
            write!(out, " {}", cache.id)?;
            for reading in readings.get(index).into_iter().flatten().flatten() {
                out.push(b" ")?;
                counter::write_reading(out, *reading)?;
            }
            out.push(b"\n")?;
        }
    }
    Ok(())
}
