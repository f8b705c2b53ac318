// SPDX-License-Identifier: GPL-2.0

//! What the hardware implements, decoded from its CPUID and its model.
//!
//! Counts are clamped to what the registers can address, so that a test may put nonsense in CPUID.

use crate::config::Config;
use crate::cpuid::{Leaves, Vendor};
use crate::topology::Scope;

pub const GENERAL_COUNTERS: usize = 4;
pub const PMU_COUNTER_BITS: u32 = 48;

const MAX_RMIDS: u32 = 4096;

/// About as many RMIDs as AMD tracks in one L3 domain, by its cover letters for Linux's ABMC support.
const AMD_TRACKED_RMIDS: usize = 64;

const HASWELL: u32 = 0x3f;
/// Cascade Lake has the same model, and later steppings.
const SKYLAKE: u32 = 0x55;
const SKYLAKE_LAST_STEPPING: u32 = 4;
/// Broadwell and Skylake servers, which have the errata BDF102 and SKX99.
const MISCOUNTING_MODELS: [u32; 2] = [0x4f, SKYLAKE];
const SNC_MODELS: [u32; 6] = [0x6a, 0x8f, 0xad, 0xaf, 0xcf, 0xdd];
const GOLDMONT_MODELS: [u32; 2] = [0x5c, 0x7a];

/// For each RMID count that the errata affect: the last good RMID, and the factor, in millionths,
/// by which the true traffic exceeds the count. Not shared with the driver, which it checks.
const MISCOUNTS: &[(u32, u32, u32)] = &[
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

/// Allocation of one cache level.
#[derive(Clone, Copy, Debug)]
pub struct Cat {
    pub classes: usize,
    pub bits: u32,
    pub min_bits: u32,
    pub sparse: bool,
    pub cdp: bool,
}

impl Cat {
    pub fn full_mask(&self) -> u64 {
        (1 << self.bits) - 1
    }
}

/// Allocation of memory bandwidth.
#[derive(Clone, Copy, Debug)]
pub struct Mba {
    pub classes: usize,
    pub throttle: Throttle,
}

#[derive(Clone, Copy, Debug)]
pub enum Throttle {
    /// Intel: a delay in percent.
    Delay { max: u64 },
    /// AMD: a ceiling in eighths of a GB/s, below a bit that lifts it.
    Ceiling { unlimited: u64 },
}

impl Throttle {
    pub fn reset_value(self) -> u64 {
        match self {
            Self::Delay { .. } => 0,
            Self::Ceiling { unlimited } => unlimited,
        }
    }

    pub fn max_value(self) -> u64 {
        match self {
            Self::Delay { max } => max,
            Self::Ceiling { unlimited } => unlimited * 2 - 1,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Monitoring {
    pub rmids: u32,
    /// Bytes per unit of a counter.
    pub scale: u64,
    pub counter_bits: u32,
    /// Bit `n` is set if event `n + 1` exists.
    pub events: u32,
    /// The last RMID that counts correctly, and the others' error in millionths.
    pub miscount: Option<(u32, u32)>,
    /// How many RMIDs of a domain have bandwidth counters at a time, if not all.
    pub tracked_rmids: Option<usize>,
    /// The kinds of traffic that the total event counts after a reset.
    pub counted_kinds: u64,
    /// The kinds of traffic that an event can be configured to count.
    pub traffic_kinds: u64,
    pub configurable: bool,
    pub assignable_counters: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Features {
    pub vendor: Vendor,
    pub l3: Option<Cat>,
    pub l2: Option<Cat>,
    pub mba: Option<Mba>,
    pub smba: Option<Mba>,
    pub monitoring: Option<Monitoring>,
    pub io_alloc: bool,
    pub snc: bool,
    /// Software may look for cache allocation by writing to the first mask.
    pub probed: bool,
    /// Some masks and delays do not read back as written (issues 69 and 115 of intel-cmt-cat).
    pub misreads: bool,
    pub prefetch_bits: u64,
    /// The CPUs that have one `IA32_QM_EVTSEL` between them.
    pub event_select_scope: Scope,
}

impl Features {
    pub fn of(config: &Config) -> Self {
        let leaves = &config.leaves;
        let allocates = bit(leaves.get(7, 0)[1], 15);
        let resource = |id| allocates && bit(leaves.get(0x10, 0)[1], id);
        let probed = is_model(leaves, &[HASWELL]);
        let hidden_cat = (probed && config.options.haswell_cat).then_some(Cat {
            classes: 4,
            bits: 20,
            min_bits: 2,
            sparse: false,
            cdp: false,
        });
        let mba = match leaves.vendor {
            Vendor::Intel => resource(3).then(|| intel_mba(leaves)),
            Vendor::Amd => bit(leaves.get(0x8000_0008, 0)[1], 6).then(|| amd_mba(leaves, 1)),
        };
        let goldmont = is_model(leaves, &GOLDMONT_MODELS);
        Self {
            vendor: leaves.vendor,
            l3: resource(1).then(|| cat(leaves, 1, 128)).or(hidden_cat),
            l2: resource(2).then(|| cat(leaves, 2, 64)),
            mba,
            smba: amd_extension(leaves, 2).then(|| amd_mba(leaves, 2)),
            monitoring: bit(leaves.get(0xf, 0)[3], 1).then(|| monitoring(config)),
            io_alloc: amd_extension(leaves, 6),
            snc: has_snc(leaves),
            probed,
            misreads: is_model(leaves, &[SKYLAKE])
                && leaves.signature().stepping <= SKYLAKE_LAST_STEPPING,
            prefetch_bits: if goldmont { 0x5 } else { 0x2f },
            // Intel leaves it open, so a driver must expect sharing. For AMD, see APM 19.3.
            event_select_scope: match (leaves.vendor, pqos_version(leaves)) {
                (Vendor::Amd, None) => Scope::Thread,
                _ => Scope::L3,
            },
        }
    }

    /// The number of CLOSIDs that `IA32_PQR_ASSOC` accepts, if anything is allocated.
    pub fn classes(&self) -> Option<usize> {
        let caches = [self.l3, self.l2].map(|cat| cat.map(|cat| cat.classes));
        let bandwidths = [self.mba, self.smba].map(|mba| mba.map(|mba| mba.classes));
        caches.into_iter().chain(bandwidths).max().flatten()
    }

    pub fn assignable_counters(&self) -> usize {
        self.monitoring.map_or(0, |m| m.assignable_counters)
    }
}

pub fn has_snc(leaves: &Leaves) -> bool {
    is_model(leaves, &SNC_MODELS)
}

/// Only AMD's early processors have one (APM table 19-2).
fn pqos_version(leaves: &Leaves) -> Option<u8> {
    let signature = leaves.signature();
    match (leaves.vendor, signature.family, signature.model) {
        (Vendor::Amd, 0x17, _) => Some(1),
        (Vendor::Amd, 0x19, 0x00..=0x0f | 0x20..=0x5f) => Some(2),
        _ => None,
    }
}

fn bit(register: u32, position: u32) -> bool {
    (register >> position) & 1 == 1
}

fn is_model(leaves: &Leaves, models: &[u32]) -> bool {
    let signature = leaves.signature();
    leaves.vendor == Vendor::Intel && signature.family == 6 && models.contains(&signature.model)
}

fn amd_extension(leaves: &Leaves, position: u32) -> bool {
    leaves.vendor == Vendor::Amd && bit(leaves.get(0x8000_0020, 0)[1], position)
}

fn classes(edx: u32, registers: usize) -> usize {
    ((edx & 0xffff) as usize + 1).min(registers)
}

fn cat(leaves: &Leaves, sub: u32, registers: usize) -> Cat {
    let [eax, _, ecx, edx] = leaves.get(0x10, sub);
    let amd = leaves.vendor == Vendor::Amd;
    Cat {
        classes: classes(edx, registers),
        bits: (eax & 0x1f) + 1,
        min_bits: u32::from(!amd),
        sparse: amd || bit(ecx, 3),
        cdp: bit(ecx, 2),
    }
}

fn intel_mba(leaves: &Leaves) -> Mba {
    let [eax, _, _, edx] = leaves.get(0x10, 3);
    let max = u64::from(eax & 0xfff) + 1;
    Mba {
        classes: classes(edx, 64),
        throttle: Throttle::Delay { max },
    }
}

fn amd_mba(leaves: &Leaves, sub: u32) -> Mba {
    let [eax, _, _, edx] = leaves.get(0x8000_0020, sub);
    let unlimited = 1 << eax.min(62);
    Mba {
        classes: classes(edx, 128),
        throttle: Throttle::Ceiling { unlimited },
    }
}

fn monitoring(config: &Config) -> Monitoring {
    let leaves = &config.leaves;
    let scarce = (leaves.vendor == Vendor::Amd).then_some(AMD_TRACKED_RMIDS);
    let [eax, ebx, ecx, edx] = leaves.get(0xf, 1);
    let rmids = ecx.min(MAX_RMIDS - 1) + 1;
    let miscount = MISCOUNTS.iter().find(|row| row.0 == rmids / 8 * 8);
    let assignable_counters = match amd_extension(leaves, 5) {
        true => classes(leaves.get(0x8000_0020, 5)[1], 4096),
        false => 0,
    };
    Monitoring {
        rmids,
        scale: ebx.max(1).into(),
        counter_bits: match (leaves.vendor, eax & 0xff) {
            // APM table 19-7.
            (Vendor::Amd, 0) if pqos_version(leaves) == Some(1) => 62,
            (Vendor::Amd, 0) => 44,
            (_, offset) => (24 + offset).min(62),
        },
        events: edx & 7,
        miscount: (miscount.filter(|_| is_model(leaves, &MISCOUNTING_MODELS)))
            .map(|&(_, last_good, factor)| (last_good, factor)),
        tracked_rmids: config.options.counters.or(scarce),
        // APM table 19-8: the first version counts only reads, and the second no write-backs.
        counted_kinds: match pqos_version(leaves) {
            Some(1) => 0x33,
            Some(_) => 0x3f,
            None => 0x7f,
        },
        traffic_kinds: u64::from(leaves.get(0x8000_0020, 3)[2] & 0x7f),
        configurable: amd_extension(leaves, 3),
        assignable_counters,
    }
}
