// SPDX-License-Identifier: GPL-2.0

//! The `info/MB/throttling` file.

use super::monitoring::with_monitors;
use crate::group::{self, Role};
use crate::model::controller::Throttling;
use crate::model::refusal::Outcome;
use crate::mount::Mount;
use crate::sys::fs::Text;
use core::fmt::Write;

/// Shows the times of each control group, in the domains where it has a limit in MBps.
pub(crate) fn show(mount: &Mount, out: &mut Text) -> Outcome {
    out.push(b"group domain throttled_usec over_limit_usec\n")?;
    with_monitors(mount, &mount.root, |monitors| {
        group::visit_tree(&mount.root, &mut |visit| {
            let Some(index) = visit.index.filter(|_| visit.group.role == Role::Control) else {
                return Ok(());
            };
            for (domain, times) in monitors.throttling(mount.driver.switcher.ids_at(index)) {
                let Throttling {
                    throttled_us,
                    over_limit_us,
                } = times;
                writeln!(
                    out,
                    "{} {domain} {throttled_us} {over_limit_us}",
                    visit.path
                )?;
            }
            Ok(())
        })
    })
}
