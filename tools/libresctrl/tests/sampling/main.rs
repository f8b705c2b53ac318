// SPDX-License-Identifier: GPL-2.0

//! Counts that never fall, and the history.

mod history;
mod ledger;
