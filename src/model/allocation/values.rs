// SPDX-License-Identifier: GPL-2.0

//! The masks or limits of all classes, and the new value that a command has staged.

use crate::model::allocation::layout::{CdpType, Schema, UNLIMITED_MBPS};
use crate::model::ids::{Closid, MAX_CLOSIDS};

/// The masks or limits of all classes in one domain, or their limits on the whole machine.
#[derive(Clone, Debug)]
pub struct Values {
    /// The values in force, indexed like the registers.
    committed: [u32; MAX_CLOSIDS],
    /// The staged values. Under CDP they are the data mask and the code mask. Otherwise only the
    /// first is used.
    staged: (Option<u32>, Option<u32>),
}

impl Values {
    /// Limits in MBps that restrict no class.
    pub const UNLIMITED: Self = Self::all(UNLIMITED_MBPS);

    /// Gives every class `value`.
    pub(super) const fn all(value: u32) -> Self {
        Self {
            committed: [value; MAX_CLOSIDS],
            staged: (None, None),
        }
    }

    /// Returns the value of `closid` on the line `schema`.
    pub fn get(&self, schema: &Schema, closid: Closid) -> u32 {
        let value = self.committed.get(schema.register(closid));
        value.copied().unwrap_or(0)
    }

    /// Returns the staged value of the line `schema`.
    pub(super) fn staged(&mut self, schema: &Schema) -> &mut Option<u32> {
        match schema.cdp_type {
            CdpType::Code => &mut self.staged.1,
            _ => &mut self.staged.0,
        }
    }

    pub(super) fn any_staged(&self) -> bool {
        self.staged != (None, None)
    }

    pub(super) fn discard_staged(&mut self) {
        self.staged = (None, None);
    }

    /// Commits the staged value of the line `schema` to `closid`. Returns the value if it changed.
    pub(super) fn commit(&mut self, schema: &Schema, closid: Closid) -> Option<u32> {
        let value = self.staged(schema).take()?;
        let current = self.committed.get_mut(schema.register(closid))?;
        (core::mem::replace(current, value) != value).then_some(value)
    }
}
