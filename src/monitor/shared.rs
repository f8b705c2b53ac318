// SPDX-License-Identifier: GPL-2.0

//! The part of monitoring that needs no configuration lock.

use super::L3Monitor;
use crate::model::monitoring::counter::{self, Monitoring};
use crate::model::monitoring::rmid_pool::{RmidPool, Slot};
use crate::model::refusal::Outcome;
use crate::model::text::quoting::Excerpt;
use crate::sys::vectors::filled;
use crate::sys::{self, tracepoint::LimboEvent};
use kernel::prelude::*;
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::sync::{new_mutex, new_spinlock, Arc, Mutex, SpinLock};

/// The state that readers and workers use without the configuration lock.
#[pin_data]
pub(crate) struct Shared {
    pub(crate) monitoring: Monitoring,
    /// `max_threshold_occupancy`.
    threshold: Atomic<u32>,
    /// Whether bandwidth comes from assignable counters.
    pub(super) assigning: Atomic<bool>,
    /// Whether the kernel log already says that the assignable counters have run out.
    pub(super) warned_of_shortage: Atomic<bool>,
    /// How often a control group has begun to take over the bytes of a monitor group.
    pub(super) keeps: Atomic<u32>,
    pub(super) limbo_event: LimboEvent,
    #[pin]
    pub(super) pool: SpinLock<RmidPool<KVVec<Slot>>>,
    /// The online caches, sorted by id. Each holds a reference to this struct. The cycle ends when
    /// the cache goes offline and is removed from the list.
    #[pin]
    pub(crate) caches: Mutex<KVec<Arc<L3Monitor>>>,
}

impl Shared {
    /// Creates the state for a machine without CPUs or groups. `assigning` is the counting mode to
    /// start in, unless the module's parameter names one.
    pub(crate) fn new(monitoring: Monitoring, assigning: bool) -> Result<Arc<Self>> {
        let assigning = starts_assigning(assigning)?;
        let pool = RmidPool::new(filled(monitoring.rmids.into(), Slot::default)?);
        let init = pin_init!(Self {
            monitoring,
            threshold: Atomic::new(monitoring.default_threshold(sys::cpu::boot_cache_bytes())),
            assigning: Atomic::new(assigning && monitoring.counters > 0),
            warned_of_shortage: Atomic::new(false),
            keeps: Atomic::new(0),
            limbo_event: LimboEvent::find(),
            pool <- new_spinlock!(pool),
            caches <- new_mutex!(KVec::new()),
        });
        Arc::pin_init(init, GFP_KERNEL)
    }

    /// Returns the occupancy below which a freed RMID can be used again.
    pub(crate) fn threshold(&self) -> u32 {
        self.threshold.load(Relaxed)
    }

    /// Carries out a write to `max_threshold_occupancy`.
    pub(crate) fn set_threshold(&self, number: &[u8]) -> Outcome {
        let bytes = self
            .monitoring
            .parse_threshold(number, sys::cpu::boot_cache_bytes())?;
        self.threshold.store(bytes, Relaxed);
        Ok(())
    }

    /// Returns the number of RMIDs in limbo.
    pub(crate) fn rmids_in_limbo(&self) -> usize {
        self.pool.lock().in_limbo()
    }

    /// Tells whether bandwidth comes from assignable counters.
    pub(crate) fn is_assigning(&self) -> bool {
        self.assigning.load(Relaxed)
    }
}

/// Tells whether the module's parameter asks for assignable counters, where there are any.
fn starts_assigning(default: bool) -> Result<bool> {
    match sys::parameters::assign_mode() {
        b"" => Ok(default),
        word => counter::parse_assign_mode(word).map_err(|_| {
            let word = &Excerpt::from(word);
            pr_err!(
                "{}\n",
                format_args!("mbm_assign_mode= has no mode {word}; use default or mbm_event")
            );
            EINVAL
        }),
    }
}
