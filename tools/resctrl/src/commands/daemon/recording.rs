// SPDX-License-Identifier: GPL-2.0

//! The thread that writes to the disk: the history, and a copy of the last good file.

use std::collections::VecDeque;
use std::fs;
use std::io::{self, ErrorKind, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::Result;
use libresctrl::filesystem::path::GroupPath;
use libresctrl::history::{Entry, Event, HistoryError, Recorder, Retention, DIRECTORY};
use libresctrl::system::System;

use super::log::Trouble;
use super::spawn;
use crate::output::warn;

/// While the disk takes nothing, this many frames wait in memory, and this many entries in all.
const MOST_FRAMES: usize = 60;
const MOST_ENTRIES: usize = 4096;

/// The path of the last good file, a NUL byte, and its text.
const GOOD_FILE: &str = "last-good";

enum Job {
    Record(Entry),
    SaveGoodFile(PathBuf, Option<Vec<u8>>),
    /// Answers once all that came before has been tried.
    Flush(Sender<()>),
}

/// Hands work to that thread, and never waits for it.
pub struct Recording {
    system: System,
    jobs: SyncSender<Job>,
    is_working: Arc<AtomicBool>,
}

/// Returns the text that the file at `path` had when it was last good.
pub fn good_file(path: &Path) -> Option<Vec<u8>> {
    let copy = fs::read(Path::new(DIRECTORY).join(GOOD_FILE)).ok()?;
    Some(
        copy.strip_prefix(path.as_os_str().as_bytes())?
            .strip_prefix(b"\0")?
            .to_vec(),
    )
}

fn save_good_file(path: &Path, text: Option<Vec<u8>>) -> io::Result<()> {
    let target = Path::new(DIRECTORY).join(GOOD_FILE);
    if good_file(path) == text {
        return Ok(());
    }
    // If the new copy cannot be written, the old one must not come back at the next start.
    match fs::remove_file(&target) {
        Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
        _ => {}
    }
    if let Some(text) = text {
        fs::create_dir_all(DIRECTORY)?;
        let mut draft = tempfile::NamedTempFile::new_in(DIRECTORY)?;
        draft.write_all(&[path.as_os_str().as_bytes(), b"\0", &text].concat())?;
        draft.as_file().sync_all()?;
        draft.persist(target)?;
    }
    Ok(())
}

struct Writer {
    system: System,
    retention: Retention,
    recorder: Option<Recorder>,
    waiting: VecDeque<Entry>,
}

impl Writer {
    fn write(&mut self) -> Result<(), HistoryError> {
        let directory = Path::new(DIRECTORY);
        let mut recorder = self
            .recorder
            .take()
            .map_or_else(|| Recorder::open(directory, self.retention), Ok)?;
        match recorder.record(&self.waiting, self.system.unix_time()) {
            Err(error) if error.is_damage() => {
                drop(recorder);
                Recorder::set_aside(directory).and(Err(error))
            }
            result => {
                self.recorder = Some(recorder);
                result.inspect(|()| self.waiting.clear())
            }
        }
    }

    fn run(mut self, jobs: Receiver<Job>, is_working: &AtomicBool) {
        let mut trouble = Trouble::default();
        while let Ok(first) = jobs.recv() {
            let mut flushes = Vec::new();
            for job in [first]
                .into_iter()
                .chain(jobs.try_iter().take(MOST_ENTRIES))
            {
                match job {
                    Job::Record(entry) => self.waiting.push_back(entry),
                    Job::SaveGoodFile(path, text) => {
                        if let Err(error) = save_good_file(&path, text) {
                            warn(format_args!(
                                "cannot keep a copy of the file in {DIRECTORY}: {error}"
                            ));
                        }
                    }
                    Job::Flush(done) => flushes.push(done),
                }
            }
            let failure = self.write().err().map(|it| it.to_string());
            is_working.store(failure.is_none(), Ordering::Relaxed);
            trouble.update("write the history", failure);
            let mut frames = self
                .waiting
                .iter()
                .filter(|it| matches!(it, Entry::Frame(_)))
                .count();
            while frames > MOST_FRAMES || self.waiting.len() > MOST_ENTRIES {
                frames -= usize::from(matches!(self.waiting.pop_front(), Some(Entry::Frame(_))));
            }
            for done in flushes {
                let _ = done.send(());
            }
        }
    }
}

impl Recording {
    pub fn start(system: &System, retention: Retention) -> Result<(Self, JoinHandle<()>)> {
        let (jobs, receiver) = mpsc::sync_channel(1024);
        let recording = Self {
            system: system.clone(),
            jobs,
            is_working: Arc::new(AtomicBool::new(true)),
        };
        let writer = Writer {
            system: system.clone(),
            retention,
            recorder: None,
            waiting: VecDeque::new(),
        };
        let is_working = recording.is_working.clone();
        Ok((
            recording,
            spawn("history", move || writer.run(receiver, &is_working))?,
        ))
    }

    fn send(&self, job: Job) {
        if self.jobs.try_send(job).is_err() {
            self.is_working.store(false, Ordering::Relaxed);
        }
    }

    pub fn add(&self, entry: Entry) {
        self.send(Job::Record(entry));
    }

    /// Records something that has just happened.
    pub fn event(&self, group: Option<GroupPath>, text: String) {
        self.add(Entry::Event(Event {
            time: self.system.unix_time(),
            group,
            text,
        }));
    }

    /// Keeps `text` as what the file at `path` said when it was last good.
    pub fn save_good_file(&self, path: &Path, text: Option<Vec<u8>>) {
        self.send(Job::SaveGoodFile(path.into(), text));
    }

    /// Tells whether the last write of the history has succeeded.
    pub fn is_working(&self) -> bool {
        self.is_working.load(Ordering::Relaxed)
    }

    /// Waits some seconds at most for what has been handed over to be written.
    pub fn flush(&self) {
        let (done, waiter) = mpsc::channel();
        self.send(Job::Flush(done));
        let _ = waiter.recv_timeout(Duration::from_secs(10));
    }
}
