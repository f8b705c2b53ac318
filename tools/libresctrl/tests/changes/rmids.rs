// SPDX-License-Identifier: GPL-2.0

//! Changes that need the RMIDs of other groups, while those have lines in the cache.

use std::path::Path;
use std::time::Duration;

use libresctrl::change::{Rule, Undo};
use libresctrl::system::{Clock, Resctrl};
use libresctrl::Notice;
use resctrl_fake::Operation;

use crate::support::{
    broken_rule, refused, Host, Model, DRY_RUN, KEEP, LONG_LIMBO, PRUNE, THRESHOLD,
};

/// No threshold is as high as this on AMD.
const STUCK: u32 = 4 << 20;

/// Returns the class `filler` with that many monitor groups, and a comma.
fn filler(monitors: u32) -> String {
    let names = Vec::from_iter((0..monitors).map(|number| format!("m{number}: ")));
    format!("filler: {{monitors: {{{}}}}}, ", names.join(", "))
}

/// Returns a Genoa with `classes`, each of whose groups has an occupancy of `bytes`.
fn busy(classes: &str, bytes: u32) -> Host {
    let host = Host::mounted(Model::Genoa, "");
    host.apply(classes, KEEP).unwrap();
    host.0.fill_cache(bytes);
    host.0.take_calls();
    host
}

#[test]
fn a_monitor_group_is_renamed_and_its_members_go_where_rmdir_sends_them() {
    let rest = "fence: {cgroups: [/x]}, ";
    let old = "a: {cpus: 1, monitors: {old: {cpus: 1, cgroups: [/x/y, /z]}}}";
    let new = "a: {cpus: 1}, system/default: {monitors: {new: }}";
    // The first has an RMID to spare, and so removes the group.
    let [removed, renamed] = [4, 5].map(|monitors| {
        let rest = filler(monitors) + rest;
        let host = busy(&(rest.clone() + old), STUCK);
        host.write("a/tasks", "1").unwrap();
        host.write("a/mon_groups/old/tasks", "1").unwrap();
        let start = host.0.now();
        let effects = host.apply(&(rest + new), PRUNE).unwrap();
        assert_eq!(host.0.now(), start);
        let said = "/mon_groups/new: goes on with the counts of /a/mon_groups/old";
        assert_eq!(effects.iter().any(|it| it.starts_with(said)), monitors == 5);
        let mut state = host.snapshot();
        state.retain(|path, _| !path.starts_with("filler"));
        state
    });
    assert_eq!(renamed, removed);
    assert_eq!(renamed[Path::new("a/tasks")], "1\n4\n");
    assert_eq!(renamed[Path::new("fence/tasks")], "2\n3\n");
    assert_eq!(renamed[Path::new("mon_groups/new/tasks")], "");
}

#[test]
fn the_counts_go_to_the_group_that_takes_over_the_cgroup() {
    let monitors =
        |x, z| format!("a: {{monitors: {{{x}: {{cgroups: [/x]}}, {z}: {{cgroups: [/z]}}}}}}");
    let host = busy(&(filler(5) + &monitors("m", "n")), STUCK);
    host.apply(&(filler(5) + &monitors("q", "p")), PRUNE)
        .unwrap();
    let changes = host.changes();
    for rename in ["m a/mon_groups/q", "n a/mon_groups/p"] {
        let rename = format!("Rename a/mon_groups/{rename}");
        assert!(changes.contains(&rename), "{changes:?}");
    }
}

#[test]
fn undoing_a_rename_gives_the_group_its_own_rmid_back() {
    let host = busy(
        &(filler(5) + "a: {monitors: {old: {cgroups: [/x]}}}"),
        200_000,
    );
    host.0.mkdir(Path::new("mon_groups/clean")).unwrap();
    let occupancy = "a/mon_groups/old/mon_data/mon_L3_00/llc_occupancy";
    let before = host.snapshot();
    host.0
        .refuse_once(Operation::Write, "b/cpus_list", libc::EIO);
    let new = filler(5) + "b: {cpus: 1, monitors: {m: , n: }}";
    host.apply(&new, PRUNE).unwrap_err();
    assert_eq!(host.snapshot(), before);
    assert_eq!(host.read(occupancy), "200000");
}

#[test]
fn control_groups_are_replaced_within_seconds_and_the_threshold_is_put_back() {
    let host = busy(&(filler(6) + "a: {cgroups: [/x]}, b: "), 300_000);
    let (threshold, start) = (host.read(THRESHOLD), host.0.now());
    host.apply(&(filler(6) + "c: {cgroups: [/x]}, d: "), PRUNE)
        .unwrap();
    assert_eq!(host.read("c/tasks"), "2 3");
    assert_eq!(host.0.now() - start, Duration::from_secs(2));
    assert_eq!(host.read(THRESHOLD), threshold);
    assert!(matches!(host.0.take_notices()[..], [Notice::EmptyingLimbo]));
}

#[test]
fn the_threshold_is_left_alone_if_waiting_is_enough() {
    let host = busy(&(filler(7) + "a: "), 0);
    host.apply(&(filler(7) + "b: "), PRUNE).unwrap();
    assert!(host.changes().iter().all(|it| !it.contains(THRESHOLD)));
}

#[test]
fn a_group_whose_rmid_would_not_come_back_is_not_removed() {
    let host = busy(&(filler(7) + "a: "), STUCK);
    let before = host.snapshot();
    for how in [DRY_RUN, PRUNE] {
        let error = host.apply(&(filler(7) + "b: "), how).unwrap_err();
        let rule = broken_rule(&error);
        assert!(matches!(rule, Some(Rule::RmidsInLimbo(_))), "{error}");
    }
    assert_eq!(host.snapshot(), before);
}

#[test]
fn such_a_group_gives_up_its_class_only_if_another_rmid_is_not_in_limbo() {
    let classes = |last| format!("a: , b: , c: , d: , {last}: ");
    let host = busy(&classes("old"), STUCK);
    host.apply(&classes("new"), PRUNE).unwrap();

    let host = busy(
        &(classes("old") + ", system/default: {monitors: {m: , n: , o: , p: }}"),
        STUCK,
    );
    host.apply(&classes("old"), PRUNE).unwrap();
    let before = host.snapshot();
    let error = host.apply(&classes("new"), PRUNE).unwrap_err();
    assert!(error.to_string().contains("still in limbo"), "{error}");
    assert_eq!(host.snapshot(), before);
}

#[test]
fn the_waits_of_a_change_and_of_its_undoing_are_bounded_together() {
    let host = busy(&(filler(4) + "a: , b: , c: , d: "), 0);
    host.0.set_limbo_time(LONG_LIMBO);
    let start = host.0.now();
    let error = host
        .apply(&(filler(4) + "e: , f: , g: , h: "), PRUNE)
        .unwrap_err();
    assert!(matches!(refused(&error).unwrap().undo, Undo::Failed(_)));
    assert!(host.0.now() - start < Duration::from_secs(11));
}

#[test]
fn a_signal_ends_the_wait_and_the_change_is_undone() {
    let host = busy(&(filler(6) + "a: {cgroups: [/x]}, b: {cpus: 1}"), 300_000);
    let before = host.snapshot();
    host.0.signal_after(Duration::from_millis(300));
    host.apply(&(filler(6) + "c: , d: "), PRUNE).unwrap_err();
    assert_eq!(host.snapshot(), before);
    let notice = host.0.take_notices().pop().unwrap().to_string();
    assert!(notice.contains("a signal") && notice.ends_with("were undone"));
}

#[test]
fn no_group_is_renamed_while_some_threads_cannot_be_seen() {
    let host = busy(&(filler(6) + "a: {monitors: {old: }}"), 0);
    host.0.unshare();
    host.apply(&(filler(6) + "a: {monitors: {new: }}"), PRUNE)
        .unwrap();
    assert_eq!(host.changes()[0], "Rmdir a/mon_groups/old");
}
