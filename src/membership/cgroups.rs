// SPDX-License-Identifier: GPL-2.0

//! Making and ending bindings, and following threads from cgroup to cgroup.

pub(crate) use super::threads::Path;

use super::switch::Switcher;
use super::threads::{above, tag_of, BindingTable};
use crate::model::limits::MAX_BINDINGS;
use crate::model::membership::bindings::{BindingId, BindingSlot};
use crate::model::membership::group_id::{GroupId, GroupIndex};
use crate::model::refusal::{Outcome, Refusal};
use crate::sys::cgroup::{self, Cgroup, MigrationListener};
use crate::sys::{async_ipi::AsyncIpi, irq_lock::IrqLock, task::Thread};
use crate::sys::{tracepoint::Probes, vectors::filled};
use kernel::prelude::*;
use kernel::sync::{rcu, Arc};

/// Moves a thread that has migrated to the group that its new cgroup is bound to.
#[pin_data]
struct MigrationHandler {
    switcher: Arc<Switcher>,
    #[pin]
    ipi: IrqLock<AsyncIpi<Switcher>>,
}

impl MigrationListener for MigrationHandler {
    fn migrated(&self, rcu: &rcu::Guard, thread: Thread<'_>, whole_process: bool, to: Cgroup<'_>) {
        let arrive = |thread: Thread<'_>| {
            let cpu = self.switcher.retag(thread, |table, tag, process_watcher| {
                *process_watcher = None;
                let binding = above(table, to);
                table.tag_on_arrival(tag, binding)
            });
            if let Some(cpu) = cpu {
                self.ipi.with(|ipi| ipi.send(cpu));
            }
        };
        if whole_process {
            thread.for_each_sibling(rcu, arrive);
        } else {
            arrive(thread);
        }
    }
}

/// The probe on cgroup migrations. It is registered only when a mount gets its first binding or
/// watch, so that migrations cost nothing extra until then.
///
/// Neither create nor drop this under the configuration lock.
pub(crate) struct MigrationProbe {
    _probe: Probes<MigrationHandler, 1>,
}

impl MigrationProbe {
    /// Registers the probe, and allocates the table of bindings.
    pub(crate) fn new(switcher: &Arc<Switcher>) -> Outcome<Self> {
        let mut table = BindingTable::new(filled(MAX_BINDINGS, BindingSlot::default)?);
        let follow = || {
            let ipi = AsyncIpi::new(switcher.clone())?;
            let follower = pin_init!(MigrationHandler {
                switcher: switcher.clone(),
                ipi <- IrqLock::new(ipi),
            });
            cgroup::follow_migrations(Arc::pin_init(follower, GFP_KERNEL)?)
        };
        let probe = follow().map_err(|error| match error {
            ENOMEM => Refusal::OutOfMemory,
            _ => Refusal::Unsupported("following a cgroup", "the kernel's cgroup tracepoints"),
        })?;
        switcher.with_table(|empty| core::mem::swap(empty, &mut table));
        Ok(Self { _probe: probe })
    }
}

impl Switcher {
    fn with_table<R>(&self, action: impl FnOnce(&mut BindingTable) -> R) -> R {
        self.tables.with(|tables| action(&mut tables.bindings))
    }

    /// Returns the number of bindings.
    pub(crate) fn binding_count(&self) -> usize {
        self.with_table(|table| table.count())
    }

    /// Calls `visit` for each binding that `next` finds. The table's lock is not held during the
    /// calls, so interrupts are on.
    fn for_each_id(
        &self,
        next: impl Fn(&BindingTable, Option<BindingId>) -> Option<BindingId>,
        visit: &mut dyn FnMut(BindingId),
    ) {
        let mut last = None;
        while let Some(id) = self.with_table(|table| next(table, last)) {
            visit(id);
            last = Some(id);
        }
    }

    /// Calls `visit` with the path and the group of each binding.
    pub(crate) fn for_each_binding(&self, visit: &mut dyn FnMut(Path, GroupId)) {
        self.for_each_id(BindingTable::next, &mut |id| {
            let copy =
                |table: &mut BindingTable| table.get(id).map(|(path, index)| (path.clone(), index));
            if let Some((path, index)) = self.with_table(copy) {
                visit(path, self.group_at(index));
            }
        });
    }

    /// Returns the group that exactly `path` is bound to.
    pub(crate) fn bound_to(&self, path: &Path) -> Option<GroupId> {
        let index = self.with_table(|table| Some(table.get(table.find(path.as_ref())?)?.1))?;
        Some(self.group_at(index))
    }

    /// Returns the path of the binding that chose the group of `thread`, if one did.
    pub(crate) fn placed_by(&self, thread: Thread<'_>) -> Option<Path> {
        self.with_table(|table| {
            let tag = tag_of(thread);
            let id = tag.binding.filter(|_| tag.placed_by_binding)?;
            Some(table.get(id)?.0.clone())
        })
    }

    /// Binds `paths` to the group `group_id`, with one walk over the threads. That takes effect
    /// after [`Switcher::flush`]. The table must have enough free slots, and a [`MigrationProbe`]
    /// must exist.
    pub(crate) fn bind(&self, paths: &mut dyn Iterator<Item = &Path>, group_id: GroupId) {
        for path in paths {
            let mut path = Some(path.clone());
            self.with_table(|table| table.bind(&mut path, group_id.own));
        }
        let rcu = rcu::read_lock();
        Thread::for_each(&rcu, |thread| {
            self.retag(thread, |table, tag, _| {
                let deepest = above(table, Cgroup::of(&rcu, thread));
                table.tag_after_batch(tag, deepest)
            });
        });
        self.with_table(BindingTable::end_batch);
    }

    /// Ends the bindings of `paths`, with one walk over the threads. That takes effect after
    /// [`Switcher::flush`].
    pub(crate) fn unbind(&self, paths: &mut dyn Iterator<Item = &Path>) {
        for path in paths {
            self.with_table(|table| table.end(table.find(path.as_ref())?, GroupIndex::DEFAULT));
        }
        self.forget_ended_bindings();
    }

    /// Ends the bindings of `group`. Each thread that they placed moves to the group of the next
    /// binding above it or, without one, to the fallback of `group`. That takes effect after
    /// [`Switcher::flush`].
    pub(super) fn end_bindings_of(&self, group: GroupId) {
        let mut ended = false;
        let is_own = |index| group.has(self.group_at(index));
        self.for_each_id(|table, last| table.next_to(last, is_own), &mut |id| {
            ended |= self.with_table(|table| table.end(id, group.fallback().own).is_some());
        });
        if ended {
            self.forget_ended_bindings();
        }
    }

    /// Updates every tag that refers to a binding that has ended, and then frees those bindings.
    fn forget_ended_bindings(&self) {
        Thread::for_each(&rcu::read_lock(), |thread| {
            if tag_of(thread).binding.is_some() {
                self.retag(thread, |table, tag, _| table.without_ended_bindings(tag));
            }
        });
        // The paths are freed outside the lock.
        self.for_each_id(BindingTable::next_ended, &mut |id| {
            drop(self.with_table(|table| table.forget(id)))
        });
    }
}
