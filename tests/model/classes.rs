// SPDX-License-Identifier: GPL-2.0

//! Shared classes: a group's class always holds the values that the group's schemata shows.

use crate::support::assert_refused;
use crate::support::mount::{Mount, ROOT};
use resctrl_model::allocation::mode::Mode;
use resctrl_model::allocation::ClassState;
use resctrl_model::ids::{Closid, DomainId, Ids, Rmid};
use resctrl_model::membership::group_id::{GroupId, GroupIndex, TaskAssoc};
use resctrl_model::refusal::Errno::{EINVAL, ENOSPC};
use resctrl_model::refusal::{Outcome, Refusal};
use std::collections::{BTreeMap, BTreeSet};

/// Writes to the schemata of a group in the class `closid`, and returns its class afterwards.
fn write(mount: &mut Mount, closid: Closid, text: &str) -> Outcome<Closid> {
    let mode = mount.mode(closid);
    mount
        .allocations()
        .stage_schemata(closid, mode, text.as_bytes())?;
    mount.settle(Some(closid), mode)
}

fn set_mode(mount: &mut Mount, closid: Closid, mode: Mode) -> Outcome<Closid> {
    if mode == Mode::Exclusive {
        mount.allocations().check_exclusive(closid)?;
    }
    mount.allocations().begin();
    mount.settle(Some(closid), mode)
}

#[test]
fn a_group_leaves_changes_in_place_and_comes_back() {
    let mut mount = Mount::new("icelake", "shared_closids");
    assert_eq!([mount.mkdir(), mount.mkdir()], [Ok(ROOT); 2]);
    assert_eq!(write(&mut mount, ROOT, "L3:0=f"), Ok(Closid(1)));
    assert_eq!(write(&mut mount, Closid(1), "L3:0=3"), Ok(Closid(1)));
    assert_eq!(write(&mut mount, ROOT, "L3:0=3"), Ok(Closid(1)));
    assert_refused(
        set_mode(&mut mount, Closid(1), Mode::Exclusive),
        EINVAL,
        "overlaps",
    );
    for _ in 0..2 {
        assert_eq!(write(&mut mount, Closid(1), "L3:0=fff"), Ok(ROOT));
    }
    assert_eq!(mount.groups(), [ROOT]);
}

#[test]
fn a_limit_in_bytes_is_never_shared() {
    for (machine, options, limit, shared) in [
        ("icelake", "shared_closids", "MB:0=50", true),
        ("icelake", "shared_closids,mba_MBps", "MB:0=50", false),
        (
            "icelake",
            "shared_closids,mba_system",
            "MB_SYSTEM:0=50",
            false,
        ),
        ("genoa", "shared_closids", "MB:1=50", false),
        ("genoa", "shared_closids", "SMBA:0=50", false),
    ] {
        let mut mount = Mount::new(machine, options);
        let classes = [(); 2].map(|()| {
            let closid = mount.mkdir().unwrap();
            write(&mut mount, closid, limit).unwrap()
        });
        assert_eq!(classes[0] == classes[1], shared, "{machine} {limit}");
    }
}

#[test]
fn a_write_that_finds_no_class_says_how_many_schemata_there_are() {
    let mut mount = Mount::new("genoa", "shared_closids,cdp");
    for bits in 1..=8 {
        let closid = mount.mkdir().unwrap();
        let outcome = write(
            &mut mount,
            closid,
            &format!("L3CODE:0={:x}", (1 << bits) - 1),
        );
        if bits == 8 {
            assert_refused(outcome, ENOSPC, "8 different schemata");
        }
    }
}

/// A group as its user sees it.
#[derive(Clone)]
struct Group {
    closid: Closid,
    mode: Mode,
    values: BTreeMap<(&'static str, u32), u32>,
}

#[test]
fn every_task_always_gets_its_own_groups_schemata() {
    let (mut shortages, mut most_groups) = (0, 0);
    for seed in 0..60 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (machine, options) = [
            ("icelake", "shared_closids"),
            ("sapphirerapids", "shared_closids,cdp,mba_MBps"),
            ("genoa", "shared_closids"),
        ][seed as usize % 3];
        let mut mount = Mount::new(machine, options);
        let values_of = |mount: &Mount, closid| -> BTreeMap<_, _> {
            let sites = mount.sites();
            sites
                .map(|(line, it)| ((line.name(), it.id.0), it.value(line, closid)))
                .collect()
        };
        let new_group = |mount: &Mount, closid| Group {
            closid,
            mode: Mode::Shareable,
            values: values_of(mount, closid),
        };
        let mut groups = vec![new_group(&mount, ROOT)];
        // The hardware knows only the changes that were committed.
        let mut registers = vec![groups[0].values.clone(); mount.classes.len()];

        for step in 0..400 {
            let (index, before) = (random.usize(..groups.len()), mount.state());
            let Group { closid, .. } = groups[index];
            let mut next = groups[index].clone();
            let outcome = match random.u8(..20) {
                0..=4 => mount
                    .mkdir()
                    .inspect(|&it| groups.push(new_group(&mount, it))),
                5 if index != 0 => {
                    mount.release(groups.remove(index).closid);
                    Ok(closid)
                }
                6 => {
                    next.mode = [Mode::Shareable, Mode::Exclusive][random.usize(..2)];
                    let outcome = set_mode(&mut mount, closid, next.mode);
                    outcome.inspect(|&closid| groups[index] = Group { closid, ..next })
                }
                7 if step > 300 => {
                    mount.domains.retain(|it| it.id == DomainId(0));
                    let sites = groups
                        .iter_mut()
                        .map(|it| &mut it.values)
                        .chain(&mut registers);
                    sites.for_each(|values| values.retain(|label, _| label.1 == 0));
                    Ok(closid)
                }
                _ => {
                    let label = *random.choice(next.values.keys()).unwrap();
                    let open = mount.schema(label.0).unrestricted();
                    let (value, text) = if label.0.starts_with('L') {
                        let mask = [open, open, 0x3, 0x30][random.usize(..4)];
                        (mask, format!("{mask:x}"))
                    } else {
                        let limit = [open, open, open, 50][random.usize(..4)];
                        (limit, limit.to_string())
                    };
                    next.values.insert(label, value);
                    let outcome = write(
                        &mut mount,
                        closid,
                        &format!("{}:{}={text}", label.0, label.1),
                    );
                    outcome.inspect(|&closid| groups[index] = Group { closid, ..next })
                }
            };
            let changes = std::mem::take(&mut mount.changes);
            match outcome {
                Ok(written) if !changes.is_empty() => {
                    // No other group may be in a class while its registers change.
                    assert_eq!(groups.iter().filter(|it| it.closid == written).count(), 1);
                    let changes = changes
                        .into_iter()
                        .map(|(line, id, value)| ((line, id), value));
                    registers[written.index()].extend(changes);
                }
                Ok(_) => {}
                Err(refusal) => {
                    assert_eq!((mount.state(), changes), (before, vec![]));
                    if matches!(refusal, Refusal::NoSharedClass(..)) {
                        assert!(!mount.classes.contains(&ClassState::Free));
                        shortages += 1;
                    }
                }
            }

            for (index, group) in (0..).zip(&groups) {
                let ids = |group: &Group| Ids {
                    closid: group.closid,
                    rmid: Rmid(index),
                };
                // A task of the default group runs on one of that group's CPUs. Other tasks may run
                // on any.
                let cpu = if index == 0 {
                    group
                } else {
                    &groups[random.usize(..groups.len())]
                };
                let assoc = TaskAssoc::new(GroupId::of_control(GroupIndex(index)), ids(group));
                let running = Ids::from_register(assoc.on(|| ids(cpu).to_register())).closid;
                assert_eq!(
                    registers[running.index()],
                    group.values,
                    "seed {seed}, step {step}"
                );
                let sharers = groups.iter().filter(|it| it.closid == group.closid).count();
                let users = *mount.allocations().users(group.closid).unwrap();
                assert_eq!((users.groups.into(), users.mode), (sharers, group.mode));
            }
            let used: BTreeSet<_> = groups.iter().map(|it| it.closid.0).collect();
            assert_eq!(used.len(), mount.groups().len());
            most_groups = most_groups.max(groups.len());
        }
    }
    assert!(
        shortages > 100 && most_groups > 60,
        "{shortages} {most_groups}"
    );
}
