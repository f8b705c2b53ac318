// SPDX-License-Identifier: GPL-2.0

//! What goes into the policy, and what comes out.

use std::collections::{BTreeMap, BTreeSet};

use super::Estimate;

/// The part of the allowed slowdown at which neighbours are fenced. The rest is a reserve for the harm
/// that even the hardest fence lets through, which no experiment can see.
const TRIGGER: f64 = 0.65;

/// The part of the allowed slowdown that loosening may use up. The gap to [`TRIGGER`] is the dead band.
const AIM: f64 = 0.4;

/// While a metric misses its bound, a fence is worth having if it gains this much.
const WORTHWHILE_GAIN: f64 = 0.04;

/// What the service is to achieve.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Goal {
    /// To be at most this much slower than under the hardest fence. 0.1 is 10%.
    Slowdown(f64),
    /// To have a cost of at most 0.
    Bound,
}

impl Goal {
    fn allowance(self) -> f64 {
        match self {
            Self::Slowdown(slowdown) => slowdown.ln_1p(),
            Self::Bound => WORTHWHILE_GAIN / TRIGGER,
        }
    }

    /// Returns the harm above which the fence is tightened.
    pub(super) fn trigger(self) -> f64 {
        self.allowance() * TRIGGER
    }

    /// Returns the harm up to which the fence is loosened.
    pub(super) fn aim(self) -> f64 {
        self.allowance() * AIM
    }
}

/// The levels that a fence can have. Level 0 is the hardest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Levels {
    pub count: usize,
    /// This many levels, from 0 on, have the fewest ways and also limit bandwidth. The next has those
    /// ways and no limit, and each further one has more ways.
    pub throttled: usize,
}

/// Some neighbours, and how hard they are restricted. Without members it is no fence.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fence<N> {
    pub members: BTreeSet<N>,
    pub level: usize,
}

impl<N: Ord + Clone> Fence<N> {
    pub const NONE: Self = Self::hardest(BTreeSet::new());

    pub const fn hardest(members: BTreeSet<N>) -> Self {
        Self { members, level: 0 }
    }

    pub fn is_none(&self) -> bool {
        self.members.is_empty()
    }

    pub(super) fn without(&self, member: &N) -> Self {
        let mut fence = self.clone();
        fence.members.remove(member);
        fence
    }

    pub(super) fn at(&self, level: usize) -> Self {
        let members = self.members.clone();
        Self { members, level }
    }
}

/// How the service did in one period.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reading {
    /// The logarithm of its CPI, or of the factor by which its metric misses the bound. Less is better.
    Cost(f64),
    /// It hardly ran.
    Idle,
    /// It could not be measured.
    Failed,
}

/// What was measured in one period, under the fence that the policy wanted.
#[derive(Clone, Debug)]
pub struct Sample<N> {
    pub seconds: f64,
    pub reading: Reading,
    /// The part of the cache that the service fills, from 0 to 1.
    pub occupancy: Option<f64>,
    /// Each neighbour that may be fenced, with its traffic in sizes of the cache a second.
    pub traffic: BTreeMap<N, f64>,
}

/// What an experiment has shown about a fence.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Evidence {
    /// The service's cost under that fence, less its cost under the fence before.
    Change(Estimate),
    /// The service's cost under that fence, for [`Goal::Bound`].
    Cost(Estimate),
}

/// Why a neighbour leaves the fence without an experiment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Departure {
    /// It has ended, or may no longer be fenced.
    Gone,
    /// It has hardly moved any memory for a while.
    Quiet,
    /// The protected service has not run for a while.
    ServiceIdle,
}

/// What the policy has decided, and why.
#[derive(Clone, Debug, PartialEq)]
pub enum Decision<N> {
    /// These neighbours now have the hardest fence. `harm` is what the service lost without it.
    Tightened {
        members: BTreeSet<N>,
        harm: Estimate,
    },
    /// The hardest fence makes the metric worse, but this one brings it to `cost`, within its bound.
    Found {
        fence: Fence<N>,
        cost: Estimate,
    },
    /// The hardest fence around `suspects` gains too little to be kept.
    NoGain {
        suspects: BTreeSet<N>,
        harm: Estimate,
    },
    /// The metric misses its bound by `cost`, and no neighbour is busy enough to be the cause.
    NoSuspects {
        cost: Estimate,
    },
    /// The service does well enough with this neighbour outside the fence.
    Released(N, Evidence),
    /// The service does not.
    Kept(N, Evidence),
    /// The service does well enough with the fence at this level.
    Loosened(usize, Evidence),
    /// The search has ended at this fence. `meets_goal` is false if a metric still misses its bound.
    Settled {
        fence: Fence<N>,
        meets_goal: bool,
    },
    Departed(N, Departure),
}
