// SPDX-License-Identifier: GPL-2.0

//! Records the true traffic of each untidy load, and how often a limit wakes an idle machine.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use resctrl_testkit::vm;

use super::limited::{check_spinning, Group};
use super::meter::{interrupts, settle};
use crate::hard_cases::{CURVES, HARD_CASES};
use crate::loads::{Load, Place, Trouble, LOADS, STEADY};
use crate::results::{Phase, Results};

const SAMPLE_INTERVAL: Duration = Duration::from_millis(10);
/// A limit that meets a running load is given this long to act.
const FIRST_ANSWER: Duration = Duration::from_millis(30);
/// The trace starts this long after a sample was disturbed. Its second second is then the first
/// that lies wholly beyond the window of that sample.
const AFTER_DISTURBANCE: Duration = Duration::from_millis(100);

/// Measures every load that the driver has a limit for.
pub fn all(results: &mut Results) -> Result<()> {
    let has_system_limit = std::env::var("DRIVER")? == vm::RUST;
    record(results, &LOADS, |load| {
        has_system_limit || load.place == Place::Limited
    })?;
    let name = format!("wakeups-{}", std::env::var("MACHINE")?);
    results.values.insert(name, idle_wakeups()?);
    Ok(())
}

/// Measures the loads under a limit on the whole machine.
pub fn system(results: &mut Results) -> Result<()> {
    record(results, &LOADS, |load| load.place != Place::Limited)
}

/// Measures the hard cases that Intel's processors have.
pub fn hard_on_intel(results: &mut Results) -> Result<()> {
    record(results, &HARD_CASES, |it| it.trouble != Trouble::Untracked)
}

/// Measures every hard case.
pub fn hard_on_amd(results: &mut Results) -> Result<()> {
    record(results, &HARD_CASES, |_| true)
}

/// Measures a steady load on each measured curve, under each of its limits.
pub fn curves(results: &mut Results) -> Result<()> {
    for curve in &CURVES {
        let phases = curve.loads().map(|load| trace(&load));
        let phases = phases.collect::<Result<_>>().context(curve.name)?;
        results.curves.insert(curve.name.to_owned(), phases);
    }
    Ok(())
}

fn record(results: &mut Results, loads: &[Load], wanted: impl Fn(&Load) -> bool) -> Result<()> {
    let traces = results.loads.entry(std::env::var("MACHINE")?).or_default();
    for load in loads.iter().filter(|load| wanted(load)) {
        traces.insert(load.label.to_owned(), trace(load).context(load.label)?);
    }
    Ok(())
}

/// Waits from the setting of a limit on a running load until the trace is to start, and disturbs a
/// sample meanwhile if `trouble` says so.
fn lead_in(group: &Group, trouble: Trouble) -> Result<()> {
    let rest = match trouble {
        Trouble::OddSample => {
            thread::sleep(Duration::from_millis(5));
            group.emulate("add", &format!("bytes={}", 150 << 20))?;
            AFTER_DISTURBANCE
        }
        Trouble::LateCount => {
            settle();
            for event in ["total", "local"] {
                group.emulate(
                    "inject",
                    &format!("event={event} status=unavailable reads=4"),
                )?;
            }
            AFTER_DISTURBANCE
        }
        _ => FIRST_ANSWER,
    };
    thread::sleep(rest);
    Ok(())
}

/// Samples the true traffic from `first` on, and rewrites the limit meanwhile if the load says so.
fn follow(group: &Group, load: &Load, first: (f64, f64)) -> Result<Vec<(f64, f64)>> {
    let (start, mut rewrites) = (Instant::now(), 0);
    let mut samples = vec![(0.0, 0.0)];
    while start.elapsed().as_secs() < load.seconds {
        thread::sleep(SAMPLE_INTERVAL);
        let (time, mib) = group.truth()?;
        samples.push((time - first.0, mib - first.1));
        if let Trouble::Rewrites(every_ms) = load.trouble {
            if start.elapsed().as_millis() / u128::from(every_ms) > u128::from(rewrites) {
                rewrites += 1;
                // The driver ignores a write that changes nothing.
                group.limit(load.limit + rewrites % 2)?;
            }
        }
    }
    Ok(samples)
}

fn trace(load: &Load) -> Result<Phase> {
    let group = Group::mount(load.place)?;
    rdtemu::command(&format!("lag {}", load.lag_ms))?;
    if load.trouble == Trouble::Untracked {
        group.add_idle_monitor_group()?;
    }
    if load.running {
        group.start(load)?;
        settle();
        group.limit(load.limit)?;
        lead_in(&group, load.trouble)?;
    } else {
        group.limit(load.limit)?;
        settle();
    }
    let mut spinners = Vec::new();
    if load.trouble == Trouble::RealTime {
        spinners = group.occupy_cpus()?;
        thread::sleep(Duration::from_millis(100));
    }

    let first = group.truth()?;
    if !load.running {
        group.start(load)?;
    }
    let samples = follow(&group, load, first)?;

    for spinner in spinners {
        check_spinning(&spinner)?;
        spinner.kill()?;
    }
    if load.trouble == Trouble::Untracked {
        group.check_untracked()?;
    }
    group.unmount()?;
    Ok(Phase {
        limit: load.limit,
        load: (f64::from(load.limit) * load.height) as u32,
        samples,
    })
}

/// The timer interrupts a second that a limit on an idle group adds.
fn idle_wakeups() -> Result<f64> {
    const PERIOD: Duration = Duration::from_secs(16);
    let group = Group::mount(Place::Limited)?;
    let per_second = || {
        settle();
        let before = interrupts(&["LOC:"])?;
        thread::sleep(PERIOD);
        anyhow::Ok((interrupts(&["LOC:"])? - before) as f64 / PERIOD.as_secs_f64())
    };
    let without = per_second()?;
    group.limit(STEADY.limit)?;
    let with = per_second()?;
    group.unmount()?;
    Ok((with - without).max(0.0))
}
