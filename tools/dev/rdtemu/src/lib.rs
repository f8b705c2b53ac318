// SPDX-License-Identifier: GPL-2.0

//! Inspects and drives the RDT emulator from a program in its guest.
//!
//! [`command`] runs any command; the other functions parse the replies to common ones.

mod call;
pub mod protocol;

pub use call::{command, cpuid, start, stop};

use std::io::{Error, Result};

/// `IA32_QM_EVTSEL`, which selects a counter.
pub const QM_EVTSEL: u32 = 0xc8d;
/// `IA32_QM_CTR`, which shows it.
pub const QM_CTR: u32 = 0xc8e;
/// `IA32_PQR_ASSOC`, which holds a CPU's CLOSID and RMID.
pub const PQR_ASSOC: u32 = 0xc8f;

/// Defines a struct that is parsed from a line of `field=number` words.
macro_rules! record {
    ($(#[$doc:meta])* $name:ident { $($field:ident: $type:ty),* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct $name {
            $(pub $field: $type),*
        }

        impl std::str::FromStr for $name {
            type Err = Error;

            fn from_str(line: &str) -> Result<Self> {
                Ok(Self { $($field: field(line, stringify!($field))?),* })
            }
        }
    };
}

record! {
    /// A CPU's current ids, and the ids of its caches.
    Assoc { cpu: u32, closid: u32, rmid: u32, l3: u32, l2: u32 }
}

record! {
    /// An RMID's real traffic and occupancy in bytes, at a time on the emulator's clock.
    Truth { time_ns: u64, total: u64, local: u64, occupancy: u64 }
}

record! {
    /// What one CPU has done. `qm_burst` is the most counters that it read without turning
    /// interrupts back on.
    CpuCounts {
        instructions: u64, kernel_instructions: u64, qm_burst: u64,
        l2_hits: u64, l2_misses: u64, l3_hits: u64, l3_misses: u64
    }
}

record! {
    /// One CPU's accesses to one MSR.
    MsrCounts { cpu: u32, msr: u32, reads: u64, writes: u64 }
}

fn field<T: TryFrom<u64>>(line: &str, name: &str) -> Result<T> {
    let mut words = line.split_whitespace();
    let text = words.find_map(|word| word.strip_prefix(name)?.strip_prefix('='));
    let number = text.and_then(|text| match text.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    });
    (number.and_then(|number| number.try_into().ok()))
        .ok_or_else(|| Error::other(format!("no number for {name} in '{line}'")))
}

/// What the machine did between [`start`] and [`stop`]. The methods cover all CPUs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub cpus: Vec<CpuCounts>,
    pub msrs: Vec<MsrCounts>,
}

impl std::str::FromStr for Counts {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut counts = Self::default();
        for line in text.lines() {
            match line.contains(" msr=") {
                true => counts.msrs.push(line.parse()?),
                false => counts.cpus.push(line.parse()?),
            }
        }
        Ok(counts)
    }
}

impl Counts {
    /// Instructions in any mode.
    pub fn instructions(&self) -> u64 {
        self.cpus.iter().map(|cpu| cpu.instructions).sum()
    }

    /// Instructions in the kernel.
    pub fn kernel_instructions(&self) -> u64 {
        self.cpus.iter().map(|cpu| cpu.kernel_instructions).sum()
    }

    /// The most counters that a CPU read without turning interrupts back on.
    pub fn qm_burst(&self) -> u64 {
        self.cpus.iter().map(|cpu| cpu.qm_burst).max().unwrap_or(0)
    }

    /// Reads of any RDT register.
    pub fn msr_reads(&self) -> u64 {
        self.msrs.iter().map(|counts| counts.reads).sum()
    }

    /// Writes to any RDT register.
    pub fn msr_writes(&self) -> u64 {
        self.msrs.iter().map(|counts| counts.writes).sum()
    }

    /// Reads of `msr`.
    pub fn reads_of(&self, msr: u32) -> u64 {
        self.of(msr).map(|counts| counts.reads).sum()
    }

    /// Writes to `msr`.
    pub fn writes_of(&self, msr: u32) -> u64 {
        self.of(msr).map(|counts| counts.writes).sum()
    }

    fn of(&self, msr: u32) -> impl Iterator<Item = &MsrCounts> {
        self.msrs.iter().filter(move |counts| counts.msr == msr)
    }
}

/// The control registers, as text that can be compared between drivers.
pub fn dump() -> Result<String> {
    command("dump")
}

/// The ids under which the calling thread runs.
pub fn assoc() -> Result<Assoc> {
    command("assoc")?.parse()
}

/// The ids of every CPU.
pub fn cpus() -> Result<Vec<Assoc>> {
    command("cpus")?.lines().map(str::parse).collect()
}

/// What the physical `rmid` has really done in the L3 whose id is `domain`.
pub fn truth(domain: u32, rmid: u32) -> Result<Truth> {
    command(&format!("truth domain={domain} rmid={rmid}"))?.parse()
}

/// The same in all L3s together.
pub fn machine_truth(rmid: u32) -> Result<Truth> {
    command(&format!("truth all rmid={rmid}"))?.parse()
}

/// The counts since [`start`], up to [`stop`] if that has been called.
pub fn counts() -> Result<Counts> {
    command("counts")?.parse()
}

/// Runs `operation`, and returns its result with what the whole machine did meanwhile.
pub fn measure<T>(operation: impl FnOnce() -> T) -> Result<(T, Counts)> {
    start();
    let result = operation();
    stop();
    Ok((result, counts()?))
}
