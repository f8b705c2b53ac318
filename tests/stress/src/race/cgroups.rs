// SPDX-License-Identifier: GPL-2.0

//! A worker whose threads check their own ids while cgroups, bindings, watches and groups come and go.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;

use anyhow::{ensure, Result};
use resctrl_testkit::{process, resctrl};

use super::files::PRIVATE_GROUP;
use super::scoreboard::{Activity, Scoreboard};
use super::Worker;

const HIERARCHY: &str = "/sys/fs/cgroup";
const OUTER: &str = "/stress";
const INNER: &str = "/stress/inner";

/// Stands for every RMID in an [`Expected`].
const ANY_RMID: u32 = 0xffff;

/// The two RMIDs that a thread may have: the old and the new one during a change, and otherwise the
/// same one twice. The high 32 bits count the updates, so that a checker can tell whether the pair
/// changed while it was checking.
#[derive(Default)]
struct Expected(AtomicU64);

impl Expected {
    fn set(&self, first: u32, second: u32) {
        let count = (self.0.load(SeqCst) >> 32) + 1;
        self.0
            .store((count << 32) | u64::from((first << 16) | second), SeqCst);
    }

    /// Runs `change`, after which the threads must have the RMID `new`.
    fn across(&self, new: u32, change: impl FnOnce() -> std::io::Result<()>) -> Result<()> {
        self.set(self.0.load(SeqCst) as u16 as u32, new);
        change()?;
        self.set(new, new);
        Ok(())
    }

    fn check(&self, scoreboard: &Scoreboard) -> Result<()> {
        let (before, rmid) = (self.0.load(SeqCst), rdtemu::assoc()?.rmid);
        let allowed = [(before >> 16) as u16, before as u16].map(u32::from);
        if self.0.load(SeqCst) == before {
            ensure!(
                allowed.contains(&rmid) || allowed.contains(&ANY_RMID),
                "a thread of RMID {allowed:?} runs as {rmid}"
            );
            scoreboard.count(Activity::BoundIdCheck);
        }
        Ok(())
    }
}

/// Moves the process into a new cgroup below the inner one, and back, checking in new threads too.
fn wander(
    name: &str,
    expected: &Expected,
    stop: &AtomicBool,
    scoreboard: &Scoreboard,
) -> Result<()> {
    let cgroup = format!("{HIERARCHY}{INNER}/{name}");
    while !stop.load(SeqCst) {
        fs::create_dir_all(&cgroup)?;
        for place in [&cgroup, &format!("{HIERARCHY}{INNER}")] {
            fs::write(format!("{place}/cgroup.procs"), "0")?;
            scoreboard.count(Activity::Migration);
            expected.check(scoreboard)?;
            thread::scope(|scope| scope.spawn(|| expected.check(scoreboard)).join().unwrap())?;
        }
        // A thread that is still exiting keeps the cgroup busy. The next iteration removes it.
        scoreboard.tolerate(fs::remove_dir(&cgroup))?;
    }
    Ok(())
}

/// Binds the inner cgroup to new monitor groups of `group`, and ends each binding in a random way.
fn rebind(worker: &mut Worker, group: &str, outer_rmid: u32, expected: &Expected) -> Result<()> {
    let (scoreboard, monitor) = (worker.scoreboard, format!("{group}/mon_groups/m"));
    for _ in 0..4 {
        if scoreboard
            .attempt(Activity::Mkdir, fs::create_dir(&monitor))?
            .is_none()
        {
            continue;
        }
        let (rmid, tasks) = (rmid_of(&monitor)?, format!("{monitor}/tasks"));
        for _ in 0..2 {
            expected.across(rmid, || fs::write(&tasks, format!("cgroup:{INNER}")))?;
            scoreboard.count(Activity::Bind);
            worker.pause(10);
            if worker.rng.bool() {
                expected.across(outer_rmid, || fs::write(&tasks, format!("-cgroup:{INNER}")))?;
            }
        }
        expected.across(outer_rmid, || fs::remove_dir(&monitor))?;
        expected.check(scoreboard)?;
    }
    Ok(())
}

/// Watches the inner cgroup from a monitor group of `group` and from one of the root, and moves the
/// threads between the two by ending and making the binding.
fn rewatch(worker: &mut Worker, group: &str, outer_rmid: u32, expected: &Expected) -> Result<()> {
    let (scoreboard, inside) = (worker.scoreboard, format!("{group}/mon_groups/w"));
    let outside = format!("{group}/../mon_groups/{PRIVATE_GROUP}-watch");
    let make = |path| scoreboard.attempt(Activity::Mkdir, fs::create_dir(path));
    if make(&inside)?.is_none() {
        return Ok(());
    }
    let write = |group: &str, line: &str| fs::write(format!("{group}/tasks"), line);
    let (rmid, watch) = (rmid_of(&inside)?, format!("watch:{INNER}"));
    expected.across(rmid, || write(&inside, &watch))?;
    write(&inside, "watch-tgid:0")?;
    scoreboard.count(Activity::Watch);
    if make(&outside)?.is_some() {
        write(&outside, &watch)?;
        // Under mba_MBps, these threads count in whichever group other workers have given their CPU.
        let unbound = match fs::exists(format!("{group}/mba_MBps_event"))? {
            true => ANY_RMID,
            false => rmid_of(&outside)?,
        };
        expected.across(unbound, || write(group, &format!("-cgroup:{OUTER}")))?;
        worker.pause(10);
        expected.across(rmid, || write(group, &format!("cgroup:{OUTER}")))?;
        fs::remove_dir(&outside)?;
    }
    worker.pause(10);
    expected.across(outer_rmid, || fs::remove_dir(&inside))?;
    expected.check(scoreboard)
}

fn rmid_of(group: &str) -> Result<u32> {
    Ok(fs::read_to_string(format!("{group}/mon_hw_id"))?
        .trim()
        .parse()?)
}

/// Runs a process of several threads under bindings to a group that no other worker touches.
pub fn follow(worker: &mut Worker) -> Result<()> {
    let scoreboard = worker.scoreboard;
    // Use a descriptor and not a path, so that every step acts on the same mount.
    let Some(root) = scoreboard.tolerate(File::open(resctrl::path("")))? else {
        return Ok(());
    };
    let root_path = format!("/proc/self/fd/{}", root.as_raw_fd());
    let group = format!("{root_path}/{PRIVATE_GROUP}-bound");
    if rmid_of(&root_path).is_err() || scoreboard.tolerate(fs::create_dir(&group))?.is_none() {
        return Ok(());
    }
    let rmid = rmid_of(&group)?;
    fs::create_dir_all(format!("{HIERARCHY}{INNER}"))?;
    fs::write(format!("{group}/tasks"), format!("cgroup:{OUTER}"))?;
    worker.rng = worker.rng.fork();
    let crowd = process::fork(|| {
        fs::write(format!("{HIERARCHY}{INNER}/cgroup.procs"), "0")?;
        let (expected, stop) = (&Expected::default(), &AtomicBool::new(false));
        expected.set(rmid, rmid);
        thread::scope(|scope| {
            let wanderers =
                ["a", "b"].map(|name| scope.spawn(|| wander(name, expected, stop, scoreboard)));
            let result = rebind(worker, &group, rmid, expected)
                .and_then(|()| rewatch(worker, &group, rmid, expected));
            stop.store(true, SeqCst);
            wanderers
                .into_iter()
                .try_for_each(|it| it.join().unwrap())
                .and(result)
        })
    })?;
    crowd.wait()?;
    Ok(fs::remove_dir(group)?)
}
