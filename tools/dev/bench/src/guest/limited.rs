// SPDX-License-Identifier: GPL-2.0

//! A mount with one group that has a limit in MBps, and what the emulator can do to that group.

use std::fs;

use anyhow::{ensure, Context, Result};
use resctrl_testkit::{cpu, process, resctrl};

use super::scheduling::set_policy;
use crate::loads::{Load, Place};

const NAME: &str = "limited";

pub struct Group {
    closid: u32,
    rmid: u32,
    /// The line of the schemata that holds the limit, and the domain on that line.
    line: (&'static str, u32),
    /// A load in one domain runs in the first. The benchmark itself runs in the last.
    domains: Vec<u32>,
}

impl Group {
    /// Mounts with the option that a load in `place` needs, and makes the group.
    pub fn mount(place: Place) -> Result<Self> {
        resctrl::mount(match place {
            Place::Limited => "mba_MBps,debug",
            _ => "mba_system,debug",
        })?;
        resctrl::mkdir(NAME)?;
        let read = |file| resctrl::read(resctrl::join(NAME, file));
        let schemata = read("schemata")?;
        let mut schemas = schemata.lines().filter_map(resctrl::parse_schema);
        let mut domains = schemas.find(|it| it.0 == "MB").context("no MB line")?.1;
        domains.reverse();
        Ok(Self {
            closid: read("ctrl_hw_id")?.trim().parse()?,
            rmid: read("mon_hw_id")?.trim().parse()?,
            line: match place {
                Place::Limited => ("MB", domains[0]),
                _ => ("MB_SYSTEM", 0),
            },
            domains,
        })
    }

    /// Stops all traffic, and unmounts.
    pub fn unmount(self) -> Result<()> {
        rdtemu::command("reset")?;
        Ok(resctrl::unmount()?)
    }

    pub fn limit(&self, mbps: u32) -> Result<()> {
        let line = format!("{}:{}={mbps}\n", self.line.0, self.line.1);
        Ok(resctrl::write(resctrl::join(NAME, "schemata"), &line)?)
    }

    pub fn start(&self, load: &Load) -> Result<()> {
        let Self { closid, rmid, .. } = self;
        let domains = match load.place {
            Place::Everywhere => &self.domains[..],
            _ => &self.domains[..1],
        };
        let mbps = (f64::from(load.limit) * load.height / domains.len() as f64) as u32;
        let bursts = load.bursts.map(|(on, off)| format!("on={on} off={off}"));
        let settings = format!("{} {}", load.settings, bursts.unwrap_or_default());
        for (id, domain) in domains.iter().enumerate() {
            rdtemu::command(&format!(
                "traffic id={id} domain={domain} closid={closid} rmid={rmid} mbps={mbps} {settings}"
            ))?;
        }
        Ok(())
    }

    /// Seconds since boot, and the MiB of all domains at that one time.
    pub fn truth(&self) -> Result<(f64, f64)> {
        let truth = rdtemu::machine_truth(self.rmid)?;
        let mib = truth.local as f64 / f64::from(1 << 20);
        Ok((truth.time_ns as f64 / 1e9, mib))
    }

    /// Runs the `rdtemu` command `verb` on the group's counters in the load's domain.
    pub fn emulate(&self, verb: &str, settings: &str) -> Result<()> {
        let (domain, rmid) = (self.domains[0], self.rmid);
        rdtemu::command(&format!("{verb} domain={domain} rmid={rmid} {settings}"))?;
        Ok(())
    }

    /// Adds a monitor group that never runs.
    pub fn add_idle_monitor_group(&self) -> Result<()> {
        Ok(resctrl::mkdir(resctrl::join(NAME, "mon_groups/idle"))?)
    }

    /// Fails unless the group's counters have no value in every domain but the load's.
    pub fn check_untracked(&self) -> Result<()> {
        for domain in &self.domains[1..] {
            let file = format!("{NAME}/mon_data/mon_L3_{domain:02}/mbm_local_bytes");
            let count = resctrl::read(&file)?;
            ensure!(count.trim() == "Unavailable", "{file} is {count}");
        }
        Ok(())
    }

    /// Gives each CPU of the load's domain a member of the group that has the highest real-time
    /// priority, and never sleeps.
    pub fn occupy_cpus(&self) -> Result<Vec<process::Child>> {
        let mut spinners = Vec::new();
        for cpu in 0..cpu::count() {
            let id =
                fs::read_to_string(format!("/sys/devices/system/cpu/cpu{cpu}/cache/index3/id"))?;
            if id.trim().parse() == Ok(self.domains[0]) {
                spinners.push(process::fork(|| {
                    resctrl::write(resctrl::join(NAME, "tasks"), "0\n")?;
                    cpu::pin(cpu)?;
                    set_policy(libc::SCHED_FIFO, 99)?;
                    loop {
                        // PAUSE would be far slower to emulate.
                        std::hint::black_box(());
                    }
                })?);
            }
        }
        ensure!(!spinners.is_empty(), "no CPU is in the load's domain");
        Ok(spinners)
    }
}

/// Fails unless `spinner` is running under `SCHED_FIFO`.
pub fn check_spinning(spinner: &process::Child) -> Result<()> {
    let stat = fs::read_to_string(format!("/proc/{}/stat", spinner.id()))?;
    let fields: Vec<_> = stat.split(' ').collect();
    let (state, policy) = (fields[2], fields[40].parse::<i32>()?);
    ensure!(
        (state, policy) == ("R", libc::SCHED_FIFO),
        "a spinner has stopped: {stat}"
    );
    Ok(())
}
