// SPDX-License-Identifier: GPL-2.0

//! The check for limits in MBps that the hardware cannot hold.

use std::time::Duration;

use resctrl_model::hardware::Resource;
use resctrl_model::monitoring::event::Event;

use super::{Finding, Level};
use crate::allocation::LOWEST_AMD_LIMIT;
use crate::filesystem::bandwidth::Scale;
use crate::filesystem::counters;
use crate::filesystem::counters::Missing;
use crate::filesystem::machine::Machine;
use crate::filesystem::path::GroupPath;
use crate::filesystem::state::Group;
use crate::filesystem::throttling::Throttling;
use crate::filesystem::Mount;
use crate::text::units::{rate, seconds, MIB};
use crate::Result;

const CHECK: &str = "over-limit";

/// The driver's times cover a group's whole life, so only watching them tells of the present.
const WATCH: Duration = Duration::from_secs(1);

/// A burst that misses the limit may take only this much of the watch.
const STILL_OVER: Duration = Duration::from_millis(50);

/// A shorter time over a limit can come from the start of a load.
const WORTH_TELLING: Duration = Duration::from_millis(250);

/// How a group has missed its limit in the domain where it did worst.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Miss {
    /// Before it was watched, for this long in all.
    Earlier { time: Duration, domain: u32 },
    /// While it was watched, for this long.
    Now { time: Duration, domain: u32 },
}

fn worst_miss(group: &GroupPath, before: &Throttling, after: &Throttling) -> Option<Miss> {
    let misses = after.of(group).filter_map(|(domain, times)| {
        let growth = before.get(group, domain).and_then(|it| times.since(it));
        match (growth.unwrap_or_default().over_limit, times.over_limit) {
            (time, _) if time >= STILL_OVER => Some(Miss::Now { time, domain }),
            (_, time) if time >= WORTH_TELLING => Some(Miss::Earlier { time, domain }),
            _ => None,
        }
    });
    misses.max()
}

/// One of a group's limits in MBps, and the traffic that counted against it.
#[derive(Debug, PartialEq)]
struct Limited {
    resource: Resource,
    mbps: u32,
    /// In bytes a second, if it is known.
    traffic: Option<f64>,
}

impl Limited {
    fn load(&self) -> Option<f64> {
        Some(self.traffic? / (f64::from(self.mbps) * MIB as f64))
    }

    fn name(&self) -> String {
        let place = match self.resource {
            Resource::MbSystem => " for the machine",
            _ => "",
        };
        format!("its limit of {}{place}", Scale::Mbps.show(self.mbps))
    }
}

/// Keeps the limits that were missed. The driver does not say which, so the traffic must tell. If
/// only bursts are over, that is the limit which the traffic comes nearest to.
fn missed(mut limits: Vec<Limited>) -> Vec<Limited> {
    if let Some(loads) = limits.iter().map(Limited::load).collect::<Option<Vec<_>>>() {
        let threshold = loads.into_iter().fold(0.0, f64::max).min(1.0);
        limits.retain(|it| it.load() >= Some(threshold));
    }
    limits
}

/// Lists the limits in MBps that apply to `group` in `domain`. `traffic` gives that of one domain.
fn limits(
    machine: &Machine,
    group: &Group,
    domain: u32,
    traffic: impl Fn(u32) -> Option<f64>,
) -> Vec<Limited> {
    let domains = machine.lines_of(Resource::Mb).flat_map(|it| &it.domains);
    let in_all = domains.filter_map(|&it| traffic(it)).reduce(|a, b| a + b);
    let lines = machine.bandwidths().filter(|it| it.1 == Scale::Mbps);
    let limits = lines.filter_map(|(line, scale)| {
        let (id, traffic) = match line.resource {
            Resource::Mb => (domain, traffic(domain)),
            _ => (0, in_all),
        };
        let mbps = *group.values.get(&(line.name, id))?;
        let resource = line.resource;
        (mbps != scale.unlimited()).then_some(Limited {
            resource,
            mbps,
            traffic,
        })
    });
    limits.collect()
}

fn cure(mount: &Mount) -> String {
    match mount.system.processor.is_intel() {
        true => {
            "Intel's throttle leaves each core some bandwidth, so run the group on fewer cores, \
                 or raise the limit."
                .to_owned()
        }
        false => format!(
            "AMD's lowest ceiling lets that much through, so raise the limit to {LOWEST_AMD_LIMIT} \
             MiB/s for each L3 that the group runs in."
        ),
    }
}

/// Finds the groups that exceed their limits. It takes a second if any group ever has.
pub fn examine(mount: &Mount, machine: &Machine) -> Result<Vec<Finding>> {
    let before = Throttling::read(mount)?.unwrap_or_default();
    let has_missed = |group| before.of(group).any(|it| !it.1.over_limit.is_zero());
    if !before.groups().any(has_missed) {
        return Ok(Vec::new());
    }
    let clock = &mount.system.clock;
    let (start, first) = (clock.now(), counters::read_all(mount, machine)?);
    clock.sleep(WATCH);
    let (end, last) = (clock.now(), counters::read_all(mount, machine)?);
    let after = Throttling::read(mount)?.unwrap_or_default();

    let mut findings = Vec::new();
    for path in after.groups() {
        let miss = worst_miss(path, &before, &after);
        let Some((miss, group)) = miss.zip(Group::read(mount, path)?) else {
            continue;
        };
        let traffic = |domain| {
            let [first, last] = [&first, &last].map(|sample| {
                let found = sample.get(path)?.iter().find(|it| it.0 == domain);
                found.map(|it| &it.1)
            });
            let event = if group.event.as_deref() == Some(Event::Local.name()) {
                2
            } else {
                1
            };
            let bytes = match (first?[event], last?[event]) {
                (Err(Missing::Untracked), Err(Missing::Untracked)) => 0,
                (first, last) => last.ok()?.checked_sub(first.ok()?)?,
            };
            Some(bytes as f64 / (end - start).as_secs_f64())
        };
        let (level, what) = match miss {
            Miss::Now { domain, .. } => {
                let show = |it: &Limited| {
                    let place = match it.resource {
                        Resource::MbSystem => "in all".to_owned(),
                        _ => format!("in L3 {domain} alone"),
                    };
                    let moves = it.traffic.map_or("too much".to_owned(), rate);
                    format!("{}: {place} it moves {moves}", it.name())
                };
                let missed = missed(limits(machine, &group, domain, traffic));
                let what = format!(
                    "The hardware cannot hold {path} to {} with the throttle at its lowest level. {}",
                    Vec::from_iter(missed.iter().map(show)).join(", nor to "),
                    cure(mount)
                );
                (Level::Problem, what)
            }
            Miss::Earlier { time, domain } => {
                let limits = match limits(machine, &group, domain, |_| None).len() {
                    2.. => "one of its limits",
                    _ => "its limit",
                };
                let what = format!(
                    "{path} has been over {limits} for {} in L3 {domain}, with the throttle at its \
                     lowest level. It is not now.",
                    seconds(time)
                );
                (Level::Note, what)
            }
        };
        findings.push(level.finding(CHECK, what));
    }
    Ok(findings)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Judges a group by its milliseconds over the limit in each domain, before and after.
    fn judge(before: &[u64], after: &[u64]) -> Option<Miss> {
        let [before, after] = [before, after].map(|times| {
            let mut file = "group domain throttled_usec over_limit_usec".to_owned();
            for (domain, ms) in times.iter().enumerate() {
                file += &format!("\n/ {domain} 0 {}", ms * 1000);
            }
            Throttling::parse(&file).unwrap()
        });
        worst_miss(&GroupPath::ROOT, &before, &after)
    }

    #[test]
    fn the_traffic_tells_which_limit_was_missed() {
        let judge = |here: f64, in_all: f64| {
            let limits = [
                (Resource::Mb, 1000, here),
                (Resource::MbSystem, 3000, in_all),
            ];
            let limits = limits.map(|(resource, mbps, moved)| Limited {
                resource,
                mbps,
                traffic: Some(moved * MIB as f64),
            });
            Vec::from_iter(missed(limits.into()).iter().map(|it| it.mbps))
        };
        assert_eq!(judge(1800.0, 1800.0), [1000]);
        assert_eq!(judge(900.0, 3600.0), [3000]);
        assert_eq!(judge(1800.0, 3600.0), [1000, 3000]);
        assert_eq!(judge(800.0, 800.0), [1000]);
    }

    #[test]
    fn a_present_miss_outweighs_a_longer_one_in_the_past() {
        let time = Duration::from_millis(900);
        let miss = Miss::Now { time, domain: 1 };
        assert_eq!(judge(&[60_000, 100], &[60_000, 1000]), Some(miss));
    }

    #[test]
    fn a_time_that_hardly_grows_is_in_the_past() {
        let time = Duration::from_millis(5020);
        let miss = Miss::Earlier { time, domain: 0 };
        assert_eq!(judge(&[5000], &[5020]), Some(miss));
        assert_eq!(judge(&[20], &[40]), None);
        let time = Duration::from_millis(200);
        assert_eq!(judge(&[5000], &[5200]), Some(Miss::Now { time, domain: 0 }));
    }
}
