// SPDX-License-Identifier: GPL-2.0

//! What one write costs that binds or unbinds many cgroups, on a machine with many threads.

use std::fs;

use anyhow::{ensure, Result};
use resctrl_testkit::resctrl;

use super::cgroups::{migrate, open_procs};
use super::files::with_groups;
use super::meter::settle;
use super::sleepers::Sleepers;
use crate::results::Results;

const THREADS_PER_CGROUP: usize = 20;

fn cgroup(number: usize) -> String {
    format!("/many.slice/unit{number}.service")
}

/// 100 cgroups with 2,000 threads, then ten times as many of each. In-tree has no bindings.
pub fn run(results: &mut Results) -> Result<()> {
    if std::env::var("DRIVER")? != resctrl_testkit::vm::RUST {
        return Ok(());
    }
    fs::write("/proc/sys/kernel/threads-max", "30000")?;
    with_groups(0, || {
        resctrl::mkdir("a")?;
        let (mut sleepers, mut made) = (Sleepers::default(), 0);
        for count in [100, 1000] {
            for number in made..count {
                migrate(&open_procs(&cgroup(number))?, 0)?;
                sleepers.add(THREADS_PER_CGROUP)?;
            }
            made = count;
            migrate(&open_procs("")?, 0)?;
            settle();
            // The first round registers the probe.
            for _ in 0..3 {
                measure(results, "bind", "", count, count * THREADS_PER_CGROUP)?;
                measure(results, "unbind", "-", count, 0)?;
            }
        }
        Ok(())
    })
}

/// Writes `count` lines that start with `sign`, after which the group must have `members`. Keeps
/// the least cost so far, since a timer tick only adds.
fn measure(
    results: &mut Results,
    name: &str,
    sign: &str,
    count: usize,
    members: usize,
) -> Result<()> {
    let lines: Vec<_> = (0..count)
        .map(|it| format!("{sign}cgroup:{}\n", cgroup(it)))
        .collect();
    let (tasks, text) = (resctrl::open_for_writing("a/tasks")?, lines.concat());
    let (outcome, counts) = rdtemu::measure(|| resctrl::write_to(&tasks, &text))?;
    outcome?;
    let found = resctrl::read("a/tasks")?.lines().count();
    ensure!(
        found == members,
        "{found} members after the {name}, not {members}"
    );
    let least = results
        .values
        .entry(format!("many-{name}-{count}"))
        .or_insert(f64::MAX);
    *least = least.min(counts.instructions() as f64);
    Ok(())
}
