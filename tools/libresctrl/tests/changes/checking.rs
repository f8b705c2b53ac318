// SPDX-License-Identifier: GPL-2.0

//! What the check refuses before anything is written, and that the driver would refuse it too.

use std::path::Path;

use libresctrl::change::Rule;
use libresctrl::system::Resctrl;
use libresctrl::Error;
use resctrl_model::limits::{MAX_BINDINGS, MAX_PATH};

use crate::support::{broken_rule, Host, KEEP, PRUNE};

/// Asserts that applying `classes` breaks a rule that `is_expected`, and that nothing is written.
#[track_caller]
fn assert_breaks(host: &Host, classes: &str, is_expected: fn(&Rule) -> bool) {
    host.0.take_calls();
    let error = host.apply(classes, KEEP).unwrap_err();
    assert!(broken_rule(&error).is_some_and(is_expected), "{error}");
    assert!(host.changes().is_empty());
}

fn mkdir_errno(host: &Host, path: &str) -> Option<i32> {
    host.0.mkdir(Path::new(path)).err()?.raw_os_error()
}

#[test]
fn closids_are_counted_as_the_driver_counts_them() {
    for (options, classes) in [("", "a: , b: , c: , d: , e: "), ("cdp", "a: , b: ")] {
        let host = Host::with(options, classes);
        assert_breaks(&host, "z: ", |it| matches!(it, Rule::TooFewClasses { .. }));
        assert_eq!(mkdir_errno(&host, "z"), Some(libc::ENOSPC));
    }
}

#[test]
fn equal_groups_count_once_under_shared_closids_unless_they_have_a_limit() {
    let classes = |settings| {
        ["a", "b", "c", "d", "e", "f"]
            .map(|it| format!("{it}: {settings}"))
            .join(", ")
    };
    let host = Host::with("shared_closids,mba_MBps", &classes("{l3Allocation: 0x3}"));
    let limited = classes("{mbAllocation: [900MBps]}") + ", new: {mbAllocation: [900MBps]}";
    assert_breaks(&host, &limited, |it| {
        matches!(it, Rule::TooFewClasses { needed: 8, .. })
    });
}

#[test]
fn rmids_are_counted_as_the_driver_counts_them() {
    let host = Host::with(
        "",
        "a: {monitors: {m1: , m2: , m3: , m4: , m5: , m6: , m7: , m8: }}",
    );
    assert_breaks(&host, "b: ", |it| {
        matches!(
            it,
            Rule::TooFewRmids {
                needed: 11,
                present: 10
            }
        )
    });
    assert_eq!(mkdir_errno(&host, "b"), Some(libc::ENOSPC));
}

/// Returns the class `a` with that many cgroups, whose paths start with `prefix`.
fn bound(prefix: &str, count: usize) -> String {
    let paths = Vec::from_iter((0..count).map(|number| format!("{prefix}{number}")));
    format!("a: {{cgroups: [{}]}}", paths.join(", "))
}

#[test]
fn bindings_are_counted_as_the_driver_counts_them() {
    let host = Host::with("", &bound("/old", MAX_BINDINGS));
    assert_breaks(&host, "b: {cgroups: [/x]}", |it| {
        matches!(it, Rule::TooManyBindings(_))
    });
    assert!(host.write("tasks", "cgroup:/x").is_err());
    host.apply("b: {cgroups: [/x]}", PRUNE).unwrap();
}

#[test]
fn the_path_of_a_cgroup_is_measured_as_the_driver_measures_it() {
    let stem = "/x".repeat(MAX_PATH / 2 - 1);
    let host = Host::with("", &bound(&(stem.clone() + "/"), 1));
    assert_breaks(&host, &bound(&(stem.clone() + "/x"), 1), |it| {
        matches!(it, Rule::CgroupTooLong(_))
    });
    assert!(host.write("a/tasks", &format!("cgroup:{stem}/x0")).is_err());
}

#[test]
fn no_group_may_overlap_an_exclusive_one() {
    let classes = "system/default: {l3Allocation: 0xf0}, a: {l3Allocation: 0x3, mode: exclusive}, \
                   b: {l3Allocation: 0xc}";
    let host = Host::with("", classes);
    let overlaps = |rule: &Rule| matches!(rule, Rule::OverlapsGroup { .. });
    assert_breaks(&host, "b: {l3Allocation: 0x6}", overlaps);
    assert!(host.write("b/schemata", "L3:0=6").is_err());
    assert_breaks(&host, "b: {l3Allocation: 0x18, mode: exclusive}", overlaps);
    host.write("b/schemata", "L3:0=18").unwrap();
    assert!(host.write("b/mode", "exclusive").is_err());
}

#[test]
fn code_and_data_both_count_as_overlap() {
    let host = Host::with(
        "cdp",
        "system/default: {l3Allocation: {all: {unified: 0xf0, code: 0xf0, data: 0xfe}}}",
    );
    let exclusive =
        "a: {l3Allocation: {all: {unified: 0x1, code: 0x2, data: 0x1}}, mode: exclusive}";
    assert_breaks(&host, exclusive, |it| {
        matches!(it, Rule::OverlapsGroup { .. })
    });
}

#[test]
fn the_ways_of_devices_cannot_be_exclusive() {
    let host = Host::with(
        "",
        "system/default: {l3Allocation: 0xf}, a: {l3Allocation: 0x600}",
    );
    let exclusive = "a: {l3Allocation: 0x600, mode: exclusive}";
    assert_breaks(&host, exclusive, |it| {
        matches!(it, Rule::OverlapsDevices { .. })
    });
    assert!(host.write("a/mode", "exclusive").is_err());
}

#[test]
fn a_file_that_does_not_suit_the_mount_changes_nothing() {
    let host = Host::with("", "a: {}");
    assert!(matches!(
        host.apply_file("mount: [cdp]", PRUNE),
        Err(Error::OtherOptions(_))
    ));
    assert!(matches!(
        host.apply("b: {cpus: 9}", PRUNE),
        Err(Error::File(_))
    ));
    assert!(matches!(
        host.apply_file("# Nothing.\n", PRUNE),
        Err(Error::EmptyFile)
    ));
    assert!(host.changes().is_empty());
}
