// SPDX-License-Identifier: GPL-2.0

//! What the processor says about itself, for the facts that no file of resctrl shows.

use std::sync::Arc;

use resctrl_model::hardware::cache::CacheInfo;
use resctrl_model::hardware::errata::Quirks;
use resctrl_model::hardware::features::{Feature, Overrides};
use resctrl_model::hardware::{Cpuid, Hardware, Platform, Vendor};
use resctrl_model::ids::Cbm;

/// A processor, known by its answers to CPUID.
#[derive(Clone)]
pub struct Processor(pub Arc<dyn Cpuid + Send + Sync>);

impl Cpuid for Processor {
    fn raw(&self, leaf: u32, subleaf: u32) -> [u32; 4] {
        self.0.raw(leaf, subleaf)
    }
}

impl Platform for Processor {
    /// Always false: finding out takes a write to the mask register, which only a driver can make.
    fn l3_mask_sticks(&self, _mask: Cbm) -> bool {
        false
    }

    fn nodes_per_package(&self) -> u32 {
        1
    }

    fn disabled(&self, _feature: &'static str, _nonsense: &'static str) {}
}

impl Processor {
    /// Returns all that the processor announces, whether or not errata keep it off.
    pub fn hardware(&self) -> Option<Hardware> {
        let everything = Feature::ALL.map(Feature::name).join(",");
        Hardware::detect(self, Overrides::parse(everything.as_bytes()).ok()?)
    }

    /// Tells whether it is Intel's.
    pub fn is_intel(&self) -> bool {
        self.raw(0, 0)[1].to_le_bytes() == *b"Genu"
    }

    /// Returns its errata.
    pub fn quirks(&self) -> Quirks {
        match self.is_intel() {
            true => Quirks::of_intel(self.leaf(1, 0)[0]),
            false => Quirks::default(),
        }
    }

    /// Tells whether a hypervisor has announced itself.
    pub fn is_virtual(&self) -> bool {
        self.leaf(1, 0)[2] >> 31 != 0
    }

    /// Returns the size of its cache at `level`.
    pub fn cache_bytes(&self, level: u32) -> Option<u32> {
        let vendor = match self.is_intel() {
            true => Vendor::Intel,
            false => Vendor::Amd,
        };
        Some(CacheInfo::detect(self, vendor, level, 0)?.bytes)
    }
}
