// SPDX-License-Identifier: GPL-2.0

//! What a configuration file owns, checks and saves.

use std::path::Path;

use libresctrl::config::Document;
use libresctrl::filesystem::path::GroupPath;
use libresctrl::filesystem::MOUNT_POINT;
use libresctrl::operations::{self, ApplyOptions, Settings};
use libresctrl::system::{Mounts, Resctrl};
use libresctrl::{Error, Notice, Result};
use resctrl_fake::Operation;

use crate::support::{file, Host, Model, KEEP, PRUNE};

const CONFIG: &str = "/etc/resctrl/config.yaml";
const NOTHING: [&str; 0] = [];
const MACHINE: &str = r"/machine.slice/machine-qemu\x2d7\x2dweb.scope";

fn document(path: &str, text: &str) -> Document {
    let mut document = Document::parse(text.as_bytes()).expect(text);
    document.path = Some(path.into());
    document
}

fn apply_at(host: &Host, path: &str, text: &str, how: ApplyOptions) -> Result<Vec<String>> {
    let applied = operations::apply(&host.0.system(), &document(path, text), how)?;
    Ok(Vec::from_iter(
        applied.into_effects().iter().map(ToString::to_string),
    ))
}

/// Applies the [`file`] of `classes` as the machine's configuration.
fn reload(host: &Host, classes: &str) -> Vec<String> {
    apply_at(host, CONFIG, &file(classes), KEEP).unwrap()
}

fn differences(host: &Host, text: &str) -> Vec<String> {
    let found = operations::differences(&host.0.system(), &document(CONFIG, text), false);
    Vec::from_iter(found.unwrap().iter().map(ToString::to_string))
}

/// Returns the warnings about files since this was last asked.
fn warnings(host: &Host) -> String {
    let notices = host.0.take_notices().into_iter();
    let of_files = notices.filter(|it| matches!(it, Notice::File(_)));
    Vec::from_iter(of_files.map(|it| it.to_string())).join("\n")
}

fn mkdir(host: &Host, path: &str) {
    host.0.mkdir(Path::new(path)).unwrap();
}

fn set(host: &Host, name: &str) {
    let group = GroupPath::parse(name.as_bytes()).unwrap();
    operations::set(&host.0.system(), &group, &Settings::default(), false).unwrap();
}

fn save(host: &Host) -> String {
    operations::save(&host.0.system()).unwrap().text
}

fn ice_lake(options: &str) -> Host {
    Host::mounted(Model::IceLake, options)
}

#[track_caller]
fn assert_has(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "no {part:?} in {text:?}");
}

#[test]
fn a_reload_removes_what_the_file_made_and_nothing_else() {
    let host = ice_lake("");
    reload(
        &host,
        "a: {monitors: {m: , n: }}, b: {cpus: 1, cgroups: /x}",
    );
    mkdir(&host, "foreign");
    set(&host, "manual");
    apply_at(&host, "/other.yaml", &file("c: "), KEEP).unwrap();
    assert_eq!(host.apply("", KEEP).unwrap(), NOTHING);

    let mut effects = reload(&host, "a: {monitors: {m: }}");
    effects.retain(|it| it.ends_with("remove"));
    assert_eq!(effects, ["/a/mon_groups/n: remove", "/b: remove"]);
    assert!(["a/mon_groups/m", "foreign", "manual", "c"]
        .iter()
        .all(|it| host.has(it)));
    assert_eq!(host.read("cpus_list"), "0-3");
    apply_at(&host, CONFIG, &file("a: "), PRUNE).unwrap();
    assert!(!["foreign", "manual", "c"].iter().any(|it| host.has(it)));
}

#[test]
fn a_file_adopts_the_groups_of_set_and_of_a_pipe_but_of_no_other_owner() {
    let host = ice_lake("");
    set(&host, "manual");
    host.apply("piped: ", KEEP).unwrap();
    mkdir(&host, "foreign");
    apply_at(&host, "/other.yaml", &file("other: "), KEEP).unwrap();

    let saved = save(&host);
    assert_eq!(differences(&host, &saved), NOTHING);
    assert_eq!(apply_at(&host, CONFIG, &saved, KEEP).unwrap(), NOTHING);
    assert_eq!(reload(&host, ""), ["/manual: remove", "/piped: remove"]);
    assert_has(
        warnings(&host),
        "/foreign is no longer in the file, and keeps its allocation",
    );
}

#[test]
fn a_reload_takes_back_the_members_that_the_file_gave_to_groups_of_others() {
    let host = ice_lake("");
    mkdir(&host, "foreign");
    reload(
        &host,
        "foreign: {cpus: 1-2, cgroups: /x}, system/default: {cgroups: /x/y}",
    );
    host.write("foreign/tasks", "cgroup:/z").unwrap();
    host.write("foreign/cpus_list", "1-3").unwrap();
    assert_eq!(
        apply_at(&host, "/other.yaml", &file(""), KEEP).unwrap(),
        NOTHING
    );

    reload(&host, "");
    assert_eq!(host.read("info/cgroups"), "/z /foreign present");
    assert_eq!(host.read("foreign/cpus_list"), "3");
    host.write("foreign/tasks", "cgroup:/x").unwrap();
    assert_eq!(reload(&host, ""), NOTHING);
}

#[test]
fn a_class_outlasts_the_file_while_another_program_monitors_in_it() {
    let host = ice_lake("");
    reload(&host, "a: {cpus: 1, cgroups: /x, monitors: {own: }}");
    mkdir(&host, "a/mon_groups/foreign");
    reload(&host, "");
    assert_has(warnings(&host), "did not make /a/mon_groups/foreign");
    assert!(host.has("a/mon_groups/foreign") && !host.has("a/mon_groups/own"));
    assert_eq!(
        [host.read("info/cgroups"), host.read("a/cpus_list")],
        ["", ""]
    );

    host.0.rmdir(Path::new("a/mon_groups/foreign")).unwrap();
    assert_eq!(reload(&host, ""), ["/a: remove"]);
}

#[test]
fn an_empty_file_removes_nothing_and_is_warned_of() {
    let host = ice_lake("");
    reload(&host, "a: , system/default: {cgroups: /x}");
    assert_eq!(apply_at(&host, CONFIG, "\n", KEEP).unwrap(), NOTHING);
    assert_has(document(CONFIG, "\n").warnings()[0], "the file is empty");
}

#[test]
fn a_check_lists_the_differences_and_writes_nothing() {
    let host = Host::unmounted(Model::IceLake);
    assert_eq!(
        differences(&host, &file("a: ")),
        ["/: mount with []", "/a: create"]
    );
    reload(&host, "a: , b: ");
    assert_eq!(differences(&host, &file("a: , b: ")), NOTHING);

    host.write("a/schemata", "MB:0=50").unwrap();
    host.0.take_calls();
    let mut found = differences(&host, &file("a: "));
    found.sort();
    assert_eq!(found, ["/a: MB 0 = unlimited, was 50%", "/b: remove"]);
    let text = format!("mount: [cdp]\n{}", file("a: "));
    assert_eq!(differences(&host, &text), ["/: mount with [cdp], was []"]);
    assert_eq!(host.changes(), NOTHING);
}

#[test]
fn a_file_for_other_options_is_checked_whole_before_an_unmount_is_advised() {
    let host = ice_lake("");
    let text = "partitions: {p: {mbAllocation: [100%], classes: {a: {mbAllocation: [20%]}}}}";
    host.apply_file(text, KEEP).unwrap();
    let edited = format!("mount: [mba_MBps]\n{}", save(&host));
    let refusal = |text: &str| host.apply_file(text, KEEP).unwrap_err().to_string();
    let percentage = refusal(&edited);
    assert_has(&percentage, "line 9: with mba_MBps");
    assert!(!percentage.contains("umount"), "{percentage}");
    // Code and data masks leave three classes.
    let crowded = format!("mount: [cdp]\n{}", file("a: , b: , c: "));
    assert_has(refusal(&crowded), "4 classes");
    assert_has(
        refusal(&edited.replace("mba_MBps", "cdpl2")),
        "cannot mount with [cdpl2]",
    );

    let right = edited.replace("20%", "2GB/s");
    assert_has(refusal(&right), "`umount /sys/fs/resctrl`");
    host.0.unmount(Path::new(MOUNT_POINT)).unwrap();
    host.apply_file(&right, KEEP).unwrap();
    assert_has(host.read("a/schemata"), "MB:0=1907;1=1907");
}

#[test]
fn the_check_for_another_mount_agrees_with_that_mount() {
    let all = [
        "",
        "cdp",
        "mba_MBps",
        "mba_system",
        "shared_closids",
        "cdp,shared_closids",
    ];
    let classes = [
        "a: {mbAllocation: [50%]}",
        "a: {mbAllocation: [2GB/s]}",
        "a: {mbSystem: 2GB/s}",
        "a: {mbEvent: mbm_total_bytes}",
        "a: , b: , c: ",
        "a: , b: , c: , d: , e: , f: ",
    ];
    for model in [Model::IceLake, Model::Genoa] {
        for (wanted, classes) in all
            .iter()
            .flat_map(|it| classes.map(|classes| (it, classes)))
        {
            let text = format!("mount: [{wanted}]\n{}", file(classes));
            let applies = Host::unmounted(model).apply_file(&text, KEEP).is_ok();
            for present in all.iter().filter(|it| *it != wanted) {
                let error = Host::mounted(model, present)
                    .apply_file(&text, KEEP)
                    .unwrap_err();
                let passes = matches!(error, Error::OtherOptions(_));
                assert_eq!(passes, applies, "{model:?} with [{present}]: {text}{error}");
            }
        }
    }
}

#[test]
fn a_limit_for_the_whole_machine_counts_all_traffic_unless_the_file_says_otherwise() {
    let host = ice_lake("mba_system");
    let local = "b: {mbSystem: 4GB/s, mbEvent: mbm_local_bytes}";
    reload(
        &host,
        &format!("a: {{mbSystem: 4GB/s}}, {local}, c: {{mbAllocation: [4000MBps]}}"),
    );
    let events = ["a", "b", "c"].map(|it| host.read(format!("{it}/mba_MBps_event")));
    assert_eq!(
        events,
        ["mbm_total_bytes", "mbm_local_bytes", "mbm_local_bytes"]
    );

    let old = ice_lake("mba_system");
    old.0.use_old_driver();
    old.apply("a: {mbSystem: 4GB/s}", KEEP).unwrap();
    assert_has(old.read("a/schemata"), "MB_SYSTEM:0=3814");
    assert_has(warnings(&old), "only local traffic");
}

#[test]
fn services_are_bound_by_name_and_an_unknown_one_is_a_warning() {
    let host = ice_lake("");
    host.0.start_thread(10, "/system.slice/db.service");
    host.0.start_thread(11, "/system.slice/web.service");
    host.0.install_unit("backup.service", "system.slice");
    reload(
        &host,
        "rest: {services: ['*.service']}, db: {services: [db.service, bakup.service]}",
    );
    assert_has(warnings(&host), "did you mean backup.service");
    let bindings = host.read("info/cgroups");
    for binding in [
        "db.service /db",
        "web.service /rest",
        "backup.service /rest absent",
    ] {
        assert_has(&bindings, binding);
    }
    reload(&host, "rest: , db: {services: db.service}");
    assert_eq!(
        host.read("info/cgroups"),
        "/system.slice/db.service /db present"
    );

    host.0.use_old_driver();
    let error = host
        .apply("db: {services: none.service}", KEEP)
        .unwrap_err();
    assert_has(error, "needs the resctrl_rs module");
}

#[test]
fn a_virtual_machine_is_saved_by_its_name_and_found_again_under_another_path() {
    let host = ice_lake("");
    host.0.start_thread(10, MACHINE);
    reload(&host, &format!("vm: {{cgroups: ['{MACHINE}', /x]}}"));
    let saved = save(&host);
    assert_has(&saved, "cgroups: [/x]\n        services: [web]\n");
    assert_eq!(differences(&host, &saved), NOTHING);

    host.0.end_thread(10);
    host.0.start_thread(11, &MACHINE.replace('7', "8"));
    apply_at(&host, CONFIG, &saved, KEEP).unwrap();
    assert_eq!(host.read("vm/tasks"), "2 3 11");
}

#[test]
fn saving_over_a_file_keeps_its_names_unless_their_services_have_left_the_group() {
    let host = ice_lake("");
    host.0.start_thread(10, MACHINE);
    host.0.start_thread(11, "/job-1.scope");
    let text =
        file("a: {services: [web, 'job-*', 'shop/etl-*']}") + "\n---\nprotect: [{service: web}]";
    apply_at(&host, CONFIG, &text, KEEP).unwrap();
    host.write("a/tasks", &format!("-cgroup:{MACHINE}"))
        .unwrap();
    let earlier = document(CONFIG, &text);
    let saved = operations::save_over(&host.0.system(), false, Some(&earlier)).unwrap();
    assert_has(&saved.text, "services: [\"job-*\", \"shop/etl-*\"]\n");
    assert_eq!(
        document(CONFIG, &saved.text).protections(),
        earlier.protections()
    );
}

#[test]
fn an_entry_of_protect_is_checked_against_the_machine() {
    let host = ice_lake("");
    host.0.start_thread(10, "/backup.service");
    let apply = |keys| {
        apply_at(
            &host,
            CONFIG,
            &format!("protect: [{{cgroup: /db, {keys}}}]"),
            KEEP,
        )
    };
    apply("spare: [backup], mbFloor: 20%").unwrap();
    assert_eq!(warnings(&host), "");
    apply("spare: [bakup]").unwrap();
    assert_has(warnings(&host), "did you mean backup.service");
    assert_has(apply("mbFloor: 2GB/s").unwrap_err(), "line 1: mbFloor");
}

#[test]
fn an_offline_cpu_is_a_warning_and_one_that_the_machine_lacks_a_mistake() {
    let host = ice_lake("");
    host.0.put_file("/sys/devices/system/cpu/present", "0-5\n");
    reload(&host, "a: {cpus: 3-5, monitors: {m: {cpus: 4}}}");
    assert_has(warnings(&host), "/a does not get CPU 4-5, which is offline");
    assert_eq!(host.read("a/cpus_list"), "3");
    assert_has(
        host.apply("a: {cpus: 6}", KEEP).unwrap_err(),
        "online CPUs are 0-3",
    );
}

#[test]
fn passing_groups_are_named_and_left_out_unless_all_are_wanted() {
    let (host, container) = (ice_lake(""), "0123abcd".repeat(8));
    let passing = [
        "COS1",
        &container,
        "mon_groups/pqos-77-1",
        "qemu-7-web-vcpus_0-1",
    ];
    passing.iter().for_each(|it| mkdir(&host, it));
    mkdir(&host, "by-hand");
    set(&host, "COS2");

    let saved = operations::save(&host.0.system()).unwrap();
    let all = operations::save_all(&host.0.system()).unwrap();
    let omissions = Vec::from_iter(saved.omissions.iter().map(ToString::to_string)).join("\n");
    for path in passing {
        let name = path.rsplit('/').next().unwrap();
        assert!(!saved.text.contains(name), "{}", saved.text);
        assert_has(&omissions, &format!("/{path} is not saved"));
        assert_has(&all.text, name);
    }
    assert_has(&saved.text, "COS2:\n      by-hand:\n");
    assert!(all.omissions.is_empty());
}

#[test]
fn a_file_that_apply_would_refuse_is_not_saved() {
    let host = Host::with("", "a: ");
    for number in 0..300 {
        let command = format!(
            "cgroup:/{number}{}",
            format!("/{}", "x".repeat(199)).repeat(19)
        );
        host.write("a/tasks", &command).unwrap();
    }
    let error = operations::save(&host.0.system()).unwrap_err();
    assert_has(error, "longer than 1 MiB");
}

#[test]
fn saving_fails_if_the_mount_goes_at_any_moment() {
    let count = |host: &Host| host.0.take_calls().len();
    let host = Host::with("", "a: ");
    save(&host);
    for lasts in 0..count(&host) {
        let (host, mut calls) = (Host::with("", "a: "), 0);
        // A lazy unmount does not wait for the lock: each file is simply missing from then on.
        host.0.intercept(move |call| {
            calls += 1;
            (calls > lasts && matches!(call.operation, Operation::Read | Operation::List))
                .then_some(libc::ENOENT)
        });
        if let Ok(saved) = operations::save(&host.0.system()) {
            assert_has(saved.text, "      a:\n");
        }
    }
}

#[test]
fn files_that_the_first_release_saved_apply_whole_and_can_be_saved_again() {
    let intel = include_str!("../../../../tests/command/saved/icelake.yaml");
    let amd = include_str!("../../../../tests/command/saved/genoa.yaml");
    let of_intel = ["MB_SYSTEM:0=3000", "MB:0=2000;1=4294967295", "L3:0=f;1=3"];
    let of_amd = [
        "SMBA:0=2048;1=1",
        "MB:0=16;1=16",
        "L3DATA:0=f0;1=0",
        "L3CODE:0=505;1=0",
    ];
    for (model, text, lines) in [
        (Model::IceLake, intel, &of_intel[..]),
        (Model::Genoa, amd, &of_amd),
    ] {
        let host = Host::unmounted(model);
        apply_at(&host, CONFIG, text, KEEP).unwrap();
        assert_eq!(warnings(&host), "");
        lines
            .iter()
            .for_each(|line| assert_has(host.read("db/schemata"), line));

        let again = Host::unmounted(model);
        again.apply_file(&save(&host), KEEP).unwrap();
        assert_eq!(differences(&again, text), NOTHING);
    }
    let local = intel.replace("mbm_total_bytes", "mbm_local_bytes");
    let host = Host::unmounted(Model::IceLake);
    host.apply_file(&local, KEEP).unwrap();
    assert_eq!(host.read("db/mba_MBps_event"), "mbm_local_bytes");
}

#[test]
fn a_container_that_was_saved_is_fenced_after_a_boot() {
    let (host, id) = (ice_lake(""), "c".repeat(64));
    let scope = format!("/system.slice/docker-{id}.scope");
    host.0.start_thread(10, &scope);
    reload(&host, &format!("db: {{cgroups: [{scope}]}}"));

    let booted = ice_lake("");
    apply_at(&booted, CONFIG, &save(&host), KEEP).unwrap();
    booted.0.start_thread(11, &scope);
    assert_eq!(booted.read("db/tasks"), "11");
}

#[test]
fn a_slice_without_a_unit_file_is_fenced_when_it_appears() {
    let host = ice_lake("");
    reload(&host, "a: {services: [batch-night.slice, a--b.slice]}");
    assert_has(warnings(&host), "waits for /batch.slice/batch-night.slice");
    host.0
        .start_thread(10, "/batch.slice/batch-night.slice/job.service");
    assert_eq!(
        host.read("info/cgroups"),
        "/batch.slice/batch-night.slice /a present"
    );
    assert_eq!(host.read("a/tasks"), "10");
}

#[test]
fn a_reload_loses_no_binding_while_systemd_hangs() {
    for names in ["backup.service, dump.service", "'back*'"] {
        let (host, classes) = (ice_lake(""), format!("a: {{services: [{names}]}}"));
        host.0.install_unit("backup.service", "system.slice");
        reload(&host, &classes);
        let before = host.snapshot();
        host.0.hang_systemd();
        let error = apply_at(&host, CONFIG, &file(&classes), KEEP).unwrap_err();
        assert_has(error, "stopped units are unknown");
        assert_eq!((host.snapshot(), host.0.unanswered()), (before, 1));
    }
}

#[test]
fn a_user_who_cannot_read_owners_is_told_so() {
    let host = ice_lake("");
    reload(&host, "a: ");
    assert_eq!(warnings(&host), "");
    host.0.set_root(false);
    reload(&host, "a: ");
    assert_has(warnings(&host), "only root can see");
    let reset = operations::reset(&host.0.system(), false, false);
    assert!(matches!(reset, Err(Error::OwnersUnknown)));
}

#[test]
fn a_mistyped_path_that_ends_a_fence_is_warned_of() {
    let host = ice_lake("");
    reload(&host, "a: {cgroups: [/x, /stopped]}");
    assert_eq!(warnings(&host), "");
    reload(&host, "a: {cgroups: [/xx, /stopped]}");
    assert_has(warnings(&host), "gets /xx, which does not");
}

#[test]
fn a_rate_that_counts_only_local_traffic_is_warned_of_unless_the_file_asks_for_that() {
    let host = ice_lake("mba_MBps");
    reload(
        &host,
        "a: {mbAllocation: [2GB/s], mbEvent: mbm_local_bytes}, b: ",
    );
    assert_eq!(warnings(&host), "");
    reload(&host, "c: {mbAllocation: [2GB/s]}");
    assert_has(warnings(&host), "the limit of /c counts only local traffic");
}

#[test]
fn a_dry_run_without_a_mount_refuses_what_the_driver_lacks() {
    let host = Host::unmounted(Model::IceLake);
    host.0.use_old_driver();
    for text in [
        file("a: {services: [db]}"),
        file("a: {cgroups: [/x]}"),
        "mount: [shared_closids]".into(),
    ] {
        let error = apply_at(&host, CONFIG, &text, crate::support::DRY_RUN).unwrap_err();
        assert_has(error, "needs the resctrl_rs module");
    }
}
