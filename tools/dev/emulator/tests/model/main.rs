// SPDX-License-Identifier: GPL-2.0

//! Drives the hardware model as the plugin does, with no QEMU.

mod caches;
mod configuration;
mod monitoring;
mod registers;
mod tracking;

use rdt_emulator::{Config, Guest, Hardware, Mode, Refusal};
use rdtemu::{Counts, Truth, PQR_ASSOC, QM_CTR, QM_EVTSEL};

const OCCUPANCY: u64 = 1;
const TOTAL: u64 = 2;
const LOCAL: u64 = 3;
const UNAVAILABLE: u64 = 1 << 62;
const ERROR: u64 = 1 << 63;
const MIB: u64 = 1 << 20;

const L3_MASK: u32 = 0xc90;
const L2_MASK: u32 = 0xd10;
const L3_CDP: u32 = 0xc81;
const DELAY: u32 = 0xd50;
const CEILING: u32 = 0xc000_0200;

/// What the plugin would report, set by the test instead.
#[derive(Default)]
struct ScriptedGuest {
    now_ns: u64,
    instructions: u64,
    interrupts_on: bool,
}

impl Guest for ScriptedGuest {
    fn now_ns(&self) -> u64 {
        self.now_ns
    }

    fn instructions(&self, _cpu: usize, _mode: Mode) -> u64 {
        self.instructions
    }

    fn had_interrupts_on(&self) -> bool {
        self.interrupts_on
    }
}

/// A machine, seen from one of its CPUs.
struct Machine {
    hardware: Hardware,
    guest: ScriptedGuest,
    cpu: usize,
}

impl Machine {
    fn new(name: &str) -> Self {
        Self::with(name, "", "")
    }

    fn with(name: &str, topology: &str, options: &str) -> Self {
        Self {
            hardware: Hardware::new(&Config::new(name, topology, options).unwrap()),
            guest: ScriptedGuest::default(),
            cpu: 0,
        }
    }

    fn on(&mut self, cpu: usize) -> &mut Self {
        self.cpu = cpu;
        self
    }

    fn try_write(&mut self, msr: u32, value: u64) -> Result<(), Refusal> {
        self.hardware.write_msr(&self.guest, self.cpu, msr, value)
    }

    fn write(&mut self, msr: u32, value: u64) {
        self.try_write(msr, value).unwrap();
    }

    fn try_read(&mut self, msr: u32) -> Result<u64, Refusal> {
        self.hardware.read_msr(&self.guest, self.cpu, msr)
    }

    fn read(&mut self, msr: u32) -> u64 {
        self.try_read(msr).unwrap()
    }

    fn associate(&mut self, closid: u64, rmid: u64) {
        self.write(PQR_ASSOC, (closid << 32) | rmid);
    }

    fn counter(&mut self, rmid: u64, event: u64) -> u64 {
        self.write(QM_EVTSEL, (rmid << 32) | event);
        self.read(QM_CTR)
    }

    fn try_command(&mut self, line: &str) -> anyhow::Result<String> {
        self.hardware.command(&self.guest, self.cpu, line)
    }

    fn command(&mut self, line: &str) -> String {
        self.try_command(line).unwrap()
    }

    fn truth(&mut self, rmid: u64) -> Truth {
        self.command(&format!("truth rmid={rmid}")).parse().unwrap()
    }

    fn counts(&mut self) -> Counts {
        self.command("counts").parse().unwrap()
    }
}
