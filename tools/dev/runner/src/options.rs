// SPDX-License-Identifier: GPL-2.0

//! The command line. `usage.txt` describes it.

use crate::boot::{Boot, Driver, Kernel};
use anyhow::{bail, Context, Result};
use lexopt::prelude::*;
use std::{num::NonZeroUsize, path::PathBuf, time::Duration};

/// What the user asked for.
pub enum Action {
    Help,
    Shell,
    Commands(String),
    Script {
        path: PathBuf,
        arguments: Vec<String>,
    },
    Test {
        filters: Vec<String>,
    },
}

/// A parsed command line.
pub struct Options {
    pub action: Action,
    pub boot: Boot,
    /// The machine, if one was named: the suite then runs on no other.
    pub only_machine: Option<String>,
    /// The driver, if one was named: the suite then runs with no other.
    pub only_driver: Option<Driver>,
    /// Whether the module takes over, wherever it would have the boot parameter.
    pub takeover: bool,
    pub kernel: Kernel,
    pub module: Option<PathBuf>,
    pub root: Option<PathBuf>,
    pub disk: Option<PathBuf>,
    pub out: Option<PathBuf>,
    pub timeout: Option<Duration>,
    pub qemu: Vec<String>,
    /// Variables for the guest's jobs, as `NAME=VALUE`.
    pub environment: Vec<String>,
    pub verbose: bool,
    pub jobs: Option<NonZeroUsize>,
    pub guests: Option<NonZeroUsize>,
    pub all_machines: bool,
    /// Whether to leave out the tests that are marked as slow.
    pub quick: bool,
    pub list: bool,
}

impl Options {
    /// Parses a command line.
    pub fn parse(mut parser: lexopt::Parser) -> Result<Self> {
        let mut options = Self {
            action: Action::Help,
            boot: Boot::default(),
            only_machine: None,
            only_driver: None,
            takeover: false,
            kernel: Kernel::Stock,
            module: None,
            root: None,
            disk: None,
            out: None,
            timeout: None,
            qemu: Vec::new(),
            environment: Vec::new(),
            verbose: false,
            jobs: None,
            guests: None,
            all_machines: false,
            quick: false,
            list: false,
        };
        let mut words = Vec::new();
        let mut commands = None;
        while let Some(argument) = parser.next()? {
            match argument {
                Short('h') | Long("help") => return Ok(options),
                Short('c') => commands = Some(parser.value()?.string()?),
                Long(name) => {
                    let name = name.to_owned();
                    options
                        .set(&name, &mut parser)
                        .with_context(|| format!("--{name}"))?;
                }
                Value(word) => words.push(word.string()?),
                Short(_) => return Err(argument.unexpected().into()),
            }
        }

        let (command, rest) = words.split_first().context("no command; see --help")?;
        options.action = match (command.as_str(), rest, commands) {
            ("run", [], Some(commands)) => Action::Commands(commands),
            ("run", [path, arguments @ ..], None) => Action::Script {
                path: path.into(),
                arguments: arguments.to_vec(),
            },
            ("run", ..) => bail!("run takes either a script or -c COMMANDS"),
            ("shell", [], None) => Action::Shell,
            ("test", _, None) if options.boot != Boot::default() => {
                bail!("the header of a test sets its machine's options")
            }
            ("test", filters, None) => Action::Test {
                filters: filters.to_vec(),
            },
            _ => bail!("cannot make sense of '{}'; see --help", words.join(" ")),
        };
        if !options.kernel.has_rust() {
            options.only_driver.get_or_insert(Driver::InTree);
        }
        let runs_script = matches!(options.action, Action::Commands(_) | Action::Script { .. });
        let loads_nothing = matches!(options.only_driver, Some(Driver::InTree | Driver::None));
        if options.disk.is_some() && !(runs_script && loads_nothing) {
            bail!("--disk goes with run, and with --driver in-tree or none");
        }
        if let Some(machine) = &options.only_machine {
            options.boot.machine.clone_from(machine);
        }
        options.boot.driver = options.booted_as(options.only_driver.unwrap_or(Driver::Rust));
        Ok(options)
    }

    /// The driver with which to boot a guest that is to have `driver`.
    pub fn booted_as(&self, driver: Driver) -> Driver {
        match driver {
            Driver::Rust if self.takeover => Driver::Takeover,
            _ => driver,
        }
    }

    fn set(&mut self, name: &str, parser: &mut lexopt::Parser) -> Result<()> {
        let mut value = || parser.value()?.string();
        match name {
            "machine" => self.only_machine = Some(value()?),
            "driver" => self.only_driver = Some(value()?.parse()?),
            "kernel" => self.kernel = value()?.parse()?,
            "module" => self.module = Some(value()?.into()),
            "root" => self.root = Some(value()?.into()),
            "disk" => self.disk = Some(value()?.into()),
            "out" => self.out = Some(value()?.into()),
            "timeout" => self.timeout = Some(seconds(&value()?)?),
            "qemu" => self
                .qemu
                .extend(value()?.split_whitespace().map(Into::into)),
            "env" => self.environment.push(assignment(value()?)?),
            "takeover" => self.takeover = true,
            "verbose" => self.verbose = true,
            "jobs" => self.jobs = Some(value()?.parse()?),
            "guests" => self.guests = Some(value()?.parse()?),
            "all-machines" => self.all_machines = true,
            "quick" => self.quick = true,
            "list" => self.list = true,
            _ if Boot::KEYS.contains(&name) => self.boot.set(name, &value()?)?,
            _ => bail!("unknown option; see --help"),
        }
        Ok(())
    }
}

/// Checks that `text` sets a variable of the shell.
fn assignment(text: String) -> Result<String> {
    let is_name = |name: &str| {
        name.starts_with(|first: char| !first.is_ascii_digit())
            && name
                .chars()
                .all(|it| it == '_' || it.is_ascii_alphanumeric())
    };
    match text.split_once('=') {
        Some((name, _)) if is_name(name) => Ok(text),
        _ => bail!("'{text}' is not NAME=VALUE"),
    }
}

/// Parses a timeout.
pub fn seconds(text: &str) -> Result<Duration> {
    let seconds: u32 = text
        .parse()
        .with_context(|| format!("'{text}' is not a whole number of seconds"))?;
    Ok(Duration::from_secs(seconds.into()))
}
