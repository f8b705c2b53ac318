// SPDX-License-Identifier: GPL-2.0

//! Which group a task or a CPU is in, and the rules for joining and leaving one.
//!
//! A group is identified by an index of its own. Its CLOSID would not do, since groups may share
//! one.

use crate::model::ids::{Closid, Ids, Rmid};
use crate::model::refusal::{Outcome, Refusal};

/// The index of a group in the tables that the context switch reads. Only groups that can have
/// members have one. On a machine with monitoring, it equals the group's RMID.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct GroupIndex(pub u16);

impl GroupIndex {
    /// The index of the default group.
    pub const DEFAULT: Self = Self(0);

    /// Returns the index as a `usize`.
    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// Identifies a group and its control group. The default value is the default group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct GroupId {
    /// The index of the parent of a monitor group. For a control group, it equals `own`.
    pub control: GroupIndex,
    /// The index of the group itself.
    pub own: GroupIndex,
}

impl GroupId {
    /// Returns the control group at `index`.
    pub fn of_control(index: GroupIndex) -> Self {
        Self {
            control: index,
            own: index,
        }
    }

    /// Packs the id into a word.
    #[inline]
    pub fn to_word(self) -> u64 {
        (u64::from(self.control.0) << 16) | u64::from(self.own.0)
    }

    /// Undoes [`GroupId::to_word`].
    #[inline]
    pub fn from_word(word: u64) -> Self {
        Self {
            control: GroupIndex((word >> 16) as u16),
            own: GroupIndex(word as u16),
        }
    }

    fn is_control(self) -> bool {
        self.control == self.own
    }

    /// Returns the group that members go to when they leave this one: the parent of a monitor
    /// group, and otherwise the default group.
    pub fn fallback(self) -> Self {
        if self.is_control() {
            Self::default()
        } else {
            Self::of_control(self.control)
        }
    }

    /// Returns a mask and a value for testing membership quickly. A task or CPU belongs to this
    /// group if its [`GroupId::to_word`], under the mask, equals the value. The members of a
    /// monitor group also belong to its parent.
    pub fn pattern(self) -> (u64, u64) {
        let significant = if self.is_control() {
            u64::MAX << 16
        } else {
            u64::MAX
        };
        (significant, self.to_word() & significant)
    }

    /// Tells whether a task or CPU in the group `member` belongs to this group.
    pub fn has(self, member: Self) -> bool {
        let (significant, wanted) = self.pattern();
        member.to_word() & significant == wanted
    }

    /// Tells whether a task or CPU in the group `member` may move to this group.
    pub fn admits(self, member: Self) -> bool {
        self.is_control() || member.control == self.control
    }

    /// Returns the new owner of `cpu` after a write to this group's `cpus`. `current` is the old
    /// owner, and `named` tells whether the write included the CPU.
    ///
    /// A write to a control group also takes all CPUs away from its monitor groups.
    pub fn after_write(self, cpu: u32, current: Self, named: bool) -> Outcome<Self> {
        match named {
            true if self.admits(current) => Ok(self),
            true => Err(Refusal::CpuOutsideParent(cpu)),
            false if !self.has(current) => Ok(current),
            false if self == Self::default() => Err(Refusal::CpuLeavesDefault(cpu)),
            false => Ok(self.fallback()),
        }
    }
}

/// The value of `IA32_PQR_ASSOC` for a group's tasks, in one word so that one store changes it.
///
/// If the top bit is set, one or both ids come from the group that owns the CPU. Tasks of the
/// default group take both ids from there, and tasks of its monitor groups take the CLOSID.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TaskAssoc(pub u64);

impl TaskAssoc {
    /// The value for the default group, whose tasks take both ids from their CPU.
    pub const DEFAULT: Self = Self(u64::MAX);

    const USES_CPU_IDS: u64 = 1 << 63;
    const YIELDS_TO_CPU: u64 = 1 << 62;
    const CLASS: u64 = u64::MAX << 32;

    /// Returns the value for the group `group_id`, which has `ids`.
    pub fn new(group_id: GroupId, ids: Ids) -> Self {
        match (group_id.control, group_id.own) {
            (_, GroupIndex::DEFAULT) => Self::DEFAULT,
            (GroupIndex::DEFAULT, _) => Self(Self::USES_CPU_IDS | u64::from(ids.rmid.0)),
            _ => Self(ids.to_register()),
        }
    }

    /// Has the tasks of a monitor group of the default group take both ids from their CPU wherever
    /// another group owns that. Other groups' tasks never take ids from a CPU, and stay as they are.
    pub fn yielding_to_cpus(self) -> Self {
        match self.0 & Self::USES_CPU_IDS {
            0 => self,
            _ => Self(self.0 | Self::YIELDS_TO_CPU),
        }
    }

    /// Tells whether this is the result of [`TaskAssoc::yielding_to_cpus`] for a monitor group.
    pub fn yields_to_cpus(self) -> bool {
        self != Self::DEFAULT && self.0 & Self::YIELDS_TO_CPU != 0
    }

    /// Returns the value to write to the register. `cpu` gives the ids of the group that owns the
    /// CPU.
    #[inline]
    pub fn on(self, cpu: impl FnOnce() -> u64) -> u64 {
        if self.0 & Self::USES_CPU_IDS == 0 {
            return self.0;
        }
        let cpu = cpu();
        if self == Self::DEFAULT || (self.0 & Self::YIELDS_TO_CPU != 0 && cpu & !Self::CLASS != 0) {
            cpu
        } else {
            (self.0 & !Self::CLASS) | (cpu & Self::CLASS)
        }
    }

    /// Returns the group's own ids, given the class of the default group.
    pub fn ids(self, default_class: Closid) -> Ids {
        let default = Ids {
            closid: default_class,
            rmid: Rmid::DEFAULT,
        };
        Ids::from_register(self.on(|| default.to_register()))
    }
}
