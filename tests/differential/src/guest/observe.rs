// SPDX-License-Identifier: GPL-2.0

//! Reads files and registers into a [`State`], in a form that does not depend on timing.
//!
//! Which RMID a group gets depends on when limbo released it, so an RMID is recorded as the group
//! that has it. What else depends on timing is noted where it is left out.

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::fs::MetadataExt;
use std::sync::LazyLock;
use std::{fs, io, mem};

use anyhow::Result;
use resctrl_testkit::resctrl::{self, join, split};

use super::allowed::{self, EXTRA};
use super::sharing::{self, Classes};
use crate::script::State;

/// Traffic comes in multiples of this many bytes. Being whole steps of the counter, they leave no
/// remainder to an RMID's next owner. Being many steps, they let readings be rounded.
pub static TRAFFIC_UNIT: LazyLock<u64> =
    LazyLock::new(|| u64::from(rdtemu::cpuid(0xf, 1)[1].max(1)) * 256);

/// The last seen state, and what has changed in it.
#[derive(Default)]
pub struct Observer {
    state: State,
    changes: Vec<(String, Option<String>)>,
    /// Every path, and whether it is a directory.
    entries: BTreeMap<String, bool>,
    /// The RMID of each group. Known only under `-o debug`.
    rmids: BTreeMap<String, u32>,
    once_pseudo: BTreeSet<String>,
    /// Each CPU's caches, and whether it is online.
    cpus: Vec<(rdtemu::Assoc, bool)>,
    classes: Classes,
    last_dump: String,
    last_cpus: String,
}

impl Observer {
    /// The last seen value of a file or another fact.
    pub fn get(&self, key: &str) -> &str {
        self.state.get(key).map_or("", String::as_str)
    }

    /// Every path, and whether it is a directory.
    pub fn entries(&self) -> &BTreeMap<String, bool> {
        &self.entries
    }

    /// Whether `group` is on its way to being pseudo-locked, or is so.
    pub fn is_pseudo(&self, group: &str) -> bool {
        self.get(&join(group, "mode")).starts_with("pseudo")
    }

    /// Whether the line `NAME ID` of the register dump shows a register that is offline.
    pub fn is_offline(&self, register: &str) -> bool {
        let (name, id) = register.split_once(' ').unwrap_or_default();
        let owner = |ids: &rdtemu::Assoc| match name {
            "prefetch" => ids.cpu,
            "l2_mask" | "l2_cdp" => ids.l2,
            _ => ids.l3,
        };
        let mut cpus = self
            .cpus
            .iter()
            .filter(|(ids, _)| id.parse() == Ok(owner(ids)));
        match name {
            // These can have a value for each CPU.
            "ext_config" | "l3_cdp" => cpus.any(|(_, online)| !online),
            _ => cpus.all(|(_, online)| !online),
        }
    }

    /// Whether `group` is or has been in a pseudo-locking mode.
    pub fn was_pseudo(&self, group: &str) -> bool {
        self.once_pseudo.contains(group)
    }

    pub fn has_offline_cpu(&self) -> bool {
        self.cpus.iter().any(|(_, online)| !online)
    }

    /// Hands over the changes since the last call.
    pub fn take_changes(&mut self) -> Vec<(String, Option<String>)> {
        mem::take(&mut self.changes)
    }

    /// Records a fact.
    pub fn set(&mut self, key: &str, value: &str) {
        if self.state.get(key).is_none_or(|old| old != value) {
            self.state.insert(key.to_owned(), value.to_owned());
            self.changes.push((key.to_owned(), Some(value.to_owned())));
        }
    }

    fn remove(&mut self, key: &str) {
        if let Some((key, _)) = self.state.remove_entry(key) {
            self.changes.push((key, None));
        }
    }

    /// Reads the names, attributes and contents of `top` and of everything below it.
    pub fn scan(&mut self, top: &str) {
        let mut found = BTreeMap::new();
        if let Ok(metadata) = fs::symlink_metadata(resctrl::path(top)) {
            found.insert(top.to_owned(), metadata.is_dir());
            found.extend(resctrl::walk(top).unwrap_or_default());
        }
        found.retain(|path, _| !EXTRA.contains(&path.as_str()));

        let prefix = join(top, "");
        let vanished = |path: &&String| {
            (*path == top || path.starts_with(&prefix)) && !found.contains_key(*path)
        };
        for path in self
            .entries
            .keys()
            .filter(vanished)
            .cloned()
            .collect::<Vec<_>>()
        {
            self.entries.remove(&path);
            self.rmids.remove(&path);
            self.once_pseudo.remove(&path);
            self.remove(&path);
            self.remove(&format!("stat:{path}"));
        }
        // A group's mode decides how its other files are recorded.
        let (modes, others): (Vec<_>, Vec<_>) = found
            .into_iter()
            .partition(|(path, _)| split(path).1 == "mode");
        for (path, is_directory) in modes.into_iter().chain(others) {
            self.stat(&path);
            if !is_directory {
                self.read(&path);
            }
            self.entries.insert(path, is_directory);
        }
    }

    /// Reads the attributes of one path.
    pub fn stat(&mut self, path: &str) {
        if let Ok(m) = fs::symlink_metadata(resctrl::path(path)) {
            let value = format!(
                "mode {:o} owner {}:{} links {} size {}",
                m.mode(),
                m.uid(),
                m.gid(),
                m.nlink(),
                m.size()
            );
            self.set(&format!("stat:{path}"), &value);
        }
    }

    /// Reads again each known file whose path is `wanted`.
    pub fn reread(&mut self, wanted: impl Fn(&str) -> bool) {
        let entries = mem::take(&mut self.entries);
        for (path, &is_directory) in &entries {
            if !is_directory && wanted(path) {
                self.read(path);
            }
        }
        self.entries = entries;
    }

    /// Reads again the occupancy counters that were not 0, and keeps their old values as a fact.
    pub fn reread_occupied(&mut self) {
        let occupied = |path: &&String| path.ends_with("llc_occupancy") && self.get(path) != "0\n";
        let mut readings = Vec::new();
        for path in self
            .entries
            .keys()
            .filter(occupied)
            .cloned()
            .collect::<Vec<_>>()
        {
            readings.push(format!("{path} {}", self.get(&path)));
            self.read(&path);
        }
        self.set("run:occupancy", &readings.concat());
    }

    fn read(&mut self, path: &str) {
        let (directory, name) = split(path);
        if name == "last_cmd_status" {
            return;
        }
        let value = if let Some(reason) = allowed::hides(path, self) {
            if name == "mon_hw_id" {
                self.rmids.remove(directory);
            }
            Ok(format!("({reason})"))
        } else if path.contains("mon_data/mon_L3_") {
            read_counter(path)
        } else if name == "mon_hw_id" {
            resctrl::read(path).map(|text| self.learn_rmid(directory, text))
        } else {
            resctrl::read(path)
        };
        self.set(path, &value.unwrap_or_else(|error| format!("({error})")));
        if name == "mode" && self.is_pseudo(directory) {
            self.once_pseudo.insert(directory.to_owned());
        }
    }

    fn learn_rmid(&mut self, group: &str, text: String) -> String {
        let Some(rmid) = text
            .strip_suffix('\n')
            .and_then(|digits| digits.parse().ok())
        else {
            return text;
        };
        self.rmids.insert(group.to_owned(), rmid);
        self.name_rmid(rmid)
    }

    /// The ids that a task or a CPU runs with, in a form that both drivers share.
    pub fn name_ids(&self, closid: u32, rmid: u32) -> String {
        let class = self.classes.describe(closid, self.get("proc:mounts"));
        format!("closid {class} rmid {}", self.name_rmid(rmid))
    }

    /// The groups that have `rmid`, as far as that is known.
    pub fn name_rmid(&self, rmid: u32) -> String {
        let owners: Vec<_> = self
            .rmids
            .iter()
            .filter(|(_, &id)| id == rmid)
            .map(|(group, _)| group)
            .collect();
        match rmid {
            0 => "0".to_owned(),
            _ if owners.is_empty() => "not 0".to_owned(),
            _ => format!("of {owners:?}"),
        }
    }

    /// Reads the mount options and the pseudo-locking devices.
    pub fn outside(&mut self) -> Result<()> {
        let mounts = fs::read_to_string("/proc/mounts")?;
        self.set(
            "proc:mounts",
            &sharing::without_option(
                mounts
                    .lines()
                    .find(|line| line.contains(" resctrl "))
                    .unwrap_or(""),
            ),
        );
        for directory in ["/dev/pseudo_lock", "/sys/kernel/debug/resctrl"] {
            let entries = fs::read_dir(directory).into_iter().flatten().flatten();
            let mut names: Vec<_> = entries.map(|entry| entry.file_name()).collect();
            names.sort();
            self.set(&format!("list:{directory}"), &format!("{names:?}"));
        }
        Ok(())
    }

    /// Reads the emulated registers. `reshaped` says that groups or CPUs came or went.
    pub fn registers(&mut self, online: &[bool], reshaped: bool) -> Result<()> {
        if reshaped {
            self.cpus = rdtemu::cpus()?
                .into_iter()
                .zip(online.iter().copied())
                .collect();
        }
        let dump = rdtemu::dump()?;
        let rewritten = reshaped || dump != self.last_dump;
        if rewritten {
            // The dump has no line for a domain without assigned counters.
            let known = self
                .state
                .keys()
                .filter_map(|key| key.strip_prefix("register:"));
            let emptied: Vec<_> = known
                .filter(|name| name.starts_with("abmc") && !dump.contains(&format!("{name} ")))
                .map(str::to_owned)
                .collect();
            for line in dump.lines().chain(emptied.iter().map(String::as_str)) {
                let mut words = line.splitn(3, ' ');
                let [name, id, values] = [(); 3].map(|()| words.next().unwrap_or(""));
                let key = format!("register:{name} {id}");
                let (hidden, values) = (
                    allowed::hides(&key, self),
                    &allowed::in_c_drivers_order(name, values, self),
                );
                match hidden {
                    _ if self
                        .classes
                        .absorb(name, id, hidden.is_none().then_some(values)) => {}
                    Some(reason) => self.set(&key, &format!("({reason})")),
                    None if name == "abmc" => self.set(&key, &self.name_assignments(values)),
                    None => self.set(&key, values),
                }
            }
            self.last_dump = dump;
        }
        let cpus = rdtemu::command("cpus")?;
        if rewritten || cpus != self.last_cpus {
            for ids in rdtemu::cpus()? {
                let value = if online[ids.cpu as usize] {
                    self.name_ids(ids.closid, ids.rmid)
                } else {
                    "(offline)".to_owned()
                };
                self.set(&format!("register:pqr_assoc {}", ids.cpu), &value);
            }
            self.last_cpus = cpus;
        }
        Ok(())
    }

    /// Names the RMID in each `COUNTER:RMID:TYPE`.
    fn name_assignments(&self, values: &str) -> String {
        let name = |word: &str| {
            let (counter, rest) = word.split_once(':')?;
            let (rmid, kind) = rest.split_once(':')?;
            Some(format!(
                "{counter}:{}:{kind} ",
                self.name_rmid(rmid.parse().ok()?)
            ))
        };
        values
            .split(' ')
            .map(|word| name(word).unwrap_or_else(|| word.to_owned()))
            .collect()
    }
}

fn read_counter(path: &str) -> io::Result<String> {
    let mut text = resctrl::read(path)?;
    if path.ends_with("_bytes") && hardware_picks_rmids() {
        // The first read after tracking has begun is unavailable, to us or to the driver's worker,
        // and a control group's sum leaves it out.
        text = resctrl::read(path)?;
        // A group that has moved nothing reads 0 only if its RMID has been on a CPU of the domain,
        // perhaps under an earlier owner. That depends on limbo. The root's RMID always has.
        if matches!(&*text, "0\n" | "Unavailable\n") && !path.starts_with("mon_data/") {
            return Ok("nothing".to_owned());
        }
    }
    match text.trim_end().parse::<u64>() {
        Ok(bytes) if path.ends_with("_bytes") && has_counting_erratum() => Ok(format!(
            "about {} units",
            (bytes + *TRAFFIC_UNIT / 2) / *TRAFFIC_UNIT
        )),
        _ => Ok(text),
    }
}

/// Whether this is AMD without assigned counters, which tracks only the RMIDs that have run.
fn hardware_picks_rmids() -> bool {
    static AMD: LazyLock<bool> = LazyLock::new(allowed::is_amd);
    *AMD && !resctrl::read(allowed::ASSIGN_MODE).is_ok_and(|it| it.starts_with("[mbm_event]"))
}

/// On these machines the last digits of a corrected count depend on the RMID.
fn has_counting_erratum() -> bool {
    std::env::var("MACHINE")
        .is_ok_and(|name| matches!(&*name, "broadwell" | "skylake" | "cascadelake"))
}
