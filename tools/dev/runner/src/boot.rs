// SPDX-License-Identifier: GPL-2.0

//! The parameters that make one guest differ from another.

use anyhow::{bail, Context, Result};
use std::{fmt, str::FromStr};

/// Which resctrl driver a guest has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Driver {
    /// The in-tree driver is off and our module is loaded.
    Rust,
    /// The in-tree driver is on, and our module has taken its place.
    Takeover,
    /// The kernel's own driver is on.
    InTree,
    /// The in-tree driver is off and nothing is loaded.
    None,
}

impl Driver {
    /// The name on the command line and in `$DRIVER`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Rust => "rust",
            Self::Takeover => "takeover",
            Self::InTree => "in-tree",
            Self::None => "none",
        }
    }
}

impl FromStr for Driver {
    type Err = anyhow::Error;

    fn from_str(name: &str) -> Result<Self> {
        [Self::Rust, Self::Takeover, Self::InTree, Self::None]
            .into_iter()
            .find(|driver| driver.name() == name)
            .with_context(|| {
                format!("no driver is called '{name}'; use rust, takeover, in-tree or none")
            })
    }
}

/// Which kernel a guest boots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kernel {
    /// Debian's pinned kernel.
    Stock,
    /// Our build with KASAN, lockdep and kmemleak.
    Debug,
    /// Debian's kernel of the series before the pinned one.
    Older,
    /// Our build of the oldest series that can load the module, with symbol versions.
    Oldest,
    /// The real-time flavour of the pinned kernel.
    Rt,
    /// The default kernel of Debian's stable release, which has only the C driver.
    Stable,
    /// The same, of the release before.
    Oldstable,
}

impl Kernel {
    const ALL: [Self; 7] = [
        Self::Stock,
        Self::Debug,
        Self::Rt,
        Self::Older,
        Self::Oldest,
        Self::Stable,
        Self::Oldstable,
    ];

    /// The kernels that can load the module.
    pub fn with_module() -> Vec<Self> {
        Self::ALL.into_iter().filter(|it| it.has_rust()).collect()
    }

    /// Whether the kernel can load a module that is written in Rust.
    pub fn has_rust(self) -> bool {
        !matches!(self, Self::Stable | Self::Oldstable)
    }

    /// The name that `tools/dev/setup/kernel` takes, and `$KERNEL`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Stock => "stock",
            Self::Debug => "debug",
            Self::Older => "7.2",
            Self::Oldest => "7.0",
            Self::Rt => "rt",
            Self::Stable => "6.12",
            Self::Oldstable => "6.1",
        }
    }

    /// How many times longer than usual things may take.
    pub fn slowdown(self) -> u32 {
        if self == Self::Debug {
            4
        } else {
            1
        }
    }
}

impl FromStr for Kernel {
    type Err = anyhow::Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "7.3" => Ok(Self::Stock),
            "older" => Ok(Self::Older),
            _ => Self::ALL
                .into_iter()
                .find(|kernel| kernel.name() == name)
                .with_context(|| {
                    let names = Self::ALL.map(Self::name).join(", ");
                    format!("no kernel is called '{name}'; use one of {names}")
                }),
        }
    }
}

/// A machine and the way it is booted. Tests with equal values can share a guest.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Boot {
    pub machine: String,
    pub topology: String,
    pub emulator: String,
    pub append: String,
    pub rdt: String,
    pub memory_mib: u32,
    pub driver: Driver,
}

impl Default for Boot {
    fn default() -> Self {
        Self {
            machine: "icelake".into(),
            topology: String::new(),
            emulator: String::new(),
            append: String::new(),
            rdt: String::new(),
            memory_mib: 512,
            driver: Driver::Rust,
        }
    }
}

impl Boot {
    /// The keys of [`Boot::set`]. Options and test headers have the same ones.
    pub const KEYS: [&str; 6] = ["topology", "emulator", "cpuid", "append", "rdt", "memory"];

    /// Sets a parameter by name. Lists add to what was given before.
    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        match key {
            "topology" => extend(&mut self.topology, ',', value),
            "emulator" => extend(&mut self.emulator, ',', value),
            "cpuid" => extend(&mut self.emulator, ',', &format!("cpuid={value}")),
            "append" => extend(&mut self.append, ' ', value),
            "rdt" => extend(&mut self.rdt, ',', value),
            "memory" => {
                self.memory_mib = value
                    .parse()
                    .with_context(|| format!("memory '{value}' is not a number of MiB"))?;
            }
            _ => bail!("unknown key '{key}'"),
        }
        Ok(())
    }

    /// Has the emulator check the machine, the topology and its options.
    pub fn emulator_config(&self) -> Result<rdt_emulator::Config> {
        let mut options = self.emulator.clone();
        // The in-tree driver switches CDP before it resets the masks.
        if matches!(self.driver, Driver::InTree | Driver::Takeover) {
            extend(&mut options, ',', "cdp-order=any");
        }
        rdt_emulator::Config::new(&self.machine, &self.topology, &options)
    }
}

fn extend(list: &mut String, separator: char, items: &str) {
    if !list.is_empty() && !items.is_empty() {
        list.push(separator);
    }
    list.push_str(items);
}

impl fmt::Display for Boot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {}", self.machine, self.driver.name())
    }
}
