// SPDX-License-Identifier: GPL-2.0

//! `status`: the machine's resources and every group.

mod json;
mod rows;
mod text;

use anyhow::Result;
use libresctrl::operations;
use libresctrl::system::System;

use crate::cli::FormatArgs;
use crate::output::{json_line, print, Style};

pub fn status(system: &System, args: FormatArgs) -> Result<()> {
    let status = operations::status(system)?;
    print(&match args.json {
        true => json_line(format!("{:#}", json::render(&status))),
        false => text::render(&status, Style::detect()),
    })
}
