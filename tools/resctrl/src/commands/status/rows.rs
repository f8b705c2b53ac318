// SPDX-License-Identifier: GPL-2.0

//! What the text and the JSON both say about each group.

use std::collections::BTreeMap;

use libresctrl::filesystem::bandwidth::Scale;
use libresctrl::filesystem::owner::Owner;
use libresctrl::filesystem::path::{Cgroup, GroupPath};
use libresctrl::filesystem::scratch::Purpose;
use libresctrl::filesystem::state::Group;
use libresctrl::operations::Status;
use resctrl_model::monitoring::event::Event;

/// One group.
pub struct Row<'a> {
    pub path: &'a GroupPath,
    pub group: &'a Group,
    pub mode: &'static str,
    pub threads: usize,
    /// A word for its owner. It is `None` for the default group, and if this user cannot tell.
    pub owner: Option<&'static str>,
    /// Whether it has a limit in MiB/s that lets remote traffic through.
    pub local_only: bool,
    /// The cgroups that are bound to it, and whether each exists.
    pub cgroups: Vec<(&'a Cgroup, bool)>,
}

impl Row<'_> {
    /// Returns the path of the file that has made the group.
    pub fn owner_file(&self) -> Option<&[u8]> {
        match &self.group.owner {
            Owner::File(path) => Some(path),
            _ => None,
        }
    }
}

fn owner(status: &Status, path: &GroupPath, group: &Group) -> Option<&'static str> {
    Some(match group.owner {
        Owner::Other if path.is_root() || !status.knows_owners => return None,
        Owner::Other => "other",
        Owner::Set => "set",
        Owner::File(_) => "file",
        Owner::Scratch(Purpose::Run) => "run",
        Owner::Scratch(Purpose::Top) => "top",
        Owner::Scratch(Purpose::Doctor) => "doctor",
        Owner::Scratch(Purpose::Protect) => "protect",
        Owner::Scratch(Purpose::Daemon) => "daemon",
    })
}

/// A driver that has no `mba_MBps_event` counts only local traffic.
fn is_local_only(status: &Status, group: &Group) -> bool {
    let is_limited = status.overview.machine.bandwidths().any(|(line, scale)| {
        scale == Scale::Mbps && line.of(&group.values).any(|it| it.1 < scale.unlimited())
    });
    is_limited && group.event.as_deref() != Some(Event::Total.name())
}

/// Returns a row for each group, in order.
pub fn rows(status: &Status) -> Vec<Row<'_>> {
    let state = &status.overview.state;
    // Searching the bindings for each group would take quadratic time.
    let mut cgroups = BTreeMap::<_, Vec<_>>::new();
    for (cgroup, binding) in &state.bindings {
        let of_group = cgroups.entry(&binding.group).or_default();
        of_group.push((cgroup, binding.present));
    }
    let rows = state.groups.iter().map(|(path, group)| Row {
        path,
        group,
        mode: match path.is_monitor() {
            true => "monitor",
            false => group.mode.name(),
        },
        threads: status.threads[path],
        owner: owner(status, path, group),
        local_only: is_local_only(status, group),
        cgroups: cgroups.remove(path).unwrap_or_default(),
    });
    rows.collect()
}
