// SPDX-License-Identifier: GPL-2.0

//! What the `resctrl` command costs with few groups and with ten times as many.

use std::fs;
use std::process::{Command, Stdio};

use anyhow::{ensure, Result};
use resctrl_testkit::resctrl;

use super::meter::settle;
use crate::results::Results;

const FILE: &str = "/tmp/groups.yaml";

/// Writes a file with `count` classes, whose settings `class` gives.
fn write_file(count: usize, class: impl Fn(usize) -> String) -> Result<()> {
    let classes = (0..count).map(|number| format!("      g{number}: {{{}}}\n", class(number)));
    let head = "partitions:\n  all:\n    l3Allocation: 100%\n    mbAllocation: [unlimited]\n    classes:\n";
    Ok(fs::write(
        FILE,
        head.to_owned() + &String::from_iter(classes),
    )?)
}

/// Runs the command from the start of its process to the end, and keeps the least cost so far under
/// `name`. It must fail with `complaint`, or succeed if that is empty.
fn measure(results: &mut Results, name: &str, words: &[&str], complaint: &str) -> Result<()> {
    let mut command = Command::new("resctrl");
    command.args(words).stdout(Stdio::null());
    let (output, counts) = rdtemu::measure(|| command.output())?;
    let output = output?;
    let said = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success() == complaint.is_empty() && said.contains(complaint),
        "resctrl {words:?}: {}: {said}",
        output.status
    );
    let least = results.values.entry(name.to_owned()).or_insert(f64::MAX);
    *least = least.min(counts.instructions() as f64);
    Ok(())
}

/// The groups share eight classes, and each has a cgroup bound to it.
pub fn run(results: &mut Results) -> Result<()> {
    resctrl::mount("shared_closids")?;
    // With assignable counters only the first few groups would be counted at all.
    resctrl::write("info/L3_MON/mbm_assign_mode", "default\n")?;
    // The first round warms the kernel's caches.
    for (size, groups) in [("usual", 200), ("usual", 200), ("large", 2000)] {
        let mut measure = |name: &str, words: &[&str], complaint: &str| {
            measure(results, &format!("command-{name}-{size}"), words, complaint)
        };
        for (name, ways) in [("make", 0x3), ("change", 0xf)] {
            write_file(groups, |number| {
                let mask = ways << (number % 8);
                format!("l3Allocation: {mask:#x}, cgroups: [/many.slice/unit{number}.service]")
            })?;
            measure(name, &["apply", FILE], "")?;
        }
        let bindings = resctrl::read("info/cgroups")?.lines().count();
        ensure!(bindings == groups, "{bindings} bindings, not {groups}");
        measure("same", &["apply", FILE], "")?;
        measure("status", &["status"], "")?;
        fs::write(FILE, "partitions: {}\n")?;
        measure("prune", &["apply", "--prune", FILE], "")?;
        settle();

        write_file(groups * 5, |_| "mbAllocation: [1GB/s]".to_owned())?;
        measure("refuse", &["apply", FILE], "would need")?;
    }
    Ok(resctrl::unmount()?)
}
