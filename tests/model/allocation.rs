// SPDX-License-Identifier: GPL-2.0

//! Sharing, exclusive groups, pseudo-locked regions and the class of I/O devices.

use crate::support::assert_refused;
use crate::support::mount::{Mount, ROOT};
use crate::support::processor::Processor;
use resctrl_model::allocation::mode::Mode::{self, Exclusive, LockSetup, Shareable};
use resctrl_model::ids::Closid;
use resctrl_model::refusal::Errno::{EINVAL, ENOSPC};
use resctrl_model::refusal::Outcome;

#[track_caller]
fn assert_first_line(outcome: Outcome, expected: &str) {
    assert_refused(outcome, EINVAL, expected);
    assert_eq!(
        outcome.unwrap_err().to_string().lines().next(),
        Some(expected)
    );
}

/// Makes a group with `schemata` in `mode`.
fn group(mount: &mut Mount, schemata: &str, mode: Mode) -> Closid {
    let closid = mount.mkdir().unwrap();
    mount.write(closid, schemata).unwrap();
    mount.set_mode(closid, mode).unwrap();
    closid
}

/// Returns an Apollo Lake with two unused bits in cache 1, and a group that is ready to lock.
fn ready_to_lock() -> (Mount, Closid) {
    let mut mount = Mount::new("apollolake", "");
    mount.write(ROOT, "L2:1=0xfc").unwrap();
    let closid = group(&mut mount, "L2:1=ff", LockSetup);
    (mount, closid)
}

#[test]
fn an_exclusive_quarter_of_l2() {
    let mut mount = Mount::new("apollolake", "");
    assert_eq!(mount.schemata(ROOT), "L2:0=ff;1=ff\n");
    let p0 = group(&mut mount, "L2:0=0x3;1=0x3\n", Shareable);
    assert_first_line(mount.set_mode(p0, Exclusive), "schemata overlaps");

    mount.write(ROOT, "L2:0=0xfc;1=0xfc\n").unwrap();
    mount.set_mode(p0, Exclusive).unwrap();
    assert_eq!(mount.schemata(p0), "L2:0=3;1=3\n");
    assert_eq!(mount.size(p0), "L2:0=262144;1=262144\n");

    let p1 = mount.mkdir().unwrap();
    assert_eq!(mount.schemata(p1), "L2:0=fc;1=fc\n");
    assert_eq!(mount.size(p1), "L2:0=786432;1=786432\n");
    assert_eq!(mount.bit_usage("L2"), "0=SSSSSSEE;1=SSSSSSEE\n");
    let overlap = mount.write(p1, "L2:0=0x1;1=0x1\n");
    assert_first_line(overlap, "overlaps with exclusive group");
    assert_refused(overlap, EINVAL, "of class 1");

    assert_refused(
        mount.write(p0, "L2:0=7"),
        EINVAL,
        "overlaps mask fc of class 0",
    );
    mount.release(p0);
    assert_eq!(mount.write(p1, "L2:0=1"), Ok(()));
}

#[test]
fn a_mask_with_gaps_has_the_documented_message() {
    let outcome = Mount::new("broadwell", "").write(ROOT, "L3:0=f7\n");
    assert_first_line(outcome, "mask f7 has non-consecutive 1-bits");
}

#[test]
fn bits_of_the_hardware_cannot_be_exclusive() {
    let mut mount = Mount::new("icelake", "");
    assert_eq!(mount.bit_usage("L3"), "0=XXSSSSSSSSSS;1=XXSSSSSSSSSS\n");
    mount.write(ROOT, "L3:0=f;1=f").unwrap();
    let p0 = group(&mut mount, "L3:0=300;1=600", Shareable);
    assert_eq!(mount.bit_usage("L3"), "0=HHSS0000SSSS;1=HXS00000SSSS\n");
    assert_refused(mount.set_mode(p0, Exclusive), EINVAL, "I/O devices");
}

#[test]
fn bandwidth_alone_cannot_be_exclusive() {
    let mut processor = Processor::new("icelake");
    processor.leaves.insert((0x10, 0), [0, 8, 0, 0]);
    let mut mount = Mount::with_domains(&processor, "", &[0]);
    assert_refused(
        mount.set_mode(ROOT, Exclusive),
        EINVAL,
        "needs cache allocation",
    );
}

#[test]
fn code_and_data_compete_for_the_same_bits() {
    let mut mount = Mount::with_domains(&Processor::new("broadwell"), "cdp", &[0]);
    mount.write(ROOT, "L3DATA:0=f00\nL3CODE:0=f000").unwrap();
    let p0 = group(&mut mount, "L3DATA:0=1000\nL3CODE:0=3", Shareable);
    assert_first_line(mount.set_mode(p0, Exclusive), "schemata overlaps");
    mount.write(p0, "L3DATA:0=6").unwrap();
    mount.set_mode(p0, Exclusive).unwrap();
    for line in ["L3DATA:0=1", "L3CODE:0=4"] {
        assert_first_line(mount.write(ROOT, line), "overlaps with exclusive group");
    }
    let p1 = mount.mkdir().unwrap();
    assert_eq!(mount.schemata(p1), "L3DATA:0=ffff8\nL3CODE:0=ffff8\n");
}

#[test]
fn a_new_group_gets_the_lowest_run_unless_masks_may_be_sparse() {
    for (name, expected) in [("icelake", "0=f;1=ffc\n"), ("rome", "0=ff0f;1=fffc\n")] {
        let mut mount = Mount::new(name, "");
        mount.write(ROOT, "L3:0=100;1=100").unwrap();
        group(&mut mount, "L3:0=f0;1=3", Exclusive);
        let p1 = mount.mkdir().unwrap();
        assert_eq!(mount.values("L3", p1), expected);
    }
}

#[test]
fn a_cache_without_room_refuses_a_new_group() {
    let mut mount = Mount::new("apollolake", "");
    mount.set_mode(ROOT, Exclusive).unwrap();
    assert_refused(mount.mkdir(), ENOSPC, "L2 domain 0");
}

#[test]
fn eight_bandwidth_classes_allow_seven_groups_and_the_lowest_is_reused() {
    let mut mount = Mount::new("skylake", "");
    for closid in 1..=7 {
        assert_eq!(
            group(&mut mount, "MB:0=10\nL3:1=1", Shareable),
            Closid(closid)
        );
    }
    assert_refused(mount.mkdir(), ENOSPC, "out of CLOSIDs");
    mount.release(Closid(5));
    mount.release(Closid(3));
    assert_eq!(mount.mkdir(), Ok(Closid(3)));
    assert_eq!(
        mount.schemata(Closid(3)),
        "    MB:0=100;1=100\n    L3:0=7ff;1=7ff\n"
    );
}

#[test]
fn a_region_takes_unused_bits_and_keeps_them() {
    let (mut mount, closid) = ready_to_lock();
    assert_eq!(mount.bit_usage("L2"), "0=SSSSSSSS;1=SSSSSS00\n");
    assert_eq!(mount.schemata(closid), "L2:uninitialized\n");
    assert_eq!(mount.size(closid), "L2:0=0;1=0\n");
    assert_refused(mount.write(closid, "L2:1=7"), EINVAL, "overlaps");
    mount.write(closid, "L2:1=0x3\n").unwrap();
    assert_eq!(mount.bit_usage("L2"), "0=SSSSSSSS;1=SSSSSSPP\n");

    assert_refused(mount.write(ROOT, "L2:1=fe"), EINVAL, "pseudo-locked region");
    let p1 = mount.mkdir().unwrap();
    assert_eq!(mount.schemata(p1), "L2:0=ff;1=fc\n");
}

#[test]
fn a_region_is_one_line_of_one_cache() {
    let (mut mount, closid) = ready_to_lock();
    assert_refused(
        mount.write(closid, "L2:1=3\nL2:0=3"),
        EINVAL,
        "one schemata line",
    );
    assert_refused(mount.write(closid, "L2:*=3"), EINVAL, "'*'");
    let mut mount = Mount::new("icelake", "");
    let closid = group(&mut mount, "MB:0=100", LockSetup);
    assert_refused(mount.write(closid, "MB:0=50"), EINVAL, "not a cache");
}

#[test]
fn leaving_setup_gives_up_bits_that_were_reserved_meanwhile() {
    let (mut mount, first) = ready_to_lock();
    let second = group(&mut mount, "L2:0=1;1=3", LockSetup);
    mount.write(first, "L2:1=1").unwrap();
    assert_first_line(mount.set_mode(second, Exclusive), "schemata overlaps");
    mount.set_mode(second, Shareable).unwrap();
    assert_eq!(mount.schemata(second), "L2:0=1;1=fe\n");
}

#[test]
fn devices_take_the_last_class_and_show_as_hardware() {
    let mut mount = Mount::new("turin", "");
    assert_eq!(mount.enable_io_alloc("L3"), Ok(Closid(15)));
    mount.write(ROOT, "L3:0=ff;1=ff").unwrap();
    mount.write_io_masks("L3", "*=f0f0\n").unwrap();
    mount.write_io_masks("L3", "1=1\n").unwrap();
    assert_eq!(mount.values("L3", Closid(15)), "0=f0f0;1=1\n");
    assert_eq!(
        mount.bit_usage("L3"),
        "0=HHHH0000XXXXSSSS;1=00000000SSSSSSSX\n"
    );
    assert_refused(mount.write_io_masks("L3", "*=1;0=2"), EINVAL, "twice");
    assert_eq!(
        std::iter::from_fn(|| mount.mkdir().ok()).take(99).count(),
        14
    );
}

#[test]
fn devices_and_exclusive_groups_exclude_each_other() {
    let mut mount = Mount::new("turin", "");
    mount.write(ROOT, "L3:0=ff00;1=ff00").unwrap();
    let p0 = group(&mut mount, "L3:0=f;1=f", Exclusive);
    let devices = mount.enable_io_alloc("L3").unwrap();
    assert_eq!(mount.values("L3", devices), "0=fff0;1=fff0\n");
    assert_first_line(
        mount.write_io_masks("L3", "0=18"),
        "overlaps with exclusive group",
    );
    assert_refused(mount.write(p0, "L3:0=1f"), EINVAL, "I/O devices");
}

#[test]
fn devices_have_one_mask_for_code_and_data() {
    let mut mount = Mount::new("turin", "cdp");
    assert_eq!(mount.enable_io_alloc("L3CODE"), Ok(Closid(7)));
    mount.write_io_masks("L3CODE", "1=3c").unwrap();
    assert_eq!(mount.changes, [("L3DATA", 1, 0x3c), ("L3CODE", 1, 0x3c)]);
}
