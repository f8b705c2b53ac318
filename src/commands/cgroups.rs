// SPDX-License-Identifier: GPL-2.0

//! The lines of a write to `tasks` that bind and unbind cgroups.

use crate::membership::cgroups::{MigrationProbe, Path};
use crate::membership::switch::Switcher;
use crate::model::limits::{MAX_BINDINGS, MAX_PATH};
use crate::model::membership::cgroup_path::{self, Request};
use crate::model::membership::group_id::GroupId;
use crate::model::membership::pids::Target;
use crate::model::refusal::{Outcome, Refusal};
use crate::model::{membership::pids, text};
use crate::mount::Mount;
use crate::sys::cgroup::Cgroup;
use crate::sys::task::Thread;
use kernel::prelude::*;
use kernel::rbtree::RBTree;
use kernel::sync::{rcu, Arc};

/// Returns the length of the normalized path that consists of `names`.
fn length<'a>(names: impl Iterator<Item = &'a [u8]>) -> usize {
    names.fold(0, |sum: usize, name| {
        sum.saturating_add(name.len()).saturating_add(1)
    })
}

/// Appends `names` to the normalized `path`, whose capacity must be sufficient.
fn append<'a>(path: &mut KVec<u8>, names: impl Iterator<Item = &'a [u8]>) {
    for &byte in names.flat_map(|name| Iterator::chain(b"/".iter(), name)) {
        let _ = path.push_within_capacity(byte);
    }
}

/// Returns the normalized path of the root of the caller's cgroup namespace.
pub(super) fn namespace_root() -> Outcome<KVec<u8>> {
    let gone = Refusal::Gone("cgroup namespace");
    let size = length(
        Cgroup::namespace_root(&rcu::read_lock())
            .ok_or(gone)?
            .names(),
    );
    // The path cannot change between the two reads: only the caller can change its own namespace,
    // and cgroups of the unified hierarchy cannot be renamed.
    let mut path = KVec::with_capacity(size, GFP_KERNEL_ACCOUNT)?;
    append(
        &mut path,
        Cgroup::namespace_root(&rcu::read_lock())
            .ok_or(gone)?
            .names(),
    );
    Ok(path)
}

/// Returns the path that `request` names in a cgroup namespace whose root is `root`.
pub(super) fn path_of(request: Request<'_>, root: &[u8]) -> Outcome<Path> {
    let names = Iterator::chain(cgroup_path::names(root), request.names()?);
    let size = length(names.clone());
    if size > MAX_PATH {
        return Err(Refusal::CgroupTooLong(size));
    }
    let mut path = KVec::with_capacity(size, GFP_KERNEL_ACCOUNT)?;
    append(&mut path, names);
    Ok(Path(Arc::new(path, GFP_KERNEL_ACCOUNT)?))
}

/// Registers the migration probe, unless `mount` has it. Call this without the configuration lock.
pub(super) fn follow_migrations(mount: &Mount) -> Outcome {
    let mut probe = mount.migration_probe.lock();
    if probe.is_none() {
        *probe = Some(MigrationProbe::new(&mount.driver.switcher)?);
    }
    Ok(())
}

/// Tells whether any of `lines` binds or unbinds a cgroup.
pub(super) fn names_cgroup(lines: &[u8]) -> bool {
    lines.contains(&b':') && text::lines(lines).any(|line| Request::parse(line).is_some())
}

/// One line of a write to `tasks`.
enum TasksLine<'a> {
    /// A list of task ids.
    Tasks(&'a [u8]),
    /// A request to bind or unbind the cgroup at this path.
    Cgroup(Request<'a>, Path),
}

impl<'a> TasksLine<'a> {
    fn parse(line: &'a [u8], root: &[u8]) -> Outcome<Self> {
        let Some(request) = Request::parse(line) else {
            // Check the ids now, so that a misspelt keyword or a wrong id refuses the write before
            // any earlier line takes effect.
            for target in pids::parse(line)? {
                let (Target::Thread(pid) | Target::Process(pid)) = target?;
                Thread::find(&rcu::read_lock(), pid).ok_or(Refusal::NoTask(pid))?;
            }
            return Ok(Self::Tasks(line));
        };
        Ok(Self::Cgroup(request, path_of(request, root)?))
    }

    /// Tells whether the line binds or unbinds. Returns `None` for a list of tasks.
    fn binds(&self) -> Option<bool> {
        match self {
            Self::Tasks(_) => None,
            Self::Cgroup(request, _) => Some(request.starts),
        }
    }

    fn path(&self) -> Option<&Path> {
        match self {
            Self::Tasks(_) => None,
            Self::Cgroup(_, path) => Some(path),
        }
    }
}

/// A write to `tasks` that names a cgroup, with its memory reserved.
pub(super) struct TasksWrite<'a> {
    lines: KVVec<TasksLine<'a>>,
    /// For each line, whether the last line before it that has the same path binds or unbinds.
    earlier: KVVec<Option<bool>>,
}

/// Works out [`TasksWrite::earlier`].
fn earlier_requests(lines: &[TasksLine<'_>]) -> Result<KVVec<Option<bool>>> {
    let mut earlier = KVVec::with_capacity(lines.len(), GFP_KERNEL_ACCOUNT)?;
    let mut last = RBTree::<&[u8], bool>::new();
    for line in lines {
        let replaced = match line {
            TasksLine::Tasks(_) => None,
            TasksLine::Cgroup(request, path) => {
                last.try_create_and_insert(path.as_ref(), request.starts, GFP_KERNEL_ACCOUNT)?
            }
        };
        earlier.push_within_capacity(replaced.map(|node| node.to_key_value().1))?;
    }
    Ok(earlier)
}

impl<'a> TasksWrite<'a> {
    /// Parses `lines`. Returns `None` if they name no cgroup. This may register the migration
    /// probe, so call it without the configuration lock.
    pub(super) fn prepare(mount: &Mount, lines: &'a [u8]) -> Outcome<Option<Self>> {
        if !names_cgroup(lines) {
            return Ok(None);
        }
        let (root, mut changes) = (namespace_root()?, KVVec::new());
        for line in text::lines(lines) {
            changes.push(TasksLine::parse(line, &root)?, GFP_KERNEL_ACCOUNT)?;
        }
        let earlier = earlier_requests(&changes).map_err(|_| Refusal::OutOfMemory)?;
        if changes.iter().any(|it| it.binds() == Some(true)) {
            follow_migrations(mount)?;
        }
        Ok(Some(Self {
            lines: changes,
            earlier,
        }))
    }

    /// Checks each cgroup line against the bindings as they will be after the earlier lines.
    fn check(&self, switcher: &Switcher, group_id: GroupId) -> Outcome {
        let mut count = switcher.binding_count();
        for (change, earlier) in self.lines.iter().zip(&self.earlier) {
            let TasksLine::Cgroup(request, path) = change else {
                continue;
            };
            let bound = match earlier {
                Some(binds) => binds.then_some(group_id),
                None => switcher.bound_to(path),
            };
            count = match (request.starts, bound) {
                (true, Some(_)) => count,
                (true, None) if count < MAX_BINDINGS => count.saturating_add(1),
                (true, None) => return Err(Refusal::TooManyBindings(request.typed.into())),
                (false, _) if bound == Some(group_id) => count.saturating_sub(1),
                (false, _) => return Err(Refusal::NotBound(request.typed.into())),
            };
        }
        Ok(())
    }

    /// Carries out the lines for the group `group_id`, under the configuration lock. Lines that
    /// list tasks are passed to `move_list`. If `move_list` refuses a line, the earlier lines stay
    /// in effect; any other refusal changes nothing.
    pub(super) fn carry_out(
        &self,
        switcher: &Switcher,
        group_id: GroupId,
        move_list: impl Fn(&[u8]) -> Outcome,
    ) -> Outcome {
        self.check(switcher, group_id)?;
        // Lines that all bind, or all unbind, do the same together as one by one.
        let mut batches = self
            .lines
            .chunk_by(|a, b| a.binds().is_some() && a.binds() == b.binds());
        let outcome = batches.try_for_each(|batch| {
            let paths = &mut batch.iter().filter_map(TasksLine::path);
            match batch.first() {
                Some(TasksLine::Tasks(list)) => move_list(list)?,
                Some(line) if line.binds() == Some(true) => switcher.bind(paths, group_id),
                _ => switcher.unbind(paths),
            }
            Ok(())
        });
        switcher.flush();
        outcome
    }
}
