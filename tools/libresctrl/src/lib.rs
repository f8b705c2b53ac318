// SPDX-License-Identifier: GPL-2.0

//! Reads, changes and samples a resctrl filesystem, on the kernel's own driver or on the module.
//!
//! The library prints nothing and parses no arguments. A call returns its result or an [`Error`].
//! What cannot wait for the end of a call, such as a wait for a lock, is passed as a [`Notice`] to a
//! function that the caller supplies.
//!
//! # Example
//!
//! ```no_run
//! use libresctrl::config::Document;
//! use libresctrl::operations::{self, Applied, ApplyOptions};
//!
//! let system = libresctrl::linux::system(|notice| eprintln!("{notice}"));
//! let file = "partitions: {all: {l3Allocation: 100%, classes: {batch: {l3Allocation: 25%}}}}";
//! let document = Document::parse(file.as_bytes())?;
//! if let Applied::Effects(effects) = operations::apply(&system, &document, ApplyOptions::default())? {
//!     effects.iter().for_each(|effect| println!("{effect}"));
//! }
//! # Ok::<(), libresctrl::Error>(())
//! ```
//!
//! # Layout
//!
//! Start with [`operations`], which has one function for each whole task. The other modules are
//! the parts that those functions are made of.
//!
//! | Module | Holds |
//! | --- | --- |
//! | [`system`] | The traits through which everything else reaches the machine |
//! | [`linux`] | Their real implementation. Only [`history`] also makes system calls |
//! | [`filesystem`] | A mount, what it offers, and the state of its groups |
//! | [`config`] | The configuration file: from text to a wanted state, and back |
//! | [`allocation`] | From shares and limits to the masks and values of one group |
//! | [`change`] | The plan that leads from one state to another, or is undone |
//! | [`services`] | The cgroups of services and containers, and their names |
//! | [`sampling`] | From counters to the figures of groups, services and processes |
//! | [`keeping`] | Keeping a file in force, for the daemon |
//! | [`history`] | The daemon's record of figures and changes |
//! | [`protect`] | Finding the neighbours that slow a service, and fencing them |
//! | [`doctor`] | Checks of the machine and the mount, each with its fix |
//! | [`text`] | Names, sizes and lists as text |
//!
//! The rules of resctrl come from the crate `resctrl_model`, which the module compiles too.

#![deny(clippy::print_stdout, clippy::print_stderr)]

pub mod allocation;
pub mod change;
pub mod config;
pub mod doctor;
mod error;
pub mod filesystem;
pub mod history;
pub mod keeping;
pub mod linux;
mod notice;
pub mod operations;
pub mod protect;
pub mod sampling;
pub mod services;
pub mod system;
pub mod text;

pub use error::{DriverError, Error, Result};
pub use notice::Notice;
