// SPDX-License-Identifier: GPL-2.0

//! Watches, compared with a simple reference implementation.

use crate::support::assert_refused;
use resctrl_model::membership::cgroup_path::{check_whole, names};
use resctrl_model::membership::group_id::{GroupId, GroupIndex};
use resctrl_model::membership::tag::{Tag, Watch};
use resctrl_model::membership::watches::{without_watch, WatchRequest, WatchSlot, Watches};
use resctrl_model::refusal::Errno::EINVAL;
use std::collections::BTreeMap;

/// The groups 0 to 2 are control groups, and each of the others is a monitor group of one of them.
fn group_at(own: GroupIndex) -> GroupId {
    let control = GroupIndex(own.0 % 3);
    GroupId { control, own }
}

#[test]
fn lines_about_watches_are_told_from_all_others() {
    let parse = |line: &'static str| WatchRequest::parse(line.as_bytes());
    assert_eq!(parse("WATCH-TGID: 12"), Some(Ok(WatchRequest::Process(12))));
    assert_refused(parse("watch-tgid:x").unwrap(), EINVAL, "'x'");
    for (line, starts) in [("watch:/a b", true), ("- Watch : /a b", false)] {
        let Some(Ok(WatchRequest::Cgroup(request))) = parse(line) else {
            panic!("{line}");
        };
        assert_eq!((request.starts, request.typed), (starts, &b"/a b"[..]));
    }
    for line in ["12", "tgid:1", "cgroup:/watch:", "watches:/a"] {
        assert_eq!(parse(line), None);
    }
    let cut = "watch:/aaaaaaaaa\n".repeat(61);
    assert_refused(
        check_whole(&format!("\n\n\n\n\n\n\n\n\n\n{cut}").as_bytes()[..1024]),
        EINVAL,
        "as if a buffer",
    );
}

#[test]
fn the_deepest_watch_of_the_control_group_wins_and_changes_nothing_else() {
    // The table is this small so that hash buckets collide and the table fills up.
    const SLOTS: usize = 9;
    let (mut random, mut watched) = (fastrand::Rng::with_seed(1), 0);
    let mut table = Watches::new(Vec::from_iter((0..SLOTS).map(|_| WatchSlot::default())));
    let mut plain = BTreeMap::<(u16, String), GroupId>::new();
    for _ in 0..50_000 {
        let steps = Vec::from_iter((0..random.usize(..4)).map(|_| random.usize(..3)));
        let path = String::from_iter(steps.iter().map(|&it| ["/a", "/b", "/ab"][it]));
        let monitor = group_at(GroupIndex(random.u16(3..12)));
        let key = (monitor.control.0, path.clone());
        match random.u8(..8) {
            0 => {
                let fits = plain.len() < SLOTS || plain.contains_key(&key);
                assert_eq!(table.add(&mut Some(path), monitor).is_some(), fits);
                plain.extend(fits.then_some((key, monitor)));
            }
            1..=2 => {
                let found = table.find(monitor.control, path.as_bytes());
                let removed = found.and_then(|id| table.remove(id));
                assert_eq!(removed, plain.remove(&key).map(|_| path));
            }
            _ => {
                let tag = Tag::explicit(GroupIndex(random.u16(..5)), None);
                let process = (random.u8(..4) == 0).then_some(monitor);
                let id = steps.iter().fold(1, |id, &it| id * 4 + it as u64);
                let chosen = table.choose(tag, process, id, || names(path.as_bytes()));

                let above = plain.iter().rev().find(|((control, top), _)| {
                    *control == tag.group_index.0
                        && format!("{path}/").starts_with(&format!("{top}/"))
                });
                let expected = process.filter(|it| it.control == tag.group_index);
                let expected = expected.or(above.map(|it| *it.1));
                assert_eq!(
                    chosen.group_index,
                    expected.map_or(tag.group_index, |it| it.own)
                );
                assert_eq!(without_watch(chosen, group_at), tag);
                assert_eq!(Tag::from_word(chosen.to_word()), chosen);
                watched += usize::from(chosen.watch == Watch::Cgroup);
            }
        }
        assert_eq!(table.count(), plain.len());
    }
    assert!(watched > 1000, "{watched}");
}
