// SPDX-License-Identifier: GPL-2.0

//! The cgroups that each process protects, so that no other fences them.
//!
//! The list is an extended attribute of the root. An entry names its process by id and start time, so
//! that of a killed process counts for nothing.

use std::collections::BTreeSet;

use crate::error::Doing;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::{owner, Mount};
use crate::Result;

const ATTRIBUTE: &str = "trusted.resctrl.protected";

/// The place of the start time among the fields that follow the name in `/proc/PID/stat`.
const START_TIME: usize = 19;

/// Returns `ID.START` for the process `id`, if there is one.
fn identity(mount: &Mount, id: &str) -> Option<String> {
    let stat = mount
        .system
        .read_text(&format!("/proc/{}/stat", id.parse::<u32>().ok()?));
    let start = stat.rsplit_once(") ")?.1.split(' ').nth(START_TIME)?;
    Some(format!("{id}.{start}"))
}

fn own_identity(mount: &Mount) -> String {
    identity(mount, &mount.system.kernel.process_id().to_string()).unwrap_or_default()
}

/// Lists each living process's identity with each cgroup that it protects.
fn entries(mount: &Mount) -> Result<BTreeSet<(String, Cgroup)>> {
    let value = owner::read(mount, &GroupPath::ROOT, ATTRIBUTE)?.unwrap_or_default();
    let entry = |entry: &[u8]| {
        let (process, path) = entry.split_at(entry.iter().position(|&byte| byte == b'/')?);
        let process = String::from_utf8(process.to_vec()).ok()?;
        let is_alive = identity(mount, process.split('.').next()?).unwrap_or_default() == process;
        (is_alive || !mount.system.kernel.sees_all_threads())
            .then(|| (process, Cgroup(path.to_vec())))
    };
    Ok(value.split(|&byte| byte == 0).filter_map(entry).collect())
}

/// Returns the cgroups that other processes protect.
pub(super) fn of_others(mount: &Mount) -> Result<BTreeSet<Cgroup>> {
    let own = own_identity(mount);
    let others = entries(mount)?.into_iter().filter(|it| it.0 != own);
    Ok(others.map(|it| it.1).collect())
}

/// Records that this process protects `cgroups`, and no others.
pub(super) fn announce(mount: &Mount, cgroups: &BTreeSet<Cgroup>) -> Result<()> {
    let own = own_identity(mount);
    let updated = |mut entries: BTreeSet<(String, Cgroup)>| {
        entries.retain(|it| it.0 != own);
        entries.extend(cgroups.iter().map(|it| (own.clone(), it.clone())));
        entries
    };
    let before = entries(mount)?;
    if updated(before.clone()) == before {
        return Ok(());
    }
    let _lock = mount.lock_to_change()?;
    let after = updated(entries(mount)?).into_iter();
    let value = Vec::from_iter(after.map(|(process, it)| [process.into_bytes(), it.0].concat()));
    owner::write(mount, &GroupPath::ROOT, ATTRIBUTE, &value.join(&0))
        .doing(|| "cannot record which services are protected")
}
