// SPDX-License-Identifier: GPL-2.0

//! Who owns a CPU, and under which ids a task runs.

use crate::support::assert_refused;
use resctrl_model::ids::{Closid, Ids, Rmid};
use resctrl_model::membership::group_id::{GroupId, GroupIndex, TaskAssoc};
use resctrl_model::refusal::Errno::EINVAL;

const fn group_id(control: u16, own: u16) -> GroupId {
    GroupId {
        control: GroupIndex(control),
        own: GroupIndex(own),
    }
}

const DEFAULT: GroupId = group_id(0, 0);
const DEFAULT_MONITOR: GroupId = group_id(0, 4);
const CONTROL: GroupId = group_id(1, 1);
const MONITOR: GroupId = group_id(1, 2);
const SIBLING: GroupId = group_id(1, 3);
const OTHER: GroupId = group_id(5, 5);

fn ids(closid: u16, rmid: u16) -> Ids {
    Ids {
        closid: Closid(closid),
        rmid: Rmid(rmid),
    }
}

#[test]
fn a_control_group_takes_any_cpu_and_returns_its_own_to_the_default() {
    let write = |current, named| CONTROL.after_write(3, current, named);
    let owners = [DEFAULT, DEFAULT_MONITOR, CONTROL, MONITOR, OTHER];
    assert_eq!(owners.map(|it| write(it, true)), [Ok(CONTROL); 5]);
    let expected = [DEFAULT, DEFAULT_MONITOR, DEFAULT, DEFAULT, OTHER];
    assert_eq!(owners.map(|it| write(it, false)), expected.map(Ok));
}

#[test]
fn a_monitor_group_trades_cpus_only_within_its_parent() {
    let write = |current, named| MONITOR.after_write(3, current, named);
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
    let write = |current, named| DEFAULT.after_write(3, current, named);
    assert_refused(write(DEFAULT, false), EINVAL, "CPU 3");
    assert_refused(write(DEFAULT_MONITOR, false), EINVAL, "CPU 3");
    assert_eq!(
        [true, false].map(|named| write(OTHER, named)),
        [Ok(DEFAULT), Ok(OTHER)]
    );
}

#[test]
fn the_ids_of_a_task_beat_those_of_its_cpu() {
    assert_eq!(ids(2, 5).to_register(), 0x2_0000_0005);
    for (group, own, cpu, expected) in [
        (DEFAULT, ids(0, 0), ids(0, 0), ids(0, 0)),
        (DEFAULT, ids(0, 0), ids(1, 2), ids(1, 2)),
        (OTHER, ids(2, 5), ids(1, 2), ids(2, 5)),
        (DEFAULT_MONITOR, ids(0, 4), ids(1, 2), ids(1, 4)),
        // Without monitoring.
        (OTHER, ids(2, 0), ids(1, 0), ids(2, 0)),
        // A group that shares the class of the default one is still another group.
        (OTHER, ids(0, 5), ids(1, 2), ids(0, 5)),
        (OTHER, ids(0, 0), ids(1, 0), ids(0, 0)),
    ] {
        let register = TaskAssoc::new(group, own).on(|| cpu.to_register());
        assert_eq!(Ids::from_register(register), expected);
    }
}
