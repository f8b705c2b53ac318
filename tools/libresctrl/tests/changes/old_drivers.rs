// SPDX-License-Identifier: GPL-2.0

//! Files that were saved on a new kernel, applied on the C driver of an old one.

use libresctrl::config::Document;
use libresctrl::operations;
use libresctrl::system::Resctrl;
use resctrl_fake::Operation;

use crate::support::{file, refused, with_wider_ceiling, Host, Model, KEEP, PRUNE};

fn old(model: Model, options: &str) -> Host {
    let host = Host::mounted(model, options);
    host.0.use_old_driver();
    host
}

/// Returns the bandwidth line of a group's schemata.
fn limits(host: &Host, group: &str) -> String {
    let schemata = host.read(format!("{group}/schemata"));
    let line = schemata.split(' ').find(|line| line.starts_with("MB:"));
    line.unwrap().to_owned()
}

#[test]
fn a_saved_file_applies_and_leaves_groups_without_a_limit_unlimited() {
    let new = Host::with("mba_MBps", "free: {}, batch: {mbAllocation: [2000MBps]}");
    let saved = operations::save(&new.0.system()).unwrap().text;
    assert!(saved.contains("mbEvent"), "{saved}");

    let host = old(Model::IceLake, "mba_MBps");
    host.apply_file(&saved, KEEP).unwrap();
    assert_eq!(limits(&host, "batch"), "MB:0=2000;1=2000");
    assert_eq!(limits(&host, "free"), "MB:0=4294967200;1=4294967200");
    assert_eq!(host.apply_file(&saved, KEEP).unwrap(), [""; 0]);
}

#[test]
fn a_limit_may_be_rounded_up_to_the_drivers_step() {
    let host = old(Model::IceLake, "mba_MBps");
    host.apply("a: {mbAllocation: [1907MBps]}", KEEP).unwrap();
    assert_eq!(limits(&host, "a"), "MB:0=1910;1=1910");
}

#[test]
fn a_limit_on_all_traffic_is_refused_with_its_cause() {
    let host = old(Model::IceLake, "mba_MBps");
    let error = host.apply("a: {mbEvent: mbm_total_bytes}", KEEP);
    let error = error.unwrap_err().to_string();
    assert!(error.contains("only local traffic"), "{error}");
    assert!(!host.has("a"));
}

#[test]
fn no_limit_is_the_drivers_highest_ceiling_and_not_the_processors() {
    let host = old(Model::Genoa, "");
    host.apply("a: {mbAllocation: [1000MBps]}", KEEP).unwrap();
    // Turin announces ceilings up to 4096.
    let mut system = host.0.system();
    system.processor = with_wider_ceiling(system.processor);
    let document = Document::parse(file("a: {}").as_bytes());
    operations::apply(&system, &document.unwrap(), KEEP).unwrap();
    assert_eq!(limits(&host, "a"), "MB:0=2048;1=2048");
}

#[test]
fn a_monitor_group_that_cannot_be_renamed_is_removed_for_its_rmid() {
    let monitors =
        |last| format!("a: {{monitors: {{m1: , m2: , m3: , m4: , m5: , m6: , m7: , {last}: }}}}");
    let host = old(Model::IceLake, "");
    host.apply(&monitors("old"), KEEP).unwrap();
    host.0.fill_cache(20 << 20);
    host.apply(&monitors("new"), PRUNE).unwrap();
    assert!(host.has("a/mon_groups/new") && !host.has("a/mon_groups/old"));
}

#[test]
fn a_value_that_does_not_read_back_fails_the_change() {
    let host = Host::with("", "a: {}");
    let (other, mut written) = (host.0.clone(), false);
    host.0.intercept(move |call| {
        let is_schemata = call.path.ends_with("a/schemata");
        if is_schemata && call.operation == Operation::Read && std::mem::take(&mut written) {
            other.write(&call.path, b"MB:0=100\n").unwrap();
        }
        written |= is_schemata && call.text.contains("MB:0=50");
        None
    });
    let text = "partitions: {all: {mbAllocation: [100%], classes: {a: {mbAllocation: [50%]}}}}";
    let error = host.apply_file(text, KEEP).unwrap_err();
    let cause = refused(&error).unwrap().cause.to_string();
    assert_eq!(
        cause,
        "the driver took 50 for MB in domain 0, but stored 100"
    );
    assert_eq!(limits(&host, "a"), "MB:0=100;1=100");
}
