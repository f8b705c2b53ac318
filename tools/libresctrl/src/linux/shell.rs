// SPDX-License-Identifier: GPL-2.0

//! Running a shell command without ever waiting for it.

use std::ffi::OsStr;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use nix::sys::signal::{killpg, SigSet, Signal};
use nix::unistd::Pid;

use crate::protect::Job;
use crate::text::names::printable;

/// Only this many bytes of each output are read.
const MOST_BYTES: usize = 4096;

struct ShellJob(Option<Child>);

/// Reads what is in `pipe` now. A child of the command may keep the pipe open for ever.
fn waiting(pipe: Option<impl Read + AsFd>) -> Vec<u8> {
    let is_ready = |pipe: &dyn AsFd| {
        poll(
            &mut [PollFd::new(pipe.as_fd(), PollFlags::POLLIN)],
            PollTimeout::ZERO,
        ) == Ok(1)
    };
    let mut bytes = vec![0; MOST_BYTES];
    let read = pipe
        .filter(|it| is_ready(it))
        .map(|mut it| it.read(&mut bytes));
    bytes.truncate(read.and_then(Result::ok).unwrap_or(0));
    bytes
}

impl Job for ShellJob {
    fn poll(&mut self) -> Option<Result<Vec<u8>, String>> {
        let status = self.0.as_mut()?.try_wait().transpose()?;
        let child = self.0.take()?;
        Some(match status {
            Ok(status) if status.success() => Ok(waiting(child.stdout)),
            Ok(status) => {
                let errors = waiting(child.stderr);
                let last = errors
                    .split(|&byte| byte == b'\n')
                    .rfind(|it| !it.is_empty());
                let said = last.map(|it| format!(": {}", printable(it)));
                Err(format!("has failed ({status}){}", said.unwrap_or_default()))
            }
            Err(error) => Err(format!("cannot be waited for: {error}")),
        })
    }
}

impl Drop for ShellJob {
    fn drop(&mut self) {
        if let Some(mut child) = self.0.take() {
            let _ = killpg(Pid::from_raw(child.id() as i32), Signal::SIGKILL);
            // A process that waits for a dead file server may take any time to end.
            let _ = std::thread::Builder::new().spawn(move || child.wait());
        }
    }
}

/// Starts `command` with `/bin/sh`, in a process group of its own.
pub fn start(command: &[u8]) -> io::Result<Box<dyn Job>> {
    let mut shell = Command::new("/bin/sh");
    shell
        .arg("-c")
        .arg(OsStr::from_bytes(command))
        .process_group(0);
    shell
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    shell.env_remove("NOTIFY_SOCKET");
    // SAFETY: The closure makes one system call, and neither allocates nor takes a lock.
    unsafe { shell.pre_exec(|| Ok(SigSet::empty().thread_set_mask()?)) };
    Ok(Box::new(ShellJob(Some(shell.spawn()?))))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn run(command: &str) -> Result<Vec<u8>, String> {
        let mut job = start(command.as_bytes()).unwrap();
        let mut polls = (0..1000).map(|_| {
            std::thread::sleep(Duration::from_millis(10));
            job.poll()
        });
        polls.find_map(|it| it).expect("it ends")
    }

    #[test]
    fn a_child_that_keeps_the_pipe_does_not_hold_up_the_result() {
        let started = std::time::Instant::now();
        assert_eq!(run("sleep 8 & echo 12"), Ok(b"12\n".to_vec()));
        assert!(started.elapsed() < Duration::from_secs(7));
    }

    #[test]
    fn a_failure_has_the_last_line_of_errors() {
        let failure = run("echo 1; echo a >&2; echo b >&2; exit 3");
        assert_eq!(failure, Err("has failed (exit status: 3): b".to_owned()));
    }
}
