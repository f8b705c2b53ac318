// SPDX-License-Identifier: GPL-2.0

//! The checks that need no mount: the processor, the driver and its parameters.

use std::path::Path;

use resctrl_model::hardware::features::Feature;

use super::{boot, capitalised, unmounted, Finding, Level, Mounted};
use crate::filesystem::path::GroupPath;
use crate::filesystem::{Driver, MODULE};
use crate::system::features::{names, Features, Switch};
use crate::system::System;
use crate::text::names::{printable, shell_word};

/// The file that the manual suggests for the module's options. If it has two `rdt=`, the later
/// one counts, so a fix may append to it.
const MODULE_OPTIONS: &str = "/etc/modprobe.d/resctrl-rs.conf";

const OLDEST_KERNEL: [u32; 2] = [7, 0];

/// Returns the words of `rdt=` on the kernel's command line. The kernel ignores unknown ones.
fn boot_parameter(system: &System) -> String {
    let line = system.read_text("/proc/cmdline");
    let lists = line
        .split_whitespace()
        .filter_map(|word| word.trim_matches('"').strip_prefix("rdt="));
    let words = lists.flat_map(|list| list.trim_matches('"').split(','));
    words
        .filter(|word| {
            Feature::ALL
                .iter()
                .any(|it| it.name() == word.trim_start_matches('!'))
        })
        .collect::<Vec<_>>()
        .join(",")
}

fn module_is_built(system: &System, release: &str) -> bool {
    system
        .read_text(&format!("/lib/modules/{release}/modules.dep"))
        .contains("/resctrl_rs.ko")
}

/// Tells whether the kernel of `release` is recent enough for the module.
fn suits_module(release: &str) -> bool {
    let numbers = release.split(|it: char| !it.is_ascii_digit());
    numbers
        .take(2)
        .map(|it| it.parse().unwrap_or(0))
        .ge(OLDEST_KERNEL)
}

fn processor(system: &System, features: &[Feature]) -> Finding {
    match (features, system.processor.is_virtual()) {
        ([], true) => Level::Problem.finding(
            "hypervisor",
            "This is a virtual machine, and its hypervisor passes on no RDT. Partition the cache \
             on the host, or use a bare-metal instance.",
        ),
        ([], false) => Level::Problem.finding(
            "processor",
            "The processor has neither Intel RDT nor AMD QoS, or the firmware has switched it off.",
        ),
        _ => Level::Ok.finding(
            "processor",
            format!("The processor has {}.", names(features)),
        ),
    }
}

/// Checks what errata and `rdt=` keep off, for the driver that is or would be in use.
fn switches(system: &System, features: &Features) -> Vec<Finding> {
    let module_loaded = !features.is_in_tree;
    let list = match module_loaded {
        true => system.read_text(&format!("{MODULE}/parameters/rdt")),
        false => boot_parameter(system),
    };
    let switch_on = |features: &[Feature]| {
        let kept = list.split(',').filter(|word| {
            !word.is_empty()
                && !features
                    .iter()
                    .any(|it| word.trim_start_matches('!') == it.name())
        });
        let words: Vec<_> = kept.chain(features.iter().map(|it| it.name())).collect();
        let list = printable(words.join(",").as_bytes()).into_owned();
        match module_loaded {
            true => format!("echo 'options resctrl_rs rdt={list}' >>{MODULE_OPTIONS}"),
            false => format!("put rdt={list} on the kernel's command line, and reboot"),
        }
    };
    let when = match module_loaded {
        true => " The fix takes effect when the module is next loaded, as at a boot.",
        false => "",
    };
    let checks = [
        (Switch::ModuleParameter, "rdt-parameter", ""),
        (Switch::BootParameter, "rdt-parameter", ""),
        (Switch::Erratum, "erratum", ", unless forced on"),
    ];
    let finding = |(switch, check, unless): (Switch, _, _)| {
        let off = features.kept_off_by(switch);
        let message = format!("{}{unless}.{when}", capitalised(&switch.keeps_off(&off)));
        (!off.is_empty()).then(|| Level::Note.finding(check, message).fix(switch_on(&off)))
    };
    checks.into_iter().filter_map(finding).collect()
}

/// Returns the command that loads the module now, unless the unmount that this takes could remove a
/// fence.
fn loading(mounted: Option<&Mounted>, is_elsewhere: bool) -> Option<String> {
    let load = "modprobe resctrl_rs takeover=1";
    match mounted {
        None => (!is_elsewhere).then(|| load.to_owned()),
        Some(it) if it.state.groups.len() > 1 || it.restricts(&GroupPath::ROOT) => None,
        Some(it) => {
            let point = shell_word(it.mount.root.as_os_str().as_encoded_bytes());
            Some(format!("umount {point} && {load}"))
        }
    }
}

/// Says why the module is not the driver. `loading` is the command that would load it.
fn module(system: &System, level: Level, in_tree: bool, loading: Option<String>) -> Finding {
    let start = match in_tree {
        true => "The kernel's own driver is in use, which cannot share classes, and needs the daemon to bind cgroups",
        false => "No driver provides resctrl",
    };
    let release = system.read_text("/proc/sys/kernel/osrelease");
    if module_is_built(system, &release) {
        let later = match loading {
            Some(_) => String::new(),
            None => format!(
                " Loading it takes an unmount, which would remove every group, so leave that to {} \
                 at the next boot.",
                boot::MODULE_UNIT
            ),
        };
        let message = format!("{start}: the resctrl_rs module is not loaded.{later}");
        return Finding {
            fix: loading,
            ..level.finding("module-not-loaded", message)
        };
    }
    let not_built = |more: &str| {
        let message =
            format!("{start}: the resctrl_rs module is not built for this kernel. {more}");
        level.finding("module-not-built", message)
    };
    if !suits_module(&release) {
        let [major, minor] = OLDEST_KERNEL;
        not_built(&format!("It needs Linux {major}.{minor} or later."))
    } else if system.kernel.exists(Path::new("/var/lib/dkms/resctrl-rs")) {
        not_built("`journalctl -b -t resctrl-rs` says what it lacks.").fix("dkms autoinstall")
    } else {
        not_built("`make deb-dkms` in its source builds the package.")
            .fix("apt install ./build/resctrl-rs-dkms_*.deb")
    }
}

pub fn examine(system: &System, mounted: Option<&Mounted>) -> Vec<Finding> {
    let all = Features::read(system);
    let features: Vec<_> = all.announced.iter().map(|it| it.0).collect();
    let registered = system
        .read_text("/proc/filesystems")
        .lines()
        .any(|it| it.ends_with("\tresctrl"));
    let module_loaded = !all.is_in_tree;

    let mut findings = Vec::new();
    // A Haswell announces nothing, but a driver may have found its cache allocation by probing.
    if !features.is_empty() || !registered {
        findings.push(processor(system, &features));
    }
    if features.is_empty() && !registered {
        return findings;
    }
    findings.extend(switches(system, &all));
    if system.processor.quirks().miscounts && features.contains(&Feature::MbmTotal) {
        let message = "An erratum of this processor miscounts some groups' traffic; the driver corrects the figures.";
        findings.push(Level::Note.finding("erratum-counts", message));
    }
    if let Some(nodes) = all.clusters {
        let message = format!(
            "Sub-NUMA clustering divides each L3 way between {nodes} nodes, so a workload on one \
             node gets only 1/{nodes} of its group's cache."
        );
        findings.push(Level::Note.finding("sub-numa", message));
    }
    if system.processor.is_virtual() && !module_loaded {
        let message =
            "This is a virtual machine. Its hypervisor may announce RDT and yet not provide \
                       the registers; the module then refuses to load.";
        findings.push(
            Level::Note
                .finding("hypervisor", message)
                .fix("dmesg | grep resctrl"),
        );
    }
    let (mount, is_elsewhere) = match mounted {
        Some(it) => {
            let message = format!("It is mounted on {}.", it.mount.root.display());
            (Some(Level::Ok.finding("mount", message)), false)
        }
        None if registered => {
            let (finding, is_elsewhere) = unmounted::examine(system);
            (Some(finding), is_elsewhere)
        }
        None => (None, false),
    };
    let loading = loading(mounted, is_elsewhere);
    findings.push(match (module_loaded, registered) {
        (true, _) => Level::Ok.finding("driver", format!("The driver is {}.", Driver::Module)),
        (false, true) => module(system, Level::Note, true, loading),
        (false, false) => module(system, Level::Problem, false, loading),
    });
    findings.extend(mount);
    findings
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn releases_compare_by_number() {
        assert!(["7.0.0-rc1", "7.10.1+deb13-amd64", "10.0"]
            .into_iter()
            .all(suits_module));
        assert!(!["6.12.107+deb13-amd64", "6.19.9", ""]
            .into_iter()
            .any(suits_module));
    }
}
