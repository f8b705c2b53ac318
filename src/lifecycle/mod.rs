// SPDX-License-Identifier: GPL-2.0

//! Events that affect the whole driver: CPU hotplug, suspend, reboot, and taking over from the
//! in-tree driver at load and handing back at unload.
//!
//! This folder may import everything but `files` and `commands`. Only the entry point imports it.

mod hotplug;
mod in_tree_settings;
mod restore;
mod shutdown;
mod suspend;
mod takeover;

pub(crate) use hotplug::Topology;
pub(crate) use in_tree_settings::InTreeSettings;
pub(crate) use takeover::Takeover;
