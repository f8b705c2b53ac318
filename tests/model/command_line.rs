// SPDX-License-Identifier: GPL-2.0

//! The kernel's `rdt=`, and how it combines with the module's.

use resctrl_model::hardware::command_line;
use resctrl_model::hardware::features::Overrides;

const ALL_OFF: &str =
    "rdt=!cmt,!mbmtotal,!mbmlocal,!l3cat,!l3cdp,!l2cat,!l2cdp,!mba,!smba,!bmec,!abmc,!sdciae";

fn list(words: &str) -> Overrides {
    Overrides::parse(words.as_bytes()).unwrap()
}

#[track_caller]
fn means(line: &str, words: &str) {
    assert_eq!(command_line::overrides(line.as_bytes()), list(words));
}

#[test]
fn every_rdt_argument_counts() {
    means("ro quiet\n", "");
    means("ro rdt=l3cat,!mba\n", "l3cat,!mba");
    means("rdt=!mba quiet rdt=!cmt", "!mba,!cmt");
    means("rdt=\"!mba,l3cat\" \"rdt=!cmt\"", "!mba,l3cat,!cmt");
}

#[test]
fn what_the_kernel_ignores_is_ignored() {
    means("rdt=!energy,!mba,!CMT,", "!mba");
    means("resctrl_rs.rdt=!mba xrdt=!cmt", "");
    means("note=\"not rdt=!mba here\"", "");
    means("rdt=!cmt -- rdt=!mba", "!cmt");
}

#[test]
fn making_room_is_no_choice() {
    means(ALL_OFF, "");
    means(&format!("rdt=!mba {ALL_OFF}"), "!mba");
    means(&format!("{ALL_OFF},l3cat,!energy"), "l3cat");
}

#[test]
fn the_module_has_the_last_word() {
    let combined = list("mba,!l3cat").or(list("!mba,l3cat,!cmt,smba"));
    assert_eq!(combined, list("mba,!l3cat,!cmt,smba"));
}
