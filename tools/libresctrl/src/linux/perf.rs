// SPDX-License-Identifier: GPL-2.0

//! The cycles, instructions and L3 misses of a cgroup on one CPU, from `perf_event_open`.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsRawFd, FromRawFd};
use std::sync::Arc;

use super::Linux;
use crate::system::{PerfCounts, PerfEvents, Processor};

/// The first version of `struct perf_event_attr`, which every kernel takes. Debian has no crate for it.
#[repr(C)]
#[derive(Default)]
struct Attributes {
    kind: u32,
    size: u32,
    config: u64,
    sample_period: u64,
    sample_type: u64,
    read_format: u64,
    flags: u64,
    wakeup_events: u32,
    bp_type: u32,
    config1: u64,
}

const PERF_TYPE_HARDWARE: u32 = 0;
const PERF_TYPE_RAW: u32 = 4;
const PERF_FORMAT_TOTAL_TIME_ENABLED: u64 = 1 << 0;
const PERF_FORMAT_TOTAL_TIME_RUNNING: u64 = 1 << 1;
const PERF_FORMAT_GROUP: u64 = 1 << 3;
const PERF_FLAG_PID_CGROUP: libc::c_ulong = 1 << 2;
const PERF_FLAG_FD_CLOEXEC: libc::c_ulong = 1 << 3;

/// The type and the `config` of an event.
type Event = (u32, u64);

const CYCLES: Event = (PERF_TYPE_HARDWARE, 0);
const INSTRUCTIONS: Event = (PERF_TYPE_HARDWARE, 1);
const CACHE_MISSES: Event = (PERF_TYPE_HARDWARE, 3);

/// Demand fills from near and far DRAM, on Zen 2 and later. There [`CACHE_MISSES`] counts L2 misses.
const AMD_FILLS_FROM_DRAM: Event = (PERF_TYPE_RAW, 0x4843);

fn open((kind, config): Event, cgroup: &File, cpu: u32, leader: Option<&File>) -> io::Result<File> {
    let mut attributes = Attributes {
        kind,
        size: size_of::<Attributes>() as u32,
        config,
        read_format: PERF_FORMAT_GROUP
            | PERF_FORMAT_TOTAL_TIME_ENABLED
            | PERF_FORMAT_TOTAL_TIME_RUNNING,
        ..Attributes::default()
    };
    let (cgroup, leader) = (cgroup.as_raw_fd(), leader.map_or(-1, File::as_raw_fd));
    let flags = PERF_FLAG_PID_CGROUP | PERF_FLAG_FD_CLOEXEC;
    // SAFETY: The kernel reads, and may write, only the `size` bytes of `attributes`.
    let result = unsafe {
        libc::syscall(
            libc::SYS_perf_event_open,
            &raw mut attributes,
            cgroup,
            cpu as libc::c_int,
            leader,
            flags,
        )
    };
    match result {
        ..0 => Err(io::Error::last_os_error()),
        // SAFETY: The call has returned a new descriptor, which nothing else owns.
        descriptor => Ok(unsafe { File::from_raw_fd(descriptor as libc::c_int) }),
    }
}

/// Events that are on the PMU together or not at all, so that their ratios are exact.
pub(super) struct EventGroup {
    leader: File,
    _others: [Option<File>; 2],
}

impl EventGroup {
    pub(super) fn open(cgroup: &File, cpu: u32) -> io::Result<Self> {
        let leader = open(CYCLES, cgroup, cpu, None)?;
        let instructions = open(INSTRUCTIONS, cgroup, cpu, Some(&leader))?;
        let is_amd = cfg!(target_arch = "x86_64") && !Processor(Arc::new(Linux)).is_intel();
        let misses = if is_amd {
            AMD_FILLS_FROM_DRAM
        } else {
            CACHE_MISSES
        };
        let misses = open(misses, cgroup, cpu, Some(&leader)).ok();
        Ok(Self {
            leader,
            _others: [Some(instructions), misses],
        })
    }
}

impl PerfEvents for EventGroup {
    fn read(&mut self) -> io::Result<PerfCounts> {
        let mut bytes = [0; 48];
        let length = self.leader.read(&mut bytes)?;
        let words = bytes[..length]
            .chunks_exact(8)
            .filter_map(|it| it.try_into().ok());
        match Vec::from_iter(words.map(u64::from_ne_bytes))[..] {
            [_, enabled_ns, running_ns, cycles, instructions, ref misses @ ..] => Ok(PerfCounts {
                cycles,
                instructions,
                l3_misses: misses.first().copied(),
                enabled_ns,
                running_ns,
            }),
            // The kernel breaks a group up when its CPU goes offline.
            _ => Err(io::Error::from_raw_os_error(libc::ENODEV)),
        }
    }
}
