// SPDX-License-Identifier: GPL-2.0

//! The machine's cgroups and their names, kept current at little cost.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::errno::Errno;

use super::paths;
use super::runtimes::Runtimes;
use crate::error::{errno, Doing};
use crate::filesystem::path::Cgroup;
use crate::system::{CgroupEvent, CgroupEvents, Cgroups, Kernel, System};
use crate::Result;

/// How often the whole hierarchy is read, in case an event was missed.
const SCAN_PERIOD: Duration = Duration::from_secs(60);

/// How often it is read if there are no events, as when the user's inotify watches have run out.
const POLL_PERIOD: Duration = Duration::from_secs(1);

/// How long a runtime may take to record the name of a container that it has started.
const NAMING_TIME: Duration = Duration::from_secs(30);

/// Returns the cgroup of a thread.
pub(crate) fn cgroup_of(kernel: &dyn Kernel, thread: u32) -> Option<Cgroup> {
    let file = kernel
        .read(format!("/proc/{thread}/cgroup").as_ref())
        .ok()?;
    let mut lines = file.split(|&byte| byte == b'\n');
    lines
        .find_map(|line| line.strip_prefix(b"0::"))
        .map(|it| Cgroup(it.to_vec()))
}

/// Every cgroup, with the name that a runtime has given to its pod or container.
pub struct Tree {
    system: System,
    /// `None` if cgroup2 is not mounted.
    pub(crate) hierarchy: Option<Arc<dyn Cgroups>>,
    events: Option<Box<dyn CgroupEvents>>,
    pub(super) cgroups: BTreeMap<Cgroup, Option<String>>,
    /// The pods and containers that have no name yet, and until when one is looked for.
    unnamed: BTreeMap<Cgroup, Instant>,
    /// The cgroups that the last refresh has found removed. Some may have come and gone unseen.
    pub(crate) removed: Vec<Cgroup>,
    scanned: Instant,
}

impl Tree {
    /// Reads the hierarchy once.
    pub fn read(system: &System) -> Result<Self> {
        Self::new(system, false)
    }

    /// Reads the hierarchy, and prepares for [`Tree::refresh`].
    pub fn follow(system: &System) -> Result<Self> {
        Self::new(system, true)
    }

    fn new(system: &System, follows: bool) -> Result<Self> {
        let mut tree = Self {
            system: system.clone(),
            hierarchy: system.mounts.cgroups().doing(|| "cannot find cgroup2")?,
            events: None,
            cgroups: BTreeMap::new(),
            unnamed: BTreeMap::new(),
            removed: Vec::new(),
            scanned: system.clock.now(),
        };
        if follows {
            tree.open_events();
        }
        tree.add(Cgroup::root());
        tree.find_names();
        Ok(tree)
    }

    fn open_events(&mut self) {
        self.events = self.hierarchy.as_ref().and_then(|it| it.events().ok());
    }

    /// Adds `top` and the cgroups below it. One that is removed meanwhile counts as empty.
    fn add(&mut self, top: Cgroup) {
        let Some(hierarchy) = &self.hierarchy else {
            return;
        };
        let (mut pending, deadline) = (vec![top], self.system.clock.now() + NAMING_TIME);
        while let Some(cgroup) = pending.pop() {
            // Following comes before listing, so that no child is missed by both.
            let followed = self.events.as_mut().map(|it| it.follow(&cgroup));
            if followed.is_some_and(|it| it.is_err_and(|why| errno(&why) != Errno::ENOENT)) {
                self.events = None;
            }
            let names = hierarchy.children(&cgroup).unwrap_or_default();
            pending.extend(names.iter().map(|name| cgroup.child(name)));
            if paths::container_id(&cgroup).is_some() || paths::pod_uid(&cgroup).is_some() {
                self.unnamed.insert(cgroup.clone(), deadline);
            }
            self.cgroups.entry(cgroup).or_default();
        }
    }

    /// Looks up the names that are missing. Returns whether it has found any.
    fn find_names(&mut self) -> bool {
        if self.unnamed.is_empty() {
            return false;
        }
        let (runtimes, now) = (
            Runtimes::read(&*self.system.kernel),
            self.system.clock.now(),
        );
        let mut has_found = false;
        self.unnamed.retain(|cgroup, deadline| {
            let name = match paths::container_id(cgroup) {
                Some(id) => runtimes.container(id),
                None => paths::pod_uid(cgroup).and_then(|uid| runtimes.pod(&uid)),
            };
            match (self.cgroups.get_mut(cgroup), name) {
                (Some(_), None) => return now < *deadline,
                (Some(known), name) => has_found |= std::mem::replace(known, name) != *known,
                (None, _) => {}
            }
            false
        });
        has_found
    }

    /// Reads the whole hierarchy again. Returns whether it has changed.
    fn scan(&mut self) -> bool {
        let (before, waiting) = (std::mem::take(&mut self.cgroups), self.unnamed.clone());
        self.add(Cgroup::root());
        self.find_names();
        // A container that has had its time stays without a name.
        self.unnamed.retain(|cgroup, deadline| {
            *deadline = waiting.get(cgroup).copied().unwrap_or(*deadline);
            waiting.contains_key(cgroup) || !before.contains_key(cgroup)
        });
        let gone = before.keys().filter(|it| !self.cgroups.contains_key(it));
        self.removed.extend(gone.cloned());
        self.scanned = self.system.clock.now();
        self.cgroups != before
    }

    /// Takes in what has happened since the last call. Returns whether anything has.
    pub fn refresh(&mut self) -> bool {
        self.removed.clear();
        let events = self.events.as_mut().map(|it| it.take()).unwrap_or_default();
        let mut has_changed = !events.is_empty();
        let period = if self.events.is_some() {
            SCAN_PERIOD
        } else {
            POLL_PERIOD
        };
        let mut must_scan = self.system.clock.now() >= self.scanned + period;
        for event in events {
            match event {
                CgroupEvent::Made(cgroup) => self.add(cgroup),
                CgroupEvent::Removed(cgroup) => {
                    // The events of its children are lost if it was never followed.
                    let gone = Vec::from_iter(self.below(&cgroup).cloned());
                    gone.iter().for_each(|it| drop(self.cgroups.remove(it)));
                    self.removed.extend(gone);
                }
                CgroupEvent::Overflow => {
                    self.open_events();
                    must_scan = true;
                }
            }
        }
        has_changed |= if must_scan {
            self.scan()
        } else {
            self.find_names()
        };
        has_changed
    }

    /// Iterates over every cgroup, each after its parent.
    pub fn iter(&self) -> impl Iterator<Item = &Cgroup> {
        self.cgroups.keys()
    }

    /// Iterates over `top`, if it exists, and the cgroups below it.
    pub fn below<'a>(&'a self, top: &'a Cgroup) -> impl Iterator<Item = &'a Cgroup> {
        let following = self.cgroups.range(top..).map(|it| it.0);
        let similar = following.take_while(|it| it.0.starts_with(&top.0));
        similar.filter(|it| top.contains(&it.0))
    }

    /// Lists the threads of `cgroup` itself that this process can name.
    pub fn threads(&self, cgroup: &Cgroup) -> Vec<u32> {
        let threads = self
            .hierarchy
            .as_ref()
            .and_then(|it| it.threads(cgroup).ok());
        let mut threads = threads.unwrap_or_default();
        // A thread of another pid namespace shows as 0. Writing 0 would move the writer.
        threads.retain(|&id| id != 0);
        threads
    }
}
