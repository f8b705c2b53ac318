// SPDX-License-Identifier: GPL-2.0

//! Whole tasks, such as applying a file or changing one group.
//!
//! A task that changes the mount takes its lock, reads the state, describes the state that it wants,
//! and leaves the rest to [`Plan`].

mod apply;
mod departures;
mod keep;
mod log;
mod members;
mod processes;
mod reset;
mod run;
mod save;
mod set;
mod status;
mod strays;
pub(crate) mod timed;
mod traffic;

use std::collections::BTreeSet;

use crate::allocation::warn_of_limits;
use crate::change::{Effect, Plan};
use crate::error::Doing;
use crate::filesystem::holds::{self, Hold, Holds};
use crate::filesystem::machine::Machine;
use crate::filesystem::owner::{Grant, Owner};
use crate::filesystem::state::State;
use crate::filesystem::{scratch, Lock, Mount};
use crate::{Error, Notice, Result};

pub use apply::{apply, differences, Applied, ApplyOptions, OtherOptions};
pub(crate) use keep::{keep, Keeping, Kept, Matches};
pub use members::Membership;
pub use processes::join;
pub use reset::{reset, ResetReport};
pub use run::{Loss, RunGroup};
pub use save::{save, save_all, save_over};
pub use set::{remove, set, SetError, SetReport, Settings};
pub use status::{scrape, status, Overview, Status, Supply};
pub use timed::Timer;
pub use traffic::Traffic;

/// The state of a mount, and the lock that keeps it so until a plan has been carried out.
pub(crate) struct Transaction<'a> {
    mount: &'a Mount,
    pub lock: Lock,
    dry_run: bool,
    /// Whether a person has asked for the change, so that the daemon must not undo it.
    is_by_operator: bool,
    pub machine: Machine,
    pub state: State,
}

impl<'a> Transaction<'a> {
    fn begin(mount: &'a Mount, dry_run: bool) -> Result<Self> {
        let lock = match dry_run {
            true => mount.lock_to_read()?,
            false => mount.lock_to_change()?,
        };
        Self::under(mount, lock, dry_run)
    }

    /// Begins a change that no person has asked for just now.
    pub fn begin_unattended(mount: &'a Mount, dry_run: bool) -> Result<Self> {
        Ok(Self {
            is_by_operator: false,
            ..Self::begin(mount, dry_run)?
        })
    }

    /// Begins with a lock that the caller has taken.
    fn under(mount: &'a Mount, lock: Lock, dry_run: bool) -> Result<Self> {
        // What a killed command has left behind must not use up the ids.
        let mut state = State::read(mount)?;
        for group in scratch::abandoned_among(mount, state.groups.keys()) {
            if dry_run || scratch::remove(mount, &group).is_ok() {
                state.remove(&group);
            }
        }
        Ok(Self {
            mount,
            lock,
            dry_run,
            is_by_operator: true,
            machine: Machine::read(mount)?,
            state,
        })
    }

    fn plan(&self, wanted: &State) -> Result<Plan<'_>> {
        Plan::for_mount(self.mount, &self.machine, &self.state, wanted)
    }

    /// Brings the mount to `wanted`, unless this is a dry run. Returns what that changes.
    pub fn commit(&self, wanted: &State) -> Result<Vec<Effect>> {
        let plan = self.plan(wanted)?;
        let departures = departures::of_bindings(self.mount, &self.state, wanted)?;
        let effects = plan.effects();
        if !self.dry_run {
            // A signal must not come between the change and its record.
            let deferred = self.mount.system.kernel.defer_signals();
            let _deferred = deferred.doing(|| "cannot block signals")?;
            let done = plan.carry_out(self.mount, &self.lock);
            done.inspect_err(|error| log::record_failure(&self.mount.system, error))?;
            if self.is_by_operator {
                log::record(&self.mount.system, &effects);
                self.warn_unless_recorded(self.hold(wanted, &effects));
            }
        }
        departures.into_iter().for_each(&*self.mount.system.notify);
        warn_of_limits(self.mount, &self.machine, &self.state, wanted);
        Ok(effects)
    }

    /// Keeps the daemon from undoing `effects` in the groups of a file.
    fn hold(&self, wanted: &State, effects: &[Effect]) -> Result<()> {
        let rebound = self.state.bindings.iter().filter(|(cgroup, old)| {
            wanted
                .bindings
                .get(cgroup)
                .is_none_or(|new| new.group != old.group)
        });
        let changed = effects
            .iter()
            .map(|it| &it.group)
            .chain(rebound.map(|it| &it.1.group));
        let mut new = Holds::new();
        for path in BTreeSet::from_iter(changed) {
            let is_of_file = match self.state.groups.get(path).map(|it| &it.owner) {
                Some(Owner::File(file)) => file != b"-",
                // A group that has gone has taken its grant with it.
                Some(Owner::Other) if !wanted.groups.contains_key(path) => {
                    self.mount.system.daemon.is_running()
                }
                Some(Owner::Other) => Grant::read(self.mount, path)?.is_some(),
                _ => false,
            };
            let hold = if wanted.groups.contains_key(path) {
                Hold::Changed
            } else {
                Hold::Removed
            };
            new.extend(is_of_file.then(|| (path.clone(), hold)));
        }
        if !new.is_empty() {
            let mut all = holds::read(self.mount)?;
            all.extend(new);
            holds::write(self.mount, &all).doing(|| "cannot mark the change as an operator's")?;
        }
        Ok(())
    }

    /// Takes the outcome of recording a change for the daemon. The change stands in any case.
    fn warn_unless_recorded<T>(&self, outcome: Result<T>) {
        if let Err(error) = outcome {
            (self.mount.system.notify)(Notice::NotRecorded(error));
        }
    }

    /// Undoes a commit to `wanted` because of a later `error`, and returns the error to report.
    fn take_back(mut self, wanted: &State, error: Error) -> Error {
        let undone = State::read(self.mount).and_then(|now| {
            let mut before = std::mem::replace(&mut self.state, now);
            // Not every program takes the lock, so others may have made groups meanwhile.
            for (path, group) in &self.state.groups {
                let has_parent = !path.is_monitor() || before.groups.contains_key(&path.parent());
                if has_parent && !wanted.groups.contains_key(path) {
                    before.groups.insert(path.clone(), group.clone());
                }
            }
            self.commit(&before)
        });
        match undone {
            Ok(_) => error,
            Err(undo) => Error::NotUndone(Box::new([error, undo])),
        }
    }
}
