// SPDX-License-Identifier: GPL-2.0

//! The status as JSON, for a program.

use std::os::unix::ffi::OsStrExt;

use libresctrl::filesystem::bandwidth::{Limit, Scale};
use libresctrl::filesystem::machine::{Line, LineKind, Ways};
use libresctrl::filesystem::option_names;
use libresctrl::operations::{Overview, Status, Supply};
use libresctrl::text::names;
use resctrl_model::ids::Cbm;
use serde_json::{json, Map, Value};

use super::rows::{rows, Row};

/// Returns an object with a key for each line, whose value has a key for each domain.
fn by_line(overview: &Overview, of: impl Fn(&Line, u32) -> Option<Value>) -> Map<String, Value> {
    let domains = |line: &Line| {
        let values = line
            .domains
            .iter()
            .filter_map(|&id| Some((id.to_string(), of(line, id)?)));
        let values: Map<_, _> = values.collect();
        (!values.is_empty()).then(|| (line.name.to_owned(), values.into()))
    };
    overview.machine.lines.iter().filter_map(domains).collect()
}

/// Describes the ways of `mask`.
fn size(ways: &Ways, domain: u32, mask: Cbm) -> Value {
    let mut size = json!({"ways": mask.weight(), "bytes": ways.bytes_in(domain, mask)});
    if let Some(bytes) = ways.bytes_per_node(domain, mask) {
        size["bytes_per_node"] = bytes.into();
    }
    size
}

fn places(overview: &Overview) -> Map<String, Value> {
    let caches = overview.places.iter().map(|(cache, places)| {
        let places = places.iter();
        let places = places.map(|(id, it)| {
            (
                id.to_string(),
                json!({"cpus": it.cpus, "socket": it.socket}),
            )
        });
        (cache.name().to_owned(), Map::from_iter(places).into())
    });
    caches.collect()
}

fn group_json(overview: &Overview, row: &Row) -> Value {
    let Row { path, group, .. } = row;
    let allocations = by_line(overview, |line, domain| {
        let value = *group.values.get(&(line.name, domain))?;
        Some(match &line.kind {
            LineKind::Cache(ways) => {
                let mut allocation = size(ways, domain, Cbm(value));
                allocation["mask"] = format!("{value:#x}").into();
                allocation
            }
            LineKind::Bandwidth(scale) => match scale.limit(value) {
                Limit::None => json!({"unlimited": true}),
                Limit::Percent(percent) => json!({"percent": percent}),
                Limit::Rate(rate) => json!({"bytes_per_second": rate}),
            },
        })
    });
    let cgroups = row.cgroups.iter();
    let cgroups =
        cgroups.map(|(it, present)| json!({"path": names::text(&it.0), "present": present}));
    let throttling = overview.throttling.as_ref().map(|all| {
        let domains = all.of(path).map(|(domain, times)| {
            let times = json!({
                "throttled_seconds": times.throttled.as_secs_f64(),
                "over_limit_seconds": times.over_limit.as_secs_f64(),
            });
            (domain.to_string(), times)
        });
        domains.collect::<Map<_, _>>()
    });
    json!({
        "group": path.text(),
        "mode": row.mode,
        "owner": row.owner,
        "owner_file": row.owner_file().map(names::text),
        "local_only": row.local_only,
        "tasks": row.threads,
        "cpus": group.cpus,
        "cgroups": cgroups.collect::<Vec<_>>(),
        "allocations": allocations,
        "throttling": throttling,
    })
}

pub fn render(status: &Status) -> Value {
    let overview = &status.overview;
    let resources = by_line(overview, |line, domain| {
        Some(match &line.kind {
            LineKind::Cache(ways) => size(ways, domain, ways.all()),
            LineKind::Bandwidth(Scale::Percent { .. }) => json!({"unit": "percent"}),
            LineKind::Bandwidth(_) => json!({"unit": "bytes_per_second"}),
        })
    });
    let [classes, mut rmids] = [overview.classes, overview.rmids]
        .map(|Supply { free, total }| json!({"free": free, "total": total}));
    rmids["in_limbo"] = overview.rmids_in_limbo.into();
    rmids["counting_services"] = overview.samplers_groups.into();
    let groups = rows(status).into_iter().map(|row| {
        let mut group = group_json(overview, &row);
        let timer = status.timers.iter().find(|it| it.group == *row.path);
        group["until"] = timer.map(|it| it.until).into();
        group
    });
    json!({
        "driver": overview.driver.to_string(),
        "mount": names::text(overview.mount.root.as_os_str().as_bytes()),
        "options": option_names(overview.mount.options),
        "binds_cgroups": overview.machine.binds_cgroups,
        "resources": resources,
        "domains": places(overview),
        "events": overview.machine.events,
        "classes": classes,
        "rmids": rmids,
        "groups": groups.collect::<Vec<_>>(),
    })
}
