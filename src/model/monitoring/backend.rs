// SPDX-License-Identifier: GPL-2.0

//! What counting and sampling need from their surroundings.
//!
//! The driver provides the kernel's memory and the processor's registers. The host tests provide a
//! simulated machine, and so run the same code as the driver's worker.

use crate::model::controller::{DemandRange, Report};
use crate::model::hardware::Control;
use crate::model::ids::{Closid, Rmid};
use crate::model::monitoring::event::Event;
use core::ops::DerefMut;

/// Memory, a clock, and the registers of one L3 cache.
pub trait Backend {
    /// The error of a failed allocation.
    type Error;
    /// An owned slice. The default one is empty.
    type Array<T>: DerefMut<Target = [T]> + Default;
    /// An owned value on the heap.
    type Box<T>: DerefMut<Target = T>;
    /// The link to the other domains.
    type Peers: Peers;

    /// Allocates a slice of `len` results of `make`.
    fn array<T>(
        len: usize,
        make: impl Fn() -> Result<T, Self::Error>,
    ) -> Result<Self::Array<T>, Self::Error>;

    /// Allocates memory, and then has `make` fill it, so that a large value can skip the stack.
    fn boxed<T>(make: impl FnOnce() -> T) -> Result<Self::Box<T>, Self::Error>;

    /// Returns the time on a monotonic clock, which is never zero.
    fn now_ns(&self) -> u64;

    /// Reads the raw count of `event` for `rmid`, as `IA32_QM_CTR` gives it.
    fn read_event(&self, rmid: Rmid, event: Event) -> u64;

    /// Reads the raw count of an assignable counter.
    fn read_assigned(&self, counter: u16) -> u64;

    /// Restarts an assignable counter on the transactions `filter` of `rmid`, or stops the counter.
    fn configure_counter(&self, counter: u16, rmid: Rmid, filter: Option<u32>);

    /// Sets the register `index` of `control` to what a schemata calls `value`.
    fn write_control(&self, control: &Control, index: usize, value: u32);
}

/// How one domain and the others inform each other about limits on the whole machine.
pub trait Peers {
    /// Iterates over the demands that the other domains have published for `closid`.
    fn others(&self, closid: Closid) -> impl Iterator<Item = DemandRange> + Clone;

    /// Returns the sum of the bytes that all domains have published for `closid`. The sum wraps.
    fn moved(&self, closid: Closid) -> u64;

    /// Publishes the outcome of a sample of `closid`.
    fn publish(&self, closid: Closid, report: Report);

    /// Withdraws this domain's demand for `closid`, which leaves its share to the others.
    fn withdraw(&self, closid: Closid);
}
