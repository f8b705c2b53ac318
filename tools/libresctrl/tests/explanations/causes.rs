// SPDX-License-Identifier: GPL-2.0

//! Why a limit or a share does less than it seems to, or cannot be had.

use libresctrl::config::Document;
use libresctrl::operations::{self, ApplyOptions};

use crate::processors::{Processor, Register};
use crate::support::{assert_has, Host};

#[test]
fn a_rate_that_an_erratum_rules_out_is_not_blamed_on_the_mount() {
    let host = Host::mounted("skylake", "");
    for flags in ["mb=50GB/s", "mb-system=50GB/s"] {
        let error = host.set("db", flags).unwrap_err();
        assert_has(
            &error,
            "an erratum of this processor keeps mbmtotal, mbmlocal off",
        );
        assert!(
            !error.contains("mount") && !error.contains("module"),
            "{error}"
        );
    }
    host.0
        .put_file("/sys/module/resctrl_rs/parameters/rdt", "mbmtotal\n");
    assert_has(host.set("db", "mb=50GB/s").unwrap_err(), "mba_MBps");
}

#[test]
fn a_file_gets_the_same_cause() {
    let host = Host::mounted("skylake", "");
    for file in [
        "partitions: {p: {mbAllocation: [50GB/s], classes: {a: }}}",
        "partitions: {p: {classes: {a: {mbEvent: mbm_total_bytes}}}}",
        "mbWindow: 100ms",
        "mount: [mba_MBps]",
    ] {
        let document = Document::parse(file.as_bytes()).unwrap();
        let error = operations::apply(&host.0.system(), &document, ApplyOptions::default());
        assert_has(
            error.unwrap_err().to_string(),
            "an erratum of this processor",
        );
    }
}

#[test]
fn other_causes_are_named_too() {
    let host = Host::mounted("icelake", "");
    assert_has(
        host.set("db", "l2=50%").unwrap_err(),
        "the processor lacks l2cat",
    );
    assert_has(
        host.set("db", "mb-system=9GB/s").unwrap_err(),
        "needs the mount option",
    );
    host.switch_clustering_on();
    assert_has(
        host.set("db", "mb=9GB/s").unwrap_err(),
        "sub-NUMA clustering",
    );
    host.0
        .put_file("/proc/cmdline", "quiet rdt=!mbmtotal,!mbmlocal\n");
    assert_has(
        host.set("db", "mb=9GB/s").unwrap_err(),
        "boot parameter rdt=",
    );
}

#[test]
fn under_clustering_a_size_says_what_one_node_gets() {
    let host = Host::mounted("icelake", "");
    assert!(!host.set("a", "l3=9MiB").unwrap().contains("node"));
    host.switch_clustering_on();
    assert_has(
        host.set("b", "l3=9MiB").unwrap(),
        "9 MiB, 4.5 MiB per NUMA node",
    );
}

#[test]
fn a_rate_below_the_lowest_ceiling_gets_a_warning_on_amd() {
    let warning = |processor, flags| {
        let host = Host::mounted(processor, "mba_system");
        host.set("db", flags).unwrap();
        host.caveats().join("\n")
    };
    assert_has(
        warning("genoa", "mb=119MiB/s"),
        "/db: the limit of 119 MiB/s cannot be held",
    );
    assert_has(
        warning("genoa", "mb-system=239MiB/s"),
        "runs in at most 1 L3",
    );
    assert_eq!(warning("genoa", "mb=120MiB/s mb-system=240MiB/s"), "");
    assert_eq!(warning("icelake", "mb=100MiB/s"), "");
}

#[test]
fn a_new_throttle_warns_if_it_slows_the_other_thread() {
    let host = Host::mounted("icelake", "");
    host.set("a", "mb=50%").unwrap();
    assert_eq!(host.caveats(), [""; 0]);
    host.0.put_file("/sys/devices/system/cpu/smt/active", "1\n");
    host.set("a", "l3=50%").unwrap();
    assert_eq!(host.caveats(), [""; 0]);
    host.set("a", "mb=40%").unwrap();
    assert_has(host.caveats().join("\n"), "slows the other thread");

    const LINEAR_AND_PER_THREAD: u32 = 0b101;
    let host =
        Host::of(Processor::new("icelake").with((0x10, 3), Register::Ecx, LINEAR_AND_PER_THREAD));
    host.0.put_file("/sys/devices/system/cpu/smt/active", "1\n");
    host.set("a", "mb=50%").unwrap();
    assert_eq!(host.caveats(), [""; 0]);
}
