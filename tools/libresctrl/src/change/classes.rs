// SPDX-License-Identifier: GPL-2.0

//! Making control groups and writing their schemata, without ever needing a class too many.
//!
//! Under `shared_closids` a group can always join a class that exists, and a group that is alone in
//! its class can always change. Any other write needs a free class, and so can `mkdir`. If there is
//! none, the groups of one class join another class until their turn comes.

use std::collections::{BTreeMap, BTreeSet};

use resctrl_model::allocation::mode::Mode;
use resctrl_model::ids::Cbm;
use resctrl_model::limits::MAX_WRITE;
use resctrl_model::refusal::Refusal;
use resctrl_model::text::entries::SCHEMATA;

use super::defaults::initial_values;
use super::planner::Planner;
use super::steps::Action;
use super::{Effect, Obstacle, Rule};
use crate::filesystem::machine::{Line, LineKind, Machine};
use crate::filesystem::path::GroupPath;
use crate::filesystem::state::{Class, Group, Values};

/// The in-tree driver takes no write longer than a page.
const LONGEST_WRITE: usize = 4000;

/// The values that each control group is to have.
type Goals = BTreeMap<GroupPath, Values>;

/// Returns by how much `new` gives a group more than `old`: in ways, and in looser limits.
fn gain(machine: &Machine, old: &Values, new: &Values) -> u32 {
    let on_line = |line: &Line| {
        let pairs = line.of(old).zip(line.of(new));
        let gains = pairs.map(|((_, old), (_, new))| match line.kind {
            LineKind::Cache(_) => (new & !old).count_ones(),
            LineKind::Bandwidth(_) => u32::from(new > old),
        });
        gains.sum::<u32>()
    };
    machine.lines.iter().map(on_line).sum()
}

impl Planner<'_> {
    /// Lists the groups of each class that is in use.
    fn classes(&self) -> BTreeMap<Class<'_>, Vec<&GroupPath>> {
        let mut classes = BTreeMap::<_, Vec<_>>::new();
        for (path, group) in self.now.controls() {
            if let Some(class) = group.class(self.machine, path) {
                classes.entry(class).or_default().push(path);
            }
        }
        classes
    }

    /// Returns the class that the group `path` would be in if it had `values`.
    fn class_with<'v>(&self, path: &'v GroupPath, values: &'v Values) -> Option<Class<'v>> {
        Class::of(self.machine, path, self.now.groups[path].mode, values)
    }

    /// Lists the unwanted groups that must go first, because the wanted state needs their classes.
    pub(super) fn in_the_way_of_classes(&self) -> BTreeSet<GroupPath> {
        let mut others = self.classes();
        for (path, group) in self.to.controls() {
            if let Some(class @ Class::Shared(_)) = group.class(self.machine, path) {
                others.remove(&class);
            }
        }
        for members in others.values_mut() {
            members.retain(|path| !self.to.groups.contains_key(path));
        }
        others.retain(|_, members| !members.is_empty());
        let needed = self.to.classes_used(self.machine) + others.len();
        let excess = needed.saturating_sub(self.machine.classes);
        let paths = others.into_values().take(excess).flatten();
        paths.cloned().collect()
    }

    /// Makes the new control groups, and gives every control group its schemata.
    pub(super) fn allocate(&mut self) -> Result<(), Obstacle> {
        let mut goals = Goals::new();
        for (path, group) in self.now.controls().chain(self.to.controls()) {
            goals.insert(path.clone(), group.values.clone());
        }
        let mut new = self.missing();
        new.retain(|path| !path.is_monitor());
        if let Some(first) = new.first() {
            if !self.can_create() {
                self.settle(&goals)?;
            }
            if !self.can_create() {
                self.free_a_class(&goals, first)?;
            }
            let group = self.new_group(first)?;
            new.iter().for_each(|path| self.create(path, group.clone()));
        }
        let first_write = self.route.steps.len();
        self.settle(&goals)?;

        // What was asked for is written even if a new group should have it anyway, so that it does not
        // depend on the defaults of an older driver.
        let written = self.route.steps[first_write..].iter();
        let written = BTreeSet::from_iter(written.map(|step| step.group.clone()));
        for path in new.iter().filter(|path| !written.contains(path)) {
            self.write_schemata(path, &goals[path]);
        }
        Ok(())
    }

    fn can_create(&self) -> bool {
        let (classes, initial) = (self.classes(), initial_values(self.machine, &self.now));
        classes.len() < self.machine.classes || classes.contains_key(&Class::Shared(&initial))
    }

    /// Returns the settings that `mkdir` gives the group `path` now.
    fn new_group(&self, path: &GroupPath) -> Result<Group, Obstacle> {
        let values = initial_values(self.machine, &self.now);
        for (line, ways) in self.machine.caches() {
            let is_narrow = |&(_, mask): &(u32, u32)| Cbm(mask).weight() < ways.cache.min_bits;
            if let Some((domain, _)) = line.of(&values).find(is_narrow) {
                let refusal = Refusal::NoFreeBits(line.label(domain));
                return Err(Obstacle::new(path, Rule::Mask(refusal)));
            }
        }
        Ok(Group {
            values,
            ..Group::default()
        })
    }

    /// Gives each control group that exists its goal.
    fn settle(&mut self, goals: &Goals) -> Result<(), Obstacle> {
        let mut waiting = Vec::from_iter(self.now.controls().map(|(path, _)| path.clone()));
        // If the goals fit, at least one group gets its own for good in every other round.
        let mut rounds = 0..2 * waiting.len() + 2;
        loop {
            waiting.retain(|path| self.now.groups[path].values != goals[path]);
            let Some(first) = waiting.first() else {
                return Ok(());
            };
            rounds.next().ok_or_else(|| self.too_few_classes(first))?;
            let ready = self.ready_to_move(&waiting, goals);
            for path in &ready {
                self.write_schemata(path, &goals[path]);
            }
            if ready.is_empty() {
                let displaced = self.free_a_class(goals, first)?;
                let known = BTreeSet::from_iter(waiting.clone());
                waiting.extend(displaced.into_iter().filter(|it| !known.contains(it)));
            }
        }
    }

    /// Picks from `waiting` some groups that can get their goals now, one after another.
    fn ready_to_move(&self, waiting: &[GroupPath], goals: &Goals) -> Vec<GroupPath> {
        let classes = self.classes();
        let members = |path, values| classes.get(&self.class_with(path, values)?);
        // A group with a class of its own finds itself here.
        let joining = waiting
            .iter()
            .filter(|it| members(it, &goals[it]).is_some());
        let joining = Vec::from_iter(joining.cloned());
        if !joining.is_empty() {
            return joining;
        }
        let is_alone = |path| {
            let members = members(path, &self.now.groups[path].values);
            members.is_none_or(|members| members.len() == 1)
        };
        let alone = waiting.iter().find(|&path| is_alone(path));
        let has_room = classes.len() < self.machine.classes;
        let next = alone.or(waiting.first().filter(|_| has_room));
        Vec::from_iter(next.cloned())
    }

    /// Moves the groups of one class into another for the sake of the group `needy`, and returns them.
    ///
    /// It prefers a class that is nobody's goal, since its groups must move anyway. Then it prefers a
    /// move that loosens no fence.
    fn free_a_class(
        &mut self,
        goals: &Goals,
        needy: &GroupPath,
    ) -> Result<Vec<GroupPath>, Obstacle> {
        let (machine, classes) = (self.machine, self.classes());
        let controls = self.now.controls();
        let wanted = controls.filter_map(|(path, _)| self.class_with(path, &goals[path]));
        let wanted = BTreeSet::from_iter(wanted);
        let mut moves = Vec::new();
        for (class, members) in &classes {
            let group = &self.now.groups[members[0]];
            let hosts = classes.iter().filter(|(host, _)| *host != class);
            for (host, hosting) in hosts.filter(|_| group.mode.takes_members()) {
                if let Class::Shared(values) = *host {
                    let harm = (
                        wanted.contains(class),
                        group.mode == Mode::Exclusive,
                        gain(machine, &group.values, values),
                        gain(machine, values, &group.values),
                    );
                    moves.push((harm, members, hosting[0], values));
                }
            }
        }
        let least = moves.into_iter().min_by_key(|(harm, ..)| *harm);
        let (_, members, host, values) = least.ok_or_else(|| self.too_few_classes(needy))?;
        let members = Vec::from_iter(members.iter().copied().cloned());
        let description = format!("has the schemata of {host} for a moment, to free a class");
        let values = values.clone();
        for path in &members {
            self.set_mode(path, Mode::Shareable);
            self.write_schemata(path, &values);
            if self.from.groups.contains_key(path) {
                let effect = Effect::new(path, description.clone());
                self.route.side_effects.push(effect);
            }
        }
        Ok(members)
    }

    fn too_few_classes(&self, group: &GroupPath) -> Obstacle {
        let rule = Rule::TooFewClasses {
            needed: self.machine.classes + 1,
            present: self.machine.classes,
            shared: self.machine.shares_classes,
            of_pqos: self.now.pqos_groups().count(),
        };
        Obstacle::new(group, rule)
    }

    /// Writes those of `values` that the group lacks. A new group also gets all that it asked for.
    fn write_schemata(&mut self, path: &GroupPath, values: &Values) {
        let old = std::mem::replace(&mut self.now.group(path).values, values.clone());
        let is_new = !self.from.groups.contains_key(path);
        let asked = self.asked.groups.get(path).filter(|_| is_new);
        let mut commands = Vec::new();
        for line in &self.machine.lines {
            let is_needed = |&(domain, value): &(u32, u32)| {
                let slot = (line.name, domain);
                old.get(&slot) != Some(&value)
                    || asked.is_some_and(|it| it.values.contains_key(&slot))
            };
            let setting = |(domain, value)| match line.kind {
                LineKind::Cache(_) => format!("{domain}={value:x}"),
                LineKind::Bandwidth(_) => format!("{domain}={value}"),
            };
            let settings = Vec::from_iter(line.of(values).filter(is_needed).map(setting));
            for part in settings.chunks(LONGEST_WRITE / "65535=4294967295;".len()) {
                commands.push(format!("{}:{}", line.name, part.join(";")));
            }
        }
        // With a single write no thread runs under half of the new values, and the group needs no
        // class for the state in between. Only the module shares classes.
        let longest = match self.machine.shares_classes {
            true => MAX_WRITE - 1,
            false => LONGEST_WRITE,
        };
        let whole = commands.join("\n");
        if (1..=longest).contains(&whole.len()) {
            commands = vec![whole];
        }
        for command in commands {
            self.push(path, Action::Write(SCHEMATA, command.into()));
        }
    }
}
