// SPDX-License-Identifier: GPL-2.0

//! Planning, checking and undoing changes, on the fake resctrl of `tests/fake`.

mod by_hand;
mod cases;
mod checking;
mod classes;
mod files;
mod keeping;
mod mounting;
mod old_drivers;
mod planning;
mod properties;
mod rmids;
mod support;
mod undoing;

#[allow(dead_code)] // The model's tests use the rest.
#[path = "../../../../tests/model/support/processor.rs"]
mod processors;
