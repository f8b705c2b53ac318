// SPDX-License-Identifier: GPL-2.0

//! The machines that the drivers are compared on.

use resctrl_testkit::vm::Machine;

const fn machine(
    profile: &'static str,
    topology: &'static str,
    emulator: &'static str,
    rdt: &'static str,
) -> Machine<'static> {
    Machine {
        profile,
        topology,
        emulator,
        rdt,
    }
}

/// Each machine, by the name that `--machine` takes.
pub const MACHINES: [(&str, Machine); 14] = [
    ("haswell", machine("haswell", "", "", "")),
    // In a smaller cache, more masks are small enough to pseudo-lock.
    ("broadwell", machine("broadwell", "", "l3-size=10240", "")),
    // Errata leave these features off by default.
    (
        "skylake",
        machine("skylake", "", "", "cmt,mbmtotal,mbmlocal,l3cat"),
    ),
    ("cascadelake", machine("cascadelake", "", "", "")),
    ("icelake", machine("icelake", "", "", "")),
    ("sapphirerapids", machine("sapphirerapids", "", "", "")),
    ("graniterapids", machine("graniterapids", "", "", "")),
    (
        "graniterapids-snc",
        machine("graniterapids", "snc=2", "", ""),
    ),
    ("apollolake", machine("apollolake", "", "", "")),
    ("rome", machine("rome", "sockets=2,cores=3,l3s=3", "", "")),
    ("genoa", machine("genoa", "", "", "")),
    ("turin", machine("turin", "", "", "")),
    ("monitoring-only", machine("monitoring-only", "", "", "")),
    ("allocation-only", machine("allocation-only", "", "", "")),
];
