// SPDX-License-Identifier: GPL-2.0

//! CPU affinity and hotplug.

use std::{fs, io, path::Path};

use nix::sched::{sched_setaffinity, CpuSet};
use nix::unistd::Pid;

/// The number of CPUs, online or not.
pub fn count() -> usize {
    (0..)
        .take_while(|cpu| Path::new(&format!("/sys/devices/system/cpu/cpu{cpu}")).exists())
        .count()
}

/// Moves the calling thread to `cpu` and keeps it there.
pub fn pin(cpu: usize) -> io::Result<()> {
    let mut set = CpuSet::new();
    set.set(cpu)?;
    Ok(sched_setaffinity(Pid::from_raw(0), &set)?)
}

/// Brings `cpu` online or takes it offline.
pub fn set_online(cpu: usize, online: bool) -> io::Result<()> {
    let path = format!("/sys/devices/system/cpu/cpu{cpu}/online");
    fs::write(path, if online { "1" } else { "0" })
}

/// Brings every CPU online. CPU 0 cannot leave.
pub fn set_all_online() -> io::Result<()> {
    (1..count()).try_for_each(|cpu| set_online(cpu, true))
}
