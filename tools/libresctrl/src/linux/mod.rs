// SPDX-License-Identifier: GPL-2.0

//! The real machine behind the traits of [`crate::system`].

mod cgroups;
pub mod daemon;
mod directory;
mod locks;
mod mounts;
mod perf;
pub mod shell;
mod syslog;
mod systemd;

use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};
use std::{fs, io, process, thread};

use nix::sched::sched_getaffinity;
use nix::sys::signal::{SigSet, SigmaskHow, Signal};
use nix::unistd::Pid;
use resctrl_model::hardware::Cpuid;

use crate::filesystem::cpus::Cpus;
use crate::system::{Clock, Guard, Kernel, Processor, System};
use crate::Notice;

/// The signals with which people and supervisors end a program.
pub const ENDING_SIGNALS: [Signal; 4] = [
    Signal::SIGHUP,
    Signal::SIGINT,
    Signal::SIGQUIT,
    Signal::SIGTERM,
];

/// Returns the machine on which this program runs. `notify` receives progress and warnings.
pub fn system(notify: impl Fn(Notice) + Send + Sync + 'static) -> System {
    let linux = Arc::new(Linux);
    System {
        mounts: linux.clone(),
        kernel: linux.clone(),
        processor: Processor(linux.clone()),
        units: linux.clone(),
        log: linux.clone(),
        daemon: linux.clone(),
        follows_cgroups: false,
        clock: linux,
        notify: Arc::new(notify),
    }
}

struct Linux;

/// Reads a file that the kernel generates. `fs::read` would first ask for its size, which is unknown.
fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(512);
    fs::File::open(path)?
        .take(u64::MAX)
        .read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// A signal mask that is restored when this is dropped.
struct SavedMask(SigSet);

impl Drop for SavedMask {
    fn drop(&mut self) {
        let _ = self.0.thread_set_mask();
    }
}

impl Kernel for Linux {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        read(path)
    }

    fn list(&self, path: &Path) -> io::Result<Vec<Vec<u8>>> {
        let name = |entry: fs::DirEntry| entry.file_name().into_encoded_bytes();
        fs::read_dir(path)?.map(|entry| entry.map(name)).collect()
    }

    fn exists(&self, path: &Path) -> bool {
        path.exists()
    }

    fn process_id(&self) -> u32 {
        process::id()
    }

    fn sees_all_threads(&self) -> bool {
        /// The kernel gives its first pid namespace this fixed inode number.
        const FIRST: u64 = 0xefff_fffc;
        fs::metadata("/proc/self/ns/pid").map_or(true, |it| it.ino() == FIRST)
    }

    fn may_run_on(&self, thread: u32, cpus: &Cpus) -> io::Result<bool> {
        let allowed = sched_getaffinity(Pid::from_raw(thread as i32))?;
        // A CPU whose number does not fit in the set may be allowed too.
        let is_allowed = |&cpu: &u32| allowed.is_set(cpu as usize) != Ok(false);
        Ok(cpus.iter().any(is_allowed))
    }

    fn defer_signals(&self) -> io::Result<Guard> {
        let before = SigSet::from_iter(ENDING_SIGNALS).thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        Ok(Box::new(SavedMask(before)))
    }

    fn has_ending_signal(&self) -> bool {
        let status = fs::read("/proc/thread-self/status").unwrap_or_default();
        let status = String::from_utf8_lossy(&status);
        let set = |key| {
            let digits = status.lines().find_map(|line| line.strip_prefix(key));
            u64::from_str_radix(digits.unwrap_or_default().trim(), 16).unwrap_or(0)
        };
        // The kernel queues a blocked signal even if `nohup` has set it to be ignored.
        let pending = (set("SigPnd:") | set("ShdPnd:")) & !set("SigIgn:");
        let is_pending = |&signal: &Signal| pending & (1 << (signal as u32 - 1)) != 0;
        ENDING_SIGNALS.iter().any(is_pending)
    }
}

impl Cpuid for Linux {
    #[cfg(target_arch = "x86_64")]
    #[allow(unused_unsafe)] // Later compilers know that it is safe.
    fn raw(&self, leaf: u32, subleaf: u32) -> [u32; 4] {
        // SAFETY: Every x86-64 processor has CPUID, and it only fills registers.
        let answer = unsafe { std::arch::x86_64::__cpuid_count(leaf, subleaf) };
        [answer.eax, answer.ebx, answer.ecx, answer.edx]
    }

    /// Other processors have no CPUID, and so announce nothing.
    #[cfg(not(target_arch = "x86_64"))]
    fn raw(&self, _leaf: u32, _subleaf: u32) -> [u32; 4] {
        [0; 4]
    }
}

impl Clock for Linux {
    fn now(&self) -> Instant {
        Instant::now()
    }

    fn date(&self) -> SystemTime {
        SystemTime::now()
    }

    fn sleep(&self, time: Duration) {
        thread::sleep(time);
    }
}
