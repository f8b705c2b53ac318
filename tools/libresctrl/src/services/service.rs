// SPDX-License-Identifier: GPL-2.0

//! Which cgroups are measured by themselves, and what each is called.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{paths, Tree};
use crate::filesystem::path::Cgroup;
use crate::text::names;

/// Docker and Podman show this many digits of an id.
pub(super) const SHORT_ID: usize = 12;

/// The most services that are told apart. Any user can make cgroups, and the driver's watches are few.
const MOST: usize = 4096;

/// What a cgroup holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Kind {
    /// A container or a virtual machine, with all that is below it.
    Container,
    Pod,
    /// A `.service` or a `.scope`, with those cgroups below it that are no services themselves.
    Unit,
    /// A slice, a mount unit, or a cgroup that is none of systemd's.
    Other,
}

/// A cgroup that is measured by itself. It stands for its threads, and for those below it that belong
/// to no other service.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Service {
    /// What `--service` takes or, if that takes no name for it, its path.
    #[serde(with = "names::as_text")]
    pub name: Vec<u8>,
    pub cgroup: Cgroup,
    pub kind: Kind,
    /// Whether other services lie below it.
    pub is_parent: bool,
}

impl Service {
    /// Describes `cgroup`, to which a runtime has given the name `given`, as a service.
    pub(crate) fn new(cgroup: &Cgroup, given: Option<&str>) -> Self {
        let (id, machine) = (paths::container_id(cgroup), paths::machine(cgroup));
        let kind = if id.is_some() || machine.is_some() {
            Kind::Container
        } else if paths::pod_uid(cgroup).is_some() {
            Kind::Pod
        } else if cgroup.0.ends_with(b".service") || cgroup.0.ends_with(b".scope") {
            Kind::Unit
        } else {
            Kind::Other
        };
        let name = given
            .or(id.map(|it| &it[..SHORT_ID]))
            .map(Vec::from)
            .or(machine);
        let name = name.or_else(|| paths::unit(cgroup).map(Vec::from));
        Self {
            name: name.unwrap_or_else(|| cgroup.0.clone()),
            cgroup: cgroup.clone(),
            kind,
            is_parent: false,
        }
    }

    /// Returns the namespace, the pod and the container, as far as it is one of those.
    pub fn in_kubernetes(&self) -> Option<[&[u8]; 3]> {
        let mut parts = self.name.split(|&byte| byte == b'/');
        let namespace = parts.next().filter(|it| !it.is_empty())?;
        Some([namespace, parts.next()?, parts.next().unwrap_or_default()])
    }

    /// Tells whether it is worth a row even while it moves no memory.
    pub(crate) fn is_notable(&self) -> bool {
        let is_other_unit = self.kind == Kind::Other && paths::unit(&self.cgroup).is_some();
        !self.is_parent && !is_other_unit
    }

    /// Returns the one of `services` that `cgroup` belongs to.
    pub(crate) fn of<'a>(
        services: &'a BTreeMap<Cgroup, Self>,
        cgroup: &Cgroup,
    ) -> Option<&'a Self> {
        let above = || cgroup.ancestors().find_map(|it| services.get(&it));
        services.get(cgroup).or_else(above)
    }
}

impl Tree {
    /// Divides the cgroups into services. The root is one only if `has_root`: outside a cgroup
    /// namespace, it holds the kernel's threads.
    pub fn services(&self, has_root: bool) -> BTreeMap<Cgroup, Service> {
        let mut cgroups = Vec::from_iter(self.cgroups.iter().skip(usize::from(!has_root)));
        cgroups.sort_by_cached_key(|(cgroup, _)| cgroup.0.iter().filter(|&&it| it == b'/').count());
        let mut services = BTreeMap::<Cgroup, Service>::new();
        for (cgroup, given) in cgroups {
            let service = Service::new(cgroup, given.as_deref());
            let outer = Service::of(&services, cgroup).map(|it| (it.kind, it.cgroup.clone()));
            let is_part = match (outer.as_ref().map(|it| it.0), service.kind) {
                (Some(Kind::Container), _) | (Some(Kind::Unit | Kind::Pod), Kind::Other) => true,
                // Such as the container that only holds the pod's namespaces.
                (Some(Kind::Pod), Kind::Container) => given.is_none(),
                _ => false,
            };
            if !is_part && services.len() < MOST && cgroup.can_be_written() {
                if let Some(outer) = outer.and_then(|it| services.get_mut(&it.1)) {
                    outer.is_parent = true;
                }
                services.insert(cgroup.clone(), service);
            }
        }
        services
    }
}
