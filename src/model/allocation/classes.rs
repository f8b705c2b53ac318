// SPDX-License-Identifier: GPL-2.0

//! Choosing the hardware class (CLOSID) of a control group.
//!
//! Each group has a class of its own, unless the mount has `shared_closids`. Then groups with equal
//! schemata share a class. A group whose schemata changes moves to another class, so the other
//! groups are not affected.

use crate::model::allocation::layout::Schema;
use crate::model::allocation::mode::Mode;
use crate::model::allocation::values::Values;
use crate::model::allocation::{Allocations, ClassState, ClassUsers};
use crate::model::ids::Closid;
use crate::model::refusal::{Outcome, Refusal};

/// The class that a group gets for its staged values, and the class that it had.
///
/// To carry out the choice: [enter](ClassChoice::enter) the new class, commit the staged values to
/// it, move the group's members there, and only then [leave](ClassChoice::leave) the old class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClassChoice {
    from: Option<Closid>,
    to: Closid,
}

impl ClassChoice {
    /// Chooses the class for a group that will be in `mode`. `from` is the group's current class,
    /// or `None` for a new group.
    #[inline]
    pub fn plan<P>(
        all: &mut Allocations<'_, P>,
        from: Option<Closid>,
        mode: Mode,
    ) -> Outcome<Self> {
        let to = match from {
            _ if all.layout.options.shared_closids => choose_shared(all, from, mode)?,
            Some(own) => own,
            None => free_class(all).ok_or(Refusal::NoClosid(all.layout.closids()))?,
        };
        Ok(Self { from, to })
    }

    /// Returns the class that the group will have.
    pub fn closid(self) -> Closid {
        self.to
    }

    /// Returns the group's old class, if the group has to move.
    pub fn left(self) -> Option<Closid> {
        self.from.filter(|&from| from != self.to)
    }

    /// Records that the group uses its new class. `alone` holds the group's mode and event, which
    /// apply unless it joins a class that is already in use.
    pub fn enter<P>(self, all: &mut Allocations<'_, P>, alone: ClassUsers) {
        let joins = self.from != Some(self.to);
        match all.users(self.to) {
            Some(users) if joins => users.groups = users.groups.saturating_add(1),
            Some(users) => (users.mode, users.event) = (alone.mode, alone.event),
            None => all.set_class(self.to, ClassState::Group(alone)),
        }
    }

    /// Tells whether the class `closid` becomes free if one group leaves it.
    pub fn is_last<P>(all: &mut Allocations<'_, P>, closid: Closid) -> bool {
        all.users(closid).is_none_or(|users| users.groups == 1)
    }

    /// Records that one group, or the I/O devices, stopped using `closid`. Tells whether the class
    /// is now free.
    pub fn leave<P>(all: &mut Allocations<'_, P>, closid: Closid) -> bool {
        let last = Self::is_last(all, closid);
        match all.users(closid) {
            Some(users) if !last => users.groups = users.groups.saturating_sub(1),
            _ => all.set_class(closid, ClassState::Free),
        }
        last
    }
}

fn free_class<P>(all: &Allocations<'_, P>) -> Option<Closid> {
    let index = all
        .classes
        .iter()
        .position(|class| *class == ClassState::Free)?;
    Some(Closid(index as u16))
}

/// Tells whether `test` holds for every entry of every line.
fn everywhere<P>(
    all: &mut Allocations<'_, P>,
    mut test: impl FnMut(&Schema, &mut Values) -> bool,
) -> bool {
    let layout = all.layout;
    let in_domains = all.domains.iter_mut().all(|domain| {
        let resource = domain.resource;
        let mut lines = layout
            .schemas()
            .filter(|it| it.control.resource == resource);
        lines.all(|schema| test(schema, &mut domain.values))
    });
    in_domains && layout.system_line().is_none_or(|it| test(it, all.system))
}

/// Tells whether `value` is a bandwidth limit in bytes rather than percent. A group with such a
/// limit cannot share its class, since the other groups' traffic would count against the limit.
pub fn is_absolute_limit(schema: &Schema, value: u32) -> bool {
    let is_rate = schema.in_mbps || schema.control.bandwidth().is_some_and(|it| !it.percent);
    is_rate && value != schema.unrestricted()
}

/// Chooses a class under `shared_closids`. First stages the group's unchanged values too, so that
/// its whole schemata can be compared with each class.
#[inline(never)]
fn choose_shared<P>(
    all: &mut Allocations<'_, P>,
    from: Option<Closid>,
    mode: Mode,
) -> Outcome<Closid> {
    let mut may_share = mode.may_share_class();
    everywhere(all, |schema, values| {
        let kept = from.map_or(schema.unrestricted(), |from| values.get(schema, from));
        may_share &= !is_absolute_limit(schema, *values.staged(schema).get_or_insert(kept));
        true
    });
    let own = from.filter(|&from| ClassChoice::is_last(all, from));
    let all_closids = all.layout.closids();

    let mut fits = |closid: Closid| {
        all.users(closid)
            .is_some_and(|it| it.mode.may_share_class())
            && everywhere(all, |schema, values| {
                Some(values.get(schema, closid)) == *values.staged(schema)
            })
    };
    // Two classes can become equal when a domain goes offline. Try the group's current class first,
    // so that a group which shares it does not move needlessly.
    let shared = from.filter(|_| own.is_none());
    let others = (0..all_closids)
        .map(Closid)
        .filter(|&closid| Some(closid) != from);
    let equal = may_share.then(|| shared.into_iter().chain(others).find(|&it| fits(it)));

    let found = equal.flatten().or(own).or_else(|| free_class(all));
    found.ok_or_else(|| {
        let used = all
            .classes
            .iter()
            .filter(|it| matches!(it, ClassState::Group(_)));
        let of_devices = all.classes.contains(&ClassState::Devices);
        let count = all.layout.closids().saturating_sub(of_devices.into());
        Refusal::NoSharedClass(used.count(), count)
    })
}
