// SPDX-License-Identifier: GPL-2.0

//! What it costs a group to change its class under `shared_closids`, among few groups and many.

use anyhow::{ensure, Result};
use resctrl_testkit::{resctrl, vm};

use super::meter::{median, settle};
use super::sleepers::Sleepers;
use crate::results::Results;

pub fn run(results: &mut Results) -> Result<()> {
    if std::env::var("DRIVER")? != vm::RUST {
        return Ok(());
    }
    resctrl::mount("shared_closids,debug")?;
    let (mut made, mut sleepers) = (0, Sleepers::default());
    for (groups, tasks) in [(20, 200), (2000, 2000)] {
        for index in made..groups {
            resctrl_testkit::retry_on(libc::EBUSY, || resctrl::mkdir(format!("g{index}")))?;
            resctrl::write(
                format!("g{index}/schemata"),
                ["L3:0=f", "L3:0=f0"][index % 2],
            )?;
        }
        made = groups;
        sleepers.fill_to(tasks)?;
        resctrl::write("g0/tasks", &sleepers.first().to_string())?;
        settle();

        for (name, away) in [("join", "L3:0=f0"), ("leave", "L3:0=ff")] {
            let old_class = resctrl::read("g0/ctrl_hw_id")?;
            resctrl::write("g0/schemata", away)?;
            ensure!(
                resctrl::read("g0/ctrl_hw_id")? != old_class,
                "the class did not change"
            );
            let there_and_back = || {
                resctrl::write("g0/schemata", "L3:0=f")?;
                resctrl::write("g0/schemata", away)
            };
            let cost = median(51, there_and_back)?;
            results
                .values
                .insert(format!("class-{name}-{groups}"), cost.instructions / 2.0);
            resctrl::write("g0/schemata", "L3:0=f")?;
        }
    }
    Ok(resctrl::unmount()?)
}
