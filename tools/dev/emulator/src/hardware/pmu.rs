// SPDX-License-Identifier: GPL-2.0

//! A core PMU that counts, but never interrupts.

use super::counts::Activity;
use super::{Guest, Hardware};
use crate::cpuid::Vendor;
use crate::features::{GENERAL_COUNTERS, PMU_COUNTER_BITS};

const FIXED_COUNTERS: usize = 3;
const COUNTER_MASK: u64 = (1 << PMU_COUNTER_BITS) - 1;

const SELECT_USER: u64 = 1 << 16;
const SELECT_KERNEL: u64 = 1 << 17;
const SELECT_ENABLE: u64 = 1 << 22;

const INSTRUCTIONS: u16 = 0x00c0;
const CYCLES: u16 = 0x003c;
const REFERENCE_CYCLES: u16 = 0x013c;
const FIXED_EVENTS: [u16; FIXED_COUNTERS] = [INSTRUCTIONS, CYCLES, REFERENCE_CYCLES];

#[derive(Clone, Copy)]
pub enum Register {
    Select(usize),
    /// Intel's, to which a write gives only 32 bits and a sign.
    NarrowCounter(usize),
    Counter(usize),
    FixedCounter(usize),
    FixedControl,
    GlobalControl,
    Overflow,
}

impl Register {
    pub fn at(vendor: Vendor, msr: u32) -> Option<Self> {
        let index = |first: u32| (msr - first) as usize;
        Some(match (vendor, msr) {
            (Vendor::Intel, 0xc1..=0xc4) => Self::NarrowCounter(index(0xc1)),
            (Vendor::Intel, 0x186..=0x189) => Self::Select(index(0x186)),
            (Vendor::Intel, 0x309..=0x30b) => Self::FixedCounter(index(0x309)),
            (Vendor::Intel, 0x38d) => Self::FixedControl,
            (Vendor::Intel, 0x38f) => Self::GlobalControl,
            (Vendor::Intel, 0x38e | 0x390) => Self::Overflow,
            (Vendor::Amd, 0xc001_0000..=0xc001_0003) => Self::Select(index(0xc001_0000)),
            (Vendor::Amd, 0xc001_0004..=0xc001_0007) => Self::Counter(index(0xc001_0004)),
            _ => return None,
        })
    }
}

#[derive(Clone)]
pub struct Pmu {
    selects: [u64; GENERAL_COUNTERS],
    counters: [u64; GENERAL_COUNTERS],
    fixed: [u64; FIXED_COUNTERS],
    fixed_control: u64,
    global_control: u64,
    /// The activity, by mode, that the counters already include.
    counted: [Activity; 2],
}

impl Default for Pmu {
    fn default() -> Self {
        Self {
            selects: Default::default(),
            counters: Default::default(),
            fixed: Default::default(),
            fixed_control: 0,
            global_control: (1 << GENERAL_COUNTERS) - 1,
            counted: Default::default(),
        }
    }
}

/// How often the event with this unit mask and number occurs in `activity`.
fn occurrences(event: u16, activity: &Activity) -> u64 {
    match event {
        INSTRUCTIONS => activity.instructions,
        // A cycle for each instruction, and a round figure for each level's latency.
        CYCLES | REFERENCE_CYCLES | 0x0076 => {
            activity.instructions
                + 12 * activity.l2_hits
                + 40 * activity.l3_hits
                + 200 * activity.l3_misses
        }
        // Intel's L2 hits.
        0x02d1 => activity.l2_hits,
        // Intel's L2 misses and L3 references, and AMD's L2 misses.
        0x10d1 | 0x4f2e | 0x0964 => activity.l2_misses(),
        // Intel's L3 hits.
        0x04d1 => activity.l3_hits,
        // Intel's L3 misses, architectural and by load, and AMD's demand fills from DRAM.
        0x412e | 0x20d1 | 0x4843 => activity.l3_misses,
        // AMD's L2 requests.
        0xff60 => activity.l2_hits + activity.l2_misses(),
        _ => 0,
    }
}

impl Pmu {
    fn catch_up(&mut self, now: [Activity; 2]) {
        let [user, kernel] = [0, 1].map(|mode| now[mode] - self.counted[mode]);
        self.counted = now;
        let advance = |counter: &mut u64, event, in_user: bool, in_kernel: bool| {
            let count = u64::from(in_user) * occurrences(event, &user)
                + u64::from(in_kernel) * occurrences(event, &kernel);
            *counter = (*counter + count) & COUNTER_MASK;
        };
        for (index, counter) in self.counters.iter_mut().enumerate() {
            let select = self.selects[index];
            if select & SELECT_ENABLE != 0 && (self.global_control >> index) & 1 == 1 {
                let (user, kernel) = (select & SELECT_USER != 0, select & SELECT_KERNEL != 0);
                advance(counter, select as u16, user, kernel);
            }
        }
        for (index, counter) in self.fixed.iter_mut().enumerate() {
            let rings = self.fixed_control >> (4 * index);
            if (self.global_control >> (32 + index)) & 1 == 1 {
                advance(counter, FIXED_EVENTS[index], rings & 2 != 0, rings & 1 != 0);
            }
        }
    }

    pub fn read(&self, register: Register) -> u64 {
        match register {
            Register::Select(index) => self.selects[index],
            Register::NarrowCounter(index) | Register::Counter(index) => self.counters[index],
            Register::FixedCounter(index) => self.fixed[index],
            Register::FixedControl => self.fixed_control,
            Register::GlobalControl => self.global_control,
            Register::Overflow => 0,
        }
    }

    pub fn write(&mut self, register: Register, value: u64) {
        match register {
            Register::Select(index) => self.selects[index] = value,
            Register::NarrowCounter(index) => {
                self.counters[index] = value as i32 as u64 & COUNTER_MASK;
            }
            Register::Counter(index) => self.counters[index] = value & COUNTER_MASK,
            Register::FixedCounter(index) => self.fixed[index] = value & COUNTER_MASK,
            Register::FixedControl => self.fixed_control = value,
            Register::GlobalControl => self.global_control = value,
            Register::Overflow => {}
        }
    }
}

impl Hardware {
    /// Executes RDPMC on `cpu`, if the counter exists.
    pub fn read_pmc(&mut self, guest: &impl Guest, cpu: usize, selector: u32) -> Option<u64> {
        const FIXED: u32 = 1 << 30;
        let present = self.config.options.pmu;
        let pmu = self.pmu(guest, cpu);
        let counters = match selector & FIXED {
            0 => &pmu.counters[..],
            _ => &pmu.fixed[..],
        };
        let counter = counters.get((selector & !FIXED) as usize);
        counter.copied().filter(|_| present)
    }

    /// The PMU of `cpu`, with its counters up to date.
    pub(super) fn pmu(&mut self, guest: &impl Guest, cpu: usize) -> &mut Pmu {
        let activity = self.activity(guest, cpu);
        let pmu = &mut self.threads[cpu].pmu;
        pmu.catch_up(activity);
        pmu
    }
}
