// SPDX-License-Identifier: GPL-2.0

//! AMD has bandwidth counters only for the RMIDs that have run lately.

use crate::*;

const AMD: [&str; 3] = ["rome", "genoa", "turin"];

fn two_reads(machine: &mut Machine, rmid: u64, event: u64) -> [u64; 2] {
    [0; 2].map(|_| machine.counter(rmid, event))
}

fn is_tracked(machine: &mut Machine, rmid: u64) -> bool {
    two_reads(machine, rmid, TOTAL)[1] != UNAVAILABLE
}

#[test]
fn an_rmid_is_unavailable_where_it_has_not_run_and_once_more_where_it_has() {
    for name in AMD {
        let mut machine = Machine::new(name);
        assert_eq!(two_reads(&mut machine, 0, TOTAL), [UNAVAILABLE, 0]);
        assert_eq!(two_reads(&mut machine, 5, TOTAL), [UNAVAILABLE; 2]);
        assert_eq!(machine.counter(5, OCCUPANCY), 0);

        machine.associate(0, 5);
        machine.command("add bytes=640");
        machine.associate(0, 0);
        for event in [TOTAL, LOCAL] {
            assert_eq!(two_reads(machine.on(1), 5, event), [UNAVAILABLE, 10]);
            assert_eq!(two_reads(machine.on(2), 5, event), [UNAVAILABLE; 2]);
        }
    }
    assert_eq!(two_reads(&mut Machine::new("icelake"), 5, TOTAL), [0; 2]);
}

#[test]
fn a_source_runs_in_its_domain() {
    let mut machine = Machine::new("genoa");
    machine.command("traffic domain=1 rmid=5 mbps=1");
    machine.guest.now_ns = 1_000_000_000;
    assert_eq!(two_reads(machine.on(2), 5, TOTAL), [UNAVAILABLE, MIB / 64]);
    assert!(!is_tracked(machine.on(0), 5));
}

#[test]
fn the_next_read_shows_what_a_command_adds() {
    let mut machine = Machine::new("genoa");
    assert!(!is_tracked(&mut machine, 5));
    machine.command("add rmid=5 bytes=640");
    assert_eq!(two_reads(&mut machine, 5, TOTAL), [10; 2]);
}

#[test]
fn beyond_64_the_rmid_that_has_been_idle_longest_loses_its_counters() {
    let mut machine = Machine::with("genoa", "cores=4", "");
    machine.on(1).associate(0, 1);
    for rmid in 2..64 {
        machine.on(0).associate(0, rmid);
        machine.command("add bytes=640");
    }
    assert!((0..64).all(|rmid| is_tracked(&mut machine, rmid)));

    // RMIDs 0 and 1 came earlier, but are on CPUs.
    machine.associate(0, 64);
    assert!((0..=64).all(|rmid| is_tracked(&mut machine, rmid) == (rmid != 2)));
    machine.associate(0, 2);
    assert_eq!(two_reads(&mut machine, 2, TOTAL), [UNAVAILABLE, 0]);
}

#[test]
fn a_command_evicts_the_rmids_that_are_on_no_cpu() {
    for (name, kept) in [("genoa", [true, false, true]), ("icelake", [true; 3])] {
        let mut machine = Machine::new(name);
        machine.associate(0, 1);
        machine.associate(0, 2);
        machine.command("evict");
        assert_eq!([0, 1, 2].map(|rmid| is_tracked(&mut machine, rmid)), kept);
    }
}
