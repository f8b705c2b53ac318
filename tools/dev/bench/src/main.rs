// SPDX-License-Identifier: GPL-2.0

//! Measures the module and the kernel's C driver side by side.

mod guest;
mod hard_cases;
mod host;
mod loads;
mod results;

use anyhow::Result;
use lexopt::prelude::*;
use resctrl_testkit::vm::{self, Driver};

const USAGE: &str = "\
Usage: resctrl-bench [OPTION]... [PART]...   (in the checkout)

  --driver NAME   the driver to hold against in-tree: rust (default) or in-tree
  --alone         leave in-tree out, and with it the tables that need its figures
  --module FILE   a module to load in place of the checkout's
  --profile       list the kernel functions that each operation spends its instructions in
  --publish       put the tables and plots in Documentation/
  --out FOLDER    for the tables and plots (default build/bench)";

fn main() -> Result<()> {
    let mut options = host::Options {
        parts: Vec::new(),
        subject: Driver::named(vm::RUST),
        alone: false,
        publish: false,
        profile: false,
        out: "build/bench".into(),
    };
    let mut parser = lexopt::Parser::from_env();
    while let Some(argument) = parser.next()? {
        match argument {
            Long("driver") => options.subject.name = parser.value()?.string()?,
            Long("module") => options.subject.module = Some(parser.value()?.into()),
            Long("alone") => options.alone = true,
            Long("profile") => options.profile = true,
            Long("publish") => options.publish = true,
            Long("out") => options.out = parser.value()?.into(),
            Long("help") | Short('h') => {
                println!(
                    "{USAGE}\n\nParts (default all): {}\n{} stands for: {}",
                    host::parts().join(" "),
                    host::MBPS.0,
                    host::MBPS.1.join(" ")
                );
                return Ok(());
            }
            Value(part) if part == host::MBPS.0 => {
                options.parts.extend(host::MBPS.1.map(str::to_owned));
            }
            Value(part) => options.parts.push(part.string()?),
            _ => return Err(argument.unexpected().into()),
        }
    }
    match options.parts.split_first() {
        Some((first, parts)) if first == "guest" => guest::run(parts),
        _ => host::run(&options),
    }
}
