// SPDX-License-Identifier: GPL-2.0

//! Counters, their faults, and synthetic traffic.

use crate::*;

const SECOND: u64 = 1_000_000_000;
/// The scale of Ice Lake and Broadwell.
const UNIT: u64 = 0x12000;

fn add(machine: &mut Machine, rmid: u64, bytes: u64, kind: &str) {
    machine.command(&format!("add rmid={rmid} bytes={bytes} kind={kind}"));
}

/// The MiB that `rmid` moves in the next second.
fn next_second(machine: &mut Machine, rmid: u64) -> u64 {
    let before = machine.truth(rmid).total;
    machine.guest.now_ns += SECOND;
    (machine.truth(rmid).total - before + MIB / 2) / MIB
}

#[test]
fn events_count_in_units_and_by_domain() {
    let mut machine = Machine::new("icelake");
    add(&mut machine, 5, 3 * UNIT, "local");
    add(&mut machine, 5, 2 * UNIT, "remote");
    machine.command(&format!("occupancy rmid=5 bytes={}", 8 * UNIT - 1));
    let events = [OCCUPANCY, TOTAL, LOCAL];
    assert_eq!(events.map(|e| machine.on(1).counter(5, e)), [7, 5, 3]);
    assert_eq!(events.map(|e| machine.on(2).counter(5, e)), [0, 0, 0]);
    assert_eq!(machine.counter(288, TOTAL), ERROR);
    assert_eq!(Machine::new("haswell").counter(0, TOTAL), ERROR);
}

#[test]
fn counters_wrap_at_their_width() {
    for (name, bits, unit) in [
        ("broadwell", 24, UNIT),
        ("graniterapids", 32, UNIT),
        ("rome", 62, 64),
        ("genoa", 44, 64),
    ] {
        let mut machine = Machine::new(name);
        let top = (1u64 << bits) - 1;
        machine.command(&format!("counter rmid=1 event=total raw={top}"));
        assert_eq!(machine.counter(1, TOTAL), top, "{name}");
        add(&mut machine, 1, 3 * unit, "local");
        assert_eq!(machine.counter(1, TOTAL), 2, "{name}");
    }
}

#[test]
fn the_erratum_miscounts_only_high_rmids() {
    for (name, options, rmid, units) in [
        ("broadwell", "", 127, 1_000_000),
        ("broadwell", "", 128, 843_700),
        ("broadwell", "cpuid.f.1.ecx=17", 16, 1_031_299),
        ("icelake", "cpuid.f.1.ecx=8f", 128, 1_000_000),
    ] {
        let mut machine = Machine::with(name, "", options);
        add(&mut machine, rmid, 1_000_000 * UNIT, "local");
        assert_eq!(machine.counter(rmid, TOTAL), units, "{name} {rmid}");
        assert_eq!(machine.truth(rmid).total, 1_000_000 * UNIT);
    }
}

#[test]
fn an_injected_status_lasts_as_long_as_asked() {
    let mut machine = Machine::new("icelake");
    machine.command("inject event=total status=unavailable reads=1");
    machine.command("inject event=local status=error");
    assert_eq!([0; 2].map(|_| machine.counter(0, TOTAL)), [UNAVAILABLE, 0]);
    assert_eq!([0; 2].map(|_| machine.counter(0, LOCAL)), [ERROR; 2]);
    machine.command("reset");
    assert_eq!(machine.counter(0, LOCAL), 0);
}

#[test]
fn an_rmid_that_loses_its_counter_restarts_from_zero() {
    let mut machine = Machine::with("rome", "", "counters=2");
    add(&mut machine, 1, 1000 * 64, "local");
    assert_eq!(machine.counter(1, TOTAL), 1000);
    machine.associate(0, 2);
    machine.associate(0, 3);
    add(&mut machine, 1, 10 * 64, "local");
    assert_eq!([0; 2].map(|_| machine.counter(1, TOTAL)), [UNAVAILABLE, 10]);
}

#[test]
fn the_kinds_that_an_event_counts_depend_on_the_generation() {
    let milan = "cpuid.1.0.eax=a00f11";
    for (name, options, counts) in [
        ("rome", "", [1, 1]),
        ("rome", milan, [11, 11]),
        ("genoa", "", [111, 11]),
        ("turin", "", [111, 11]),
    ] {
        let mut machine = Machine::with(name, "", options);
        for (kind, lines) in [("local", 1), ("local-nt", 10), ("victim", 100)] {
            add(&mut machine, 1, lines * 64, kind);
        }
        let counted = [TOTAL, LOCAL].map(|event| machine.counter(1, event));
        assert_eq!(counted, counts, "{name} {options}");
    }
}

#[test]
fn configuring_an_event_resets_it_and_filters_traffic() {
    let mut machine = Machine::new("genoa");
    add(&mut machine, 1, 640, "local");
    machine.write(0xc000_0400, 0x40);
    add(&mut machine, 1, 640, "local");
    add(&mut machine, 1, 128, "victim");
    assert_eq!([0; 2].map(|_| machine.counter(1, TOTAL)), [UNAVAILABLE, 2]);
}

#[test]
fn an_assigned_counter_counts_from_its_assignment() {
    const EXTENDED: u64 = (1 << 31) | 1;
    let mut machine = Machine::new("turin");
    machine.write(0xc000_03ff, 1);
    assert_eq!(machine.counter(3, EXTENDED), UNAVAILABLE);
    add(&mut machine, 9, 640, "local");
    machine.write(0xc000_03fd, (3 << 62) | (3 << 48) | (9 << 32) | 0x15);
    add(&mut machine, 9, 128, "local");
    add(&mut machine, 9, 640, "remote");
    assert_eq!(machine.counter(3, EXTENDED), 2);
    assert_eq!(machine.counter(9, TOTAL), UNAVAILABLE);
}

#[test]
fn each_change_of_abmc_en_zeroes_the_counters_of_its_l3() {
    const EXT_CFG: u32 = 0xc000_03ff;
    const EXTENDED: u64 = (1 << 31) | 1;
    let mut machine = Machine::new("turin");
    add(machine.on(2), 9, 640, "local");
    add(machine.on(0), 9, 640, "local");
    machine.write(EXT_CFG, 1);
    assert_eq!(machine.on(1).counter(9, TOTAL), 0);

    machine
        .on(0)
        .write(0xc000_03fd, (3 << 62) | (9 << 32) | 0x15);
    // The third write switches only io_alloc.
    for (value, count) in [(1, 0), (1, 2), (3, 4), (2, 0)] {
        add(&mut machine, 9, 128, "local");
        machine.on(1).write(EXT_CFG, value);
        assert_eq!(machine.on(0).counter(0, EXTENDED), count, "{value}");
    }
    assert_eq!(machine.on(2).counter(9, TOTAL), 10);
}

#[test]
fn snc_nodes_count_a_shared_rmid_apart() {
    let mut machine = Machine::with("icelake", "snc=2", "");
    machine.write(0xca0, 0);
    add(machine.on(1), 4, UNIT, "local");
    assert_eq!(machine.counter(4, TOTAL), 0);
    assert_eq!(machine.counter(144 + 4, TOTAL), 2);
}

#[test]
fn a_source_obeys_the_delay_along_its_curve() {
    for (curve, rates) in [
        ("linear", [4000, 2000, 400]),
        ("steep", [4000, 3469, 904]),
        ("saturating", [4000, 4000, 800]),
    ] {
        let mut machine = Machine::new("icelake");
        machine.command(&format!("traffic closid=1 rmid=2 mbps=4000 curve={curve}"));
        let measured = [0, 59, 90].map(|delay| {
            machine.write(DELAY + 1, delay);
            next_second(&mut machine, 2)
        });
        assert_eq!(measured, rates, "{curve}");
    }
}

#[test]
fn a_measured_curve_is_a_ceiling_for_each_core() {
    for (load, rates) in [
        ("mbps=20000 curve=gold-6254", [6874, 6206, 3826, 1876]),
        ("mbps=20000 curve=xeon", [6425, 6265, 3982, 2033]),
        ("mbps=20000 curve=xeon-snc", [14179, 5962, 4208, 1715]),
        ("mbps=5000 curve=xeon", [5000, 5000, 3982, 2033]),
        ("mbps=5000 curve=xeon cores=3", [5000; 4]),
        ("mbps=200000 cores=40", [200_000, 200_000, 153_040, 75_040]),
        ("mbps=5000 curve=linear cores=3", [5000, 2000, 1500, 500]),
    ] {
        let mut machine = Machine::new("icelake");
        machine.command(&format!("traffic closid=1 rmid=2 {load}"));
        let measured = [0, 60, 70, 90].map(|delay| {
            machine.write(DELAY + 1, delay);
            next_second(&mut machine, 2)
        });
        assert_eq!(measured, rates, "{load}");
    }
}

#[test]
fn a_source_follows_its_cpu_under_amds_ceiling() {
    let mut machine = Machine::new("genoa");
    machine.write(CEILING + 1, 8);
    machine.command("traffic cpu=0 mbps=4000");
    assert_eq!(next_second(&mut machine, 0), 4000);
    machine.associate(1, 7);
    assert_eq!(next_second(&mut machine, 7), 954);
    assert_eq!(next_second(&mut machine, 0), 0);
    machine.command("traffic mbps=0");
    assert_eq!(next_second(&mut machine, 7), 0);
}

#[test]
fn the_sources_of_a_class_share_amds_ceiling() {
    let mut machine = Machine::new("genoa");
    machine.write(CEILING + 1, 8);
    machine.command("traffic id=1 closid=1 rmid=1 mbps=3000");
    machine.command("traffic id=2 closid=1 rmid=2 mbps=1000");
    machine.command("traffic id=3 closid=2 rmid=3 mbps=1000");
    assert_eq!(
        [1, 2, 3].map(|rmid| next_second(&mut machine, rmid)),
        [715, 238, 1000]
    );
}

#[test]
fn a_throttle_acts_after_its_lag() {
    let mut machine = Machine::new("icelake");
    machine.command("lag 250");
    machine.command("traffic closid=1 rmid=2 mbps=4000");
    machine.write(DELAY + 1, 90);
    assert_eq!([0; 2].map(|_| next_second(&mut machine, 2)), [1300, 400]);
}

#[test]
fn sources_burst_and_move() {
    let mut machine = Machine::new("icelake");
    machine.command("traffic id=1 rmid=1 mbps=1000 on=300 off=1200");
    assert_eq!([0; 3].map(|_| next_second(&mut machine, 1)), [300, 300, 0]);
    machine.command("traffic id=2 rmid=2 mbps=1000 move=1500");
    assert_eq!(
        [0; 4].map(|_| next_second(&mut machine, 2)),
        [1000, 500, 0, 1000]
    );
    let everywhere: Truth = machine.command("truth all rmid=2").parse().unwrap();
    assert_eq!((everywhere.total + MIB / 2) / MIB, 4000);
}

#[test]
fn noise_does_not_depend_on_how_often_it_is_read() {
    let [rarely, often] = [1, 320].map(|reads| {
        let mut machine = Machine::new("icelake");
        machine.command("traffic mbps=1000 noise=20");
        for _ in 0..reads {
            machine.guest.now_ns += SECOND / reads;
            machine.counter(0, TOTAL);
        }
        machine.truth(0).total
    });
    assert!(rarely.abs_diff(often) <= 1);
    assert!((1000..50 * MIB).contains(&rarely.abs_diff(1000 * MIB)));
}

#[test]
fn a_bad_command_is_explained_and_does_nothing() {
    let mut machine = Machine::new("icelake");
    for (line, why) in [
        ("", "no command"),
        ("dump all", "cannot make sense"),
        ("add", "bytes= is missing"),
        ("add bytes=1k", "not a number"),
        ("add bytes=9 colour=red", "unknown key 'colour'"),
        ("add bytes=9 kind=far", "not one of"),
        ("add bytes=9 rmid=288", "no RMID 288"),
        ("add bytes=9 domain=2", "no L3 domain 2"),
        ("add bytes=9 cpu=4", "no CPU 4"),
        ("traffic mbps=9 on=5", "go together"),
        ("traffic mbps=9 move=0", "at least 1 ms"),
        ("traffic mbps=9 cpu=0 move=5", "cannot move"),
        ("traffic mbps=9 cores=0", "cores= is at least 1"),
        ("traffic mbps=9 closid=15", "no CLOSID 15"),
    ] {
        let error = format!("{:#}", machine.try_command(line).unwrap_err());
        assert!(error.contains(why), "{line}: {error}");
    }
    machine.guest.now_ns += SECOND;
    assert_eq!(machine.truth(0).total, 0);
}
