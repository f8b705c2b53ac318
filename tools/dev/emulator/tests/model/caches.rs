// SPDX-License-Identifier: GPL-2.0

//! The cache model and the PMU that counts its events.

use crate::*;

const L3_BYTES: u64 = 640 << 10;
const FAR: u64 = 1 << 30;
const PREFETCH_CONTROL: u32 = 0x1a4;

/// A Broadwell with small caches and no prefetching.
fn broadwell() -> Machine {
    let mut machine = Machine::with("broadwell", "", "cache=on,l3-size=640,l2-size=32");
    machine.write(PREFETCH_CONTROL, 0xf);
    machine
}

/// Reads each line of a buffer in order, and returns how many came from memory.
fn sweep(machine: &mut Machine, start: u64, bytes: u64) -> u64 {
    let (first_levels, cpu) = (machine.hardware.first_levels(), machine.cpu);
    machine.command("start");
    for address in (start..start + bytes).step_by(64) {
        if !first_levels[cpu].access(address) {
            (machine.hardware).first_level_miss(cpu, Mode::User, address);
        }
    }
    machine.counts().cpus[cpu].l3_misses
}

#[test]
fn a_quarter_of_the_mask_holds_a_quarter_of_the_cache() {
    let mut machine = broadwell();
    machine.write(L3_MASK + 1, 0x1f);
    machine.associate(1, 3);
    sweep(&mut machine, 0, 2 * L3_BYTES);
    let truth = machine.truth(3);
    assert_eq!((truth.occupancy, truth.total), (L3_BYTES / 4, 2 * L3_BYTES));

    machine.associate(0, 4);
    sweep(&mut machine, FAR, 2 * L3_BYTES);
    let occupancy = [3, 4].map(|rmid| machine.truth(rmid).occupancy);
    assert_eq!(occupancy, [0, L3_BYTES]);
}

#[test]
fn with_cdp_data_follows_the_even_mask() {
    let mut machine = broadwell();
    machine.write(L3_CDP, 1);
    machine.write(L3_MASK + 2, 0x3);
    machine.associate(1, 3);
    sweep(&mut machine, 0, L3_BYTES);
    assert_eq!(machine.truth(3).occupancy, L3_BYTES / 10);
}

#[test]
fn lines_in_ways_that_nobody_fills_survive_a_sweep() {
    for (mut machine, masks, region, rest, bytes) in [
        (broadwell(), L3_MASK, 0xf, 0xffff0, L3_BYTES / 5),
        (Machine::new("apollolake"), L2_MASK, 0x3, 0xfc, MIB / 4),
    ] {
        machine.write(PREFETCH_CONTROL, 0x5);
        machine.write(masks, rest);
        machine.write(masks + 1, region);
        machine.associate(1, 0);
        sweep(&mut machine, 0, bytes);
        machine.associate(0, 0);
        sweep(&mut machine, MIB, bytes);
        sweep(&mut machine, FAR, 2 * MIB);
        assert_eq!(sweep(&mut machine, 0, bytes), 0);
        assert_eq!(sweep(&mut machine, MIB, bytes), bytes / 64);
    }
}

#[test]
fn flushes_empty_every_level() {
    let mut machine = broadwell();
    sweep(&mut machine, 0, 4096);
    machine.hardware.flush_line(100);
    assert_eq!(machine.truth(0).occupancy, 4096 - 64);
    assert_eq!(sweep(&mut machine, 0, 4096), 1);
    machine.hardware.flush_all(2);
    assert_eq!(sweep(&mut machine, 0, 4096), 0);
    machine.hardware.flush_all(1);
    assert_eq!(machine.truth(0).occupancy, 0);
    assert_eq!(sweep(&mut machine, 0, 4096), 64);
}

#[test]
fn genoa_counts_a_write_back_in_the_total_of_the_rmid_that_owns_the_line() {
    let mut machine = Machine::with("genoa", "", "cache=on,l3-size=512,l2-size=32");
    assert!(machine.hardware.counts_write_backs());
    let write_page = |machine: &mut Machine| {
        machine.associate(0, 3);
        sweep(machine, 0, 4096);
        (0..4096).for_each(|address| machine.hardware.store(0, address));
        machine.associate(0, 4);
    };
    let counts = |machine: &mut Machine| [TOTAL, LOCAL].map(|event| machine.counter(3, event));
    write_page(&mut machine);
    assert_eq!(counts(&mut machine), [UNAVAILABLE; 2]);
    assert_eq!(counts(&mut machine), [64, 64]);
    machine.hardware.flush_line(0);
    assert_eq!(counts(&mut machine), [65, 64]);
    sweep(&mut machine, FAR, MIB);
    assert_eq!(counts(&mut machine), [128, 64]);

    write_page(&mut machine);
    machine.hardware.flush_all(0);
    assert_eq!(counts(&mut machine), [256, 128]);
    assert_eq!(machine.truth(4).total, MIB);
}

#[test]
fn the_prefetcher_hides_misses_until_it_is_switched_off() {
    let mut machine = broadwell();
    assert_eq!(sweep(&mut machine, MIB, 4096), 64);
    machine.write(PREFETCH_CONTROL, 0);
    assert_eq!(sweep(&mut machine, FAR, 4096), 2);
    assert_eq!(machine.truth(0).total, 2 * 4096);
}

#[test]
fn the_pmu_counts_while_enabled_and_in_the_chosen_mode() {
    const L3_MISSES: u64 = (1 << 22) | 0x412e;
    let mut machine = broadwell();
    machine.write(0x186, L3_MISSES | (1 << 16));
    machine.write(0x187, L3_MISSES | (1 << 17));
    machine.write(0x38d, 2);
    machine.write(0x38f, (1 << 32) | 3);
    machine.write(0xc1, -4i64 as u64);
    sweep(&mut machine, 0, 4096);
    machine.guest.instructions = 50;
    machine.write(0x38f, 0);
    sweep(&mut machine, FAR, 4096);

    let counters = [0, 1, 1 << 30, 4].map(|id| machine.hardware.read_pmc(&machine.guest, 0, id));
    assert_eq!(counters, [Some(60), Some(0), Some(50), None]);
}
