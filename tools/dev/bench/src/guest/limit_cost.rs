// SPDX-License-Identifier: GPL-2.0

//! What it costs to hold one group to its limit, alone and beside many groups without one.

use std::time::Duration;

use anyhow::Result;
use resctrl_testkit::resctrl;

use super::files::monitor_group;
use super::limited::Group;
use super::meter::{instructions_in, settle};
use crate::loads::STEADY;
use crate::results::Results;

const OTHER_GROUPS: usize = 2000;
/// Long enough that one poll of all counters more or less hardly matters.
const PERIOD: Duration = Duration::from_secs(40);

/// Returns the instructions a second that a limit adds. Polling the other groups is not part of it.
fn cost_of_limit(group: &Group) -> Result<f64> {
    let under = |mbps| {
        group.limit(mbps)?;
        settle();
        anyhow::Ok(instructions_in(PERIOD, || Ok(()))? / PERIOD.as_secs_f64())
    };
    Ok(under(STEADY.limit)? - under(u32::MAX)?)
}

pub fn run(results: &mut Results) -> Result<()> {
    let group = Group::mount(STEADY.place)?;
    // With assignable counters only the first few groups would be counted at all.
    resctrl::write("info/L3_MON/mbm_assign_mode", "default\n")?;
    group.start(&STEADY)?;
    let alone = cost_of_limit(&group)?;
    (0..OTHER_GROUPS).try_for_each(|number| resctrl::mkdir(monitor_group(number)))?;
    let beside = cost_of_limit(&group)?;
    results.values.insert("limit-alone".into(), alone);
    results.values.insert("limit-beside".into(), beside);
    group.unmount()
}
