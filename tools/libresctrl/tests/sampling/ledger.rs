// SPDX-License-Identifier: GPL-2.0

//! A control group's count never falls or leaps, whatever becomes of its monitor groups.

use std::time::Instant;

use libresctrl::filesystem::counters::{Missing, Reading, Sample};
use libresctrl::filesystem::path::GroupPath;
use libresctrl::sampling::Ledger;

/// Records what each RMID has counted, and returns the counts of `/a` and `/b` as they are exported.
fn exported(ledger: &mut Ledger, own: &[(&str, Reading)]) -> [u64; 2] {
    let path = |name: &str| GroupPath::parse(name.as_bytes()).unwrap();
    let shown = |group: &GroupPath, reading: Reading| match group.is_monitor() {
        true => reading,
        false => Ok(own
            .iter()
            .filter(|it| path(it.0).is_within(group))
            .filter_map(|it| it.1.ok())
            .sum()),
    };
    let entry = |&(name, reading): &(&str, Reading)| {
        (path(name), vec![(0, [shown(&path(name), reading); 3])])
    };
    let mut sample = Sample::from_iter(own.iter().map(entry));
    ledger.record(&sample, Instant::now());
    ledger.make_monotonic(&mut sample);
    ["a", "b"].map(|name| sample[&path(name)][0].1[1].unwrap())
}

#[test]
fn a_member_that_goes_moves_or_has_no_value_for_a_while_changes_no_past_count() {
    let mut ledger = Ledger::default();
    let mut step = |a, member: Option<(&str, Reading)>, b| {
        let own = [("a", Ok(a))]
            .into_iter()
            .chain(member)
            .chain([("b", Ok(b))]);
        exported(&mut ledger, &Vec::from_iter(own))
    };
    assert_eq!(step(10, Some(("a/mon_groups/m", Ok(1000))), 5), [1010, 5]);
    assert_eq!(
        step(11, Some(("a/mon_groups/m", Err(Missing::Unavailable))), 5),
        [1011, 5]
    );
    assert_eq!(step(11, Some(("a/mon_groups/m", Ok(1020))), 5), [1031, 5]);
    assert_eq!(step(12, Some(("b/mon_groups/m", Ok(1020))), 6), [1032, 6]);
    assert_eq!(step(12, Some(("b/mon_groups/m", Ok(1030))), 6), [1032, 16]);
    assert_eq!(step(12, None, 7), [1032, 17]);
    assert_eq!(step(12, Some(("a/mon_groups/new", Ok(3))), 7), [1035, 17]);
}
