// SPDX-License-Identifier: GPL-2.0

//! The MSRs of Intel RDT and AMD QoS, under their vendors' names.
//!
//! Every function here acts on the CPU that calls it.

use crate::model::hardware::{Control, Hardware, Resource, ResourceKind};
use crate::model::ids::Rmid;
use crate::model::monitoring::event::{Event, ALL_TRANSACTIONS};
use crate::sys::{msr::Msr, word::Word};

/// Makes an [`Msr`] constant. A number that [`Msr::new`] rejects fails the build.
macro_rules! msr {
    ($number:literal) => {
        const { Msr::new($number).unwrap() }
    };
}

/// Per core. Each set bit disables one hardware prefetcher.
pub(crate) const MSR_MISC_FEATURE_CONTROL: Msr = msr!(0x1a4);

const IA32_L3_QOS_CFG: Msr = msr!(0xc81);
const IA32_L2_QOS_CFG: Msr = msr!(0xc82);
/// The bit of `IA32_L3_QOS_CFG` and `IA32_L2_QOS_CFG` that switches CDP on.
pub(super) const CDP_ENABLE: u64 = 1 << 0;

/// Selects the counter that [`IA32_QM_CTR`] shows. The CPUs of an L3 cache may share this register.
pub(super) const IA32_QM_EVTSEL: Msr = msr!(0xc8d);
mod qm_evtsel {
    /// The position of the RMID or, with [`EXTENDED_EVT_ID`], of an assignable counter's number.
    pub(super) const RMID_SHIFT: u32 = 32;
    /// Makes the low bits one of AMD's extended event ids.
    pub(super) const EXTENDED_EVT_ID: u64 = 1 << 31;
    /// The extended event id that reads an assignable counter.
    pub(super) const L3_CACHE_ABMC: u64 = 1;
}

/// The value of the selected counter.
pub(super) const IA32_QM_CTR: Msr = msr!(0xc8e);
const QM_CTR_ERROR: u64 = 1 << 63;

/// Per CPU. Holds the CLOSID and the RMID with which the CPU runs.
pub(crate) const IA32_PQR_ASSOC: Msr = msr!(0xc8f);

// Each resource has an array of registers, indexed by CLOSID. These are the first of each array.
pub(super) const IA32_L3_QOS_MASK_0: Msr = msr!(0xc90);
const IA32_L2_QOS_MASK_0: Msr = msr!(0xd10);
const IA32_L2_QOS_EXT_BW_THRTL_0: Msr = msr!(0xd50);
const L3QOS_BW_CONTROL_0: Msr = msr!(0xc000_0200);
const L3QOS_SMBW_CONTROL_0: Msr = msr!(0xc000_0280);

/// Per L3 cache. Says how the sub-NUMA clusters of the cache use its RMIDs.
const MSR_RMID_SNC_CONFIG: Msr = msr!(0xca0);
/// Set after a reset. While this bit is clear, each cluster has its own range of the RMIDs.
const SNC_RMIDS_SHARED: u64 = 1 << 0;

/// Configures one assignable counter of the L3 cache. Faults unless this CPU has set `ABMC_En`.
const L3_QOS_ABMC_CFG: Msr = msr!(0xc000_03fd);
mod abmc_cfg {
    /// Applies the other fields to the counter.
    pub(super) const CFG_EN: u64 = 1 << 63;
    /// Starts the counter.
    pub(super) const CTR_EN: u64 = 1 << 62;
    /// The position of the counter's number.
    pub(super) const CTR_ID_SHIFT: u32 = 48;
    /// The position of the RMID whose traffic is counted.
    pub(super) const BW_SRC_SHIFT: u32 = 32;
}

/// Per CPU. Enables AMD's extensions.
const L3_QOS_EXT_CFG: Msr = msr!(0xc000_03ff);
mod ext_cfg {
    /// Enables assignable bandwidth counters.
    pub(super) const ABMC_EN: u64 = 1 << 0;
    /// Makes I/O devices allocate cache with the highest CLOSID.
    pub(super) const SDCIAE_EN: u64 = 1 << 1;
    /// The fields that the driver sets. It preserves all other bits.
    pub(super) const KNOWN: u64 = ABMC_EN | SDCIAE_EN;
}

// Per L3 cache. Each holds the kinds of transaction that one bandwidth event counts.
const QOS_EVT_CFG_0: Msr = msr!(0xc000_0400);
const QOS_EVT_CFG_1: Msr = msr!(0xc000_0401);

/// A register, or a set of registers, that the driver uses.
pub(crate) enum Register<'a> {
    /// [`IA32_PQR_ASSOC`].
    Association,
    /// The masks or bandwidth limits of a resource, one for each CLOSID.
    Allocations(&'a Control),
    /// The CDP switch of a cache level.
    CdpSwitch(Msr),
    /// A register that enables a feature, and has the same value throughout the machine.
    FeatureSwitch(Msr),
    /// [`IA32_QM_EVTSEL`] and [`IA32_QM_CTR`], which hold no setting.
    Counter,
    /// The configuration of a bandwidth event, which can differ between L3 caches.
    EventConfig(Msr),
}

/// Calls `visit` for the registers that `hardware` has, and stops at the first error.
///
/// The checks at load and the takeover work from this list. It leaves out
/// `L3_QOS_ABMC_CFG`, whose state `monitor` keeps, and `MSR_MISC_FEATURE_CONTROL`, which is changed
/// only for a moment.
pub(crate) fn try_for_each<E>(
    hardware: &Hardware,
    visit: &mut dyn FnMut(Register<'_>) -> Result<(), E>,
) -> Result<(), E> {
    visit(Register::Association)?;
    for control in hardware.controls() {
        visit(Register::Allocations(control))?;
        if control.has_cdp() {
            visit(Register::CdpSwitch(qos_cfg(control.resource)))?;
        }
    }
    if Extensions::exist(hardware) {
        visit(Register::FeatureSwitch(L3_QOS_EXT_CFG))?;
    }
    if let Some(monitoring) = &hardware.monitoring {
        visit(Register::Counter)?;
        if monitoring.clusters > 1 {
            visit(Register::FeatureSwitch(MSR_RMID_SNC_CONFIG))?;
        }
        if monitoring.configurable {
            for event in monitoring.bandwidth_events() {
                visit(Register::EventConfig(event_config(event)))?;
            }
        }
    }
    Ok(())
}

/// Returns the register that holds the [`CDP_ENABLE`] bit of `resource`.
pub(super) fn qos_cfg(resource: Resource) -> Msr {
    match resource {
        Resource::L2 => IA32_L2_QOS_CFG,
        _ => IA32_L3_QOS_CFG,
    }
}

/// Returns the mask or bandwidth register number `index` of `control`.
pub(super) fn control_register(control: &Control, index: usize) -> Option<Msr> {
    let first = match (control.resource, control.kind) {
        (Resource::L3, _) => IA32_L3_QOS_MASK_0,
        (Resource::L2, _) => IA32_L2_QOS_MASK_0,
        (Resource::Mb, ResourceKind::Bandwidth(bandwidth)) if bandwidth.percent => {
            IA32_L2_QOS_EXT_BW_THRTL_0
        }
        (Resource::Mb, _) => L3QOS_BW_CONTROL_0,
        (Resource::Smba, _) => L3QOS_SMBW_CONTROL_0,
        (Resource::MbSystem, _) => return None,
    };
    Msr::new(first.number().checked_add(index.try_into().ok()?)?)
}

/// Converts `value` from the units of the `schemata` file to those of the registers of `control`.
pub(super) fn encode(control: &Control, value: u32) -> u64 {
    match control.kind {
        ResourceKind::Bandwidth(bandwidth) if bandwidth.percent => delay(value),
        _ => value.into(),
    }
}

/// Sets the register `index` of `control`. `value` is in the units of the `schemata` file.
///
/// Never write a value that was read from one of these registers: on Skylake, some masks and delays
/// read back as others.
pub(crate) fn write_control(control: &Control, index: usize, value: u32) {
    if let Some(register) = control_register(control, index) {
        register.write(encode(control, value));
    }
}

/// Converts a percentage of bandwidth to Intel's delay value, which is the percentage withheld.
fn delay(percent: u32) -> u64 {
    100u32.saturating_sub(percent).into()
}

/// Sets the register of every class of `control` to a full mask or to no limit.
pub(crate) fn reset_control(control: &Control) {
    for index in 0..control.closids.into() {
        write_control(control, index, control.unrestricted());
    }
}

/// The settings in AMD's `L3_QOS_EXT_CFG`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Extensions {
    /// `ABMC_En`: bandwidth is counted by assignable counters.
    pub(crate) assigning: bool,
    /// `SDCIAE_En`: I/O devices use the highest CLOSID.
    pub(crate) io_alloc: bool,
}

impl Extensions {
    /// Tells whether the driver has to manage `L3_QOS_EXT_CFG` on `hardware`.
    pub(crate) fn exist(hardware: &Hardware) -> bool {
        let assignable = hardware.monitoring.is_some_and(|it| it.counters > 0);
        hardware.has_io_alloc() || assignable || hardware.found_extended
    }

    /// Returns the settings of this CPU. Both are off if it lacks the register.
    pub(crate) fn current() -> Self {
        let value = L3_QOS_EXT_CFG.try_read().unwrap_or(0);
        Self {
            assigning: value & ext_cfg::ABMC_EN != 0,
            io_alloc: value & ext_cfg::SDCIAE_EN != 0,
        }
    }

    /// Writes these settings to this CPU, if the hardware has the register.
    pub(crate) fn apply(self, hardware: &Hardware) {
        if Self::exist(hardware) {
            let abmc = if self.assigning { ext_cfg::ABMC_EN } else { 0 };
            let sdciae = if self.io_alloc { ext_cfg::SDCIAE_EN } else { 0 };
            L3_QOS_EXT_CFG.write((L3_QOS_EXT_CFG.read() & !ext_cfg::KNOWN) | abmc | sdciae);
        }
    }
}

/// Splits the RMIDs of this L3 cache between its sub-NUMA clusters, or shares them as after a
/// reset.
pub(crate) fn split_rmids(split: bool) {
    let shared = if split { 0 } else { SNC_RMIDS_SHARED };
    MSR_RMID_SNC_CONFIG.write((MSR_RMID_SNC_CONFIG.read() & !SNC_RMIDS_SHARED) | shared);
}

/// Nonzero if the in-tree driver, which takes none of our locks, may write [`IA32_QM_EVTSEL`] too.
static VERIFY_SELECTIONS: Word = Word::new(0);

/// Makes every later read of a counter check that [`IA32_QM_EVTSEL`] still holds its selection.
/// Turning interrupts off is not enough, since the CPUs of a cache may share that register.
pub(crate) fn verify_selections() {
    VERIFY_SELECTIONS.set(1);
}

/// Reads the counter that `selection` names. If the selection keeps being overwritten, the result
/// has the error bit set.
fn read_counter(selection: u64) -> u64 {
    const TRIES: usize = 8;
    let read = |_| {
        IA32_QM_EVTSEL.write(selection);
        let value = IA32_QM_CTR.read();
        (VERIFY_SELECTIONS.get() == 0 || IA32_QM_EVTSEL.read() == selection).then_some(value)
    };
    (0..TRIES).find_map(read).unwrap_or(QM_CTR_ERROR)
}

/// Reads the raw count of `event` for `rmid`. Interrupts must be off.
pub(crate) fn read_event(rmid: Rmid, event: Event) -> u64 {
    read_counter((u64::from(rmid.0) << qm_evtsel::RMID_SHIFT) | event as u64)
}

/// Reads the raw count of an assignable counter. Interrupts must be off, and `ABMC_En` set.
pub(crate) fn read_assigned(counter: u16) -> u64 {
    let event = qm_evtsel::EXTENDED_EVT_ID | qm_evtsel::L3_CACHE_ABMC;
    read_counter((u64::from(counter) << qm_evtsel::RMID_SHIFT) | event)
}

/// Restarts an assignable counter, to count the transactions of `rmid` that `filter` selects.
/// Without a filter, stops the counter.
pub(crate) fn configure_counter(counter: u16, rmid: Rmid, filter: Option<u32>) {
    use abmc_cfg::{BW_SRC_SHIFT, CFG_EN, CTR_EN, CTR_ID_SHIFT};
    let target = (u64::from(counter) << CTR_ID_SHIFT) | (u64::from(rmid.0) << BW_SRC_SHIFT);
    L3_QOS_ABMC_CFG.write(CFG_EN | target | filter.map_or(0, |filter| CTR_EN | u64::from(filter)));
}

/// Returns the `QOS_EVT_CFG_n` register of a bandwidth event.
fn event_config(event: Event) -> Msr {
    match event {
        Event::Local => QOS_EVT_CFG_1,
        _ => QOS_EVT_CFG_0,
    }
}

/// Reads the transactions that a configurable event counts.
pub(crate) fn read_event_config(event: Event) -> u32 {
    event_config(event).read() as u32 & ALL_TRANSACTIONS
}

/// Sets the transactions that a configurable event counts. Returns true if that is a change, which
/// clears the hardware's counters of both events.
pub(crate) fn set_event_config(event: Event, config: u32) -> bool {
    let changes = read_event_config(event) != config;
    if changes {
        event_config(event).write(config.into());
    }
    changes
}
