// SPDX-License-Identifier: GPL-2.0

//! From CPUID to a description of the [`Hardware`].

use crate::model::hardware::cache::CacheInfo;
use crate::model::hardware::errata::{Correction, Quirks};
use crate::model::hardware::features::{Feature, Overrides};
use crate::model::hardware::{
    Bandwidth, CacheProperties, Control, Hardware, Platform, Resource, ResourceKind, Vendor,
    MAX_COUNTERS,
};
use crate::model::ids::{Cbm, MAX_CLOSIDS, MAX_RMIDS};
use crate::model::monitoring::counter::{Monitoring, Restart};
use crate::model::monitoring::event::{Event, ALL_TRANSACTIONS};

impl Hardware {
    /// Examines the processor. Returns `None` if it has nothing that `overrides` allows.
    pub fn detect(platform: &impl Platform, mut overrides: Overrides) -> Option<Self> {
        let [_, vendor_start, ..] = platform.raw(0, 0);
        let vendor = match &vendor_start.to_le_bytes() {
            b"Genu" => Vendor::Intel,
            b"Auth" => Vendor::Amd,
            b"Hygo" => Vendor::Hygon,
            _ => return None,
        };
        let [signature, ..] = platform.leaf(1, 0);
        let quirks = match vendor {
            Vendor::Intel => Quirks::of_intel(signature),
            _ => Quirks::default(),
        };
        for &feature in quirks.unreliable {
            overrides.disable(feature);
        }

        let decoder = Decoder {
            platform,
            vendor,
            quirks,
            overrides,
        };
        let hardware = Self {
            vendor,
            controls: decoder.controls(),
            monitoring: decoder.monitoring(),
            locking: quirks.locking,
            found_extended: false,
        };
        (hardware.allocates() || hardware.monitoring.is_some()).then_some(hardware)
    }
}

fn bit(register: u32, index: u32) -> bool {
    (register >> index) & 1 != 0
}

struct Decoder<'a, P> {
    platform: &'a P,
    vendor: Vendor,
    quirks: Quirks,
    overrides: Overrides,
}

impl<P: Platform> Decoder<'_, P> {
    fn has(&self, feature: Feature, announced: bool) -> bool {
        announced && self.overrides.allow(feature)
    }

    /// Tells whether bit `index` of AMD's QoS feature leaf announces a usable `feature`.
    fn has_amd(&self, feature: Feature, index: u32) -> bool {
        let [_, features, ..] = self.platform.leaf(0x8000_0020, 0);
        self.has(
            feature,
            self.vendor != Vendor::Intel && bit(features, index),
        )
    }

    /// Returns `Some` if `sane` is true. Otherwise reports that `feature` is disabled because CPUID
    /// gave `nonsense`.
    fn require(&self, feature: &'static str, sane: bool, nonsense: &'static str) -> Option<()> {
        if !sane {
            self.platform.disabled(feature, nonsense);
        }
        sane.then_some(())
    }

    fn require_cache(&self, feature: &'static str, level: u32) -> Option<()> {
        let cache = CacheInfo::detect(self.platform, self.vendor, level, 0);
        self.require(feature, cache.is_some(), "no usable size for its cache")
    }

    fn controls(&self) -> [Option<Control>; 4] {
        if let Some(l3) = self.haswell_l3() {
            return [Some(l3), None, None, None];
        }
        let [_, features, ..] = self.platform.leaf(7, 0);
        if !bit(features, 15) {
            return [None; 4];
        }
        let [_, present, ..] = self.platform.leaf(0x10, 0);
        let [_, amd_features, ..] = self.platform.leaf(0x8000_0008, 0);
        let mba = bit(present, 3) || (self.vendor != Vendor::Intel && bit(amd_features, 6));
        [
            self.has(Feature::L3Cat, bit(present, 1))
                .then(|| self.cache(Resource::L3, 1, Feature::L3Cdp)),
            self.has(Feature::L2Cat, bit(present, 2))
                .then(|| self.cache(Resource::L2, 2, Feature::L2Cdp)),
            self.has(Feature::Mba, mba).then(|| match self.vendor {
                Vendor::Intel => self.intel_bandwidth(),
                _ => self.amd_bandwidth(Resource::Mb, 1),
            }),
            self.has_amd(Feature::Smba, 2)
                .then(|| self.amd_bandwidth(Resource::Smba, 2)),
        ]
        .map(Option::flatten)
    }

    /// Detects L3 allocation on the Haswell servers that have it without announcing it in CPUID.
    fn haswell_l3(&self) -> Option<Control> {
        let cache = CacheProperties {
            bits: 20,
            min_bits: 2,
            shareable: Cbm(0xc0000),
            sparse: false,
            cdp: false,
            io_alloc: false,
        };
        let found = self.has(Feature::L3Cat, self.quirks.probe_l3)
            && self.platform.l3_mask_sticks(Cbm::full(cache.bits));
        found.then(|| self.control(Resource::L3, 3, ResourceKind::Cache(cache)))?
    }

    fn control(&self, resource: Resource, last_closid: u32, kind: ResourceKind) -> Option<Control> {
        // With more classes than this, the resource's MSRs would overlap those of the next
        // resource.
        let registers = match (resource, self.vendor) {
            (Resource::L2, _) | (Resource::Mb, Vendor::Intel) => 64,
            _ => MAX_CLOSIDS as u32,
        };
        let name = resource.name();
        self.require(name, last_closid < registers, "more classes than registers")?;
        self.require_cache(name, resource.level())?;
        Some(Control {
            resource,
            closids: (last_closid as u16).saturating_add(1),
            kind,
        })
    }

    fn cache(&self, resource: Resource, subleaf: u32, cdp: Feature) -> Option<Control> {
        let [eax, ebx, ecx, edx] = self.platform.leaf(0x10, subleaf);
        let (last_bit, last_closid) = (eax & 0x1f, edx & 0xffff);
        self.require(resource.name(), last_bit != 0, "no ways to divide")?;
        let bits = last_bit.saturating_add(1);
        let intel = self.vendor == Vendor::Intel;
        let cache = CacheProperties {
            bits,
            min_bits: intel.into(),
            shareable: Cbm(ebx & Cbm::full(bits).0),
            sparse: !intel || bit(ecx, 3),
            cdp: self.has(cdp, bit(ecx, 2) && last_closid != 0),
            io_alloc: resource == Resource::L3 && self.has_amd(Feature::Sdciae, 6),
        };
        self.control(resource, last_closid, ResourceKind::Cache(cache))
    }

    fn intel_bandwidth(&self) -> Option<Control> {
        let [eax, _, ecx, edx] = self.platform.leaf(0x10, 3);
        self.require("MB", bit(ecx, 2), "a delay scale that is not linear")?;
        let step = 99u32.saturating_sub(eax & 0xfff);
        self.require("MB", step != 0, "a delay of 100% or more")?;
        let bandwidth = Bandwidth {
            min: step,
            max: 100,
            step,
            percent: true,
            per_thread: bit(ecx, 0),
        };
        self.control(
            Resource::Mb,
            edx & 0xffff,
            ResourceKind::Bandwidth(bandwidth),
        )
    }

    fn amd_bandwidth(&self, resource: Resource, subleaf: u32) -> Option<Control> {
        let [width, _, _, last_closid] = self.platform.leaf(0x8000_0020, subleaf);
        let sane = (1..32).contains(&width);
        self.require(resource.name(), sane, "an impossible width for its limit")?;
        self.require(resource.name(), last_closid != 0, "only one class")?;
        let bandwidth = Bandwidth {
            min: 0,
            max: 1 << width,
            step: 1,
            percent: false,
            per_thread: false,
        };
        self.control(resource, last_closid, ResourceKind::Bandwidth(bandwidth))
    }

    fn monitoring(&self) -> Option<Monitoring> {
        const NAME: &str = "L3 monitoring";
        let [.., caches] = self.platform.leaf(0xf, 0);
        let [eax, scale, last_rmid, announced] = self.platform.leaf(0xf, 1);
        let has = |feature, index| self.has(feature, bit(caches, 1) && bit(announced, index));
        let events = [
            has(Feature::Cmt, 0).then_some(Event::Occupancy),
            has(Feature::MbmTotal, 1).then_some(Event::Total),
            has(Feature::MbmLocal, 2).then_some(Event::Local),
        ];
        events.iter().flatten().next()?;

        let clusters = self.clusters();
        let rmids = last_rmid.saturating_add(1);
        self.require(NAME, scale >= clusters, "a counter scale of zero")?;
        let sane = (clusters..=MAX_RMIDS as u32).contains(&rmids);
        self.require(NAME, sane, "an impossible number of RMIDs")?;
        self.require_cache(NAME, 3)?;

        let counts_traffic = events.iter().flatten().any(|event| event.is_bandwidth());
        let [_, _, transactions, _] = self.platform.leaf(0x8000_0020, 3);
        let [_, last_counter, ..] = self.platform.leaf(0x8000_0020, 5);
        let counters = (last_counter & 0xffff).saturating_add(1).min(MAX_COUNTERS);
        let assignable = counts_traffic && self.has_amd(Feature::Abmc, 5);
        Some(Monitoring {
            events,
            rmids: rmids.checked_div(clusters)? as u16,
            clusters: clusters as u16,
            cache_scale: scale,
            scale: scale.checked_div(clusters)?,
            width: self.counter_width(eax & 0xff),
            correction: Correction::for_rmids(rmids).filter(|_| self.quirks.miscounts),
            restart: match self.vendor {
                Vendor::Intel => Restart::Never,
                Vendor::Amd if self.is_first_pqos() => Restart::Unannounced,
                Vendor::Amd => Restart::Announced,
                Vendor::Hygon => Restart::Hinted,
            },
            configurable: counts_traffic && self.has_amd(Feature::Bmec, 3),
            transactions: transactions & ALL_TRANSACTIONS,
            counters: if assignable { counters as u16 } else { 0 },
        })
    }

    /// Tells whether this is version 1.0 of AMD's QoS, which family 17h has (APM table 19-2).
    fn is_first_pqos(&self) -> bool {
        let [signature, ..] = self.platform.leaf(1, 0);
        let family = ((signature >> 8) & 0xf).saturating_add((signature >> 20) & 0xff);
        self.vendor == Vendor::Amd && family == 0x17
    }

    fn counter_width(&self, extra_bits: u32) -> u32 {
        match (extra_bits, self.vendor) {
            // APM table 19-7.
            (0, Vendor::Amd) if self.is_first_pqos() => 62,
            (0, Vendor::Amd) => 44,
            (0, Vendor::Hygon) => 32,
            // The two highest bits of the register are flags.
            (0..=38, _) => extra_bits.saturating_add(24),
            _ => {
                self.platform.disabled("wide counters", "more than 62 bits");
                24
            }
        }
    }

    /// Returns the number of sub-NUMA clusters between which each L3 cache splits its RMIDs.
    fn clusters(&self) -> u32 {
        match self.platform.nodes_per_package() {
            nodes @ (2..=4 | 6) if self.quirks.clusters => nodes,
            _ => 1,
        }
    }
}
