// SPDX-License-Identifier: GPL-2.0

//! A running guest, reached through files in the folder that it shares with the host.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{anyhow, Context, Error, Result};
use resctrl_testkit::vm::{Driver, Machine, StaleBreakpoint};

use super::machines;
use crate::script::{Request, Transcript};

/// Passes on what the runner says, and tells whether it has blamed QEMU for the guest's end.
fn relay(messages: impl Read) -> bool {
    let mut blames_qemu = false;
    for line in BufReader::new(messages).split(b'\n').map_while(Result::ok) {
        let line = String::from_utf8_lossy(&line);
        eprintln!("{line}");
        // A boot that the runner has retried by itself does not count.
        blames_qemu |= line.contains(&format!(": {StaleBreakpoint}: "));
    }
    blames_qemu
}

/// Replies come in the order of the requests.
pub struct Link {
    runner: Child,
    relay: Option<JoinHandle<bool>>,
    folder: PathBuf,
    sent: usize,
    received: usize,
}

impl Link {
    /// Boots a guest. Requests can be sent at once.
    pub fn start(
        machine: &Machine,
        driver: &Driver,
        folder: &Path,
        timeout_s: u64,
    ) -> Result<Self> {
        let script = if machines::shares_classes(machine) {
            "resctrl-fuzz serve-shared"
        } else {
            "resctrl-fuzz serve"
        };
        let mut command = machine.command(driver, folder, timeout_s, script)?;
        command.stderr(Stdio::piped());
        let mut runner = command.spawn().context("cannot start tools/vm")?;
        let messages = runner.stderr.take();
        Ok(Self {
            runner,
            relay: messages.map(|messages| thread::spawn(|| relay(messages))),
            folder: folder.to_owned(),
            sent: 0,
            received: 0,
        })
    }

    pub fn send(&mut self, request: &Request) -> Result<()> {
        let partial = self.folder.join("partial-request");
        fs::write(&partial, serde_json::to_vec(request)?)?;
        fs::rename(partial, self.folder.join(format!("request-{}", self.sent)))?;
        self.sent += 1;
        Ok(())
    }

    pub fn receive(&mut self) -> Result<Transcript> {
        let path = self.folder.join(format!("reply-{}", self.received));
        while !path.exists() {
            if self.runner.try_wait()?.is_some() {
                return Err(self.failure(&format!("stopped during request-{}", self.received)));
            }
            thread::sleep(Duration::from_millis(10));
        }
        self.received += 1;
        let transcript = serde_json::from_slice(&fs::read(&path)?)?;
        fs::remove_file(path)?;
        Ok(transcript)
    }

    /// Powers off, and fails if the runner saw a kernel warning or a bad register write.
    pub fn finish(mut self) -> Result<()> {
        self.send(&Request::PowerOff)?;
        match self.runner.wait()?.success() {
            true => Ok(()),
            false => Err(self.failure("failed")),
        }
    }

    /// The error for a runner that has ended badly.
    fn failure(&mut self, how: &str) -> Error {
        let error = anyhow!("the guest in {} {how}", self.folder.display());
        match self.relay.take().map(JoinHandle::join) {
            Some(Ok(true)) => error.context(StaleBreakpoint),
            _ => error,
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        // After an error elsewhere. The runner's timeout bounds the wait.
        if self.send(&Request::PowerOff).is_ok() {
            let _ = self.runner.wait();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_end_that_the_runner_blames_on_qemu_earns_a_retry() {
        let cause = StaleBreakpoint;
        let died = format!("vm: on turin, rust: {cause}: the kernel complained:\nOops: int3\n");
        let booted_again = format!("vm: {cause}; trying the boot once more\n");
        let crashed = "vm: on turin, rust: the kernel complained:\nOops: 0002\n";
        assert!(relay(died.as_bytes()));
        assert!(!relay(crashed.as_bytes()));
        assert!(!relay((booted_again + crashed).as_bytes()));
    }
}
