// SPDX-License-Identifier: GPL-2.0

//! AMD's assignable bandwidth counters (ABMC), of which there are fewer than groups.

use resctrl_model::text::entries::MBM_L3_ASSIGNMENTS;

use crate::filesystem::counters::{Missing, Sample, EVENTS};
use crate::filesystem::path::GroupPath;
use crate::filesystem::Mount;
use crate::Result;

/// One counter in this many is left for the groups that other programs make.
const SPARE_ONE_IN: u32 = 4;

/// A new group gets one counter for total traffic, and one for local traffic.
const COUNTERS_OF_A_GROUP: u32 = 2;

/// Tells whether only the groups with an assigned counter are counted.
fn is_enabled(mount: &Mount) -> Result<bool> {
    let mode = mount.info("L3_MON/mbm_assign_mode")?;
    Ok(mode.is_some_and(|mode| mode.contains("[mbm_event]")))
}

/// Tells whether a new group's traffic would be counted, with enough counters left for others.
pub fn can_spare_counters(mount: &Mount) -> Result<bool> {
    if !is_enabled(mount)? {
        return Ok(true);
    }
    let info = |file| mount.info(file).map(Option::unwrap_or_default);
    let fewest = |file| {
        let count = |domain: &str| domain.split_once('=')?.1.parse::<u32>().ok();
        info(file).map(|list| list.split(';').filter_map(count).min().unwrap_or(0))
    };
    let needed = fewest("L3_MON/num_mbm_cntrs")? / SPARE_ONE_IN + COUNTERS_OF_A_GROUP;
    Ok(info("L3_MON/mbm_assign_on_mkdir")? == "1"
        && fewest("L3_MON/available_mbm_cntrs")? >= needed)
}

/// Gives back the counters of `group`.
pub fn release_counters(mount: &Mount, group: &GroupPath) {
    // The write fails if another program has removed the group, which frees the counters too.
    let none = b"mbm_total_bytes:*=_\nmbm_local_bytes:*=_";
    let _ = mount.write(group, MBM_L3_ASSIGNMENTS, none);
}

/// Marks the readings of the control group `group` for which it has no counter of its own.
///
/// The driver shows the sum of the monitor groups in that case, and nothing says that the control
/// group's own threads are missing from it.
pub fn mark_unassigned(mount: &Mount, group: &GroupPath, sample: &mut Sample) -> Result<()> {
    if !is_enabled(mount)? {
        return Ok(());
    }
    let assignments = mount.read(group, MBM_L3_ASSIGNMENTS)?.unwrap_or_default();
    for (name, list) in assignments.lines().filter_map(|it| it.split_once(':')) {
        for (domain, readings) in sample.get_mut(group).into_iter().flatten() {
            let event = EVENTS.iter().position(|it| it.name() == name);
            let lacks = list.split(';').any(|it| it == format!("{domain}=_"));
            if let Some(event) = event.filter(|_| lacks) {
                readings[event] = Err(Missing::Unassigned);
            }
        }
    }
    Ok(())
}
