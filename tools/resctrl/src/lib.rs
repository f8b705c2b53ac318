// SPDX-License-Identifier: GPL-2.0

//! The `resctrl` command: its arguments, its output, and the signals and children of its process.
//!
//! `libresctrl` does the work. This crate is a library only so that the generator of the manual
//! page and of the shells' completions can use [`cli`].

pub mod cli;
mod client;
mod commands;
mod http;
mod metrics;
mod output;
mod replace;
mod signals;
mod source;
mod times;

use std::process::ExitCode;

use cli::{ApplyArgs, Command};

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    let command = cli::parse();
    let failure = match command {
        Command::Run(_) => commands::run::OWN_FAILURE.into(),
        Command::Apply(ApplyArgs { check: true, .. }) => commands::apply::CHECK_FAILURE.into(),
        _ => ExitCode::FAILURE,
    };
    let system = libresctrl::linux::system(output::warn);
    commands::dispatch(&system, command).unwrap_or_else(|error| {
        if output::is_closed_pipe(&error) {
            return ExitCode::SUCCESS;
        }
        output::warn(format_args!("{error:#}"));
        failure
    })
}
