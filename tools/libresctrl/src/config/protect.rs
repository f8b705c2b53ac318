// SPDX-License-Identifier: GPL-2.0

//! The key `protect`, which lists the services that the daemon protects.

use resctrl_model::allocation::share::Share;
use resctrl_model::hardware::Resource;

use super::save::scalar;
use super::yaml::{optional, Node};
use super::{At, Checked, Document, Services, Warnings};
use crate::filesystem::bandwidth::{Limit, Scale};
use crate::filesystem::machine::Machine;
use crate::filesystem::path::Cgroup;
use crate::protect::request::{self, DEFAULT_INTERVAL, DEFAULT_SLOWDOWN};
use crate::protect::{Bound, Metric, Protection, Target};
use crate::text::names::quoted;
use crate::text::units::decimal;

/// Returns the text of `key`. A key without a value is a mistake, since each limits what may be done.
fn text(node: Option<&Node>, key: &str) -> Checked<Option<At<Vec<u8>>>> {
    let text = |node: &Node| match node.scalar(key)? {
        it if it.value.trim_ascii().is_empty() => Err(it.mistake(format!("{key} is empty"))),
        it => Ok(it.with(it.value.to_vec())),
    };
    node.map(text).transpose()
}

/// Parses the value of `key` as its flag is parsed.
fn value<T>(
    node: Option<&Node>,
    key: &str,
    parse: fn(&str) -> Result<T, &'static str>,
) -> Checked<Option<T>> {
    let parse = |it: At<Vec<u8>>| {
        let parsed = parse(&String::from_utf8_lossy(&it.value));
        parsed.map_err(|why| it.mistake(format!("{key} cannot be {}: {why}", quoted(&it.value))))
    };
    text(node, key)?.map(parse).transpose()
}

fn entry(node: &Node) -> Checked<At<Protection>> {
    let keys = [
        "service", "cgroup", "slowdown", "metric", "below", "above", "interval", "spare", "floor",
        "mbFloor",
    ];
    let [service, cgroup, slowdown, metric, below, above, interval, spare, floor, mb_floor] =
        node.fields("an entry of protect", keys)?;
    let target = match (text(service, "service")?, text(cgroup, "cgroup")?) {
        (Some(name), None) => Target::Service(name.value),
        (None, Some(path)) => {
            Target::Cgroup(Cgroup::parse(&path.value).map_err(|why| path.mistake(why))?)
        }
        _ => return Err(node.mistake("an entry of protect needs either service or cgroup")),
    };
    let below = value(below, "below", request::parse_bound)?.map(Bound::Below);
    let above = value(above, "above", request::parse_bound)?.map(Bound::Above);
    let interval = value(interval, "interval", request::parse_interval)?;
    let metric = match (text(metric, "metric")?, below.xor(above)) {
        (Some(command), bound @ Some(_)) if slowdown.is_none() => Some(Metric {
            command: command.value,
            bound,
            interval: interval.unwrap_or(DEFAULT_INTERVAL),
        }),
        (Some(command), Some(_)) => return Err(command.mistake("a metric takes no slowdown")),
        (Some(command), None) => {
            return Err(command.mistake("a metric needs either below or above"))
        }
        (None, _) if below.or(above).is_none() && interval.is_none() => None,
        (None, _) => return Err(node.mistake("below, above and interval need a metric")),
    };
    let spare = optional(spare, |it| it.words("a spared service"))?;
    Ok(node.with(Protection {
        target,
        slowdown: value(slowdown, "slowdown", request::parse_slowdown)?.unwrap_or(DEFAULT_SLOWDOWN),
        metric,
        spare: spare
            .iter()
            .flat_map(|it| &it.value)
            .map(|it| it.value.to_vec())
            .collect(),
        floor: value(floor, "floor", request::parse_floor)?,
        mb_floor: value(mb_floor, "mbFloor", Limit::parse)?,
    }))
}

pub(super) fn parse(node: Option<&Node>) -> Checked<Vec<At<Protection>>> {
    let entries = node.map_or(Ok(&[][..]), |it| it.items("protect"))?;
    entries.iter().map(entry).collect()
}

/// Refuses a floor that the hardware does not take, and warns of names that match nothing.
pub(super) fn check(
    document: &Document,
    machine: &Machine,
    services: &Services,
    warnings: &mut Warnings,
) -> Checked<()> {
    // Under `mba_MBps`, `protect` limits no bandwidth.
    let scale = machine
        .bandwidth(Resource::Mb)
        .map(|it| it.1)
        .filter(|it| !matches!(it, Scale::Mbps));
    for entry in &document.protect {
        if let Some((scale, floor)) = scale.zip(entry.value.mb_floor) {
            let value = machine.limit_value(scale, floor);
            value.map_err(|why| entry.mistake(format!("mbFloor: {why}")))?;
        }
        for name in entry.value.service_names() {
            if let Some(Err(unknown)) = services.get(name) {
                warnings.insert(entry.mistake(format!("under protect, {unknown}")));
            }
        }
    }
    Ok(())
}

/// Returns the lines of one entry.
fn show(protection: &Protection) -> Vec<String> {
    let mut lines = vec![match &protection.target {
        Target::Service(name) => format!("service: {}", scalar(name)),
        Target::Cgroup(path) => format!("cgroup: {}", scalar(&path.typed())),
    }];
    match &protection.metric {
        None => lines.push(format!(
            "slowdown: {}%",
            decimal(protection.slowdown * 100.0, 6)
        )),
        Some(Metric {
            command,
            bound,
            interval,
        }) => {
            lines.push(format!("metric: {}", scalar(command)));
            lines.extend(bound.map(|bound| match bound {
                Bound::Below(it) => format!("below: {it}"),
                Bound::Above(it) => format!("above: {it}"),
            }));
            lines.extend(
                (*interval != DEFAULT_INTERVAL)
                    .then(|| format!("interval: {}", interval.as_secs_f64())),
            );
        }
    }
    let spare = Vec::from_iter(protection.spare.iter().map(|it| scalar(it)));
    lines.extend((!spare.is_empty()).then(|| format!("spare: [{}]", spare.join(", "))));
    lines.extend(protection.floor.and_then(|floor| match floor {
        Share::Percent(percent) => Some(format!("floor: {percent}%")),
        Share::Bytes(bytes) => Some(format!("floor: {}KiB", bytes as f64 / 1024.0)),
        Share::Range(..) => None,
    }));
    lines.extend(protection.mb_floor.map(|limit| match limit {
        Limit::None => "mbFloor: unlimited".to_owned(),
        Limit::Percent(percent) => format!("mbFloor: {percent}%"),
        Limit::Rate(rate) => format!("mbFloor: {}MB/s", rate as f64 / 1e6),
    }));
    lines
}

impl Document {
    /// Lists the services that the daemon is to protect.
    pub fn protections(&self) -> Vec<Protection> {
        self.protect.iter().map(|it| it.value.clone()).collect()
    }

    /// Returns its key `protect` as a second document for a saved file, or nothing if it has none.
    /// containerd would refuse the key in the first.
    pub(crate) fn protect_as_text(&self) -> String {
        let entries = self
            .protect
            .iter()
            .map(|it| format!("  - {}\n", show(&it.value).join("\n    ")));
        match String::from_iter(entries) {
            entries if entries.is_empty() => entries,
            entries => format!("---\nprotect:\n{entries}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Vec<Protection>, String> {
        let document = Document::parse(text.as_bytes()).map_err(|it| it.to_string())?;
        Ok(document.protections())
    }

    #[test]
    fn what_is_saved_reads_back_the_same() {
        let text = r#"
protect:
- {service: db, slowdown: 2.5%, spare: [a b, "yes"], floor: 1.5MiB, mbFloor: 1.5GiB/s}
- {cgroup: /web, metric: "echo \"$a\" # b\n", above: 1e-3, interval: 5s, floor: 25%, mbFloor: unlimited}
- {service: "shop/*", spare: one, mbFloor: 30%}
"#;
        let protections = parse(text).unwrap();
        assert_eq!(
            (protections[0].slowdown, protections[2].slowdown),
            (0.025, 0.1)
        );
        assert_eq!(
            protections[1].metric.as_ref().unwrap().bound,
            Some(Bound::Above(0.001))
        );
        let saved = Document::parse(text.as_bytes()).unwrap().protect_as_text();
        assert_eq!(
            parse(&format!("partitions: {{}}\n{saved}")),
            Ok(protections)
        );
    }

    #[test]
    fn a_mistake_is_named() {
        for (entries, why) in [
            ("db", "must be a list"),
            ("[{slowdown: 5%}]", "either service or cgroup"),
            ("[{service: a, cgroup: /a}]", "either service or cgroup"),
            ("[{service: ''}]", "service is empty"),
            ("[{service: a, slowdown: 10}]", "such as 10%"),
            ("[{service: a, slowdwn: 10%}]", "slowdown"),
            ("[{service: a, floor: }]", "floor is empty"),
            ("[{service: a, floor: 0x3}]", "percentage of the cache"),
            ("[{service: a, metric: x}]", "either below or above"),
            (
                "[{service: a, metric: x, below: 1, above: 2}]",
                "either below or above",
            ),
            (
                "[{service: a, metric: x, below: 1, slowdown: 5%}]",
                "no slowdown",
            ),
            ("[{service: a, metric: x, below: 5ms}]", "a number above 0"),
            ("[{service: a, below: 5}]", "need a metric"),
            ("[{service: a}, {service: a}]", "already"),
        ] {
            let mistake = parse(&format!("protect: {entries}")).unwrap_err();
            assert!(mistake.contains(why), "{entries}: {mistake}");
        }
    }
}
