// SPDX-License-Identifier: GPL-2.0

//! `blame`: rank a service's neighbours by the harm that each does.

use std::process::ExitCode;

use anyhow::Result;
use libresctrl::linux::shell;
use libresctrl::protect::{Blame, Experiment, Protection, Slowdown};
use libresctrl::system::System;
use libresctrl::text::names::{printable, text};
use libresctrl::text::units::{list, rate};
use serde_json::{json, Value};

use super::protect::{observe, with_mount};
use crate::cli::BlameArgs;
use crate::output::{harmless, is_terminal, json_line, print, table, warn};
use crate::signals::die_of;

fn as_json(protection: &Protection, blame: &Blame) -> Value {
    let percent = |part: f64| (part * 1e4).round() / 100.0;
    let slowdown = |it: &Slowdown| json!({"percent": percent(it.value), "uncertainty": percent(it.uncertainty), "rounds": it.rounds});
    let neighbours = blame.neighbours.iter().map(|it| {
        json!({
            "service": text(&it.name),
            "cgroup": it.cgroup,
            "bytes_per_second": it.bytes_per_second.round() as u64,
            "harm": it.harm.as_ref().ok().map(slowdown),
            "not_measured": it.harm.as_ref().err(),
        })
    });
    json!({
        "service": text(protection.target.name()),
        "measure": if protection.metric.is_some() { "metric" } else { "cpi" },
        "seconds": (blame.seconds * 10.0).round() / 10.0,
        "domains": blame.domains,
        "neighbours": Vec::from_iter(neighbours),
        "harm": blame.total.as_ref().map(slowdown),
        "cure": blame.cure.as_ref().map(|it| &it.command),
        "meets_goal": blame.meets_goal,
    })
}

fn as_text(protection: &Protection, blame: &Blame) -> String {
    let (target, goal, domains) = (&protection.target, &blame.goal, list(&blame.domains));
    let mut rows = vec![Vec::from(
        ["NEIGHBOUR", "TRAFFIC", "HARM", ""].map(String::from),
    )];
    for it in &blame.neighbours {
        let (harm, note) = match &it.harm {
            Ok(harm) => (harm.to_string(), String::new()),
            Err(why) => ("-".to_owned(), format!("not measured: {why}")),
        };
        rows.push(vec![
            printable(&it.name).into_owned(),
            rate(it.bytes_per_second),
            harm,
            note,
        ]);
    }
    let mut out = if rows.len() > 1 {
        table(&rows, &[1, 2]) + "\n"
    } else {
        String::new()
    };
    let measure = if protection.metric.is_some() {
        "metric"
    } else {
        "CPI"
    };
    out += &match blame.total {
        Some(total) => format!("In L3 {domains}, the measured neighbours together make the {measure} of {target} worse by {total}.\n"),
        None => format!("No neighbour that may be fenced is busy in L3 {domains}, where {target} runs.\n"),
    };
    out += &match (&blame.cure, blame.meets_goal) {
        (Some(cure), true) => format!(
            "A fence of {} keeps {goal}:\n\n  {}\n",
            cure.fence, cure.command
        ),
        (Some(cure), false) => format!(
            "A fence of {} helps, but does not bring {goal}:\n\n  {}\n",
            cure.fence, cure.command
        ),
        (None, true) if blame.total.is_none() => String::new(),
        (None, true) => format!("The experiment shows no need for a fence to keep {goal}.\n"),
        (None, false) => format!("No fence was found that brings {goal}.\n"),
    };
    if blame.neighbours.iter().any(|it| it.harm.is_err()) {
        out += "\nThis says nothing about the neighbours that were not measured.\n";
    }
    if blame.cure.as_ref().is_some_and(|it| it.needs_daemon) {
        out +=
            "\nOn this driver that command needs the daemon: `systemctl start resctrl-daemon`.\n";
    }
    harmless(&out)
}

pub fn blame(system: &System, args: BlameArgs) -> Result<ExitCode> {
    let protection = args.protection.into_protection()?;
    let outcome = with_mount(system, |mut source, mut ticker| {
        let mut experiment = Experiment::new(system, protection.clone(), shell::start)?;
        if is_terminal() && !args.json {
            warn("fencing the busy neighbours, and letting each out in turn; this takes up to a minute");
        }
        loop {
            if let Some(signal) = ticker.wait()? {
                return Ok(Err(signal));
            }
            if let Some(blame) = experiment.tick(&mut || observe(&mut source))? {
                return Ok(Ok(blame));
            }
        }
    })?;
    match outcome {
        Ok(blame) if args.json => print(&json_line(as_json(&protection, &blame).to_string()))?,
        Ok(blame) => print(&as_text(&protection, &blame))?,
        Err(signal) => return Ok(die_of(signal as i32)),
    }
    Ok(ExitCode::SUCCESS)
}
