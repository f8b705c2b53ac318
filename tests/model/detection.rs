// SPDX-License-Identifier: GPL-2.0

//! CPUID decoding, errata defaults and `rdt=`.

use crate::support::processor::{Processor, Register::*};
use resctrl_model::hardware::cache::CacheInfo;
use resctrl_model::hardware::features::Overrides;
use resctrl_model::hardware::{Hardware, Resource, ResourceKind};
use resctrl_model::ids::{Cbm, Rmid};
use resctrl_model::monitoring::counter::Restart;

fn flags<const N: usize>(flags: [(bool, &str); N]) -> String {
    flags
        .iter()
        .filter(|(set, _)| *set)
        .flat_map(|&(_, name)| [" ", name])
        .collect()
}

/// Returns one line for each resource, and one for monitoring.
fn describe(hardware: Hardware) -> Vec<String> {
    let controls = hardware.controls().map(|control| {
        let details = match control.kind {
            ResourceKind::Cache(it) => {
                let extras = flags([(it.sparse, "sparse"), (it.cdp, "cdp"), (it.io_alloc, "io")]);
                format!(
                    "bits={}..{} shared={}{extras}",
                    it.min_bits, it.bits, it.shareable
                )
            }
            ResourceKind::Bandwidth(it) => {
                let extras = flags([(it.percent, "percent"), (it.per_thread, "per-thread")]);
                format!("range={}..{} step={}{extras}", it.min, it.max, it.step)
            }
        };
        format!(
            "{} closids={} {details}",
            control.resource.name(),
            control.closids
        )
    });
    let monitoring = hardware.monitoring.map(|it| {
        let extras = flags([
            (it.correction.is_some(), "corrected"),
            (it.restart == Restart::Announced, "restarts"),
            (it.configurable, "bmec"),
            (it.counters > 0, &format!("counters={}", it.counters)),
        ]);
        let (events, rmids, scale, width) = (it.events().count(), it.rmids, it.scale, it.width);
        format!("events={events} rmids={rmids} scale={scale} width={width}{extras}")
    });
    controls.chain(monitoring).collect()
}

/// Returns the names of the resources and events that `processor` has under `rdt`.
fn features(processor: &Processor, rdt: &str) -> String {
    let Some(hardware) = processor.detect(rdt) else {
        return "nothing".into();
    };
    let resources = hardware.controls().map(|control| control.resource.name());
    let events = hardware.monitoring.into_iter().flat_map(|it| it.events());
    resources
        .chain(events.map(|event| event.name()))
        .collect::<Vec<_>>()
        .join(" ")
}

macro_rules! processors {
    ($($name:ident: $lines:expr;)+) => {$(
        #[test]
        fn $name() {
            let processor = Processor::new(stringify!($name));
            assert_eq!(describe(processor.hardware()), $lines);
            assert!(processor.disabled.borrow().is_empty());
        }
    )+};
}

processors! {
    haswell: [
        "L3 closids=4 bits=2..20 shared=c0000",
        "events=1 rmids=72 scale=73728 width=24",
    ];
    broadwell: [
        "L3 closids=16 bits=1..20 shared=c0000 cdp",
        "events=3 rmids=144 scale=73728 width=24 corrected",
    ];
    skylake: [
        "L3 closids=16 bits=1..11 shared=600 cdp",
        "MB closids=8 range=10..100 step=10 percent",
        "events=3 rmids=224 scale=114688 width=24 corrected",
    ];
    cascadelake: [
        "L3 closids=16 bits=1..11 shared=600 cdp",
        "MB closids=8 range=10..100 step=10 percent",
        "events=3 rmids=208 scale=106496 width=24 corrected",
    ];
    icelake: [
        "L3 closids=15 bits=1..12 shared=c00",
        "MB closids=15 range=10..100 step=10 percent",
        "events=3 rmids=288 scale=73728 width=32",
    ];
    sapphirerapids: [
        "L3 closids=15 bits=1..15 shared=6000 cdp",
        "L2 closids=8 bits=1..16 shared=0 cdp",
        "MB closids=15 range=10..100 step=10 percent",
        "events=3 rmids=352 scale=90112 width=32",
    ];
    graniterapids: [
        "L3 closids=15 bits=1..16 shared=c000 sparse cdp",
        "L2 closids=8 bits=1..16 shared=0 cdp",
        "MB closids=15 range=10..100 step=10 percent",
        "events=3 rmids=288 scale=73728 width=32",
    ];
    apollolake: ["L2 closids=4 bits=1..8 shared=0"];
    rome: [
        "L3 closids=16 bits=0..16 shared=0 sparse cdp",
        "MB closids=16 range=0..2048 step=1",
        "events=3 rmids=256 scale=64 width=62",
    ];
    genoa: [
        "L3 closids=16 bits=0..16 shared=0 sparse cdp",
        "MB closids=16 range=0..2048 step=1",
        "SMBA closids=16 range=0..2048 step=1",
        "events=3 rmids=256 scale=64 width=44 restarts bmec",
    ];
    turin: [
        "L3 closids=16 bits=0..16 shared=0 sparse cdp io",
        "MB closids=16 range=0..4096 step=1",
        "SMBA closids=16 range=0..4096 step=1",
        "events=3 rmids=4096 scale=64 width=44 restarts bmec counters=32",
    ];
}

#[test]
fn errata_switch_features_off_unless_they_are_forced_on() {
    let (skylake, cascadelake) = (Processor::new("skylake"), Processor::new("cascadelake"));
    assert_eq!(features(&skylake, ""), "MB");
    assert_eq!(features(&skylake, "l3cat,cmt"), "L3 MB llc_occupancy");
    assert_eq!(features(&skylake, "mbmlocal,!mba"), "mbm_local_bytes");
    assert_eq!(features(&skylake, "!mba"), "nothing");
    let all_but_l3 = "MB llc_occupancy mbm_total_bytes mbm_local_bytes";
    assert_eq!(features(&cascadelake, ""), all_but_l3);
    assert_eq!(
        features(&skylake.with((1, 0), Eax, 0x50655), ""),
        all_but_l3
    );
}

#[test]
fn each_rdt_word_switches_off_its_feature_alone() {
    for (name, rdt, lost) in [
        ("turin", "!l3cat", "L3"),
        ("turin", "!mba", "MB"),
        ("turin", "!smba", "SMBA"),
        ("turin", "!cmt", "llc_occupancy"),
        ("turin", "!mbmtotal", "mbm_total_bytes"),
        ("turin", "!mbmlocal", "mbm_local_bytes"),
        ("sapphirerapids", "!l2cat", "L2"),
    ] {
        let processor = Processor::new(name);
        let all = features(&processor, "");
        let (gone, kept): (Vec<_>, Vec<_>) = all.split(' ').partition(|it| *it == lost);
        assert_eq!((gone.len(), kept.join(" ")), (1, features(&processor, rdt)));
    }
    for (name, rdt, line, expected) in [
        ("turin", "!l3cdp", 0, "shared=0 sparse io"),
        ("turin", "!sdciae", 0, "shared=0 sparse cdp"),
        ("turin", "!bmec", 3, "restarts counters=32"),
        ("turin", "!abmc", 3, "restarts bmec"),
        ("turin", "!mbmtotal,!mbmlocal", 3, "width=44 restarts"),
        ("sapphirerapids", "!l2cdp", 1, "shared=0"),
    ] {
        let lines = describe(Processor::new(name).detect(rdt).unwrap());
        assert!(lines[line].ends_with(expected), "{rdt}: {lines:?}");
    }
}

#[test]
fn on_beats_off_but_adds_nothing() {
    let apollolake = Processor::new("apollolake");
    for rdt in [
        "l2cat,!l2cat",
        "!l2cat,l2cat",
        "l3cat,mba,cmt,smba",
        " L2CAT ,,",
    ] {
        assert_eq!(features(&apollolake, rdt), "L2");
    }
}

#[test]
fn an_unknown_rdt_word_is_named() {
    assert_eq!(
        Overrides::parse(b"cmt,!l4cat").unwrap_err().to_string(),
        "'!l4cat'"
    );
}

#[test]
fn only_haswell_is_probed_and_only_if_allowed() {
    for name in Processor::names() {
        let processor = Processor::new(name);
        processor.detect("!l3cat");
        assert_eq!(processor.probes.take(), []);
        processor.detect("");
        let expected = (name == "haswell").then_some(Cbm(0xfffff));
        assert_eq!(processor.probes.take(), expected.as_slice());
    }
}

#[test]
fn haswell_only_monitors_if_the_probe_fails() {
    let haswell = Processor {
        masks_stick: false,
        ..Processor::new("haswell")
    };
    assert_eq!(features(&haswell, "l3cat"), "llc_occupancy");
}

#[test]
fn processors_without_rdt_have_nothing() {
    let vendor = u32::from_le_bytes(*b"Cent");
    for processor in [
        Processor::new("icelake").with((0, 0), Ebx, vendor),
        Processor::new("icelake").with((0, 0), Eax, 0xd),
        Processor::new("apollolake").with((7, 0), Ebx, 0),
    ] {
        assert_eq!(features(&processor, ""), "nothing");
    }
}

#[test]
fn counter_width_follows_cpuid_or_the_vendor() {
    for (vendor, name, eax, width) in [
        (b"Genu", "icelake", 0, 24),
        (b"Genu", "icelake", 38, 62),
        (b"Genu", "icelake", 39, 24),
        (b"Auth", "rome", 0, 62),
        (b"Auth", "genoa", 0, 44),
        (b"Auth", "rome", 8, 32),
        (b"Hygo", "rome", 0, 32),
    ] {
        let processor = Processor::new(name)
            .with((0, 0), Ebx, u32::from_le_bytes(*vendor))
            .with((0xf, 1), Eax, eax);
        assert_eq!(processor.monitoring().width, width);
        assert_eq!(processor.disabled.borrow().is_empty(), eax != 39);
    }
}

#[test]
fn throttle_mode_and_step_follow_cpuid() {
    let processor = Processor::new("icelake")
        .with((0x10, 3), Ecx, 5)
        .with((0x10, 3), Eax, 79);
    let expected = "MB closids=15 range=20..100 step=20 percent per-thread";
    assert_eq!(describe(processor.hardware())[1], expected);
}

#[test]
fn clusters_divide_rmids_and_scale() {
    for (name, nodes, expected) in [
        ("graniterapids", 1, (1, 288, 73728)),
        ("graniterapids", 2, (2, 144, 36864)),
        ("graniterapids", 3, (3, 96, 24576)),
        ("graniterapids", 5, (1, 288, 73728)),
        ("graniterapids", 6, (6, 48, 12288)),
        ("graniterapids", 8, (1, 288, 73728)),
        ("sapphirerapids", 4, (4, 88, 22528)),
        ("icelake", 2, (2, 144, 36864)),
        ("broadwell", 2, (1, 144, 73728)),
        ("genoa", 4, (1, 256, 64)),
    ] {
        let it = Processor {
            nodes,
            ..Processor::new(name)
        }
        .monitoring();
        assert_eq!(
            (it.clusters, it.rmids, it.scale),
            expected,
            "{name} {nodes}"
        );
    }
}

#[test]
fn granite_rapids_d_has_clusters() {
    let processor = Processor {
        nodes: 2,
        ..Processor::new("graniterapids").with((1, 0), Eax, 0xa06e1)
    };
    assert_eq!(processor.monitoring().clusters, 2);
}

#[test]
fn each_cluster_has_its_own_range_of_rmids() {
    let monitoring = Processor {
        nodes: 3,
        ..Processor::new("graniterapids")
    }
    .monitoring();
    for (cluster, logical, physical) in [(0, 95, 95), (1, 0, 96), (2, 95, 287)] {
        assert_eq!(monitoring.physical(cluster, Rmid(logical)), Rmid(physical));
        assert_eq!(monitoring.logical(Rmid(physical)), (cluster, Rmid(logical)));
    }
}

#[test]
fn nonsense_disables_its_feature_with_a_log_line() {
    const INTEL: &str = "sapphirerapids";
    const MONITORING: &str = "L3 monitoring";
    for (name, at, register, value, lost) in [
        (INTEL, (0x10, 1), Eax, 0, &["L3"][..]),
        (INTEL, (0x10, 1), Edx, 128, &["L3"]),
        (INTEL, (0x10, 2), Eax, 0, &["L2"]),
        (INTEL, (0x10, 2), Edx, 64, &["L2"]),
        (INTEL, (0x10, 3), Eax, 99, &["MB"]),
        (INTEL, (0x10, 3), Eax, 0xfff, &["MB"]),
        (INTEL, (0x10, 3), Ecx, 0, &["MB"]),
        (INTEL, (0x10, 3), Edx, 0xffff, &["MB"]),
        (INTEL, (0xf, 1), Ebx, 0, &[MONITORING]),
        (INTEL, (0xf, 1), Ecx, 4096, &[MONITORING]),
        (INTEL, (0xf, 1), Ecx, u32::MAX, &[MONITORING]),
        (INTEL, (4, 2), Ecx, u32::MAX, &["L2"]),
        (INTEL, (4, 3), Eax, 0, &["L3", "MB", MONITORING]),
        ("genoa", (0x8000_0020, 1), Eax, 0, &["MB"]),
        ("genoa", (0x8000_0020, 1), Edx, u32::MAX, &["MB"]),
        ("genoa", (0x8000_0020, 2), Eax, 32, &["SMBA"]),
    ] {
        let processor = Processor::new(name).with(at, register, value);
        let remaining = describe(processor.hardware());
        assert_eq!(*processor.disabled.borrow(), lost, "{at:x?} = {value:#x}");
        let mut expected = describe(Processor::new(name).hardware());
        expected.retain(|line| {
            let feature = line
                .split_once(" closids")
                .map_or(MONITORING, |(name, _)| name);
            !lost.contains(&feature)
        });
        assert_eq!(remaining, expected);
    }
}

#[test]
fn the_limits_of_cpuid_are_usable() {
    let widest = Processor::new("sapphirerapids")
        .with((0x10, 1), Eax, 31)
        .with((0x10, 1), Edx, 127);
    let l3 = *widest.hardware().control(Resource::L3).unwrap();
    assert_eq!((l3.unrestricted(), l3.closids), (0xffff_ffff, 128));

    let narrowest = Processor::new("broadwell")
        .with((0x10, 1), Ebx, u32::MAX)
        .with((0x10, 1), Edx, 0);
    assert_eq!(
        describe(narrowest.hardware())[0],
        "L3 closids=1 bits=1..20 shared=fffff"
    );
    let counters = Processor::new("turin").with((0x8000_0020, 5), Ebx, 0xffff);
    assert_eq!(counters.monitoring().counters, 4096);
}

#[test]
fn caches_have_their_real_sizes_and_ids() {
    // The size in KiB, and the id that the CPU with APIC id 0x85 sees.
    for (name, l2, l3) in [
        ("haswell", (256, 66), Some((46080, 2))),
        ("broadwell", (256, 66), Some((46080, 2))),
        ("skylake", (1024, 66), Some((39424, 2))),
        ("cascadelake", (1024, 66), Some((36608, 2))),
        ("icelake", (1280, 66), Some((55296, 1))),
        ("sapphirerapids", (2048, 66), Some((84480, 1))),
        ("graniterapids", (2048, 66), Some((147456, 1))),
        ("apollolake", (1024, 33), None),
        ("rome", (512, 66), Some((16384, 16))),
        ("genoa", (1024, 66), Some((32768, 8))),
        ("turin", (1024, 133), Some((32768, 16))),
    ] {
        let processor = Processor::new(name);
        let cache = |level| {
            let cache = CacheInfo::detect(&processor, processor.hardware().vendor, level, 0x85)?;
            assert_eq!(cache.line_bytes, 64);
            Some((cache.bytes / 1024, cache.id.0))
        };
        assert_eq!((cache(2), cache(3)), (Some(l2), l3), "{name}");
    }
}

#[test]
fn six_sharers_take_three_bits_of_the_apic_id() {
    let processor = Processor::new("rome").with((0x8000_001d, 3), Eax, 0x14163);
    let vendor = processor.hardware().vendor;
    let id = |apic_id| {
        CacheInfo::detect(&processor, vendor, 3, apic_id)
            .unwrap()
            .id
            .0
    };
    assert_eq!([5, 8, 13, 16].map(id), [0, 1, 1, 2]);
}

#[test]
fn only_broadwell_and_goldmont_can_pseudo_lock() {
    let lockers = Processor::names().filter_map(|name| {
        let locking = Processor::new(name).hardware().locking?;
        Some((name, locking.prefetchers_off, locking.events.level))
    });
    assert_eq!(
        Vec::from_iter(lockers),
        [("broadwell", 0xf, 3), ("apollolake", 0x5, 2)]
    );
}
