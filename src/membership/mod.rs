// SPDX-License-Identifier: GPL-2.0

//! Which group each CPU, thread and bound or watched cgroup is in, and the context switch that loads the
//! group's ids into the processor.
//!
//! Every change is made under the configuration lock, except those that a fork or a cgroup
//! migration causes. This folder imports `hardware`, `model` and `sys`.

pub(crate) mod cgroups;
pub(crate) mod switch;
mod threads;
mod watches;
