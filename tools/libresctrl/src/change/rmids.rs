// SPDX-License-Identifier: GPL-2.0

//! Finding an RMID for each new group, when too few are free.
//!
//! An unwanted monitor group is emptied and renamed, so that its RMID never enters limbo. A control
//! group cannot be renamed. It is removed early only if an RMID for bringing it back is certain.

use std::collections::{BTreeMap, BTreeSet};

use resctrl_model::limits::MAX_GROUPS;
use resctrl_model::text::entries::CPUS_LIST;

use super::planner::Planner;
use super::steps::Action;
use super::{Effect, Obstacle, Rule};
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::state::State;
use crate::filesystem::Mount;

/// The first release of Linux whose driver renames monitor groups.
const FIRST_WITH_RENAME: [u32; 2] = [6, 5];

/// New paths of monitor groups, by their old paths.
pub(super) type Renames = BTreeMap<GroupPath, GroupPath>;

/// What is known about the RMIDs of the unwanted groups.
#[derive(Default)]
pub(super) struct Rmids {
    /// The groups whose RMIDs would not leave limbo in time.
    pub stuck: BTreeSet<GroupPath>,
    /// The groups to rename in any case.
    pub renames: Renames,
    pub can_rename: bool,
}

impl Rmids {
    /// Returns what is known before any occupancy has been read.
    pub fn of(mount: &Mount) -> Self {
        Self {
            // A thread of another pid namespace cannot be moved out first.
            can_rename: mount.is_as_new_as(FIRST_WITH_RENAME)
                && mount.system.kernel.sees_all_threads(),
            ..Self::default()
        }
    }
}

/// Tells whether `state` binds a cgroup above `cgroup`.
fn has_outer_binding(state: &State, cgroup: &Cgroup) -> bool {
    let mut outer = cgroup.ancestors();
    outer.any(|outer| state.bindings.contains_key(&outer))
}

impl Planner<'_> {
    /// Provides the RMIDs that the new groups need, by renaming groups and by adding to the groups that
    /// are removed `early`. Returns the renames that must wait for a new control group.
    pub(super) fn find_rmids(
        &mut self,
        rmids: &Rmids,
        early: &mut BTreeSet<GroupPath>,
    ) -> Result<Renames, Obstacle> {
        let missing = self.missing();
        let Some(needy) = missing.first() else {
            return Ok(Renames::new());
        };
        // Without monitoring, the size of the driver's table is the limit instead.
        let supply = match self.machine.rmids {
            0 => MAX_GROUPS,
            rmids => rmids,
        };
        let free = supply.saturating_sub(self.now.rmids_used());
        let shortage = missing.len().saturating_sub(free);
        let renames = self.choose_renames(rmids, &missing, shortage);
        let parked = self.reuse(&renames);

        let unwanted = self.unwanted().filter(|(_, it)| it.mode.takes_members());
        let unwanted = unwanted.map(|(path, _)| path);
        let (going, mut staying): (Vec<_>, Vec<_>) = unwanted
            .filter(|path| !parked.contains_key(path))
            .partition(|path| early.contains(&path.parent()));
        let mut stuck = going.iter().filter(|it| rmids.stuck.contains(it)).count();
        let lacking = shortage.saturating_sub(renames.len() + going.len() - stuck);

        // Monitor groups go first, since that takes no thread out of a fence.
        staying.retain(|path| !rmids.stuck.contains(path));
        staying.sort_by_key(|path| !path.is_monitor());
        for &path in staying.iter().take(lacking) {
            let monitors = self.now.monitors(path).filter(|_| !path.is_monitor());
            stuck += monitors.filter(|it| rmids.stuck.contains(it.0)).count();
            early.insert(path.clone());
        }
        if lacking > staying.len() || stuck > free {
            let example = rmids.stuck.first().unwrap_or(needy).clone();
            return Err(Obstacle::new(needy, Rule::RmidsInLimbo(example)));
        }
        // No file tells how many RMIDs are in limbo already, but making groups does.
        let probes = Vec::from_iter(self.spare_paths().take(stuck));
        probes.iter().for_each(|it| self.push(it, Action::Create));
        probes.iter().for_each(|it| self.push(it, Action::Remove));
        Ok(parked)
    }

    /// Pairs unwanted monitor groups with `missing` ones, until there are `wanted` pairs.
    fn choose_renames(&self, rmids: &Rmids, missing: &[GroupPath], wanted: usize) -> Renames {
        let mut unnamed = BTreeSet::from_iter(missing.iter().filter(|path| path.is_monitor()));
        let mut renames = rmids.renames.clone();
        renames.retain(|old, new| self.now.groups.contains_key(old) && unnamed.remove(new));

        let unwanted = self.unwanted().map(|(path, _)| path);
        let mut donors = Vec::from_iter(unwanted.filter(|path| path.is_monitor()));
        donors.retain(|path| rmids.can_rename && !renames.contains_key(path));
        donors.sort_by_key(|path| !rmids.stuck.contains(path));
        donors.truncate(wanted.saturating_sub(renames.len()));

        // The counts mean most to the group that takes over the same cgroup.
        let bindings = self.from.bindings_by_group();
        donors.retain(|&donor| {
            let cgroups = bindings.get(donor).into_iter().flatten();
            let mut next = cgroups.filter_map(|(cgroup, _)| self.to.bindings.get(cgroup));
            let name = next.find_map(|binding| unnamed.take(&binding.group));
            renames.extend(name.map(|name| (donor.clone(), name.clone())));
            name.is_none()
        });
        renames.extend(
            donors
                .into_iter()
                .cloned()
                .zip(unnamed.into_iter().cloned()),
        );
        renames
    }

    /// Iterates over unused paths of monitor groups of the root.
    fn spare_paths(&self) -> impl Iterator<Item = GroupPath> + '_ {
        let paths = (0..).map(|it| GroupPath::ROOT.monitor(format!("resctrl-spare.{it}").into()));
        paths.filter(|it| !self.now.groups.contains_key(it) && !self.to.groups.contains_key(it))
    }

    /// Takes the members from monitor groups as `rmdir` would, and renames the groups. One whose new
    /// parent does not exist yet is parked in the root. Returns the renames that are left to do.
    fn reuse(&mut self, renames: &Renames) -> Renames {
        let (bindings, mut parked) = (self.from.bindings_by_group(), Renames::new());
        let spares = Vec::from_iter(self.spare_paths().take(renames.len()));
        for ((old, new), spare) in renames.iter().zip(spares) {
            // Unbinding sends threads to an outer binding, or else out of the fence. So the threads
            // of a cgroup without one are moved to the parent first.
            let cgroups = bindings.get(old).into_iter().flatten().map(|it| it.0);
            let (nested, outermost): (Vec<_>, Vec<_>) = cgroups.partition(|cgroup| {
                has_outer_binding(&self.now, cgroup) && has_outer_binding(self.to, cgroup)
            });
            nested.into_iter().for_each(|cgroup| self.unbind(cgroup));
            self.push(old, Action::Empty);
            outermost.into_iter().for_each(|cgroup| self.unbind(cgroup));
            if !std::mem::take(&mut self.now.group(old).cpus).is_empty() {
                self.push(old, Action::Write(CPUS_LIST, Vec::new()));
            }

            if self.now.groups.contains_key(&new.parent()) {
                self.rename(old, new);
            } else {
                self.rename(old, &spare);
                parked.insert(spare, new.clone());
            }
            let description = format!("goes on with the counts of {old}, since RMIDs are short");
            self.route.side_effects.push(Effect::new(new, description));
        }
        parked
    }
}
