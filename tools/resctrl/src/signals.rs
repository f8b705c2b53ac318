// SPDX-License-Identifier: GPL-2.0

//! Signals as events, so that a command can clean up before it ends.

use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use anyhow::Result;
use nix::errno::Errno;
use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use nix::sys::prctl;
use nix::sys::signal::{self, SigHandler, SigSet, SigmaskHow, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

/// The code of a signal that the kernel has sent. Debian 13's `libc` crate lacks it.
const SI_KERNEL: i32 = 0x80;

/// What ended a wait.
pub enum Event {
    Deadline,
    Input,
    Signal { signal: Signal, from_kernel: bool },
}

/// Signals that are held back for [`Signals::wait`].
pub struct Signals {
    queue: SignalFd,
    /// The signals that were blocked before.
    pub inherited: SigSet,
}

/// Returns the signals that this process ignores. It first stops ignoring `SIGCHLD`, since the kernel
/// would otherwise discard a child's exit status.
fn ignored() -> Result<SigSet> {
    // SAFETY: No handler is installed, and the program has none that this could replace.
    unsafe { signal::signal(Signal::SIGCHLD, SigHandler::SigDfl) }?;
    let status = std::fs::read("/proc/self/status")?;
    let status = String::from_utf8_lossy(&status);
    let mask = status.lines().find_map(|it| it.strip_prefix("SigIgn:"));
    let mask = u64::from_str_radix(mask.unwrap_or("0").trim(), 16)?;
    let is_ignored = |signal: &Signal| (mask >> (*signal as u32 - 1)) & 1 != 0;
    Ok(Signal::iterator().filter(is_ignored).collect())
}

/// Whether this process was started with `SIGPIPE` ignored, as systemd starts a service.
static INHERITS_IGNORED_PIPE: AtomicBool = AtomicBool::new(false);

/// Rust's runtime ignores `SIGPIPE` before `main`, so the inherited state is read earlier still.
#[used]
#[link_section = ".init_array"]
static NOTE_PIPE: extern "C" fn() = {
    extern "C" fn note() {
        // SAFETY: No handler is installed, and the runtime is about to do the same.
        let before = unsafe { signal::signal(Signal::SIGPIPE, SigHandler::SigIgn) };
        INHERITS_IGNORED_PIPE.store(matches!(before, Ok(SigHandler::SigIgn)), Ordering::Relaxed);
    }
    note
};

/// Has `command` inherit the state of `SIGPIPE` from this process's caller. Rust would reset it.
pub fn inherit_pipe(command: &mut Command) {
    let ignore = || {
        // SAFETY: No handler is installed.
        unsafe { signal::signal(Signal::SIGPIPE, SigHandler::SigIgn) }?;
        Ok(())
    };
    if INHERITS_IGNORED_PIPE.load(Ordering::Relaxed) {
        // SAFETY: `ignore` makes one system call, and neither allocates nor takes a lock.
        unsafe { command.pre_exec(ignore) };
    }
}

/// Ends this process by the signal `number`. A shell stops a loop only if Ctrl-C has killed its child.
///
/// If the signal cannot do that, this returns the status that a shell would show.
pub fn die_of(number: i32) -> ExitCode {
    if let Ok(signal) = Signal::try_from(number) {
        // A core dump of this process would only hide that of the command.
        let _ = prctl::set_dumpable(false);
        // SAFETY: No handler is installed, and the program is about to end.
        let _ = unsafe { signal::signal(signal, SigHandler::SigDfl) };
        let _ = SigSet::from(signal).thread_unblock();
        let _ = signal::raise(signal);
    }
    ExitCode::from(128 + number as u8)
}

impl Signals {
    /// Holds `signals` back for the rest of the process's life. Those that `nohup` or the like has
    /// set to be ignored stay so.
    pub fn hold(signals: impl IntoIterator<Item = Signal>) -> Result<Self> {
        let ignored = ignored()?;
        Self::hold_all(signals.into_iter().filter(|&it| !ignored.contains(it)))
    }

    /// Like [`Signals::hold`], for those that are ignored too.
    pub fn hold_all(signals: impl IntoIterator<Item = Signal>) -> Result<Self> {
        let set = SigSet::from_iter(signals);
        Ok(Self {
            inherited: set.thread_swap_mask(SigmaskHow::SIG_BLOCK)?,
            queue: SignalFd::with_flags(&set, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?,
        })
    }

    /// Waits for a signal, for `input` to be readable, or for `deadline`.
    pub fn wait(&self, deadline: Instant, input: Option<BorrowedFd>) -> Result<Event> {
        let sources = [self.queue.as_fd()].into_iter().chain(input);
        let mut sources: Vec<_> = sources
            .map(|it| PollFd::new(it, PollFlags::POLLIN))
            .collect();
        loop {
            let left = deadline.saturating_duration_since(Instant::now());
            let timeout = PollTimeout::try_from(left.as_micros().div_ceil(1000));
            match poll(&mut sources, timeout.unwrap_or(PollTimeout::MAX)) {
                Ok(0) => return Ok(Event::Deadline),
                Err(Errno::EINTR) => continue,
                ready => ready?,
            };
            return Ok(match self.queue.read_signal()? {
                Some(info) => Event::Signal {
                    signal: (info.ssi_signo as i32).try_into()?,
                    from_kernel: info.ssi_code == SI_KERNEL,
                },
                None => Event::Input,
            });
        }
    }
}
