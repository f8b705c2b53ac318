// SPDX-License-Identifier: GPL-2.0

//! The deliberate differences of `Documentation/differences.md`, as far as scripts can meet them.
//!
//! Three more are rules of the comparison: the wording of `last_cmd_status`, input as typed, and
//! a refusal that changes nothing.

use resctrl_testkit::resctrl::split;

use super::{observe::Observer, sharing};
use crate::script::Step;

/// A difference, and how to tell that a path or a step meets it.
type Rule<T> = (&'static str, fn(&T, &Observer) -> bool);

/// The module's extra files.
pub const EXTRA: &[&str] = &[
    "info/L3_MON/snapshot",
    "info/L3_MON/watches",
    "info/L3_MON/rmids_in_limbo",
    "info/cgroups",
    "info/MB/window_ms",
    "info/MB/throttling",
];

/// The switch of io_alloc, without CDP and with it.
pub const IO_ALLOC: [&str; 3] = [
    "info/L3/io_alloc",
    "info/L3CODE/io_alloc",
    "info/L3DATA/io_alloc",
];

pub const ASSIGN_MODE: &str = "info/L3_MON/mbm_assign_mode";

/// Files and registers whose values are not compared.
const HIDDEN: [Rule<str>; 5] = [
    (
        "the C driver shows stale ids and counts once a group pseudo-locks",
        |path, seen| match path.split_once("/mon_data/mon_L3_") {
            Some((group, _)) => seen.was_pseudo(group),
            None => matches!(split(path).1, "mon_hw_id" | "tasks") && seen.is_pseudo(split(path).0),
        },
    ),
    (
        "without allocation, the C driver lists no task in the root",
        |path, _| {
            path == "tasks" && std::env::var("MACHINE").is_ok_and(|name| name == "monitoring-only")
        },
    ),
    ("shared classes have other numbers", |path, _| {
        sharing::is_active() && split(path).1 == "ctrl_hw_id"
    }),
    ("each controller takes its own steps", |key, seen| {
        key.starts_with("register:mba ") && seen.get("proc:mounts").contains("mba_MBps")
    }),
    (
        "the module resets registers as they go offline",
        |key, seen| {
            key.strip_prefix("register:")
                .is_some_and(|register| seen.is_offline(register))
        },
    ),
];

/// Steps that neither driver is given. Most leave the C driver in a broken state.
const SKIPPED: [Rule<Step>; 7] = [
    (
        "limits in MBps on AMD, which only the module has",
        |step, _| matches!(step, Step::Mount(options) if options.contains("mba_MBps")) && is_amd(),
    ),
    (
        "io_alloc with a CPU offline, which the C driver never updates",
        |step, seen| match step {
            Step::Hotplug { .. } => IO_ALLOC.iter().any(|file| seen.get(file) == "enabled\n"),
            _ => {
                step.written_file()
                    .is_some_and(|file| IO_ALLOC.contains(&file))
                    && seen.has_offline_cpu()
            }
        },
    ),
    (
        "leaving mbm_event with a CPU offline, on which the C driver leaves it switched on",
        |step, seen| {
            step.written_file() == Some(ASSIGN_MODE)
                && seen.get(ASSIGN_MODE).starts_with("[mbm_event]")
                && seen.has_offline_cpu()
        },
    ),
    ("one region on two schemata lines", |step, seen| {
        written_in_setup(step, seen, "schemata").is_some_and(|text| text.matches('\n').count() > 1)
    }),
    (
        "leaving pseudo-locksetup with a mask that others may have reserved",
        |step, seen| {
            written_in_setup(step, seen, "mode").is_some()
                && seen.entries().keys().any(|path| {
                    path.ends_with("/mode")
                        && matches!(seen.get(path), "exclusive\n" | "pseudo-locked\n")
                })
        },
    ),
    (
        "moving a monitor group into a pseudo-locking group",
        |step, seen| matches!(step, Step::Rename(_, to) if seen.is_pseudo(split(split(to).0).0)),
    ),
    (
        "renaming to a name with a newline",
        |step, _| matches!(step, Step::Rename(_, to) if to.contains('\n')),
    ),
];

/// Why this path or `register:` key is not compared, if it is not.
pub fn hides(key: &str, seen: &Observer) -> Option<&'static str> {
    HIDDEN
        .iter()
        .find(|(_, applies)| applies(key, seen))
        .map(|(reason, _)| *reason)
}

/// The values of a line of the register dump, in the order in which the C driver would have them.
///
/// Under CDP, AMD takes the limit of class n from register 2n, and the C driver writes register n.
pub fn in_c_drivers_order(name: &str, values: &str, seen: &Observer) -> String {
    let paired = matches!(name, "mba" | "smba")
        && seen
            .get("proc:mounts")
            .split([',', ' '])
            .any(|it| it == "cdp")
        && is_amd()
        && std::env::var("DRIVER").is_ok_and(|driver| driver == "rust");
    if !paired {
        return values.to_owned();
    }
    let every_other = |first| values.split(' ').skip(first).step_by(2);
    let reordered: Vec<_> = every_other(0).chain(every_other(1)).collect();
    reordered.join(" ")
}

pub fn is_amd() -> bool {
    rdtemu::cpuid(0, 0)[1].to_le_bytes() == *b"Auth"
}

/// Whether the step is left out.
pub fn skips(step: &Step, seen: &Observer) -> bool {
    SKIPPED
        .iter()
        .any(|(_, applies)| applies(step.action(), seen))
}

/// The clean text, if the step writes to `file` of a group in pseudo-locksetup.
fn written_in_setup<'a>(step: &'a Step, seen: &Observer, file: &str) -> Option<&'a str> {
    let (Step::Write(path, clean) | Step::Typed { path, clean, .. }) = step else {
        return None;
    };
    let (group, name) = split(path);
    (name == file && seen.get(&format!("{group}/mode")) == "pseudo-locksetup\n").then_some(clean)
}
