// SPDX-License-Identifier: GPL-2.0

//! Whole tasks, such as applying a file or changing one group.
//!
//! A task that changes the mount takes its lock, reads the state, describes the state that it wants,
//! and leaves the rest to [`Plan`].

mod apply;
mod departures;
mod log;
mod members;
mod processes;
mod reset;
mod run;
mod save;
mod set;
mod status;
mod strays;
mod traffic;

use crate::allocation::warn_of_limits;
use crate::change::{Effect, Plan};
use crate::error::Doing;
use crate::filesystem::machine::Machine;
use crate::filesystem::state::State;
use crate::filesystem::{scratch, Lock, Mount};
use crate::{Error, Result};

pub use apply::{apply, differences, Applied, ApplyOptions, OtherOptions};
pub use members::Membership;
pub use processes::join;
pub use reset::{reset, ResetReport};
pub use run::RunGroup;
pub use save::{save, save_all};
pub use set::{remove, set, SetError, SetReport, Settings};
pub use status::{scrape, status, Overview, Status, Supply};
pub use traffic::Traffic;

/// The state of a mount, and the lock that keeps it so until a plan has been carried out.
struct Transaction<'a> {
    mount: &'a Mount,
    lock: Lock,
    dry_run: bool,
    machine: Machine,
    state: State,
}

impl<'a> Transaction<'a> {
    fn begin(mount: &'a Mount, dry_run: bool) -> Result<Self> {
        let lock = match dry_run {
            true => mount.lock_to_read()?,
            false => mount.lock_to_change()?,
        };
        Self::under(mount, lock, dry_run)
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
            machine: Machine::read(mount)?,
            state,
        })
    }

    fn plan(&self, wanted: &State) -> Result<Plan<'_>> {
        Plan::for_mount(self.mount, &self.machine, &self.state, wanted)
    }

    /// Brings the mount to `wanted`, unless this is a dry run. Returns what that changes.
    fn commit(&self, wanted: &State) -> Result<Vec<Effect>> {
        let plan = self.plan(wanted)?;
        let departures = departures::of_bindings(self.mount, &self.state, wanted)?;
        let effects = plan.effects();
        if !self.dry_run {
            // A signal must not come between the change and its record.
            let deferred = self.mount.system.kernel.defer_signals();
            let _deferred = deferred.doing(|| "cannot block signals")?;
            let done = plan.carry_out(self.mount, &self.lock);
            done.inspect_err(|error| log::record_failure(&self.mount.system, error))?;
            log::record(&self.mount.system, &effects);
        }
        departures.into_iter().for_each(&*self.mount.system.notify);
        warn_of_limits(self.mount, &self.machine, &self.state, wanted);
        Ok(effects)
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
