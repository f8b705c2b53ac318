// SPDX-License-Identifier: GPL-2.0

//! Workers that change the machine while the others run: hotplug, pseudo-locking, mount and unload.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::sync::atomic::Ordering::Relaxed;
use std::{io, ptr};

use anyhow::{ensure, Context, Result};
use resctrl_testkit::{cpu, resctrl, retry_on};

use super::scoreboard::Activity;
use super::Worker;
use crate::{groups, module};

/// Takes offline one CPU, or the upper half of the CPUs, which is a whole domain.
pub fn hotplug(worker: &mut Worker) -> Result<()> {
    let (count, one) = (cpu::count(), worker.rng.usize(1..cpu::count()));
    let done = |activity| worker.scoreboard.done(activity);
    let (cpus, activity) = if done(Activity::DomainHotplug) < done(Activity::CpuHotplug) {
        (count / 2..count, Activity::DomainHotplug)
    } else {
        (one..one + 1, Activity::CpuHotplug)
    };
    for online in [false, true] {
        cpus.clone()
            .try_for_each(|cpu| retry_on(libc::EBUSY, || cpu::set_online(cpu, online)))?;
        worker.pause(500);
    }
    worker.scoreboard.count(activity);
    Ok(())
}

/// Unmounts while files are open, often reloads, and mounts with other options.
pub fn remount(worker: &mut Worker) -> Result<()> {
    let scoreboard = worker.scoreboard;
    resctrl::unmount_lazily().context("unmount")?;
    scoreboard.unmounted.store(true, Relaxed);
    scoreboard.count(Activity::LazyUnmount);
    let first = scoreboard.done(Activity::Reload) == 0;
    if scoreboard.may_reload.load(Relaxed) && (first || worker.rng.u8(..4) != 0) {
        retry_on(libc::EWOULDBLOCK, module::unload).context("unload")?;
        module::load().context("load")?;
        scoreboard.count(Activity::Reload);
    }
    loop {
        let options = worker.pick(&[
            "",
            "debug",
            "debug,cdp",
            "debug,cdpl2",
            "debug,mba_MBps",
            "debug,mba_system",
            "debug,shared_closids",
            "debug,shared_closids,cdp,mba_MBps",
        ]);
        // The old mount lasts until the last worker has closed its files.
        match retry_on(libc::EBUSY, || resctrl::mount(options)) {
            Err(error) if error.raw_os_error() == Some(libc::EINVAL) && options.contains(',') => {}
            result => break result.context("mount")?,
        }
    }
    scoreboard.unmounted.store(false, Relaxed);
    scoreboard.count(Activity::Mount);
    Ok(())
}

/// Locks a region, maps and measures it, and goes on using it after its group is gone.
pub fn pseudo_lock(worker: &mut Worker) -> Result<()> {
    let scoreboard = worker.scoreboard;
    let locked =
        groups::prepare_lock("lock").and_then(|command| resctrl::write("lock/schemata", &command));
    let mut page = None;
    if scoreboard.attempt(Activity::PseudoLock, locked)?.is_some() {
        cpu::pin(0)?;
        page = scoreboard.attempt(Activity::Mmap, Page::map("/dev/pseudo_lock/lock"))?;
        scoreboard.tolerate(fs::write(
            "/sys/kernel/debug/resctrl/lock/pseudo_lock_measure",
            "1",
        ))?;
    }
    if let Some(page) = &page {
        ensure!(page.replace(MARK) == 0, "a new region shows old memory");
        worker.pause(300);
    }
    scoreboard.tolerate(resctrl::rmdir("lock"))?;
    if let Some(page) = &page {
        worker.pause(300);
        ensure!(
            page.replace(MARK) == MARK,
            "a mapped region changed after rmdir"
        );
    }
    Ok(())
}

const MARK: u64 = 0x1234_5678_9abc_def0;
const PAGE_SIZE: usize = 4096;

/// The first page of a device, mapped until this is dropped.
struct Page(*mut u64);

impl Page {
    fn map(device: &str) -> io::Result<Self> {
        let file = File::options().read(true).write(true).open(device)?;
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: A mapping at an address of the kernel's choice overlaps nothing.
        match unsafe {
            libc::mmap(
                ptr::null_mut(),
                PAGE_SIZE,
                access,
                libc::MAP_SHARED,
                file.as_raw_fd(),
                0,
            )
        } {
            libc::MAP_FAILED => Err(io::Error::last_os_error()),
            address => Ok(Self(address.cast())),
        }
    }

    /// Stores `value` in the first word, and returns what was there.
    fn replace(&self, value: u64) -> u64 {
        // SAFETY: The page is mapped for reading and writing while `self` lives.
        unsafe {
            let old = self.0.read_volatile();
            self.0.write_volatile(value);
            old
        }
    }
}

impl Drop for Page {
    fn drop(&mut self) {
        // SAFETY: This is the mapping that `map` made, and nothing refers to it any more.
        unsafe { libc::munmap(self.0.cast(), PAGE_SIZE) };
    }
}
