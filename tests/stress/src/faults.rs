// SPDX-License-Identifier: GPL-2.0

//! Fails the first allocation of an operation, then the second, and so on until none is left.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};

use anyhow::{bail, ensure, Context, Result};
use resctrl_testkit::resctrl::{self, split};
use resctrl_testkit::{cpu, retry_on};

use crate::audit::Baseline;
use crate::groups::{can_lock, is_mounted, list, prepare_lock};
use crate::module;

const THIS_TASK: &str = "/proc/thread-self";

pub fn run() -> Result<()> {
    ensure!(module::is_under_test(), "this test is for the module");
    aim_at_modules().context("this kernel lacks fault injection; use --kernel debug")?;
    let baseline = Baseline::take()?;

    module::unload()?;
    let mut failed = sweep("load", THIS_TASK, module::load, module::unload)?;
    ensure!(failed > 0, "no fault was injected");
    module::load()?;
    failed += sweep(
        "mount",
        THIS_TASK,
        || resctrl::mount("cdp,debug"),
        resctrl::unmount,
    )?;

    resctrl::mount("")?;
    for group in ["control", "mon_groups/monitor"] {
        let make = || retry_on(libc::EBUSY, || resctrl::mkdir(group));
        failed += sweep(&format!("mkdir {group}"), THIS_TASK, make, || {
            resctrl::rmdir(group)
        })?;
        make()?;
    }
    let original = resctrl::read("control/schemata")?;
    let write = |command| resctrl::write("control/schemata", command);
    failed += sweep(
        "schemata",
        THIS_TASK,
        || write("L3:0=f;1=f0\n"),
        || write(&original),
    )?;
    let tasks = |command| resctrl::write("control/tasks", command);
    // The first binding of a mount allocates more than the others.
    let fresh_mount = || {
        resctrl::unmount()?;
        resctrl::mount("")?;
        retry_on(libc::EBUSY, || resctrl::mkdir("control"))
    };
    fresh_mount()?;
    failed += sweep(
        "binding",
        THIS_TASK,
        || tasks("cgroup:/absent"),
        fresh_mount,
    )?;
    failed += sweep_hotplug()?;
    if can_lock()? {
        failed += sweep_pseudo_locking()?;
    } else {
        println!("pseudo-locking: not on this machine");
    }

    baseline.audit()?;
    println!(
        "{failed} failed allocations: each changed nothing, each retry worked, all ids are free"
    );
    Ok(())
}

/// Makes `fail-nth` count every allocation that has a module in its call chain, and no other.
fn aim_at_modules() -> io::Result<()> {
    let set = |file: String, value| fs::write(format!("/sys/kernel/debug/{file}"), value);
    for allocator in ["failslab", "fail_page_alloc"] {
        set(format!("{allocator}/verbose"), "0")?;
        set(format!("{allocator}/ignore-gfp-wait"), "N")?;
        set(format!("{allocator}/require-start"), "0xffffffffa0000000")?;
        set(format!("{allocator}/require-end"), "0xffffffffff000000")?;
    }
    set("fail_page_alloc/min-order".into(), "0")?;
    set("fail_page_alloc/ignore-gfp-highmem".into(), "N")
}

/// Brings the last CPU online, first into an empty domain and then into one that exists.
fn sweep_hotplug() -> Result<usize> {
    let last = cpu::count() - 1;
    // The callbacks run in this kernel thread.
    let name = format!("cpuhp/{last}\n");
    let is_thread =
        |task: &String| fs::read_to_string(format!("{task}/comm")).is_ok_and(|comm| comm == name);
    let thread = list("/proc", true)
        .into_iter()
        .find(is_thread)
        .context("no hotplug thread")?;
    let (online, offline) = (
        || cpu::set_online(last, true),
        || cpu::set_online(last, false),
    );

    (cpu::count() / 2..=last).try_for_each(|cpu| cpu::set_online(cpu, false))?;
    let first = sweep("CPU online, new domain", &thread, online, offline)?;
    cpu::set_online(last - 1, true)?;
    let second = sweep("CPU online", &thread, online, offline)?;
    cpu::set_all_online()?;
    Ok(first + second)
}

fn sweep_pseudo_locking() -> Result<usize> {
    let mode = |name| resctrl::write("control/mode", name);
    let setup = sweep(
        "pseudo-locksetup",
        THIS_TASK,
        || mode("pseudo-locksetup\n"),
        || retry_on(libc::EBUSY, || mode("shareable\n")),
    )?;

    let prepare = || retry_on(libc::EBUSY, || prepare_lock("lock"));
    let command = prepare()?;
    let lock = || resctrl::write("lock/schemata", &command);
    let locking = sweep("pseudo-locking", THIS_TASK, lock, || {
        resctrl::rmdir("lock").and_then(|()| prepare()).map(drop)
    })?;
    Ok(setup + locking)
}

/// Fails each allocation that `task` makes for `operation`. Returns how many gave an error.
fn sweep(
    name: &str,
    task: &str,
    operation: impl Fn() -> io::Result<()>,
    undo: impl Fn() -> io::Result<()>,
) -> Result<usize> {
    let control = File::options()
        .read(true)
        .write(true)
        .open(format!("{task}/fail-nth"))?;
    operation().with_context(|| format!("{name}, without a fault"))?;
    let done = State::read()?;
    undo()?;

    let (mut refused, mut absorbed) = (0, 0);
    for nth in 1.. {
        let context = || format!("{name}, failing allocation {nth}");
        let before = State::read()?;
        control.write_at(nth.to_string().as_bytes(), 0)?;
        let result = operation();
        let mut countdown = [0];
        control.read_at(&mut countdown, 0)?;
        control.write_at(b"0", 0)?;
        let injected = countdown == *b"0";

        match result {
            // The kernel recovered from the failure, for example by using smaller pages.
            Ok(()) => absorbed += usize::from(injected),
            Err(error) => {
                ensure!(
                    injected && error.raw_os_error() == Some(libc::ENOMEM),
                    "{}: {error}",
                    context()
                );
                before.is_current().with_context(context)?;
                operation()
                    .context("the retry failed")
                    .with_context(context)?;
                refused += 1;
            }
        }
        done.is_current()
            .context("the result is incomplete")
            .with_context(context)?;
        undo().with_context(context)?;
        if !injected {
            break;
        }
    }
    println!("{name}: {refused} allocations gave ENOMEM, {absorbed} were done without");
    Ok(refused)
}

/// Returns all of the driver's visible state.
struct State(BTreeMap<String, String>);

impl State {
    fn read() -> Result<Self> {
        let mut facts = BTreeMap::new();
        let mut note = |key: &str, value: String| facts.insert(key.to_owned(), value);
        // Which RMID a counter watches depends on limbo.
        note(
            "registers",
            rdtemu::dump()?
                .lines()
                .filter(|line| !line.starts_with("abmc"))
                .collect(),
        );
        note("module", module::is_loaded().to_string());
        note("mount point", resctrl::path("").exists().to_string());
        note(
            "online CPUs",
            fs::read_to_string("/sys/devices/system/cpu/online")?,
        );
        for file in ["/proc/filesystems", "/proc/mounts", "/proc/devices"] {
            note(file, fs::read_to_string(file)?);
        }
        for directory in [
            "/dev/pseudo_lock",
            "/sys/class/pseudo_lock",
            "/sys/kernel/debug/resctrl",
        ] {
            note(directory, list(directory, false).join(" "));
        }
        for path in ["", "lock/pseudo_lock_measure"] {
            let path = format!("/sys/kernel/debug/resctrl/{path}");
            note(&path, fs::exists(&path)?.to_string());
        }
        for (path, is_directory) in if is_mounted() {
            resctrl::walk("")?
        } else {
            Vec::new()
        } {
            let volatile = path == "tasks"
                || matches!(
                    split(&path).1,
                    "last_cmd_status" | "snapshot" | "rmids_in_limbo"
                );
            let text = (!is_directory && !volatile).then(|| resctrl::read(&path).ok());
            note(
                &path,
                format!("{:o} {text:?}", fs::metadata(resctrl::path(&path))?.mode()),
            );
        }
        Ok(Self(facts))
    }

    fn is_current(&self) -> Result<()> {
        let (expected, Self(now)) = (&self.0, Self::read()?);
        match expected
            .keys()
            .chain(now.keys())
            .find(|key| expected.get(*key) != now.get(*key))
        {
            Some(key) => bail!(
                "{key} should be {:?} but is {:?}",
                expected.get(key),
                now.get(key)
            ),
            None => Ok(()),
        }
    }
}
