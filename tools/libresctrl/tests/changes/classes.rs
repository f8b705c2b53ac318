// SPDX-License-Identifier: GPL-2.0

//! Changes under `shared_closids` while every class is in use.

use libresctrl::change::Rule;
use libresctrl::filesystem::path::GroupPath;
use libresctrl::operations::{self, Settings};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::cases::Case;
use crate::properties::{check_property, run, Success};
use crate::support::{broken_rule, Host, DRY_RUN, PRUNE};

const OPTIONS: &str = "shared_closids,mba_MBps";
const NARROW_ROOT: &str = ", system/default: {l3Allocation: 0xf}";

/// Returns a class for each of `masks`, named `a` and a number.
fn classes(masks: &[u32]) -> String {
    let class = |(number, mask)| format!("a{number}: {{l3Allocation: {mask:#x}}}");
    Vec::from_iter(masks.iter().enumerate().map(class)).join(", ")
}

#[track_caller]
fn assert_reaches(old: &str, new: &str) {
    let (verdict, _) = run(&Case::of_classes(OPTIONS, old, new), None);
    assert_eq!(verdict.unwrap(), Success::Applied);
}

#[test]
fn tiers_move_one_after_another_through_one_free_class() {
    let host = Host::with(OPTIONS, &classes(&[1, 2, 4, 8, 1, 2, 4, 8]));
    let effects = host.apply(&classes(&[3, 6, 12, 24, 3, 6, 12, 24]), PRUNE);
    assert_eq!((effects.unwrap().len(), host.changes().len()), (8, 8));
}

#[test]
fn a_group_that_is_to_share_a_class_can_be_made() {
    let old = classes(&[1, 2, 4, 8, 16]) + NARROW_ROOT;
    assert_reaches(&old, &(old.clone() + ", b: {l3Allocation: 0x1}"));
}

#[test]
fn the_groups_of_a_class_can_change_together_and_no_fence_is_loosened_on_the_way() {
    let host = Host::with(OPTIONS, &classes(&[6, 6, 1, 4, 8, 16]));
    let effects = host.apply(&classes(&[3, 3, 1, 4, 8, 16]), PRUNE).unwrap();
    let detour = "/a0: has the schemata of /a3 for a moment, to free a class";
    assert!(effects.contains(&detour.to_owned()), "{effects:?}");
    assert_eq!(host.changes()[0], "Write a0/schemata L3:0=4;1=4");
    assert!(host.read("a0/schemata").ends_with("L3:0=3;1=3"));
}

#[test]
fn the_only_shared_class_can_change_beside_exclusive_and_limited_groups() {
    for own in ["mode: exclusive", "mbAllocation: [900MBps]"] {
        let file = |shared| {
            let own =
                (0..5).map(|way| format!("e{way}: {{l3Allocation: {:#x}, {own}}}, ", 1 << way));
            let shared = format!("{{l3Allocation: {shared}}}");
            format!(
                "{}a: {shared}, system/default: {shared}",
                String::from_iter(own)
            )
        };
        assert_reaches(&file("0x60"), &file("0xc0"));
    }
}

#[test]
fn a_class_too_many_is_found_in_a_dry_run() {
    let old = classes(&[1, 1, 2, 4, 8, 16]) + NARROW_ROOT;
    let host = Host::with(OPTIONS, &old);
    let split = host.apply(&(classes(&[1, 3, 2, 4, 8, 16]) + NARROW_ROOT), DRY_RUN);
    // This one leaves its values to the driver.
    let group = GroupPath::control(b"new".into());
    let made = operations::set(&host.0.system(), &group, &Settings::default(), true);
    for error in [split.unwrap_err(), made.unwrap_err()] {
        let is_expected = |it| matches!(it, &Rule::TooFewClasses { needed: 7, .. });
        assert!(broken_rule(&error).is_some_and(is_expected), "{error}");
    }
}

/// Returns up to nine groups and the root, which have up to six different schemata.
fn crowded() -> impl Strategy<Value = String> {
    let schemata = (4..9_u32, 1..3_u32, select(&["100%", "50%"][..]));
    let schemata = schemata.prop_map(|(low, width, limit)| {
        let mask = ((1 << width) - 1) << low;
        format!("{{l3Allocation: {mask:#x}, mbAllocation: [{limit}]}}")
    });
    let groups = vec(proptest::option::weighted(0.8, 0..6_usize), 4);
    (vec(schemata, 6), groups, 0..6_usize).prop_map(|(mut schemata, groups, exclusive)| {
        let names = [
            "system/default",
            "a",
            "b",
            "c",
            "d",
            "e",
            "f",
            "g",
            "h",
            "i",
        ];
        for (way, schema) in schemata
            .iter_mut()
            .skip(1)
            .take(exclusive)
            .take(4)
            .enumerate()
        {
            *schema = format!("{{l3Allocation: {:#x}, mode: exclusive}}", 1 << way);
        }
        let sharing = groups
            .into_iter()
            .map(|it| it.filter(|&it| !schemata[it].contains("mode")));
        let choices = (0..6).map(Some).chain(sharing);
        let class =
            |(name, choice): (_, Option<usize>)| Some(format!("{name}: {}", schemata[choice?]));
        Vec::from_iter(names.into_iter().zip(choices).filter_map(class)).join(", ")
    })
}

#[test]
fn every_state_that_fits_is_reached_from_every_other() {
    let case = |(old, new): (String, String)| Case::of_classes("shared_closids", &old, &new);
    let counts = check_property((crowded(), crowded()).prop_map(case), 60);
    assert!(!counts.contains_key(&Success::Declined), "{counts:?}");
}
