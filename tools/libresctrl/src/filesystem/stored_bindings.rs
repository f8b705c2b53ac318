// SPDX-License-Identifier: GPL-2.0

//! Bindings on the C driver, which has none of its own.
//!
//! Each group's cgroups are stored in an extended attribute of its directory. Changing a binding moves
//! the threads that are there now, by their ids. A [`Follower`](crate::keeping::Follower) moves those that
//! come later.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use nix::errno::Errno;
use resctrl_model::membership::cgroup_path::Request;

use super::path::{Cgroup, GroupPath};
use super::scratch::is_samplers;
use super::state::Binding;
use super::{owner, Mount};
use crate::error::{errno, Doing};
use crate::system::Cgroups;
use crate::Result;

const ATTRIBUTE: &str = "trusted.resctrl.cgroups";

/// Each round of moving catches the threads that were born during the round before.
const ROUNDS: usize = 8;

/// Returns the cgroups that are bound to `group`.
pub(crate) fn of_group(mount: &Mount, group: &GroupPath) -> Result<BTreeSet<Cgroup>> {
    let value = owner::read(mount, group, ATTRIBUTE)?.unwrap_or_default();
    let paths = value.split(|&byte| byte == 0).filter(|it| !it.is_empty());
    Ok(paths.map(|it| Cgroup(it.to_vec())).collect())
}

fn store(mount: &Mount, group: &GroupPath, cgroups: BTreeSet<Cgroup>) -> io::Result<()> {
    let value = Vec::from_iter(cgroups.into_iter().map(|it| it.0)).join(&0);
    mount
        .files
        .set_attribute(&group.relative(), ATTRIBUTE, &value)
}

pub(super) fn read(mount: &Mount) -> Result<BTreeMap<Cgroup, Binding>> {
    let mut bindings = BTreeMap::new();
    for group in mount.groups()?.into_iter().filter(|it| !is_samplers(it)) {
        let binding = Binding {
            group: group.clone(),
            present: false,
        };
        bindings.extend(
            of_group(mount, &group)?
                .into_iter()
                .map(|it| (it, binding.clone())),
        );
    }
    if !bindings.is_empty() {
        let hierarchy = mount
            .system
            .mounts
            .cgroups()
            .doing(|| "cannot find cgroup2")?;
        for (cgroup, binding) in &mut bindings {
            binding.present = hierarchy.as_ref().is_some_and(|it| it.id(cgroup).is_ok());
        }
    }
    Ok(bindings)
}

/// Lists the threads that the binding of `top` decides: those that no deeper one of `bindings` covers.
pub(crate) fn threads_under(
    cgroups: &dyn Cgroups,
    top: &Cgroup,
    bindings: &BTreeMap<Cgroup, Binding>,
) -> Vec<u32> {
    let (mut threads, mut pending) = (Vec::new(), vec![top.clone()]);
    while let Some(cgroup) = pending.pop() {
        threads.extend(cgroups.threads(&cgroup).unwrap_or_default());
        let names = cgroups.children(&cgroup).unwrap_or_default();
        let children = names.iter().map(|name| cgroup.child(name));
        pending.extend(children.filter(|child| !bindings.contains_key(child)));
    }
    // A thread of another pid namespace shows as 0. Writing 0 would move the writer.
    threads.retain(|&id| id != 0);
    threads
}

/// Moves a thread to `group` from wherever it is. One that has ended is no error.
pub(crate) fn place(mount: &Mount, thread: u32, group: &GroupPath) -> io::Result<()> {
    let steps = group
        .is_monitor()
        .then(|| group.parent())
        .into_iter()
        .chain([group.clone()]);
    match steps
        .into_iter()
        .try_for_each(|it| mount.move_thread(thread, &it))
    {
        Err(error) if errno(&error) == Errno::ESRCH => Ok(()),
        result => result,
    }
}

/// Moves the threads under the binding of `top` to the group `to`: those in `from` or, without it, all.
fn move_threads(
    mount: &Mount,
    top: &Cgroup,
    from: Option<&GroupPath>,
    to: &GroupPath,
) -> io::Result<()> {
    let (Some(hierarchy), bindings) = (
        mount.system.mounts.cgroups()?,
        read(mount).map_err(io::Error::other)?,
    ) else {
        return Ok(());
    };
    let mut moved = BTreeSet::new();
    for _ in 0..ROUNDS {
        let mut threads = threads_under(&*hierarchy, top, &bindings);
        let members =
            BTreeSet::from_iter(mount.tasks(from.unwrap_or(to)).map_err(io::Error::other)?);
        threads.retain(|id| members.contains(id) == from.is_some() && moved.insert(*id));
        if threads.is_empty() {
            break;
        }
        threads
            .into_iter()
            .try_for_each(|id| place(mount, id, to))?;
    }
    Ok(())
}

impl Mount {
    /// Carries out `cgroup:PATH` or `-cgroup:PATH` for `group`, on either driver.
    pub(crate) fn write_binding(&self, group: &GroupPath, command: &[u8]) -> io::Result<()> {
        let request = Request::parse(command).filter(|_| !self.has_info("cgroups"));
        let Some(Request { starts, typed }) = request else {
            return self.write(group, resctrl_model::text::entries::TASKS, command);
        };
        let cgroup = Cgroup::parse(typed).map_err(io::Error::other)?;
        let bindings = read(self).map_err(io::Error::other)?;
        let others = |group: &GroupPath| {
            let own = bindings
                .iter()
                .filter(|(path, it)| it.group == *group && **path != cgroup);
            BTreeSet::from_iter(own.map(|it| it.0.clone()))
        };
        if starts {
            store(
                self,
                group,
                &others(group) | &BTreeSet::from([cgroup.clone()]),
            )?;
        }
        if let Some(old) = bindings
            .get(&cgroup)
            .filter(|it| !starts || it.group != *group)
        {
            store(self, &old.group, others(&old.group))?;
        }
        let outer = cgroup.ancestors().find_map(|it| bindings.get(&it));
        match starts {
            true => move_threads(self, &cgroup, None, group),
            false => move_threads(
                self,
                &cgroup,
                Some(group),
                outer.map_or(const { &GroupPath::ROOT }, |it| &it.group),
            ),
        }
    }
}
