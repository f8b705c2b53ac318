// SPDX-License-Identifier: GPL-2.0

//! The rules of resctrl, free of the kernel.
//!
//! Kbuild compiles this folder into the module. Cargo compiles it as the library `resctrl-model`,
//! which the `resctrl` command and the tests use.
//!
//! Nothing here allocates: a type that needs memory borrows it or takes it from its creator. This
//! folder imports only `core` and itself, and `tools/dev/lint layers` checks that.

#![forbid(unsafe_code)]
#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unreachable,
    clippy::unwrap_used
)]

// Under Cargo this folder is the whole crate. The alias gives its files the same paths in both builds.
#[cfg(not(CONFIG_RUST))]
use crate as model;

pub mod allocation;
pub mod controller;
pub mod hardware;
pub mod ids;
pub mod limits;
pub mod membership;
pub mod monitoring;
pub mod numbering;
pub mod refusal;
pub mod sort;
pub mod text;
