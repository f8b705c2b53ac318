// SPDX-License-Identifier: GPL-2.0

//! The files on the host that every guest of a run is made from.

use crate::{boot::Kernel, options::Options};
use anyhow::{ensure, Context, Result};
use std::{
    env, fs,
    path::{Path, PathBuf},
    process::{self, Command, Stdio},
};

/// What all guests of one run have in common.
pub struct Host {
    pub checkout: PathBuf,
    pub kernel: Kernel,
    /// Holds `vmlinux` and `modules/`.
    pub kernel_files: PathBuf,
    /// The module's contents. It is read once, so that a rebuild cannot change it during a run.
    pub module: Option<Vec<u8>>,
    /// The Debian root that supplies `/usr` and `/etc`.
    pub root: PathBuf,
    /// A root filesystem to boot in place of the runner's own.
    pub disk: Option<PathBuf>,
    pub out: Option<PathBuf>,
    pub qemu_arguments: Vec<String>,
    pub environment: Vec<String>,
    pub verbose: bool,
}

impl Host {
    /// Finds or builds the kernel and, if `needs_module`, the module.
    pub fn prepare(options: &Options, needs_module: bool) -> Result<Self> {
        let checkout = checkout()?;
        let kernel = options.kernel;
        let module = match &options.module {
            Some(path) => Some(read(path)?),
            None if needs_module => {
                let built = set_up(&checkout, "build-module", &[kernel.name()])?;
                Some(read_without_debug_info(&built)?)
            }
            None => None,
        };
        let root = match &options.root {
            Some(root) => root.clone(),
            None => path_from_wrapper("RESCTRL_CACHE")?.join("sysroot"),
        };
        ensure!(
            root.join("usr").is_dir(),
            "{} is not a Debian root",
            root.display()
        );
        if let Some(out) = &options.out {
            fs::create_dir_all(out).with_context(|| out.display().to_string())?;
        }
        Ok(Self {
            module,
            kernel_files: set_up(&checkout, "kernel", &[kernel.name(), "boot"])?,
            checkout,
            kernel,
            root,
            disk: options.disk.clone(),
            out: options.out.clone(),
            qemu_arguments: options.qemu.clone(),
            environment: options.environment.clone(),
            verbose: options.verbose,
        })
    }

    /// The folder of the emulator's plugin and the guest programs.
    pub fn programs(&self) -> PathBuf {
        self.checkout.join("build/bin")
    }
}

/// The top of the project's source.
pub fn checkout() -> Result<PathBuf> {
    path_from_wrapper("RESCTRL_CHECKOUT")
}

fn path_from_wrapper(variable: &str) -> Result<PathBuf> {
    let path = env::var_os(variable).context("start this program through tools/vm")?;
    Ok(path.into())
}

/// Reads a file, and names it in the error.
pub fn read(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).with_context(|| path.display().to_string())
}

/// Debug information is nine tenths of the module, and a guest would copy it at every load.
fn read_without_debug_info(module: &Path) -> Result<Vec<u8>> {
    let copy = env::temp_dir().join(format!("resctrl-vm.{}.ko", process::id()));
    let mut strip = Command::new("strip");
    let status = strip
        .arg("--strip-debug")
        .arg("-o")
        .args([copy.as_path(), module])
        .status()?;
    ensure!(status.success(), "cannot strip {}", module.display());
    let contents = read(&copy);
    fs::remove_file(&copy)?;
    contents
}

/// Lists a folder in the order of its names.
pub fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = fs::read_dir(folder)
        .with_context(|| folder.display().to_string())?
        .map(|entry| Ok(entry?.path()))
        .collect::<Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}

/// Runs a script of `tools/dev/setup`, which prints the path of what it made.
fn set_up(checkout: &Path, script: &str, arguments: &[&str]) -> Result<PathBuf> {
    let output = Command::new(checkout.join("tools/dev/setup").join(script))
        .args(arguments)
        .stderr(Stdio::inherit())
        .output()?;
    ensure!(output.status.success(), "tools/dev/setup/{script} failed");
    Ok(String::from_utf8(output.stdout)?.trim_end().into())
}
