// SPDX-License-Identifier: GPL-2.0

//! One sample as lines of text, or as one line of JSON.

use std::collections::BTreeSet;
use std::time::SystemTime;

use libresctrl::sampling::{Figure, History, Series, Usage};
use libresctrl::text::names;
use libresctrl::text::units::MIB;
use serde_json::json;

use super::rows::{any_limited, cgroup_label, throttled_cells, View, THROTTLED_TITLES};
use crate::output::table;

fn figures(usage: &Usage) -> [Figure; 4] {
    [usage.occupancy, usage.local, usage.remote, usage.total]
}

/// Returns a table whose figures have one unit each and come before the names, for `awk` and `sort`.
/// The columns that only limits bring come last, so that every other column keeps its place.
pub fn lines(history: &History, view: View) -> String {
    let mut titles = vec![
        "OCCUPANCY_MiB",
        "LOCAL_MiB/s",
        "REMOTE_MiB/s",
        "TOTAL_MiB/s",
    ];
    titles.extend(view.domains.then_some("DOMAIN"));
    let mut aligned: Vec<_> = (0..titles.len()).collect();
    titles.push("GROUP");
    titles.extend(view.cgroups.then_some("CGROUP"));
    let series = view.rows(history);
    let limited = any_limited(&series);
    for title in THROTTLED_TITLES.into_iter().filter(|_| limited) {
        aligned.push(titles.len());
        titles.push(title);
    }

    let mut rows = vec![titles.into_iter().map(str::to_owned).collect()];
    for row in &series {
        let shown =
            figures(row.now).map(|it| it.show(|bytes| format!("{:.1}", bytes / MIB as f64)));
        let mut cells = shown.to_vec();
        cells.extend(row.domain.map(|id| id.to_string()));
        cells.push(row.subject.group.to_string());
        cells.extend(view.cgroups.then(|| cgroup_label(row.subject)));
        cells.extend(throttled_cells(row).into_iter().filter(|_| limited));
        rows.push(cells);
    }
    table(&rows, &aligned) + "\n"
}

pub fn json(history: &History, view: View) -> String {
    let row = |row: Series| {
        let [occupancy, local, remote, total] =
            figures(row.now).map(|it| it.value().map(|it| it.round() as u64));
        let missing = figures(row.now)
            .into_iter()
            .filter_map(|it| Some(it.missing?.word()));
        json!({
            "group": row.subject.group.text(),
            "cgroups": row.subject.cgroups.iter().map(|it| names::text(&it.0)).collect::<Vec<_>>(),
            "domain": row.domain,
            "occupancy_bytes": occupancy,
            "local_bytes_per_second": local,
            "remote_bytes_per_second": remote,
            "total_bytes_per_second": total,
            "throttled_ratio": row.now.throttled.map(|it| it.throttled),
            "over_limit_ratio": row.now.throttled.map(|it| it.over_limit),
            "missing": missing.collect::<BTreeSet<_>>(),
        })
    };
    let sample = json!({
        "time": SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64(),
        "seconds": history.seconds(),
        "notes": history.notes().iter().map(ToString::to_string).collect::<Vec<_>>(),
        "rows": view.rows(history).into_iter().map(row).collect::<Vec<_>>(),
    });
    format!("{sample}\n")
}
