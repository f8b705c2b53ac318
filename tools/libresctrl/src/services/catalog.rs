// SPDX-License-Identifier: GPL-2.0

//! From the names that people use for services to their cgroups, and back.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};
use std::{fmt, io};

use resctrl_model::membership::cgroup_path;
use resctrl_model::text;

use super::service::SHORT_ID;
use super::{paths, Service, Tree};
use crate::filesystem::path::Cgroup;
use crate::system::{System, Units};
use crate::text::names::{printable, quoted};
use crate::text::similar::{matches, nearest};
use crate::Result;

/// A name that matches no service.
#[derive(Clone, Debug, thiserror::Error)]
pub struct NoSuchService {
    pub name: Vec<u8>,
    /// The names that are most like it, the nearest first.
    pub nearest: Vec<Vec<u8>>,
    /// Why stopped units could not be looked up, if that is so.
    pub unanswered: Option<String>,
}

impl fmt::Display for NoSuchService {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = quoted(&self.name);
        write!(
            f,
            "{name} matches no unit, and no running pod, container or virtual machine"
        )?;
        if let Some(cause) = &self.unanswered {
            write!(f, " (stopped units are unknown: {cause})")?;
        }
        let nearest: Vec<_> = self.nearest.iter().map(|it| printable(it)).collect();
        match nearest.is_empty() {
            true => Ok(()),
            false => write!(f, "; did you mean {}?", nearest.join(" or ")),
        }
    }
}

/// The services of the machine at one time: units, pods, containers and virtual machines.
pub struct Catalog {
    system: System,
    cgroups: BTreeSet<Cgroup>,
    /// The cgroups that exist, under each of their names.
    running: BTreeMap<Vec<u8>, Vec<Cgroup>>,
    /// The name of each cgroup that will have another path when its service starts again.
    passing: BTreeMap<Cgroup, Vec<u8>>,
    /// The names of the installed units. Listing them is slow, so it is done only on demand.
    installed: OnceCell<Vec<String>>,
    /// Why systemd did not answer. It is not asked again, since each try may take long.
    failure: OnceCell<String>,
}

/// Returns the names of the pod, container or machine that has `cgroup`, the most useful first.
/// `given` is the name that its runtime has given to it.
fn passing_names(cgroup: &Cgroup, given: Option<&str>) -> Vec<Vec<u8>> {
    let ids = paths::container_id(cgroup).map(|id| [&id[..SHORT_ID], id]);
    let names = given.into_iter().chain(ids.into_iter().flatten());
    names.map(Vec::from).chain(paths::machine(cgroup)).collect()
}

impl Catalog {
    pub fn read(system: &System) -> Result<Self> {
        Ok(Self::of(system, &Tree::read(system)?))
    }

    /// Takes the services that run from `tree`.
    pub fn of(system: &System, tree: &Tree) -> Self {
        let (mut running, mut passing) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::new());
        for (cgroup, given) in tree.cgroups.iter().filter(|it| it.0.can_be_written()) {
            let mut names = passing_names(cgroup, given.as_deref());
            passing.extend(names.first().map(|name| (cgroup.clone(), name.clone())));
            names.extend(paths::unit(cgroup).map(Vec::from));
            for name in names {
                running.entry(name).or_default().push(cgroup.clone());
            }
        }
        Self {
            system: system.clone(),
            cgroups: tree.iter().cloned().collect(),
            running,
            passing,
            installed: OnceCell::new(),
            failure: OnceCell::new(),
        }
    }

    fn ask<T>(&self, question: impl FnOnce(&dyn Units) -> io::Result<T>) -> Result<T, String> {
        if let Some(failure) = self.failure.get() {
            return Err(failure.clone());
        }
        let answer = question(&*self.system.units);
        answer.map_err(|why| self.failure.get_or_init(|| why.to_string()).clone())
    }

    fn installed(&self) -> Result<impl Iterator<Item = &[u8]>, String> {
        let names = match self.installed.get() {
            Some(names) => names,
            None => {
                let names = self.ask(|units| units.installed())?;
                self.installed.get_or_init(|| names)
            }
        };
        Ok(names.iter().map(String::as_bytes))
    }

    /// Asks systemd where those of `names` that are units would run.
    fn stopped<'a>(
        &self,
        names: impl IntoIterator<Item = &'a [u8]>,
    ) -> Result<Vec<Cgroup>, String> {
        let names = names
            .into_iter()
            .filter_map(|it| std::str::from_utf8(it).ok());
        // A template is no unit, but has instances.
        let is_unit = |name: &&str| paths::is_unit_name(name) && !name.contains("@.");
        let names: Vec<_> = names.filter(is_unit).collect();
        if names.is_empty() {
            return Ok(Vec::new());
        }
        let units = self.ask(|units| units.look_up(&names))?;
        Ok(units.iter().map(paths::of_unit).collect())
    }

    fn find(&self, name: &[u8]) -> Result<Vec<Cgroup>, String> {
        // A cgroup that has no other name goes by its path.
        if name.starts_with(b"/") {
            return Ok(Vec::from_iter(
                Cgroup::parse(name).ok().filter(|it| self.exists(it)),
            ));
        }
        if !name.contains(&b'*') {
            let running = self.running.get(name).cloned();
            return running.map_or_else(|| self.stopped([name]), Ok);
        }
        // Digits of an id would match by chance, so a pattern sees only the most useful name.
        let passing = self.passing.iter().filter(|(_, it)| matches(name, it));
        let mut found: Vec<_> = passing.map(|(cgroup, _)| cgroup.clone()).collect();
        // Whoever types `sys*` does not mean all of system.slice.
        let fits = |unit: &[u8]| {
            matches(name, unit) && (name.ends_with(b".slice") || !unit.ends_with(b".slice"))
        };
        let is_unit = |it: &&Cgroup| paths::unit(it).is_some_and(|it| fits(it.as_bytes()));
        found.extend(self.running.values().flatten().filter(is_unit).cloned());
        // No unit has a slash in its name.
        if !name.contains(&b'/') {
            let is_stopped = |it: &&[u8]| fits(it) && !self.running.contains_key(*it);
            found.extend(self.stopped(self.installed()?.filter(is_stopped))?);
        }
        Ok(found)
    }

    fn nearest(&self, name: &[u8]) -> Vec<Vec<u8>> {
        let running = self.running.keys().map(Vec::as_slice);
        let known = BTreeSet::from_iter(running.chain(self.installed().into_iter().flatten()));
        nearest(name, known).into_iter().map(Vec::from).collect()
    }

    /// Returns the cgroups of the services that `name` matches, none of them inside another.
    ///
    /// `*` stands for any text. As with `systemctl`, `.service` may be left out.
    pub fn resolve(&self, name: &[u8]) -> Result<Vec<Cgroup>, NoSuchService> {
        let name = text::trim(name);
        let found = match self.find(name) {
            Ok(found) if found.is_empty() && !name.is_empty() => {
                self.find(&[name, b".service"].concat())
            }
            found => found,
        };
        match found {
            Ok(found) if !found.is_empty() => {
                let all = BTreeSet::from_iter(found);
                let is_outermost = |it: &&Cgroup| !it.ancestors().any(|it| all.contains(&it));
                Ok(all.iter().filter(is_outermost).cloned().collect())
            }
            found => Err(NoSuchService {
                name: name.to_vec(),
                nearest: self.nearest(name),
                unanswered: found.err(),
            }),
        }
    }

    /// Returns the name of the pod, container or virtual machine that has `cgroup`.
    pub fn passing_name(&self, cgroup: &Cgroup) -> Option<Vec<u8>> {
        self.passing.get(cgroup).cloned()
    }

    /// Describes `cgroup` as a service.
    pub fn service(&self, cgroup: &Cgroup) -> Service {
        let service = Service::new(cgroup, None);
        Service {
            name: self.passing_name(cgroup).unwrap_or(service.name),
            ..service
        }
    }

    /// Tells whether `cgroup` was there when the catalog was read.
    pub fn exists(&self, cgroup: &Cgroup) -> bool {
        self.cgroups.contains(cgroup)
    }

    /// Tells whether `cgroup` is that of a unit, running or stopped.
    pub fn is_known(&self, cgroup: &Cgroup) -> bool {
        let found = paths::unit(cgroup).and_then(|name| self.find(name.as_bytes()).ok());
        found.is_some_and(|found| found.contains(cgroup))
    }

    /// Returns the name of the service that was probably meant by the path of an absent cgroup.
    pub fn probably_meant(&self, cgroup: &Cgroup) -> Option<Vec<u8>> {
        let name = cgroup_path::names(&cgroup.0).last()?;
        match self.resolve(name) {
            _ if self.is_known(cgroup) => None,
            Ok(_) => Some(name.to_vec()),
            Err(missing) => missing.nearest.into_iter().next(),
        }
    }
}
