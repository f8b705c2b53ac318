// SPDX-License-Identifier: GPL-2.0

//! Which group has which CPUs.

use std::collections::BTreeSet;

use resctrl_model::membership::cpus;
use resctrl_model::membership::group_id::{GroupId, GroupIndex};
use resctrl_model::refusal::Refusal;

use super::path::GroupPath;
use super::state::State;
use crate::text::units::list;

/// A set of CPUs, by number.
pub type Cpus = BTreeSet<u32>;

/// Why a group cannot have the CPUs that were asked for.
#[derive(Debug, thiserror::Error)]
pub enum CpuError {
    #[error("{refusal}; the online CPUs are {}", list(.online))]
    Syntax { refusal: Box<Refusal>, online: Cpus },
    #[error("CPU {} is offline", list(.0))]
    Offline(Cpus),
    #[error("{group} can only have CPUs of {}, and not {}", .group.parent(), list(.cpus))]
    OutsideParent { group: GroupPath, cpus: Cpus },
    #[error("CPU {} can leave the default group only for another group", list(.0))]
    LeavesDefault(Cpus),
}

/// Parses a list of CPUs whose numbers are below `room`.
pub(crate) fn parse(typed: &[u8], room: usize) -> Result<Cpus, Refusal> {
    let mut named = vec![false; if typed.is_empty() { 0 } else { room }];
    cpus::parse_list(typed, &mut named)?;
    Ok((0..).zip(named).filter(|it| it.1).map(|it| it.0).collect())
}

impl State {
    /// Parses a user's list of CPUs, which must be online.
    pub fn parse_cpus(&self, typed: &[u8]) -> Result<Cpus, CpuError> {
        if typed.is_empty() {
            return Ok(Cpus::new());
        }
        let owned = self.controls().flat_map(|(_, group)| &group.cpus);
        let online: Cpus = owned.copied().collect();
        let room = online.last().map_or(0, |&last| last as usize + 1);
        let named = parse(typed, room).map_err(|refusal| CpuError::Syntax {
            refusal: Box::new(refusal),
            online: online.clone(),
        })?;
        match &named - &online {
            offline if offline.is_empty() => Ok(named),
            offline => Err(CpuError::Offline(offline)),
        }
    }

    /// Numbers the groups in their order, as the model's rules need. The root comes first.
    fn group_ids(&self) -> Vec<GroupId> {
        let mut control = GroupIndex::DEFAULT;
        let id = |(index, path): (u16, &GroupPath)| {
            let own = GroupIndex(index);
            if !path.is_monitor() {
                control = own;
            }
            GroupId { control, own }
        };
        (0..).zip(self.groups.keys()).map(id).collect()
    }

    /// Makes `cpus` the CPUs of `path`, by the driver's rules for a write to `cpus_list`.
    ///
    /// Unlike such a write, this lets a monitor group keep the CPUs that stay with its parent.
    pub fn give_cpus(&mut self, path: &GroupPath, cpus: Cpus) -> Result<(), CpuError> {
        let moving = &self.group(path).cpus ^ &cpus;
        if moving.is_empty() {
            return Ok(());
        }
        self.group(&GroupPath::ROOT);
        self.group(&path.parent());
        let ids = self.group_ids();
        let target = ids[self.groups.range(..path).count()];

        let (mut moves, mut foreign, mut stranded) = (Vec::new(), Cpus::new(), Cpus::new());
        for cpu in moving {
            // A monitor group comes after its parent, which has the CPU too.
            let owner = self.groups.values().rposition(|it| it.cpus.contains(&cpu));
            let owner = owner.map_or(GroupId::default(), |index| ids[index]);
            match target.after_write(cpu, owner, cpus.contains(&cpu)) {
                Ok(owner) => moves.push((cpu, owner)),
                Err(Refusal::CpuOutsideParent(_)) => foreign.extend([cpu]),
                Err(_) => stranded.extend([cpu]),
            }
        }
        if !foreign.is_empty() {
            let (group, cpus) = (path.clone(), foreign);
            return Err(CpuError::OutsideParent { group, cpus });
        }
        if !stranded.is_empty() {
            return Err(CpuError::LeavesDefault(stranded));
        }
        for (group, id) in self.groups.values_mut().zip(ids) {
            for &(cpu, owner) in &moves {
                match id.has(owner) {
                    true => group.cpus.insert(cpu),
                    false => group.cpus.remove(&cpu),
                };
            }
        }
        Ok(())
    }
}
