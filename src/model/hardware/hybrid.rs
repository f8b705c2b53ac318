// SPDX-License-Identifier: GPL-2.0

//! Processors whose kinds of core differ in their L2 allocation.
//!
//! resctrl shows one `cbm_mask` for all domains of a resource, so it cannot describe both kinds.

use crate::model::hardware::{Control, Cpuid, Hardware, Resource};

/// How the L2 allocation of one CPU compares with what the driver uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum L2Compatibility {
    /// The CPU accepts every value that the driver may write.
    Same,
    /// The CPU's masks differ in width, or lack CDP or gaps.
    OtherMasks,
    /// The CPU has fewer classes, so it cannot run with every CLOSID.
    FewerClasses,
}

impl L2Compatibility {
    /// Compares the CPU that answers `cpuid` with `control`. Only the L2 can differ.
    pub fn of(cpuid: &impl Cpuid, control: &Control) -> Self {
        let Some(cache) = control.cache().filter(|_| control.resource == Resource::L2) else {
            return Self::Same;
        };
        let [last_bit, _, features, last_closid] = cpuid.leaf(0x10, 2);
        let lacks = |used: bool, index: u32| used && (features >> index) & 1 == 0;
        if (last_closid & 0xffff).saturating_add(1) < control.closids.into() {
            Self::FewerClasses
        } else if (last_bit & 0x1f).saturating_add(1) != cache.bits
            || lacks(cache.cdp, 2)
            || lacks(cache.sparse, 3)
        {
            Self::OtherMasks
        } else {
            Self::Same
        }
    }
}

impl Hardware {
    /// Gives up L2 allocation. Returns `None` if nothing else is left.
    pub fn without_l2(mut self) -> Option<Self> {
        *self.controls.get_mut(Resource::L2 as usize)? = None;
        (self.allocates() || self.monitoring.is_some()).then_some(self)
    }
}
