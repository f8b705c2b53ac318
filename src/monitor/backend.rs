// SPDX-License-Identifier: GPL-2.0

//! The kernel's memory and clock and the processor's registers, for the model's counts and sampler.

use super::peers::PeerLink;
use crate::hardware::registers;
use crate::model::hardware::Control;
use crate::model::ids::Rmid;
use crate::model::monitoring::{backend::Backend, counts::DomainCounts, event::Event};
use crate::sys;
use kernel::alloc::AllocError;
use kernel::prelude::*;

/// The counts of one L3 cache in the driver.
pub(super) type Counts = DomainCounts<KernelBackend>;

/// The backend of every cache. It reaches the registers of the CPU that calls it.
pub(crate) struct KernelBackend;

impl Backend for KernelBackend {
    type Error = AllocError;
    type Array<T> = KVVec<T>;
    type Box<T> = KBox<T>;
    type Peers = PeerLink;

    fn array<T>(
        len: usize,
        make: impl Fn() -> Result<T, AllocError>,
    ) -> Result<KVVec<T>, AllocError> {
        let mut array = KVVec::with_capacity(len, GFP_KERNEL)?;
        (0..len).try_for_each(|_| array.push(make()?, GFP_KERNEL))?;
        Ok(array)
    }

    fn boxed<T>(make: impl FnOnce() -> T) -> Result<KBox<T>, AllocError> {
        Ok(KBox::new_uninit(GFP_KERNEL)?.write(make()))
    }

    #[inline]
    fn now_ns(&self) -> u64 {
        sys::monotonic_ns()
    }

    #[inline]
    fn read_event(&self, rmid: Rmid, event: Event) -> u64 {
        registers::read_event(rmid, event)
    }

    #[inline]
    fn read_assigned(&self, counter: u16) -> u64 {
        registers::read_assigned(counter)
    }

    fn configure_counter(&self, counter: u16, rmid: Rmid, filter: Option<u32>) {
        registers::configure_counter(counter, rmid, filter);
    }

    fn write_control(&self, control: &Control, index: usize, value: u32) {
        registers::write_control(control, index, value);
    }
}
