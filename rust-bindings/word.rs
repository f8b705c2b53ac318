// SPDX-License-Identifier: GPL-2.0

//! A shared word whose accesses compile to single instructions.

use core::arch::asm;
use core::cell::UnsafeCell;
use core::sync::atomic::{compiler_fence, Ordering::Acquire};
use kernel::prelude::*;

/// A `u64` that CPUs share without a lock.
///
/// Each operation of the `kernel` crate's atomics is a call into C, which costs too much in the
/// context switch. On x86 every load has acquire ordering and every store has release ordering.
#[derive(Default)]
#[repr(transparent)]
pub(crate) struct Word(UnsafeCell<u64>);

// SAFETY: Every access is one instruction on an aligned word, which x86 makes atomic.
unsafe impl Sync for Word {}

// SAFETY: Zero is a valid `u64`.
unsafe impl Zeroable for Word {}

impl Word {
    /// Creates a word.
    pub(crate) const fn new(value: u64) -> Self {
        Self(UnsafeCell::new(value))
    }

    /// Reads the word.
    #[inline]
    pub(crate) fn get(&self) -> u64 {
        // SAFETY: The pointer comes from a reference, and the kernel's memory model makes a volatile
        // read of an aligned word atomic.
        let value = unsafe { self.0.get().read_volatile() };
        compiler_fence(Acquire);
        value
    }

    /// Writes the word.
    #[inline]
    pub(crate) fn set(&self, value: u64) {
        // SAFETY: The pointer comes from a reference to a cell, and the access is atomic.
        unsafe {
            asm!("mov [{}], {}", in(reg) self.0.get(), in(reg) value, options(nostack, preserves_flags));
        }
    }

    /// Writes the word and returns what it held, with a full memory barrier.
    #[inline]
    pub(crate) fn swap(&self, mut value: u64) -> u64 {
        // SAFETY: The pointer comes from a reference to a cell, and the access is atomic.
        unsafe {
            asm!("xchg [{}], {}", in(reg) self.0.get(), inout(reg) value, options(nostack, preserves_flags));
        }
        value
    }
}

/// Orders every earlier memory access before every later one.
#[inline]
pub(crate) fn full_barrier() {
    Word::new(0).swap(0);
}
