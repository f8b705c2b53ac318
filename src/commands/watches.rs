// SPDX-License-Identifier: GPL-2.0

//! A write to `tasks` that starts and ends watches.

use super::cgroups::{follow_migrations, namespace_root, path_of};
use crate::group::{Group, Role};
use crate::membership::{cgroups::Path, switch::Switcher};
use crate::model::limits::MAX_WATCHES;
use crate::model::membership::cgroup_path::Request;
use crate::model::membership::group_id::GroupId;
use crate::model::membership::watches::WatchRequest;
use crate::model::refusal::{Outcome, Refusal};
use crate::model::text;
use crate::mount::Mount;
use crate::sys::task::Thread;
use kernel::prelude::*;
use kernel::sync::rcu;

/// Tells whether any of `lines` starts or ends a watch.
pub(super) fn names_watch(lines: &[u8]) -> bool {
    lines.contains(&b':') && text::lines(lines).any(|line| WatchRequest::parse(line).is_some())
}

/// The lines of a write, with their memory reserved.
#[derive(Default)]
struct Requests<'a> {
    cgroups: KVVec<(Request<'a>, Path)>,
    processes: KVVec<i32>,
}

impl<'a> Requests<'a> {
    fn parse(lines: &'a [u8]) -> Outcome<Self> {
        let (root, mut all) = (namespace_root()?, Self::default());
        for line in text::lines(lines) {
            let request = WatchRequest::parse(line);
            match request.ok_or_else(|| Refusal::MixedWithWatches(line.into()))?? {
                WatchRequest::Cgroup(request) => {
                    let path = path_of(request, &root)?;
                    all.cgroups.push((request, path), GFP_KERNEL_ACCOUNT)?;
                }
                WatchRequest::Process(pid) => {
                    // The end of a fork would overwrite the watch.
                    let exists =
                        Thread::find(&rcu::read_lock(), pid).is_some_and(|it| !it.is_new());
                    exists.then_some(()).ok_or(Refusal::NoTask(pid))?;
                    all.processes.push(pid, GFP_KERNEL_ACCOUNT)?;
                }
            }
        }
        Ok(all)
    }

    fn starts_any(&self) -> bool {
        !self.processes.is_empty() || self.cgroups.iter().any(|(request, _)| request.starts)
    }

    /// Checks each line against the watches as they are before the write.
    fn check(&self, switcher: &Switcher, group_id: GroupId) -> Outcome {
        let mut count = switcher.watch_count();
        for (request, path) in &self.cgroups {
            match (request.starts, switcher.watcher_of(path, group_id)) {
                (true, Some(_)) => {}
                (true, None) if count < MAX_WATCHES => count = count.saturating_add(1),
                (true, None) => return Err(Refusal::TooManyWatches(request.typed.into())),
                (false, watcher) if watcher == Some(group_id) => {}
                (false, _) => return Err(Refusal::NotWatched(request.typed.into())),
            }
        }
        Ok(())
    }
}

/// Carries out `lines`, of which at least one is about a watch. A refusal changes nothing.
pub(super) fn store(mount: &Mount, group: &Group, lines: &[u8]) -> Outcome {
    if group.role == Role::Control {
        return Err(Refusal::WatchInControlGroup);
    }
    let (requests, switcher) = (Requests::parse(lines)?, &mount.driver.switcher);
    if requests.starts_any() {
        follow_migrations(mount)?;
        switcher.reserve_watches()?;
    }
    let _config = mount.configure(group)?;
    let group_id = group.id_for("tasks")?;
    requests.check(switcher, group_id)?;

    let is_first = !core::mem::replace(&mut group.state.lock().has_watched, true);
    if is_first && mount.layout.options.mbps {
        // A limit in MBps counts only its own group's RMIDs. A watched thread of the default group
        // would escape the limit of the group that owns its CPU.
        switcher.yield_to_cpus(group_id);
    }
    let cgroups = requests.cgroups.iter();
    switcher.watch_cgroups(&mut cgroups.map(|(it, path)| (path, it.starts)), group_id);
    for &pid in &requests.processes {
        switcher.watch_process(pid, group_id);
    }
    switcher.flush();
    Ok(())
}
