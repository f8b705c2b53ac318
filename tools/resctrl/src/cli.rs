// SPDX-License-Identifier: GPL-2.0

//! The command line. The doc comments of commands and fields are their help, and the manual page
//! and the shells' completions are made from them too.

mod protect;

use std::env;
use std::ffi::OsString;
use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use clap::{value_parser, Args, Parser, Subcommand, ValueEnum, ValueHint};
use libresctrl::allocation::{Allocation, DomainIds, Portion};
use libresctrl::filesystem::bandwidth::Limit;
use libresctrl::operations::Traffic;
use resctrl_model::allocation::share::quantity;
use resctrl_model::hardware::Resource;

use crate::output::harmless;
use crate::times::{duration, moment};

pub use protect::{BlameArgs, ProtectArgs, ProtectionArgs};

const VALUES: &str = "\
A SHARE is a percentage of the cache (25%), a size (8MiB), a mask (0xf0) or a range (50-75%).
A LIMIT is a percentage (50%), a rate (2GB/s, 500MiB/s) or `unlimited`.";

const KEYS: &str = "\
Keys: t, l, r, o and n sort; d shows domains; up and down scroll; q quits.
Enter shows the processes of a service, and Esc goes back.
With --at, left and right step by a sample, < and > by a minute, and [ and ] by an hour.";

const GROUP: &str = "NAME, NAME/mon_groups/NAME, or / for the default group";

#[derive(Parser)]
#[command(name = "resctrl", version, about)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

/// Parses the arguments of this process, or exits with help or an error.
pub fn parse() -> Command {
    // Describing every command to clap would be a large part of the cost of a scrape.
    #[derive(Parser)]
    struct Export {
        #[command(flatten)]
        args: ExportArgs,
    }
    let mut words = env::args_os().skip(1).peekable();
    let is_export = words.peek().is_some_and(|word| word == "export");
    match is_export.then(|| Export::try_parse_from(words)) {
        Some(Ok(export)) => Command::Export(export.args),
        _ => {
            Cli::try_parse()
                .unwrap_or_else(|error| refuse(error))
                .command
        }
    }
}

fn refuse(error: clap::Error) -> ! {
    if !error.use_stderr() {
        error.exit();
    }
    // The message repeats what was typed.
    let _ = io::stderr().write_all(harmless(&error.to_string()).as_bytes());
    std::process::exit(error.exit_code())
}

#[derive(Subcommand)]
pub enum Command {
    /// Show the machine's resources and each group
    Status(FormatArgs),
    /// Watch each group's cache occupancy and memory bandwidth
    #[command(after_help = KEYS)]
    Top(TopArgs),
    /// Find out by experiment which neighbours slow a service, and what would cure it
    Blame(BlameArgs),
    /// Fence the neighbours that slow a service, as little as will do, until stopped
    Protect(ProtectArgs),
    /// Run a command in a group of its own, and report what it used
    #[command(after_help = VALUES)]
    Run(RunArgs),
    /// Make or change a group
    #[command(after_help = VALUES)]
    Set(SetArgs),
    /// Remove a group
    Remove(RemoveArgs),
    /// Remove the groups that this command has made, and lift the default group's limits
    Reset(ResetArgs),
    /// Bring the filesystem to what a file describes
    Apply(ApplyArgs),
    /// Write a file from which `apply` makes today's groups
    Save(SaveArgs),
    /// Print or serve Prometheus metrics
    Export(ExportArgs),
    /// Keep a file in force, count every service, and record the history
    Daemon(DaemonArgs),
    /// Say why a feature is missing or a number looks wrong
    Doctor(FormatArgs),
}

#[derive(Args)]
pub struct FormatArgs {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct TopArgs {
    /// Watch services and containers, through monitor groups that it removes again
    #[arg(long)]
    pub cgroups: bool,
    /// Show the processes of this service
    #[arg(long, value_name = "SERVICE", value_hint = ValueHint::Other, conflicts_with = "cpi")]
    pub processes: Option<OsString>,
    /// Watch services, with this one's cycles per instruction and L3 misses
    #[arg(long, value_name = "SERVICE", value_hint = ValueHint::Other)]
    pub cpi: Vec<OsString>,
    /// Show the services as the daemon recorded them: 03:00, -2h or "2026-05-17 03:00"
    #[arg(long, value_name = "TIME", value_hint = ValueHint::Other, value_parser = moment)]
    #[arg(allow_hyphen_values = true, conflicts_with_all = ["processes", "cpi", "interval"])]
    pub at: Option<f64>,
    /// Show each L3 cache by itself
    #[arg(long)]
    pub domains: bool,
    /// The order of the rows
    #[arg(long, value_name = "COLUMN", value_hint = ValueHint::Other, default_value = "total")]
    pub sort: Order,
    /// The time between samples
    #[arg(long, value_name = "SECONDS", value_hint = ValueHint::Other)]
    #[arg(value_parser = interval, default_value = "1")]
    pub interval: Duration,
    /// End after N samples
    #[arg(long, value_name = "N", value_hint = ValueHint::Other)]
    #[arg(value_parser = value_parser!(u64).range(1..))]
    pub count: Option<u64>,
    /// Print lines, as it does without a terminal
    #[arg(long)]
    pub batch: bool,
    /// Print one line of JSON for each sample
    #[arg(long)]
    pub json: bool,
}

/// The column that orders the rows of `top`.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Order {
    Total,
    Local,
    Remote,
    Occupancy,
    Name,
}

#[derive(Args)]
pub struct AllocationArgs {
    /// Its part of each L3 cache
    #[arg(long, value_name = "SHARE", value_hint = ValueHint::Other)]
    l3: Option<Portion>,
    /// Its part of each L2 cache
    #[arg(long, value_name = "SHARE", value_hint = ValueHint::Other)]
    l2: Option<Portion>,
    /// Its memory bandwidth from each L3 cache
    #[arg(long, value_name = "LIMIT", value_hint = ValueHint::Other, value_parser = Limit::parse)]
    mb: Option<Limit>,
    /// Its memory bandwidth in all, under the mount option mba_system
    #[arg(long, value_name = "LIMIT", value_hint = ValueHint::Other, value_parser = Limit::parse)]
    mb_system: Option<Limit>,
    /// Let the rate count only traffic to local memory
    #[arg(long)]
    local_traffic: bool,
}

impl AllocationArgs {
    pub fn traffic(&self) -> Traffic {
        match self.local_traffic {
            true => Traffic::Local,
            false => Traffic::All,
        }
    }
}

impl From<AllocationArgs> for Allocation {
    fn from(flags: AllocationArgs) -> Self {
        fn given<T>(flags: [(Resource, Option<T>); 2]) -> Vec<(Resource, T)> {
            let given = |(resource, value): (_, Option<T>)| Some((resource, value?));
            flags.into_iter().filter_map(given).collect()
        }
        Self {
            caches: given([(Resource::L3, flags.l3), (Resource::L2, flags.l2)]),
            limits: given([
                (Resource::Mb, flags.mb),
                (Resource::MbSystem, flags.mb_system),
            ]),
            domains: None,
        }
    }
}

#[derive(Args)]
pub struct RunArgs {
    #[command(flatten)]
    pub allocation: AllocationArgs,
    /// Join this existing group, and execute the command in place, with no report
    #[arg(long, value_name = "GROUP", value_hint = ValueHint::Other, conflicts_with = "AllocationArgs")]
    pub group: Option<OsString>,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, value_hint = ValueHint::CommandWithArguments)]
    pub command: Vec<OsString>,
}

#[derive(Args)]
pub struct SetArgs {
    #[arg(help = GROUP, value_hint = ValueHint::Other)]
    pub group: OsString,
    #[command(flatten)]
    pub allocation: AllocationArgs,
    /// Change only these caches, such as 0,2-3; `status` lists them
    #[arg(long, value_name = "IDS", value_hint = ValueHint::Other)]
    pub domains: Option<DomainIds>,
    /// Its CPUs, such as 2-5,8
    #[arg(long, value_name = "LIST", value_hint = ValueHint::Other)]
    pub cpus: Option<String>,
    /// Bind a unit, a pod (NAMESPACE/POD), a container or a virtual machine to it; * is a wildcard
    #[arg(long, value_name = "NAME", value_hint = ValueHint::Other)]
    pub service: Vec<OsString>,
    /// Bind a cgroup to it, such as /system.slice/db.service
    #[arg(long, value_name = "PATH", value_hint = ValueHint::Other)]
    pub cgroup: Vec<OsString>,
    /// End the binding of a cgroup, or of a service by its name
    #[arg(long, value_name = "PATH", value_hint = ValueHint::Other)]
    pub unbind: Vec<OsString>,
    /// Succeed even if there is no such binding to end
    #[arg(long, requires = "unbind")]
    pub if_present: bool,
    /// Move a process to it, with all its threads
    #[arg(long, value_name = "PID", value_hint = ValueHint::Other)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    pub pid: Vec<u32>,
    /// Let no other group have its ways
    #[arg(long)]
    pub exclusive: bool,
    /// Let other groups have its ways again
    #[arg(long, conflicts_with = "exclusive")]
    pub shareable: bool,
    /// Take the ways from the groups that have them
    #[arg(long, requires = "exclusive")]
    pub take: bool,
    /// Have the daemon undo the change after this long, such as 2h or 1h30m
    #[arg(long = "for", value_name = "TIME", value_hint = ValueHint::Other)]
    #[arg(value_parser = duration, conflicts_with = "take")]
    pub duration: Option<Duration>,
    #[command(flatten)]
    pub change: ChangeArgs,
}

#[derive(Args)]
pub struct ChangeArgs {
    /// Print the changes, and make none
    #[arg(long)]
    pub dry_run: bool,
    /// Print the changes as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct RemoveArgs {
    #[arg(help = GROUP, value_hint = ValueHint::Other)]
    pub group: OsString,
    /// Succeed even if there is no such group
    #[arg(long)]
    pub if_present: bool,
    #[command(flatten)]
    pub change: ChangeArgs,
}

#[derive(Args)]
pub struct ResetArgs {
    /// Remove the groups of other programs too
    #[arg(long)]
    pub all: bool,
    #[command(flatten)]
    pub change: ChangeArgs,
}

#[derive(Args)]
pub struct ApplyArgs {
    /// YAML in goresctrl's format, or - for standard input
    pub file: PathBuf,
    /// Print the changes, and make none
    #[arg(long)]
    pub dry_run: bool,
    /// Change nothing, and exit with 0 if the machine matches the file, 1 if not, or 2 on an error
    #[arg(long, conflicts_with = "dry_run")]
    pub check: bool,
    /// Remove the groups that the file does not name, whoever has made them
    #[arg(long)]
    pub prune: bool,
    /// Succeed on a machine that has no resctrl filesystem
    #[arg(long)]
    pub if_supported: bool,
    /// Print the changes as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct SaveArgs {
    /// The file to replace in one step; without one, standard output
    pub file: Option<PathBuf>,
    /// Keep the passing groups of libvirt, container runtimes and pqos too
    #[arg(long)]
    pub all: bool,
}

#[derive(Args)]
pub struct ExportArgs {
    /// Replace this file with them
    #[arg(long, value_name = "PATH", value_hint = ValueHint::FilePath)]
    pub textfile: Option<PathBuf>,
    /// Serve them at /metrics; on loopback if only a port is given
    #[arg(long, value_name = "ADDRESS", value_hint = ValueHint::Other)]
    #[arg(value_parser = address, conflicts_with = "textfile")]
    pub listen: Option<SocketAddr>,
}

#[derive(Args)]
pub struct DaemonArgs {
    /// The file to keep in force, which may be absent
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, default_value = libresctrl::config::FILE)]
    pub config: PathBuf,
    /// Serve metrics at /metrics; on loopback if only a port is given
    #[arg(long, value_name = "ADDRESS", value_hint = ValueHint::Other, value_parser = address)]
    pub listen: Option<SocketAddr>,
    /// Change no fence, and only export how the groups differ from the file
    #[arg(long)]
    pub report_only: bool,
    /// How far back the history goes
    #[arg(long, value_name = "TIME", value_hint = ValueHint::Other, value_parser = duration, default_value = "7d")]
    pub history_age: Duration,
    /// The most that the history takes on disk
    #[arg(long, value_name = "SIZE", value_hint = ValueHint::Other, value_parser = disk_size, default_value = "256MiB")]
    pub history_size: u64,
    /// Have the daemon that runs read its file again, and fail if the file is bad
    #[arg(long, exclusive = true)]
    pub reload: bool,
}

fn disk_size(typed: &str) -> Result<u64, &'static str> {
    let units: [(&[&str], u64); 4] = [
        (&["MiB", "M"], 1 << 20),
        (&["GiB", "G"], 1 << 30),
        (&["MB"], 1_000_000),
        (&["GB"], 1_000_000_000),
    ];
    let bytes = quantity(typed.trim().as_bytes(), &units).filter(|&it| it >= 1_000_000);
    bytes.ok_or("write a size of 1MB or more, such as 256MiB or 1GiB")
}

fn interval(typed: &str) -> Result<Duration, &'static str> {
    let seconds = typed.strip_suffix('s').unwrap_or(typed).parse().ok();
    let seconds = seconds.filter(|it| (0.05..=86_400.0).contains(it));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or("write seconds from 0.05 to 86400, such as 0.5")
}

fn address(typed: &str) -> Result<SocketAddr, &'static str> {
    let port = typed.strip_prefix("localhost:").or(typed.strip_prefix(':'));
    let address = match port.unwrap_or(typed).parse() {
        Ok(port) => Some((Ipv4Addr::LOCALHOST, port).into()),
        Err(_) => typed.parse().ok(),
    };
    address.ok_or("write a port such as 9820, or an address such as 0.0.0.0:9820 or [::1]:9820")
}
