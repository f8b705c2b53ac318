// SPDX-License-Identifier: GPL-2.0

//! Monitoring events, their counters, the supply of RMIDs, and the periodic work of a domain.

pub mod backend;
pub mod counter;
pub mod counts;
pub mod event;
pub mod rmid_pool;
pub mod round;
