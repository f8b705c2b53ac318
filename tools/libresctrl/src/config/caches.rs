// SPDX-License-Identifier: GPL-2.0

//! From the shares of partitions and classes to masks, as goresctrl works them out.

use resctrl_model::allocation::layout::CdpType;
use resctrl_model::allocation::share::{self, Share};
use resctrl_model::hardware::CacheProperties;
use resctrl_model::ids::Cbm;

use super::document::{AllocationKeys, Document, Partition, CACHES};
use super::values::{PerDomain, Portions, PARTS};
use super::{At, Checked, Mistake};
use crate::allocation::Portion;
use crate::filesystem::machine::{Line, Machine, Ways};
use crate::filesystem::state::State;
use crate::text::names::quoted;
use crate::text::units::mebibytes;

/// Works out the masks in one cache domain.
struct DomainResolver<'a> {
    line: &'a Line,
    ways: &'a Ways,
    domain: u32,
}

/// Returns what a setting asks of `domain`.
fn portions(setting: &PerDomain<Portions>, domain: u32) -> Checked<Portions> {
    let all = || {
        [
            Some(At {
                line: setting.line,
                value: Portion::ALL,
            }),
            None,
            None,
        ]
    };
    Ok(setting.get(domain)?.cloned().unwrap_or_else(all))
}

/// Divides a cache between percentages that total 100 or less, and returns the ways of each.
fn divide(cache: &CacheProperties, percentages: &[u32]) -> Option<Vec<u32>> {
    let total: u32 = percentages.iter().sum();
    let pool = total * cache.bits / 100;
    let mut order: Vec<_> = (0..percentages.len()).collect();
    order.sort_by_key(|&at| percentages[at]);

    let (mut counts, mut left) = (vec![0; percentages.len()], pool);
    for &at in &order {
        let percent_left = (left * total)
            .checked_div(pool)
            .filter(|_| left >= cache.min_bits)?;
        let fair = (percentages[at] * left).checked_div(percent_left)?;
        counts[at] = match Some(&at) == order.last() {
            true => left,
            false => fair.clamp(cache.min_bits, left),
        };
        left -= counts[at];
    }
    Some(counts)
}

impl DomainResolver<'_> {
    fn mistake<T>(&self, at: &At<T>, why: impl std::fmt::Display) -> Mistake {
        at.mistake(format!(
            "{} domain {}: {why}",
            self.line.resource.name(),
            self.domain
        ))
    }

    /// Returns the mask of `portion` within `whole`, which is called `name`.
    fn within(&self, portion: &At<Portion>, whole: Cbm, name: &str) -> Checked<Cbm> {
        let way_bytes = self.ways.way_bytes(self.domain);
        let why = match portion.value {
            Portion::ALL if whole.0 != 0 => return Ok(whole),
            Portion::Mask(mask) => {
                let shifted = u64::from(mask.0) << (whole.0.trailing_zeros() % u32::BITS);
                if shifted & !u64::from(whole.0) == 0 {
                    return Ok(Cbm(shifted as u32));
                }
                format!(
                    "0x{mask}, counted from the first way of {name}, does not fit in its 0x{whole}"
                )
            }
            share if share.is_empty_share() => "a share must be more than 0".to_owned(),
            Portion::Share(_) if whole.lowest_run() != whole => {
                format!("{name} has gaps in 0x{whole}, so its classes need masks")
            }
            Portion::Share(share) => match share.mask(&self.ways.cache, whole, way_bytes) {
                Some(mask) => return Ok(mask),
                None => format!(
                    "{name} has only {}",
                    mebibytes(self.ways.bytes_in(self.domain, whole))
                ),
            },
        };
        Err(self.mistake(portion, why))
    }

    /// Takes masks as they are.
    fn place_masks(&self, requests: &[&At<Portion>]) -> Checked<Vec<Cbm>> {
        let mut taken = Cbm(0);
        let place = |request: &&At<Portion>| match request.value {
            Portion::Share(_) => Err(self.mistake(request, "partitions have all masks or none")),
            Portion::Mask(mask) if mask.overlaps(taken) => {
                Err(self.mistake(request, format!("0x{mask} overlaps another partition")))
            }
            Portion::Mask(mask) => {
                taken.0 |= mask.0;
                Ok(mask)
            }
        };
        requests.iter().map(place).collect()
    }

    /// Lays out percentages and sizes from the lowest way.
    fn place_shares(&self, requests: &[&At<Portion>]) -> Checked<Vec<Cbm>> {
        let (mut percentages, mut total) = (Vec::new(), 0);
        for request in requests {
            match request.value {
                Portion::Share(Share::Percent(percent)) => {
                    percentages.push(percent);
                    total += percent;
                }
                Portion::Share(Share::Bytes(_)) => {}
                Portion::Share(Share::Range(..)) => {
                    return Err(request.mistake("only a class can have a range of percentages"));
                }
                Portion::Mask(_) => {
                    return Err(self.mistake(request, "partitions have all masks or none"))
                }
            }
            if total > 100 {
                return Err(
                    self.mistake(request, format!("this brings the partitions to {total}%"))
                );
            }
        }

        let bits = self.ways.cache.bits;
        let mut counts = divide(&self.ways.cache, &percentages).into_iter().flatten();
        let mut next = 0;
        let place = |request: &&At<Portion>| {
            let count = match request.value {
                Portion::Share(Share::Percent(_)) => counts.next().ok_or_else(|| {
                    self.mistake(
                        request,
                        format!("{total}% of {bits} ways is too little for these partitions"),
                    )
                })?,
                _ => self.within(request, self.ways.all(), "the cache")?.weight(),
            };
            let mask = share::run(next, count).filter(|_| next + count <= bits);
            next += count;
            mask.ok_or_else(|| {
                self.mistake(
                    request,
                    format!("this brings the partitions to {next} ways of {bits}"),
                )
            })
        };
        requests.iter().map(place).collect()
    }

    /// Returns each partition's mask for one of [`PARTS`], or `None` if no partition sets that part.
    fn place(
        &self,
        partitions: &[Partition],
        requests: &[Option<&At<Portion>>],
        key: &str,
    ) -> Checked<Option<Vec<Cbm>>> {
        let given: Vec<_> = requests.iter().flatten().copied().collect();
        let Some(first) = given.first() else {
            return Ok(None);
        };
        if let Some(at) = requests.iter().position(Option::is_none) {
            let name = &partitions[at].name;
            let why = format!(
                "{} lacks {key}, which all partitions set or none",
                quoted(&name.value)
            );
            return Err(self.mistake(name, why));
        }
        match first.value {
            Portion::Mask(_) => self.place_masks(&given).map(Some),
            Portion::Share(_) => self.place_shares(&given).map(Some),
        }
    }

    /// Gives each class its masks in this cache, which is the one at `index` of [`CACHES`].
    fn resolve(
        &self,
        document: &Document,
        machine: &Machine,
        index: usize,
        state: &mut State,
    ) -> Checked<()> {
        let asked = |it: &AllocationKeys| match &it.caches[index] {
            Some(setting) => portions(setting, self.domain),
            None => Ok([None, None, None]),
        };
        let partitions = &document.partitions;
        let requests: Vec<_> = partitions
            .iter()
            .map(|it| asked(&it.allocations))
            .collect::<Checked<_>>()?;
        let mut grants = Vec::new();
        for (part, key) in [CACHES[index].1, "`code` and `data`", PARTS[2]]
            .into_iter()
            .enumerate()
        {
            let requests: Vec<_> = requests.iter().map(|it| it[part].as_ref()).collect();
            grants.push(self.place(partitions, &requests, key)?);
        }

        for line in machine.lines_of(self.line.resource) {
            // This is the position in `PARTS`.
            let part = match line.cdp_type {
                CdpType::Whole => 0,
                CdpType::Code => 1,
                CdpType::Data => 2,
            };
            let grants = grants[part].as_ref().or(grants[0].as_ref());
            for (at, partition) in partitions.iter().enumerate() {
                let whole = grants.map_or(self.ways.all(), |masks| masks[at]);
                let name = format!("the partition {}", quoted(&partition.name.value));
                for class in &partition.classes {
                    let asked = asked(&class.allocations)?;
                    let (number, mask) = match asked[part].as_ref().or(asked[0].as_ref()) {
                        Some(portion) => (portion.line, self.within(portion, whole, &name)?),
                        None => (
                            requests[at][0]
                                .as_ref()
                                .map_or(partition.name.line, |it| it.line),
                            whole,
                        ),
                    };
                    let verdict = self.ways.cache.check_mask(line.label(self.domain), mask);
                    verdict.map_err(|refusal| Mistake::new(number, refusal))?;
                    let values = &mut state.group(&class.members.group.value).values;
                    values.insert((line.name, self.domain), mask.0);
                }
            }
        }
        Ok(())
    }
}

/// Checks every mask for gaps and width, as goresctrl does. That includes the masks for domains
/// that this machine lacks, and those for code and data on a mount without CDP.
fn check_shapes(document: &Document, index: usize, cache: Option<&CacheProperties>) -> Checked<()> {
    let (sparse, min_bits) = cache.map_or((false, 0), |it| (it.sparse, it.min_bits));
    let classes = document.classes().map(|it| &it.allocations);
    let settings = document
        .partitions
        .iter()
        .map(|it| &it.allocations)
        .chain(classes);
    let portions = settings
        .flat_map(|it| &it.caches[index])
        .flat_map(PerDomain::every);
    for portion in portions.flatten().flatten() {
        let why = match portion.value {
            Portion::Mask(mask) if !sparse && mask.lowest_run() != mask => {
                format!("0x{mask} has gaps, which this machine does not allow")
            }
            Portion::Mask(mask) if mask.weight() < min_bits => {
                format!(
                    "0x{mask} is too narrow: this machine's masks have at least {min_bits} bit(s)"
                )
            }
            _ => continue,
        };
        return Err(portion.mistake(why));
    }
    Ok(())
}

/// Gives each class its masks in every cache.
pub fn resolve(document: &Document, machine: &Machine, state: &mut State) -> Checked<()> {
    for (index, (resource, _)) in CACHES.into_iter().enumerate() {
        let cache = machine.cache(resource);
        check_shapes(document, index, cache.map(|(_, ways)| &ways.cache))?;
        if let Some((line, ways)) = cache {
            for &domain in &line.domains {
                DomainResolver { line, ways, domain }.resolve(document, machine, index, state)?;
            }
        }
    }
    Ok(())
}
