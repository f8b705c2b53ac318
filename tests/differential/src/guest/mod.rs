// SPDX-License-Identifier: GPL-2.0

//! The guest side: runs the host's scripts, one after another, without a reboot.

mod allowed;
mod execute;
mod observe;
mod sharing;
mod tasks;

use std::path::Path;
use std::time::Duration;
use std::{fs, io, thread};

use anyhow::{Context, Result};
use nix::sched::{unshare, CloneFlags};
use resctrl_testkit::{cpu, process, resctrl};

use crate::generate::Generator;
use crate::script::{Request, Step, Transcript};
pub use execute::Session;

/// Steps between two scans of everything.
const SCAN_INTERVAL: usize = 100;

/// The files whose values outlive a mount. The first hides or shows some of the others.
const LASTING_SETTINGS: [&str; 7] = [
    "info/L3_MON/mbm_assign_mode",
    "info/L3_MON/max_threshold_occupancy",
    "info/L3_MON/mbm_assign_on_mkdir",
    "info/L3_MON/mbm_total_bytes_config",
    "info/L3_MON/mbm_local_bytes_config",
    "info/L3_MON/event_configs/mbm_total_bytes/event_filter",
    "info/L3_MON/event_configs/mbm_local_bytes/event_filter",
];

/// Answers `/out/request-N` with `/out/reply-N` until told to stop.
pub fn serve(shared_classes: bool) -> Result<()> {
    sharing::set_active(shared_classes);
    resctrl_testkit::require_guest()?;
    cpu::pin(0)?;
    let defaults = read_settings()?;
    for number in 0.. {
        let path = format!("/out/request-{number}");
        while !Path::new(&path).exists() {
            thread::sleep(Duration::from_millis(40));
        }
        let request = serde_json::from_slice(&fs::read(path)?)?;
        if matches!(request, Request::PowerOff) {
            break;
        }
        in_new_pid_namespace(|| {
            fs::write("/out/partial", serde_json::to_vec(&run(request)?)?)?;
            Ok(fs::rename("/out/partial", format!("/out/reply-{number}"))?)
        })?;
        restore(&defaults).context("cannot restore the initial state")?;
    }
    Ok(())
}

/// Gives both drivers the same pids, and ends every task with the script.
fn in_new_pid_namespace(body: impl FnOnce() -> Result<()>) -> Result<()> {
    let outer = process::fork(|| {
        unshare(CloneFlags::CLONE_NEWPID)?;
        process::fork(body)?.wait()
    })?;
    outer.wait()
}

fn run(request: Request) -> Result<Transcript> {
    let mut session = Session::new()?;
    match request {
        Request::Generate { seed, length } => {
            let mut generator = Generator::new(seed);
            for count in 1..=length {
                let step = generator.step(&session);
                if session.run(step.clone())?.left_part_applied(&step) {
                    // From here on the two drivers may rightly differ.
                    return session.finish();
                }
                if count % SCAN_INTERVAL == 0 || count == length {
                    session.run(Step::Scan)?;
                }
            }
        }
        Request::Replay(steps) => {
            for step in steps {
                session.run(step)?;
            }
        }
        Request::PowerOff => {}
    }
    session.finish()
}

/// The commands that undo any change to [`LASTING_SETTINGS`], in order.
fn read_settings() -> Result<Vec<(&'static str, String)>> {
    let [mode_file, others @ ..] = LASTING_SETTINGS;
    let readable = || {
        others
            .into_iter()
            .filter_map(|file| Some((file, resctrl::read(file).ok()?)))
    };
    resctrl::mount("").context("cannot mount")?;
    let mut commands = Vec::new();
    if resctrl::read(mode_file).is_ok_and(|modes| modes.contains("[mbm_event]")) {
        for mode in ["default\n", "mbm_event\n"] {
            resctrl::write(mode_file, mode)?;
            commands.push((mode_file, mode.to_owned()));
            commands.extend(readable());
        }
    } else {
        commands.extend(readable());
    }
    resctrl::unmount()?;
    Ok(commands)
}

fn restore(defaults: &[(&str, String)]) -> io::Result<()> {
    cpu::set_all_online()?;
    // One script runs too few RMIDs for AMD to take a counter away, at a time that limbo decides.
    rdtemu::command("evict")?;
    resctrl::mount("")?;
    for (file, command) in defaults {
        resctrl::write(file, command)?;
    }
    resctrl::unmount()
}
