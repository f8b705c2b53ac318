// SPDX-License-Identifier: GPL-2.0

//! AMD has no byte count for a group in a cache where the group has not run lately.
//!
//! The group moves nothing there meanwhile, and the driver's count later continues from its last
//! value. So that value stands in for the count, if it is known.

use crate::filesystem::counters::{Missing, Reading, Sample};
use crate::filesystem::path::GroupPath;

/// The previous sample, from which the next one's untracked counts are filled in.
#[derive(Default)]
pub struct LastCounts(Sample);

impl LastCounts {
    /// Starts beside `groups`, whose counts so far are unknown. Any other group is new.
    pub fn beside(groups: Vec<GroupPath>) -> Self {
        Self(groups.into_iter().map(|it| (it, Vec::new())).collect())
    }

    fn get(&self, group: &GroupPath, domain: u32, event: usize) -> Option<u64> {
        let Some(domains) = self.0.get(group) else {
            return Some(0);
        };
        domains.iter().find(|(id, _)| *id == domain)?.1[event].ok()
    }

    /// Replaces the untracked counts of `sample` where it can, and remembers the result.
    pub fn fill_in(&mut self, sample: &mut Sample) {
        let mut known = Vec::new();
        for (group, domains) in sample.iter() {
            for (domain, readings) in domains {
                let untracked = |&event: &usize| readings[event] == Err(Missing::Untracked);
                for event in (0..readings.len()).filter(untracked) {
                    let last = self.get(group, *domain, event);
                    known.extend(last.map(|bytes| (group.clone(), *domain, event, bytes)));
                }
            }
        }
        // The driver has left these counts out of each control group's sum that has a value.
        for (group, domain, event, bytes) in known.iter().filter(|it| it.0.is_monitor()) {
            if let Some(Ok(sum)) = reading(sample, &group.parent(), *domain, *event) {
                *sum = sum.wrapping_add(*bytes);
            }
        }
        for (group, domain, event, bytes) in known {
            if let Some(reading) = reading(sample, &group, domain, event) {
                *reading = Ok(bytes);
            }
        }
        self.0.clone_from(sample);
    }
}

fn reading<'a>(
    sample: &'a mut Sample,
    group: &GroupPath,
    domain: u32,
    event: usize,
) -> Option<&'a mut Reading> {
    let mut domains = sample.get_mut(group)?.iter_mut();
    domains.find(|(id, _)| *id == domain)?.1.get_mut(event)
}

#[cfg(test)]
mod tests {
    use super::*;

    const UNTRACKED: Reading = Err(Missing::Untracked);

    /// Fills in the total counts of the root and of a monitor group in it.
    fn filled(last: &mut LastCounts, totals: [Reading; 2]) -> [Reading; 2] {
        let groups = [GroupPath::ROOT, GroupPath::ROOT.monitor(b"m".to_vec())];
        let domains = totals.map(|total| vec![(0, [Ok(0), total, Ok(0)])]);
        let mut sample = groups.clone().into_iter().zip(domains).collect();
        last.fill_in(&mut sample);
        groups.map(|group| sample[&group][0].1[1])
    }

    #[test]
    fn a_new_group_starts_at_zero_and_an_old_one_is_unknown() {
        let mut last = LastCounts::beside(vec![GroupPath::ROOT]);
        for _ in 0..2 {
            assert_eq!(filled(&mut last, [UNTRACKED; 2]), [UNTRACKED, Ok(0)]);
        }
    }

    #[test]
    fn a_count_that_loses_its_counter_stands_still_in_its_parent_too() {
        let mut last = LastCounts::default();
        assert_eq!(filled(&mut last, [Ok(30), Ok(20)]), [Ok(30), Ok(20)]);
        assert_eq!(filled(&mut last, [Ok(11), UNTRACKED]), [Ok(31), Ok(20)]);
        assert_eq!(filled(&mut last, [UNTRACKED; 2]), [Ok(31), Ok(20)]);
        assert_eq!(filled(&mut last, [Ok(36), Ok(25)]), [Ok(36), Ok(25)]);
    }
}
