// SPDX-License-Identifier: GPL-2.0

//! The command lines of QEMU and of the guest's kernel.

use crate::{
    boot::{Boot, Driver, Kernel},
    host::Host,
};
use anyhow::Result;
use std::{path::Path, process::Command};

/// Files in a guest's scratch folder.
pub const INITRAMFS: &str = "initramfs";
pub const CONSOLE: &str = "console";
pub const FAULT_LOG: &str = "faults";

/// With every feature off, the in-tree driver leaves the filesystem's name to the module.
const IN_TREE_OFF: &str =
    "!cmt,!mbmtotal,!mbmlocal,!l3cat,!l3cdp,!l2cat,!l2cdp,!mba,!smba,!bmec,!abmc,!sdciae";

/// The console carries warnings and worse, and the guest's reports. An oops ends the run at once.
const REPORTING: &str = "console=ttyS0 printk.devkmsg=on oops=panic panic=-1";

/// A busy host stalls virtual CPUs for seconds. The kernel must not take that for a fault; the
/// runner's timeout catches real hangs.
const PATIENCE: &str = "nowatchdog no_timer_check tsc=reliable rcupdate.rcu_cpu_stall_timeout=120";

/// Work that is slow in emulation and that no test needs.
const SHORTCUTS: &str = "mitigations=off nokaslr cryptomgr.notests audit=0 lsm=capability \
                         init_on_alloc=0 norandmaps lpj=10000000 ipv6.disable=1 8250.nr_uarts=1";

/// Slow steps of the kernel's boot that no test needs. A guest with a disk stands for a real
/// server, so it keeps them. So does one that enforces signatures, for the sake of its keys.
const SKIPPED_INITCALLS: [&str; 9] = [
    // ACPI's interrupt routing; virtio uses MSI-X.
    "pci_subsys_init",
    // Names for the enums in trace events, and a check of the function tracer's table.
    "trace_eval_init",
    "ftrace_check_for_weak_functions",
    // Keys for signed modules; the guest's modules are not signed.
    "load_system_certificate_list",
    "crypto_kdf108_init",
    // Devices and filesystems that the guests do not have.
    "i8042_init",
    "ledtrig_cpu_init",
    "fuse_init",
    "damon_stat_init",
];

/// The slab allocator's sheaves keep the addresses of objects that they have handed out, and kmemleak
/// takes those for references. Any debugging flag switches sheaves off; red zones cost little.
const VISIBLE_LEAKS: &str = "slab_debug=Z";

/// On a disk, systemd leaves the console to the kernel, and is as patient.
const SYSTEMD: &str = "systemd.show_status=no systemd.getty_auto=no systemd.ssh_auto=no \
                       systemd.service_watchdogs=no systemd.default_timeout_start_sec=600";

/// The command that boots a guest whose files are in `scratch`.
pub fn command(host: &Host, boot: &Boot, scratch: &Path, interactive: bool) -> Result<Command> {
    let config = boot.emulator_config()?;
    // On waking, QEMU would load a `vmlinux` again, over the running kernel.
    let image = if config.suspends() {
        "vmlinuz"
    } else {
        "vmlinux"
    };
    // setpriv makes QEMU end with the runner, however the runner ends.
    let mut qemu = Command::new("setpriv");
    qemu.args(["--pdeathsig", "KILL", "qemu-system-x86_64"])
        .args(["-nodefaults", "-no-user-config", "-no-reboot"])
        .args(["-display", "none", "-bios", "qboot.rom"])
        .args(["-machine", "pc,usb=off,smm=off,i8042=off,vmport=off"])
        .args(["-global", "PIIX4_PM.acpi-root-pci-hotplug=off"])
        .args([
            "-global",
            "PIIX4_PM.acpi-pci-hotplug-with-bridge-support=off",
        ])
        .args(config.qemu_args(
            &host.programs().join("librdt_plugin.so"),
            &scratch.join(FAULT_LOG),
            boot.memory_mib,
        ))
        .arg("-kernel")
        .arg(host.kernel_files.join(image))
        .arg("-initrd")
        .arg(scratch.join(INITRAMFS))
        .arg("-append")
        .arg(kernel_arguments(host, boot, &config))
        .arg("-serial")
        .arg(format!("unix:{}", escape(&scratch.join(CONSOLE))));

    let default_out = scratch.join("out");
    for (tag, folder, read_only) in [
        ("root", host.root.as_path(), true),
        ("src", host.checkout.as_path(), true),
        ("out", host.out.as_deref().unwrap_or(&default_out), false),
        ("results", scratch, false),
        // Only the test of kexec mounts this one.
        ("kernel", host.kernel_files.as_path(), true),
    ] {
        qemu.arg("-virtfs").arg(format!(
            "local,path={},mount_tag={tag},security_model=none,multidevs=remap,readonly={}",
            escape(folder),
            if read_only { "on" } else { "off" },
        ));
    }
    if let Some(disk) = &host.disk {
        let drive = format!("file={},format=raw,if=virtio,cache=unsafe", escape(disk));
        qemu.args(["-drive", &drive]);
    }
    if interactive {
        qemu.args(["-chardev", "stdio,id=terminal,signal=off"])
            .args(["-device", "virtio-serial-pci"])
            .args(["-device", "virtconsole,chardev=terminal"]);
    }
    qemu.args(&host.qemu_arguments);
    Ok(qemu)
}

fn kernel_arguments(host: &Host, boot: &Boot, config: &rdt_emulator::Config) -> String {
    let rdt = match boot.driver {
        Driver::InTree | Driver::Takeover if boot.rdt.is_empty() => String::new(),
        Driver::InTree | Driver::Takeover => format!("rdt={}", boot.rdt),
        Driver::Rust | Driver::None => format!("rdt={IN_TREE_OFF}"),
    };
    let debug = match host.kernel {
        Kernel::Debug => VISIBLE_LEAKS,
        _ => "",
    };
    let boot_style = match host.disk {
        Some(_) => SYSTEMD.to_owned(),
        None if boot.append.contains("module.sig_enforce") => String::new(),
        None => format!("initcall_blacklist={}", SKIPPED_INITCALLS.join(",")),
    };
    format!(
        "{REPORTING} loglevel={} {PATIENCE} {SHORTCUTS} {debug} {boot_style} {} {rdt} {}",
        if host.verbose { 7 } else { 5 },
        config.kernel_args(),
        boot.append,
    )
}

/// A comma in the value of a QEMU option is written twice.
fn escape(path: &Path) -> String {
    path.to_string_lossy().replace(',', ",,")
}
