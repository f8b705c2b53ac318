// SPDX-License-Identifier: GPL-2.0

//! Cache pseudo-locking: memory that is loaded into a part of a cache that nothing else may fill.
//!
//! It imports `hardware`, `model` and `sys`.

mod region;

use crate::hardware::cpuset::CpuSet;
use crate::model::allocation::schemata::LockRequest;
use crate::model::hardware::errata::PseudoLockSupport;
use crate::model::ids::Closid;
use crate::model::refusal::{Outcome, Refusal};
use crate::sys::{builtin_fs::Builtin, chardev, debugfs, pages::Pages, pm_qos::WakeupLimit};
use core::num::NonZeroUsize;
use kernel::prelude::*;
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::sync::Arc;
use region::Region;

/// A limit on wake-up latency that keeps a CPU out of the idle states that flush its caches.
const WAKEUP_MICROSECONDS: i32 = 30;

/// The device class and the debugfs directory in which regions appear.
pub(crate) struct Interfaces {
    class: Arc<chardev::DeviceClass>,
    debugfs: Arc<debugfs::Directory>,
}

impl Interfaces {
    /// Registers the device class and the debugfs directory, which an `in_tree` driver has already.
    pub(crate) fn new(in_tree: Option<Builtin>) -> Result<Self> {
        Ok(Self {
            class: Arc::new(chardev::DeviceClass::new(c"pseudo_lock")?, GFP_KERNEL)?,
            debugfs: Arc::new(debugfs::Directory::resctrl(in_tree)?, GFP_KERNEL)?,
        })
    }
}

/// Returns a function that turns an error in `step` of making a region into a refusal.
fn failed(step: &'static str) -> impl Fn(Error) -> Refusal {
    move |error| match error {
        ENOMEM => Refusal::OutOfMemory,
        ENOSPC => Refusal::TooManyRegions(chardev::MAX_DEVICES),
        _ => Refusal::RegionSetup(step, error.to_errno()),
    }
}

/// A region that has its memory, but is not in the cache yet.
pub(crate) struct PreparedRegion {
    region: Arc<Region>,
    wakeup_limits: KVec<WakeupLimit>,
}

impl PreparedRegion {
    /// Reserves `size` bytes for the cache of `cpus`, and keeps those CPUs from sleeping deeply.
    pub(crate) fn new(
        size: usize,
        line: u32,
        cpus: Arc<CpuSet>,
        locking: PseudoLockSupport,
    ) -> Outcome<Self> {
        if size > Pages::MAX_LEN {
            return Err(Refusal::RegionTooLarge(size, Pages::MAX_LEN));
        }
        let pages = Pages::new(size).map_err(|_| Refusal::NoRegionMemory(size))?;
        let mut wakeup_limits = KVec::new();
        for cpu in cpus.iter() {
            let limit = WakeupLimit::new(cpu, WAKEUP_MICROSECONDS);
            wakeup_limits.push(limit.map_err(failed("restricting C-states"))?, GFP_KERNEL)?;
        }
        let region = Region {
            pages,
            line: NonZeroUsize::new(line as usize).unwrap_or(NonZeroUsize::MIN),
            cpus,
            locking,
            abandoned: Atomic::new(false),
        };
        Ok(Self {
            region: Arc::new(region, GFP_KERNEL)?,
            wakeup_limits,
        })
    }

    /// Loads the region into the cache, and creates its device and debugfs file. The class `closid`
    /// must already have the mask of `request`.
    pub(crate) fn lock(
        self,
        interfaces: &Interfaces,
        name: &[u8],
        closid: Closid,
        request: LockRequest,
    ) -> Outcome<KBox<LockedRegion>> {
        let (slot, region) = (KBox::new_uninit(GFP_KERNEL)?, self.region);
        region.load(closid);
        let device = chardev::Device::new(&interfaces.class, name, region.clone())
            .map_err(failed("creating the device"))?;
        // Create the debugfs file last. If a later step failed, the file would have to be removed
        // under the caller's configuration lock, which can deadlock.
        let file = c"pseudo_lock_measure";
        let measure =
            debugfs::CommandDirectory::new(&interfaces.debugfs, name, file, region.clone())
                .map_err(failed("creating the debugfs file"))?;
        let locked = LockedRegion {
            request,
            region,
            _device: device,
            _measure: measure,
            _wakeup_limits: self.wakeup_limits,
        };
        Ok(KBox::write(slot, locked))
    }
}

/// A locked region with its device and debugfs file, owned by its group.
///
/// Dropping this waits for measurements, which may wait for CPU hotplug, which may wait for the
/// configuration lock. So it must be dropped without that lock.
pub(crate) struct LockedRegion {
    /// Where the region is.
    pub(crate) request: LockRequest,
    region: Arc<Region>,
    _device: chardev::Device,
    _measure: debugfs::CommandDirectory<Region>,
    _wakeup_limits: KVec<WakeupLimit>,
}

impl LockedRegion {
    /// Returns the CPUs of the region's cache, unless that has gone offline.
    pub(crate) fn cpus(&self) -> Outcome<&Arc<CpuSet>> {
        let cpus = Some(&self.region.cpus).filter(|cpus| !cpus.is_empty());
        cpus.ok_or(Refusal::Gone("cache of this region"))
    }

    /// Returns the size of the region.
    pub(crate) fn size(&self) -> usize {
        self.region.pages.len()
    }
}

impl Drop for LockedRegion {
    fn drop(&mut self) {
        self.region.abandoned.store(true, Relaxed);
    }
}
