// SPDX-License-Identifier: GPL-2.0

//! Tests of the model. Expected values come from the manuals, real processors and the C driver.

mod advice;
mod allocation;
mod bindings;
mod classes;
mod command_line;
mod controller;
mod counters;
mod cpus;
mod detection;
mod errata;
mod group_id;
mod hybrid;
mod layout;
mod numbering;
mod pids;
mod properties;
mod rmids;
mod schemata;
mod share;
mod sort;
mod support;
mod typed_input;
mod watches;
