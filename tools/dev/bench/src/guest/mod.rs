// SPDX-License-Identifier: GPL-2.0

//! The guest side: each part of the benchmark, measured on the loaded driver.

mod cgroups;
mod classes;
mod command;
mod controller;
mod files;
mod growth;
mod limit_cost;
mod limited;
mod loads;
mod many_bindings;
mod meter;
pub mod profile;
mod scheduling;
mod services;
mod sleepers;

use anyhow::{bail, Context, Result};
use resctrl_testkit::cpu;

use crate::results::Results;

/// Runs `parts` and writes `/out/results.json`. Each part mounts and unmounts for itself.
pub fn run(parts: &[String]) -> Result<()> {
    resctrl_testkit::require_guest()?;
    cpu::pin(0)?;
    let mut results = Results::default();
    for part in parts {
        let measure = match part.as_str() {
            "switch" => scheduling::context_switch,
            "busy" => scheduling::busy_domain,
            "read" => files::counter_reads,
            "sweep" => files::all_counters,
            "schemata" => files::schemata,
            "mkdir" => files::make_and_remove,
            "tasks" => files::tasks,
            "cgroups" => cgroups::run,
            "many-bindings" => many_bindings::run,
            "classes" => classes::run,
            "command" => command::run,
            "services" => services::run,
            "growth" => growth::groups_and_tasks,
            "domains" => growth::domains,
            "controller" => controller::run,
            "loads" | "loads-amd" => loads::all,
            "loads-32" => loads::system,
            "hard" => loads::hard_on_intel,
            "hard-amd" => loads::hard_on_amd,
            "curves" => loads::curves,
            "limit-cost" => limit_cost::run,
            _ => bail!("no part {part:?}"),
        };
        measure(&mut results).with_context(|| format!("part {part}"))?;
    }
    Ok(std::fs::write(
        "/out/results.json",
        serde_json::to_vec(&results)?,
    )?)
}
