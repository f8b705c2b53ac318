// SPDX-License-Identifier: GPL-2.0

//! Where each cache is, from sysfs. The id of a domain is that of its cache.

use std::collections::BTreeMap;

use super::System;
use crate::filesystem::cpus::Cpus;

const CPU: &str = "/sys/devices/system/cpu";
const NODE: &str = "/sys/devices/system/node";

/// The place of one cache.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    /// The online CPUs that share the cache.
    pub cpus: Cpus,
    pub socket: Option<u32>,
}

/// Reads a list such as `0-3,8`. It is empty if there is no such file.
fn read_list(system: &System, path: &str) -> Cpus {
    let range = |item: &str| {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        Some(first.parse().ok()?..=last.parse().ok()?)
    };
    let list = system.read_text(path);
    list.split(',').filter_map(range).flatten().collect()
}

/// Returns the directory of the L2 or L3 cache of `cpu`. L1's two caches have the indexes 0 and 1.
fn cache(cpu: u32, level: u32) -> String {
    format!("{CPU}/cpu{cpu}/cache/index{level}")
}

/// Finds the caches at `level`, by their ids. It reads the files of only one CPU of each.
pub fn caches(system: &System, level: u32) -> BTreeMap<u32, Place> {
    let number = |path: String| system.read_text(&path).parse().ok();
    let mut caches = BTreeMap::new();
    let mut unplaced = read_list(system, &format!("{CPU}/online"));
    while let Some(cpu) = unplaced.pop_first() {
        let cache = cache(cpu, level);
        let Some(id) = number(format!("{cache}/id")) else {
            continue;
        };
        let cpus = read_list(system, &format!("{cache}/shared_cpu_list"));
        unplaced.retain(|it| !cpus.contains(it));
        let socket = number(format!("{CPU}/cpu{cpu}/topology/physical_package_id"));
        caches.insert(id, Place { cpus, socket });
    }
    caches
}

/// Returns the number of NUMA nodes that share an L3 cache, if sub-NUMA clustering is on.
pub fn clusters(system: &System) -> Option<u32> {
    if !system.processor.is_intel() {
        return None;
    }
    let mut unplaced = read_list(system, &format!("{}/shared_cpu_list", cache(0, 3)));
    let (mut node, mut nodes) = (0, 0);
    while !unplaced.is_empty() {
        // The nodes that have CPUs come first.
        let cpus = read_list(system, &format!("{NODE}/node{node}/cpulist"));
        if cpus.is_empty() {
            break;
        }
        nodes += u32::from(!unplaced.is_disjoint(&cpus));
        unplaced = &unplaced - &cpus;
        node += 1;
    }
    (nodes > 1).then_some(nodes)
}

/// Tells whether cores run more than one thread.
pub fn has_smt(system: &System) -> bool {
    system.read_text(&format!("{CPU}/smt/active")) == "1"
}
