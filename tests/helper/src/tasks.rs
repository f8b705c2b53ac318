// SPDX-License-Identifier: GPL-2.0

//! Processes with chosen credentials, threads and scheduling.

use std::{
    fs::File,
    os::{
        fd::AsRawFd,
        unix::{fs::FileExt, process::CommandExt},
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::{bail, ensure, Result};
use nix::{
    sys::wait::{waitpid, WaitStatus},
    unistd::{self, Gid, Pid, Uid},
};

use crate::{
    args::Args,
    outcome::{check, error_name},
};

const STACK_BYTES: usize = 32 * 1024;
/// How many lines of descent `breed` keeps going at once.
const LINEAGES: usize = 4;
/// How long a thread of `breed` outlives the start of its successor.
const THREAD_LIFETIME: Duration = Duration::from_millis(20);

pub fn run_as(mut args: Args) -> Result<()> {
    let ids = args.word()?;
    let ids: Vec<_> = ids.split(',').map(str::parse).collect::<Result<_, _>>()?;
    let (real, effective) = match ids[..] {
        [id] => (id, id),
        [real, effective] => (real, effective),
        _ => bail!("expected UID or RUID,EUID"),
    };
    let (group, effective) = (Gid::from_raw(real), Uid::from_raw(effective));
    unistd::setgroups(&[])?;
    unistd::setresgid(group, group, group)?;
    unistd::setresuid(Uid::from_raw(real), effective, effective)?;
    Err(args.command()?.exec().into())
}

pub fn born(mut args: Args) -> Result<()> {
    const CLONE_INTO_CGROUP: u64 = 1 << 33;
    let (cgroup, mut command) = (File::open(args.path()?)?, args.command()?);
    // SAFETY: The structure holds only numbers.
    let mut clone: libc::clone_args = unsafe { std::mem::zeroed() };
    clone.flags = CLONE_INTO_CGROUP;
    clone.exit_signal = libc::SIGCHLD as u64;
    clone.cgroup = cgroup.as_raw_fd() as u64;
    // SAFETY: `clone` is valid for its size. This is a fork of a process that has one thread.
    let child = unsafe { libc::syscall(libc::SYS_clone3, &clone, size_of_val(&clone)) } as i32;
    check(child)?;
    if child == 0 {
        return Err(command.exec().into());
    }
    let status = waitpid(Pid::from_raw(child), None)?;
    ensure!(
        matches!(status, WaitStatus::Exited(_, 0)),
        "the child ended with {status:?}"
    );
    Ok(())
}

fn start(body: fn()) -> std::io::Result<()> {
    let builder = thread::Builder::new().stack_size(STACK_BYTES);
    builder.spawn(body).map(drop)
}

pub fn sleep_for_ever() -> ! {
    loop {
        thread::park();
    }
}

fn sleep_among(count: usize, body: fn()) -> Result<()> {
    for _ in 0..count {
        start(body)?;
    }
    println!("ready");
    sleep_for_ever()
}

pub fn threads(mut args: Args) -> Result<()> {
    sleep_among(args.number()?, || sleep_for_ever())
}

/// A thread that a move misses passes its group on for ever, so the miss stays visible.
fn start_successor() {
    while start(start_successor).is_err() {
        thread::sleep(THREAD_LIFETIME);
    }
    thread::sleep(THREAD_LIFETIME);
}

pub fn breed() -> Result<()> {
    sleep_among(LINEAGES, start_successor)
}

/// The files stay open, so that a read follows its write within the span of one fork.
pub fn shuttle(mut args: Args) -> Result<()> {
    let deadline = Instant::now() + Duration::from_secs(args.number()? as u64);
    let text = args.word()?;
    let mut moves = Vec::new();
    while !args.is_empty() {
        let to = File::options().write(true).open(args.path()?)?;
        moves.push((to, File::open(args.path()?)?));
    }
    let mut left = [0; 64];
    while Instant::now() < deadline {
        for (to, from) in &moves {
            if let Err(error) = to.write_at(text.as_bytes(), 0) {
                println!("{}", error_name(&error));
                return Ok(());
            }
            let length = from.read_at(&mut left, 0)?;
            if length > 0 {
                print!("left behind: {}", String::from_utf8_lossy(&left[..length]));
                return Ok(());
            }
        }
    }
    println!("ok");
    Ok(())
}

pub fn spin(mut args: Args) -> Result<()> {
    if args.option("fifo").is_some() {
        let priority = libc::sched_param { sched_priority: 1 };
        // SAFETY: `priority` is valid for reading.
        check(unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &priority) })?;
    }
    println!("ready");
    loop {
        std::hint::black_box(());
    }
}
