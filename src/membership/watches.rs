// SPDX-License-Identifier: GPL-2.0

//! Starting and ending watches. Each change takes effect after [`Switcher::flush`].

use super::switch::Switcher;
use super::threads::{Path, WatchTable};
use crate::model::limits::MAX_WATCHES;
use crate::model::membership::group_id::GroupId;
use crate::model::membership::path_table::EntryId;
use crate::model::membership::watches::WatchSlot;
use crate::model::refusal::Outcome;
use crate::sys::{task::Thread, vectors::filled};
use kernel::sync::rcu;

impl Switcher {
    fn with_watches<R>(&self, action: impl FnOnce(&mut WatchTable) -> R) -> R {
        self.tables.with(|tables| action(&mut tables.watches))
    }

    /// Allocates the table of watches, unless the mount has one. Call this without the configuration
    /// lock.
    pub(crate) fn reserve_watches(&self) -> Outcome {
        if self.with_watches(|table| table.capacity()) == 0 {
            let mut spare = WatchTable::new(filled(MAX_WATCHES, WatchSlot::default)?);
            self.with_watches(|table| {
                // Another writer may have been quicker.
                if table.capacity() == 0 {
                    core::mem::swap(table, &mut spare);
                }
            });
        }
        Ok(())
    }

    /// Returns the number of watches of cgroups.
    pub(crate) fn watch_count(&self) -> usize {
        self.with_watches(|table| table.count())
    }

    /// Calls `visit` for each watch of a group that `is_wanted` picks. The table's lock is not held
    /// during the calls.
    fn for_each_watch_of(
        &self,
        is_wanted: &dyn Fn(GroupId) -> bool,
        visit: &mut dyn FnMut(EntryId),
    ) {
        let mut last = None;
        while let Some(id) = self.with_watches(|table| table.next_of(last, is_wanted)) {
            visit(id);
            last = Some(id);
        }
    }

    /// Calls `visit` with the path and the group of each watch of a cgroup.
    pub(crate) fn for_each_watch(&self, visit: &mut dyn FnMut(Path, GroupId)) {
        self.for_each_watch_of(&|_| true, &mut |id| {
            let copy = |table: &mut WatchTable| table.get(id).map(|(path, it)| (path.clone(), it));
            if let Some((path, group)) = self.with_watches(copy) {
                visit(path, group);
            }
        });
    }

    /// Returns the monitor group that watches exactly `path`, if that is `group` or a sibling.
    pub(crate) fn watcher_of(&self, path: &Path, group: GroupId) -> Option<GroupId> {
        self.with_watches(|table| Some(table.get(table.find(group.control, path.as_ref())?)?.1))
    }

    /// Starts or ends the watch of each path for the monitor group `group`, with one walk over the
    /// threads. The table must have enough free slots.
    pub(crate) fn watch_cgroups(
        &self,
        changes: &mut dyn Iterator<Item = (&Path, bool)>,
        group: GroupId,
    ) {
        let mut any = false;
        for (path, starts) in changes {
            // Whichever path is left over is freed outside the lock.
            let mut spare = starts.then(|| path.clone());
            self.with_watches(|table| match starts {
                true => drop(table.add(&mut spare, group)),
                false => {
                    let found = table.find(group.control, path.as_ref());
                    spare = found.and_then(|id| table.remove(id));
                }
            });
            any = true;
        }
        if any {
            Thread::for_each(&rcu::read_lock(), |thread| {
                self.retag(thread, |_, tag, _| tag);
            });
        }
    }

    /// Lets the monitor group `group` watch those threads of the process `pid` that are in its parent.
    pub(crate) fn watch_process(&self, pid: i32, group: GroupId) {
        let rcu = rcu::read_lock();
        if let Some(process) = Thread::find(&rcu, pid) {
            process.for_each_sibling(&rcu, |thread| {
                self.retag(thread, |_, tag, watcher| {
                    if tag.group_index == group.control {
                        *watcher = Some(group);
                    }
                    tag
                });
            });
        }
    }

    /// Ends the watches of `group` and, if it is a control group, of its monitor groups.
    pub(crate) fn end_watches_of(&self, group: GroupId) {
        if self.watch_count() > 0 {
            self.for_each_watch_of(&|it| group.has(it), &mut |id| {
                drop(self.with_watches(|table| table.remove(id)));
            });
        }
    }

    /// Takes the threads that are only watched out of the monitor group `group`, whose watches of
    /// cgroups have ended.
    pub(crate) fn release_watched_threads(&self, group: GroupId) {
        self.for_each_member(group, &mut |thread| {
            self.retag(thread, |_, tag, watcher| {
                watcher.take_if(|it| *it == group);
                tag
            });
        });
    }
}
