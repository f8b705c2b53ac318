// SPDX-License-Identifier: GPL-2.0

//! What it costs to watch services: a sample of `top`, and a second of the daemon.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use anyhow::{ensure, Result};
use resctrl_testkit::resctrl;

use super::meter::{instructions_in, proc_number};
use super::sleepers::Sleepers;
use crate::results::Results;

const SLICE: &str = "/sys/fs/cgroup/many.slice";
const OUTPUT: &str = "/tmp/top";

/// The sampler and the daemon do some things only once a minute.
const MINUTE: Duration = Duration::from_secs(60);

/// Idle services, until this is dropped.
struct Services {
    names: Vec<String>,
    sleepers: Sleepers,
}

impl Services {
    fn start(numbers: std::ops::Range<usize>, threads: usize) -> Result<Self> {
        let names = numbers.map(|it| format!("{SLICE}/unit{it}.service"));
        let mut services = Self {
            names: names.collect(),
            sleepers: Sleepers::default(),
        };
        for name in &services.names {
            fs::create_dir_all(name)?;
            fs::write(format!("{name}/cgroup.procs"), "0")?;
            services.sleepers.add(threads)?;
        }
        fs::write("/sys/fs/cgroup/cgroup.procs", "0")?;
        Ok(services)
    }
}

impl Drop for Services {
    fn drop(&mut self) {
        self.sleepers = Sleepers::default();
        for name in &self.names {
            let _ = fs::remove_dir(name);
        }
    }
}

fn start(words: &[&str]) -> Result<Child> {
    let mut command = Command::new("resctrl");
    command
        .args(words)
        .stdout(File::create(OUTPUT)?)
        .stderr(Stdio::null());
    Ok(command.spawn()?)
}

fn stop(mut child: Child) -> Result<()> {
    Command::new("kill").arg(child.id().to_string()).status()?;
    let status = child.wait()?;
    ensure!(status.success(), "resctrl: {status}");
    Ok(())
}

/// Returns the instructions of a minute in which `services` are watched, less the `idle` ones.
fn watching_minute(services: usize, idle: f64) -> Result<f64> {
    let groups = fs::read_dir("/sys/fs/resctrl/mon_groups")?.count();
    ensure!(
        groups + 1 >= services,
        "{groups} monitor groups for {services} services"
    );
    Ok(instructions_in(MINUTE, || Ok(()))? - idle)
}

fn sample_cost(services: usize, threads: usize) -> Result<f64> {
    let _services = Services::start(0..services, threads)?;
    let idle = instructions_in(MINUTE, || Ok(()))?;
    let top = start(&["top", "--cgroups", "--interval", "2"])?;
    let samples =
        || Ok::<_, anyhow::Error>(fs::read_to_string(OUTPUT)?.matches("OCCUPANCY").count());
    while samples()? < 3 {
        sleep(Duration::from_secs(5));
    }
    let before = samples()?;
    let cost = watching_minute(services, idle)? / (samples()? - before) as f64;
    stop(top)?;
    Ok(cost)
}

fn resident(daemon: &Child) -> Result<f64> {
    Ok(proc_number(&format!("/proc/{}/status", daemon.id()), "VmRSS:")? as f64 / 1024.0)
}

fn daemon(results: &mut Results, has_watches: bool) -> Result<()> {
    const FILE: &str = "/tmp/daemon.yaml";
    const AT_A_TIME: usize = 125;
    let mut record = |name: &str, value| results.values.insert(format!("daemon-{name}"), value);
    let _services = Services::start(0..200, 1)?;
    let idle = instructions_in(MINUTE, || Ok(()))?;
    fs::write(FILE, "partitions: {all: {l3Allocation: 100%, classes: {batch: {l3Allocation: 25%, services: [unit7.service]}}}}")?;
    let daemon = start(&["daemon", "--config", FILE])?;
    sleep(Duration::from_secs(20));
    record("second", watching_minute(200, idle)? / MINUTE.as_secs_f64());
    ensure!(
        Path::new("/var/lib/resctrl/history.db").exists(),
        "there is no history"
    );
    record("resident", resident(&daemon)?);
    for first in (0..10_000).step_by(AT_A_TIME).filter(|_| has_watches) {
        let _passing = Services::start(200 + first..200 + first + AT_A_TIME, 1)?;
        sleep(Duration::from_secs(2));
        record(
            &format!("resident-{}", first + AT_A_TIME),
            resident(&daemon)?,
        );
    }
    stop(daemon)
}

pub fn run(results: &mut Results) -> Result<()> {
    resctrl::mount("")?;
    let has_watches = resctrl::read("info/L3_MON/watches").is_ok();
    let sizes = [("usual", 200, 1), ("threads", 200, 20), ("large", 2000, 1)];
    // On the C driver, 2,000 services would take too long to emulate.
    for (name, services, threads) in sizes.into_iter().filter(|it| has_watches || it.1 == 200) {
        results
            .values
            .insert(format!("top-{name}"), sample_cost(services, threads)?);
    }
    daemon(results, has_watches)?;
    Ok(resctrl::unmount()?)
}
