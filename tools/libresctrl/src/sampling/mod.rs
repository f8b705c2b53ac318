// SPDX-License-Identifier: GPL-2.0

//! From counters to figures: who fills the cache, and who moves memory.
//!
//! A [`Sampler`] reads the counters, and a [`History`] turns successive readings into [`Usage`].

pub(crate) mod assignable;
mod figures;
mod history;
pub(crate) mod rate_limits;
mod sampler;
pub(crate) mod untracked;

pub use figures::{Figure, Throttled, Usage};
pub use history::{History, Series};
pub use sampler::{Observation, Sampler, Scope, Subject};
