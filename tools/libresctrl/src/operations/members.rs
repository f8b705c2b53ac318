// SPDX-License-Identifier: GPL-2.0

//! Who `set` puts in a group, and takes out of it.

use std::collections::BTreeSet;

use super::SetError;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::state::{read_bindings, State};
use crate::filesystem::Mount;
use crate::services::Catalog;
use crate::system::System;
use crate::{Notice, Result};

/// How to change the members of a group.
#[derive(Clone, Debug, Default)]
pub struct Membership {
    /// A list such as `2-5,8`.
    pub cpus: Option<String>,
    pub cgroups: Vec<Cgroup>,
    /// Names as [`Catalog::resolve`] takes them.
    pub services: Vec<Vec<u8>>,
    /// Processes to move, each with all its threads.
    pub pids: BTreeSet<u32>,
    /// The paths of cgroups, or the names of services.
    pub unbind: Vec<Vec<u8>>,
    /// Whether it is no error to unbind what is not bound.
    pub if_present: bool,
}

/// A [`Membership`] whose names have been looked up. systemd may be slow to answer, so that is done
/// before the mount is locked.
pub(super) struct Resolved<'a> {
    typed: &'a Membership,
    catalog: Option<Catalog>,
    bind: BTreeSet<Cgroup>,
    /// Each of [`Membership::unbind`] as a path, and the services of that name.
    unbind: Vec<(Cgroup, Vec<Cgroup>)>,
}

impl Membership {
    /// Tells whether this puts nothing in the group.
    pub(super) fn adds_nothing(&self) -> bool {
        self.cpus.is_none()
            && self.cgroups.is_empty()
            && self.services.is_empty()
            && self.pids.is_empty()
    }

    pub(super) fn resolve(&self, system: &System) -> Result<Resolved<'_>> {
        let mut resolved = Resolved {
            typed: self,
            catalog: None,
            bind: self.cgroups.iter().cloned().collect(),
            unbind: Vec::new(),
        };
        if self.cgroups.len() + self.services.len() + self.unbind.len() == 0 {
            return Ok(resolved);
        }
        let catalog = resolved.catalog.insert(Catalog::read(system)?);
        for name in &self.services {
            resolved.bind.extend(catalog.resolve(name)?);
        }
        for typed in &self.unbind {
            let services = (!typed.starts_with(b"/")).then(|| catalog.resolve(typed).ok());
            let services = services.flatten().unwrap_or_default();
            resolved.unbind.push((Cgroup::parse(typed)?, services));
        }
        Ok(resolved)
    }
}

impl Resolved<'_> {
    pub fn binds(&self, cgroup: &Cgroup) -> bool {
        self.bind.contains(cgroup)
    }

    /// Puts the CPUs and the bindings in `state`.
    pub fn set(&self, state: &mut State, group: &GroupPath) -> Result<()> {
        if let Some(list) = &self.typed.cpus {
            state.give_cpus(group, state.parse_cpus(list.as_bytes())?)?;
        }
        let bound = BTreeSet::from_iter(state.bound_to(group).map(|it| it.0.clone()));
        for (path, services) in &self.unbind {
            let found = match bound.contains(path) {
                true => vec![path],
                false => services.iter().filter(|it| bound.contains(it)).collect(),
            };
            if found.is_empty() && !self.typed.if_present {
                let meant = services.first().unwrap_or(path);
                return Err(SetError::NotBound(meant.clone(), group.clone()).into());
            }
            if let Some(&both) = found.iter().find(|it| self.binds(it)) {
                return Err(SetError::BindsAndUnbinds(both.clone()).into());
            }
            found
                .into_iter()
                .for_each(|it| drop(state.bindings.remove(it)));
        }
        for cgroup in &self.bind {
            state.bind(cgroup.clone(), group);
        }
        Ok(())
    }

    /// Names what the new bindings do not fence: a path without a cgroup, and a cgroup below one of
    /// them that is bound to another control group.
    pub fn warnings(&self, mount: &Mount, wanted: &State, group: &GroupPath) -> Vec<Notice> {
        let Some(catalog) = &self.catalog else {
            return Vec::new();
        };
        let bindings = read_bindings(mount).unwrap_or_default();
        // After a dry run there is no binding to ask.
        let is_absent = |cgroup: &&Cgroup| match bindings.get(cgroup) {
            Some(binding) => !binding.present,
            None => !catalog.exists(cgroup),
        };
        let absent = self.typed.cgroups.iter().filter(is_absent);
        let absent = absent.map(|cgroup| Notice::AbsentCgroup {
            cgroup: cgroup.clone(),
            meant: catalog.probably_meant(cgroup),
        });
        let exempt = wanted.bindings.iter().filter(|(cgroup, binding)| {
            let is_below = || cgroup.ancestors().any(|it| self.bind.contains(&it));
            binding.group.parent() != group.parent() && is_below()
        });
        let exempt =
            exempt.map(|(cgroup, it)| Notice::StaysBound(cgroup.clone(), it.group.clone()));
        absent.chain(exempt).collect()
    }
}
