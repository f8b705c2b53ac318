// SPDX-License-Identifier: GPL-2.0

//! Which traffic a rate counts: all of it, unless the user asks otherwise.

use resctrl_model::monitoring::event::Event;

use crate::allocation::Allocation;
use crate::filesystem::bandwidth::Limit;
use crate::filesystem::machine::Machine;
use crate::filesystem::path::GroupPath;
use crate::filesystem::state::State;
use crate::filesystem::Mount;
use crate::{Error, Notice, Result};

/// The memory traffic that a rate is to count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Traffic {
    #[default]
    All,
    Local,
}

impl Traffic {
    /// Chooses the event of `group`, if `allocation` gives it a rate. Returns a warning if the rate
    /// will count less than was asked for.
    pub(super) fn choose(
        self,
        mount: &Mount,
        machine: &Machine,
        allocation: &Allocation,
        state: &mut State,
        group: &GroupPath,
    ) -> Result<Option<Notice>> {
        let has_rate = allocation
            .limits
            .iter()
            .any(|it| matches!(it.1, Limit::Rate(_)));
        // AMD's own limit counts all traffic, and has no event.
        if !has_rate || !mount.options.mbps {
            return match self {
                Self::All => Ok(None),
                Self::Local => Err(Error::LocalNeedsController),
            };
        }
        let root = state.group(&GroupPath::ROOT).clone();
        let group = state.group(group);
        if self == Self::Local {
            group.event = root.event.and(Some(Event::Local.name().into()));
            return Ok(None);
        }
        group.count_all_traffic(machine, &root);
        let counts_all = group.event.as_deref() == Some(Event::Total.name());
        Ok((!counts_all).then_some(Notice::CountsLocalOnly))
    }
}
