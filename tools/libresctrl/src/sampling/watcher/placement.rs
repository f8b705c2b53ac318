// SPDX-License-Identifier: GPL-2.0

//! Getting threads into their slots: by watches on the module, and by their ids on the C driver.
//!
//! Neither can change an allocation. A monitor group takes only threads of its own control group, and
//! no thread is ever written to a control group.

use std::collections::BTreeMap;
use std::sync::Arc;

use resctrl_model::limits::MAX_WRITE;
use resctrl_model::text::entries::TASKS;

use super::census::Thread;
use super::members::{Members, Target};
use super::slots::{Doubt, Slots};
use super::Context;
use crate::filesystem::path::GroupPath;

/// Returns the rows that `thread` belongs to: that of its service, and that of its process.
fn targets(thread: &Thread) -> [Option<Target>; 2] {
    let service = thread
        .service
        .as_ref()
        .map(|it| Target::new(it, thread.group.parent()));
    let process = service.clone().zip(thread.process.as_ref());
    [
        service,
        process.map(|(service, it)| Target {
            process: Some(it.pid),
            ..service
        }),
    ]
}

/// Returns the slots of those rows.
fn slots_of(members: &Members, targets: &[Option<Target>; 2]) -> [Option<u32>; 2] {
    targets
        .each_ref()
        .map(|it| members.all.get(it.as_ref()?)?.slot)
}

/// Finds the threads that were not where they belong during the last period, and marks the slots that
/// had them. Returns the rows that have missed them, and whether any thread is to be moved.
pub fn find_strays(
    at: &Context,
    threads: &[Thread],
    members: &Members,
    slots: &mut Slots,
) -> (Vec<Target>, bool) {
    let by_path = BTreeMap::from_iter(slots.all.iter().map(|(id, it)| (it.path().clone(), *id)));
    let (mut missing, mut must_move) = (Vec::new(), false);
    for thread in threads {
        let (targets, current) = (targets(thread), by_path.get(&thread.group).copied());
        let [of_service, of_process] = slots_of(members, &targets);
        // With watches, a thread that is in no slot for processes is in that of its service.
        let current = current.or(of_service.filter(|_| at.has_watches));
        if current == of_process.or(of_service) {
            continue;
        }
        must_move = true;
        let [service, process] = targets;
        missing.extend(process);
        match current
            .filter(|_| current != of_service)
            .and_then(|id| slots.all.get_mut(&id))
        {
            Some(slot) if slot.key.service.is_some() && slot.key.service == thread.service => {
                slot.doubt = slot.doubt.max(Doubt::Processes);
            }
            Some(slot) => {
                slot.doubt = Doubt::Services;
                missing.extend(service);
            }
            None => missing.extend(service.filter(|_| current.is_none())),
        }
    }
    missing.sort();
    missing.dedup();
    (missing, must_move)
}

/// Marks the slots that have a thread which nothing will take out of them.
pub fn find_spoilt(
    at: &Context,
    threads: &[Thread],
    is_placed: impl Fn(&Target) -> bool,
    slots: &mut Slots,
) {
    let mut by_path = BTreeMap::from_iter(slots.all.values_mut().map(|it| (it.path().clone(), it)));
    for thread in threads {
        if let Some(slot) = by_path.get_mut(&thread.group) {
            let [service, process] = targets(thread);
            let mut movable = service
                .filter(|_| !at.has_watches)
                .into_iter()
                .chain(process);
            slot.is_spoilt |= !movable.any(|it| is_placed(&it));
        }
    }
}

/// Writes `lines` to the `tasks` of `group`, in as few writes as will do. Returns whether all were taken.
fn write_lines(at: &Context, group: &GroupPath, lines: Vec<Vec<u8>>) -> bool {
    let mut writes = vec![Vec::new()];
    for line in lines {
        match writes.last_mut() {
            Some(text) if text.len() + line.len() + 2 < MAX_WRITE => {
                text.extend([&line[..], b"\n"].concat())
            }
            _ => writes.push([&line[..], b"\n"].concat()),
        }
    }
    writes
        .iter()
        .filter(|it| at.mount.write(group, TASKS, it).is_err())
        .count()
        == 0
}

/// Moves the watches of `moves`, each a target with its old slot and its new one.
pub fn move_watches(
    at: &Context,
    moves: &[(Arc<Target>, Option<u32>, Option<u32>)],
    slots: &mut Slots,
) {
    let mut lines = BTreeMap::<(bool, u32), Vec<Vec<u8>>>::new();
    for (target, old, new) in moves.iter().filter(|it| it.0.process.is_none()) {
        // Starting a watch takes it from the slot that had it.
        let (starts, slot) = (new.is_some(), new.or(*old));
        let line = [
            if starts { &b"watch:"[..] } else { b"-watch:" },
            &target.cgroup.typed(),
        ]
        .concat();
        slot.inspect(|&id| lines.entry((starts, id)).or_default().push(line));
    }
    for ((_, id), lines) in lines {
        if let Some(slot) = slots.all.get_mut(&id) {
            // Its counts would be put under the wrong names.
            slot.is_spoilt |= !write_lines(at, slot.path(), lines);
        }
    }
}

/// Moves those of `threads` that are not in their slots.
pub fn move_threads(at: &Context, threads: &[Thread], members: &Members, slots: &Slots) {
    let mut last_process = None;
    for thread in threads {
        let [of_service, of_process] = slots_of(members, &targets(thread));
        let slot = of_process
            .or(of_service.filter(|_| !at.has_watches))
            .and_then(|id| slots.all.get(&id));
        let Some(group) = slot.map(|it| it.path()).filter(|it| **it != thread.group) else {
            continue;
        };
        // The thread may have ended, or have been moved to another control group.
        let _ = match thread.process.as_ref().filter(|_| at.has_watches) {
            Some(process)
                if last_process.replace((process.pid, group)) == Some((process.pid, group)) =>
            {
                continue
            }
            Some(process) => at.mount.write(
                group,
                TASKS,
                format!("watch-tgid:{}", process.pid).as_bytes(),
            ),
            None => at.mount.move_thread(thread.id, group),
        };
    }
}
