// SPDX-License-Identifier: GPL-2.0

//! Two tests for a guest: every operation racing with every other, and each allocation failing.

mod audit;
mod faults;
mod groups;
mod module;
mod race;

use std::time::Duration;

use anyhow::{ensure, Result};
use lexopt::prelude::*;

const USAGE: &str = "\
Usage: resctrl-stress [--seconds N] [--seed N] TEST...   (in a guest, with resctrl unmounted)

  race     every operation against every other, for N seconds (default 30)
  faults   fail each allocation in turn; needs the debug kernel";

fn main() -> Result<()> {
    let (mut tests, mut seconds, mut seed) = (Vec::new(), 30, 1);
    let mut parser = lexopt::Parser::from_env();
    while let Some(argument) = parser.next()? {
        match argument {
            Long("seconds") => seconds = parser.value()?.parse()?,
            Long("seed") => seed = parser.value()?.parse()?,
            Long("help") | Short('h') => {
                println!("{USAGE}");
                return Ok(());
            }
            Value(test) if test == "race" || test == "faults" => tests.push(test),
            _ => return Err(argument.unexpected().into()),
        }
    }
    resctrl_testkit::require_guest()?;
    ensure!(!tests.is_empty(), "{USAGE}");
    for test in tests {
        if test == "race" {
            race::run(Duration::from_secs(seconds), seed)?;
        } else {
            faults::run()?;
        }
    }
    Ok(())
}
