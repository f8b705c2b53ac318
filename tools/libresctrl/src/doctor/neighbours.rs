// SPDX-License-Identifier: GPL-2.0

//! The checks for other programs that remove groups, or use up the classes.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use yaml_rust2::{Yaml, YamlLoader};

use super::{name_a_few, Finding, Level, Mounted};
use crate::config::Document;
use crate::filesystem::owner::Owner;
use crate::filesystem::scratch::is_scratch;
use crate::filesystem::state::State;
use crate::system::System;
use crate::text::names::printable;
use crate::text::units::count;
use crate::Result;

const SEE: &str = "See other-programs.md in the manual.";

/// A program's main file of settings, and the directory of the files that override it.
type SettingsFiles = (&'static str, &'static str);

const CONTAINERD: SettingsFiles = ("/etc/containerd/config.toml", "/etc/containerd/conf.d");
const CRI_O: SettingsFiles = ("/etc/crio/crio.conf", "/etc/crio/crio.conf.d");
const TELEGRAF: SettingsFiles = ("/etc/telegraf/telegraf.conf", "/etc/telegraf/telegraf.d");

/// The keys that goresctrl knows at the top of a file, and in a class.
const TOP_KEYS: [&str; 2] = ["options", "partitions"];
const CLASS_KEYS: [&str; 4] = ["l2Allocation", "l3Allocation", "mbAllocation", "kubernetes"];

/// Returns the lines of a program's TOML files without their indents, those that override last.
fn settings(system: &System, (main, directory): SettingsFiles) -> Vec<String> {
    let mut names = system.kernel.list(Path::new(directory)).unwrap_or_default();
    names.sort();
    let more = names
        .iter()
        .map(|it| Path::new(directory).join(OsStr::from_bytes(it)));
    let mut lines = Vec::new();
    for path in [main.into()].into_iter().chain(more) {
        let bytes = system.kernel.read(&path).unwrap_or_default();
        lines.extend(
            String::from_utf8_lossy(&bytes)
                .lines()
                .map(|it| it.trim().to_owned()),
        );
    }
    lines
}

/// Returns the path of the class file that a container runtime is given.
fn class_file(system: &System, files: SettingsFiles) -> Option<String> {
    let path = |line: &String| {
        let value = line.strip_prefix("rdt_config_file")?.trim_start();
        let value = value.strip_prefix('=')?.split(['"', '\'']).nth(1)?;
        Some(value.to_owned())
    };
    let last = settings(system, files).iter().rev().find_map(path);
    last.filter(|it| !it.is_empty())
}

/// Returns the keys of a class file that only this command knows.
fn added_keys(text: &str) -> BTreeSet<String> {
    fn entries(map: &Yaml) -> impl Iterator<Item = (&Yaml, &Yaml)> {
        map.as_hash().into_iter().flatten()
    }
    let unknown = |map, known: &[&str]| {
        let keys = entries(map).filter_map(|it| it.0.as_str());
        // `<<` is YAML's own key for merging maps.
        let keys = keys.filter(|it| *it != "<<" && !known.contains(it));
        keys.map(str::to_owned).collect::<Vec<_>>()
    };
    let documents = YamlLoader::load_from_str(text).unwrap_or_default();
    let mut keys = BTreeSet::new();
    // goresctrl reads no further than the first document.
    if let Some(top) = documents.first() {
        keys.extend(unknown(top, &TOP_KEYS));
        let classes = entries(&top["partitions"]).flat_map(|it| entries(&it.1["classes"]));
        keys.extend(classes.flat_map(|it| unknown(it.1, &CLASS_KEYS)));
    }
    keys
}

/// Checks a runtime that is given the class file `path`.
fn runtime(system: &System, state: Option<&State>, name: &str, path: &str) -> Vec<Finding> {
    let bytes = system.kernel.read(Path::new(path)).unwrap_or_default();
    let document = Document::parse(&bytes).ok().filter(|it| !it.is_blank);
    let path = printable(path.as_bytes());
    let rule = format!(
        "At each start, {name} removes every group that {path} does not name, and every monitor \
         group without threads."
    );
    let mut doomed = Vec::new();
    if let Some((state, document)) = state.zip(document.as_ref()) {
        let named = BTreeSet::from_iter(document.classes().map(|it| &it.members.group.value));
        let bound = BTreeSet::from_iter(state.bindings.values().map(|it| it.group.parent()));
        let ours = state
            .controls()
            .filter(|(path, it)| it.owner != Owner::Other || bound.contains(path));
        doomed.extend(ours.map(|it| it.0));
        doomed.retain(|it| !it.is_root() && !is_scratch(it) && !named.contains(it));
    }
    let mut findings = vec![match doomed.is_empty() {
        true => Level::Note.finding("runtime", format!("{rule} {SEE}")),
        false => {
            let doomed = name_a_few(&doomed, ", ");
            let message = format!("{rule} To keep {doomed}, add each as a class there. {SEE}");
            Level::Problem.finding("runtime", message)
        }
    }];
    // Only a file that has been parsed is known to stay small once its aliases are expanded.
    let keys = document.map(|_| added_keys(&String::from_utf8_lossy(&bytes)));
    if let Some(keys) = keys.filter(|it| name == "containerd" && !it.is_empty()) {
        let keys = name_a_few(&Vec::from_iter(keys), ", ");
        let message = format!("containerd 2 refuses {path}, since it has {keys}. {SEE}");
        findings.push(Level::Note.finding("runtime-keys", message));
    }
    findings
}

/// Finds the groups of pqos that hold a class for nothing.
fn pqos(mounted: &Mounted) -> Result<Option<Finding>> {
    let mut idle = Vec::new();
    for path in mounted.state.pqos_groups() {
        if !mounted.restricts(path) && !mounted.has_members(path)? {
            idle.push(path);
        }
    }
    let Mounted { machine, state, .. } = mounted;
    if idle.is_empty() || state.classes_used(machine) < machine.classes {
        return Ok(None);
    }
    let message = format!(
        "`pqos -I` has left {} without members or settings, and no class is free. It makes one for \
         each class whenever it runs, and fails if another group has a class. {SEE}",
        count(idle.len(), "group")
    );
    let names = Vec::from_iter(idle.iter().map(|it| printable(it.name())));
    let fix = format!(
        "for group in {}; do resctrl remove $group; done",
        names.join(" ")
    );
    Ok(Some(Level::Note.finding("pqos", message).fix(fix)))
}

pub fn examine(system: &System, mounted: Option<&Mounted>) -> Result<Vec<Finding>> {
    let mut findings = Vec::new();
    for (name, files) in [("containerd", CONTAINERD), ("CRI-O", CRI_O)] {
        if let Some(path) = class_file(system, files) {
            findings.extend(runtime(system, mounted.map(|it| &it.state), name, &path));
        }
    }
    let mut telegraf = settings(system, TELEGRAF).into_iter();
    if telegraf.any(|it| it.starts_with("[[inputs.intel_rdt]]")) {
        let message = format!(
            "telegraf's intel_rdt plugin runs `pqos -I -r`, which removes monitor groups with their \
             bindings. {SEE}"
        );
        findings.push(Level::Note.finding("telegraf", message));
    }
    if let Some(mounted) = mounted {
        findings.extend(pqos(mounted)?);
    }
    Ok(findings)
}
