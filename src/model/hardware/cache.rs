// SPDX-License-Identifier: GPL-2.0

//! The identity and size of a CPU's caches, from CPUID.

use crate::model::hardware::{Cpuid, Vendor};
use crate::model::ids::DomainId;

/// One cache, as one CPU sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CacheInfo {
    /// The id that sysfs shows for it.
    pub id: DomainId,
    /// Its size.
    pub bytes: u32,
    /// The size of one line.
    pub line_bytes: u32,
}

impl CacheInfo {
    /// Describes the cache at `level` of the CPU that answers `cpuid` and has the id `apic_id`.
    pub fn detect(cpuid: &impl Cpuid, vendor: Vendor, level: u32, apic_id: u32) -> Option<Self> {
        const MAX_CACHES: u32 = 16;
        let leaf = match vendor {
            Vendor::Intel => 4,
            Vendor::Amd | Vendor::Hygon => 0x8000_001d,
        };
        let [eax, ebx, ecx, _] = (0..MAX_CACHES)
            .map(|index| cpuid.leaf(leaf, index))
            .take_while(|[eax, ..]| eax & 0x1f != 0)
            .find(|[eax, ..]| (eax >> 5) & 7 == level)?;

        // Each field holds one less than its value.
        let sharers_less_one = (eax >> 14) & 0xfff;
        let sharer_bits = sharers_less_one
            .checked_ilog2()
            .map_or(0, |log| log.saturating_add(1));
        let line_bytes = (ebx & 0xfff).saturating_add(1);
        let bytes = [(ebx >> 12) & 0x3ff, ebx >> 22, ecx]
            .into_iter()
            .try_fold(line_bytes, |size, field| {
                size.checked_mul(field.checked_add(1)?)
            })?;
        Some(Self {
            id: DomainId(apic_id >> sharer_bits),
            bytes,
            line_bytes,
        })
    }
}
