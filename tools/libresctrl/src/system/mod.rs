// SPDX-License-Identifier: GPL-2.0

//! The traits through which the library reaches the machine.
//!
//! [`crate::linux`] implements them with system calls, and tests implement them with a fake. Every
//! [`io::Error`] carries an errno, since the library acts on the number.

pub mod features;
mod processor;
pub mod topology;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use crate::filesystem::cpus::Cpus;
use crate::filesystem::path::Cgroup;
use crate::Notice;

pub use processor::Processor;

/// The unit of the daemon.
pub const DAEMON_UNIT: &str = "resctrl-daemon.service";

/// Everything outside the library. Clones refer to the same machine.
#[derive(Clone)]
pub struct System {
    pub mounts: Arc<dyn Mounts>,
    pub kernel: Arc<dyn Kernel>,
    pub processor: Processor,
    pub units: Arc<dyn Units>,
    pub log: Arc<dyn Log>,
    pub clock: Arc<dyn Clock>,
    pub daemon: Arc<dyn Daemon>,
    /// Whether this process, or one that is about to start, will keep the threads of bound cgroups
    /// in their groups. The C driver takes bindings only then, or while the daemon runs.
    pub follows_cgroups: bool,
    /// Receives progress and warnings as they arise.
    pub notify: Arc<dyn Fn(Notice) + Send + Sync>,
}

impl System {
    /// Reads a text file, without the white space around it. One that cannot be read counts as empty.
    pub(crate) fn read_text(&self, path: &str) -> String {
        let bytes = self.kernel.read(Path::new(path)).unwrap_or_default();
        String::from_utf8_lossy(&bytes).trim().to_owned()
    }

    /// Tells whether some program keeps the threads of bound cgroups in their groups on the C driver.
    pub(crate) fn has_follower(&self) -> bool {
        self.follows_cgroups || self.daemon.keeps_fences()
    }

    /// Tells whether systemd starts the daemon at boot.
    pub fn has_enabled_daemon(&self) -> bool {
        let state = self.units.state(DAEMON_UNIT).ok().flatten();
        state.is_some_and(|it| it.is_enabled)
    }

    /// Reads the time of day, in seconds since 1970.
    pub fn unix_time(&self) -> f64 {
        let time = self.clock.date().duration_since(SystemTime::UNIX_EPOCH);
        time.unwrap_or_default().as_secs_f64()
    }

    /// Tells whether this process has `CAP_SYS_ADMIN`, which reading a group's owner takes.
    pub fn is_administrator(&self) -> bool {
        const CAP_SYS_ADMIN: u64 = 1 << 21;
        let status = self.read_text("/proc/self/status");
        let effective = status.lines().find_map(|it| it.strip_prefix("CapEff:"));
        let effective = effective.and_then(|it| u64::from_str_radix(it.trim(), 16).ok());
        // Only the first user namespace counts, and it maps every id.
        let ids = self.read_text("/proc/self/uid_map");
        effective.is_some_and(|it| it & CAP_SYS_ADMIN != 0)
            && (ids.is_empty() || ids.ends_with(&u32::MAX.to_string()))
    }
}

/// Holds something, such as a lock, until it is dropped.
pub type Guard = Box<dyn Send>;

/// The two kinds of `flock`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LockKind {
    Shared,
    Exclusive,
}

/// The files and directories of a resctrl mount.
///
/// Paths are relative to the top of the mount, such as `db/schemata`. The top is the empty path.
pub trait Resctrl: Send + Sync {
    /// Reads a whole file.
    fn read(&self, path: &Path) -> io::Result<Vec<u8>>;

    /// Passes `bytes` to an existing file in one `write`.
    fn write(&self, path: &Path, bytes: &[u8]) -> io::Result<()>;

    /// Makes a directory.
    fn mkdir(&self, path: &Path) -> io::Result<()>;

    /// Removes a directory.
    fn rmdir(&self, path: &Path) -> io::Result<()>;

    /// Renames a directory.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;

    /// Returns the names of the directories in a directory, in any order.
    fn subdirectories(&self, path: &Path) -> io::Result<Vec<Vec<u8>>>;

    /// Tells whether a file or a directory exists.
    fn exists(&self, path: &Path) -> bool;

    /// Reads an extended attribute, or fails with `ENODATA` if there is none of that name.
    fn attribute(&self, path: &Path, name: &str) -> io::Result<Vec<u8>>;

    /// Sets an extended attribute.
    fn set_attribute(&self, path: &Path, name: &str, value: &[u8]) -> io::Result<()>;

    /// Takes `flock` on a directory, or fails with `EWOULDBLOCK` if another holder is in the way.
    fn try_lock(&self, path: &Path, kind: LockKind) -> io::Result<Guard>;

    /// Lists the processes that hold `flock` on a directory, as far as they can be seen.
    fn lock_holders(&self, path: &Path) -> Vec<u32>;

    /// Keeps the top directory open, so that an unmount fails with `EBUSY`.
    fn keep_mounted(&self) -> io::Result<Guard>;
}

/// A resctrl filesystem in the mount table.
pub struct MountEntry {
    pub point: PathBuf,
    /// The names of the filesystem's options. Those that are not resctrl's are ignored.
    pub options: Vec<String>,
    pub files: Arc<dyn Resctrl>,
}

/// The mount table of this process.
pub trait Mounts: Send + Sync {
    /// Finds the top of the resctrl filesystem. A writable mount is preferred.
    fn resctrl(&self) -> io::Result<Option<MountEntry>>;

    /// Finds the top of the unified cgroup hierarchy, or of this process's cgroup namespace.
    fn cgroups(&self) -> io::Result<Option<Arc<dyn Cgroups>>>;

    /// Names this process's cgroup namespace, unless that is the machine's own.
    fn cgroup_namespace(&self) -> Option<String>;

    /// Names this process's mount namespace, if a mount on `point` would not reach the machine's own.
    fn private_namespace(&self, point: &Path) -> Option<String>;

    /// Mounts resctrl on `point`. Commas separate the `options`.
    fn mount(&self, point: &Path, options: &str) -> io::Result<()>;

    /// Like [`Mounts::mount`], but in the mount namespace of process 1.
    fn mount_for_machine(&self, point: &Path, options: &str) -> io::Result<()>;

    /// Unmounts `point`.
    fn unmount(&self, point: &Path) -> io::Result<()>;
}

/// The unified cgroup hierarchy.
pub trait Cgroups: Send + Sync {
    /// Returns the names of the cgroups directly below `cgroup`, in any order.
    fn children(&self, cgroup: &Cgroup) -> io::Result<Vec<Vec<u8>>>;

    /// Returns the ids of the threads in `cgroup` itself. One in another pid namespace shows as 0.
    fn threads(&self, cgroup: &Cgroup) -> io::Result<Vec<u32>>;

    /// Returns a number that changes when `cgroup` is removed and made again.
    fn id(&self, cgroup: &Cgroup) -> io::Result<u64>;

    /// Opens a queue that is told when cgroups are made and removed.
    fn events(&self) -> io::Result<Box<dyn CgroupEvents>>;

    /// Starts to count what the threads in and below `cgroup` do on `cpu`.
    fn count_cycles(&self, cgroup: &Cgroup, cpu: u32) -> io::Result<Box<dyn PerfEvents>>;
}

/// A change of the cgroup hierarchy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CgroupEvent {
    Made(Cgroup),
    Removed(Cgroup),
    /// Some events have been lost.
    Overflow,
}

/// A queue of changes of the cgroup hierarchy.
pub trait CgroupEvents: Send {
    /// Adds the cgroups directly below `cgroup` to those that are reported.
    fn follow(&mut self, cgroup: &Cgroup) -> io::Result<()>;

    /// Returns the events that are waiting, oldest first.
    fn take(&mut self) -> Vec<CgroupEvent>;
}

/// What the PMU has counted so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PerfCounts {
    pub cycles: u64,
    pub instructions: u64,
    /// `None` if the processor has no such event.
    pub l3_misses: Option<u64>,
    /// The nanoseconds for which the threads ran, and those of them for which the PMU was counting.
    pub enabled_ns: u64,
    pub running_ns: u64,
}

/// A group of perf events on one CPU, which counts until it is dropped.
pub trait PerfEvents: Send {
    fn read(&mut self) -> io::Result<PerfCounts>;
}

/// `resctrl daemon`, as the library sees it.
pub trait Daemon: Send + Sync {
    /// Tells whether it runs. Only root can tell.
    fn is_running(&self) -> bool;

    /// Tells whether it runs, and does more than report.
    fn keeps_fences(&self) -> bool;
}

/// What the kernel says about itself and its threads, in `/proc` and elsewhere.
pub trait Kernel: Send + Sync {
    /// Reads a whole file, such as `/proc/cmdline`.
    fn read(&self, path: &Path) -> io::Result<Vec<u8>>;

    /// Returns the names in a directory, such as `/proc/1/task`, in any order.
    fn list(&self, path: &Path) -> io::Result<Vec<Vec<u8>>>;

    /// Tells whether a path, such as `/sys/module/resctrl_rs`, exists.
    fn exists(&self, path: &Path) -> bool;

    /// Returns the id of this process.
    fn process_id(&self) -> u32;

    /// Tells whether this process is in the pid namespace that has every thread of the machine.
    fn sees_all_threads(&self) -> bool;

    /// Tells whether the affinity of `thread` includes any of `cpus`.
    fn may_run_on(&self, thread: u32, cpus: &Cpus) -> io::Result<bool>;

    /// Blocks the signals that end a program, in the calling thread, until the guard is dropped.
    fn defer_signals(&self) -> io::Result<Guard>;

    /// Tells whether such a signal has come while it was blocked. One that is ignored does not count.
    fn has_ending_signal(&self) -> bool;
}

/// A systemd unit that has a cgroup whenever it runs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unit {
    /// Its own name, not an alias.
    pub name: String,
    /// The name of the slice that it is in.
    pub slice: String,
}

/// Whether a unit starts at boot, and how its last start went.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct UnitState {
    pub is_enabled: bool,
    pub is_masked: bool,
    pub has_failed: bool,
}

/// systemd's units, running or not. A machine without systemd has none.
pub trait Units: Send + Sync {
    /// Returns the names of the services and slices, in any order.
    fn installed(&self) -> io::Result<Vec<String>>;

    /// Describes those of `names` that exist.
    fn look_up(&self, names: &[&str]) -> io::Result<Vec<Unit>>;

    /// Returns the state of a unit, if it is installed.
    fn state(&self, name: &str) -> io::Result<Option<UnitState>>;
}

/// The journal, or syslog.
pub trait Log: Send + Sync {
    /// Records each message, with who runs this process.
    fn write(&self, messages: &[String]) -> io::Result<()>;
}

/// The clocks.
pub trait Clock: Send + Sync {
    /// Reads the monotonic clock.
    fn now(&self) -> Instant;

    /// Reads the time of day.
    fn date(&self) -> SystemTime;

    /// Returns once [`Clock::now`] has advanced by `time`.
    fn sleep(&self, time: Duration);
}
