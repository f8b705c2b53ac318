// SPDX-License-Identifier: GPL-2.0

//! The CPUID data of real processors, which a test may modify.

use resctrl_model::hardware::features::Overrides;
use resctrl_model::hardware::{Cpuid, Hardware, Platform};
use resctrl_model::ids::Cbm;
use resctrl_model::monitoring::counter::Monitoring;
use std::cell::RefCell;
use std::collections::BTreeMap;

const DUMPS: &str = include_str!("cpuid.txt");
const EXTENDED: u32 = 0x8000_0000;

/// A register in an answer of CPUID.
#[derive(Clone, Copy)]
pub enum Register {
    Eax,
    Ebx,
    Ecx,
    Edx,
}

/// A processor, and a record of what detection did with it.
pub struct Processor {
    pub leaves: BTreeMap<(u32, u32), [u32; 4]>,
    pub nodes: u32,
    pub masks_stick: bool,
    pub probes: RefCell<Vec<Cbm>>,
    pub disabled: RefCell<Vec<&'static str>>,
}

impl Processor {
    /// Iterates over the names of all processors.
    pub fn names() -> impl Iterator<Item = &'static str> {
        DUMPS
            .lines()
            .filter_map(|line| Some(line.strip_prefix('[')?.split_once(']')?.0))
    }

    /// Returns the processor `name` of `cpuid.txt`.
    pub fn new(name: &str) -> Self {
        let (_, dump) = DUMPS.split_once(&format!("[{name}]")).expect(name);
        let mut leaves = BTreeMap::new();
        for line in dump.lines().skip(1).take_while(|line| !line.is_empty()) {
            let words = line.split(['.', ' ']).filter(|word| !word.is_empty());
            let hex = |word| u32::from_str_radix(word, 16).unwrap();
            let numbers: Vec<_> = words.take(6).map(hex).collect();
            leaves.insert((numbers[0], numbers[1]), numbers[2..].try_into().unwrap());
        }

        // The dumps leave out the vendor, the highest leaves and the two L1 caches.
        let (vendor, last_extended, caches) = if leaves.contains_key(&(4, 2)) {
            (b"Genu", 0x8000_0008, 4)
        } else {
            (b"Auth", 0x8000_0020, 0x8000_001d)
        };
        let (&(last_basic, _), _) = leaves.range(..(EXTENDED, 0)).last().unwrap();
        leaves.insert((0, 0), [last_basic, u32::from_le_bytes(*vendor), 0, 0]);
        leaves.insert((EXTENDED, 0), [last_extended, 0, 0, 0]);
        leaves.insert((caches, 0), [0x4121, 0x01c0_003f, 0x3f, 0]);
        leaves.insert((caches, 1), [0x4122, 0x01c0_003f, 0x3f, 0]);
        Self {
            leaves,
            nodes: 1,
            masks_stick: true,
            probes: RefCell::default(),
            disabled: RefCell::default(),
        }
    }

    /// Replaces one register of the leaf and subleaf `at`.
    pub fn with(mut self, at: (u32, u32), register: Register, value: u32) -> Self {
        self.leaves.entry(at).or_default()[register as usize] = value;
        self
    }

    /// Runs detection under the parameter `rdt`.
    pub fn detect(&self, rdt: &str) -> Option<Hardware> {
        Hardware::detect(self, Overrides::parse(rdt.as_bytes()).unwrap())
    }

    /// Returns the processor's features, including those that errata switch off by default.
    pub fn hardware(&self) -> Hardware {
        self.detect("l3cat,cmt,mbmtotal,mbmlocal").unwrap()
    }

    /// Returns the monitoring of [`Processor::hardware`].
    pub fn monitoring(&self) -> Monitoring {
        self.hardware().monitoring.unwrap()
    }
}

impl Cpuid for Processor {
    fn raw(&self, leaf: u32, subleaf: u32) -> [u32; 4] {
        // Past its last leaf, a processor answers with unrelated data.
        if leaf & !EXTENDED != 0 && leaf > self.leaves[&(leaf & EXTENDED, 0)][0] {
            return [u32::MAX; 4];
        }
        self.leaves
            .get(&(leaf, subleaf))
            .copied()
            .unwrap_or_default()
    }
}

impl Platform for Processor {
    fn l3_mask_sticks(&self, mask: Cbm) -> bool {
        self.probes.borrow_mut().push(mask);
        self.masks_stick
    }

    fn nodes_per_package(&self) -> u32 {
        self.nodes
    }

    fn disabled(&self, feature: &'static str, _nonsense: &'static str) {
        self.disabled.borrow_mut().push(feature);
    }
}
