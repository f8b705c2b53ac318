// SPDX-License-Identifier: GPL-2.0

//! Per-CPU words that translated code updates without calling the plugin.

use crate::ffi;
use std::ffi::c_uint;

/// One word for each CPU, at first zero.
#[derive(Clone, Copy)]
pub struct PerCpu(pub ffi::ScoreboardField);

impl PerCpu {
    /// Makes `N` of them, which live as long as QEMU.
    pub fn allocate<const N: usize>() -> [Self; N] {
        // A cache line of the host for each CPU keeps their threads from contending.
        let entry_size = (N * size_of::<u64>()).next_multiple_of(64);
        // SAFETY: The function has no preconditions.
        let scoreboard = unsafe { ffi::qemu_plugin_scoreboard_new(entry_size) };
        std::array::from_fn(|index| {
            let offset = index * size_of::<u64>();
            Self(ffi::ScoreboardField { scoreboard, offset })
        })
    }

    pub fn get(self, cpu: usize) -> u64 {
        // SAFETY: The field lies within a live scoreboard, which has an entry for each started CPU.
        unsafe {
            match cpu < ffi::qemu_plugin_num_vcpus() as usize {
                true => ffi::qemu_plugin_u64_get(self.0, cpu as c_uint),
                false => 0,
            }
        }
    }

    /// Returns the word of `cpu`, and leaves it zero.
    pub fn take(self, cpu: usize) -> u64 {
        let value = self.get(cpu);
        if value != 0 {
            // SAFETY: As in `get`; only a CPU that has started can have a word that is not zero.
            unsafe { ffi::qemu_plugin_u64_set(self.0, cpu as c_uint, 0) };
        }
        value
    }
}
