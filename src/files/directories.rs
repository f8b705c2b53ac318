// SPDX-License-Identifier: GPL-2.0

//! The directories and their entries.

use super::node::Node;
use super::table::FILES;
use crate::group::Role;
use crate::model::allocation::layout::Scope;
use crate::model::ids::DomainId;
use crate::model::monitoring::event::Event;
use crate::model::text::entries;
use crate::monitor::L3Monitor;
use crate::sys::fs::Text;
use core::fmt::Write;
use kernel::sync::Arc;

/// A directory, relative to its group. Those under `info` belong to the root.
#[derive(Clone)]
pub(super) enum Directory {
    /// The group's own directory.
    Group,
    /// `mon_groups`.
    MonGroups,
    /// `mon_data`.
    MonData,
    /// `mon_L3_NN` or, if a sub-NUMA cluster is given, `mon_sub_L3_NN`.
    Counters(Arc<L3Monitor>, Option<u16>),
    /// `info`.
    Info,
    /// The directory in `info` of the schemata line with this index.
    Resource(usize),
    /// `info/L3_MON`.
    Monitoring,
    /// `info/L3_MON/event_configs`.
    EventConfigs,
    /// The directory of one event in `event_configs`.
    EventConfig(Event),
}

impl Directory {
    /// Returns a number that is unique among the directories of a group. Its low 8 bits are 0, so
    /// that a file's key can be its directory's key plus the file's index. Only a `Counters`
    /// directory needs more than 15 bits.
    pub(super) fn key(&self) -> u32 {
        let (kind, detail) = match self {
            Self::Group => (0, 0),
            Self::MonGroups => (1, 0),
            Self::MonData => (2, 0),
            Self::Counters(cache, cluster) => {
                (3, (cache.serial << 3) | cluster.map_or(7, u32::from))
            }
            Self::Info => (4, 0),
            Self::Resource(index) => (5, *index as u32),
            Self::Monitoring => (6, 0),
            Self::EventConfigs => (7, 0),
            Self::EventConfig(event) => (8, *event as u32),
        };
        ((detail << 4) | kind) << 8
    }

    /// Tells whether this is `info` or lies in it.
    pub(super) fn is_info(&self) -> bool {
        !matches!(
            self,
            Self::Group | Self::MonGroups | Self::MonData | Self::Counters(..)
        )
    }
}

/// Receives the entries of a directory, or only the one that has a given name.
pub(super) struct EntryVisitor<'a> {
    pub(super) wanted: Option<&'a [u8]>,
    pub(super) visit: &'a mut dyn FnMut(&[u8], Node),
}

impl EntryVisitor<'_> {
    fn offer(&mut self, name: &[u8], node: impl FnOnce() -> Node) {
        if self.wanted.is_none_or(|wanted| wanted == name) {
            (self.visit)(name, node());
        }
    }

    fn offer_numbered(&mut self, prefix: &str, id: DomainId, node: impl FnOnce() -> Node) {
        let mut name = Text::default();
        let may_match = self
            .wanted
            .is_none_or(|wanted| wanted.starts_with(prefix.as_bytes()));
        // `Text` holds a name this short without allocating, so the write cannot fail.
        if may_match && write!(name, "{prefix}{:02}", id.0).is_ok() {
            self.offer(name.bytes(), node);
        }
    }
}

impl Node {
    /// Returns the role of the groups that this directory can hold.
    pub(super) fn holds(&self) -> Option<Role> {
        match self.directory {
            Directory::Group if self.is_root() && self.hardware().allocates() => {
                Some(Role::Control)
            }
            Directory::MonGroups => Some(Role::Monitor),
            _ => None,
        }
    }

    /// Passes this directory's entries to `visitor`.
    pub(super) fn entries(&self, visitor: &mut EntryVisitor<'_>) {
        for (index, file) in (0..).zip(FILES) {
            if (file.present)(self) {
                visitor.offer(file.name.as_bytes(), || self.file(index));
            }
        }
        self.subdirectories(visitor);

        let Some(role) = self.holds() else {
            return;
        };
        let mut state = self.group.state.lock();
        let (children, wanted) = (state.children(role), visitor.wanted);
        let mut offer = |child: &crate::group::Child| {
            visitor.offer(&child.name, || self.of_group(&child.group));
        };
        match wanted {
            Some(name) => children.find(name).into_iter().for_each(&mut offer),
            None => children.iter().for_each(&mut offer),
        }
    }

    fn subdirectories(&self, visitor: &mut EntryVisitor<'_>) {
        let shared = self.mount.driver.monitoring.as_deref();
        let mut offer = |present: bool, name: &str, directory: Directory| {
            if present {
                visitor.offer(name.as_bytes(), || self.subdirectory(directory));
            }
        };
        match (&self.directory, shared) {
            (Directory::Group, _) => {
                let controls = self.group.role == Role::Control;
                offer(self.is_root(), entries::INFO, Directory::Info);
                offer(
                    shared.is_some() && controls,
                    entries::MON_GROUPS,
                    Directory::MonGroups,
                );
                offer(shared.is_some(), entries::MON_DATA, Directory::MonData);
            }
            (Directory::Info, _) => {
                for (index, schema) in self.mount.layout.schemas().enumerate() {
                    let has_directory = schema.scope() == Scope::Domain;
                    offer(has_directory, schema.name(), Directory::Resource(index));
                }
                offer(shared.is_some(), "L3_MON", Directory::Monitoring);
            }
            (Directory::Monitoring, Some(shared)) => {
                offer(
                    shared.monitoring.counters > 0,
                    "event_configs",
                    Directory::EventConfigs,
                );
            }
            (Directory::EventConfigs, Some(shared)) => {
                for event in shared.monitoring.bandwidth_events() {
                    offer(true, event.name(), Directory::EventConfig(event));
                }
            }
            (Directory::MonData, Some(shared)) => {
                for cache in shared.caches.lock().iter() {
                    let node = || self.subdirectory(Directory::Counters(cache.clone(), None));
                    visitor.offer_numbered("mon_L3_", cache.id, node);
                }
            }
            (Directory::Counters(cache, None), Some(shared)) if shared.monitoring.clusters > 1 => {
                for (cluster, id) in cache
                    .clusters()
                    .filter_map(|it| Some((it, cache.cluster_id(it)?)))
                {
                    let directory = || Directory::Counters(cache.clone(), Some(cluster));
                    visitor.offer_numbered("mon_sub_L3_", id, || self.subdirectory(directory()));
                }
            }
            _ => {}
        }
    }
}
