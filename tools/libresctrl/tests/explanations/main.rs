// SPDX-License-Identifier: GPL-2.0

//! What the library explains, and where it places ways, on the fake resctrl of `tests/fake`.

mod causes;
mod doctor;
mod placing;
mod support;

#[allow(dead_code)] // The model's tests use the rest.
#[path = "../../../../tests/model/support/processor.rs"]
mod processors;
