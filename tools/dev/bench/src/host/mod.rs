// SPDX-License-Identifier: GPL-2.0

//! The host side: boots each driver on the same machines, and reports.

mod command;
mod loads;
mod membership;
mod plots;
mod settling;
mod tables;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{ensure, Context, Result};
use resctrl_testkit::vm::{self, Driver, Machine};

use crate::results::Results;

/// Guest time advances by 8 ns an instruction, so no figure depends on the host or its load.
const EMULATOR: &str = "icount=3,instructions=on";
/// Gives the machine an RMID for each of 2,000 services.
const MANY_RMIDS: &str = "cpuid.f.0.ebx=fff,cpuid.f.1.ecx=fff";
const PAGE: &str = "Documentation/performance.md";

/// A profile, a topology, and the parts that share a boot of that machine.
const BOOTS: [(&str, &str, &[&str]); 7] = [
    (
        "icelake",
        "sockets=2,cores=2",
        &[
            "switch",
            "read",
            "sweep",
            "schemata",
            "mkdir",
            "tasks",
            "busy",
            "controller",
            "loads",
            "hard",
            "curves",
        ],
    ),
    // After other parts the process is so large that no fork fits between two ticks.
    (
        "icelake",
        "sockets=2,cores=2",
        &["cgroups", "many-bindings"],
    ),
    (
        "turin",
        "sockets=2,cores=2",
        &["growth", "classes", "limit-cost", "command"],
    ),
    ("turin", "sockets=2,cores=8,l3s=8", &["domains"]),
    (
        "genoa",
        "sockets=2,cores=2,l3s=2",
        &["loads-amd", "hard-amd"],
    ),
    ("turin-32", "", &["loads-32"]),
    ("icelake", "sockets=2,cores=2", &["services"]),
];

/// A name for all the parts that measure the MBps controller, and those parts.
pub const MBPS: (&str, [&str; 8]) = (
    "mbps",
    [
        "controller",
        "loads",
        "loads-amd",
        "loads-32",
        "hard",
        "hard-amd",
        "curves",
        "limit-cost",
    ],
);

/// The parts that in-tree does not run. It has no limits in MBps on AMD, and its controller is too
/// slow for the others to say anything new. The command's part needs shared classes and bindings.
const MODULE_ONLY: [&str; 7] = [
    "command",
    "loads-amd",
    "loads-32",
    "hard",
    "hard-amd",
    "curves",
    "limit-cost",
];

/// What to run.
pub struct Options {
    /// Empty for all of them.
    pub parts: Vec<String>,
    /// The driver that is held against in-tree.
    pub subject: Driver,
    /// Whether to run only the subject.
    pub alone: bool,
    /// Whether to put the tables and plots in the manual.
    pub publish: bool,
    /// Whether to show where the subject spends its instructions.
    pub profile: bool,
    pub out: PathBuf,
}

#[derive(Default)]
struct Comparison {
    in_tree: Results,
    rust: Results,
}

/// The names of all parts.
pub fn parts() -> Vec<&'static str> {
    BOOTS.iter().flat_map(|boot| boot.2).copied().collect()
}

pub fn run(options: &Options) -> Result<()> {
    for part in &options.parts {
        ensure!(
            parts().contains(&part.as_str()),
            "no part {part:?}; choose from {}",
            parts().join(", ")
        );
    }
    ensure!(
        !(options.alone && options.publish),
        "the manual needs in-tree's figures too"
    );
    let comparison = measure(options)?;
    let tables = [
        ("instructions", comparison.instructions_table()),
        ("events", comparison.events_table()),
        ("latency", comparison.latency_table()),
        ("growth", comparison.growth_table()),
        ("bindings", comparison.bindings_table()),
        ("binding", comparison.binding_table()),
        ("many-bindings", comparison.many_bindings_table()),
        ("classes", comparison.classes_table()),
        ("command", comparison.command_table()),
        ("services", comparison.services_table()),
        ("controller", comparison.controller_table()),
        ("loads", comparison.loads_table()),
        ("hard", comparison.hard_cases_table()),
        ("curves", comparison.curves_table()),
        ("limit-cost", comparison.limit_cost_table()),
        ("wakeups", comparison.wakeups_table()),
    ];
    let tables: Vec<_> = tables
        .into_iter()
        .filter(|(_, table)| !table.is_empty())
        .collect();
    let report = tables
        .iter()
        .map(|(_, table)| table.as_str())
        .collect::<Vec<_>>()
        .join("\n");
    println!(
        "\n{report}\nTargets missed: {}",
        report.matches("missed").count()
    );
    fs::write(options.out.join("tables.md"), report)?;

    let folder = if options.publish {
        Path::new("Documentation")
    } else {
        &options.out
    };
    for (name, plot) in [
        ("costs.svg", comparison.costs_plot()),
        ("controller.svg", comparison.controller_plot()),
    ] {
        if let Some(plot) = plot {
            fs::write(folder.join(name), plot)?;
        }
    }
    if options.publish {
        let page = fs::read_to_string(PAGE).context(PAGE)?;
        fs::write(
            PAGE,
            tables.iter().try_fold(page, |page, (name, table)| {
                replace_table(&page, name, table)
            })?,
        )?;
    }
    Ok(())
}

fn measure(options: &Options) -> Result<Comparison> {
    let mut comparison = Comparison::default();
    for (profile, topology, parts) in BOOTS {
        let wanted =
            |part: &&str| options.parts.is_empty() || options.parts.iter().any(|name| name == part);
        let parts: Vec<_> = parts.iter().copied().filter(wanted).collect();
        if parts.is_empty() {
            continue;
        }
        eprintln!("{profile} ({topology}): {}", parts.join(" "));
        let emulator = match parts[..] {
            ["services"] => &format!("{EMULATOR},{MANY_RMIDS}"),
            _ => EMULATOR,
        };
        let machine = Machine {
            profile,
            topology,
            emulator,
            rdt: "",
        };
        let boot = |driver: &Driver, role: &str| {
            let mut parts = parts.clone();
            parts.retain(|part| driver.name != vm::IN_TREE || !MODULE_ONLY.contains(part));
            if parts.is_empty() || (options.alone && role != "subject") {
                return Ok(Results::default());
            }
            let out = options.out.join(role);
            let mut script = format!("resctrl-bench guest {}", parts.join(" "));
            if options.profile && role == "subject" {
                script = format!("{}=1 {script}", crate::guest::profile::VARIABLE);
            }
            let mut command = machine.command(driver, &out, 3600, &script)?;
            let status = command
                .args(["--memory", "2048"])
                .status()
                .context("cannot start tools/vm")?;
            ensure!(
                status.success(),
                "the guest with the {} driver failed",
                driver.name
            );
            Ok(serde_json::from_slice(&fs::read(
                out.join("results.json"),
            )?)?)
        };
        let (in_tree, rust) = std::thread::scope(|scope| {
            let in_tree = scope.spawn(|| boot(&Driver::named(vm::IN_TREE), "reference"));
            let rust = boot(&options.subject, "subject");
            (
                in_tree.join().expect("the thread only waits for a guest"),
                rust,
            )
        });
        comparison.in_tree.merge(in_tree?);
        comparison.rust.merge(rust?);
    }
    Ok(comparison)
}

/// Replaces what stands between the page's two markers of this name.
fn replace_table(page: &str, name: &str, table: &str) -> Result<String> {
    let (open, close) = (format!("<!-- {name} -->\n"), format!("<!-- /{name} -->"));
    let parts = page
        .split_once(&open)
        .and_then(|(before, rest)| Some((before, rest.split_once(&close)?.1)));
    let (before, after) =
        parts.with_context(|| format!("{PAGE} lacks the markers of the {name} table"))?;
    Ok(format!("{before}{open}\n{table}\n{close}{after}"))
}
