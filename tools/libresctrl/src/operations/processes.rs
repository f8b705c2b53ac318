// SPDX-License-Identifier: GPL-2.0

//! Moving processes to a group by their ids, which works on either driver.

use std::collections::BTreeSet;
use std::io;
use std::path::Path;

use nix::errno::Errno;
use resctrl_model::text::{self, entries::TASKS, Radix};

use super::{departures, log};
use crate::change::Effect;
use crate::error::errno;
use crate::filesystem::path::GroupPath;
use crate::filesystem::{Driver, Members, Mount};
use crate::system::System;
use crate::text::units::count;
use crate::{Error, Notice, Result};

/// The most times that a process is searched for threads that are still outside the group.
const ROUNDS: usize = 100;

fn threads_of(system: &System, pid: u32) -> Result<Vec<u32>> {
    let names = system.kernel.list(Path::new(&format!("/proc/{pid}/task")));
    let names = names.map_err(|_| Error::NoSuchProcess(pid))?;
    let ids = names.iter().map(|it| text::number(it, Radix::Decimal));
    Ok(ids.flatten().collect())
}

/// Moves a thread, or `tgid:PID`, from wherever it is. A monitor group takes only threads of its
/// control group.
fn place(mount: &Mount, task: impl ToString, group: &GroupPath) -> io::Result<()> {
    let command = task.to_string();
    if group.is_monitor() {
        mount.write(&group.parent(), TASKS, command.as_bytes())?;
    }
    mount.write(group, TASKS, command.as_bytes())
}

fn refused(mount: &Mount, group: &GroupPath, error: io::Error) -> Error {
    let (group, cause) = (group.clone(), mount.explain(error));
    Error::InGroup { group, cause }
}

/// The processes that are to join a group.
pub(super) struct Moves<'a> {
    mount: &'a Mount,
    group: &'a GroupPath,
    /// Where every thread was before.
    members: Members,
    pids: Vec<u32>,
    pub effects: Vec<Effect>,
    pub departures: Vec<Notice>,
}

impl<'a> Moves<'a> {
    /// Checks that each of `pids` exists, and finds what moving it changes.
    pub fn new(mount: &'a Mount, group: &'a GroupPath, pids: &BTreeSet<u32>) -> Result<Self> {
        let members = match pids.is_empty() {
            true => Members::new(),
            false => mount.members()?,
        };
        let (mut effects, mut departures) = (Vec::new(), Vec::new());
        for &pid in pids {
            let threads = threads_of(&mount.system, pid)?;
            let groups = threads.iter().filter_map(|id| members.get(id));
            let others = groups.filter(|it| !it.is_within(group));
            let others = BTreeSet::from_iter(others.map(GroupPath::parent));
            let who = format!("process {pid}");
            departures.extend(
                others
                    .iter()
                    .filter_map(|it| departures::notice(&who, it, group)),
            );
            effects.extend((!others.is_empty()).then(|| Effect {
                group: group.clone(),
                description: format!("add {who} ({})", count(threads.len(), "thread")),
            }));
        }
        Ok(Self {
            mount,
            group,
            members,
            pids: pids.iter().copied().collect(),
            effects,
            departures,
        })
    }

    /// Moves the threads of `pid` that are not known to be `inside`, and adds them to `moved`.
    /// Returns whether there were any. One that has ended counts, since it may have started another.
    fn round(&self, pid: u32, inside: &mut BTreeSet<u32>, moved: &mut Vec<u32>) -> Result<bool> {
        let mut threads = threads_of(&self.mount.system, pid)?;
        inside.extend(self.mount.tasks(self.group)?);
        threads.retain(|it| !inside.contains(it));
        for &thread in &threads {
            moved.push(thread);
            match place(self.mount, thread, self.group) {
                Ok(()) => drop(inside.insert(thread)),
                Err(error) if errno(&error) == Errno::ESRCH => {}
                Err(error) => return Err(refused(self.mount, self.group, error)),
            }
        }
        Ok(!threads.is_empty())
    }

    /// A listing of threads may end early if one of them exits. So a process is in the group only
    /// when two rounds in a row have found nothing to move.
    fn move_process(&self, pid: u32, moved: &mut Vec<u32>) -> Result<()> {
        let inside = &mut BTreeSet::new();
        for attempt in 0..ROUNDS {
            if !self.round(pid, inside, moved)? && !self.round(pid, inside, moved)? {
                return Ok(());
            }
            // The module can move a process whose threads come and go in one step.
            if attempt > 0 && Driver::detect(&self.mount.system) == Driver::Module {
                let whole = place(self.mount, format!("tgid:{pid}"), self.group);
                return whole.map_err(|error| refused(self.mount, self.group, error));
            }
        }
        Err(Error::ThreadsEscape(pid))
    }

    /// Moves every process, or puts the threads back where they were.
    pub fn carry_out(&self) -> Result<()> {
        let mut moved = Vec::new();
        for &pid in &self.pids {
            if let Err(error) = self.move_process(pid, &mut moved) {
                for (&thread, former) in
                    moved.iter().filter_map(|it| self.members.get_key_value(it))
                {
                    let _ = place(self.mount, thread, former);
                }
                return Err(error);
            }
        }
        log::record(&self.mount.system, &self.effects);
        Ok(())
    }
}

/// Moves this process, which has one thread, to a group that exists.
pub fn join(system: &System, group: &GroupPath) -> Result<()> {
    let mount = Mount::require(system)?;
    if !mount.groups()?.contains(group) {
        return Err(Error::NoSuchGroup(group.clone()));
    }
    let pid = system.kernel.process_id();
    let former = mount.members()?.remove(&pid);
    place(&mount, pid, group).map_err(|error| refused(&mount, group, error))?;
    if let Some(notice) = former.and_then(|it| departures::notice("the command", &it, group)) {
        (system.notify)(notice);
    }
    let (group, description) = (group.clone(), format!("add process {pid}"));
    log::record(system, &[Effect { group, description }]);
    Ok(())
}
