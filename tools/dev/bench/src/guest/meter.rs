// SPDX-License-Identifier: GPL-2.0

//! Counts what an operation costs.

use std::time::{Duration, Instant};
use std::{fs, io, thread};

use anyhow::{Context, Result};

use super::profile;
use crate::results::{Cost, Results};

/// Long enough for RCU callbacks and a round of limbo.
const SETTLING_TIME: Duration = Duration::from_secs(3);

/// Waits until the work that earlier operations put off is done.
pub fn settle() {
    thread::sleep(SETTLING_TIME);
}

/// The value that `fraction` of `values` do not exceed.
pub fn quantile(mut values: Vec<f64>, fraction: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * fraction).round() as usize]
}

/// The median cost over single runs of `operation`, after one to warm the caches of the VFS.
pub fn median(samples: usize, operation: impl FnMut() -> io::Result<()>) -> Result<Cost> {
    median_with_pauses(samples, Duration::ZERO, operation)
}

/// The same, with the runs spread over a second. With thousands of groups, one poll of their counters
/// would otherwise outlast most of the runs, and be counted in each.
pub fn spread_median(samples: usize, operation: impl FnMut() -> io::Result<()>) -> Result<Cost> {
    median_with_pauses(samples, Duration::from_secs(1) / samples as u32, operation)
}

fn median_with_pauses(
    samples: usize,
    pause: Duration,
    mut operation: impl FnMut() -> io::Result<()>,
) -> Result<Cost> {
    operation()?;
    let mut costs = Vec::new();
    for _ in 0..samples {
        thread::sleep(pause);
        let (ipis_before, switches_before) = (ipis()?, switches()?);
        let (result, counts) = rdtemu::measure(&mut operation)?;
        let (switches_after, ipis_after) = (switches()?, ipis()?);
        result?;
        costs.push(Cost {
            instructions: counts.instructions() as f64,
            msr_reads: counts.msr_reads() as f64,
            msr_writes: counts.msr_writes() as f64,
            ipis: (ipis_after - ipis_before) as f64,
            switches: (switches_after - switches_before) as f64,
        });
    }
    let of = |field: fn(&Cost) -> f64| quantile(costs.iter().map(field).collect(), 0.5);
    Ok(Cost {
        instructions: of(|cost| cost.instructions),
        msr_reads: of(|cost| cost.msr_reads),
        msr_writes: of(|cost| cost.msr_writes),
        ipis: of(|cost| cost.ipis),
        switches: of(|cost| cost.switches),
    })
}

/// How often an operation is run.
#[derive(Clone, Copy)]
pub struct Runs {
    /// One at a time, for the median.
    pub samples: usize,
    /// In a row, for the deferred work.
    pub batch: usize,
}

/// Records the median cost of `operation`, and what it leaves to be done later.
pub fn record(
    results: &mut Results,
    name: &str,
    runs: Runs,
    mut operation: impl FnMut() -> io::Result<()>,
) -> Result<()> {
    let cost = median(runs.samples, &mut operation).context(name.to_owned())?;

    // A batch and its aftermath, less the medians and as long a time of idling. Whatever a median
    // hides, such as work done by one call in many, shows here too.
    settle();
    let period = SETTLING_TIME * 2;
    let mut trials = Vec::new();
    for _ in 0..3 {
        let busy = instructions_in(period, || (0..runs.batch).try_for_each(|_| operation()))?;
        let idle = instructions_in(period, || Ok(()))?;
        trials.push((busy - idle) / runs.batch as f64 - cost.instructions);
    }
    results
        .deferred
        .insert(name.to_owned(), quantile(trials, 0.5).max(0.0));
    results.costs.insert(name.to_owned(), cost);
    profile::print(name, operation)
}

/// The instructions of all CPUs in a `period` that starts with `work`.
pub fn instructions_in(period: Duration, work: impl FnOnce() -> io::Result<()>) -> Result<f64> {
    let end = Instant::now() + period;
    let (result, counts) = rdtemu::measure(|| {
        work().map(|()| thread::sleep(end.saturating_duration_since(Instant::now())))
    })?;
    result?;
    Ok(counts.instructions() as f64)
}

/// Rescheduling and function-call interrupts so far.
fn ipis() -> Result<u64> {
    interrupts(&["RES:", "CAL:"])
}

/// The interrupts so far, on the lines of `/proc/interrupts` that have these `names`.
pub fn interrupts(names: &[&str]) -> Result<u64> {
    let text = fs::read_to_string("/proc/interrupts")?;
    let lines = text
        .lines()
        .map(str::trim_start)
        .filter(|line| names.iter().any(|name| line.starts_with(name)));
    Ok(lines
        .flat_map(str::split_whitespace)
        .filter_map(|word| word.parse::<u64>().ok())
        .sum())
}

/// Context switches so far.
fn switches() -> Result<u64> {
    proc_number("/proc/stat", "ctxt")
}

/// The number after `key` in a file of `KEY NUMBER` lines.
pub fn proc_number(file: &str, key: &str) -> Result<u64> {
    let text = fs::read_to_string(file)?;
    let number = text.lines().find_map(|line| {
        line.strip_prefix(key)?
            .split_whitespace()
            .next()?
            .parse()
            .ok()
    });
    number.with_context(|| format!("no {key} in {file}"))
}
