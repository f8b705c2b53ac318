// SPDX-License-Identifier: GPL-2.0

//! Which ways and which domains a group gets.

use libresctrl::operations;

use crate::support::{assert_has, group, Host};

#[test]
fn an_exclusive_group_moves_its_neighbour_and_wastes_no_way() {
    let host = Host::mounted("icelake", "");
    host.set("batch", "l3=25%").unwrap();
    host.set("db", "l3=50% exclusive").unwrap();
    let masks = ["db", "batch", "/"].map(|it| host.line(it, "L3"));
    assert_eq!(masks, ["0=3f;1=3f", "0=1c0;1=1c0", "0=fc0;1=fc0"]);
    assert_eq!(host.caveats(), [""; 0]);
}

#[test]
fn groups_that_were_apart_stay_apart_and_equal_ones_stay_equal() {
    let host = Host::mounted("icelake", "shared_closids");
    for (name, flags) in [("a", "l3=0x3"), ("b", "l3=0x3"), ("c", "l3=0xf0")] {
        host.set(name, flags).unwrap();
    }
    host.set("db", "l3=0xf exclusive").unwrap();
    let masks = ["a", "b", "c"].map(|it| host.line(it, "L3"));
    assert_eq!(masks, ["0=300;1=300", "0=300;1=300", "0=f0;1=f0"]);
}

#[test]
fn ways_that_are_left_to_nobody_are_named_with_the_cure() {
    let host = Host::mounted("icelake", "");
    host.set("db", "l3=50% exclusive").unwrap();
    operations::remove(&host.0.system(), &group("db"), false).unwrap();
    assert_eq!(
        host.caveats(),
        ["L3 0-1: no group has the ways 0x3f (6 ways, 27 MiB) now; \
          `resctrl set / --l3 0xfff --domains 0-1` gives them to the default group"]
    );
    host.set("/", "l3=0xfff domains=0-1").unwrap();

    // The default group cannot have ways on both sides of these.
    host.set("db", "l3=0xc exclusive").unwrap();
    assert_eq!(
        host.caveats(),
        ["L3 0-1: no group has the ways 0x3 (2 ways, 9 MiB) now"]
    );
}

#[test]
fn a_change_can_be_limited_to_some_domains() {
    let host = Host::mounted("icelake", "");
    let report = host.set("db", "l3=30% mb=50% domains=1").unwrap();
    assert_has(report, "L3 1: 30% is rounded");
    assert_eq!(host.line("db", "L3"), "0=fff;1=f");
    assert_eq!(host.line("db", "MB"), "0=100;1=50");

    assert_has(
        host.set("db", "l3=25% exclusive domains=1").unwrap_err(),
        "L3 domain 0",
    );
    host.set("db", "l3=25% exclusive").unwrap();
    host.set("db", "l3=50% exclusive domains=1-7").unwrap();
    assert_eq!(host.line("db", "L3"), "0=7;1=3f");
    assert_eq!(host.line("/", "L3"), "0=ff8;1=fc0");
}

#[test]
fn domains_that_cannot_be_meant_are_refused() {
    let host = Host::mounted("sapphirerapids", "mba_system");
    for (flags, why) in [
        (
            "l3=25% domains=0,2",
            "L3 has no domain 2; its domains are 0-1",
        ),
        ("domains=0", "needs --l3"),
        ("mb-system=9GB/s domains=0", "without --domains"),
        ("l2=50% l3=50% domains=0", "--l2 by itself"),
    ] {
        assert_has(host.set("db", flags).unwrap_err(), why);
    }
    assert!(!host.0.take_calls().iter().any(|it| it.is_change()));
    for typed in ["", "a", "1-0", "0,", "-1", "0;1", "4294967296"] {
        assert!(
            typed.parse::<libresctrl::allocation::DomainIds>().is_err(),
            "{typed}"
        );
    }
}
