// SPDX-License-Identifier: GPL-2.0

//! `doctor`: why a feature is missing or a number looks wrong, and what mends it.

use std::process::ExitCode;

use anyhow::Result;
use libresctrl::doctor::{self, Finding, Level};
use libresctrl::system::System;
use serde_json::json;

use crate::cli::FormatArgs;
use crate::output::{is_closed_pipe, json_line, print, Ink, Style};

/// The width of the column that holds the level.
const MARGIN: usize = 9;

fn label(level: Level) -> (&'static str, Ink) {
    match level {
        Level::Ok => ("ok", Ink::Green),
        Level::Note => ("note", Ink::Yellow),
        Level::Problem => ("problem", Ink::Red),
    }
}

fn text(finding: &Finding, style: Style) -> String {
    let (word, ink) = label(finding.level);
    let gap = " ".repeat(MARGIN - word.len());
    let mut text = format!("{}{gap}{}\n", style.paint(ink, word), finding.message);
    if let Some(fix) = &finding.fix {
        text += &format!("{:MARGIN$}fix: {fix}\n", "");
    }
    text
}

fn json(finding: &Finding) -> serde_json::Value {
    json!({
        "level": label(finding.level).0,
        "check": finding.check,
        "message": finding.message,
        "fix": finding.fix,
    })
}

pub fn doctor(system: &System, args: FormatArgs) -> Result<ExitCode> {
    let findings = doctor::examine(system)?;
    let healthy = findings.iter().all(|it| it.level != Level::Problem);
    let printed = print(&match args.json {
        true => {
            let findings: Vec<_> = findings.iter().map(json).collect();
            json_line(format!(
                "{:#}",
                json!({"healthy": healthy, "findings": findings})
            ))
        }
        false => findings
            .iter()
            .map(|it| text(it, Style::detect()))
            .collect(),
    });
    // A reader that has had enough does not change the verdict.
    printed.or_else(|error| is_closed_pipe(&error).then_some(()).ok_or(error))?;
    Ok(match healthy {
        true => ExitCode::SUCCESS,
        false => ExitCode::FAILURE,
    })
}
