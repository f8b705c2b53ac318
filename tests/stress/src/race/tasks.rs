// SPDX-License-Identifier: GPL-2.0

//! Workers that start and end tasks, and check the ids that a task runs under.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::thread;

use anyhow::{ensure, Result};
use resctrl_testkit::resctrl::{self, join};
use resctrl_testkit::{cpu, process};

use super::files::PRIVATE_GROUP;
use super::scoreboard::Activity;
use super::Worker;

/// Joins a group and forks, while moving the children as they fork, exec and exit.
pub fn storm(worker: &mut Worker) -> Result<()> {
    let scoreboard = worker.scoreboard;
    scoreboard.tolerate(resctrl::write(join(&worker.group(), "tasks"), "0\n"))?;
    if worker.rng.u8(..10) == 0 {
        // This occupancy keeps the RMID in limbo after its group is gone, until a later turn drains
        // it.
        rdtemu::command(&format!(
            "occupancy bytes={}",
            worker.pick(&[0, 0, 0, 400_000])
        ))?;
    }
    let mut children = Vec::new();
    for _ in 0..4 {
        let exec = worker.rng.u8(..4) == 0;
        let child = process::fork(|| {
            if !exec {
                return process::fork(|| Ok(()))?.wait();
            }
            // The thread takes over the leader's pid.
            let error = thread::spawn(|| Command::new("true").exec()).join();
            anyhow::bail!("exec returned {error:?}")
        })?;
        let command = format!("{}{}\n", worker.pick(&["", "tgid:"]), child.id());
        scoreboard.attempt(
            Activity::Write,
            resctrl::write(join(&worker.group(), "tasks"), &command),
        )?;
        children.push((
            child,
            if exec {
                Activity::ExecFromThread
            } else {
                Activity::Fork
            },
        ));
    }
    for (child, activity) in children {
        child.wait()?;
        scoreboard.count(activity);
    }
    Ok(())
}

/// Runs in a group of its own on some CPU, and expects the group's ids in `IA32_PQR_ASSOC`.
pub fn check_ids(worker: &mut Worker) -> Result<()> {
    let scoreboard = worker.scoreboard;
    // Use a descriptor and not a path, so that every step acts on the same mount.
    let Some(root) = scoreboard.tolerate(File::open(resctrl::path("")))? else {
        return Ok(());
    };
    let path = |name: &str| format!("/proc/self/fd/{}/{name}", root.as_raw_fd());
    let group = path(PRIVATE_GROUP);
    if !fs::exists(path("mon_hw_id")).unwrap_or(false)
        || scoreboard.tolerate(fs::create_dir(&group))?.is_none()
    {
        return Ok(());
    }
    let id = |name| {
        anyhow::Ok(
            fs::read_to_string(join(&group, name))?
                .trim()
                .parse::<u32>()?,
        )
    };
    let rmid = id("mon_hw_id")?;
    fs::write(join(&group, "tasks"), "0\n")?;
    for _ in 0..4 {
        // A shared class can change, because the pseudo-locking worker writes to every schemata.
        let (expected, ids) = ((id("ctrl_hw_id")?, rmid), rdtemu::assoc()?);
        ensure!(
            (ids.closid, ids.rmid) == expected || id("ctrl_hw_id")? != expected.0,
            "a task of {expected:?} runs as ({}, {})",
            ids.closid,
            ids.rmid
        );
        scoreboard.count(Activity::IdCheck);
        scoreboard.tolerate(cpu::pin(worker.rng.usize(..cpu::count())))?;
        worker.pause(5);
    }
    Ok(fs::remove_dir(group)?)
}
