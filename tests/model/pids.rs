// SPDX-License-Identifier: GPL-2.0

//! The text of a write to `tasks`.

use crate::support::{assert_refused, targets};
use resctrl_model::membership::pids::{self, Target::Process, Target::Thread};
use resctrl_model::refusal::Errno::{E2BIG, EINVAL};

#[test]
fn ids_are_numbers_as_in_c() {
    let expected = [12, 16, 8, 5, 0, 0, i32::MAX].map(Thread);
    assert_eq!(
        targets("12, 0x10,010,+5,0,-0,2147483647,\n").unwrap(),
        expected
    );
    assert_eq!(targets("\n").unwrap(), []);
}

#[test]
fn a_prefix_names_a_whole_process() {
    assert_eq!(
        targets("tgid:7,8 TGID:0").unwrap(),
        [Process(7), Thread(8), Process(0)]
    );
}

#[test]
fn a_bad_id_names_its_fault() {
    for (text, cause) in [
        ("-1", "negative"),
        ("2147483648", "too large"),
        ("4294967297", "too large"),
        ("1,,2", "no digits"),
        ("tgid:", "no digits"),
        ("089", "octal"),
        ("PID\n12", "'PID'"),
        ("12;13", "'12;13'"),
    ] {
        assert_refused(targets(text), EINVAL, cause);
    }
}

#[test]
fn the_ids_before_a_bad_one_still_come_out() {
    let items = pids::parse(b"1,2,x").unwrap().map(Result::ok);
    assert_eq!(
        Vec::from_iter(items),
        [Some(Thread(1)), Some(Thread(2)), None]
    );
}

#[test]
fn a_write_takes_4096_ids() {
    assert_eq!(targets("4194304\n".repeat(4096)).unwrap().len(), 4096);
    assert_refused(targets("1,".repeat(4097)), E2BIG, "4096");
}
