// SPDX-License-Identifier: GPL-2.0

//! What bindings add to a fork and to a migration, and what it costs to bind a large cgroup.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::thread;

use anyhow::{ensure, Result};
use resctrl_testkit::{check, process, resctrl};

use super::files::with_groups;
use super::meter::{median, settle};
use super::profile;
use crate::results::{Cost, Results};

const HIERARCHY: &str = "/sys/fs/cgroup";
const SERVICES: [&str; 2] = [
    "/system.slice/postgresql.service",
    "/system.slice/nginx.service",
];
const THREADS: usize = 1000;

pub fn open_procs(cgroup: &str) -> io::Result<File> {
    fs::create_dir_all(format!("{HIERARCHY}{cgroup}"))?;
    File::options()
        .write(true)
        .open(format!("{HIERARCHY}{cgroup}/cgroup.procs"))
}

pub fn migrate(mut procs: &File, pid: i32) -> io::Result<()> {
    procs.write_all(pid.to_string().as_bytes())
}

pub fn run(results: &mut Results) -> Result<()> {
    let has_bindings = std::env::var("DRIVER")? == resctrl_testkit::vm::RUST;
    with_groups(0, || {
        resctrl::mkdir("a")?;
        resctrl::mkdir("b")?;
        if has_bindings {
            forks_and_migrations(results)?;
        }
        large_cgroup(results, has_bindings)
    })
}

/// A fork lasts most of a timer tick, so its median says more about the tick than about the fork.
fn least_fork() -> Result<u64> {
    let mut instructions = u64::MAX;
    for _ in 0..201 {
        let (result, counts) = rdtemu::measure(|| process::fork(|| Ok(()))?.wait())?;
        result?;
        instructions = instructions.min(counts.instructions());
    }
    Ok(instructions)
}

/// A process that does nothing but measure forks. Their cost grows with the parent's memory, and
/// that of the benchmark does not stay the same.
struct Forker(process::Child, UnixStream);

impl Forker {
    fn start() -> Result<Self> {
        let (ours, mut theirs) = UnixStream::pair()?;
        let child = process::fork(move || loop {
            theirs.read_exact(&mut [0])?;
            theirs.write_all(&least_fork()?.to_ne_bytes())?;
        })?;
        let mut forker = Self(child, ours);
        // The first round faults its pages in.
        forker.measure()?;
        Ok(forker)
    }

    fn measure(&mut self) -> Result<Cost> {
        let mut answer = [0; 8];
        self.1.write_all(&[0])?;
        self.1.read_exact(&mut answer)?;
        Ok(Cost {
            instructions: u64::from_ne_bytes(answer) as f64,
            ..Cost::default()
        })
    }
}

fn forks_and_migrations(results: &mut Results) -> Result<()> {
    let procs = [open_procs(SERVICES[0])?, open_procs(SERVICES[1])?];
    let sleeper = process::fork(|| loop {
        thread::park();
    })?;
    migrate(&procs[0], 0)?;
    let (mut forker, mut bound) = (Forker::start()?, 0);
    for count in [0, 10, 1000] {
        for index in bound..count {
            let other = format!("/system.slice/other{index}.service");
            let path = SERVICES.get(index).copied().unwrap_or(&other);
            resctrl::write(["a/tasks", "b/tasks"][index % 2], &format!("cgroup:{path}"))?;
        }
        bound = count;
        settle();

        results
            .costs
            .insert(format!("fork-{count}"), forker.measure()?);
        let files = SERVICES.map(|it| format!("{HIERARCHY}{it}/cgroup.procs"));
        let mut turn = 0;
        let by_path = median(201, || {
            turn += 1;
            migrate(
                &File::options().write(true).open(&files[turn % 2])?,
                sleeper.id(),
            )
        })?;
        let write_alone = median(201, || {
            turn += 1;
            migrate(&procs[turn % 2], sleeper.id())
        })?;
        results.costs.insert(format!("migrate-{count}"), by_path);
        results
            .costs
            .insert(format!("migrate-open-{count}"), write_alone);
        let there_and_back = |_| procs.iter().try_for_each(|it| migrate(it, sleeper.id()));
        profile::print(&format!("1,000 migrations, {count} bindings"), || {
            (0..500).try_for_each(there_and_back)
        })?;
    }
    migrate(&open_procs("")?, 0)?;
    forker.0.kill()?;
    Ok(sleeper.kill()?)
}

/// The C driver is given the ids one by one, through a file that stays open.
fn large_cgroup(results: &mut Results, has_bindings: bool) -> Result<()> {
    let (cgroup, procs) = ("/large", open_procs("/large")?);
    let crowd = process::fork(|| {
        migrate(&procs, 0)?;
        for _ in 2..THREADS {
            thread::Builder::new()
                .stack_size(32 << 10)
                .spawn(thread::park)?;
        }
        // One of them runs, on another CPU.
        thread::spawn(|| -> io::Result<()> {
            resctrl_testkit::cpu::pin(1)?;
            loop {
                std::hint::spin_loop();
            }
        });
        loop {
            // SAFETY: `pause` takes no argument.
            check(unsafe { libc::pause() })?;
        }
    })?;
    let list = || fs::read_to_string(format!("{HIERARCHY}{cgroup}/cgroup.threads"));
    while list()?.lines().count() < THREADS {
        thread::sleep(std::time::Duration::from_millis(20));
    }

    let (mut turn, mut target) = (0, "");
    let mut move_all = || {
        turn += 1;
        target = ["a/tasks", "b/tasks"][turn % 2];
        let tasks = resctrl::open_for_writing(target)?;
        if has_bindings {
            return resctrl::write_to(&tasks, &format!("cgroup:{cgroup}"));
        }
        list()?
            .lines()
            .try_for_each(|id| resctrl::write_to(&tasks, id))
    };
    results
        .costs
        .insert("bind".into(), median(5, &mut move_all)?);
    ensure!(
        resctrl::read(target)?.lines().count() == THREADS,
        "not all threads were moved"
    );
    Ok(crowd.kill()?)
}
