// SPDX-License-Identifier: GPL-2.0

//! What particular Intel processors need that CPUID does not say.

use crate::model::hardware::features::{Feature, Overrides};
use crate::model::hardware::Cpuid;
use crate::model::ids::Rmid;

/// Errata SKX99 and BDF102: bandwidth counts of the higher RMIDs are off by a fixed factor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Correction {
    /// The last RMID that counts correctly.
    threshold: u16,
    /// The factor, in units of 2^-20.
    factor: u32,
}

/// Each row has a processor's number of RMIDs, its threshold, and its factor in millionths. A
/// processor with any other number of RMIDs counts correctly.
const CORRECTIONS: [(u32, u16, u64); 18] = [
    (24, 15, 969_650),
    (40, 31, 1_066_667),
    (48, 31, 969_650),
    (56, 47, 1_142_857),
    (72, 63, 1_185_115),
    (80, 63, 1_066_553),
    (88, 79, 1_454_545),
    (104, 95, 1_230_769),
    (112, 95, 1_142_857),
    (120, 95, 1_066_667),
    (136, 127, 1_254_863),
    (144, 127, 1_185_255),
    (160, 127, 1_066_667),
    (176, 159, 1_454_334),
    (192, 127, 969_744),
    (200, 191, 1_280_246),
    (208, 191, 1_230_921),
    (224, 191, 1_143_118),
];

impl Correction {
    /// Returns the correction for an affected processor that has `rmids` RMIDs, 8 per core.
    pub fn for_rmids(rmids: u32) -> Option<Self> {
        let &(_, threshold, millionths) = CORRECTIONS.iter().find(|row| row.0 == rmids & !7)?;
        let factor = ((millionths << 20).saturating_add(500_000) / 1_000_000) as u32;
        Some(Self { threshold, factor })
    }

    /// Corrects a count of `rmid`. The product has 128 bits, so no amount of traffic overflows it.
    pub fn apply(self, rmid: Rmid, units: u64) -> u64 {
        if rmid.0 <= self.threshold {
            return units;
        }
        (u128::from(units).wrapping_mul(self.factor.into()) >> 20) as u64
    }
}

/// Two raw perf events that tell how many loads found their line in a cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ResidencyEvents {
    /// The cache level that they observe.
    pub level: u32,
    /// The event for hits or, if `hits_include_misses`, for all references.
    pub hits: u64,
    /// The event for misses.
    pub misses: u64,
    /// Whether the misses must be taken off the first count.
    pub hits_include_misses: bool,
}

/// What pseudo-locking must know about a processor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PseudoLockSupport {
    /// The value of `MSR_MISC_FEATURE_CONTROL` that stops every prefetcher.
    pub prefetchers_off: u64,
    /// The events that measure a region.
    pub events: ResidencyEvents,
}

/// The peculiarities of one processor model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Quirks {
    /// Whether the model may have L3 allocation that only a trial write reveals.
    pub probe_l3: bool,
    /// Features that errata make unreliable, and that are off unless forced on.
    pub unreliable: &'static [Feature],
    /// Whether the model's bandwidth counts need a [`Correction`].
    pub miscounts: bool,
    /// Whether the model can split its RMIDs between sub-NUMA clusters.
    pub clusters: bool,
    /// Set if the model can pseudo-lock.
    pub locking: Option<PseudoLockSupport>,
}

impl Quirks {
    /// Returns the quirks of the Intel processor whose CPUID leaf 1 gives `signature` in EAX.
    pub fn of_intel(signature: u32) -> Self {
        let family = (signature >> 8) & 0xf;
        let model = ((signature >> 12) & 0xf0) | ((signature >> 4) & 0xf);
        let stepping = signature & 0xf;
        let mut quirks = Self::default();
        match (family, model) {
            // Haswell server.
            (6, 0x3f) => quirks.probe_l3 = true,
            // Broadwell server.
            (6, 0x4f) => {
                quirks.miscounts = true;
                quirks.locking = Some(BROADWELL_LOCKING);
            }
            // Skylake server, and from stepping 5 Cascade Lake.
            (6, 0x55) => {
                use Feature::{Cmt, L3Cat, MbmLocal, MbmTotal};
                quirks.miscounts = true;
                quirks.unreliable = match stepping {
                    0..=4 => &[L3Cat, Cmt, MbmTotal, MbmLocal],
                    _ => &[L3Cat],
                };
            }
            // Apollo Lake and Gemini Lake.
            (6, 0x5c | 0x7a) => quirks.locking = Some(GOLDMONT_LOCKING),
            // Ice Lake, Sapphire and Emerald Rapids, Granite Rapids X and D, Sierra and Clearwater
            // Forest.
            (6, 0x6a | 0x8f | 0xcf | 0xad | 0xae | 0xaf | 0xdd) => quirks.clusters = true,
            _ => {}
        }
        quirks
    }
}

/// Iterates over the features that the processor has, but that are off because of its errata.
/// Features that `overrides` mentions are left out.
pub fn withheld(cpuid: &impl Cpuid, overrides: Overrides) -> impl Iterator<Item = Feature> {
    let ([_, vendor, ..], [signature, ..]) = (cpuid.raw(0, 0), cpuid.leaf(1, 0));
    let ([_, caches, ..], [.., events]) = (cpuid.leaf(0x10, 0), cpuid.leaf(0xf, 1));
    let unreliable = match &vendor.to_le_bytes() {
        b"Genu" => Quirks::of_intel(signature).unreliable,
        _ => &[],
    };
    unreliable.iter().copied().filter(move |&feature| {
        let announced = match feature {
            Feature::L3Cat => caches & 2,
            Feature::Cmt => events & 1,
            Feature::MbmTotal => events & 2,
            Feature::MbmLocal => events & 4,
            _ => 0,
        };
        announced != 0 && !overrides.names(feature)
    })
}

/// `LONGEST_LAT_CACHE.REFERENCE` and `.MISS`.
const BROADWELL_LOCKING: PseudoLockSupport = PseudoLockSupport {
    prefetchers_off: 0xf,
    events: ResidencyEvents {
        level: 3,
        hits: 0x4f2e,
        misses: 0x412e,
        hits_include_misses: true,
    },
};

/// `MEM_LOAD_UOPS_RETIRED.L2_HIT` and `.L2_MISS`.
const GOLDMONT_LOCKING: PseudoLockSupport = PseudoLockSupport {
    prefetchers_off: 0x5,
    events: ResidencyEvents {
        level: 2,
        hits: 0x02d1,
        misses: 0x10d1,
        hits_include_misses: false,
    },
};
