// SPDX-License-Identifier: GPL-2.0

//! The status as tables, for a person.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;

use libresctrl::allocation::unused_ways;
use libresctrl::filesystem::bandwidth::Scale;
use libresctrl::filesystem::machine::{Line, LineKind, Ways};
use libresctrl::filesystem::option_names;
use libresctrl::filesystem::throttling::Throttling;
use libresctrl::operations::{Overview, Status, Supply};
use libresctrl::text::names;
use libresctrl::text::units::{gather, list, seconds};
use resctrl_model::hardware::Resource;
use resctrl_model::ids::Cbm;

use super::rows::{rows, Row};
use crate::output::{table, timestamp, Ink, Style};

/// The marks of a way that a group has alone, shares with another, and lacks.
fn marks(style: Style) -> [String; 3] {
    let [alone, shared, lacking] = if style.unicode {
        ['█', '▒', '·']
    } else {
        ['#', '=', '.']
    };
    [
        style.paint(Ink::Green, alone),
        style.paint(Ink::Yellow, shared),
        style.paint(Ink::Faint, lacking),
    ]
}

fn heading(style: Style, titles: &[&str]) -> Vec<String> {
    titles
        .iter()
        .map(|title| style.paint(Ink::Bold, title))
        .collect()
}

fn machine_rows(overview: &Overview) -> Vec<Vec<String>> {
    let options = option_names(overview.mount.options).join(",");
    let with = if options.is_empty() { "" } else { " with " };
    let root = names::printable(overview.mount.root.as_os_str().as_bytes());
    let mut rows = vec![vec![
        "Driver".to_owned(),
        format!("{}, on {root}{with}{options}", overview.driver),
    ]];
    for line in &overview.machine.lines {
        let describe = |domain| match &line.kind {
            LineKind::Cache(ways) => ways.show(domain, ways.all()),
            LineKind::Bandwidth(Scale::Percent { min, step }) => {
                format!("{min}% to 100%, in steps of {step}")
            }
            LineKind::Bandwidth(scale) => {
                let scope = match line.resource {
                    Resource::MbSystem => "the whole machine",
                    _ => "each L3",
                };
                format!("a rate for {scope}, in steps of {}", scale.show(1))
            }
        };
        let kinds = gather(
            line.domains
                .iter()
                .map(|&domain| (domain, describe(domain))),
        );
        rows.extend(
            kinds
                .into_iter()
                .map(|(ids, it)| vec![format!("{} {ids}", line.name), it]),
        );
    }
    let of_pqos = match overview.state.pqos_groups().count() {
        0 => String::new(),
        groups => format!("; pqos has taken {groups}, as COSn"),
    };
    let mut of_rmids = String::new();
    if let Some(number @ 1..) = overview.rmids_in_limbo {
        of_rmids += &format!("; {number} in limbo");
    }
    if overview.samplers_groups > 0 {
        of_rmids += &format!("; {} count services", overview.samplers_groups);
    }
    if overview.rmids_in_limbo.is_none() {
        of_rmids += "; this driver does not tell how many of the free ones are in limbo";
    }
    for (name, Supply { free, total }, remark) in [
        ("Classes", overview.classes, of_pqos.as_str()),
        ("RMIDs", overview.rmids, of_rmids.as_str()),
    ] {
        if total > 0 {
            rows.push(vec![
                name.to_owned(),
                format!("{free} of {total} free{remark}"),
            ]);
        }
    }
    if !overview.machine.events.is_empty() {
        rows.push(vec![
            "Counters".to_owned(),
            overview.machine.events.join(" "),
        ]);
    }
    rows
}

/// Lists the socket and the CPUs of each domain. Each core may have an L2, so those share a row.
fn place_rows(overview: &Overview, style: Style) -> Vec<Vec<String>> {
    let mut rows = vec![heading(style, &["CACHE", "SOCKET", "CPUS"])];
    let socket = |id: Option<u32>| id.map_or("?".to_owned(), |it| it.to_string());
    for (cache, places) in &overview.places {
        let mut by_socket = BTreeMap::<_, Vec<_>>::new();
        for (id, place) in places {
            let cpus = list(&place.cpus);
            match cache {
                Resource::L2 => by_socket
                    .entry(place.socket)
                    .or_default()
                    .push(format!("{id}={cpus}")),
                _ => rows.push(vec![format!("L3 {id}"), socket(place.socket), cpus]),
            }
        }
        let row = |(id, all): (_, Vec<_>)| vec!["L2".to_owned(), socket(id), all.join("; ")];
        rows.extend(by_socket.into_iter().map(row));
    }
    rows
}

/// Draws each group's ways in one cache, the highest first as in a mask.
fn way_rows(
    overview: &Overview,
    line: &Line,
    ways: &Ways,
    domain: u32,
    style: Style,
) -> Vec<Vec<String>> {
    let (mut used, mut shared) = (0, 0);
    for (_, group) in overview.state.controls() {
        let held = group.held(&overview.machine, line.resource, domain).0;
        shared |= used & held;
        used |= held;
    }
    let marks = marks(style);
    let row = |(name, mask): (String, u32)| {
        let mark = |way: u32| match ((mask >> way) & 1, (shared >> way) & 1) {
            (1, 0) => marks[0].as_str(),
            (1, _) => &marks[1],
            _ => &marks[2],
        };
        let bar = (0..ways.cache.bits).rev().map(mark).collect();
        vec![
            name,
            bar,
            format!("{mask:#x}"),
            ways.show_size(domain, Cbm(mask)),
        ]
    };
    let masks = overview.state.controls().filter_map(|(path, group)| {
        Some((path.to_string(), *group.values.get(&(line.name, domain))?))
    });
    let unused = unused_ways(&overview.machine, &overview.state, line, domain).0;
    let unused = (unused != 0).then(|| ("(no group)".to_owned(), unused));
    masks.chain(unused).map(row).collect()
}

/// Shows a group's limits on one line.
fn limits(row: &Row, line: &Line, scale: Scale) -> String {
    let values = gather(line.of(&row.group.values));
    let mut text = match &values[..] {
        [(_, value)] => scale.show(*value),
        several => {
            let show = |(ids, value): &(String, u32)| format!("{ids}={}", scale.show(*value));
            Vec::from_iter(several.iter().map(show)).join("; ")
        }
    };
    if values.iter().any(|it| it.1 < scale.unlimited()) {
        if line.domains.len() > 1 && !matches!(scale, Scale::Percent { .. }) {
            text += " per L3";
        }
        if row.local_only && scale == Scale::Mbps {
            text += " (local only)";
        }
    }
    text
}

fn owner(row: &Row) -> String {
    match (row.owner_file(), row.owner) {
        (Some(file), _) => format!("file:{}", names::printable(file)),
        (None, Some(word)) => word.to_owned(),
        (None, None) if row.path.is_root() => String::new(),
        (None, None) => "?".to_owned(),
    }
}

fn group_rows(overview: &Overview, groups: &[Row], style: Style) -> Vec<Vec<String>> {
    let lines = overview.machine.bandwidths().map(|(line, _)| line.name);
    let titles: Vec<_> = ["GROUP", "TASKS", "MODE", "CPUS"]
        .into_iter()
        .chain(lines)
        .chain(["OWNER", "CGROUPS"])
        .collect();
    let mut table = vec![heading(style, &titles)];
    for row in groups {
        let mut cells = vec![
            row.path.to_string(),
            row.threads.to_string(),
            row.mode.to_owned(),
            list(&row.group.cpus),
        ];
        let lines = overview.machine.bandwidths();
        cells.extend(lines.map(|(line, scale)| limits(row, line, scale)));
        let cgroups = row.cgroups.iter().map(|(cgroup, present)| match present {
            true => cgroup.to_string(),
            false => format!("{cgroup} ({})", style.paint(Ink::Red, "absent")),
        });
        cells.extend([owner(row), cgroups.collect::<Vec<_>>().join(", ")]);
        let empty = cells.iter_mut().filter(|cell| cell.is_empty());
        empty.for_each(|cell| cell.push('-'));
        table.push(cells);
    }
    table
}

/// Lists how long each limit in MBps has held its group back.
fn throttling_rows(throttling: &Throttling, style: Style) -> Vec<Vec<String>> {
    let titles = ["LIMITED GROUP", "L3", "THROTTLED", "OVER LIMIT"];
    let mut rows = vec![heading(style, &titles)];
    for path in throttling.groups() {
        let shown = throttling
            .of(path)
            .map(|(domain, it)| (domain, [it.throttled, it.over_limit].map(seconds)));
        for (ids, [throttled, over_limit]) in gather(shown) {
            rows.push(vec![path.to_string(), ids, throttled, over_limit]);
        }
    }
    rows
}

pub fn render(status: &Status, style: Style) -> String {
    let (overview, groups) = (&status.overview, rows(status));
    let mut parts = vec![table(&machine_rows(overview), &[])];
    if overview.places.iter().any(|it| !it.1.is_empty()) {
        parts.push(table(&place_rows(overview, style), &[1]));
    }
    let mut bars = Vec::new();
    for (line, ways) in overview.machine.caches() {
        let pictures = line
            .domains
            .iter()
            .map(|&id| (id, way_rows(overview, line, ways, id, style)));
        for (ids, rows) in gather(pictures) {
            bars.push(heading(
                style,
                &[&format!("{} {ids}", line.name), "WAYS", "MASK", "SIZE"],
            ));
            bars.extend(rows);
        }
    }
    if !bars.is_empty() {
        let [alone, shared, _] = marks(style);
        parts.push(
            table(&bars, &[2, 3]) + &format!("{alone} alone  {shared} shared with another group\n"),
        );
    }
    let mut of_groups = table(&group_rows(overview, &groups, style), &[1]);
    if groups.iter().any(|it| it.local_only) {
        of_groups +=
            "A limit that is local only lets traffic to another socket's memory through.\n";
    }
    if groups
        .iter()
        .any(|it| it.owner.is_none() && !it.path.is_root())
    {
        of_groups += "Only root can read the owners.\n";
    }
    for timer in &status.timers {
        of_groups += &format!(
            "The last change of {} ends at {}.\n",
            timer.group,
            timestamp(timer.until)
        );
    }
    parts.push(of_groups);
    let throttling = overview.throttling.as_ref();
    if let Some(throttling) = throttling.filter(|it| it.groups().next().is_some()) {
        parts.push(table(&throttling_rows(throttling, style), &[2, 3]));
    }
    if !overview.machine.binds_cgroups {
        parts.push("This driver cannot bind cgroups; the resctrl_rs module can, and so can `resctrl daemon`.\n".to_owned());
    }
    parts.join("\n")
}
