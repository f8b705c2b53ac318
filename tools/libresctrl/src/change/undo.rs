// SPDX-License-Identifier: GPL-2.0

//! Going back to the old state after the driver has refused a step.

use std::collections::BTreeSet;
use std::{fmt, io};

use nix::errno::Errno;
use resctrl_model::allocation::mode::Mode;

use super::limbo::Limbo;
use super::planner::Planner;
use super::rmids::{Renames, Rmids};
use super::steps::{Action, Step};
use super::{Obstacle, Plan, Rule};
use crate::error::errno;
use crate::filesystem::path::GroupPath;
use crate::filesystem::state::State;
use crate::filesystem::{Members, Mount};
use crate::{Error, Result};

/// What became of the steps before the one that the driver refused.
#[derive(Debug)]
pub enum Undo {
    /// The refused step was the first.
    NotNeeded,
    Done,
    /// Undoing failed too, so the state is neither the old nor the wanted one. Holds the first
    /// error of the undo.
    Failed(Box<Error>),
}

impl fmt::Display for Undo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotNeeded => write!(f, "Nothing was changed"),
            Self::Done => write!(f, "The changes before it were undone"),
            Self::Failed(error) => write!(f, "Undoing the changes before it failed too: {error}"),
        }
    }
}

/// Returns the renames that reverse those among `taken`.
fn renames_back(taken: &[Step]) -> Renames {
    let mut renames = Renames::new();
    for Step { group, action } in taken {
        if let Action::Rename(new) = action {
            let first = renames.remove(group).unwrap_or_else(|| group.clone());
            renames.insert(new.clone(), first);
        }
    }
    renames
}

/// Explains the failure of a call on `group`. `ESRCH` only says that a thread has ended.
fn failure(mount: &Mount, group: &GroupPath, result: io::Result<()>) -> Result<()> {
    match result {
        Err(error) if errno(&error) != Errno::ESRCH => {
            let (group, cause) = (group.clone(), mount.explain(error));
            Err(Error::InGroup { group, cause })
        }
        _ => Ok(()),
    }
}

impl Plan<'_> {
    /// Restores as much of the old state as it can after the steps `taken`, and moves threads back to
    /// the groups that `before` lists for them.
    pub(super) fn undo(
        &self,
        mount: &Mount,
        taken: &[Step],
        before: &Members,
        mut limbo: Limbo,
    ) -> Undo {
        limbo.begin_undo();
        let restored = self.restore(mount, taken, before, &mut limbo);
        match restored.and(failure(mount, &GroupPath::ROOT, limbo.restore_threshold())) {
            Ok(()) => Undo::Done,
            Err(error) => Undo::Failed(Box::new(error)),
        }
    }

    /// Returns the present state and the state to go back to. Both leave out the groups that
    /// other programs have made or removed meanwhile, so that undoing does not touch those.
    fn own_part(&self, mut now: State, taken: &[Step]) -> (State, State) {
        let (mut made, mut removed) = (BTreeSet::new(), BTreeSet::new());
        for Step { group, action } in taken {
            match action {
                Action::Create => made.insert(group),
                Action::Remove => removed.insert(group),
                Action::Rename(new) => made.insert(new) | removed.insert(group),
                _ => continue,
            };
        }
        now.remove_all(|path, _| !self.from.groups.contains_key(path) && !made.contains(path));
        let is_removed =
            |path: &GroupPath| removed.contains(path) || removed.contains(&path.parent());
        let mut target = self.from.clone();
        target.remove_all(|path, _| !now.groups.contains_key(path) && !is_removed(path));
        (now, target)
    }

    fn restore(
        &self,
        mount: &Mount,
        taken: &[Step],
        before: &Members,
        limbo: &mut Limbo,
    ) -> Result<()> {
        let (now, mut target) = self.own_part(State::read(mount)?, taken);
        let mut outcome = Ok(());
        target.remove_all(|path, group| {
            let is_lost = group.mode == Mode::Locked && !now.groups.contains_key(path);
            if is_lost {
                outcome = Err(Obstacle::new(path, Rule::RegionLost).into());
            }
            is_lost
        });
        let rmids = Rmids {
            renames: renames_back(taken),
            ..Rmids::of(mount)
        };
        let planner = Planner::new(self.machine, &now, &target, &target);
        for step in planner.route(&rmids)?.steps {
            outcome = outcome.and(failure(mount, &step.group, step.take(mount, limbo)));
        }
        if before.is_empty() {
            return outcome;
        }
        for (thread, present) in mount.members()? {
            let former = before.get(&thread).filter(|former| **former != present);
            if let Some(former) = former.filter(|it| target.groups.contains_key(it)) {
                // A thread can join a monitor group only from its control group.
                let mut moved = mount.move_thread(thread, &former.parent());
                if former.is_monitor() {
                    moved = moved.and_then(|()| mount.move_thread(thread, former));
                }
                outcome = outcome.and(failure(mount, former, moved));
            }
        }
        outcome
    }
}
