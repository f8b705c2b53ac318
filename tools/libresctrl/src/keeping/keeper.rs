// SPDX-License-Identifier: GPL-2.0

//! The loop that keeps one file in force.
//!
//! Once a second the keeper reads the control groups, which is cheap. Only if they have changed, or the
//! file's names match other cgroups, does it work out what the file asks for.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::fights::Fights;
use super::units::RememberedUnits;
use super::{Condition, Follower, Report};
use crate::change::{self, Effect};
use crate::config::{Document, Services};
use crate::filesystem::machine::Machine;
use crate::filesystem::path::GroupPath;
use crate::filesystem::scratch::{self, Purpose};
use crate::filesystem::state::State;
use crate::filesystem::{mount_with, Driver, Mount};
use crate::operations::{keep, timed, Keeping, Kept, Matches};
use crate::services::{Catalog, Tree};
use crate::system::features::Features;
use crate::system::System;
use crate::{Error, Result};

/// How often the groups are read.
const CHECK_PERIOD: Duration = Duration::from_secs(1);

/// How often the file is compared in full, in case a check has missed something.
const REVIEW_PERIOD: Duration = Duration::from_secs(60);

/// How soon a pass that has failed is tried again.
const RETRY_PERIOD: Duration = Duration::from_secs(5);

/// How long systemd's answers about stopped units are trusted. One that starts is seen by its cgroup.
const UNITS_PERIOD: Duration = Duration::from_secs(600);

/// How long an unmount is left alone. Whoever unmounts most often wants to change the driver or the
/// options, which a mount would get in the way of.
const UNMOUNT_GRACE: Duration = Duration::from_secs(30);

/// The mount, and its groups at the last check.
struct Mounted {
    mount: Mount,
    driver: Driver,
    state: State,
}

pub struct Keeper {
    system: System,
    /// The same, with systemd's answers remembered since this time.
    remembering: (System, Instant),
    path: PathBuf,
    report_only: bool,
    /// The last good file, and the groups that it names.
    text: Option<Vec<u8>>,
    named: BTreeSet<GroupPath>,
    has_services: bool,
    tree: Tree,
    services: Services,
    matches: Option<Matches>,
    mounted: Option<Mounted>,
    /// The driver that was unmounted, and when.
    unmounted: Option<(Driver, Instant)>,
    follower: Follower,
    fights: Fights,
    /// Whether a reload has yet to be carried out.
    owes_reload: bool,
    next_check: Instant,
    next_pass: Instant,
    /// The lasting problems and warnings that have been reported, so that each is reported once.
    said: [BTreeSet<String>; 2],
    reports: Vec<Report>,
    pub condition: Condition,
}

fn remembering(system: &System) -> (System, Instant) {
    let units = Arc::new(RememberedUnits::new(system.units.clone()));
    (
        System {
            units,
            ..system.clone()
        },
        system.clock.now(),
    )
}

/// Tells whether `error` comes from the file, and will stay until that or the machine changes.
fn is_mistake(error: &Error) -> bool {
    matches!(
        error,
        Error::File(_) | Error::OnLine { .. } | Error::Obstacle(_) | Error::Refused(_)
    )
}

impl Keeper {
    /// Prepares to keep the file at the absolute `path`. It has none until [`Keeper::load`].
    pub fn new(system: &System, path: PathBuf, report_only: bool) -> Result<Self> {
        // With `report_only` nothing is moved, but a file with cgroups must still be understood.
        let system = System {
            follows_cgroups: true,
            ..system.clone()
        };
        let now = system.clock.now();
        Ok(Self {
            remembering: remembering(&system),
            tree: Tree::follow(&system)?,
            system,
            path,
            report_only,
            text: None,
            named: BTreeSet::new(),
            has_services: false,
            services: Services::new(),
            matches: None,
            mounted: None,
            unmounted: None,
            follower: Follower::default(),
            fights: Fights::default(),
            owes_reload: false,
            next_check: now,
            next_pass: now,
            said: Default::default(),
            reports: Vec::new(),
            condition: Condition::default(),
        })
    }

    /// Parses the last good file.
    pub fn document(&self) -> Option<Document> {
        let mut document = Document::parse(self.text.as_ref()?).ok()?;
        document.path = Some(self.path.clone());
        Some(document)
    }

    fn adopt(&mut self, text: Option<Vec<u8>>) {
        (self.text, self.remembering) = (text, remembering(&self.system));
        let document = self.document();
        self.named = document
            .iter()
            .flat_map(|it| it.groups())
            .map(|it| it.group.value.clone())
            .collect();
        self.has_services = document.is_some_and(|it| it.has_services());
        self.look_up_services();
        (self.next_check, self.next_pass) = (self.system.clock.now(), self.system.clock.now());
    }

    /// Takes `text` for the file's, or no file for `None`, and applies it. If it is bad, the one before
    /// stays in force. A reload also undoes what operators have changed by hand.
    pub fn load(&mut self, text: Option<Vec<u8>>, is_reload: bool) -> Result<()> {
        let parsed = text.as_deref().map(Document::parse).transpose()?;
        // A failed `save >FILE` leaves an empty file.
        if parsed.is_some_and(|it| it.is_blank) && !self.named.is_empty() {
            return Err(Error::EmptyFile);
        }
        let (earlier, matches) = (self.text.clone(), self.matches.take());
        self.adopt(text);
        (self.owes_reload, self.said) = (is_reload, Default::default());
        (self.unmounted, self.fights) = (None, Fights::default());
        match self.check(true) {
            Err(error) if is_mistake(&error) => {
                self.adopt(earlier);
                (self.matches, self.owes_reload) = (matches, false);
                return Err(error);
            }
            result => self.conclude(result),
        }
        Ok(())
    }

    /// Like [`Keeper::load`], but it goes on trying a file that does not fit the machine now.
    pub fn load_anyway(&mut self, text: Vec<u8>) {
        self.adopt(Some(text));
    }

    /// Looks the file's names up again. Returns whether they match other cgroups now.
    fn look_up_services(&mut self) -> bool {
        if self.system.clock.now() >= self.remembering.1 + UNITS_PERIOD {
            self.remembering = remembering(&self.system);
        }
        let document = self.has_services.then(|| self.document()).flatten();
        let found =
            document.map(|it| it.services_in(&Catalog::of(&self.remembering.0, &self.tree)));
        let before = std::mem::replace(&mut self.services, found.unwrap_or_default());
        !before
            .values()
            .map(|it| it.as_ref().ok())
            .eq(self.services.values().map(|it| it.as_ref().ok()))
    }

    /// Does what is due. Call it several times a second.
    pub fn tick(&mut self) {
        let has_other_matches = self.tree.refresh() && self.look_up_services();
        if has_other_matches || self.system.clock.now() >= self.next_check {
            let result = self.check(has_other_matches);
            self.conclude(result);
        }
        if let Some(it) = self
            .mounted
            .as_ref()
            .filter(|it| it.driver == Driver::InTree && !self.report_only)
        {
            // A group that has just been removed is the next check's business.
            let _ = self
                .follower
                .follow(&it.mount, &self.tree, &it.state.bindings);
        }
    }

    /// Returns what has happened since the last call.
    pub fn take_reports(&mut self) -> Vec<Report> {
        std::mem::take(&mut self.reports)
    }

    /// Reports those of `messages` that were not among the last ones of their `kind`.
    fn say(&mut self, kind: usize, messages: BTreeSet<String>) {
        self.reports.extend(
            messages
                .difference(&self.said[kind])
                .cloned()
                .map(Report::Problem),
        );
        self.said[kind] = messages;
    }

    fn conclude(&mut self, result: Result<bool>) {
        match result {
            // No pass was due, so the last one's outcome stands.
            Ok(false) if self.mounted.is_some() && self.text.is_some() => {}
            Ok(_) => {
                self.condition.is_working = true;
                self.say(0, BTreeSet::new());
            }
            Err(error) => {
                self.condition.is_working = false;
                self.next_pass = self.system.clock.now() + RETRY_PERIOD;
                self.say(0, BTreeSet::from([error.to_string()]));
            }
        }
    }

    fn read(&self, mount: &Mount) -> Result<State> {
        let mut groups = mount.control_groups()?;
        groups.extend(self.named.iter().filter(|it| it.is_monitor()).cloned());
        groups.sort();
        let state = State::read_groups(mount, groups)?;
        state
            .groups
            .contains_key(&GroupPath::ROOT)
            .then_some(state)
            .ok_or(Error::Unmounted)
    }

    /// Finds the mount, and makes one if the file needs it and nobody has lately unmounted.
    fn find_mount(&mut self) -> Result<Mount> {
        if let Some(mount) = Mount::find(&self.system)? {
            self.unmounted = None;
            return Ok(mount);
        }
        let now = self.system.clock.now();
        if let Some(gone) = self.mounted.take() {
            self.unmounted = Some((gone.driver, now));
            self.condition.drift = self.named.iter().map(|it| (it.clone(), 1)).collect();
            self.reports.push(Report::Seen(Effect {
                group: GroupPath::ROOT,
                description: "unmount".into(),
            }));
        }
        let is_early = |(driver, since): (Driver, Instant)| {
            driver == Driver::detect(&self.system) && now < since + UNMOUNT_GRACE
        };
        if self.report_only || self.unmounted.is_some_and(is_early) {
            return Err(Error::Unmounted);
        }
        let options = self
            .document()
            .map(|it| it.possible_options(&Features::read(&self.system)));
        mount_with(&self.system, options.unwrap_or_default(), true)?;
        Mount::require(&self.system)
    }

    /// Reads the groups. Returns whether anything is other than at the last check.
    fn observe(&mut self, is_thorough: bool) -> Result<bool> {
        let known = self.mounted.as_ref().filter(|_| !is_thorough);
        if known.is_some_and(|it| self.read(&it.mount).is_ok_and(|state| state == it.state)) {
            return Ok(false);
        }
        let mount = self.find_mount()?;
        let lock = mount.try_lock_to_read()?;
        let (machine, state, driver) = (
            Machine::read(&mount)?,
            self.read(&mount)?,
            Driver::detect(&self.system),
        );
        drop(lock);
        let before = self
            .mounted
            .take()
            .filter(|it| (it.driver, it.mount.options) == (driver, mount.options));
        if before.is_none() {
            self.reports.push(Report::Note(format!(
                "resctrl is mounted, with the driver {driver}"
            )));
            self.matches = None;
        }
        let changes = before
            .iter()
            .flat_map(|it| change::differences(&machine, &it.state, &state));
        // `protect` reports its own fences, and would fill the history with each experiment.
        let is_lasting = |it: &Effect| {
            !matches!(
                Purpose::of(&it.group),
                Some(Purpose::Protect | Purpose::Daemon)
            )
        };
        self.reports
            .extend(changes.filter(is_lasting).map(Report::Seen));
        let has_changed = before.is_none_or(|it| !is_alike(&it.state, &state));
        self.mounted = Some(Mounted {
            mount,
            driver,
            state,
        });
        Ok(has_changed)
    }

    /// Reads the groups, and makes a pass if there is a reason to. Returns whether it has made one.
    fn check(&mut self, is_asked: bool) -> Result<bool> {
        let now = self.system.clock.now();
        self.next_check = now + CHECK_PERIOD;
        let is_review = now >= self.next_pass;
        let mut has_changed = self.observe(is_review)?;
        let Some(mount) = self.mounted.as_ref().map(|it| it.mount.clone()) else {
            return Ok(false);
        };
        if !self.report_only {
            let ended = timed::expire(&mount).unwrap_or_else(|error| {
                self.say(
                    1,
                    &self.said[1]
                        | &BTreeSet::from([format!("cannot end a timed change: {error}")]),
                );
                Vec::new()
            });
            has_changed |= !ended.is_empty();
            self.reports.extend(
                ended
                    .into_iter()
                    .map(|it| Report::Made(it, "its time is up")),
            );
        }
        let contested = self.fights.contested(now);
        has_changed |=
            std::mem::replace(&mut self.condition.contested, contested) != self.condition.contested;
        if !(has_changed || is_asked || is_review) {
            return Ok(false);
        }
        if is_review {
            self.next_pass = now + REVIEW_PERIOD;
            self.look_up_services();
        }
        self.pass(&mount)?;
        // The follower needs the new bindings at once. Another program may have changed something
        // meanwhile too, which one more pass will show.
        if self.observe(false)? {
            self.next_pass = self.next_pass.min(now + CHECK_PERIOD);
        }
        Ok(true)
    }

    fn keep(&self, mount: &Mount, dry_run: bool) -> Result<Kept> {
        let how = Keeping {
            services: &self.services,
            earlier: self.matches.as_ref(),
            contested: &self.condition.contested,
            is_reload: self.owes_reload && !self.report_only,
            dry_run,
        };
        self.document()
            .map_or(Ok(Kept::default()), |it| keep(mount, it, how))
    }

    /// Compares the groups with the file, and takes the exclusive lock only if they must change.
    fn pass(&mut self, mount: &Mount) -> Result<()> {
        let mut kept = self.keep(mount, true)?;
        if self.report_only {
            kept.drift.append(&mut kept.effects);
        } else if kept.has_work || self.owes_reload {
            kept = self.keep(mount, false)?;
        }

        // The first pass over a file or a mount, and a pod that comes or goes, are nobody's doing.
        let matches = &kept.matches;
        let changed_matches = self.matches.iter().flat_map(|earlier| {
            let lacks =
                |all: &Matches, (cgroup, group): &(&_, &GroupPath)| all.get(*cgroup) != Some(group);
            let new = matches.iter().filter(move |it| lacks(earlier, it));
            new.chain(earlier.iter().filter(move |it| lacks(matches, it)))
                .map(|it| it.1)
                .collect::<Vec<_>>()
        });
        let followed = BTreeSet::from_iter(changed_matches.cloned());
        let mut restored = BTreeSet::new();
        for effect in kept.effects {
            let is_binding = effect.description.starts_with("bind ")
                || effect.description.starts_with("unbind ");
            let reason = match self.matches {
                None => "the file is applied",
                Some(_) if is_binding && followed.contains(&effect.group) => {
                    "a service has come or gone"
                }
                Some(_) => {
                    restored.insert(effect.group.clone());
                    "it differed from the file"
                }
            };
            self.reports.push(Report::Made(effect, reason));
        }
        for group in restored {
            self.condition.restores += 1;
            if let Some(pause) = self.fights.note(&group, self.system.clock.now()) {
                let pause = pause.as_secs();
                let message = format!(
                    "another program keeps changing {group}, so it is left alone for {pause} s"
                );
                self.reports.push(Report::Problem(message));
            }
        }

        self.condition.drift = self.named.iter().map(|it| (it.clone(), 0)).collect();
        for effect in &kept.drift {
            *self
                .condition
                .drift
                .entry(effect.group.clone())
                .or_default() += 1;
        }
        let held = kept
            .held
            .iter()
            .map(|it| format!("{it} was changed with resctrl, and stays so until the next reload"));
        let drift = kept
            .drift
            .iter()
            .filter(|_| self.report_only)
            .map(|it| format!("the file says: {it}"));
        let document = self.document();
        let of_text = document.iter().flat_map(|it| it.warnings());
        let of_file = kept.left_out.iter().chain(&kept.warnings).chain(of_text);
        let of_file = of_file.map(|it| format!("{}: {it}", self.path.display()));
        self.say(1, held.chain(drift).chain(of_file).collect());
        (self.condition.held, self.condition.left_out) = (kept.held, kept.left_out.len());
        (self.matches, self.owes_reload) = (Some(kept.matches), false);
        Ok(())
    }

    /// Removes the groups that an earlier daemon has left. Call it before this one makes any.
    pub fn clear_earlier_daemons(&self) -> Result<()> {
        match Mount::find(&self.system)? {
            Some(mount) => scratch::clear_earlier_daemons(&mount, &mount.lock_to_change()?),
            None => Ok(()),
        }
    }
}

/// Tells whether two states differ at most in which cgroups exist, and in the fences of `protect`.
fn is_alike(a: &State, b: &State) -> bool {
    fn lasting(state: &State) -> impl PartialEq + '_ {
        let groups = state.groups.iter().filter(|it| !scratch::is_scratch(it.0));
        let bindings = state
            .bindings
            .iter()
            .map(|(cgroup, it)| (cgroup, &it.group));
        (
            Vec::from_iter(groups),
            Vec::from_iter(bindings.filter(|it| !scratch::is_scratch(it.1))),
        )
    }
    let both = [a, b].map(lasting);
    both[0] == both[1]
}
