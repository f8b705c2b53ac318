// SPDX-License-Identifier: GPL-2.0

//! The daemon's keeper, on the module and on the C driver, by the fake's clock.

use std::time::Duration;

use libresctrl::allocation::Allocation;
use libresctrl::filesystem::path::GroupPath;
use libresctrl::filesystem::MOUNT_POINT;
use libresctrl::keeping::{Keeper, Report};
use libresctrl::operations::{self, Settings};
use libresctrl::system::{Clock, Mounts, Resctrl};
use resctrl_model::hardware::Resource;

use crate::support::{file, Host, Model};

const BATCH: &str = "batch: {l3Allocation: 25%, services: ['job-*']}";

struct Daemon {
    host: Host,
    keeper: Keeper,
}

impl Daemon {
    fn start(is_old: bool, report_only: bool, text: &str) -> Self {
        let host = Host::mounted(Model::IceLake, "");
        if is_old {
            host.0.use_old_driver();
        }
        host.0.set_daemon(true);
        host.0.start_thread(10, "/job-1.scope");
        let mut keeper = Keeper::new(&host.0.system(), "/config.yaml".into(), report_only).unwrap();
        keeper.load(Some(text.into()), false).unwrap();
        Self { host, keeper }
    }

    fn on_both_drivers() -> [Self; 2] {
        [false, true].map(|is_old| Self::start(is_old, false, &file(BATCH)))
    }

    fn run(&mut self, seconds: u32) {
        for _ in 0..seconds * 4 {
            self.host.0.sleep(Duration::from_millis(250));
            self.keeper.tick();
        }
    }

    fn mask(&self) -> String {
        let schemata = self.host.read("batch/schemata");
        schemata
            .split("L3:0=")
            .nth(1)
            .unwrap()
            .split(';')
            .next()
            .unwrap()
            .to_owned()
    }

    fn set(&self, share: &str, seconds: Option<u64>) {
        let settings = Settings {
            allocation: Allocation {
                caches: vec![(Resource::L3, share.parse().unwrap())],
                ..Allocation::default()
            },
            duration: seconds.map(Duration::from_secs),
            ..Settings::default()
        };
        operations::set(&self.host.0.system(), &batch(), &settings, false).unwrap();
    }

    fn problems(&mut self) -> String {
        let reports = self.keeper.take_reports().into_iter();
        reports
            .filter_map(|it| {
                if let Report::Problem(why) = it {
                    Some(why)
                } else {
                    None
                }
            })
            .collect()
    }
}

fn batch() -> GroupPath {
    GroupPath::control(b"batch".into())
}

#[test]
fn a_new_member_and_a_new_service_are_fenced_within_a_second() {
    for mut daemon in Daemon::on_both_drivers() {
        daemon.host.0.start_thread(11, "/job-1.scope");
        daemon.host.0.start_thread(12, "/job-2.scope");
        daemon.run(1);
        assert_eq!(daemon.host.read("batch/tasks"), "10 11 12");
        assert_eq!(daemon.keeper.condition.restores, 0);
    }
}

#[test]
fn what_another_program_undoes_is_restored_and_a_quiet_machine_is_not_written_to() {
    for mut daemon in Daemon::on_both_drivers() {
        daemon.host.0.rmdir("batch".as_ref()).unwrap();
        daemon.run(5);
        assert_eq!(
            (daemon.mask(), daemon.host.read("batch/tasks")),
            ("7".into(), "10".into())
        );
        daemon.host.changes();
        daemon.run(200);
        assert_eq!(daemon.host.changes(), [""; 0]);
    }
}

#[test]
fn it_backs_off_from_a_program_that_keeps_fighting_and_wins_once_that_stops() {
    let mut daemon = Daemon::start(false, false, &file(BATCH));
    for _ in 0..300 {
        daemon.host.write("batch/schemata", "L3:0=f0").unwrap();
        daemon.run(1);
    }
    assert!(daemon.keeper.condition.restores < 10);
    assert!(daemon.problems().contains("keeps changing /batch"));
    assert_eq!(daemon.keeper.condition.drift[&batch()], 1);
    daemon.run(301);
    assert_eq!(daemon.mask(), "7");
}

#[test]
fn an_operators_change_holds_until_a_reload_and_new_services_still_join() {
    for mut daemon in Daemon::on_both_drivers() {
        daemon.set("0xff", None);
        daemon.host.0.start_thread(12, "/job-2.scope");
        daemon.run(120);
        assert_eq!(
            (daemon.mask(), daemon.host.read("batch/tasks")),
            ("ff".into(), "10 12".into())
        );
        assert_eq!(daemon.keeper.condition.drift[&batch()], 1);
        daemon.keeper.load(Some(file(BATCH).into()), true).unwrap();
        assert_eq!(
            (daemon.mask(), daemon.keeper.condition.drift[&batch()]),
            ("7".into(), 0)
        );
    }
}

#[test]
fn an_operators_removal_holds_too() {
    for mut daemon in Daemon::on_both_drivers() {
        operations::remove(&daemon.host.0.system(), &batch(), false).unwrap();
        daemon.run(120);
        assert!(!daemon.host.has("batch"));
    }
}

#[test]
fn a_timed_change_ends_by_itself_even_after_a_restart() {
    for mut daemon in Daemon::on_both_drivers() {
        daemon.set("0xff", Some(100));
        daemon.keeper = Keeper::new(&daemon.host.0.system(), "/config.yaml".into(), false).unwrap();
        daemon.keeper.load(Some(file(BATCH).into()), false).unwrap();
        daemon.run(99);
        assert_eq!(daemon.mask(), "ff");
        daemon.run(3);
        assert_eq!(daemon.mask(), "7");
        assert!(daemon.keeper.condition.held.is_empty());
    }
}

#[test]
fn a_bad_file_leaves_the_last_good_one_in_force() {
    let mut daemon = Daemon::start(false, false, &file(BATCH));
    for text in [
        "[".into(),
        String::new(),
        file("batch: {l3Allocation: 0x5}"),
    ] {
        assert!(daemon.keeper.load(Some(text.into()), true).is_err());
    }
    daemon.host.0.rmdir("batch".as_ref()).unwrap();
    daemon.run(5);
    assert_eq!(daemon.mask(), "7");
}

#[test]
fn report_only_writes_nothing_and_has_the_drift() {
    for is_old in [false, true] {
        let mut daemon = Daemon::start(is_old, true, &file(BATCH));
        daemon.run(100);
        assert_eq!(daemon.host.changes(), [""; 0]);
        assert!(daemon.keeper.condition.drift[&batch()] > 0);
    }
}

#[test]
fn the_c_driver_gets_what_it_can_do_of_a_file_for_the_module() {
    let text = format!(
        "mount: [shared_closids, mba_system]\nmbWindow: 200ms\n{}",
        file(&BATCH.replace('}', ", mbSystem: 2GB/s}"))
    );
    let mut daemon = Daemon::start(true, false, &text);
    daemon.run(1);
    assert_eq!(
        (daemon.mask(), daemon.host.read("batch/tasks")),
        ("7".into(), "10".into())
    );
    let problems = daemon.problems();
    assert!(
        problems.contains("mbSystem") && problems.contains("mbWindow"),
        "{problems}"
    );
    assert_eq!(daemon.keeper.condition.left_out, 3);
}

#[test]
fn an_unmount_is_left_alone_for_a_while_and_then_undone() {
    let mut daemon = Daemon::start(false, false, &file(BATCH));
    daemon.host.0.unmount(MOUNT_POINT.as_ref()).unwrap();
    daemon.run(25);
    assert!(!daemon.host.has("info") && !daemon.keeper.condition.is_working);
    daemon.run(10);
    assert_eq!(daemon.host.read("batch/tasks"), "10");
    assert!(daemon.keeper.condition.is_working);
}
