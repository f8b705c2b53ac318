// SPDX-License-Identifier: GPL-2.0

//! The values that `schemata` takes and refuses.

use crate::support::assert_refused;
use crate::support::mount::{Mount, ROOT};
use crate::support::processor::Processor;
use resctrl_model::allocation::mode::Mode;
use resctrl_model::limits::MAX_WRITE;
use resctrl_model::refusal::Errno::EINVAL;

#[test]
fn a_write_changes_only_what_it_names_and_what_differs() {
    let mut mount = Mount::with_domains(&Processor::new("broadwell"), "cdp", &[0, 1, 2, 3]);
    mount.write(ROOT, "L3DATA:2=3c0;3=fffff;\n").unwrap();
    assert_eq!(
        mount.schemata(ROOT),
        "L3DATA:0=fffff;1=fffff;2=3c0;3=fffff\nL3CODE:0=fffff;1=fffff;2=fffff;3=fffff\n"
    );
    assert_eq!(mount.changes, [("L3DATA", 2, 0x3c0)]);
}

#[test]
fn legal_values_read_back_as_the_hardware_takes_them() {
    for (name, options, line, value, expected) in [
        ("haswell", "", "L3", "c0000", "c0000"),
        ("graniterapids", "", "L3", "a5", "a5"),
        ("rome", "", "L3", "0", "0"),
        ("rome", "", "MB", "0", "0"),
        ("rome", "", "MB", "2047", "2047"),
        ("turin", "", "SMBA", "4095", "4095"),
        ("icelake", "", "MB", "10", "10"),
        ("icelake", "", "MB", "11", "20"),
        ("icelake", "", "MB", "050", "50"),
        ("icelake", "", "MB", "91", "100"),
        ("icelake", "mba_MBps", "MB", "1024", "1024"),
        ("icelake", "mba_MBps", "MB", "4294967295", "4294967295"),
    ] {
        let mut mount = Mount::with_domains(&Processor::new(name), options, &[0]);
        mount.write(ROOT, format!("{line}:0={value}\n")).unwrap();
        assert_eq!(mount.values(line, ROOT), format!("0={expected}\n"));
    }
}

#[test]
fn illegal_values_name_their_fault() {
    for (name, options, text, cause) in [
        ("haswell", "", "L3:0=1", "at least 2"),
        ("icelake", "", "L3:0=0", "at least 1"),
        ("graniterapids", "", "L3:0=0", "at least 1"),
        ("graniterapids", "", "L2:0=5", "non-consecutive"),
        ("icelake", "", "L3:0=1fff", "outside fff"),
        ("icelake", "", "L3:0=100000001", "too large"),
        ("icelake", "", "MB:0=9", "outside 10 to 100"),
        ("icelake", "", "MB:0=101", "outside 10 to 100"),
        ("rome", "", "MB:0=2049", "outside 0 to 2048"),
        ("icelake", "mba_MBps", "MB:0=4294967296", "too large"),
        ("icelake", "", "MB:7=50", "no domain 7"),
        ("icelake", "", "L3:0=f;0=f", "twice"),
        ("icelake", "", "MB:0=50\nMB:0=60", "twice"),
        ("icelake", "", "L2:0=f", "unknown resource 'L2'"),
        ("broadwell", "cdp", "L3:0=f", "unknown resource 'L3'"),
        ("icelake", "", "\n", "no schemata line"),
        ("icelake", "", "L3", "missing ':'"),
        ("icelake", "", "L3:", "no value"),
        ("icelake", "", "L3:f", "missing '='"),
        ("icelake", "", "L3:0=", "no digits"),
        ("icelake", "", "L3:0=f,1=f", "missing ';'"),
        ("icelake", "", "L3:*=f", "list each id"),
    ] {
        assert_refused(Mount::new(name, options).write(ROOT, text), EINVAL, cause);
    }
}

#[test]
fn the_next_write_does_not_commit_the_start_of_a_refused_one() {
    let mut mount = Mount::new("icelake", "");
    assert_refused(mount.write(ROOT, "MB:0=50\nL3:0=f;1=5"), EINVAL, "mask 5");
    mount.write(ROOT, "MB:1=20").unwrap();
    assert_eq!(mount.changes, [("MB", 1, 20)]);
}

#[test]
fn domain_ids_may_have_gaps() {
    let mut mount = Mount::with_domains(&Processor::new("rome"), "", &[0, 7, 16, 23]);
    mount.write(ROOT, "L3:16=3;7=f0f").unwrap();
    assert_refused(mount.write(ROOT, "L3:8=1"), EINVAL, "no domain 8");
    assert_eq!(
        mount.size(ROOT),
        "    MB:0=2048;7=2048;16=2048;23=2048\n    L3:0=16777216;7=8388608;16=2097152;23=16777216\n"
    );
}

#[test]
fn the_schemata_of_512_cpus_with_l2_cdp_fits_one_write() {
    // Each CPU has caches of its own, and their ids are far apart.
    let ids = Vec::from_iter((0..512).map(|cpu| cpu * 8));
    let mut mount =
        Mount::with_domains(&Processor::new("graniterapids"), "cdp,cdpl2,mba_MBps", &ids);
    let text = mount.schemata(ROOT).replace("=ffff", "=ff00");
    assert!((4097..=MAX_WRITE).contains(&text.len()), "{}", text.len());
    mount.write(ROOT, &text).unwrap();
    assert_eq!((mount.schemata(ROOT), mount.changes.len()), (text, 4 * 512));
}

#[test]
fn the_limit_on_the_machine_needs_no_domain_and_ends_with_the_other_limits() {
    let mut mount = Mount::with_domains(&Processor::new("icelake"), "mba_system", &[]);
    let group = mount.mkdir().unwrap();
    mount.write(group, "MB_SYSTEM:0=100;0=3000").unwrap();
    assert_refused(
        mount.write(group, "MB_SYSTEM:0=5;1=5"),
        EINVAL,
        "no domain 1",
    );
    assert!(mount.size(group).contains("MB_SYSTEM:0=3000\n"));
    assert!(mount.schemata(ROOT).contains("MB_SYSTEM:0=4294967295\n"));
    mount.allocations().stage_no_limits();
    mount.settle(Some(group), Mode::Shareable).unwrap();
    assert_eq!(
        mount.changes,
        [3000, u32::MAX].map(|it| ("MB_SYSTEM", 0, it))
    );
}
