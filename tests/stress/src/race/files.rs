// SPDX-License-Identifier: GPL-2.0

//! Workers that make, remove, read and write whatever they find.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use anyhow::{ensure, Result};
use resctrl_testkit::resctrl::{self, join, parse_schema, split};

use super::scoreboard::Activity;
use super::Worker;
use crate::groups::{control_groups, entries, monitor_groups};

/// The name prefix of the groups that the id-checking workers own. Other workers leave those alone.
pub const PRIVATE_GROUP: &str = "private";

/// How often one descriptor is used, unless a use is refused. Opening a file costs more than using
/// it, and exposes fewer races.
const REPEATS: usize = 8;

impl Worker {
    fn control_group(&mut self) -> String {
        let mut groups = control_groups();
        groups.retain(|group| !group.contains(PRIVATE_GROUP));
        groups.push(String::new());
        groups.swap_remove(self.rng.usize(..groups.len()))
    }

    /// A group that existed a moment ago.
    pub fn group(&mut self) -> String {
        let parent = self.control_group();
        let child = self.rng.bool().then(|| {
            let mut children = monitor_groups(&parent);
            children.retain(|group| !group.contains(PRIVATE_GROUP));
            self.rng.choice(children)
        });
        child.flatten().unwrap_or(parent)
    }

    /// The files at the end of a random walk from a group or from `info`, in random order.
    ///
    /// Finding a file costs far more than using it, so one walk serves many operations.
    fn files(&mut self) -> Vec<String> {
        let mut path = match self.rng.u8(..8) {
            0..2 => "info".to_owned(),
            2..5 => join(&self.group(), "mon_data"),
            _ => self.group(),
        };
        loop {
            // Take the file type from the listing. A separate `stat` could miss a directory that is
            // back a moment later.
            let mut found = entries(&path);
            found.retain(|(path, _)| !path.contains(PRIVATE_GROUP));
            self.rng.shuffle(&mut found);
            match found.first() {
                Some((directory, true)) => path.clone_from(directory),
                _ => {
                    found.retain(|(_, is_directory)| !is_directory);
                    return found.into_iter().map(|(path, _)| path).collect();
                }
            }
        }
    }

    fn new_monitor_group(&mut self) -> String {
        join(
            &self.control_group(),
            &format!("mon_groups/m{}", self.rng.u8(..3)),
        )
    }

    /// A command that the file takes, if the state allows.
    fn command(&mut self, name: &str) -> String {
        let (domain, bits) = (self.rng.u8(..2), self.rng.u8(..16));
        // The lowest ways stay free for pseudo-locking.
        let mask = 3 << self.rng.u8(2..7);
        let text = match name {
            "schemata" => {
                let schemata = self
                    .scoreboard
                    .attempt(Activity::Read, resctrl::read("schemata"));
                let schemata = schemata.ok().flatten().unwrap_or_default();
                match self.rng.choice(
                    schemata
                        .lines()
                        .filter_map(parse_schema)
                        .collect::<Vec<_>>(),
                ) {
                    Some((name @ ("MB" | "SMBA"), _)) => {
                        format!("{name}:{domain}={}", self.pick(&[10, 50, 100, 1000]))
                    }
                    Some((name, _)) => format!("{name}:{domain}={mask:x}"),
                    None => "L3:0=f0".to_owned(),
                }
            }
            "tasks" => self.pick(&["0", "0,0", "tgid:0", "999999"]).to_owned(),
            "cpus" => format!("{bits:x}"),
            "cpus_list" => (bits % 4).to_string(),
            "mode" => self
                .pick(&["shareable", "shareable", "exclusive", "pseudo-locksetup"])
                .to_owned(),
            "mba_MBps_event" => self
                .pick(&["mbm_total_bytes", "mbm_local_bytes"])
                .to_owned(),
            "mbm_L3_assignments" => format!("mbm_total_bytes:{domain}={}", self.pick(&["e", "_"])),
            "mbm_assign_mode" => self.pick(&["default", "mbm_event", "mbm_event"]).to_owned(),
            "window_ms" => self.pick(&["100", "1000"]).to_owned(),
            "max_threshold_occupancy" => self.pick(&["200000", "800000"]).to_owned(),
            "event_filter" => self
                .pick(&["local_reads", "local_reads,remote_reads"])
                .to_owned(),
            "io_alloc" | "mbm_assign_on_mkdir" => domain.to_string(),
            "io_alloc_cbm" => format!("*={mask:x}"),
            _ => format!("{domain}={bits:x}"),
        };
        text + "\n"
    }
}

pub fn change_groups(worker: &mut Worker) -> Result<()> {
    let scoreboard = worker.scoreboard;
    match worker.rng.u8(..8) {
        0..2 => scoreboard.attempt(
            Activity::Mkdir,
            resctrl::mkdir(format!("c{}", worker.rng.u8(..4))),
        ),
        2..4 => scoreboard.attempt(Activity::Mkdir, resctrl::mkdir(worker.new_monitor_group())),
        4..6 => match worker.group() {
            group if group.is_empty() => Ok(None),
            group => scoreboard.attempt(Activity::Rmdir, resctrl::rmdir(group)),
        },
        _ => {
            let (from, to) = (worker.new_monitor_group(), worker.new_monitor_group());
            scoreboard.attempt(
                Activity::Rename,
                fs::rename(resctrl::path(from), resctrl::path(to)),
            )
        }
    }
    .map(drop)
}

pub fn read(worker: &mut Worker) -> Result<()> {
    let (scoreboard, mut buffer) = (worker.scoreboard, [0; 4096]);
    for path in worker.files() {
        let Some(file) = scoreboard.tolerate(File::open(resctrl::path(&path)))? else {
            break;
        };
        for _ in 0..REPEATS {
            // Each read from offset 0 generates the text again.
            let Some(length) = scoreboard.attempt(Activity::Read, file.read_at(&mut buffer, 0))?
            else {
                break;
            };
            check_count(&path, &String::from_utf8_lossy(&buffer[..length]))?;
        }
    }
    Ok(())
}

fn check_count(path: &str, text: &str) -> Result<()> {
    if path.contains("mon_data/") {
        // Real traffic never comes near 2^56 bytes, so such a count means a false wrap or a wrong
        // baseline.
        let plausible = text
            .trim_end()
            .parse::<u64>()
            .is_ok_and(|bytes| bytes < 1 << 56);
        ensure!(
            plausible || matches!(text, "Unavailable\n" | "Unassigned\n"),
            "{path} reads {text:?}"
        );
    }
    Ok(())
}

/// Writes to each file of some directory, or to the usual files of some group.
pub fn write(worker: &mut Worker) -> Result<()> {
    let scoreboard = worker.scoreboard;
    let paths = if worker.rng.bool() {
        worker.files()
    } else {
        let group = worker.group();
        let names = ["schemata", "schemata", "tasks", "cpus"];
        names.map(|name| join(&group, name)).into()
    };
    for path in paths {
        let Some(file) = scoreboard.tolerate(resctrl::open_for_writing(&path))? else {
            continue;
        };
        for _ in 0..REPEATS {
            let result = resctrl::write_to(&file, &worker.command(split(&path).1));
            if scoreboard.attempt(Activity::Write, result)?.is_none() {
                break;
            }
        }
    }
    Ok(())
}

/// Opens a group's files, removes the group or waits for others to, and uses the files.
pub fn hold_across_removal(worker: &mut Worker) -> Result<()> {
    let (scoreboard, group) = (worker.scoreboard, worker.group());
    let mut held = Vec::new();
    for name in [
        "",
        "tasks",
        "cpus",
        "schemata",
        "mon_data/mon_L3_01/mbm_total_bytes",
    ] {
        let writable = !name.is_empty() && !name.starts_with("mon_data");
        let file = File::options()
            .read(true)
            .write(writable)
            .open(resctrl::path(join(&group, name)));
        held.extend(
            scoreboard
                .tolerate(file)?
                .map(|file| (name, file, writable)),
        );
    }
    let removed = worker.rng.u8(..3) == 0
        && !group.is_empty()
        && scoreboard
            .attempt(Activity::Rmdir, resctrl::rmdir(&group))?
            .is_some();
    worker.pause(100);
    for (name, file, writable) in held {
        scoreboard.tolerate(file.metadata())?;
        if writable {
            scoreboard.tolerate(resctrl::write_to(&file, &worker.command(name)))?;
        }
        if !name.is_empty()
            && scoreboard
                .tolerate(file.read_at(&mut [0; 64], 0))?
                .is_none()
            && removed
        {
            scoreboard.count(Activity::UseOfRemovedFile);
        }
    }
    Ok(())
}
