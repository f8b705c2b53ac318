// SPDX-License-Identifier: GPL-2.0

//! Why a call fails. Each message is complete by itself, and includes its cause.

use std::io;
use std::path::PathBuf;

use nix::errno::Errno;
use resctrl_model::hardware::Resource;

use crate::allocation::{DomainsError, WaysError};
use crate::change::{Obstacle, Refused, Rule};
use crate::config::Mistake;
use crate::filesystem::bandwidth::LimitError;
use crate::filesystem::cpus::CpuError;
use crate::filesystem::path::{GroupPath, NameError};
use crate::filesystem::MOUNT_POINT;
use crate::operations::{OtherOptions, SetError};
use crate::protect::ProtectError;
use crate::services::NoSuchService;

/// The result of a call to this library.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call to this library failed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A system call failed.
    #[error("{doing}: {cause}")]
    Io { doing: String, cause: io::Error },
    #[error(transparent)]
    Driver(#[from] DriverError),
    #[error("{group}: {cause}")]
    InGroup {
        group: GroupPath,
        cause: DriverError,
    },
    /// A file of the mount, or CPUID, does not say what it should.
    #[error("{0}")]
    Malformed(String),

    #[error("nothing is mounted; run `mount -t resctrl resctrl {MOUNT_POINT}`")]
    NotMounted,
    #[error("this machine has no resctrl filesystem; `resctrl doctor` says why")]
    NoFilesystem,
    #[error("resctrl is mounted, but in another mount namespace")]
    MountedElsewhere,
    /// Holds the name of the namespace.
    #[error(
        "nothing is mounted, and a mount made in the mount namespace {0} would vanish with it. \
         Mount {MOUNT_POINT} outside first, or run this outside: `nsenter -t 1 -m resctrl ...`"
    )]
    WouldVanish(String),
    /// Holds the names of the lock's holders.
    #[error("gave up waiting for the lock on the mount, held by {0}")]
    Locked(String),
    #[error("nothing is mounted, and only root may mount {MOUNT_POINT}")]
    MountDenied,
    #[error("cannot mount with {options}: {}", .why.as_deref().unwrap_or("the driver refuses that"))]
    MountOptions {
        options: String,
        why: Option<String>,
    },
    #[error("cannot mount {MOUNT_POINT}: {}; `resctrl doctor` says why", .0.desc())]
    MountFailed(Errno),
    #[error("resctrl has been unmounted")]
    Unmounted,

    /// The mount cannot allocate a resource. The text is that of `Machine::lacks`.
    #[error("{0}")]
    Lacks(String),
    #[error("there is no group {0}")]
    NoSuchGroup(GroupPath),
    #[error(transparent)]
    Name(#[from] NameError),
    #[error(transparent)]
    Service(#[from] NoSuchService),
    #[error(transparent)]
    Limit(#[from] LimitError),
    #[error(transparent)]
    Cpus(#[from] CpuError),
    #[error(transparent)]
    Ways(#[from] WaysError),
    #[error(transparent)]
    Domains(#[from] DomainsError),
    #[error(transparent)]
    Set(#[from] SetError),
    #[error(transparent)]
    Protect(#[from] ProtectError),

    #[error("only root, with CAP_SYS_ADMIN, can tell this command's groups from other programs'")]
    OwnersUnknown,
    #[error("there is no process {0}")]
    NoSuchProcess(u32),
    #[error("process {0} starts threads faster than they can be moved; start it with `resctrl run --group`")]
    ThreadsEscape(u32),
    #[error("--local-traffic needs a rate, such as --mb 2GB/s, and a mount with mba_MBps")]
    LocalNeedsController,
    /// The caller of `run` is in this exclusive group, and no flag names this cache.
    #[error(
        "the command would keep the ways of {0}, which is exclusive. Give it other ways with \
         --{flag}, or run it with `--group {word}`",
        flag = .1.name().to_lowercase(), word = .0.shell_word()
    )]
    InheritsExclusive(GroupPath, Resource),
    /// A change failed with the first error, and undoing it with the second.
    #[error("{}. Undoing the changes before it failed too: {}", .0[0], .0[1])]
    NotUndone(Box<[Error; 2]>),

    /// Holds the reason.
    #[error("cannot count cycles: {0}")]
    NoCycles(String),
    #[error("watching services needs cgroup2 to be mounted")]
    NoCgroups,
    /// This user may not make the monitor groups that watching services needs.
    #[error("watching services takes monitor groups: {0}")]
    CannotWatch(DriverError),
    /// A monitor group without a counter would hide its traffic from the limit of `group`.
    #[error(
        "the limit of {group} needs a bandwidth counter for the command, and none can be spared; \
         `echo default >{}/info/L3_MON/mbm_assign_mode` counts every group",
        .root.display()
    )]
    NoCounterForLimit { group: GroupPath, root: PathBuf },

    /// The configuration file is wrong. Nothing was written.
    #[error(transparent)]
    File(#[from] Mistake),
    #[error("the file is empty; to remove every group, let it say `partitions: {{}}`")]
    EmptyFile,
    #[error(transparent)]
    OtherOptions(OtherOptions),
    #[error("nothing is saved, since `apply` would refuse the file: {0}")]
    Unsavable(Box<Error>),
    /// The task breaks a rule of resctrl, and no group that the user has named is at fault.
    #[error(transparent)]
    Rule(Box<Rule>),
    /// The wanted state breaks a rule of resctrl. Nothing was written.
    #[error(transparent)]
    Obstacle(#[from] Obstacle),
    /// The driver refused a step of a plan.
    #[error(transparent)]
    Refused(#[from] Refused),
    /// An obstacle or a refused step, for the group that this line of the configuration file names.
    #[error("line {line}: {cause}")]
    OnLine { line: usize, cause: Box<Error> },
}

/// Why the driver did not carry out a write, a `mkdir` or a `rmdir`.
#[derive(Debug, thiserror::Error)]
pub enum DriverError {
    #[error("permission denied; run it as root")]
    PermissionDenied,
    /// The driver gave a reason in `info/last_cmd_status`.
    #[error("{reason}")]
    Explained { errno: Errno, reason: String },
    #[error("{0}")]
    Unexplained(io::Error),
}

/// Says what was being done when a system call failed.
pub(crate) trait Doing<T> {
    fn doing<S: Into<String>>(self, what: impl FnOnce() -> S) -> Result<T>;
}

impl<T> Doing<T> for io::Result<T> {
    fn doing<S: Into<String>>(self, what: impl FnOnce() -> S) -> Result<T> {
        self.map_err(|cause| Error::Io {
            doing: what().into(),
            cause,
        })
    }
}

/// Returns the number of an error.
pub(crate) fn errno(error: &io::Error) -> Errno {
    Errno::from_raw(error.raw_os_error().unwrap_or(0))
}
