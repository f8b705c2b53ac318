// SPDX-License-Identifier: GPL-2.0

//! The resctrl filesystem: cache and memory bandwidth allocation and monitoring on x86.
//!
//! Imports point one way: `files` → `commands` → the shared state in `mount`, `driver` and `group`
//! and the folders that it uses → `hardware` → `model` and `sys`. `lifecycle` sits beside `files`,
//! at the top. `Documentation/architecture.md` has the layers, the locks and the lifetimes.

#![deny(unsafe_code)]
// A panic here is a kernel crash.
#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::string_slice,
    clippy::todo,
    clippy::unimplemented,
    clippy::unreachable,
    clippy::unwrap_used
)]

mod commands;
mod driver;
mod files;
mod group;
mod hardware;
mod lifecycle;
mod membership;
// The model is also built as a library, so its items are `pub`.
#[allow(unreachable_pub)]
mod model;
mod monitor;
mod mount;
mod pseudo_lock;
#[allow(unsafe_code)]
#[path = "../rust-bindings/mod.rs"]
mod sys;

use hardware::probe;
use kernel::prelude::*;
use lifecycle::{InTreeSettings, Takeover, Topology};

module! {
    type: ResctrlModule,
    name: "resctrl_rs",
    description: "Resource control filesystem for Intel RDT and AMD QoS",
    license: "GPL",
    alias: ["fs-resctrl"],
}

/// Everything that the loaded module owns. At unload the fields are dropped in this order.
struct ResctrlModule {
    _filesystem: sys::fs::Registration<files::Resctrl>,
    _topology: Topology,
    _settings: Option<InTreeSettings>,
    _takeover: Option<Takeover>,
}

impl kernel::Module for ResctrlModule {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        // Take over first, since even probing the registers would disturb a mounted in-tree driver.
        let takeover = Takeover::new()?;
        let hardware = probe::hardware()?;
        let settings = takeover.as_ref().map(|_| InTreeSettings::save(&hardware));
        let settings = settings.transpose()?;
        let origin = takeover.as_ref().map_or("", |_| "took over; ");
        let driver = driver::Driver::new(hardware, takeover.as_ref().map(|it| it.in_tree))?;
        let module = Self {
            _topology: Topology::new(&driver)?,
            _filesystem: sys::fs::Registration::new(files::Resctrl(driver))?,
            _settings: settings,
            _takeover: takeover,
        };
        pr_info!(
            "{}\n",
            format_args!("{origin}found{}", probe::Summary(&hardware))
        );
        Ok(module)
    }
}
