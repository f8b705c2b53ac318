// SPDX-License-Identifier: GPL-2.0

//! From the limits of partitions and classes to values in the mount's unit.

use resctrl_model::hardware::{Resource, AMD_UNIT_BYTES};
use resctrl_model::monitoring::event::Event;

use super::document::{ClassEntry, Document};
use super::values::{LimitList, PerDomain};
use super::{At, Checked, Mistake, Warnings};
use crate::filesystem::bandwidth::{Limit, LimitError, Scale};
use crate::filesystem::machine::Machine;
use crate::filesystem::path::GroupPath;
use crate::filesystem::state::{Group, State};

/// goresctrl reads a percentage into seven bits. Only the product of a partition's and a class's
/// percentages has to be 100 or less.
const LARGEST_FACTOR: u32 = 127;

/// What a domain has if the file gives it no limit.
const NO_LIMIT: At<Limit> = At {
    line: 0,
    value: Limit::None,
};

fn percentage(limits: &LimitList) -> Option<Checked<Limit>> {
    let checked = |percent| match percent {
        100 => Ok(Limit::None),
        ..=LARGEST_FACTOR => Ok(Limit::Percent(percent)),
        _ => Err(Mistake::new(
            limits.line,
            "a percentage of bandwidth is 100 or less",
        )),
    };
    Some(limits.percent.clone()?.and_then(checked))
}

/// Says that `limits` lacks the entry that the mount needs, and names one that was probably meant.
fn lacks_entry(limits: &LimitList, why: &str) -> Mistake {
    match &limits.ignored {
        Some(entry) => Mistake::new(entry.line, format!("{why}, and {}", entry.why)),
        None => Mistake::new(limits.line, why),
    }
}

/// Picks the entries of one resource's lists.
struct Picker<'a> {
    machine: &'a Machine,
    /// It is `None` if the machine lacks the resource.
    scale: Option<Scale>,
    warnings: &'a mut Warnings,
}

impl Picker<'_> {
    /// Picks a ceiling for AMD.
    ///
    /// goresctrl sets none there, and asks only that the list has a percentage. So where it would
    /// skip the list, which `may_skip` says, a list that gives no ceiling is only a warning.
    fn ceiling(&mut self, limits: &LimitList, unlimited: u32, may_skip: bool) -> Checked<Limit> {
        let (scale, line) = (Scale::Eighths { unlimited }, limits.line);
        let percentage = percentage(limits);
        let may_skip = may_skip && matches!(percentage, Some(Ok(_)));
        let mistake = match (limits.rate.clone(), percentage) {
            (Some(Ok(Limit::Rate(rate))), _) if rate / AMD_UNIT_BYTES >= unlimited.into() => {
                return Ok(Limit::None)
            }
            (Some(Ok(Limit::Rate(1..AMD_UNIT_BYTES))), _) => {
                let why = format!(
                    "the limit is raised to this machine's lowest, {}",
                    scale.show(1)
                );
                self.warnings.insert(Mistake::new(line, why));
                return Ok(Limit::Rate(AMD_UNIT_BYTES));
            }
            (Some(Ok(limit)), _) | (None, Some(Ok(limit @ Limit::None))) => return Ok(limit),
            (Some(Err(mistake)), _) | (None, Some(Err(mistake))) => mistake,
            (None, Some(Ok(_))) => lacks_entry(
                limits,
                "AMD limits bandwidth as a rate, so this list needs one such as 2000MBps",
            ),
            (None, None) => lacks_entry(limits, "this list needs a rate such as 1000MBps, or 100%"),
        };
        if !may_skip {
            return Err(mistake);
        }
        let why = format!("this sets no limit: {}", mistake.why);
        self.warnings.insert(Mistake::new(mistake.line, why));
        Ok(Limit::None)
    }

    /// Picks the entry of a list that the mount can express.
    fn pick(&mut self, limits: &LimitList, may_skip: bool) -> Checked<At<Limit>> {
        let lacks_entry = |why| Err(lacks_entry(limits, why));
        let value = match (self.scale, percentage(limits), limits.rate.clone()) {
            (Some(Scale::Eighths { unlimited }), ..) => self.ceiling(limits, unlimited, may_skip),
            (Some(Scale::Mbps), _, Some(rate)) => rate,
            (Some(Scale::Mbps), Some(Ok(Limit::None)), None) if limits.ignored.is_none() => {
                Ok(Limit::None)
            }
            (Some(Scale::Mbps), ..) => {
                lacks_entry("with mba_MBps, this list needs a rate such as 1000MBps")
            }
            (_, Some(percentage), _) => percentage,
            (Some(_), None, _) => match self.machine.features.why_no_rates() {
                Some(why) => Err(Mistake::new(limits.line, LimitError::NoRates(why))),
                None => lacks_entry(
                    "without the mount option mba_MBps, this list needs a percentage such as 50%",
                ),
            },
            (None, None, _) => lacks_entry(
                "on a machine that cannot allocate MB, this list needs a percentage such as 100%",
            ),
        };
        Ok(At {
            line: limits.line,
            value: value?,
        })
    }

    /// Returns the limit of each of `domains`. It checks the lists for other domains too.
    fn limits(
        &mut self,
        setting: &Option<PerDomain<LimitList>>,
        domains: &[u32],
        may_skip: bool,
    ) -> Checked<Vec<At<Limit>>> {
        let Some(setting) = setting else {
            return Ok(vec![NO_LIMIT; domains.len()]);
        };
        let picked = setting.try_map(|limits| self.pick(limits, may_skip))?;
        let limit = |&domain| Ok(picked.get(domain)?.cloned().unwrap_or(NO_LIMIT));
        domains.iter().map(limit).collect()
    }
}

/// Percentages multiply, and of two rates the lower wins.
fn combine(partition: At<Limit>, class: At<Limit>, scale: Option<Scale>) -> At<Limit> {
    match (partition.value, class.value, scale) {
        (Limit::Percent(outer), Limit::Percent(inner), Some(Scale::Percent { min, .. })) => {
            class.with(Limit::Percent(outer.max(min) * inner / 100))
        }
        (Limit::Rate(outer), Limit::Rate(inner), _) if outer < inner => partition,
        (_, Limit::None, _) => partition,
        _ => class,
    }
}

/// Gives `group` a limit for each domain of `resource`, if the machine has that.
fn store(
    machine: &Machine,
    resource: Resource,
    limits: impl IntoIterator<Item = At<Limit>>,
    group: &mut Group,
) -> Checked<()> {
    if let Some((line, scale)) = machine.bandwidth(resource) {
        for (&domain, limit) in line.domains.iter().zip(limits) {
            let value = scale.value(limit.value).map_err(|why| limit.mistake(why))?;
            group.values.insert((line.name, domain), value);
        }
    }
    Ok(())
}

/// Tells whether `group` has a limit in MiB/s.
fn has_rate(machine: &Machine, group: &Group) -> bool {
    let Some((line, scale @ Scale::Mbps)) = machine.bandwidth(Resource::Mb) else {
        return false;
    };
    line.of(&group.values)
        .any(|(_, it)| scale.limit(it) != Limit::None)
}

fn resolve_event(
    class: &ClassEntry,
    machine: &Machine,
    root: &Group,
    group: &mut Group,
    warnings: &mut Warnings,
) -> Checked<()> {
    let Some(event) = &class.event else {
        let limit = class.system_limit.as_ref();
        if let Some(limit) = limit.filter(|it| it.value != Limit::None) {
            group.count_all_traffic(machine, root);
            if group.event.as_deref() != Some(Event::Total.name()) {
                warnings.insert(limit.mistake("here mbSystem can count only local traffic"));
            }
        } else if root.event.is_some()
            && has_rate(machine, group)
            && group.event.as_deref() != Some(Event::Total.name())
        {
            warnings.insert(class.members.group.mistake(format!(
                "the limit of {} counts only local traffic, as under containerd. `mbEvent: {}` counts all of it",
                class.members.group.value, Event::Total.name()
            )));
        }
        return Ok(());
    };
    let name = event.value.name();
    let why = match (machine.bandwidth(Resource::Mb), &root.event) {
        (Some((_, Scale::Mbps)), None) if event.value == Event::Local => return Ok(()),
        (Some((_, Scale::Mbps)), None) => {
            "this kernel's driver can limit only local traffic. Remove mbEvent, or use Linux 6.14 \
             or later"
        }
        (Some((_, Scale::Mbps)), _) if machine.events.iter().any(|it| it == name) => {
            group.event = Some(name.into());
            return Ok(());
        }
        (Some((_, Scale::Mbps)), _) => {
            &format!("this machine does not count {name}. Remove mbEvent")
        }
        _ => &machine.lacks_controller("mbEvent", "the mount option mba_MBps"),
    };
    Err(event.mistake(why))
}

/// Gives each class its value on every line of bandwidth, and its event.
pub fn resolve(
    document: &Document,
    machine: &Machine,
    state: &mut State,
    warnings: &mut Warnings,
) -> Checked<()> {
    let of = |resource| match machine.bandwidth(resource) {
        Some((line, scale)) => (&line.domains[..], Some(scale)),
        None => (&[][..], None),
    };
    let ((domains, scale), (slow_domains, slow_scale)) = (of(Resource::Mb), of(Resource::Smba));
    let root = state.group(&GroupPath::ROOT).clone();
    let is_optional = document.optional.contains(&Resource::Mb);
    for partition in &document.partitions {
        let outer = Picker {
            machine,
            scale,
            warnings,
        }
        .limits(&partition.allocations.bandwidth, domains, true)?;
        for class in &partition.classes {
            let required = [
                (
                    Resource::Smba,
                    class.slow_bandwidth.as_ref().map(|it| it.line),
                ),
                (
                    Resource::MbSystem,
                    class.system_limit.as_ref().map(|it| it.line),
                ),
            ];
            for (resource, line) in required {
                if let (Some(line), None) = (line, machine.bandwidth(resource)) {
                    return Err(Mistake::new(line, machine.lacks(resource)));
                }
            }
            let group = state.group(&class.members.group.value);
            let inner = Picker {
                machine,
                scale,
                warnings,
            }
            .limits(&class.allocations.bandwidth, domains, is_optional)?;
            let both = outer.iter().zip(inner);
            let limits = both.map(|(outer, inner)| combine(outer.clone(), inner, scale));
            store(machine, Resource::Mb, limits, group)?;

            let mut picker = Picker {
                machine,
                scale: slow_scale,
                warnings,
            };
            let limits = picker.limits(&class.slow_bandwidth, slow_domains, false)?;
            store(machine, Resource::Smba, limits, group)?;

            let limit = class.system_limit.clone().unwrap_or(NO_LIMIT);
            store(machine, Resource::MbSystem, [limit], group)?;
            resolve_event(class, machine, &root, group, warnings)?;
        }
    }
    Ok(())
}
