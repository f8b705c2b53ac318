// SPDX-License-Identifier: GPL-2.0

//! Sending an IPI without waiting for it, which a caller may do with its own interrupts off.

use super::{c, cpu::Cpu, percpu::PerCpu, word::full_barrier};
use kernel::prelude::*;
use kernel::sync::Arc;
use kernel::types::Opaque;

/// The handler of an [`AsyncIpi`].
pub(crate) trait IpiHandler: Send + Sync + 'static {
    /// Runs on the interrupted CPU, with interrupts off.
    fn handle_ipi(&self);
}

/// One CPU's `call_single_data_t`.
#[repr(align(32))]
struct Call(Opaque<c::__call_single_data>);

// SAFETY: `AsyncIpi::new()` fills the call in before it is shared. After that only
// `AsyncIpi::send()` and the kernel write to it, and its lock flag orders them. `drop()` only reads
// that flag.
unsafe impl Sync for Call {}

// SAFETY: An all-zero `call_single_data_t` is a valid call that is not queued.
unsafe impl Zeroable for Call {}

/// Makes other CPUs run [`IpiHandler::handle_ipi`]. Dropping this waits for pending IPIs.
///
/// # Invariants
///
/// Each of `calls` runs `Self::answer` with `_target` as its argument.
pub(crate) struct AsyncIpi<T: IpiHandler> {
    calls: PerCpu<Call>,
    _target: Arc<T>,
}

impl<T: IpiHandler> AsyncIpi<T> {
    /// Allocates one call for each CPU.
    pub(crate) fn new(target: Arc<T>) -> Result<Self> {
        let calls = PerCpu::<Call>::new()?;
        for cpu in Cpu::all() {
            // SAFETY: Nothing else knows the call yet.
            let call = unsafe { &mut *calls.of(cpu).0.get() };
            call.func = Some(Self::answer);
            call.info = Arc::as_ptr(&target).cast_mut().cast();
        }
        Ok(Self {
            calls,
            _target: target,
        })
    }

    /// Makes `cpu` run the handler as soon as its interrupts are on, and so before it executes
    /// another user instruction. An offline CPU is skipped. This takes `&mut self` because only one
    /// sender at a time may queue a call.
    pub(crate) fn send(&mut self, cpu: Cpu) {
        full_barrier();
        // SAFETY: The call is initialized, and `drop()` keeps it alive until it has run. Queueing
        // fails if the call is queued already. The handler has then not started, so its one run
        // serves both senders.
        unsafe {
            c::smp_call_function_single_async(cpu.number() as c_int, self.calls.of(cpu).0.get())
        };
    }

    /// # Safety
    ///
    /// To be called only through one of `calls`.
    unsafe extern "C" fn answer(target: *mut c_void) {
        // A sender that found the call still queued relies on this run to see that sender's stores.
        full_barrier();
        // SAFETY: By the type's invariant the pointer is `_target`, and `drop()` keeps that alive
        // until this handler has returned.
        unsafe { &*target.cast::<T>() }.handle_ipi();
    }
}

impl<T: IpiHandler> Drop for AsyncIpi<T> {
    fn drop(&mut self) {
        for cpu in Cpu::all() {
            // SAFETY: The call is valid. The kernel clears the flag just before it runs the call.
            while unsafe { c::glue_call_is_queued(self.calls.of(cpu).0.get()) } {
                core::hint::spin_loop();
            }
        }
        // SAFETY: `synchronize_rcu()` only waits. Handlers run with interrupts off, so a grace
        // period outlasts those that have started.
        unsafe { c::synchronize_rcu() };
    }
}
