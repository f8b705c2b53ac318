// SPDX-License-Identifier: GPL-2.0

//! From one state of the filesystem to another: all the way, or not at all.
//!
//! [`Plan::new`] checks the wanted state against the rules of resctrl, and orders the system calls
//! that lead there. [`Plan::carry_out`] makes those calls, and undoes them if one fails.

mod check;
mod classes;
mod defaults;
mod effects;
mod limbo;
mod planner;
mod rmids;
mod steps;
mod undo;

use std::io;

use crate::error::Doing;
use crate::filesystem::machine::Machine;
use crate::filesystem::path::GroupPath;
use crate::filesystem::state::State;
use crate::filesystem::{Lock, Members, Mount};
use crate::{DriverError, Notice, Result};
use limbo::Limbo;
use planner::{Planner, Route};
use rmids::Rmids;
use steps::Step;

pub use check::{Obstacle, Rule};
pub(crate) use effects::between as differences;
pub use effects::Effect;
pub use undo::Undo;

/// A step that the driver refused, and what became of the steps before it.
#[derive(Debug, thiserror::Error)]
#[error("{group}: {cause}. {undo}")]
pub struct Refused {
    pub group: GroupPath,
    pub cause: DriverError,
    pub undo: Undo,
}

/// The checked steps from one state to another.
pub struct Plan<'a> {
    machine: &'a Machine,
    from: &'a State,
    effects: Vec<Effect>,
    route: Route,
}

impl<'a> Plan<'a> {
    /// Checks `to`, and finds the steps that lead there. It takes every RMID to leave limbo in time,
    /// so a change that both removes and makes groups needs [`Plan::for_mount`].
    pub fn new(machine: &'a Machine, from: &'a State, to: &State) -> Result<Self, Obstacle> {
        Self::with_rmids(machine, from, to, &Rmids::default())
    }

    /// Like [`Plan::new`], but it may rename groups, and it reads the occupancy of the groups whose
    /// ids the change needs.
    pub fn for_mount(
        mount: &Mount,
        machine: &'a Machine,
        from: &'a State,
        to: &State,
    ) -> Result<Self> {
        let mut rmids = Rmids::of(mount);
        let mut plan = Self::with_rmids(machine, from, to, &rmids)?;
        if plan.route.removes_early {
            let groups = from.groups.iter();
            let unwanted = groups
                .filter(|(path, it)| it.mode.takes_members() && !to.groups.contains_key(path));
            rmids.stuck = limbo::stuck(mount, machine, unwanted.map(|(path, _)| path))?;
            plan = Self::with_rmids(machine, from, to, &rmids)?;
        }
        if machine.binds_cgroups && plan.moves_threads() {
            mount.warn_of_cgroup_namespace();
        }
        Ok(plan)
    }

    fn with_rmids(
        machine: &'a Machine,
        from: &'a State,
        asked: &State,
        rmids: &Rmids,
    ) -> Result<Self, Obstacle> {
        let to = defaults::completed(machine, from, asked);
        check::check(machine, from, &to)?;
        Ok(Self {
            machine,
            from,
            route: Planner::new(machine, from, asked, &to).route(rmids)?,
            effects: effects::between(machine, from, asked),
        })
    }

    /// Lists what the plan changes, and then what a shortage of ids makes it do besides. The list is
    /// empty if the states are equal.
    pub fn effects(&self) -> Vec<Effect> {
        [&self.effects[..], &self.route.side_effects].concat()
    }

    fn moves_threads(&self) -> bool {
        self.route.steps.iter().any(Step::moves_threads)
    }

    /// Takes the steps. If one fails, it returns how many came before that one.
    fn take_steps(&self, mount: &Mount, limbo: &mut Limbo) -> Result<(), (usize, io::Error)> {
        let steps = &self.route.steps;
        for (done, step) in steps.iter().enumerate() {
            step.take(mount, limbo).map_err(|error| (done, error))?;
        }
        let restored = limbo.restore_threshold();
        restored.map_err(|error| (steps.len(), error))
    }

    /// Takes the steps. If the driver refuses one, or a signal ends a wait, it undoes those before it
    /// and returns [`Error::Refused`](crate::Error::Refused).
    pub fn carry_out(&self, mount: &Mount, _changing: &Lock) -> Result<()> {
        let kernel = &mount.system.kernel;
        let _deferred = kernel.defer_signals().doing(|| "cannot block signals")?;
        let members = match self.moves_threads() {
            true => mount.members()?,
            false => Members::new(),
        };
        let mut limbo = Limbo::new(mount);
        let Err((done, error)) = self.take_steps(mount, &mut limbo) else {
            return Ok(());
        };
        let (taken, rest) = self.route.steps.split_at(done);
        // A step that fails without an errno may have been taken in part.
        let is_untouched = taken.is_empty() && error.raw_os_error().is_some();
        let refused = Refused {
            group: rest.first().map_or(GroupPath::ROOT, |it| it.group.clone()),
            // Undoing overwrites `last_cmd_status`, so the reason is read first.
            cause: mount.explain(error),
            undo: match is_untouched && !limbo.has_raised_threshold() {
                true => Undo::NotNeeded,
                false => self.undo(mount, taken, &members, limbo),
            },
        };
        // The signal ends the program as soon as it is unblocked, before anyone can show the error.
        if kernel.has_ending_signal() {
            (mount.system.notify)(Notice::Interrupted(refused.to_string()));
        }
        Err(refused.into())
    }
}
