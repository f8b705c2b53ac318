// SPDX-License-Identifier: GPL-2.0

//! `daemon`: keeps a file in force, counts every service, and records the history.
//!
//! The main thread keeps the file (`keeping`). Three others sample (`sampling`), write to the disk
//! (`recording`) and answer clients (`serving`), so that neither a disk nor a client can hold up a fence.
//! One more runs the file's key `protect`.

mod keeping;
mod log;
mod metrics;
mod protect;
mod recording;
mod sampling;
mod serving;

use std::io::ErrorKind;
use std::sync::{mpsc, Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{anyhow, bail, Context, Result};
use libresctrl::filesystem::throttling::Monotonic;
use libresctrl::history::Retention;
use libresctrl::linux::{self, ENDING_SIGNALS};
use libresctrl::system::System;
use nix::sys::signal::Signal;
use sd_notify::NotifyState;

use super::apply::whole_path;
use crate::cli::DaemonArgs;
use crate::http::{self, Response};
use crate::output::warn;
use crate::signals::{Event, Signals};
use crate::{client, source};
use keeping::{FileKeeper, FileState};
use protect::Protecting;
use recording::Recording;
use sampling::Sampling;

/// How often the keeper looks for work. On the C driver, a new member waits this long at most.
const TICK: Duration = Duration::from_millis(250);

/// What the threads have in common.
struct Shared {
    system: System,
    sampling: Sampling,
    recording: Recording,
    protecting: Protecting,
    file: Mutex<FileState>,
    throttling: Mutex<Monotonic>,
}

/// Locks `mutex`. A thread that has panicked ends the daemon, which must still clean up.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    let thread = thread::Builder::new().name(name.into()).spawn(work);
    thread.context("cannot start a thread")
}

/// Tells systemd, if it has started this process.
fn notify(state: NotifyState) {
    let _ = sd_notify::notify(false, &[state]);
}

/// Keeps the file until a signal ends the daemon. `reloads` brings a channel for each answer.
fn keep(
    keeper: &mut FileKeeper,
    shared: &Shared,
    signals: &Signals,
    reloads: &mpsc::Receiver<mpsc::Sender<Response>>,
    threads: &[JoinHandle<()>],
) -> Result<()> {
    const WATCHDOG_PERIOD: Duration = Duration::from_secs(5);
    let mut next_sign_of_life = Instant::now();
    loop {
        match signals.wait(Instant::now() + TICK, None)? {
            Event::Signal {
                signal: Signal::SIGHUP,
                ..
            } => drop(keeper.reload(shared)),
            Event::Signal { .. } => return Ok(()),
            _ => {}
        }
        for answer in reloads.try_iter() {
            let _ = answer.send(Response::of(keeper.reload(shared).map(|()| String::new())));
        }
        keeper.tick(shared);
        if let Some(thread) = threads.iter().find(|it| it.is_finished()) {
            bail!(
                "the thread {} has failed",
                thread.thread().name().unwrap_or_default()
            );
        }
        if Instant::now() >= next_sign_of_life && shared.sampling.is_alive() {
            notify(NotifyState::Watchdog);
            next_sign_of_life = Instant::now() + WATCHDOG_PERIOD;
        }
    }
}

pub fn daemon(system: &System, args: DaemonArgs) -> Result<()> {
    if args.reload {
        return client::reload(system, None);
    }
    if !system.is_administrator() {
        bail!("the daemon must run as root, with CAP_SYS_ADMIN");
    }
    let path = whole_path(&args.config).with_context(|| args.config.display().to_string())?;
    // Threads inherit the signal mask. SIGHUP must reload under `nohup` too.
    let signals = Signals::hold_all(ENDING_SIGNALS)?;
    let _claim = linux::daemon::claim(!args.report_only).map_err(|error| match error.kind() {
        ErrorKind::WouldBlock => anyhow!("another daemon is running"),
        _ => anyhow!("cannot use {}: {error}", linux::daemon::DIRECTORY),
    })?;
    source::allow_many_files()?;
    let mut listeners = Vec::from_iter(args.listen.map(http::listen).transpose()?);
    let system = log::without_repeats(system);

    let (recording, writer) = Recording::start(
        &system,
        Retention {
            age: args.history_age,
            bytes: args.history_size,
        },
    )?;
    let mut keeper = FileKeeper::new(&system, path.clone(), args.report_only)?;
    let shared = Arc::new(Shared {
        sampling: Sampling::new(&system),
        recording,
        protecting: Protecting::default(),
        file: Mutex::default(),
        throttling: Mutex::default(),
        system,
    });
    keeper.start(&shared);

    let (socket, listener) = serving::Socket::bind()?;
    listeners.push(listener);
    let (ask_reload, reloads) = mpsc::channel();
    let (of_sampler, of_server) = (shared.clone(), shared.clone());
    let of_protector = shared.clone();
    let threads = [
        spawn("protect", move || protect::run(&of_protector))?,
        writer,
        spawn("sampler", move || sampling::run(&of_sampler))?,
        spawn("server", move || {
            serving::run(&of_server, &listeners, &path, &ask_reload)
        })?,
    ];
    notify(NotifyState::Ready);
    warn("the daemon is ready");

    let result = keep(&mut keeper, &shared, &signals, &reloads, &threads);
    notify(NotifyState::Stopping);
    drop(socket);
    shared.protecting.stop();
    let [protector, ..] = threads;
    let _ = protector.join();
    shared.sampling.stop(&shared.recording);
    shared.recording.flush();
    result
}
