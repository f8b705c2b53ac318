// SPDX-License-Identifier: GPL-2.0

//! What is left after the driver has refused a step.

use std::path::Path;

use libresctrl::change::Undo;
use libresctrl::system::{Mounts, Resctrl};
use libresctrl::{Error, Notice};
use resctrl_fake::{Call, Operation};

use crate::support::{file, refused, Host, Model, KEEP, PRUNE};

fn undo(error: &Error) -> &Undo {
    &refused(error).unwrap_or_else(|| panic!("{error}")).undo
}

/// Refuses the first write to `path`, after running `meanwhile` as another program would.
fn refuse_after(host: &Host, path: &'static str, meanwhile: fn(&Host)) {
    let mut other = Some(Host(host.0.clone()));
    host.0.intercept(move |call| {
        let other = other.take_if(|_| call.is_change() && call.path == Path::new(path))?;
        meanwhile(&other);
        Some(libc::EIO)
    });
}

#[test]
fn a_refusal_of_any_step_of_a_large_change_is_undone() {
    let old = "system/default: {l3Allocation: 0xf0}, a: {l3Allocation: 0x3, mode: exclusive, cpus: 1}, \
               b: {l3Allocation: 0x30, cpus: 2-3, cgroups: [/x], monitors: {m: {cpus: 3, cgroups: [/x/y]}}}";
    let new = "a: {l3Allocation: 0xc, mode: exclusive, cpus: 2, mbEvent: mbm_total_bytes, monitors: {n: }}, \
               c: {l3Allocation: 0xc0, mbAllocation: [900MBps], cpus: 1, cgroups: [/x, /z]}";
    let new = file(new) + "mbWindow: 200ms";
    let prepare = || {
        let host = Host::with("mba_MBps", old);
        host.write("b/tasks", "1").unwrap();
        host.write("b/mon_groups/m/tasks", "1").unwrap();
        host.write("a/tasks", "4").unwrap();
        host.0.take_calls();
        host
    };
    let host = prepare();
    host.apply_file(&new, PRUNE).unwrap();
    let steps = host.changes();
    assert!(steps.len() >= 12, "{steps:?}");

    for (number, step) in steps.iter().enumerate() {
        let host = prepare();
        let (before, mut count) = (host.snapshot(), 0..);
        let mut fails = move |call: &Call| call.is_change() && count.next() == Some(number);
        host.0
            .intercept(move |call| fails(call).then_some(libc::EIO));
        let error = host.apply_file(&new, PRUNE).unwrap_err();
        let as_expected = matches!(
            (number, undo(&error)),
            (0, Undo::NotNeeded) | (1.., Undo::Done)
        );
        assert!(as_expected, "{step}: {error}");
        assert_eq!(host.snapshot(), before, "{step}");
    }
}

#[test]
fn the_error_has_the_reason_that_the_driver_gave_before_the_undoing() {
    let host = Host::with("", "a: {}");
    let other = Host(host.0.clone());
    host.0.intercept(move |call| {
        if call.operation == Operation::Mkdir && call.path == Path::new("c") {
            for name in ["x", "y", "z"] {
                other.0.mkdir(Path::new(name)).unwrap();
            }
        }
        None
    });
    let error = host
        .apply("a: {l3Allocation: 0x3}, b: {}, c: {}", KEEP)
        .unwrap_err();
    let message = error.to_string();
    assert!(
        message.starts_with("line 1: /c: out of CLOSIDs"),
        "{message}"
    );
    assert!(message.ends_with("were undone"), "{message}");
}

#[test]
fn what_another_program_did_meanwhile_stays() {
    let host = Host::with("", "a: {}, gone: {}");
    refuse_after(&host, "b/cpus_list", |other| {
        other.0.mkdir(Path::new("made")).unwrap();
        other.0.rmdir(Path::new("gone")).unwrap();
    });
    let error = host.apply("b: {cpus: 1}", KEEP).unwrap_err();
    assert!(matches!(undo(&error), Undo::Done), "{error}");
    assert_eq!(
        ["a", "b", "gone", "made"].map(|it| host.has(it)),
        [true, false, false, true]
    );
}

#[test]
fn a_thread_that_ends_during_the_undoing_is_no_failure() {
    let host = Host::with("", "a: {}, b: {}");
    host.write("a/tasks", "1,4").unwrap();
    let fake = host.0.clone();
    host.0.intercept(move |call| {
        if call.text == "1\n" {
            fake.end_thread(1);
        }
        (call.operation == Operation::Rmdir && call.path == Path::new("b")).then_some(libc::EIO)
    });
    let error = host.apply("", PRUNE).unwrap_err();
    assert!(matches!(undo(&error), Undo::Done), "{error}");
    assert_eq!(host.read("a/tasks"), "4");
}

#[test]
fn a_second_failure_is_reported_and_the_rest_is_still_undone() {
    let host = Host::with("", "a: {l3Allocation: 0x3}, b: {l3Allocation: 0xc}");
    let before = host.read("b/schemata");
    host.0.intercept(|call| {
        let fails =
            call.is_change() && call.path == Path::new("c/schemata") || call.text == "L3:0=3;1=3\n";
        fails.then_some(libc::EIO)
    });
    let error = host.apply("a: {}, b: {}, c: {}", KEEP).unwrap_err();
    assert!(matches!(undo(&error), Undo::Failed(_)), "{error}");
    assert!(error.to_string().contains("failed too: /a: "), "{error}");
    assert_eq!(host.read("b/schemata"), before);
}

#[test]
fn a_mount_that_was_made_for_a_refused_change_is_undone() {
    let host = Host::unmounted(Model::Genoa);
    host.0
        .refuse_once(Operation::Write, "a/cpus_list", libc::EIO);
    host.apply("a: {cpus: 1}", KEEP).unwrap_err();
    assert!(host.0.resctrl().unwrap().is_none());
    assert!(matches!(
        host.0.take_notices()[..],
        [Notice::Mounted(_), Notice::Unmounted]
    ));
}

#[test]
fn a_mount_that_was_made_stays_once_another_program_has_a_group() {
    let host = Host::unmounted(Model::Genoa);
    refuse_after(&host, "a/cpus_list", |other| {
        other.0.mkdir(Path::new("made")).unwrap()
    });
    host.apply("a: {cpus: 1}", KEEP).unwrap_err();
    assert!(host.has("made") && !host.has("a"));
}
