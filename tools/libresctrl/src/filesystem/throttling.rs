// SPDX-License-Identifier: GPL-2.0

//! Reading `info/MB/throttling`: how long each limit in MBps has held its group back.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::path::GroupPath;
use super::Mount;
use crate::text::names::unescape;
use crate::{Error, Result};

/// The times of one group in one domain. Both only grow while the group exists.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Times {
    /// The time that the group was throttled.
    pub throttled: Duration,
    /// The time that it was over its limit with the throttle at its lowest level.
    pub over_limit: Duration,
}

impl Times {
    /// Returns the growth since `before`, unless a time fell because the group was made anew.
    pub fn since(self, before: Self) -> Option<Self> {
        Some(Self {
            throttled: self.throttled.checked_sub(before.throttled)?,
            over_limit: self.over_limit.checked_sub(before.over_limit)?,
        })
    }
}

/// The times of each control group, in the domains where it has a limit in MBps.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Throttling(BTreeMap<GroupPath, BTreeMap<u32, Times>>);

impl Throttling {
    /// Reads the file. Only the module has it, and only under `mba_MBps`.
    pub fn read(mount: &Mount) -> Result<Option<Self>> {
        if !mount.options.mbps {
            return Ok(None);
        }
        let malformed = || Error::Malformed("info/MB/throttling has an unknown form".into());
        let file = mount.info("MB/throttling")?;
        file.map(|it| Self::parse(&it).ok_or_else(malformed))
            .transpose()
    }

    /// Parses the file, which may have more columns than this version knows.
    pub(crate) fn parse(file: &str) -> Option<Self> {
        let mut lines = file.lines().map(|line| line.split(' ').collect::<Vec<_>>());
        let titles = lines.next()?;
        let column = |title| titles.iter().position(|it| *it == title);
        let (throttled, over_limit) = (column("throttled_usec")?, column("over_limit_usec")?);
        let mut all = Self::default();
        for fields in lines {
            let time = |column: usize| fields.get(column)?.parse().ok().map(Duration::from_micros);
            let times = Times {
                throttled: time(throttled)?,
                over_limit: time(over_limit)?,
            };
            let group = GroupPath::parse(&unescape(fields.first()?.as_bytes())).ok()?;
            let domain = fields.get(1)?.parse().ok()?;
            all.0.entry(group).or_default().insert(domain, times);
        }
        Some(all)
    }

    /// Returns the times of `group` in `domain`, if it has a limit there.
    pub fn get(&self, group: &GroupPath, domain: u32) -> Option<Times> {
        self.0.get(group)?.get(&domain).copied()
    }

    /// Iterates over the domains in which `group` has a limit.
    pub fn of(&self, group: &GroupPath) -> impl Iterator<Item = (u32, Times)> + '_ {
        let domains = self.0.get(group).into_iter().flatten();
        domains.map(|(domain, times)| (*domain, *times))
    }

    /// Iterates over the groups that have a limit.
    pub fn groups(&self) -> impl Iterator<Item = &GroupPath> {
        self.0.keys()
    }
}

/// Remembers readings, so that a group which is made anew goes on from its old times.
#[derive(Default)]
pub struct Monotonic {
    /// For each group and domain, the driver's last times, and the sum of all their growth.
    known: BTreeMap<(GroupPath, u32), (Times, Times)>,
}

impl Monotonic {
    /// With more than this many entries, those of the limits that have gone are dropped.
    const MOST: usize = 4096;

    /// Turns the driver's times into times that never fall.
    pub fn adjust(&mut self, now: &mut Throttling) {
        if self.known.len() > Self::MOST {
            self.known
                .retain(|(group, domain), _| now.get(group, *domain).is_some());
        }
        for (group, domains) in &mut now.0 {
            for (domain, times) in domains {
                let (last, sum) = self.known.entry((group.clone(), *domain)).or_default();
                let growth = times.since(*last).unwrap_or(*times);
                sum.throttled += growth.throttled;
                sum.over_limit += growth.over_limit;
                (*last, *times) = (*times, *sum);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn times(throttled: u64, over_limit: u64) -> Times {
        Times {
            throttled: Duration::from_micros(throttled),
            over_limit: Duration::from_micros(over_limit),
        }
    }

    #[test]
    fn names_are_unescaped_and_new_columns_are_skipped() {
        let file = "group domain throttled_usec new over_limit_usec\n/ 0 1 x 0\n/a\\040b 3 9 x 7";
        let all = Throttling::parse(file).unwrap();
        assert_eq!(all.get(&GroupPath::ROOT, 0), Some(times(1, 0)));
        let group = GroupPath::control(b"a b".to_vec());
        assert!(all.of(&group).eq([(3, times(9, 7))]));
    }

    #[test]
    fn a_group_that_is_made_anew_goes_on_from_its_old_times() {
        let mut monotonic = Monotonic::default();
        for (line, expected) in [
            ("/a 0 9 4", Some(times(9, 4))),
            ("/b 0 1 1", None),
            ("/a 0 2 0", Some(times(11, 4))),
            ("/a 0 5 1", Some(times(14, 5))),
        ] {
            let file = format!("group domain throttled_usec over_limit_usec\n{line}");
            let mut now = Throttling::parse(&file).unwrap();
            monotonic.adjust(&mut now);
            assert_eq!(now.get(&GroupPath::control(b"a".to_vec()), 0), expected);
        }
    }

    #[test]
    fn a_damaged_file_is_refused() {
        let titles = "group domain throttled_usec over_limit_usec";
        assert_eq!(Throttling::parse(titles), Some(Throttling::default()));
        assert_eq!(Throttling::parse("group domain"), None);
        for line in ["/a 0 1", "/a x 1 1", "/a 0 -1 1", "/a/b 0 1 1"] {
            assert_eq!(Throttling::parse(&format!("{titles}\n{line}")), None);
        }
    }
}
