// SPDX-License-Identifier: GPL-2.0

//! Monitor groups for the machine's services and containers.
//!
//! Watching must not change what any thread is allocated, so it follows three rules:
//!
//! - A thread is written to a monitor group of the control group that the thread is in. The driver
//!   refuses the write if the thread has moved meanwhile.
//! - No binding is written, since a binding would also move threads that someone has placed by hand.
//! - A thread that a binding has placed is left alone, since writing its id would stop it from
//!   following that binding.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use nix::errno::Errno;

use super::threads::{self, Thread};
use super::{Note, Unwatched};
use crate::error::{errno, Doing};
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::scratch::{self, is_scratch, Purpose, Scratch};
use crate::filesystem::state::read_bindings;
use crate::filesystem::{Lock, Members, Mount};
use crate::sampling::assignable::{can_spare_counters, release_counters};
use crate::sampling::rate_limits::RateLimits;
use crate::sampling::Subject;
use crate::system::Cgroups;
use crate::{Error, Result};

/// One RMID in this many is left for others, since a container that cannot get one does not start.
const SPARE_ONE_IN: usize = 8;

/// A service, and a control group that has threads of it. Each such pair needs a monitor group.
type Target = (Cgroup, GroupPath);

/// The services whose threads are counted by groups that the watcher has not made.
type CountedElsewhere = BTreeMap<GroupPath, BTreeSet<Cgroup>>;

/// A monitor group that the watcher has made.
struct Monitor {
    group: Scratch,
    /// False if the group has given back its assignable counters.
    counts_traffic: bool,
}

/// Keeps the threads of each service in a monitor group, until it is dropped.
pub struct Watcher {
    mount: Mount,
    cgroups: Arc<dyn Cgroups>,
    rmids: usize,
    monitors: BTreeMap<Target, Monitor>,
    /// The groups that count services, and the services that each one counts.
    pub subjects: BTreeMap<GroupPath, Subject>,
    pub notes: Vec<Note>,
}

impl Watcher {
    pub fn new(mount: &Mount, rmids: usize) -> Result<Self> {
        mount.warn_of_cgroup_namespace();
        let cgroups = mount.system.mounts.cgroups();
        let cgroups = cgroups.doing(|| "cannot read /proc/self/mountinfo")?;
        Ok(Self {
            mount: mount.clone(),
            cgroups: cgroups.ok_or(Error::NoCgroups)?,
            rmids,
            monitors: BTreeMap::new(),
            subjects: BTreeMap::new(),
            notes: Vec::new(),
        })
    }

    /// Sorts the threads into those to watch here, and those that another group counts already.
    fn divide(
        &self,
        threads: Vec<Thread>,
        members: &Members,
    ) -> (BTreeMap<Target, Vec<u32>>, CountedElsewhere) {
        let ours: BTreeSet<_> = self.monitors.values().map(|it| &it.group.path).collect();
        let (mut wanted, mut elsewhere) = (BTreeMap::<_, Vec<_>>::new(), CountedElsewhere::new());
        for thread in threads {
            // The in-tree driver lists no task in the root on a machine without allocation.
            let group = members
                .get(&thread.id)
                .unwrap_or(const { &GroupPath::ROOT });
            if thread.bound_to.as_ref() == Some(group)
                || (group.is_monitor() && !ours.contains(group))
            {
                elsewhere
                    .entry(group.clone())
                    .or_default()
                    .insert(thread.service);
            } else {
                wanted
                    .entry((thread.service, group.parent()))
                    .or_default()
                    .push(thread.id);
            }
        }
        (wanted, elsewhere)
    }

    /// Makes a monitor group of `parent`. Returns `None` if a later attempt may succeed.
    fn make_group(&self, parent: &GroupPath, lock: &Lock) -> Result<Option<Scratch>> {
        let mount = &self.mount;
        let path = scratch::fresh_path(mount, Purpose::Top, Some(parent));
        match mount
            .try_create(&path)
            .and_then(|()| Scratch::own(mount, path, lock))
        {
            Ok(group) => Ok(Some(group)),
            Err(error) if matches!(errno(&error), Errno::EACCES | Errno::EPERM | Errno::EROFS) => {
                Err(Error::CannotWatch(mount.explain(error)))
            }
            // The RMIDs are in limbo, or the control group has been removed.
            Err(_) => Ok(None),
        }
    }

    /// Puts new threads in their groups, and removes the groups that are no longer needed.
    pub fn refresh(&mut self) -> Result<()> {
        let mount = &self.mount.clone();
        let Some(lock) = mount.try_lock_to_change()? else {
            self.notes = vec![Note::Locked];
            return Ok(());
        };
        // The cgroups are read before the groups. Otherwise a thread that is born in between would
        // be in no group's list, and would seem to be in the default group.
        let threads = threads::list(&*self.cgroups, &read_bindings(mount)?);
        let (members, existing) = (mount.members()?, BTreeSet::from_iter(mount.groups()?));
        let (mut wanted, mut elsewhere) = self.divide(threads, &members);
        let limits = RateLimits::read(mount)?;

        let mut left_out = BTreeMap::<Unwatched, usize>::new();
        let mut leave_out = |why| *left_out.entry(why).or_default() += 1;
        let bound_to_root = elsewhere.remove(&GroupPath::ROOT).into_iter().flatten();
        bound_to_root.for_each(|_| leave_out(Unwatched::BoundToRoot));
        wanted.retain(|(_, group), threads| {
            let escapes =
                group.is_root() && limits.apply_through_cpus(&*mount.system.kernel, threads);
            if escapes {
                leave_out(Unwatched::OnLimitedCpus);
            }
            !escapes
        });
        self.monitors.retain(|target, monitor| {
            let hides_traffic = !monitor.counts_traffic && limits.apply_to(&target.1);
            wanted.contains_key(target) && existing.contains(&monitor.group.path) && !hides_traffic
        });

        let mut room = (self.rmids - self.rmids / SPARE_ONE_IN).saturating_sub(existing.len());
        let mut lacks_counters = self.monitors.values().any(|it| !it.counts_traffic);
        for (target, threads) in wanted {
            if room > 0 && !self.monitors.contains_key(&target) {
                let counts_traffic = can_spare_counters(mount)?;
                lacks_counters |= !counts_traffic;
                if !counts_traffic && limits.apply_to(&target.1) {
                    leave_out(Unwatched::NoCounterForLimit);
                    continue;
                }
                if let Some(group) = self.make_group(&target.1, &lock)? {
                    room -= 1;
                    if !counts_traffic {
                        release_counters(mount, &group.path);
                    }
                    self.monitors.insert(
                        target.clone(),
                        Monitor {
                            group,
                            counts_traffic,
                        },
                    );
                }
            }
            let Some(Monitor { group, .. }) = self.monitors.get(&target) else {
                leave_out(Unwatched::NoRmid);
                continue;
            };
            for thread in threads {
                if members.get(&thread) != Some(&group.path) {
                    // The thread may have ended, or have been moved to another control group.
                    let _ = mount.move_thread(thread, &group.path);
                }
            }
        }

        let notes = left_out
            .into_iter()
            .map(|(why, count)| Note::Unwatched(why, count));
        let root = mount.root.clone();
        self.notes = notes
            .chain(lacks_counters.then_some(Note::TooFewCounters { root }))
            .collect();
        self.subjects = self.subjects_with(elsewhere);
        Ok(())
    }

    /// Returns the services that each group counts, for the watcher's own groups and for those in
    /// `elsewhere`.
    fn subjects_with(&self, elsewhere: CountedElsewhere) -> BTreeMap<GroupPath, Subject> {
        let own = self.monitors.iter();
        let own = own.map(|((service, _), it)| (it.group.path.clone(), vec![service.clone()]));
        let others = elsewhere
            .into_iter()
            .map(|(group, services)| (group, Vec::from_iter(services)));
        let subject = |(counting, cgroups): (GroupPath, _)| {
            // The name of a scratch group would tell the user nothing.
            let group = match counting.is_monitor() && is_scratch(&counting) {
                true => counting.parent(),
                false => counting.clone(),
            };
            (counting, Subject { cgroups, group })
        };
        own.chain(others).map(subject).collect()
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        let _lock = self.mount.try_lock_to_change();
        self.monitors.clear();
    }
}
