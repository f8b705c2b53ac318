// SPDX-License-Identifier: GPL-2.0

//! Invariants under seeded random input.

use crate::rmids::{pool, take_all};
use crate::support::mount::{Mount, ROOT};
use crate::support::processor::Processor;
use crate::support::{oracles, CpuFile};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{select, Index};
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use resctrl_model::allocation::layout::Schema;
use resctrl_model::allocation::mode::Mode;
use resctrl_model::hardware::ResourceKind;
use resctrl_model::ids::Rmid;
use resctrl_model::monitoring::counter::{Counter, Monitoring};
use resctrl_model::refusal::Errno;
use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};

/// Runs `test` on that many values of `strategy`, which are the same in every run. If one fails,
/// the simplest value that still fails is shown.
fn check<S: Strategy>(cases: u32, strategy: S, test: impl Fn(S::Value)) {
    let config = Config {
        cases,
        failure_persistence: None,
        ..Config::default()
    };
    let rng = TestRng::deterministic_rng(RngAlgorithm::XorShift);
    let result = TestRunner::new_with_rng(config, rng).run(&strategy, |value| {
        test(value);
        Ok(())
    });
    result.unwrap_or_else(|failure| panic!("{failure}"));
}

/// Numbers of up to `bits` bits, small ones as often as large ones.
fn any_magnitude(bits: u32) -> impl Strategy<Value = u64> {
    (0..1u64 << bits, 0..=bits).prop_map(|(number, shift)| number >> shift)
}

/// One of `samples`, with up to three bytes inserted, replaced or removed.
fn mutated(samples: &[&'static str]) -> impl Strategy<Value = Vec<u8>> {
    let likely = select(&b"0123456789afxN:;=,-+*/ \r\n\0\xa0"[..]);
    let new = proptest::option::weighted(0.75, prop_oneof![2 => likely, 1 => any::<u8>()]);
    let edits = vec((any::<Index>(), 0..2usize, new), 0..4);
    (select(samples.to_vec()), edits).prop_map(|(sample, edits)| {
        let mut bytes = Vec::from(sample);
        for (place, removed, new) in edits {
            let start = place.index(bytes.len() + 1);
            bytes.splice(start..bytes.len().min(start + removed), new);
        }
        bytes
    })
}

/// Gives `oracle` nearly valid text and, now and then, arbitrary bytes.
fn check_parser(cases: u32, oracle: fn(&[u8]), samples: &[&'static str]) {
    let text = prop_oneof![7 => mutated(samples), 1 => vec(any::<u8>(), 0..300)];
    check(cases, text, |bytes| oracle(&bytes));
}

#[test]
fn any_schemata_text() {
    let samples = [
        "L3:0=3;1=c\n",
        "MB:0=50\nL3:1=f00",
        "L2CODE:1=f0;",
        "L3DATA:0=a5",
        "*=f",
        "1=3",
    ];
    check_parser(400, oracles::schemata, &samples);
}

#[test]
fn any_cpu_text() {
    check_parser(
        2000,
        oracles::cpus,
        &["1,000000f0\n", "0x3", "0-3,7", "1-N:2/4", "all"],
    );
}

#[test]
fn any_tasks_text() {
    check_parser(
        5000,
        oracles::tasks,
        &["12\n345\n", "1,0x2,03,", "tgid:2147483647"],
    );
}

#[test]
fn any_number() {
    check_parser(
        5000,
        oracles::numbers,
        &["4294967295", "0xffffffff", "+0777777", "33554432"],
    );
}

#[test]
fn any_keyword() {
    let samples = [
        "Exclusive\n",
        "off",
        "local_reads,remote_reads\n",
        "l3cat,!mba",
        "a\\040 b",
    ];
    check_parser(5000, oracles::keywords, &samples);
}

#[test]
fn any_cpuid() {
    let changes = vec((any::<[u8; 2]>(), any_magnitude(32)), 1..5);
    check(1500, (any::<[u8; 2]>(), changes), |(start, changes)| {
        let mut bytes = Vec::from(start);
        for (register, value) in changes {
            bytes.extend(register);
            bytes.extend((value as u32).to_le_bytes());
        }
        oracles::cpuid(&bytes);
    });
}

#[test]
fn any_set_of_cpus_can_be_written_back() {
    check(
        300,
        (vec(any::<u8>(), 1..=520), any::<u8>()),
        |(draws, density)| {
            let room = draws.len() as u32;
            let members = Vec::from_iter((0..room).filter(|&cpu| draws[cpu as usize] <= density));
            for file in [CpuFile::Mask, CpuFile::List] {
                assert_eq!(
                    file.parse(room, file.show(room, &members)).as_ref(),
                    Ok(&members)
                );
            }
        },
    );
}

/// The choices that make a command. What they mean depends on the mount that the command meets.
#[derive(Clone, Copy, Debug)]
struct Command {
    kind: u8,
    group: Index,
    schema: Index,
    values: [Index; 2],
}

fn any_command() -> impl Strategy<Value = Command> {
    (0..12u8, any::<[Index; 4]>()).prop_map(|(kind, [group, schema, values @ ..])| Command {
        kind,
        group,
        schema,
        values,
    })
}

/// Returns settings for both domains of `schema`. Masks are narrow, so that many are disjoint.
fn settings(values: [Index; 2], schema: &Schema) -> String {
    let [first, second] = values.map(|value| match schema.control.kind {
        ResourceKind::Cache(cache) => {
            let choice = value.index(4 * cache.bits as usize);
            format!("{:x}", (choice as u32 % 4) << (choice / 4))
        }
        ResourceKind::Bandwidth(range) => value.index(range.max as usize + 9).to_string(),
    });
    format!("0={first};1={second}")
}

/// Runs `command`. Returns its name if it was accepted.
fn run(command: Command, mount: &mut Mount) -> Option<&'static str> {
    let group = *command.group.get(&mount.groups());
    let schemas = Vec::from_iter(mount.layout.schemas().copied());
    let schema = *command.schema.get(&schemas);
    let mode = mount.mode(group);
    let has_io_alloc = schema.control.cache().is_some_and(|cache| cache.io_alloc);
    let last_is_free = mount
        .groups()
        .iter()
        .all(|closid| closid.0 + 1 < schema.closids());
    let devices = mount.allocations().device_closid();
    oracles::atomic(mount, |mount| match command.kind {
        0 if mount.groups().len() < 4 => mount.mkdir().map(|_| "mkdir"),
        1 if group != ROOT => {
            mount.release(group);
            Ok("rmdir")
        }
        2 | 3 => mount.set_mode(group, Mode::Exclusive).map(|()| "exclusive"),
        4 => mount.set_mode(group, Mode::Shareable).map(|()| "shareable"),
        5 if group != ROOT && mount.layout.options == Default::default() => {
            mount.set_mode(group, Mode::LockSetup).map(|()| "setup")
        }
        6 if has_io_alloc && devices.is_none() && last_is_free => {
            mount.enable_io_alloc(schema.name()).map(|_| "io_alloc")
        }
        6 | 7 if has_io_alloc => mount
            .write_io_masks(schema.name(), settings(command.values, &schema))
            .map(|()| "io_alloc_cbm"),
        _ => {
            let line = format!("{}:{}", schema.name(), settings(command.values, &schema));
            let name = if mode == Mode::LockSetup {
                "lock"
            } else {
                "schemata"
            };
            mount.write(group, line).map(|()| name)
        }
    })
}

#[test]
fn any_sequence_of_commands_keeps_allocations_legal() {
    let accepted = RefCell::new(BTreeMap::new());
    for (name, options) in [
        ("haswell", ""),
        ("broadwell", "cdp"),
        ("icelake", "mba_MBps"),
        ("genoa", "cdp,mba_system"),
        ("graniterapids", "cdpl2"),
        ("apollolake", ""),
        ("turin", ""),
        ("turin", "cdp"),
    ] {
        check(6, vec(any_command(), 150), |commands| {
            let mut mount = Mount::new(name, options);
            for name in commands.into_iter().filter_map(|it| run(it, &mut mount)) {
                *accepted.borrow_mut().entry(name).or_insert(0) += 1;
            }
        });
    }
    let accepted = accepted.into_inner();
    // A generator whose commands were all refused would prove nothing.
    assert!(
        accepted.len() == 9 && accepted.values().all(|&count| count >= 5),
        "{accepted:?}"
    );
}

#[test]
fn no_rmid_is_lost_or_handed_out_twice() {
    let steps = vec((0..3u8, any::<Index>(), 0..3u16), 300);
    check(100, (1..12u16, steps), |(count, steps)| {
        let (mut pool, mut free) = (pool(count.into()), VecDeque::from_iter(1..count));
        // `limbo` has one entry for each domain that holds an RMID.
        let (mut used, mut limbo) = (Vec::new(), Vec::new());
        for (kind, which, holds) in steps {
            match kind {
                0 if !used.is_empty() => {
                    let rmid = used.swap_remove(which.index(used.len()));
                    pool.give_back(Rmid(rmid), holds);
                    limbo.extend((0..holds).map(|_| rmid));
                    free.extend((holds == 0).then_some(rmid));
                }
                1 if !limbo.is_empty() => {
                    let rmid = limbo.swap_remove(which.index(limbo.len()));
                    pool.drained(Rmid(rmid));
                    free.extend((!limbo.contains(&rmid)).then_some(rmid));
                }
                _ => {
                    let errno = if limbo.is_empty() {
                        Errno::ENOSPC
                    } else {
                        Errno::EBUSY
                    };
                    let taken = pool.take().map(|rmid| rmid.0).map_err(|it| it.errno());
                    assert_eq!(taken, free.pop_front().ok_or(errno));
                    used.extend(taken);
                }
            }
        }
        limbo.into_iter().for_each(|rmid| pool.drained(Rmid(rmid)));
        used.extend(take_all(&mut pool));
        used.sort();
        assert_eq!(used, Vec::from_iter(1..count));
    });
}

#[test]
fn counters_equal_true_traffic() {
    let readings = (24..=44u32).prop_flat_map(|width| {
        let steps = vec((50..64u32, any_magnitude(width)), 200);
        (Just(width), 0..1u64 << width, steps)
    });
    check(
        200,
        (any::<bool>(), readings),
        |(amd, (width, first, steps))| {
            let monitoring = Processor::new(if amd { "genoa" } else { "icelake" }).monitoring();
            let monitoring = Monitoring {
                width,
                ..monitoring
            };
            let (mut counter, mut raw, mut truth) = (Counter::UNSTARTED, first, 0);
            let mut age_ns = 0;
            for (bit, traffic) in steps {
                assert_eq!(counter.advance(raw, &monitoring, || age_ns), Ok(truth));
                if let fault @ (62 | 63) = bit {
                    assert!(counter
                        .advance(raw | (1 << fault), &monitoring, || 0)
                        .is_err());
                    if amd && fault == 62 {
                        raw = 0;
                    }
                }
                (raw, truth) = ((raw + traffic) % (1 << width), truth + traffic);
                // The traffic flows at 1 TB/s, the most that the driver believes.
                age_ns = (traffic * u64::from(monitoring.scale)).div_ceil(1000);
            }
        },
    );
}

#[test]
fn corrected_counts_never_decrease() {
    let skylake = Processor::new("skylake").monitoring();
    let counts = (0..224u16, any_magnitude(46), any_magnitude(46));
    check(5000, counts, |(rmid, units, more)| {
        let (rmid, later) = (Rmid(rmid), units + more);
        assert!(skylake.traffic(rmid, units) <= skylake.traffic(rmid, later));
    });
}
