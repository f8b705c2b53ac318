// SPDX-License-Identifier: GPL-2.0

//! A machine with resctrl, in memory, behind the traits of `libresctrl`.
//!
//! The rules are those of `resctrl_model`, called in the order in which `src/commands` calls them.
//! The program in `main.rs` compares the result with the module in a guest.
//!
//! The fake has no traffic, pseudo-locking, `io_alloc`, permissions or CPU hotplug. Each of its
//! processes has one thread, and a write to `tasks` takes effect line by line.

mod files;
mod groups;
mod members;
mod old_driver;
mod rmids;
mod services;
mod system;

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::{Duration, Instant};

use libresctrl::system::{LockKind, Processor, System};
use libresctrl::Notice;

use groups::Mounted;
use rmids::Rmids;
use services::Services;

/// The number of CPUs. A guest has as many by default.
pub const CPUS: u32 = 4;

/// The number of domains of each resource. A guest has as many by default.
pub const DOMAINS: u32 = 2;

/// The kinds of call on the files of the mount.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Read,
    List,
    Write,
    Mkdir,
    Rmdir,
    Rename,
    SetAttribute,
}

/// One call on the files of the mount.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Call {
    pub operation: Operation,
    pub path: PathBuf,
    /// What a write was given, the new path of a rename, or the name of an attribute that is read.
    pub text: String,
    /// Why the call failed, once it has.
    pub errno: Option<i32>,
}

impl Call {
    /// Tells whether the call is meant to change something.
    pub fn is_change(&self) -> bool {
        !matches!(self.operation, Operation::Read | Operation::List)
    }
}

type Interceptor = Box<dyn FnMut(&Call) -> Option<i32> + Send>;

/// All that can change. A `Weak` refers to a guard that the library may still hold.
struct Machine {
    processor: Processor,
    mounted: Option<Mounted>,
    /// Whether the library sees the files through [`old_driver::OldDriver`].
    has_old_driver: bool,
    rmids: Rmids,
    /// The clean path of each thread's cgroup.
    threads: BTreeMap<u32, Vec<u8>>,
    services: Services,
    started: Instant,
    now: Instant,
    has_daemon: bool,
    locks: Vec<(PathBuf, LockKind, Weak<()>)>,
    mount_users: Vec<Weak<()>>,
    deferred_signals: Weak<()>,
    /// When a signal that ends a program comes.
    signal_time: Option<Instant>,
    has_own_namespaces: bool,
    interceptor: Option<Interceptor>,
    calls: Vec<Call>,
    notices: Vec<Notice>,
}

/// The machine. Clones refer to the same one.
#[derive(Clone)]
pub struct Fake(Arc<Mutex<Machine>>);

impl Fake {
    /// Creates a machine with `processor`, on which nothing is mounted.
    pub fn new(processor: Processor) -> Self {
        let monitoring = processor.hardware().and_then(|it| it.monitoring);
        let monitoring = monitoring.expect("the fake needs a processor that monitors");
        let now = Instant::now();
        let fake = Self(Arc::new(Mutex::new(Machine {
            rmids: Rmids::new(&monitoring, &processor),
            processor,
            mounted: None,
            has_old_driver: false,
            threads: BTreeMap::new(),
            services: Services::default(),
            started: now,
            now,
            has_daemon: false,
            locks: Vec::new(),
            mount_users: Vec::new(),
            deferred_signals: Weak::new(),
            signal_time: None,
            has_own_namespaces: false,
            interceptor: None,
            calls: Vec::new(),
            notices: Vec::new(),
        })));
        fake.set_root(true);
        fake
    }

    fn machine(&self) -> MutexGuard<'_, Machine> {
        self.0.lock().unwrap()
    }

    /// Returns the machine in the form that the library takes.
    pub fn system(&self) -> System {
        let (fake, listener) = (Arc::new(self.clone()), self.clone());
        System {
            mounts: fake.clone(),
            kernel: fake.clone(),
            processor: self.machine().processor.clone(),
            units: fake.clone(),
            log: fake.clone(),
            daemon: fake.clone(),
            follows_cgroups: false,
            clock: fake,
            notify: Arc::new(move |notice| listener.machine().notices.push(notice)),
        }
    }

    /// Has the library meet the C driver of Linux 6.1 from now on, as far as its bandwidth limits
    /// and its missing files go.
    pub fn use_old_driver(&self) {
        self.machine().has_old_driver = true;
    }

    /// Has the library find that the daemon runs, or that it does not.
    pub fn set_daemon(&self, is_running: bool) {
        self.machine().has_daemon = is_running;
    }

    /// Adds a thread in `cgroup`, such as `/a/b`. A cgroup exists while a thread is in or below it.
    pub fn start_thread(&self, id: u32, cgroup: &str) {
        let (machine, cgroup) = (&mut *self.machine(), cgroup.trim_end_matches('/'));
        machine.threads.insert(id, cgroup.into());
        let own_thread = format!("/proc/{id}/task/{id}");
        machine.services.files.insert(own_thread.into(), Vec::new());
        if let Some(mounted) = &mut machine.mounted {
            mounted.members.start_thread(id, cgroup.as_bytes());
        }
    }

    /// Ends a thread.
    pub fn end_thread(&self, id: u32) {
        let machine = &mut *self.machine();
        machine.threads.remove(&id);
        let (files, name) = (&mut machine.services.files, format!("task/{id}"));
        files.retain(|path, _| !path.ends_with(&name));
        if let Some(mounted) = &mut machine.mounted {
            mounted.members.end_thread(id);
        }
    }

    /// Sets how long the driver takes to look at the RMIDs that are freed from now on. The default is
    /// a second.
    pub fn set_limbo_time(&self, time: Duration) {
        self.machine().rmids.limbo_time = time;
    }

    /// Gives the RMID of each group that exists now an occupancy of `bytes` in every domain, for good.
    pub fn fill_cache(&self, bytes: u32) {
        let machine = &mut *self.machine();
        let rmids = machine.mounted.iter().flat_map(|it| it.groups.keys());
        let filled = rmids.map(|&rmid| (rmid, bytes));
        machine.rmids.occupancy.extend(filled);
    }

    /// Returns the highest `max_threshold_occupancy` that the fake takes.
    pub fn highest_threshold(&self) -> u32 {
        self.machine().rmids.highest_threshold
    }

    /// Has a signal that ends a program come once the clock has advanced by `time`.
    pub fn signal_after(&self, time: Duration) {
        let machine = &mut *self.machine();
        machine.signal_time = Some(machine.now + time);
    }

    /// Has the library run in mount, cgroup and pid namespaces of its own. They hide nothing.
    pub fn unshare(&self) {
        self.machine().has_own_namespaces = true;
    }

    /// Shows each later call to `interceptor` first. If that returns an errno, the call fails with
    /// it and does nothing. The interceptor may use the fake itself, to play another program.
    pub fn intercept(&self, interceptor: impl FnMut(&Call) -> Option<i32> + Send + 'static) {
        self.machine().interceptor = Some(Box::new(interceptor));
    }

    /// Makes the next `operation` on `path` fail with `errno`.
    pub fn refuse_once(&self, operation: Operation, path: &str, errno: i32) {
        let (path, mut errno) = (PathBuf::from(path), Some(errno));
        self.intercept(move |call| {
            errno.take_if(|_| call.operation == operation && call.path == path)
        });
    }

    /// Returns the calls that were made since this was last asked.
    pub fn take_calls(&self) -> Vec<Call> {
        std::mem::take(&mut self.machine().calls)
    }

    /// Returns the notices that the library has given since this was last asked.
    pub fn take_notices(&self) -> Vec<Notice> {
        std::mem::take(&mut self.machine().notices)
    }

    /// Tells whether the library is holding back the signals that end a program.
    pub fn defers_signals(&self) -> bool {
        self.machine().deferred_signals.strong_count() > 0
    }

    /// Shows one call to the interceptor, carries the call out with `work`, and records it.
    fn call<T>(
        &self,
        operation: Operation,
        path: &Path,
        bytes: &[u8],
        work: impl FnOnce(&mut Mounted, &mut Rmids) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut call = Call {
            operation,
            path: path.to_owned(),
            text: String::from_utf8_lossy(bytes).into_owned(),
            errno: None,
        };
        // The machine is unlocked while the interceptor runs, so that it can make calls too.
        let mut interceptor = self.machine().interceptor.take();
        let injected = interceptor.as_mut().and_then(|it| it(&call));
        let machine = &mut *self.machine();
        machine.interceptor = interceptor;

        let result = match (injected, &mut machine.mounted) {
            (Some(errno), _) => fail(errno),
            (None, None) => fail(libc::ENOENT),
            (None, Some(mounted)) => work(mounted, &mut machine.rmids),
        };
        call.errno = result.as_ref().err().and_then(io::Error::raw_os_error);
        machine.calls.push(call);
        result
    }
}

fn fail<T>(errno: i32) -> io::Result<T> {
    Err(io::Error::from_raw_os_error(errno))
}
