// SPDX-License-Identifier: GPL-2.0

//! The commands, one to a file or folder. Each calls the library and shows the result.

pub mod apply;
mod blame;
mod daemon;
mod doctor;
mod export;
mod protect;
mod report;
pub mod run;
mod set;
mod status;
mod top;

use std::process::ExitCode;

use anyhow::Result;
use libresctrl::system::System;

use crate::cli::Command;

/// Runs `command`.
pub fn dispatch(system: &System, command: Command) -> Result<ExitCode> {
    match command {
        Command::Run(args) => return run::run(system, args),
        Command::Doctor(args) => return doctor::doctor(system, args),
        Command::Status(args) => status::status(system, args)?,
        Command::Top(args) => top::top(system, args)?,
        Command::Blame(args) => return blame::blame(system, args),
        Command::Protect(args) => protect::protect(system, args)?,
        Command::Set(args) => set::set(system, args)?,
        Command::Remove(args) => set::remove(system, args)?,
        Command::Reset(args) => set::reset(system, args)?,
        Command::Apply(args) => return apply::apply(system, args),
        Command::Save(args) => apply::save(system, args)?,
        Command::Export(args) => export::export(system, args)?,
        Command::Daemon(args) => daemon::daemon(system, args)?,
    }
    Ok(ExitCode::SUCCESS)
}
