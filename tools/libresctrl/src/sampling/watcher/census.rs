// SPDX-License-Identifier: GPL-2.0

//! Which service, process and group each thread is in.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use resctrl_model::text::{self, Radix};

use crate::filesystem::machine::Machine;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::Mount;
use crate::sampling::Process;
use crate::services::{Service, Tree};
use crate::system::Kernel;
use crate::Result;

pub struct Thread {
    pub id: u32,
    /// The cgroup of its service, if it is in one.
    pub service: Option<Cgroup>,
    /// Known only if the processes of its service were asked for.
    pub process: Option<Process>,
    /// The deepest of the groups that were read that has it.
    pub group: GroupPath,
}

/// Returns the value of `key` in a thread's status.
fn status(kernel: &dyn Kernel, thread: u32, key: &[u8]) -> Option<Vec<u8>> {
    let status = kernel
        .read(Path::new(&format!("/proc/{thread}/status")))
        .ok()?;
    let mut lines = status.split(|&byte| byte == b'\n');
    lines.find_map(|line| line.strip_prefix(key)).map(Vec::from)
}

fn process_of(
    kernel: &dyn Kernel,
    thread: u32,
    known: &mut BTreeMap<u32, Vec<u8>>,
) -> Option<Process> {
    let pid = text::number(&status(kernel, thread, b"Tgid:\t")?, Radix::Decimal).ok()?;
    let command = known
        .entry(pid)
        .or_insert_with(|| status(kernel, pid, b"Name:\t").unwrap_or_default());
    Some(Process {
        command: command.clone(),
        pid,
    })
}

/// What to take a census of.
pub struct Census<'a> {
    pub tree: &'a Tree,
    pub services: &'a BTreeMap<Cgroup, Service>,
    /// The processes of the services in and below these cgroups are told apart.
    pub asked: &'a BTreeSet<Cgroup>,
    /// Whether to leave out the threads of all other services.
    pub only_asked: bool,
}

impl Census<'_> {
    /// Lists the threads, and finds each in `groups`, which are in order.
    pub fn take(
        &self,
        mount: &Mount,
        machine: &Machine,
        groups: Vec<GroupPath>,
    ) -> Result<Vec<Thread>> {
        // The cgroups are read before the groups, so that a thread that is in both lists was alive
        // throughout.
        let mut listed = Vec::new();
        for cgroup in self.tree.iter() {
            let service = Service::of(self.services, cgroup).map(|it| &it.cgroup);
            let is_asked =
                service.is_some_and(|it| self.asked.iter().any(|top| top.contains(&it.0)));
            if is_asked || !self.only_asked {
                listed.extend(
                    self.tree
                        .threads(cgroup)
                        .into_iter()
                        .map(|id| (id, service, is_asked)),
                );
            }
        }
        let (mut members, mut commands) = (mount.members_of(groups)?, BTreeMap::new());
        let thread = |(id, service, is_asked): (u32, Option<&Cgroup>, bool)| {
            // The C driver lists no task in the root on a machine without allocation.
            let group = members
                .remove(&id)
                .or((machine.classes == 0).then_some(GroupPath::ROOT))?;
            let process = is_asked
                .then(|| process_of(&*mount.system.kernel, id, &mut commands))
                .flatten();
            Some(Thread {
                id,
                service: service.cloned(),
                process,
                group,
            })
        };
        Ok(listed.into_iter().filter_map(thread).collect())
    }
}
