// SPDX-License-Identifier: GPL-2.0

//! The `tasks` file.

use super::{cgroups, classes, watches};
use crate::group::Group;
use crate::membership::switch::Switcher;
use crate::model::membership::pids::{self, Target};
use crate::model::membership::{cgroup_path, group_id::GroupId};
use crate::model::refusal::{Outcome, Refusal};
use crate::mount::Mount;
use crate::sys::task::{self, Thread};
use crate::sys::{fs::Text, vectors::Reserved};
use core::fmt::Write;
use kernel::sync::rcu;

/// Adds to `pids` the members of `group` that are visible in the caller's pid namespace.
fn find_members(mount: &Mount, group: &Group, pids: &mut Reserved<i32>) -> Outcome {
    let (_config, switcher) = (mount.configure(group)?, &mount.driver.switcher);
    let Ok(group_id) = group.id_for("tasks") else {
        return Ok(());
    };
    switcher.for_each_member(group_id, &mut |thread| {
        let settled = switcher.group_after_fork(thread);
        if settled.is_some_and(|settled| group_id.has(settled)) {
            thread
                .visible_pid()
                .into_iter()
                .for_each(|pid| pids.push(pid));
        }
    });
    Ok(())
}

/// Lists the tasks of `group`.
pub(crate) fn show(mount: &Mount, group: &Group, out: &mut Text) -> Outcome {
    let mut pids = Reserved::new(32)?;
    loop {
        find_members(mount, group, &mut pids)?;
        if !pids.grow()? {
            return Ok(pids.iter().try_for_each(|pid| writeln!(out, "{pid}"))?);
        }
    }
}

/// Refuses `lines` about bindings or watches, unless root both opened the file and writes to it. A
/// user could otherwise pass an open file to a privileged program, and choose what that prints.
pub(crate) fn authorize(lines: &[u8], opened_by_root: bool) -> Outcome {
    if opened_by_root && task::caller_is_root() {
        Ok(())
    } else if cgroups::names_cgroup(lines) {
        Err(Refusal::MayNotBind)
    } else if watches::names_watch(lines) {
        Err(Refusal::MayNotWatch)
    } else {
        Ok(())
    }
}

/// Carries out a write to `tasks`.
pub(crate) fn store(mount: &Mount, group: &Group, lines: &[u8]) -> Outcome {
    if watches::names_watch(lines) {
        return watches::store(mount, group, lines);
    }
    let changes = cgroups::TasksWrite::prepare(mount, lines)?;
    let _config = mount.configure(group)?;
    let (switcher, group_id) = (&mount.driver.switcher, group.id_for("tasks")?);
    let move_list = |list: &[u8]| {
        pids::parse(list)?.try_for_each(|target| move_target(switcher, target?, group_id))
    };
    let outcome = match &changes {
        None => move_list(lines),
        Some(changes) => changes.carry_out(switcher, group_id, move_list),
    };
    match outcome {
        Err(Refusal::ForeignTask(pid)) => {
            Err(explain_foreign(mount, pid).unwrap_or(Refusal::ForeignTask(pid)))
        }
        _ => outcome,
    }
}

/// Says which control group the task `pid` is in, and which binding put it there, unless it has
/// exited. Call this under the configuration lock.
#[cold]
fn explain_foreign(mount: &Mount, pid: i32) -> Option<Refusal> {
    let (switcher, rcu) = (&mount.driver.switcher, rcu::read_lock());
    let thread = Thread::find(&rcu, pid)?;
    let (control, binding) = (
        switcher.group_of(thread).control,
        switcher.placed_by(thread),
    );
    drop(rcu);
    let group = classes::control_group_name(mount, &|visit| visit.index == Some(control))?;
    let path = binding
        .as_ref()
        .and_then(|it| cgroup_path::seen_from(b"", it.as_ref()));
    Some(match path {
        Some(path) => Refusal::BoundTask(pid, group, path.into()),
        None => Refusal::TaskInGroup(pid, group),
    })
}

fn move_target(switcher: &Switcher, target: Target, group_id: GroupId) -> Outcome {
    let (Target::Thread(pid) | Target::Process(pid)) = target;
    let rcu = rcu::read_lock();
    let thread = Thread::find(&rcu, pid).ok_or(Refusal::NoTask(pid))?;
    let check = |thread: Thread<'_>, from: Option<GroupId>| {
        let pid = || thread.visible_pid().unwrap_or(pid);
        if !thread.is_controlled_by_caller(&rcu) {
            Err(Refusal::NotOwner(pid()))
        } else if from.is_some_and(|from| !group_id.admits(from)) {
            Err(Refusal::ForeignTask(pid()))
        } else {
            Ok(())
        }
    };

    check(thread, Some(switcher.group_of(thread)))?;
    if let Target::Thread(_) = target {
        switcher.move_thread(thread, group_id);
        return Ok(());
    }
    let mut outcome = Ok(());
    thread.for_each_sibling(&rcu, |thread| {
        outcome = outcome.and_then(|()| check(thread, switcher.group_after_fork(thread)))
    });
    outcome?;
    // A thread that starts during this walk is either visited, or inherits the group from a thread
    // that has already been moved.
    thread.for_each_sibling(&rcu, |thread| {
        // The check above skipped threads that are still being forked. If such a thread appears to
        // be in another control group, leave it alone: either its tag is stale and it is about to
        // inherit the new one, or it really belongs there.
        if group_id.admits(switcher.group_of(thread)) {
            switcher.move_thread_later(thread, group_id);
        }
    });
    switcher.flush();
    Ok(())
}
