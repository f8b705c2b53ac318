// SPDX-License-Identifier: GPL-2.0

//! The flags of `protect` and `blame`.

use std::ffi::OsString;
use std::time::Duration;

use clap::{ArgGroup, Args, ValueHint};
use libresctrl::filesystem::bandwidth::Limit;
use libresctrl::protect::request::{parse_bound, parse_floor, parse_interval, parse_slowdown};
use resctrl_model::allocation::share::Share;

#[derive(Args)]
#[command(group(ArgGroup::new("target").required(true)), group(ArgGroup::new("bound").requires("metric")))]
pub struct ProtectionArgs {
    /// The unit, pod (NAMESPACE/POD), container or virtual machine that matters
    #[arg(long, value_name = "NAME", value_hint = ValueHint::Other, group = "target")]
    pub service: Option<OsString>,
    /// Its cgroup instead, such as /system.slice/db.service
    #[arg(long, value_name = "PATH", value_hint = ValueHint::Other, group = "target")]
    pub cgroup: Option<OsString>,
    /// How much slower it may be than with its neighbours fenced hard [default: 10%]
    #[arg(long, value_name = "PERCENT", value_hint = ValueHint::Other)]
    #[arg(value_parser = parse_slowdown, conflicts_with = "bound")]
    pub slowdown: Option<f64>,
    /// Judge it by the number that this shell command prints, and not by its CPI
    #[arg(long, value_name = "COMMAND", value_hint = ValueHint::CommandString)]
    pub metric: Option<OsString>,
    /// The metric is to stay below this
    #[arg(long, value_name = "N", value_hint = ValueHint::Other, value_parser = parse_bound, group = "bound")]
    pub below: Option<f64>,
    /// The metric is to stay above this
    #[arg(long, value_name = "N", value_hint = ValueHint::Other, value_parser = parse_bound, group = "bound")]
    pub above: Option<f64>,
    /// Never fence this neighbour; * is a wildcard
    #[arg(long, value_name = "NAME", value_hint = ValueHint::Other)]
    pub spare: Vec<OsString>,
    /// The least of each L3 cache that a fence leaves, such as 25% or 8MiB [default: one way]
    #[arg(long, value_name = "SHARE", value_hint = ValueHint::Other, value_parser = parse_floor)]
    pub floor: Option<Share>,
    /// The least bandwidth that a fence leaves, or `unlimited` [default: 10% on Intel, 2GB/s on AMD]
    #[arg(long, value_name = "LIMIT", value_hint = ValueHint::Other, value_parser = Limit::parse)]
    pub mb_floor: Option<Limit>,
}

#[derive(Args)]
#[command(mut_arg("metric", |metric| metric.requires("bound")))]
pub struct ProtectArgs {
    #[command(flatten)]
    pub protection: ProtectionArgs,
    /// The time between runs of the metric's command [default: 1]
    #[arg(long, value_name = "SECONDS", value_hint = ValueHint::Other)]
    #[arg(value_parser = parse_interval, requires = "metric")]
    pub interval: Option<Duration>,
    /// Say what it would try, and end without setting a fence
    #[arg(long)]
    pub dry_run: bool,
}

#[derive(Args)]
pub struct BlameArgs {
    #[command(flatten)]
    pub protection: ProtectionArgs,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}
