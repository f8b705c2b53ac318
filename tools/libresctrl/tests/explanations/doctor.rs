// SPDX-License-Identifier: GPL-2.0

//! What `doctor` finds, and that its advice keeps every fence.

use std::path::Path;

use libresctrl::config::Document;
use libresctrl::doctor::{self, Finding, Level};
use libresctrl::operations::{self, ApplyOptions};
use libresctrl::system::{Resctrl, UnitState};

use crate::support::{assert_has, group, Host};

const FILE: &str = "/etc/resctrl/config.yaml";
const BATCH: &str =
    "partitions: {all: {l3Allocation: 100%, classes: {batch: {l3Allocation: 25%}}}}";

impl Host {
    fn findings(&self, check: &str) -> Vec<Finding> {
        let mut findings = doctor::examine(&self.0.system()).unwrap();
        findings.retain(|it| it.check == check);
        findings
    }

    /// Returns the only finding of `check`, which must have `level` and `fix`.
    #[track_caller]
    fn finds(&self, check: &str, level: Level, fix: Option<&str>) -> String {
        let [finding] = self.findings(check).try_into().unwrap();
        assert_eq!(
            (finding.level, finding.fix.as_deref()),
            (level, fix),
            "{finding:?}"
        );
        finding.message
    }

    fn apply(&self, file: &str) {
        let mut document = Document::parse(file.as_bytes()).unwrap();
        document.path = Some(FILE.into());
        operations::apply(&self.0.system(), &document, ApplyOptions::default()).unwrap();
    }
}

#[test]
fn a_typo_in_the_file_is_a_problem_with_or_without_a_mount() {
    for host in [Host::unmounted("icelake"), Host::mounted("icelake", "")] {
        assert_eq!(host.findings("config"), []);
        host.0.put_file(FILE, &BATCH.replace("classes", "clases"));
        assert_has(host.finds("config", Level::Problem, None), "clases");
    }
    let host = Host::mounted("icelake", "");
    host.0.put_file(FILE, &BATCH.replace("25%", "0x5"));
    assert_has(host.finds("config", Level::Problem, None), "line 1");
}

#[test]
fn a_mistyped_service_in_the_file_is_a_problem_and_an_absent_one_is_not() {
    let host = Host::mounted("icelake", "");
    host.0.install_unit("backup.service", "system.slice");
    for (name, level) in [
        ("bakup.service", Level::Problem),
        ("shop/cart", Level::Note),
    ] {
        host.0.put_file(
            FILE,
            &BATCH.replace("25%", &format!("25%, services: [{name}]")),
        );
        assert_has(host.finds("config-warning", level, None), name);
    }
}

#[test]
fn drift_is_found_and_the_file_is_advised_only_if_it_loosens_nothing() {
    let host = Host::mounted("icelake", "");
    host.0.put_file(FILE, BATCH);
    let apply = format!("resctrl apply {FILE}");
    assert_has(
        host.finds("config-drift", Level::Problem, Some(&apply)),
        "/batch: create",
    );
    host.apply(BATCH);
    host.finds("config", Level::Ok, None);

    let check = format!("resctrl apply --check {FILE}");
    for flags in ["l3=0x1", "l3=0x7 cgroup=/x"] {
        host.set("batch", flags).unwrap();
        host.finds("config-drift", Level::Problem, Some(&check));
    }
    host.apply(BATCH);
    // A reload would remove the class that has gone from the file.
    host.0.put_file(FILE, "partitions: {}");
    assert_has(
        host.finds("config-drift", Level::Problem, Some(&check)),
        "/batch: remove",
    );
    host.0
        .put_file(FILE, &format!("mount: [mba_MBps]\n{BATCH}"));
    let message = host.finds("config-drift", Level::Problem, Some(&check));
    assert!(!message.contains("umount"), "{message}");
}

#[test]
fn the_file_is_not_advised_if_it_takes_a_service_out_of_a_fence() {
    let host = Host::mounted("icelake", "");
    host.set("tight", "l3=0x1 cgroup=/x").unwrap();
    host.0
        .put_file(FILE, &BATCH.replace("25%", "25%, cgroups: [/x]"));
    let check = format!("resctrl apply --check {FILE}");
    host.finds("config-drift", Level::Problem, Some(&check));
}

#[test]
fn a_group_that_no_boot_brings_back_gets_a_note() {
    let host = Host::mounted("icelake", "");
    host.0
        .set_unit_state("resctrl-apply.service", UnitState::default());
    host.set("db", "l3=50%").unwrap();
    host.finds(
        "unsaved",
        Level::Note,
        Some(&format!("resctrl save {FILE}")),
    );
    host.0.put_file(FILE, BATCH);
    assert_has(host.finds("unsaved", Level::Note, None), "lacks /db,");
}

#[test]
fn the_unit_must_be_enabled_once_there_is_a_file() {
    let (host, unit) = (Host::mounted("icelake", ""), "resctrl-apply.service");
    let mut state = UnitState::default();
    host.0.set_unit_state(unit, state);
    assert_eq!(host.findings("unit-disabled"), []);
    host.0.put_file(FILE, BATCH);
    host.finds(
        "unit-disabled",
        Level::Problem,
        Some(&format!("systemctl enable {unit}")),
    );

    (state.is_enabled, state.has_failed) = (true, true);
    host.0.set_unit_state(unit, state);
    assert_eq!(host.findings("unit-disabled"), []);
    assert_eq!(host.findings("unit-failed")[0].level, Level::Problem);
}

#[test]
fn a_stopped_unit_keeps_its_fence_and_a_typo_gets_one() {
    let absent = |flags| {
        let host = Host::mounted("icelake", "");
        host.0.install_unit("backup.service", "system.slice");
        host.set("batch", flags).unwrap();
        host
    };
    absent("cgroup=/system.slice/backup.service").finds("absent-cgroup", Level::Ok, None);
    absent("cgroup=/nightly").finds("absent-cgroup", Level::Note, None);
    let host = absent("cgroup=/system.slice/bakcup.service");
    let fix = "resctrl set /batch --service backup.service";
    host.finds("absent-cgroup", Level::Problem, Some(fix));

    // That advice would now take the service out of another fence.
    host.0.start_thread(7, "/system.slice/cron.service");
    host.set("system", "l3=0x1 cgroup=/system.slice").unwrap();
    assert_has(
        host.finds("absent-cgroup", Level::Note, None),
        "bound to /system",
    );
}

#[test]
fn a_mount_is_advised_only_where_it_would_work() {
    let host = Host::unmounted("icelake");
    host.finds(
        "mount",
        Level::Problem,
        Some("mount -t resctrl resctrl /sys/fs/resctrl"),
    );
    host.0.put_file(FILE, BATCH);
    host.finds(
        "mount",
        Level::Problem,
        Some(&format!("resctrl apply {FILE}")),
    );
    host.0.put_file("/sys/module/resctrl_rs/refcnt", "1\n");
    host.finds("mount", Level::Problem, None);
    host.0.put_file(
        "/proc/70/mounts",
        "resctrl /sys/fs/resctrl resctrl rw 0 0\n",
    );
    host.finds(
        "mount",
        Level::Problem,
        Some("nsenter --mount --target 70 resctrl status"),
    );
}

#[test]
fn a_runtime_that_would_remove_a_fence_is_a_problem() {
    for settings in [
        "/etc/containerd/config.toml",
        "/etc/crio/crio.conf.d/10-rdt.conf",
    ] {
        let host = Host::mounted("icelake", "");
        host.set("batch", "l3=25%").unwrap();
        host.0.put_file(
            settings,
            "# rdt_config_file = '/a'\n  rdt_config_file = \"\"\n",
        );
        assert_eq!(host.findings("runtime"), []);
        host.0.put_file(
            settings,
            "  rdt_config_file = \"/etc/rdt.yaml\" # classes\n",
        );
        host.0.put_file("/etc/rdt.yaml", BATCH);
        host.finds("runtime", Level::Note, None);
        assert_eq!(host.findings("runtime-keys"), []);
        host.set("db", "l3=50%").unwrap();
        assert_has(host.finds("runtime", Level::Problem, None), "To keep /db,");

        host.0
            .put_file("/etc/rdt.yaml", &BATCH.replace("25%", "25%, cpus: 1"));
        let keys = host.findings("runtime-keys");
        assert_eq!(keys.len(), usize::from(settings.contains("containerd")));
        let both = format!("{BATCH}\n---\nclasses: {{batch: {{cpus: 1}}}}");
        host.0.put_file("/etc/rdt.yaml", &both);
        host.finds("runtime", Level::Problem, None);
        assert_eq!(host.findings("runtime-keys"), []);
    }
}

#[test]
fn telegraf_is_known_to_remove_monitor_groups() {
    let (host, file) = (Host::mounted("icelake", ""), "/etc/telegraf/telegraf.conf");
    host.0.put_file(file, "# [[inputs.intel_rdt]]\n");
    assert_eq!(host.findings("telegraf"), []);
    host.0.put_file(file, "[[inputs.intel_rdt]]\n");
    assert_has(host.finds("telegraf", Level::Note, None), "pqos -I -r");
}

#[test]
fn only_the_idle_groups_of_pqos_are_to_be_removed() {
    let host = Host::mounted("icelake", "");
    host.0.start_thread(7, "/");
    for number in 1..15 {
        host.0.mkdir(Path::new(&format!("COS{number}"))).unwrap();
    }
    host.0.write(Path::new("COS1/tasks"), b"7").unwrap();
    host.0
        .write(Path::new("COS2/schemata"), b"L3:0=3\n")
        .unwrap();
    host.0.write(Path::new("COS3/cpus_list"), b"1").unwrap();
    assert_has(host.set("db", "l3=25%").unwrap_err(), "pqos has taken 14");
    host.finds("classes", Level::Note, None);
    let fix = "for group in COS10 COS11 COS12 COS13 COS14 COS4 COS5 COS6 COS7 COS8 COS9; \
               do resctrl remove $group; done";
    host.finds("pqos", Level::Note, Some(fix));
    operations::remove(&host.0.system(), &group("COS4"), false).unwrap();
    assert_eq!(host.findings("pqos"), []);
}

#[test]
fn a_rate_on_amd_is_neither_lifted_nor_taken_for_a_percentage() {
    let host = Host::mounted("genoa", "");
    host.set("ours", "mb=10GB/s").unwrap();
    assert_eq!(host.findings("amd-percentage"), []);
    host.0.mkdir(Path::new("theirs")).unwrap();
    host.0
        .write(Path::new("theirs/schemata"), b"MB:0=80\n")
        .unwrap();
    host.finds(
        "amd-percentage",
        Level::Note,
        Some("resctrl set /theirs --mb RATE"),
    );
}
