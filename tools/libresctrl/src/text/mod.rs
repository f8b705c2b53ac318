// SPDX-License-Identifier: GPL-2.0

//! Names, sizes and lists as text, for messages and for the filesystem's files.

pub mod names;
pub mod similar;
pub mod units;
