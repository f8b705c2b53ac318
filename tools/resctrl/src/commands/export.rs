// SPDX-License-Identifier: GPL-2.0

//! `export`: Prometheus metrics, printed, written to a file, or served.

use std::path::Path;

use anyhow::{Context, Result};
use libresctrl::filesystem::counters::Sample;
use libresctrl::filesystem::machine::Machine;
use libresctrl::filesystem::Mount;
use libresctrl::operations;
use libresctrl::sampling::{read_monotonic, Sampler};
use libresctrl::system::System;

use crate::cli::ExportArgs;
use crate::client;
use crate::http::{self, Reply, Response};
use crate::metrics::Exposition;
use crate::output::print;
use crate::replace::replace;

/// Returns the daemon's metrics if it runs. Otherwise it reads the mount, with `counters`.
fn scrape(
    system: &System,
    counters: impl FnOnce(&Mount, &Machine) -> libresctrl::Result<Sample>,
) -> Result<String> {
    if let Some(text) = client::get(system, "/metrics")? {
        Mount::require(system)?;
        return Ok(text);
    }
    let (overview, sample) = operations::scrape(system, counters)?;
    let mut out = Exposition::default();
    out.groups(&overview, &sample);
    Ok(out.text)
}

fn write(path: &Path, metrics: Result<String>) -> Result<()> {
    match metrics {
        Ok(text) => {
            replace(path, &text).with_context(|| format!("cannot write {}", path.display()))
        }
        // A collector would go on reporting the old values as present ones.
        Err(error) => {
            if path.is_file() {
                let _ = replace(path, "");
            }
            Err(error)
        }
    }
}

pub fn export(system: &System, args: ExportArgs) -> Result<()> {
    let Some(address) = args.listen else {
        let metrics = scrape(system, read_monotonic);
        return match args.textfile {
            Some(path) => write(&path, metrics),
            None => print(&metrics?),
        };
    };
    // The server outlasts an unmount, and holds nothing that prevents one.
    let mut sampler = Sampler::of_groups(system);
    let mut counters = |_: &Mount, machine: &Machine| match machine.rmids {
        0 => Ok(Sample::new()),
        _ => sampler.sample().map(|_| sampler.monotonic_sample()),
    };
    let answer = |request: &_| {
        Reply::Now(Response::of_exporter(request, || {
            scrape(system, &mut counters)
        }))
    };
    match http::serve(&[http::listen(address)?], answer)? {}
}
