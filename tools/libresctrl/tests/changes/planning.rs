// SPDX-License-Identifier: GPL-2.0

//! Which steps a change takes, and in what order.

use std::path::Path;

use libresctrl::operations::{self};
use libresctrl::system::{LockKind, Resctrl};
use libresctrl::Notice;

use crate::support::{file, Host, Model, DRY_RUN, KEEP, PRUNE};

#[test]
fn a_file_gives_each_vendor_its_own_values() {
    let classes = "db: {l3Allocation: 50%, mbAllocation: [50%, 2000MBps], cpus: 2-3, \
                   monitors: {m: {cpus: 3, cgroups: [/x]}}}";
    for (model, schemata) in [
        (Model::IceLake, "MB:0= 50;1= 50 L3:0=3f;1=3f"),
        (
            Model::Genoa,
            "SMBA:0=2048;1=2048 MB:0= 16;1= 16 L3:0=ff;1=ff",
        ),
    ] {
        let host = Host::mounted(model, "");
        host.apply(classes, KEEP).unwrap();
        assert_eq!(
            host.read("db/schemata").replace("= ", "="),
            schemata.replace("= ", "=")
        );
        assert_eq!(host.read("cpus_list"), "0-1");
        assert_eq!(host.read("db/mon_groups/m/cpus_list"), "3");
        assert_eq!(host.read("db/mon_groups/m/tasks"), "2 3");
    }
}

#[test]
fn only_what_differs_is_written() {
    let host = Host::with("", "a: {l3Allocation: 0xf, cpus: 1}, b: {cgroups: [/x]}");
    let classes = "a: {l3Allocation: {0: 0xf, 1: 0x3}, cpus: 1}, b: {cgroups: [/x]}";
    host.apply(classes, PRUNE).unwrap();
    assert_eq!(host.changes(), ["Write a/schemata L3:1=3"]);
    assert!(host.apply(classes, PRUNE).unwrap().is_empty());
    assert!(host.changes().is_empty());
}

#[test]
fn a_dry_run_tells_the_effects_and_changes_nothing() {
    let host = Host::with("", "old: {}");
    let planned = host.apply("new: {cpus: 1}", DRY_RUN).unwrap();
    assert!(planned.contains(&"/old: remove".to_owned()), "{planned:?}");
    assert!(host.changes().is_empty());
    assert_eq!(host.apply("new: {cpus: 1}", PRUNE).unwrap(), planned);
}

#[test]
fn exclusive_groups_can_swap_their_ways() {
    let classes = |a, b| {
        format!(
            "system/default: {{l3Allocation: 0xf0}}, a: {{l3Allocation: {a}, mode: exclusive}}, \
             b: {{l3Allocation: {b}, mode: exclusive}}"
        )
    };
    let host = Host::with("", &classes("0x3", "0xc"));
    host.apply(&classes("0xc", "0x3"), KEEP).unwrap();
    let expected = [
        "Write a/mode shareable",
        "Write b/mode shareable",
        "Write a/schemata L3:0=c;1=c",
        "Write b/schemata L3:0=3;1=3",
        "Write a/mode exclusive",
        "Write b/mode exclusive",
    ];
    assert_eq!(host.changes(), expected);
}

#[test]
fn a_cgroup_is_bound_anew_before_its_old_group_goes() {
    let host = Host::with("", "old: {cgroups: [/x]}");
    host.apply("new: {cgroups: [/x]}", PRUNE).unwrap();
    let changes = host.changes();
    assert_eq!(
        changes[changes.len() - 2..],
        ["Write new/tasks cgroup:/x", "Rmdir old"]
    );
}

#[test]
fn groups_are_removed_first_when_their_closids_are_needed() {
    let host = Host::with("", "a: {}, b: {}, c: {}, d: {}, e: {}");
    host.apply("a: {}, b: {}, c: {}, d: {}, f: {}", PRUNE)
        .unwrap();
    assert_eq!(host.changes()[..2], ["Rmdir e", "Mkdir f"]);
}

#[test]
fn pruning_spares_only_the_scratch_groups() {
    let host = Host::with("", "other: {}");
    host.0.mkdir(Path::new("resctrl-run.7.0")).unwrap();
    host.apply("a: {}", KEEP).unwrap();
    assert!(host.has("other"));
    assert_eq!(host.apply("a: {}", PRUNE).unwrap(), ["/other: remove"]);
}

#[test]
fn every_step_is_taken_under_the_lock_and_with_signals_deferred() {
    let host = Host::with("", "old: {}");
    let fake = host.0.clone();
    host.0.intercept(move |call| {
        let is_locked = fake.try_lock(Path::new(""), LockKind::Shared).is_err();
        (call.is_change() && !(is_locked && fake.defers_signals())).then_some(libc::EIO)
    });
    host.apply("new: {cpus: 1}", PRUNE).unwrap();
    assert!(!host.0.defers_signals());
    host.0.try_lock(Path::new(""), LockKind::Exclusive).unwrap();
}

#[test]
fn a_saved_file_brings_the_state_to_a_fresh_machine() {
    let classes = "system/default: {l3Allocation: 0xf0, monitors: {m: {cpus: 0}}}, \
                   a: {l3Allocation: {all: {unified: 0x3, code: 0x1, data: 0x2}}, mode: exclusive, \
                   cpus: 2, cgroups: [/z], mbAllocation: [900MBps], mbEvent: mbm_total_bytes}";
    for model in [Model::IceLake, Model::Genoa] {
        let (first, second) = (Host::mounted(model, "cdp,mba_MBps"), Host::unmounted(model));
        first
            .apply_file(&(file(classes) + "mbWindow: 200ms"), KEEP)
            .unwrap();
        let saved = operations::save(&first.0.system()).unwrap();
        second.apply_file(&saved.text, KEEP).unwrap();
        assert_eq!(second.snapshot(), first.snapshot());
        assert!(matches!(second.0.take_notices()[..], [Notice::Mounted(_)]));
    }
}
