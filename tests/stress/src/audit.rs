// SPDX-License-Identifier: GPL-2.0

//! The checks that follow a test: every id is free, every register is back, nothing is left.
//!
//! Leaked memory is the runner's to find: on the debug kernel it ends with a kmemleak scan.

use std::{fs, io};

use anyhow::{ensure, Context, Result};
use resctrl_testkit::resctrl::{self, join, parse_schema};
use resctrl_testkit::{cpu, retry_on};

use crate::groups::{control_groups, is_mounted, list, monitor_groups};
use crate::module;

/// The registers that an unmount resets. The others hold settings that outlive a mount.
const ALLOCATION_REGISTERS: [&str; 7] = [
    "l3_mask ",
    "l2_mask ",
    "l3_cdp ",
    "l2_cdp ",
    "mba ",
    "smba ",
    "prefetch ",
];

/// The machine as it was before the test.
pub struct Baseline {
    registers: String,
}

impl Baseline {
    /// Notes the registers without the module, and loads it.
    pub fn take() -> Result<Self> {
        if module::is_loaded() {
            module::unload().context("cannot unload")?;
        }
        let registers = rdtemu::dump()?;
        if module::is_under_test() {
            module::load().context("cannot load")?;
        }
        Ok(Self { registers })
    }

    /// Checks the present mount, then unmounts and unloads. Leaves the module loaded again.
    pub fn audit(&self) -> Result<()> {
        cpu::set_all_online()?;
        if !is_mounted() {
            retry_on(libc::EBUSY, || resctrl::mount(""))?;
        }
        remove_groups()?;
        everything_is_in_the_root()?;
        every_id_is_free()?;

        resctrl::unmount().context("something still uses the filesystem")?;
        self.compare_registers(|line| {
            ALLOCATION_REGISTERS
                .iter()
                .any(|name| line.starts_with(name))
        })?;
        for directory in [
            "/dev/pseudo_lock",
            "/sys/class/pseudo_lock",
            "/sys/kernel/debug/resctrl",
        ] {
            ensure!(
                list(directory, false).is_empty(),
                "{directory} is not empty"
            );
        }
        if module::is_under_test() {
            retry_on(libc::EWOULDBLOCK, module::unload)
                .context("something still holds the module")?;
            self.compare_registers(|_| true)
                .context("after unloading")?;
            module::load()?;
        }
        Ok(())
    }

    fn compare_registers(&self, wanted: impl Fn(&str) -> bool) -> Result<()> {
        for (before, now) in self.registers.lines().zip(rdtemu::dump()?.lines()) {
            ensure!(
                before == now || !wanted(before),
                "registers were {before:?} and are {now:?}"
            );
        }
        every_cpu_is_in_class(0)
    }
}

fn remove_groups() -> Result<()> {
    for group in control_groups().into_iter().chain(monitor_groups("")) {
        resctrl::rmdir(&group).with_context(|| format!("cannot remove {group}"))?;
    }
    for file in list("info", true)
        .iter()
        .map(|resource| join(resource, "io_alloc"))
    {
        if resctrl::path(&file).exists() {
            resctrl::write(file, "0\n")?;
        }
    }
    Ok(())
}

fn every_cpu_is_in_class(closid: u32) -> Result<()> {
    for ids in rdtemu::cpus()? {
        ensure!(
            (ids.closid, ids.rmid) == (closid, 0),
            "CPU {} has CLOSID {} and RMID {}",
            ids.cpu,
            ids.closid,
            ids.rmid
        );
    }
    Ok(())
}

fn everything_is_in_the_root() -> Result<()> {
    let cpus = resctrl::read("cpus_list")?;
    ensure!(
        cpus == fs::read_to_string("/sys/devices/system/cpu/online")?,
        "the root has CPUs {cpus}"
    );
    let me = std::process::id().to_string();
    ensure!(
        resctrl::read("tasks")?.lines().any(|pid| pid == me),
        "the root lacks this task"
    );
    ensure!(
        resctrl::read("info/cgroups").unwrap_or_default().is_empty(),
        "a binding is left"
    );
    let closid = resctrl::read("ctrl_hw_id").map_or(Ok(0), |id| id.trim().parse())?;
    every_cpu_is_in_class(closid)
}

/// Gives `group` a mask in one cache that is different for each `number`, so that it shares no
/// class.
fn set_apart(group: &str, number: usize) -> io::Result<()> {
    let schemata = resctrl::read("schemata")?;
    let mut lines = schemata.lines().filter_map(parse_schema);
    let (cache, _) = lines
        .find(|(name, _)| name.starts_with("L3"))
        .ok_or(io::ErrorKind::NotFound)?;
    let mask = (1 + number / 10 * 2) << (number % 10);
    resctrl::write(join(group, "schemata"), &format!("{cache}:0={mask:x}"))
}

/// Makes groups until `ENOSPC`, and expects as many as the hardware has ids.
fn every_id_is_free() -> Result<()> {
    let number = |file: &str| resctrl::read(file).ok()?.trim().parse::<usize>().ok();
    let rmids = number("info/L3_MON/num_rmids");
    if let Some(rmids) = rmids {
        for (domain, rmid) in rdtemu::cpus()?
            .iter()
            .flat_map(|ids| (0..rmids).map(|rmid| (ids.l3, rmid)))
        {
            rdtemu::command(&format!("occupancy domain={domain} rmid={rmid} bytes=0"))?;
        }
        resctrl::write("info/L3_MON/max_threshold_occupancy", "500000\n")?;
    }
    let closids = list("info", true)
        .iter()
        .filter_map(|resource| number(&join(resource, "num_closids")))
        .min();
    let shared = fs::read_to_string("/proc/mounts")?.contains("shared_closids");
    if shared {
        resctrl::write("mode", "shareable")?;
        set_apart("", 0)?;
    }
    for (prefix, ids) in [("audit", closids), ("mon_groups/audit", rmids)] {
        let Some(ids) = ids else { continue };
        let make = |number: usize| {
            let group = format!("{prefix}{number}");
            retry_on(libc::EBUSY, || resctrl::mkdir(&group))?;
            match shared && prefix == "audit" {
                true => set_apart(&group, number),
                false => Ok(()),
            }
        };
        for number in 1..ids {
            make(number)
                .with_context(|| format!("{prefix}: only {number} of {ids} ids are free"))?;
        }
        let errno = make(ids).err().as_ref().and_then(io::Error::raw_os_error);
        ensure!(
            errno == Some(libc::ENOSPC),
            "{prefix}: one group too many gives {errno:?}"
        );
        remove_groups()?;
    }
    Ok(())
}
