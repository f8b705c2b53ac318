// SPDX-License-Identifier: GPL-2.0

//! The history gives back what was recorded, stays within its bounds, and stays readable.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use libresctrl::filesystem::path::{Cgroup, GroupPath};
use libresctrl::history::{Entry, Event, History, HistoryError, Recorder, Retention};
use libresctrl::sampling::{Bite, Count, Frame, FrameRow, Subject};
use libresctrl::services::{Kind, Service};

const PLENTY: Retention = Retention {
    age: Duration::from_secs(7 * 86_400),
    bytes: 256 << 20,
};

fn batch() -> GroupPath {
    GroupPath::control(b"batch".into())
}

fn frame(time: f64, services: usize) -> Frame {
    let row = |number| {
        let name = [b"caf\xe9's-", format!("{number}.service").as_bytes()].concat();
        let service = Service {
            cgroup: Cgroup([b"/", &name[..]].concat()),
            name,
            kind: Kind::Unit,
            is_parent: false,
        };
        let partial = Count {
            gaps: 1,
            ..Count::exact(2048)
        };
        FrameRow {
            subject: Arc::new(Subject {
                service: Some(service),
                ..Subject::of_group(batch())
            }),
            domains: vec![
                (0, [Count::default(); 3]),
                (4, [Count::exact(1024), Count::exact(1 << 40), partial]),
            ],
        }
    };
    let bites = vec![
        (0, Bite::NONE),
        (
            4,
            Bite {
                cache: Some(true),
                bandwidth: None,
                throttled: None,
            },
        ),
    ];
    Frame {
        time,
        seconds: 10.0,
        rows: (0..services).map(row).collect(),
        fences: [(batch(), ("L3=25%".into(), bites))].into(),
        remote_has_write_backs: true,
        notes: vec!["a note".into()],
    }
}

fn event() -> Event {
    Event {
        time: 95.0,
        group: Some(batch()),
        text: "create".into(),
    }
}

fn assert_has_the_first_entries(directory: &Path) {
    let history = History::open(directory).unwrap();
    let (read, written) = (history.first_from(91.0).unwrap().unwrap(), frame(100.0, 1));
    assert_eq!(read.rows[..1], written.rows);
    assert_eq!(
        (read.time, read.seconds, read.remote_has_write_backs),
        (100.0, 10.0, true)
    );
    assert_eq!((read.fences, read.notes), (written.fences, written.notes));
    assert_eq!(history.events(90.0, 100.0).unwrap(), [event()]);
}

#[test]
fn a_frame_and_an_event_come_back_while_the_recorder_is_open() {
    let folder = tempfile::tempdir().unwrap();
    assert!(matches!(
        History::open(folder.path()),
        Err(HistoryError::Absent)
    ));
    let mut recorder = Recorder::open(folder.path(), PLENTY).unwrap();
    recorder
        .record(
            &[Entry::Event(event()), Entry::Frame(frame(100.0, 1))],
            100.0,
        )
        .unwrap();
    assert_has_the_first_entries(folder.path());
}

#[test]
fn a_history_of_version_1_is_read_and_continued() {
    let folder = tempfile::tempdir().unwrap();
    let database = rusqlite::Connection::open(folder.path().join("history.db")).unwrap();
    database
        .execute_batch(include_str!("version-1.sql"))
        .unwrap();
    assert_has_the_first_entries(folder.path());
    let mut recorder = Recorder::open(folder.path(), PLENTY).unwrap();
    recorder
        .record(&[Entry::Frame(frame(110.0, 2))], 110.0)
        .unwrap();
    assert_has_the_first_entries(folder.path());

    database.pragma_update(None, "user_version", 99).unwrap();
    assert!(matches!(
        Recorder::open(folder.path(), PLENTY),
        Err(HistoryError::TooNew(99))
    ));
}

#[test]
fn the_oldest_goes_first_for_its_age_or_for_room() {
    let by_age = Retention {
        age: Duration::from_secs(300),
        ..PLENTY
    };
    for (retention, oldest) in [
        (by_age, 1700.0..1701.0),
        (
            Retention {
                bytes: 1 << 20,
                ..PLENTY
            },
            100.0..1900.0,
        ),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let mut recorder = Recorder::open(folder.path(), retention).unwrap();
        for time in (1..=40).map(|it| f64::from(it) * 50.0) {
            recorder
                .record(&[Entry::Frame(frame(time, 900))], time)
                .unwrap();
            let files = fs::read_dir(folder.path()).unwrap();
            assert!(
                files
                    .map(|it| it.unwrap().metadata().unwrap().len())
                    .sum::<u64>()
                    <= retention.bytes
            );
        }
        let history = History::open(folder.path()).unwrap();
        let first = history.first_from(0.0).unwrap().unwrap();
        assert!(
            oldest.contains(&first.time) && first.rows.len() == 901,
            "{}",
            first.time
        );
        assert_eq!(history.last_before(1e9).unwrap().unwrap().time, 2000.0);
    }
}

#[test]
fn a_damaged_history_is_set_aside() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("history.db"), [7; 5000]).unwrap();
    let mut recorder = Recorder::open(folder.path(), PLENTY).unwrap();
    recorder
        .record(&[Entry::Frame(frame(100.0, 1))], 100.0)
        .unwrap();
    assert_eq!(
        fs::read(folder.path().join("history.db.damaged")).unwrap(),
        [7; 5000]
    );
}
