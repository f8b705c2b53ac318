// SPDX-License-Identifier: GPL-2.0

//! The online CPUs of a domain, and running code on one of them.

use crate::sys::vectors::filled;
use crate::sys::{cpu::Cpu, word::Word};
use kernel::alloc::AllocError;
use kernel::prelude::*;

const NOBODY: u64 = u64::MAX;

/// A set of online CPUs. Changing it needs the configuration lock, and reading it needs no lock.
pub(crate) struct CpuSet {
    words: KVec<Word>,
    /// The least isolated member at the time of the last change, or `NOBODY` if the set is empty.
    cached_delegate: Word,
}

impl CpuSet {
    /// Creates an empty set.
    pub(crate) fn new() -> Result<Self, AllocError> {
        Ok(Self {
            words: filled(Cpu::room().div_ceil(64) as usize, Word::default)?,
            cached_delegate: Word::new(NOBODY),
        })
    }

    fn word_and_bit(&self, cpu: Cpu) -> Option<(&Word, u64)> {
        let word = self.words.get(cpu.number() as usize / 64)?;
        Some((word, 1 << (cpu.number() % 64)))
    }

    /// Tells whether `cpu` is a member.
    pub(crate) fn contains(&self, cpu: Cpu) -> bool {
        self.word_and_bit(cpu)
            .is_some_and(|(word, bit)| word.get() & bit != 0)
    }

    /// Iterates over the members.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Cpu> + '_ {
        Cpu::all().filter(|&cpu| self.contains(cpu))
    }

    /// Tells whether the sets share a member.
    pub(crate) fn intersects(&self, other: &Self) -> bool {
        self.words
            .iter()
            .zip(&other.words)
            .any(|(ours, theirs)| ours.get() & theirs.get() != 0)
    }

    /// Adds `cpu`.
    pub(crate) fn insert(&self, cpu: Cpu) {
        if let Some((word, bit)) = self.word_and_bit(cpu) {
            word.set(word.get() | bit);
        }
        self.choose_delegate(self.iter());
    }

    /// Removes `cpu`, on which the caller runs.
    pub(crate) fn remove(&self, cpu: Cpu) {
        let Some((word, bit)) = self.word_and_bit(cpu).filter(|_| self.contains(cpu)) else {
            return;
        };
        // Choose another delegate before clearing the bit. Otherwise `run()` on another CPU would
        // interrupt `cpu`, find that it is no longer a member, and try again. That stream of IPIs
        // could keep this function from finishing.
        self.choose_delegate(self.iter().filter(|&other| other != cpu));
        word.set(word.get() & !bit);
    }

    fn choose_delegate(&self, members: impl Iterator<Item = Cpu>) {
        let number = least_isolated(members).map_or(NOBODY, |cpu| cpu.number().into());
        self.cached_delegate.set(number);
    }

    /// Returns the delegate: the member that runs work on behalf of the set. It is the least
    /// isolated one, so that isolated CPUs are not interrupted.
    pub(crate) fn delegate(&self) -> Option<Cpu> {
        let cached_delegate = Cpu::new(self.cached_delegate.get().try_into().ok()?)?;
        if cached_delegate.isolation() == 0 {
            return Some(cached_delegate);
        }
        // Search again, because a module is not told when a CPU joins or leaves a cpuset partition.
        least_isolated(self.iter()).or(Some(cached_delegate))
    }

    /// Tells whether the set has no member.
    pub(crate) fn is_empty(&self) -> bool {
        self.cached_delegate.get() == NOBODY
    }

    /// Runs `action` with interrupts off on a member: the caller's CPU if that is one, otherwise
    /// the delegate, by one IPI. Returns `None` if the set is empty.
    ///
    /// This needs no hotplug lock. A CPU is only ever removed by code that runs on that CPU, so a
    /// CPU that finds itself in the set with interrupts off stays in it until the action ends.
    pub(crate) fn run<R: Send>(&self, action: impl FnOnce() -> R + Send) -> Option<R> {
        let (mut action, mut result) = (Some(action), None);
        self.run_once(&mut || result = action.take().map(|action| action()))?;
        result
    }

    /// This part is not generic, to save code and to keep symbol names within the kernel's limit.
    fn run_once(&self, action: &mut (dyn FnMut() + Send)) -> Option<()> {
        loop {
            let here = Some(Cpu::current()).filter(|&cpu| self.contains(cpu));
            let cpu = here.or_else(|| self.delegate())?;
            if let Ok(Some(())) = cpu.run(|| self.contains(cpu).then(&mut *action)) {
                return Some(());
            }
        }
    }
}

/// Returns the least isolated of `cpus`, and the first if several are equal.
fn least_isolated(cpus: impl Iterator<Item = Cpu>) -> Option<Cpu> {
    cpus.min_by_key(|cpu| cpu.isolation())
}
