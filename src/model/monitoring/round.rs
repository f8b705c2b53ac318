// SPDX-License-Identifier: GPL-2.0

//! One round of a domain's worker: which counters it reads, and how long it then sleeps.

use crate::model::ids::{Closid, Rmid, RmidSet};
use crate::model::monitoring::backend::Backend;
use crate::model::monitoring::counter::Monitoring;
use crate::model::monitoring::counts::DomainCounts;

/// The time between two polls of all counters. The narrowest counter wraps after about 412 GB.
pub const POLL_MS: u32 = 1000;

const POLL_NS: u64 = POLL_MS as u64 * 1_000_000;

/// How a round reaches the counts of its domain, which readers and commands use too.
///
/// The driver holds a lock for each call, and releases it now and then during the long ones. So the
/// groups and the limits may change at any point of a round.
pub trait RoundContext {
    /// The backend of the counts.
    type Backend: Backend;

    /// Returns the properties of the counters.
    fn monitoring(&self) -> &Monitoring;

    /// Returns the time on the clock of [`Backend::now_ns`].
    fn now_ns(&self) -> u64;

    /// Runs `action`, which must not touch registers.
    fn with_counts<R>(&self, action: impl FnOnce(&mut DomainCounts<Self::Backend>) -> R) -> R;

    /// Calls `visit`, which may touch registers, for each RMID in one `set` of the counts. Returns
    /// `None` if the caller's CPU has left the domain.
    #[must_use]
    fn for_each_rmid(
        &self,
        set: fn(&DomainCounts<Self::Backend>) -> &RmidSet,
        visit: impl Fn(&mut DomainCounts<Self::Backend>, Rmid) + Sync,
    ) -> Option<()>;

    /// Calls `visit`, which may touch registers, for each of `closids`. Returns `None` if the
    /// caller's CPU has left the domain.
    fn for_each_class(
        &self,
        closids: impl Iterator<Item = Closid> + Send,
        visit: impl Fn(&mut DomainCounts<Self::Backend>, Closid) + Send,
    ) -> Option<()>;

    /// Frees the RMIDs in limbo whose occupancy has fallen below the threshold.
    fn check_limbo(&self);
}

/// What is to follow a round.
pub struct Next {
    /// Whether a [`poll`] is due. It can take far longer than a round, so later rounds may
    /// interrupt it.
    pub poll: bool,
    /// The milliseconds until the next round, if there is any work left.
    pub delay_ms: Option<u32>,
}

/// Does one round. `poll_due_ns` is the time of the next poll, which the caller keeps from round to
/// round.
pub fn run(domain: &impl RoundContext, poll_due_ns: &mut u64) -> Next {
    let counts_traffic = domain.monitoring().bandwidth_events().next().is_some();
    let (limited, polling) = domain.with_counts(|counts| {
        let counting = counts_traffic && !counts.active.is_empty();
        let polling = counting || !counts.limbo.is_empty();
        (counts.sampler.any_limited(), polling)
    });

    let next_sample = if limited { sample(domain) } else { None };
    // Without a limit the worker wakes only to poll. With one, most rounds are too early for that.
    let now = domain.now_ns();
    let due = !limited || now >= *poll_due_ns;
    if due {
        *poll_due_ns = now.saturating_add(POLL_NS);
    }
    Next {
        poll: polling && due,
        delay_ms: next_sample.or(polling.then_some(POLL_MS)),
    }
}

/// Reads every bandwidth counter before it can wrap, and checks limbo. Returns `None` if it was cut
/// short.
pub fn poll(domain: &impl RoundContext) -> Option<()> {
    let start = domain.now_ns();
    for event in domain.monitoring().bandwidth_events() {
        domain.for_each_rmid(|it| &it.active, |it, rmid| it.poll_event(rmid, event))?;
    }
    let in_limbo = domain.with_counts(|counts| {
        counts.polled_at_ns = start;
        !counts.limbo.is_empty()
    });
    if in_limbo {
        domain.check_limbo();
    }
    Some(())
}

/// Samples each class that has a limit, and returns the milliseconds until the next sample.
fn sample(domain: &impl RoundContext) -> Option<u32> {
    domain.for_each_rmid(|counts| &counts.limited, DomainCounts::poll_for_limit)?;
    let closids = domain.with_counts(|counts| counts.sampler.limited_closids());
    domain.for_each_class(closids, |counts, closid| counts.end_sample(closid))?;
    domain.with_counts(|counts| counts.sampler.interval_ms())
}
