// SPDX-License-Identifier: GPL-2.0

//! Drives the policy of `resctrl protect` through a model of one L3 cache and its memory.
//!
//! | Module | Holds |
//! | --- | --- |
//! | [`programs`], [`fit`] | How each program behaves alone, and where those figures come from |
//! | [`machine`] | How programs slow each other |
//! | [`mixes`] | Seeded sets of programs, and what a sampler would measure of them |
//! | [`rules`] | `protect`, and the rules that it is compared with |
//! | [`scores`] | How well a rule does on the mixes |
//! | [`recorded`] | Replays of measurements from real machines |

pub mod csv;
pub mod fit;
pub mod machine;
pub mod mixes;
pub mod programs;
pub mod recorded;
pub mod rules;
pub mod scores;
