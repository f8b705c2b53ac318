// SPDX-License-Identifier: GPL-2.0

//! The text of `cpus` and `cpus_list`, and who owns a CPU.

use crate::support::assert_refused;
use crate::support::CpuFile::{List, Mask};
use resctrl_model::cpus::Owner;
use resctrl_model::ids::{Closid, Ids, Rmid};
use resctrl_model::refusal::Errno::{EINVAL, EOVERFLOW, ERANGE};

const fn ids(closid: u16, rmid: u16) -> Ids {
    Ids {
        closid: Closid(closid),
        rmid: Rmid(rmid),
    }
}

const DEFAULT: Ids = ids(0, 0);
const DEFAULT_MONITOR: Ids = ids(0, 4);
const CONTROL: Ids = ids(1, 1);
const MONITOR: Ids = ids(1, 2);
const SIBLING: Ids = ids(1, 3);
const OTHER: Ids = ids(2, 5);

#[test]
fn masks_follow_the_kernel_syntax() {
    for (text, expected) in [
        ("F0\n", &[4, 5, 6, 7][..]),
        ("03,", &[0, 1]),
        ("0", &[]),
        ("\n", &[]),
        ("1,0", &[32]),
        ("80,80000001", &[0, 31, 39]),
        (",1,, 2", &[1, 32]),
    ] {
        assert_eq!(Mask.parse(40, text).as_deref(), Ok(expected), "{text:?}");
    }
}

#[test]
fn bad_masks_have_the_kernel_errnos() {
    assert_refused(Mask.parse(8, "100"), EOVERFLOW, "CPU 8");
    assert_refused(Mask.parse(32, "1,00000000"), EOVERFLOW, "CPU 32");
    assert_refused(Mask.parse(128, "1,000000001"), EOVERFLOW, "32 bits");
    for text in ["g", "0-3", "-1", "+1", "0x", "1.0"] {
        assert_refused(Mask.parse(8, text), EINVAL, "hexadecimal CPU mask");
    }
}

#[test]
fn lists_follow_the_kernel_syntax() {
    for (text, expected) in [
        ("4-7\n", &[4, 5, 6, 7][..]),
        ("\n", &[]),
        ("9,1-2,,2 010", &[1, 2, 9, 10]),
        ("N", &[11]),
        ("10-N", &[10, 11]),
        ("0-9:2/4", &[0, 1, 4, 5, 8, 9]),
        ("1-N:1/5", &[1, 6, 11]),
        ("0-11:0/2", &[]),
        ("ALL:1/6", &[0, 6]),
    ] {
        assert_eq!(List.parse(12, text).as_deref(), Ok(expected), "{text:?}");
    }
    assert_eq!(List.parse(3, "all"), Ok(vec![0, 1, 2]));
}

#[test]
fn bad_lists_have_the_kernel_errnos() {
    assert_refused(List.parse(8, "8"), ERANGE, "CPU 8");
    assert_refused(List.parse(8, "0-9:1/16"), ERANGE, "CPU 9");
    assert_refused(List.parse(8, "4294967296"), EOVERFLOW, "32 bits");
    for text in [
        "3-1", "9-8", "1-", "-1", "+1", "0x1", "n", "1:1/2", "0-7:1", "0-7:3/2", "0-7:0/0",
    ] {
        assert_refused(List.parse(8, text), EINVAL, &format!("'{text}'"));
    }
}

#[test]
fn both_files_print_as_the_kernel_does() {
    for (room, members, mask, list) in [
        (1, &[0][..], "1\n", "0\n"),
        (4, &[], "0\n", "\n"),
        (5, &[0, 1], "03\n", "0-1\n"),
        (8, &[0, 2, 3, 4, 7], "9d\n", "0,2-4,7\n"),
        (32, &[0], "00000001\n", "0\n"),
        (33, &[31, 32], "1,80000000\n", "31-32\n"),
        (72, &[4, 64], "01,00000000,00000010\n", "4,64\n"),
    ] {
        assert_eq!(
            [Mask, List].map(|file| file.show(room, members)),
            [mask, list]
        );
    }
}

#[test]
fn a_control_group_takes_any_cpu_and_returns_its_own_to_the_default() {
    let write = |current, named| Owner::Control(CONTROL).after_write(3, current, named);
    let owners = [DEFAULT, DEFAULT_MONITOR, CONTROL, MONITOR, OTHER];
    assert_eq!(owners.map(|it| write(it, true)), [Ok(CONTROL); 5]);
    let expected = [DEFAULT, DEFAULT_MONITOR, DEFAULT, DEFAULT, OTHER];
    assert_eq!(owners.map(|it| write(it, false)), expected.map(Ok));
}

#[test]
fn a_monitor_group_trades_cpus_only_within_its_parent() {
    let write = |current, named| Owner::Monitor(MONITOR, CONTROL).after_write(3, current, named);
    assert_eq!(
        [CONTROL, SIBLING].map(|it| write(it, true)),
        [Ok(MONITOR); 2]
    );
    assert_refused(
        write(DEFAULT, true),
        EINVAL,
        "CPU 3 does not belong to the parent",
    );
    let expected = [CONTROL, SIBLING, OTHER].map(Ok);
    assert_eq!(
        [MONITOR, SIBLING, OTHER].map(|it| write(it, false)),
        expected
    );
}

#[test]
fn the_default_group_cannot_drop_a_cpu() {
    let write = |current, named| Owner::Control(DEFAULT).after_write(3, current, named);
    assert_refused(write(DEFAULT, false), EINVAL, "CPU 3");
    assert_refused(write(DEFAULT_MONITOR, false), EINVAL, "CPU 3");
    assert_eq!(
        [true, false].map(|named| write(OTHER, named)),
        [Ok(DEFAULT), Ok(OTHER)]
    );
}

#[test]
fn the_ids_of_a_task_beat_those_of_its_cpu() {
    assert_eq!(OTHER.to_register(), 0x2_0000_0005);
    for (task, cpu, expected) in [
        (DEFAULT, DEFAULT, DEFAULT),
        (DEFAULT, MONITOR, MONITOR),
        (OTHER, MONITOR, OTHER),
        (DEFAULT_MONITOR, MONITOR, ids(1, 4)),
        (ids(2, 0), ids(1, 0), ids(2, 0)),
    ] {
        let register = Ids::effective(task.to_register(), cpu.to_register());
        assert_eq!(Ids::from_register(register), expected);
    }
}
