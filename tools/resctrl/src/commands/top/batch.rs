// SPDX-License-Identifier: GPL-2.0

//! One period as lines of text, or as one line of JSON.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use libresctrl::sampling::{Figure, Scope, Usage};
use libresctrl::text::names;
use libresctrl::text::units::MIB;
use serde::Serialize;

use super::columns::width;
use super::rows::{is_figure, optional_columns, Period, Row, View};
use crate::output::{json_line, timestamp};

fn figures(usage: &Usage) -> [Figure; 4] {
    [usage.occupancy, usage.local, usage.remote, usage.total]
}

/// Shows bytes as MiB with one decimal. Formatting a float takes ten times as long.
fn mebibytes(bytes: f64) -> String {
    let tenths = (bytes * 10.0 / MIB as f64).round() as u64;
    let [mut whole, mut part] = [itoa::Buffer::new(); 2];
    [whole.format(tenths / 10), ".", part.format(tenths % 10)].concat()
}

/// A table that is built column by column. comfy-table would cost several times as much as the sample.
struct Table<'a> {
    rows: &'a [Row],
    /// The line of titles, and then one for each row.
    lines: Vec<String>,
}

impl<'a> Table<'a> {
    fn add<S: AsRef<str>>(&mut self, title: &str, is_figure: bool, cell: impl Fn(&'a Row) -> S) {
        let cells = Vec::from_iter(self.rows.iter().map(cell));
        let cells = [title].into_iter().chain(cells.iter().map(S::as_ref));
        let cells = Vec::from_iter(cells.map(|it| (it, width(it))));
        let widest = cells.iter().map(|it| it.1).max().unwrap_or(0);
        let spaces = " ".repeat(widest);
        for (line, (cell, width)) in self.lines.iter_mut().zip(cells) {
            line.extend(match is_figure {
                true => [&spaces[width..], cell, "  "],
                false => [cell, &spaces[width..], "  "],
            });
        }
    }
}

/// Returns a table whose figures have one unit each and come before the names, for `awk` and `sort`.
/// The columns that are not always there come last, so that every other column keeps its place.
pub fn lines(period: &Period, view: View) -> String {
    let rows = view.rows(period);
    let mut table = Table {
        rows: &rows,
        lines: (0..=rows.len())
            .map(|_| String::with_capacity(160))
            .collect(),
    };
    let remote = format!("{}_MiB/s", period.remote_title());
    for (index, title) in ["OCCUPANCY_MiB", "LOCAL_MiB/s", &remote, "TOTAL_MiB/s"]
        .into_iter()
        .enumerate()
    {
        table.add(title, true, |row| {
            figures(&row.usage)[index].show(mebibytes)
        });
    }
    if view.domains {
        table.add("DOMAIN", true, |row| {
            row.domain.map_or("-".into(), |id| id.to_string())
        });
    }
    table.add("GROUP", false, |row| row.subject.group.to_string());
    if period.scope != Scope::Groups {
        table.add("CGROUP", false, |row| {
            row.subject
                .service
                .as_ref()
                .map_or("-".into(), |it| names::printable(&it.cgroup.0))
        });
        table.add("SERVICE", false, Row::service_name);
    }
    if let Scope::Processes(_) = period.scope {
        table.add("PID", true, |row| {
            row.subject
                .process
                .as_ref()
                .map_or(0, |it| it.pid)
                .to_string()
        });
        table.add("COMMAND", false, |row| {
            names::printable(row.subject.process.as_ref().map_or(&[], |it| &it.command))
        });
    }
    for (title, cell) in optional_columns(&rows) {
        table.add(title, is_figure(title), cell);
    }
    table.lines[0] += &timestamp(period.frame.time);
    table
        .lines
        .iter()
        .flat_map(|line| [line.trim_end_matches(' '), "\n"])
        .chain(["\n"])
        .collect()
}

/// The keys of the figures, in the order of [`figures`], and that of remote traffic with write-backs.
const KEYS: [&str; 4] = [
    "occupancy_bytes",
    "local_bytes_per_second",
    "remote_bytes_per_second",
    "total_bytes_per_second",
];
const WITH_WRITE_BACKS: &str = "remote_and_write_back_bytes_per_second";

#[derive(Serialize)]
struct JsonRow<'a> {
    cgroups: Vec<Cow<'a, str>>,
    domain: Option<u32>,
    group: String,
    local_bytes_per_second: Option<u64>,
    missing: BTreeSet<&'static str>,
    occupancy_bytes: Option<u64>,
    over_limit_ratio: Option<f64>,
    remote_bytes_per_second: Option<u64>,
    throttled_ratio: Option<f64>,
    total_bytes_per_second: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    remote_and_write_back_bytes_per_second: Option<u64>,
    service: Option<Cow<'a, str>>,
    #[serde(flatten)]
    process: Option<JsonProcess<'a>>,
    fence: Option<&'a str>,
    #[serde(flatten)]
    bite: Option<JsonBite>,
    #[serde(flatten)]
    cycles: Option<JsonCycles>,
    /// The keys whose figures are only a part of the whole.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    at_least: Vec<&'static str>,
    /// For the figures that are null because their counter was shared, that counter's.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    at_most: BTreeMap<&'static str, u64>,
}

#[derive(Serialize)]
struct JsonProcess<'a> {
    pid: u32,
    command: Cow<'a, str>,
}

#[derive(Serialize)]
struct JsonBite {
    cache_biting: Option<bool>,
    bandwidth_biting: Option<bool>,
}

#[derive(Serialize)]
struct JsonCycles {
    cpi: Option<f64>,
    l3_mpki: Option<f64>,
    cpi_is_estimated: bool,
}

#[derive(Serialize)]
struct JsonPeriod<'a> {
    notes: &'a [String],
    rows: Vec<JsonRow<'a>>,
    seconds: f64,
    time: f64,
}

fn json_row(row: &Row, has_write_backs: bool) -> JsonRow<'_> {
    let (figures, service) = (figures(&row.usage), row.subject.service.as_ref());
    let [occupancy, local, remote, total] =
        figures.map(|it| it.value().map(|it| it.round() as u64));
    let mut keys = KEYS;
    if has_write_backs {
        keys[2] = WITH_WRITE_BACKS;
    }
    let (mut at_least, mut at_most) = (Vec::new(), BTreeMap::new());
    for (key, figure) in keys.into_iter().zip(figures) {
        match figure {
            Figure::AtLeast(..) => at_least.push(key),
            Figure::AtMost(value) => drop(at_most.insert(key, value.round() as u64)),
            _ => {}
        }
    }
    let no_cycles = row.cycles.and_then(Result::err);
    JsonRow {
        cgroups: service.iter().map(|it| names::text(&it.cgroup.0)).collect(),
        domain: row.domain,
        group: row.subject.group.text(),
        local_bytes_per_second: local,
        missing: figures
            .iter()
            .filter_map(|it| Some(it.missing()?.word()))
            .chain(no_cycles)
            .collect(),
        occupancy_bytes: occupancy,
        over_limit_ratio: row.throttled().map(|it| it[1]),
        remote_bytes_per_second: remote.filter(|_| !has_write_backs),
        throttled_ratio: row.throttled().map(|it| it[0]),
        total_bytes_per_second: total,
        remote_and_write_back_bytes_per_second: remote.filter(|_| has_write_backs),
        service: service.map(|it| names::text(&it.name)),
        process: row.subject.process.as_ref().map(|it| JsonProcess {
            pid: it.pid,
            command: names::text(&it.command),
        }),
        fence: row.fence.as_ref().map(|it| &*it.0),
        bite: row.fence.as_ref().map(|(_, it)| JsonBite {
            cache_biting: it.cache,
            bandwidth_biting: it.bandwidth,
        }),
        cycles: row
            .cycles
            .map(Result::unwrap_or_default)
            .map(|it| JsonCycles {
                cpi: it.cpi(),
                l3_mpki: it.mpki(),
                cpi_is_estimated: it.is_estimated,
            }),
        at_least,
        at_most,
    }
}

pub fn json(period: &Period, view: View) -> Result<String> {
    let (frame, rows) = (&period.frame, view.rows(period));
    let rows = rows
        .iter()
        .map(|row| json_row(row, frame.remote_has_write_backs))
        .collect();
    let period = JsonPeriod {
        notes: &frame.notes,
        rows,
        seconds: frame.seconds,
        time: frame.time,
    };
    Ok(json_line(serde_json::to_string(&period)?))
}
