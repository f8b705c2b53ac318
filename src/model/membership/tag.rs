// SPDX-License-Identifier: GPL-2.0

//! The word that the driver stores in each thread.

use crate::model::limits::MAX_BINDINGS;
use crate::model::membership::group_id::GroupIndex;
use crate::model::membership::path_table::EntryId;
use core::num::NonZeroU16;

/// Whether a watch has chosen a thread's monitor group, and which kind.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Watch {
    /// None has.
    #[default]
    None = 0,
    /// The watch of a cgroup at or above the thread's has.
    Cgroup = 1,
    /// The watch of its process has, or that of a process that it descends from.
    Process = 2,
}

/// A thread's group, and the reason for it. The default value means the default group and no
/// binding.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tag {
    /// The thread's group.
    pub group_index: GroupIndex,
    /// The deepest binding at or above the thread's cgroup. It is stored because the migration
    /// tracepoint does not report the cgroup that a thread came from.
    pub binding: Option<EntryId>,
    /// Whether `binding` chose the thread's group. Moving the thread by its id clears this.
    pub placed_by_binding: bool,
    /// If a watch has chosen the group, the thread would be in that group's parent without it.
    pub watch: Watch,
}

impl Tag {
    // The fields of the word's high half.
    const PLACED_BY_BINDING: u16 = 1 << 15;
    const WATCH_SHIFT: u16 = 13;
    const BINDING: u16 = (1 << Self::WATCH_SHIFT) - 1;

    /// Packs the tag into a word, whose low 16 bits are the group index.
    #[inline]
    pub fn to_word(self) -> u32 {
        const { assert!(MAX_BINDINGS <= Self::BINDING as usize) };
        let placed_by_binding = if self.placed_by_binding {
            Self::PLACED_BY_BINDING
        } else {
            0
        };
        let binding = self.binding.map_or(0, |id| id.0.get());
        let high = placed_by_binding | ((self.watch as u16) << Self::WATCH_SHIFT) | binding;
        (u32::from(high) << 16) | u32::from(self.group_index.0)
    }

    /// Undoes [`Tag::to_word`].
    #[inline]
    pub fn from_word(word: u32) -> Self {
        let high = (word >> 16) as u16;
        Self {
            group_index: GroupIndex(word as u16),
            binding: NonZeroU16::new(high & Self::BINDING).map(EntryId),
            placed_by_binding: high & Self::PLACED_BY_BINDING != 0,
            watch: match (high >> Self::WATCH_SHIFT) & 3 {
                0 => Watch::None,
                1 => Watch::Cgroup,
                _ => Watch::Process,
            },
        }
    }

    /// Returns the tag of a thread that was moved to `group_index` by its id. `binding` is the
    /// binding above its cgroup, which this move overrides.
    pub fn explicit(group_index: GroupIndex, binding: Option<EntryId>) -> Self {
        Self {
            group_index,
            binding,
            ..Self::default()
        }
    }
}
