// SPDX-License-Identifier: GPL-2.0

//! AMD's assignable bandwidth counters (ABMC), of which there are fewer than groups.

use resctrl_model::text::entries::MBM_L3_ASSIGNMENTS;

use crate::filesystem::counters::{Missing, Sample, EVENTS};
use crate::filesystem::path::GroupPath;
use crate::filesystem::Mount;
use crate::Result;

/// One counter in this many is left for the groups that other programs make.
const SPARE_ONE_IN: isize = 4;

/// A new group gets one counter for total traffic, and one for local traffic.
const COUNTERS_OF_A_GROUP: isize = 2;

/// Tells whether only the groups with an assigned counter are counted.
fn is_enabled(mount: &Mount) -> Result<bool> {
    let mode = mount.info("L3_MON/mbm_assign_mode")?;
    Ok(mode.is_some_and(|mode| mode.contains("[mbm_event]")))
}

/// Returns how many more groups can have counters, with enough left for others. It is negative if too
/// few are left already, and `None` if every group is counted.
pub fn groups_to_spare(mount: &Mount) -> Result<Option<isize>> {
    if !is_enabled(mount)? {
        return Ok(None);
    }
    let fewest = |file| -> Result<isize> {
        let count = |domain: &str| domain.split_once('=')?.1.parse().ok();
        let list = mount.info(file)?.unwrap_or_default();
        Ok(list.split(';').filter_map(count).min().unwrap_or(0))
    };
    let spare =
        fewest("L3_MON/available_mbm_cntrs")? - fewest("L3_MON/num_mbm_cntrs")? / SPARE_ONE_IN;
    Ok(Some(spare.div_euclid(COUNTERS_OF_A_GROUP)))
}

fn assigns_on_mkdir(mount: &Mount) -> Result<bool> {
    Ok(mount
        .info("L3_MON/mbm_assign_on_mkdir")?
        .is_some_and(|it| it == "1"))
}

/// Tells whether a new group's traffic would be counted, with enough counters left for others.
pub fn can_spare_counters(mount: &Mount) -> Result<bool> {
    match groups_to_spare(mount)? {
        None => Ok(true),
        Some(spare) => Ok(spare > 0 && assigns_on_mkdir(mount)?),
    }
}

/// Gives counters to the new `group`, unless the driver has done so.
pub fn assign_counters(mount: &Mount, group: &GroupPath) -> Result<()> {
    if is_enabled(mount)? && !assigns_on_mkdir(mount)? {
        // If the write fails, the group reads `Unassigned`.
        let _ = mount.write(
            group,
            MBM_L3_ASSIGNMENTS,
            b"mbm_total_bytes:*=e\nmbm_local_bytes:*=e",
        );
    }
    Ok(())
}

/// Marks the readings of each control group that has monitor groups, but no counter of its own.
///
/// The driver shows the sum of the monitor groups in that case, and nothing says that the control
/// group's own threads are missing from it.
pub fn mark_unassigned(mount: &Mount, sample: &mut Sample) -> Result<()> {
    if mount.system.processor.is_intel() || !is_enabled(mount)? {
        return Ok(());
    }
    let mut parents = Vec::from_iter(
        sample
            .keys()
            .filter(|it| it.is_monitor())
            .map(GroupPath::parent),
    );
    parents.dedup();
    for group in parents {
        let assignments = mount.read(&group, MBM_L3_ASSIGNMENTS)?.unwrap_or_default();
        for (name, list) in assignments.lines().filter_map(|it| it.split_once(':')) {
            let event = EVENTS.iter().position(|it| it.name() == name);
            let lacking = list
                .split(';')
                .filter_map(|it| it.strip_suffix("=_")?.parse().ok());
            let lacking: Vec<u32> = lacking.collect();
            for (domain, readings) in sample.get_mut(&group).into_iter().flatten() {
                if let Some(event) = event.filter(|_| lacking.contains(domain)) {
                    readings[event] = Err(Missing::Unassigned);
                }
            }
        }
    }
    Ok(())
}
