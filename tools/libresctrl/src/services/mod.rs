// SPDX-License-Identifier: GPL-2.0

//! Services and containers: their cgroups, and the names that people use for them.

mod catalog;
pub(crate) mod paths;
mod runtimes;
mod service;
mod tree;

pub use catalog::{Catalog, NoSuchService};
pub use service::{Kind, Service};
pub(crate) use tree::cgroup_of;
pub use tree::Tree;
