// SPDX-License-Identifier: GPL-2.0

//! From raw readings to bytes, and the settings of monitoring.

use crate::support::processor::{Processor, Register};
use crate::support::{assert_refused, shown};
use resctrl_model::monitoring::counter::{self, Counter, Fault, Monitoring};
use resctrl_model::monitoring::event;
use resctrl_model::refusal::Errno::{EINVAL, ERANGE};

const UNAVAILABLE: u64 = 1 << 62;
const ERROR: u64 = 1 << 63;
const SECOND: u64 = 1_000_000_000;

fn advance<const N: usize>(
    name: &str,
    mut counter: Counter,
    raw: [u64; N],
) -> [counter::Reading; N] {
    let monitoring = Processor::new(name).monitoring();
    raw.map(|raw| counter.advance(raw, &monitoring, || SECOND))
}

#[test]
fn a_used_rmid_counts_from_zero() {
    assert_eq!(
        advance("icelake", Counter::UNSTARTED, [5000, 5000, 5007]),
        [0, 0, 7].map(Ok)
    );
}

#[test]
fn a_24_bit_counter_loses_nothing_over_several_wraps() {
    let raw = [0xff_fff0, 0x10, 0xf, 0xe];
    let expected = [0xff_fff0, 0x100_0010, 0x200_000f, 0x300_000e];
    assert_eq!(advance("broadwell", Counter::RESET, raw), expected.map(Ok));
}

#[test]
fn each_width_wraps_at_its_own_bit() {
    for width in (24..=44).chain([62]) {
        let monitoring = Monitoring {
            width,
            ..Processor::new("icelake").monitoring()
        };
        let (mut counter, top) = (Counter::RESET, (1 << width) - 1);
        assert_eq!(counter.advance(top, &monitoring, || SECOND), Ok(top));
        assert_eq!(counter.advance(2, &monitoring, || SECOND), Ok(top + 3));
    }
}

#[test]
fn amd_restarts_after_unavailable() {
    let readings = advance("genoa", Counter::RESET, [1000, UNAVAILABLE, 10]);
    assert_eq!(readings, [Ok(1000), Err(Fault::Unavailable), Ok(1010)]);
    for (name, first) in [("genoa", 10), ("rome", 10), ("icelake", 0)] {
        let readings = advance(name, Counter::UNSTARTED, [UNAVAILABLE, 10]);
        assert_eq!(readings, [Err(Fault::Unavailable), Ok(first)], "{name}");
    }
}

#[test]
fn zen_2_may_go_on_or_restart_after_unavailable() {
    for raw in [1010, 10] {
        let readings = advance("rome", Counter::RESET, [1000, UNAVAILABLE, raw]);
        assert_eq!(readings, [Ok(1000), Err(Fault::Unavailable), Ok(1010)]);
    }
}

#[test]
fn hygon_restarts_only_if_it_falls_after_unavailable() {
    let hygon = Processor::new("rome").with((0, 0), Register::Ebx, u32::from_le_bytes(*b"Hygo"));
    let (monitoring, top) = (hygon.monitoring(), u64::from(u32::MAX));
    for (raw, units) in [
        ([1000, UNAVAILABLE, 1010], 1010),
        ([1000, UNAVAILABLE, 1000], 1000),
        ([1000, UNAVAILABLE, 10], 1010),
        ([top, UNAVAILABLE, 10], top + 10),
        ([top, top, 10], top + 11),
    ] {
        let mut counter = Counter::RESET;
        let [.., last] = raw.map(|raw| counter.advance(raw, &monitoring, || SECOND));
        assert_eq!(last, Ok(units), "{raw:?}");
    }
}

#[test]
fn an_assigned_counter_tells_a_restart_from_a_wrap() {
    let turin = Processor::new("turin").monitoring();
    let (mut counter, top) = (Counter::RESET, (1 << 44) - 1);
    let readings = [1000, 10, top, 4].map(|raw| counter.advance_assigned(raw, &turin, || SECOND));
    assert_eq!(readings, [1000, 1010, 1000 + top, 1005 + top].map(Ok));
}

#[test]
fn a_zeroed_counter_is_no_wrap_unless_the_domain_could_have_moved_that_much() {
    let top = 1 << 44;
    for name in ["genoa", "turin"] {
        let monitoring = Processor::new(name).monitoring();
        // A unit is 64 bytes, so 2^36 of them are 4.4 TB.
        for (before, seconds, growth) in [
            (1000, 1, 10),
            (top / 2 + 1000, 1, 10),
            (top - (1 << 36), 1, 10),
            (top - (1 << 36), 60, (1 << 36) + 10),
            (top - 1000, 1, 1010),
        ] {
            let (mut own, mut assigned) = (Counter::RESET, Counter::RESET);
            let age = || seconds * SECOND;
            let own = [before, 10].map(|raw| own.advance(raw, &monitoring, age));
            let assigned = [before, 10].map(|raw| assigned.advance_assigned(raw, &monitoring, age));
            let expected = [Ok(before), Ok(before + growth)];
            assert_eq!([own, assigned], [expected; 2], "{name}");
        }
    }
}

#[test]
fn other_faults_leave_the_count_alone() {
    for (name, raw, fault) in [
        ("icelake", UNAVAILABLE | 7, Fault::Unavailable),
        ("icelake", ERROR | 7, Fault::Error),
        ("rome", ERROR, Fault::Error),
        ("rome", ERROR | UNAVAILABLE, Fault::Error),
    ] {
        let readings = advance(name, Counter::RESET, [1000, raw, 1010]);
        assert_eq!(readings, [Ok(1000), Err(fault), Ok(1010)]);
    }
}

#[test]
fn occupancy_is_scaled_but_not_corrected_and_faults_are_words() {
    let broadwell = Processor::new("broadwell").monitoring();
    let file = |reading| shown(|out| counter::write_reading(out, reading));
    let texts = [10, UNAVAILABLE, ERROR].map(|raw| file(broadwell.occupancy(raw)));
    assert_eq!(texts, ["737280", "Unavailable", "Error"]);
    assert_eq!(file(Err(Fault::Unassigned)), "Unassigned");
}

#[test]
fn a_sum_fails_only_if_every_member_does() {
    let idle = Err(Fault::Unavailable);
    assert_eq!(counter::sum(Ok(2), Ok(3)), Ok(5));
    assert_eq!(counter::sum(idle, Ok(3)), Ok(3));
    assert_eq!(counter::sum(Ok(2), idle), Ok(2));
    assert_eq!(counter::sum(idle, idle), idle);
}

#[test]
fn the_threshold_is_whole_units_within_the_cache() {
    const CACHE: u32 = 56_623_104;
    let icelake = Processor::new("icelake").monitoring();
    let parse = |text: &str| icelake.parse_threshold(text.as_bytes(), CACHE);
    assert_eq!(icelake.default_threshold(CACHE), 147_456);
    assert_eq!(
        ["73727", "0x12000", "56623104"].map(parse),
        [0, 73728, CACHE].map(Ok)
    );
    assert_refused(parse("56623105"), EINVAL, "exceeds");
    assert_refused(parse("4294967296"), ERANGE, "32 bits");
    assert_refused(parse("64K"), EINVAL, "unit");
}

#[test]
fn event_filters_name_their_bits() {
    let defaults = event::default_filters(Processor::new("turin").monitoring().transactions);
    assert_eq!((defaults.total, defaults.local), (0x7f, 0x15));
    assert_eq!(
        shown(|out| event::write_filter(out, 0x15)),
        "local_reads,local_non_temporal_writes,local_reads_slow_memory\n"
    );
    assert_eq!(
        event::parse_filter(b"dirty_victim_writes_all, remote_reads"),
        Ok(0x42)
    );
    assert_refused(
        event::parse_filter(b"local_reads,writes"),
        EINVAL,
        "'writes'",
    );
}
