// SPDX-License-Identifier: GPL-2.0

//! Starting a guest from the host, with the checkout as the working directory.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{fmt, fs};

use anyhow::{Context, Result};

/// The runner's name for the kernel's C driver.
pub const IN_TREE: &str = "in-tree";
/// The runner's name for the module.
pub const RUST: &str = "rust";

/// Marks an error as the one oops that is QEMU's fault, and that earns a second try.
#[derive(Debug)]
pub struct StaleBreakpoint;

impl fmt::Display for StaleBreakpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("QEMU ran an int3 that the kernel had already patched away")
    }
}

/// An emulated machine. Empty fields keep the runner's defaults.
#[derive(Clone, Copy, Default)]
pub struct Machine<'a> {
    /// The processor profile.
    pub profile: &'a str,
    /// Sockets, cores and caches.
    pub topology: &'a str,
    /// Options of the emulator.
    pub emulator: &'a str,
    /// The `rdt=` words.
    pub rdt: &'a str,
}

/// The driver that a guest runs.
#[derive(Clone)]
pub struct Driver {
    /// [`IN_TREE`] or [`RUST`].
    pub name: String,
    /// A module to load in place of the checkout's.
    pub module: Option<PathBuf>,
}

impl Driver {
    /// The driver of that name, as the checkout builds it.
    pub fn named(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            module: None,
        }
    }
}

impl Machine<'_> {
    /// The command that boots this machine and runs `script`, with `out` emptied and at `/out`.
    pub fn command(
        &self,
        driver: &Driver,
        out: &Path,
        timeout_s: u64,
        script: &str,
    ) -> Result<Command> {
        if out.exists() {
            fs::remove_dir_all(out)?;
        }
        fs::create_dir_all(out).with_context(|| format!("cannot create {}", out.display()))?;

        let mut command = Command::new("tools/vm");
        command.args(["run", "--machine", self.profile, "--driver", &driver.name]);
        for (option, value) in [
            ("--topology", self.topology),
            ("--emulator", self.emulator),
            ("--rdt", self.rdt),
        ] {
            if !value.is_empty() {
                command.args([option, value]);
            }
        }
        if let Some(module) = &driver.module {
            command.arg("--module").arg(module);
        }
        command
            .arg("--out")
            .arg(out)
            .args(["--timeout", &timeout_s.to_string(), "-c", script]);
        command.stdin(Stdio::null());
        Ok(command)
    }
}
