// SPDX-License-Identifier: GPL-2.0

//! `run`: a command in a group of its own, or in one that exists.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitCode, ExitStatus};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use libresctrl::allocation::Allocation;
use libresctrl::filesystem::path::GroupPath;
use libresctrl::filesystem::Mount;
use libresctrl::linux::ENDING_SIGNALS;
use libresctrl::operations::{self, Loss, RunGroup, Traffic};
use libresctrl::sampling::Figure;
use libresctrl::system::System;
use libresctrl::text::names::{printable, quoted};
use libresctrl::text::units::{gather, rate, size};
use nix::sys::signal::{kill, Signal};
use nix::unistd::{getpgid, getpgrp, getpid, getsid, Pid};

use crate::cli::RunArgs;
use crate::output::{table, warn};
use crate::signals::{die_of, inherit_pipe, Event, Signals};

/// The exit statuses for failures of `run` itself. `env` and `timeout` use the same numbers.
pub const OWN_FAILURE: u8 = 125;
const CANNOT_EXECUTE: u8 = 126;
const NOT_FOUND: u8 = 127;

/// How often occupancy is read, for its peak.
const PERIOD: Duration = Duration::from_millis(100);

/// How often `run` checks that the command is still in its group.
const CHECK_PERIOD: Duration = Duration::from_secs(5);

/// The signals that are passed on to the command, besides those that end a program.
const ALSO_PASSED: [Signal; 4] = [
    Signal::SIGUSR1,
    Signal::SIGUSR2,
    Signal::SIGALRM,
    Signal::SIGWINCH,
];

fn command(words: &[OsString]) -> Command {
    let mut command = Command::new(&words[0]);
    inherit_pipe(command.args(&words[1..]));
    command
}

/// Starts `words`, which joins the group between `fork` and `exec`.
fn start(words: &[OsString], mut tasks: File, signals: &Signals) -> io::Result<Child> {
    let mut command = command(words);
    let mask = signals.inherited;
    let join = move || {
        tasks.write_all(b"0\n")?;
        Ok(mask.thread_set_mask()?)
    };
    // SAFETY: `join` makes two system calls, and neither allocates nor takes a lock.
    unsafe { command.pre_exec(join) }.spawn()
}

/// Says what the command `words` was allocated, and what it used.
fn report(words: &[OsString], group: &RunGroup, elapsed: Duration) -> String {
    let (mut rows, usage) = (Vec::new(), group.usage());
    for line in group.machine.lines.iter().filter(|_| group.loss.is_none()) {
        let values = line
            .of(&group.values)
            .map(|(id, value)| (id, line.show(id, value)));
        for (ids, value) in gather(values) {
            rows.push(vec![value, format!("{} {ids}", line.name)]);
        }
    }
    let seconds = elapsed.as_secs_f64();
    let traffic = |name: &str, figure: Figure| {
        let average = figure
            .value()
            .map(|_| format!("# {}", figure.show(|bytes| rate(bytes / seconds))));
        vec![
            figure.show(size),
            name.to_owned(),
            average.unwrap_or_default(),
        ]
    };
    rows.extend([
        vec![group.peak.show(size), "peak L3 occupancy".to_owned()],
        traffic("total memory traffic", usage.total),
        traffic("local memory traffic", usage.local),
        match group.remote_has_write_backs {
            true => traffic("remote memory traffic and all write-backs", usage.remote),
            false => traffic("remote memory traffic", usage.remote),
        },
        vec![format!("{seconds:.3} s"), "elapsed".to_owned()],
    ]);
    let words: Vec<_> = words
        .iter()
        .map(|word| printable(word.as_bytes()))
        .collect();
    format!(
        "\nCache and memory use of '{}':\n\n  {}\n\n",
        words.join(" "),
        table(&rows, &[0]).trim_end().replace('\n', "\n  ")
    )
}

/// Says what became of the group, if the command has not been in it to the end.
fn loss(group: &RunGroup) -> Option<String> {
    let cause = match group.loss.as_ref()? {
        Loss::Removed => "another program removed the command's group".to_owned(),
        Loss::Moved(other) => format!("the command was moved to {other}"),
    };
    let fence = if group.values.is_empty() {
        ""
    } else {
        "it lost its fence, and "
    };
    Some(format!(
        "{cause}, so {fence}the figures cover only the time before that"
    ))
}

/// Tells whether a terminal has sent `signal` to the command as well.
fn reached_both(command: Pid, signal: Signal, from_kernel: bool) -> bool {
    let same_job = getpgid(Some(command)) == Ok(getpgrp());
    let hung_up_on_us = signal == Signal::SIGHUP && getsid(None) == Ok(getpid());
    from_kernel && same_job && signal != Signal::SIGALRM && !hung_up_on_us
}

/// Passes signals on and samples the group, until the command ends.
fn supervise(child: &mut Child, signals: &Signals, group: &mut RunGroup) -> Result<ExitStatus> {
    let command = Pid::from_raw(child.id() as i32);
    let mut next_check = Instant::now() + CHECK_PERIOD;
    loop {
        let event = signals.wait(Instant::now() + PERIOD, None)?;
        // A command that has ended stays in its group until it is waited for.
        let may_have_ended = matches!(
            event,
            Event::Signal {
                signal: Signal::SIGCHLD,
                ..
            }
        );
        if may_have_ended || Instant::now() >= next_check {
            group.check_member(child.id());
            next_check = Instant::now() + CHECK_PERIOD;
        }
        if let Event::Signal {
            signal,
            from_kernel,
        } = event
        {
            if signal != Signal::SIGCHLD && !reached_both(command, signal, from_kernel) {
                let _ = kill(command, signal);
            }
        }
        let status = child.try_wait()?;
        group.sample();
        if let Some(status) = status {
            return Ok(status);
        }
    }
}

/// Says why `program` did not start, and returns the status for that.
fn cannot_run(program: &OsString, error: io::Error) -> u8 {
    warn(format_args!(
        "cannot run {}: {error}",
        quoted(program.as_bytes())
    ));
    match error.kind() {
        io::ErrorKind::NotFound => NOT_FOUND,
        _ => CANNOT_EXECUTE,
    }
}

/// How this process is to end, once it has cleaned up.
enum End {
    Status(u8),
    Signal(i32),
}

fn run_on(
    mount: &Mount,
    allocation: &Allocation,
    traffic: Traffic,
    words: &[OsString],
) -> Result<End> {
    // Signals are held back only once the lock is taken, so that the user can end a wait for it.
    let lock = mount.lock_to_change()?;
    let held = ENDING_SIGNALS.into_iter().chain(ALSO_PASSED);
    let signals = Signals::hold(held.chain([Signal::SIGCHLD]))?;
    let mut group = RunGroup::create(mount, allocation, traffic, lock)?;
    if group.escapes_cpu_limit {
        warn("the command will not count against the bandwidth limit of the CPUs that it runs on");
    }
    group.roundings.iter().for_each(warn);
    let tasks = File::options().write(true).open(group.tasks_file());
    let tasks = tasks.context("cannot open the new group's tasks")?;

    // A Ctrl-C before this point cannot have reached the command, so the command must not start.
    while let Event::Signal { signal, .. } = signals.wait(Instant::now(), None)? {
        if ENDING_SIGNALS.contains(&signal) {
            return Ok(End::Signal(signal as i32));
        }
    }
    let started = Instant::now();
    let mut child = match start(words, tasks, &signals) {
        Ok(child) => child,
        Err(error) => return Ok(End::Status(cannot_run(&words[0], error))),
    };
    let status = supervise(&mut child, &signals, &mut group)?;
    let _ = io::stderr().write_all(report(words, &group, started.elapsed()).as_bytes());
    loss(&group).into_iter().for_each(warn);
    group.remove();
    let code = status.code().map_or(OWN_FAILURE, |code| code as u8);
    Ok(status.signal().map_or(End::Status(code), End::Signal))
}

pub fn run(system: &System, args: RunArgs) -> Result<ExitCode> {
    let words = &args.command;
    if let Some(group) = args.group {
        operations::join(system, &GroupPath::parse(group.as_bytes())?)?;
        let error = command(words).exec();
        return Ok(cannot_run(&words[0], error).into());
    }
    let (traffic, allocation) = (args.allocation.traffic(), Allocation::from(args.allocation));
    let options = allocation.mount_options(&system.processor);
    let work = |mount: &Mount| run_on(mount, &allocation, traffic, words);
    Ok(match Mount::temporarily(system, options, work)? {
        End::Status(code) => code.into(),
        End::Signal(number) => die_of(number),
    })
}
