// SPDX-License-Identifier: GPL-2.0

//! `info/cgroups` and `info/L3_MON/watches`: the lists of bindings and of watches.

use super::cgroups::namespace_root;
use crate::group;
use crate::membership::cgroups::Path;
use crate::model::membership::cgroup_path;
use crate::model::membership::group_id::{GroupId, GroupIndex};
use crate::model::refusal::{Outcome, Refusal};
use crate::model::{sort, text::quoting::Escaped};
use crate::mount::Mount;
use crate::sys::{cgroup, fs::Text, vectors::Reserved};
use core::fmt::Write;
use core::ops::Range;

/// What a list holds.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Bindings,
    Watches,
}

/// The bindings or watches, and the paths of the groups, as they were at one moment.
#[derive(Default)]
struct Listing {
    cgroups: Reserved<(Path, GroupIndex)>,
    /// Each group that can have members, with the range of `paths` that holds its escaped path.
    groups: Reserved<(u16, Range<usize>)>,
    paths: Reserved<u8>,
}

impl Listing {
    fn take(mount: &Mount, kind: Kind) -> Outcome<Self> {
        let mut this = Self::default();
        loop {
            this.fill(mount, kind)?;
            if !(this.cgroups.grow()? | this.groups.grow()? | this.paths.grow()?) {
                break;
            }
        }
        sort::by_key::<_, [u8]>(&mut this.cgroups, |(path, _)| path.as_ref());
        sort::by_key(&mut this.groups, |(index, _)| index);
        Ok(this)
    }

    fn fill(&mut self, mount: &Mount, kind: Kind) -> Outcome {
        self.cgroups.clear();
        self.groups.clear();
        self.paths.clear();
        let (_config, switcher) = (mount.driver.config.lock(), &mount.driver.switcher);
        let add = &mut |path, group_id: GroupId| self.cgroups.push((path, group_id.own));
        match kind {
            Kind::Bindings if switcher.binding_count() > 0 => switcher.for_each_binding(add),
            Kind::Watches if switcher.watch_count() > 0 => switcher.for_each_watch(add),
            _ => return Ok(()),
        }
        group::visit_tree(&mount.root, &mut |visit| {
            if let Some(index) = visit.index {
                let start = self.paths.len();
                self.paths.write_fmt(visit.path)?;
                self.groups.push((index.0, start..self.paths.len()));
            }
            Ok(())
        })
    }

    fn path_of(&self, group: GroupIndex) -> Option<&[u8]> {
        let found = self
            .groups
            .binary_search_by_key(&group.0, |(index, _)| *index);
        self.paths.get(self.groups.get(found.ok()?)?.1.clone())
    }
}

/// Shows those that the reader's cgroup namespace can see, in the order of their paths.
pub(crate) fn show(mount: &Mount, kind: Kind, out: &mut Text) -> Outcome {
    let (root, listing) = (namespace_root()?, Listing::take(mount, kind)?);
    for (path, group) in listing.cgroups.iter() {
        let Some(path) = cgroup_path::seen_from(&root, path.as_ref()) else {
            continue;
        };
        let exists = cgroup::exists(path).map_err(|_| Refusal::OutOfMemory)?;
        write!(out, "{} ", Escaped(path))?;
        out.push(listing.path_of(*group).unwrap_or_default())?;
        out.push(if exists { b" present\n" } else { b" absent\n" })?;
    }
    Ok(())
}
