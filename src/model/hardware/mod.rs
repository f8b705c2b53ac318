// SPDX-License-Identifier: GPL-2.0

//! What the processor can allocate and monitor.

pub mod cache;
pub mod command_line;
mod detect;
pub mod errata;
pub mod features;
pub mod hybrid;

use crate::model::hardware::errata::PseudoLockSupport;
use crate::model::ids::Cbm;
use crate::model::monitoring::counter::Monitoring;

/// The most sub-NUMA clusters that share one L3 cache.
pub const MAX_CLUSTERS: usize = 6;

/// The most assignable counters: `QM_EVTSEL` has 12 bits for their id.
pub const MAX_COUNTERS: u32 = 4096;

/// AMD's unit of bandwidth, an eighth of a GB/s, in bytes a second.
pub const AMD_UNIT_BYTES: u64 = 125_000_000;

/// A source of CPUID answers.
pub trait Cpuid {
    /// Executes CPUID, and returns EAX, EBX, ECX and EDX.
    fn raw(&self, leaf: u32, subleaf: u32) -> [u32; 4];

    /// Like [`Cpuid::raw`], but a leaf past the last gives zeros rather than another leaf's data.
    fn leaf(&self, leaf: u32, subleaf: u32) -> [u32; 4] {
        let [last, ..] = self.raw(leaf & 0x8000_0000, 0);
        if leaf <= last {
            self.raw(leaf, subleaf)
        } else {
            [0; 4]
        }
    }
}

/// What detection needs from the system besides CPUID.
pub trait Platform: Cpuid {
    /// Writes `mask` to the first L3 mask register, and tells whether it stayed there.
    fn l3_mask_sticks(&self, mask: Cbm) -> bool;

    /// Returns the number of NUMA nodes in a package.
    fn nodes_per_package(&self) -> u32;

    /// Reports that `feature` stays off. `nonsense` names the impossible value that CPUID gave.
    fn disabled(&self, feature: &'static str, nonsense: &'static str);
}

/// The maker of the processor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Vendor {
    /// Intel.
    Intel,
    /// AMD.
    Amd,
    /// Hygon, which follows AMD.
    Hygon,
}

/// Something that can be allocated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resource {
    /// The L3 cache.
    L3,
    /// The L2 cache.
    L2,
    /// Memory bandwidth.
    Mb,
    /// Bandwidth to slow memory.
    Smba,
    /// Memory bandwidth of all domains together. It has no domains and no registers of its own.
    MbSystem,
}

impl Resource {
    /// Returns the name that files use.
    pub fn name(self) -> &'static str {
        match self {
            Self::L3 => "L3",
            Self::L2 => "L2",
            Self::Mb => "MB",
            Self::Smba => "SMBA",
            Self::MbSystem => "MB_SYSTEM",
        }
    }

    /// Tells whether the resource is allocated by mask.
    #[cfg(not(CONFIG_RUST))]
    pub fn is_cache(self) -> bool {
        matches!(self, Self::L3 | Self::L2)
    }

    /// Returns the level of the cache whose instances are the resource's domains.
    pub fn level(self) -> u32 {
        match self {
            Self::L2 => 2,
            _ => 3,
        }
    }
}

/// The properties of cache allocation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CacheProperties {
    /// The width of a mask, 1 to 32.
    pub bits: u32,
    /// The fewest adjacent bits that a mask may have.
    pub min_bits: u32,
    /// The bits that I/O devices may also fill, as `shareable_bits` shows them.
    pub shareable: Cbm,
    /// Whether a mask may have gaps.
    pub sparse: bool,
    /// Whether code and data can have separate masks.
    pub cdp: bool,
    /// Whether I/O devices can be given a class.
    pub io_alloc: bool,
}

/// The properties of bandwidth allocation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bandwidth {
    /// The lowest setting.
    pub min: u32,
    /// The setting that does not throttle.
    pub max: u32,
    /// The distance between settings, at least 1.
    pub step: u32,
    /// Whether settings are Intel's percentages rather than AMD's absolute rates.
    pub percent: bool,
    /// Whether the threads of a core are throttled separately.
    pub per_thread: bool,
}

/// The two kinds of resource.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResourceKind {
    /// Allocated by mask.
    Cache(CacheProperties),
    /// Allocated by amount.
    Bandwidth(Bandwidth),
}

/// An allocatable resource, with its properties on this machine. It is not a control group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Control {
    /// The resource.
    pub resource: Resource,
    /// The number of its registers, 1 to [`MAX_CLOSIDS`](crate::model::ids::MAX_CLOSIDS).
    pub closids: u16,
    /// How it is allocated.
    pub kind: ResourceKind,
}

impl Control {
    /// Returns the setting that gives all of the resource.
    pub fn unrestricted(&self) -> u32 {
        match self.kind {
            ResourceKind::Cache(cache) => Cbm::full(cache.bits).0,
            ResourceKind::Bandwidth(bandwidth) => bandwidth.max,
        }
    }

    /// Returns the properties of a cache resource.
    pub fn cache(&self) -> Option<&CacheProperties> {
        match &self.kind {
            ResourceKind::Cache(cache) => Some(cache),
            ResourceKind::Bandwidth(_) => None,
        }
    }

    /// Tells whether code and data can have separate masks.
    pub fn has_cdp(&self) -> bool {
        self.cache().is_some_and(|cache| cache.cdp)
    }

    /// Returns the properties of a bandwidth resource.
    pub fn bandwidth(&self) -> Option<&Bandwidth> {
        match &self.kind {
            ResourceKind::Cache(_) => None,
            ResourceKind::Bandwidth(bandwidth) => Some(bandwidth),
        }
    }
}

/// Everything that the driver may use on this machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hardware {
    /// The maker of the processor.
    pub vendor: Vendor,
    /// The allocatable resources, in the order of [`Resource`].
    pub(super) controls: [Option<Control>; 4],
    /// L3 monitoring.
    pub monitoring: Option<Monitoring>,
    /// Pseudo-locking.
    pub locking: Option<PseudoLockSupport>,
    /// Whether `L3_QOS_EXT_CFG` had an extension enabled at load. The driver must then manage that
    /// register, even if `rdt=` disables every extension.
    pub found_extended: bool,
}

impl Hardware {
    /// Iterates over the allocatable resources.
    pub fn controls(&self) -> impl DoubleEndedIterator<Item = &Control> + Clone {
        self.controls.iter().flatten()
    }

    /// Returns the properties of `resource`, if it is allocatable.
    pub fn control(&self, resource: Resource) -> Option<&Control> {
        self.controls.get(resource as usize)?.as_ref()
    }

    /// Tells whether anything is allocatable.
    pub fn allocates(&self) -> bool {
        self.controls().next().is_some()
    }

    /// Tells whether I/O devices can be given a class.
    pub fn has_io_alloc(&self) -> bool {
        self.controls()
            .filter_map(Control::cache)
            .any(|cache| cache.io_alloc)
    }
}
