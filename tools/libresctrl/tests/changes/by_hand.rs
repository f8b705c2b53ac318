// SPDX-License-Identifier: GPL-2.0

//! `set`, `run` and `reset`: who is in a fence, and what the user is told.

use std::path::Path;

use libresctrl::allocation::Allocation;
use libresctrl::filesystem::bandwidth::Limit;
use libresctrl::filesystem::path::{Cgroup, GroupPath};
use libresctrl::filesystem::Mount;
use libresctrl::operations::{self, Membership, RunGroup, Settings, Traffic};
use libresctrl::services::{Catalog, Tree};
use libresctrl::system::Resctrl;
use libresctrl::{Error, Result};
use resctrl_fake::Operation;
use resctrl_model::hardware::Resource;

use crate::support::{Host, Model, CLOSIDS};

const UID: &str = "0f3c6a1e-52b7-4c1d-9a35-7e0d41c8b2aa";

fn path(name: &str) -> GroupPath {
    GroupPath::parse(name.as_bytes()).unwrap()
}

fn allocation(l3: &str, mb: &str) -> Allocation {
    Allocation {
        caches: Vec::from_iter(l3.parse().ok().map(|it| (Resource::L3, it))),
        limits: Vec::from_iter(Limit::parse(mb).ok().map(|it| (Resource::Mb, it))),
        ..Allocation::default()
    }
}

fn service(name: &str) -> Membership {
    Membership {
        services: vec![name.into()],
        ..Membership::default()
    }
}

fn cgroup(path: &str) -> Membership {
    Membership {
        cgroups: vec![Cgroup::parse(path.as_bytes()).unwrap()],
        ..Membership::default()
    }
}

fn pids(pids: &[u32]) -> Membership {
    Membership {
        pids: pids.iter().copied().collect(),
        ..Membership::default()
    }
}

impl Host {
    fn set_all(&self, group: &str, settings: Settings) -> Result<Vec<String>> {
        let report = operations::set(&self.0.system(), &path(group), &settings, false)?;
        Ok(report.effects.iter().map(|it| it.to_string()).collect())
    }

    fn set_members(&self, group: &str, members: Membership) -> Result<Vec<String>> {
        self.set_all(
            group,
            Settings {
                members,
                ..Settings::default()
            },
        )
    }

    fn set_share(&self, group: &str, l3: &str, mb: &str) {
        let allocation = allocation(l3, mb);
        self.set_all(
            group,
            Settings {
                allocation,
                ..Settings::default()
            },
        )
        .unwrap();
    }

    fn told(&self) -> Vec<String> {
        self.0
            .take_notices()
            .iter()
            .map(|it| it.to_string())
            .collect()
    }

    /// Returns the group of a `run`, and its directory.
    fn run_group(&self, l3: &str, mb: &str) -> Result<(RunGroup, String)> {
        let mount = Mount::require(&self.0.system())?;
        let group = RunGroup::create(
            &mount,
            &allocation(l3, mb),
            Traffic::All,
            mount.lock_to_change()?,
        )?;
        let file = group.tasks_file();
        let directory = file.parent().unwrap().strip_prefix(&mount.root).unwrap();
        Ok((group, directory.display().to_string()))
    }

    /// Puts the process that calls the library in `group`.
    fn call_from(&self, group: &str) {
        self.0.start_thread(std::process::id(), "/");
        operations::join(&self.0.system(), &path(group)).unwrap();
    }
}

/// Returns a machine with a service of every kind.
fn with_services() -> Host {
    let host = Host::mounted(Model::IceLake, "");
    let id = |digit: &str| digit.repeat(64);
    let pod = format!(
        "/kubepods.slice/kubepods-pod{}.slice",
        UID.replace('-', "_")
    );
    for (thread, cgroup) in (10..).zip([
        "/system.slice/backup.service".to_owned(),
        format!("{pod}/cri-containerd-{}.scope", id("a")),
        format!("/kubepods/burstable/pod{}/{}", &id("9")[..32], id("b")),
        format!(
            "/system.slice/docker-{}.scope/system.slice/backup.service",
            id("c")
        ),
        format!("/machine.slice/libpod-{}.scope", id("d")),
        format!("/machine.slice/libpod-conmon-{}.scope", id("d")),
        r"/machine.slice/machine-qemu\x2d7\x2dwin\x2d11.scope/libvirt/vcpu0".to_owned(),
    ]) {
        host.0.start_thread(thread, &cgroup);
    }
    let put = |path: String, text: &str| host.0.put_file(&path, text);
    put(format!("/var/log/pods/shop_cart-0_{UID}/app/0.log"), "");
    put(
        format!("/var/log/pods/shop_etl_{}/app/0.log", &id("9")[..32]),
        "",
    );
    put(
        format!("/var/log/containers/cart-0_shop_my-app-{}.log", id("a")),
        "",
    );
    put(
        format!("/var/lib/docker/containers/{}/config.v2.json", id("c")),
        r#"{"Name":"/redis"}"#,
    );
    let podman = format!(r#"[{{"id":"{}","names":["nginx"]}}]"#, id("d"));
    put(
        "/var/lib/containers/storage/overlay-containers/containers.json".into(),
        &podman,
    );
    host.0.install_unit("backup.service", "system.slice");
    host.0
        .install_unit("backup-db@1.service", r"system-backup\x2ddb.slice");
    host
}

#[test]
fn each_kind_of_name_fences_its_own_threads() {
    for (name, threads) in [
        ("backup.service", "10"),
        ("backup", "10"),
        (" backup.service\n", "10"),
        ("system.slice", "10 13"),
        ("shop/cart-0", "11"),
        ("shop/cart-0/my-app", "11"),
        ("shop/etl", "12"),
        ("shop/*", "11 12"),
        ("redis", "13"),
        ("cccccccccccc", "13"),
        ("docker-*", "13"),
        ("nginx", "14"),
        ("win-11", "16"),
    ] {
        let host = with_services();
        host.set_members("fence", service(name)).expect(name);
        assert_eq!(host.read("fence/tasks"), threads, "{name}");
        assert_eq!(host.told(), [""; 0], "{name}");
    }
}

#[test]
fn each_row_of_top_has_a_name_that_finds_its_cgroup() {
    let system = with_services().0.system();
    let (services, catalog) = (
        Tree::read(&system).unwrap().services(false),
        Catalog::read(&system).unwrap(),
    );
    for service in services.values() {
        assert!(
            catalog
                .resolve(&service.name)
                .unwrap()
                .contains(&service.cgroup),
            "{service:?}"
        );
    }
    let names = Vec::from_iter(
        services
            .values()
            .map(|it| String::from_utf8_lossy(&it.name)),
    );
    for name in [
        "backup.service",
        "shop/cart-0",
        "shop/cart-0/my-app",
        "shop/etl",
        "redis",
        "nginx",
        "win-11",
    ] {
        assert_eq!(
            names.iter().filter(|it| *it == name).count(),
            1,
            "{name} in {names:?}"
        );
    }
}

#[test]
fn a_stopped_unit_is_fenced_when_it_starts() {
    for name in ["backup-db@1.service", "backup-*"] {
        let host = with_services();
        host.set_members("fence", service(name)).unwrap();
        assert_eq!(host.told(), [""; 0]);
        host.0.start_thread(
            20,
            r"/system.slice/system-backup\x2ddb.slice/backup-db@1.service",
        );
        assert_eq!(host.read("fence/tasks"), "20");
    }
}

#[test]
fn a_pattern_binds_a_pod_but_not_its_containers_too() {
    let catalog = Catalog::read(&with_services().0.system()).unwrap();
    let found = catalog.resolve(b"shop/cart*").unwrap();
    assert_eq!(
        Vec::from_iter(found.iter().flat_map(|it| catalog.passing_name(it))),
        [b"shop/cart-0"]
    );
}

#[test]
fn an_unknown_name_is_refused_with_the_nearest() {
    let host = with_services();
    for (name, nearest) in [
        ("bakcup.service", "backup.service"),
        ("Redis", "redis"),
        ("cart-0", "shop/cart-0"),
    ] {
        let error = host
            .set_members("fence", service(name))
            .unwrap_err()
            .to_string();
        assert!(
            error.contains(&format!("did you mean {nearest}")),
            "{error}"
        );
    }
    for name in ["", "zzz*", "a\nb"] {
        assert!(
            matches!(
                host.set_members("fence", service(name)),
                Err(Error::Service(_))
            ),
            "{name}"
        );
    }
    assert_eq!(host.changes(), [""; 0]);
}

#[test]
fn an_absent_path_is_answered_with_the_service() {
    for (typed, meant) in [
        ("backup.service", "backup.service"),
        ("/system.slice/Backup.service", "backup.service"),
        ("/system.slice/backup-db@1.service", "backup-db@1.service"),
        (
            "/system.slice/system-backup-db.slice/backup-db@1.service",
            "backup-db@1.service",
        ),
    ] {
        let host = with_services();
        host.set_members("fence", cgroup(typed)).unwrap();
        assert!(
            host.told()[0].ends_with(&format!("Did you mean `--service {meant}`?")),
            "{typed}"
        );
    }
}

#[test]
fn a_service_is_unbound_by_its_name() {
    let host = with_services();
    let unbind = |if_present| Membership {
        unbind: vec!["backup.service".into()],
        if_present,
        ..Membership::default()
    };
    assert_eq!(host.set_members("fence", unbind(true)).unwrap(), [""; 0]);
    host.set_members("fence", service("backup")).unwrap();
    assert_eq!(
        host.set_members("fence", unbind(false)).unwrap(),
        ["/fence: unbind /system.slice/backup.service"]
    );
    assert!(host.set_members("fence", unbind(false)).is_err());
    assert_eq!(host.set_members("fence", unbind(true)).unwrap(), [""; 0]);
}

#[test]
fn leaving_a_fence_is_said() {
    let host = Host::with("", "a: {cgroups: [/x]}, b: {}");
    host.set_members("a/mon_groups/m", cgroup("/x/y")).unwrap();
    assert_eq!(host.told(), [""; 0]);
    host.set_members("mon_groups/m", cgroup("/x/y")).unwrap();
    assert_eq!(host.told(), ["/x/y leaves the fence /a, for /mon_groups/m"]);
    host.set_members("b", cgroup("/x")).unwrap();
    let stays = "/x/y stays in /mon_groups/m, since it has a binding of its own";
    assert_eq!(host.told(), ["/x leaves the fence /a, for /b", stays]);

    host.write("a/tasks", "4").unwrap();
    host.set_members("b", cgroup("/z")).unwrap();
    assert_eq!(host.told(), ["/z leaves the fence /a, for /b"]);
    host.set_members("a", pids(&[4])).unwrap();
    assert_eq!(host.told(), ["process 4 leaves the fence /b, for /a"]);
}

#[test]
fn a_doubtful_name_is_questioned_once() {
    let host = Host::with("", "batch: {}");
    for (name, told) in [
        (
            "bacth",
            &["/bacth is a new group; did you mean /batch?"][..],
        ),
        ("bacth", &[]),
        (
            "default",
            &["/default is a new group; the default group is called /"],
        ),
        ("web", &[]),
    ] {
        host.set_share(name, "", "");
        assert_eq!(host.told(), told);
    }
}

#[test]
fn a_process_moves_whole_or_not_at_all() {
    let host = Host::with("", "a: {}");
    host.0.put_file("/proc/2/task/3", "");
    host.write("a/tasks", "3").unwrap();
    let before = host.snapshot();
    assert!(matches!(
        host.set_members("b", pids(&[2, 99])),
        Err(Error::NoSuchProcess(99))
    ));
    host.0.intercept(|call| {
        (call.operation == Operation::Write && call.text == "4\n").then_some(libc::EPERM)
    });
    assert!(host.set_members("b", pids(&[2, 4])).is_err());
    assert_eq!(host.snapshot(), before);

    let effects = host.set_members("a/mon_groups/m", pids(&[2])).unwrap();
    assert_eq!(effects[1], "/a/mon_groups/m: add process 2 (2 threads)");
    assert_eq!(host.read("a/mon_groups/m/tasks"), "2 3");
    assert_eq!(host.set_members("a", pids(&[2])).unwrap(), [""; 0]);
    assert_eq!(host.read("a/mon_groups/m/tasks"), "2 3");
}

#[test]
fn a_thread_that_starts_during_a_move_is_moved_too() {
    let host = Host::with("", "a: {}");
    let fake = host.0.clone();
    host.0.intercept(move |call| {
        if call.text == "2\n" {
            fake.start_thread(7, "/x");
            fake.put_file("/proc/2/task/7", "");
        }
        None
    });
    host.set_members("a", pids(&[2])).unwrap();
    assert_eq!(host.read("a/tasks"), "2 7");
}

#[test]
fn a_rate_counts_all_traffic_unless_asked() {
    let host = Host::mounted(Model::IceLake, "mba_MBps");
    host.set_share("a", "", "2GB/s");
    assert_eq!(host.read("a/mba_MBps_event"), "mbm_total_bytes");
    let local = |mb| Settings {
        allocation: allocation("", mb),
        traffic: Traffic::Local,
        ..Settings::default()
    };
    host.set_all("a", local("2GB/s")).unwrap();
    host.set_share("a", "25%", "");
    assert_eq!(host.read("a/mba_MBps_event"), "mbm_local_bytes");
    assert!(matches!(
        host.set_all("a", local("")),
        Err(Error::LocalNeedsController)
    ));
    let (_group, job) = host.run_group("", "2GB/s").unwrap();
    assert_eq!(
        host.read(format!("{job}/mba_MBps_event")),
        "mbm_total_bytes"
    );

    host.0.use_old_driver();
    host.told();
    host.set_share("b", "", "2GB/s");
    assert!(host
        .told()
        .iter()
        .any(|it| it.contains("counts only traffic to local memory")));
}

#[test]
fn run_keeps_what_no_flag_names() {
    let host = Host::with("", r#"fence: {l3Allocation: "0x30", mbAllocation: [20%]}"#);
    host.call_from("fence");
    for (l3, mb, mask, percent) in [
        ("", "50%", "30", 50),
        ("0x1", "", "1", 20),
        ("5%", "", "10", 20),
    ] {
        let (_group, job) = host.run_group(l3, mb).unwrap();
        let schemata = host.read(format!("{job}/schemata")).replace("= ", "=");
        assert!(
            schemata.contains(&format!("L3:0={mask};1={mask}")),
            "{schemata}"
        );
        assert!(
            schemata.contains(&format!("MB:0={percent};1={percent}")),
            "{schemata}"
        );
        assert!(host
            .told()
            .iter()
            .any(|it| it.starts_with("the command leaves the fence /fence")));
    }
}

#[test]
fn run_does_not_share_exclusive_ways() {
    let host = Host::with(
        "",
        r#"system/default: {l3Allocation: "0xffc"}, db: {l3Allocation: "0x3", mode: exclusive}"#,
    );
    host.call_from("db");
    assert!(matches!(
        host.run_group("", "50%"),
        Err(Error::InheritsExclusive(_, Resource::L3))
    ));
    assert!(host.run_group("25%", "").is_ok());
}

#[test]
fn jobs_with_equal_shares_have_the_same_ways() {
    let host = Host::mounted(Model::IceLake, "");
    let jobs = [(); 4].map(|()| host.run_group("25%", "").unwrap());
    let mut schemata = Vec::from_iter(
        jobs.iter()
            .map(|it| host.read(format!("{}/schemata", it.1))),
    );
    schemata.dedup();
    assert_eq!(schemata.len(), 1);
}

#[test]
fn the_fence_of_a_run_lasts_while_it_has_members() {
    let host = Host::mounted(Model::IceLake, "");
    let (group, job) = host.run_group("25%", "").unwrap();
    host.write(&format!("{job}/tasks"), "4").unwrap();
    group.remove();
    assert_eq!(
        host.told(),
        [format!(
            "the fence /{job} stays, since processes are still in it"
        )]
    );
    host.set_share("a", "", "");
    assert_eq!(host.read(format!("{job}/tasks")), "4");
    host.0.end_thread(4);
    host.set_share("a", "", "");
    assert!(!host.has(&job));
}

#[test]
fn killed_runs_do_not_use_up_the_classes() {
    let host = Host::mounted(Model::IceLake, "");
    for pid in 1..CLOSIDS {
        host.0
            .mkdir(Path::new(&format!("resctrl-run.{pid}.0")))
            .unwrap();
    }
    let before = host.snapshot();
    operations::set(&host.0.system(), &path("a"), &Settings::default(), true).unwrap();
    assert_eq!(host.snapshot(), before);
    host.set_share("a", "25%", "");
    assert!(host.has("a") && !host.has("resctrl-run.1.0"));
}

#[test]
fn reset_undoes_only_what_is_ours() {
    let host = Host::mounted(Model::IceLake, "mba_MBps");
    let fresh = host.snapshot();
    host.0.mkdir(Path::new("theirs")).unwrap();
    let theirs = host.snapshot();
    let classes = "system/default: {l3Allocation: 50%, mbAllocation: [900MBps], cgroups: [/z]}";
    host.apply_file(
        &(crate::support::file(&format!("{classes}, filed: ")) + "mbWindow: 500ms"),
        Default::default(),
    )
    .unwrap();
    host.set_share("a", "25%", "");
    host.set_members("theirs/mon_groups/m", Membership::default())
        .unwrap();
    let reset = |all, dry_run| operations::reset(&host.0.system(), all, dry_run).unwrap();

    let before = host.snapshot();
    let planned = reset(false, true);
    assert_eq!(host.snapshot(), before);
    assert_eq!(planned.kept, [path("theirs")]);
    assert_eq!(reset(false, false).effects, planned.effects);
    assert_eq!(host.snapshot(), theirs);
    assert_eq!(reset(false, false).effects, []);
    reset(true, false);
    assert_eq!(host.snapshot(), fresh);
}

#[test]
fn reset_leaves_exclusive_ways_to_their_owner() {
    for (model, rest) in [
        (Model::IceLake, "L3:0=ff0;1=ff0"),
        (Model::Genoa, "L3:0=fff3;1=fff3"),
    ] {
        let host = Host::mounted(model, "");
        host.set_share("/", "0x100", "");
        host.0.mkdir(Path::new("theirs")).unwrap();
        host.write("theirs/schemata", "L3:0=c;1=c\n").unwrap();
        host.write("theirs/mode", "exclusive\n").unwrap();
        operations::reset(&host.0.system(), false, false).unwrap();
        assert!(host.read("schemata").contains(rest), "{model:?}");
    }
}

#[test]
fn reset_keeps_the_monitor_groups_of_other_programs() {
    let host = Host::with(
        "",
        "a: {l3Allocation: 25%, mbAllocation: [20%], cpus: 1, cgroups: /x, monitors: {own: }}",
    );
    host.0.mkdir(Path::new("a/mon_groups/theirs")).unwrap();
    let report = operations::reset(&host.0.system(), false, false).unwrap();
    assert_eq!(report.emptied, [path("a")]);
    assert!(host.has("a/mon_groups/theirs") && !host.has("a/mon_groups/own"));
    assert_eq!(host.read("a/schemata"), host.read("schemata"));
    assert_eq!(
        [host.read("a/cpus_list"), host.read("info/cgroups")],
        ["", ""]
    );
    operations::reset(&host.0.system(), true, false).unwrap();
    assert!(!host.has("a"));
}

#[test]
fn a_failed_move_keeps_a_group_that_another_program_made_meanwhile() {
    let host = Host::mounted(Model::IceLake, "");
    let fake = host.0.clone();
    host.0.intercept(move |call| {
        (call.text == "2\n").then(|| {
            let _ = fake.mkdir(Path::new("theirs"));
            libc::EPERM
        })
    });
    assert!(host.set_members("a", pids(&[2])).is_err());
    assert!(host.has("theirs") && !host.has("a"));
}

#[test]
fn changes_are_logged_and_dry_runs_are_not() {
    let host = Host::mounted(Model::IceLake, "");
    operations::set(&host.0.system(), &path("a"), &Settings::default(), true).unwrap();
    host.set_members("a", cgroup("/x")).unwrap();
    host.set_members("a", pids(&[4])).unwrap();
    host.set_members("a", pids(&[4])).unwrap();
    operations::remove(&host.0.system(), &path("a"), false).unwrap();
    assert_eq!(
        host.0.take_log(),
        [
            "/a: create; bind /x",
            "/a: add process 4 (1 thread)",
            "/a: remove"
        ]
    );
}

#[test]
fn a_thread_that_ends_before_its_move_does_not_hide_its_successor() {
    let host = Host::with("", "a: {}");
    host.0.use_old_driver();
    host.write("a/tasks", "2").unwrap();
    host.0.put_file("/proc/2/task/70", "");
    let (fake, mut next) = (host.0.clone(), 70);
    host.0.intercept(move |call| {
        if call.text == format!("{next}\n") && next < 75 {
            fake.remove_file(&format!("/proc/2/task/{next}"));
            fake.end_thread(next);
            next += 1;
            fake.start_thread(next, "/x");
            fake.put_file(&format!("/proc/2/task/{next}"), "");
        }
        None
    });
    host.set_members("a", pids(&[2])).unwrap();
    assert_eq!(host.read("a/tasks"), "2 75");
}

#[test]
fn binding_again_moves_back_what_was_moved_by_id() {
    let classes = "a: {cgroups: [/x]}, b: {}";
    let host = Host::with("", classes);
    host.write("b/tasks", "3").unwrap();
    host.apply(classes, Default::default()).unwrap();
    assert!(host.told().concat().contains("has 1 thread outside it"));
    assert_eq!(host.read("b/tasks"), "3");

    assert_eq!(
        host.set_members("a", cgroup("/x")).unwrap(),
        ["/a: move back 1 thread of /x"]
    );
    assert_eq!(host.told(), ["/x leaves the fence /b, for /a"]);
    assert_eq!(host.read("a/tasks"), "2 3");
    assert_eq!(host.set_members("a", cgroup("/x")).unwrap(), [""; 0]);
}

#[test]
fn a_pattern_matches_a_slice_only_if_it_asks_for_one() {
    let host = with_services();
    assert!(host.set_members("fence", service("sys*")).is_err());
    host.set_members("fence", service("sys*.slice")).unwrap();
    assert_eq!(host.read("fence/tasks"), "10 13");
}

#[test]
fn a_refused_unbinding_names_its_cause() {
    let host = with_services();
    host.set_members("a", service("backup")).unwrap();
    for (group, members, cause) in [
        (
            "/",
            Membership::default(),
            "/system.slice/backup.service is not bound to /",
        ),
        ("b", Membership::default(), "there is no group /b"),
        ("a", service("backup"), "both bound and unbound"),
    ] {
        let unbind = vec!["backup".into()];
        let error = host
            .set_members(group, Membership { unbind, ..members })
            .unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}
