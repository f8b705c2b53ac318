// SPDX-License-Identifier: GPL-2.0

//! `export`: Prometheus metrics, printed, written to a file, or served.

mod metrics;
mod server;

use anyhow::{Context, Result};
use libresctrl::system::System;

use crate::cli::ExportArgs;
use crate::output::print;
use crate::replace::replace;

pub fn export(system: &System, args: ExportArgs) -> Result<()> {
    if let Some(address) = args.listen {
        return server::serve(system, address);
    }
    let text = metrics::scrape(system)?;
    match args.textfile {
        Some(path) => {
            replace(&path, &text).with_context(|| format!("cannot write {}", path.display()))
        }
        None => print(&text),
    }
}
