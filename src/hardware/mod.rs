// SPDX-License-Identifier: GPL-2.0

//! Access to the processor: probing its features, and reading and writing its MSRs.
//!
//! This folder imports only `model`, `sys` and the `kernel` crate, so the rest of the driver may
//! use it freely. `tools/dev/lint layers` checks that.

pub(crate) mod cdp;
pub(crate) mod cpuset;
pub(crate) mod probe;
pub(crate) mod registers;
