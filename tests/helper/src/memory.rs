// SPDX-License-Identifier: GPL-2.0

//! Mappings of pseudo-locked regions, and loads that fill and measure the cache.

use std::{
    ffi::c_int,
    fs::File,
    io::{self, Read},
    os::fd::{AsRawFd, FromRawFd},
    path::Path,
    ptr,
};

use anyhow::{ensure, Result};

use crate::{
    args::Args,
    files,
    outcome::{self, check},
};

const LINE_BYTES: usize = 64;
const PRIME_STRIDE: usize = 1_000_003;
const FILLING: u64 = 0xa5a5_5a5a_a5a5_5a5a;

/// Readable and writable memory.
///
/// # Invariants
///
/// `length` bytes from `start` are mapped, and `length` is a multiple of a line.
struct Mapping {
    start: *mut libc::c_void,
    length: usize,
}

impl Mapping {
    fn new(fd: c_int, offset: usize, length: usize, flags: c_int) -> io::Result<Self> {
        let length = length.next_multiple_of(LINE_BYTES);
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: The kernel picks the address, so no existing memory is replaced.
        let start = unsafe { libc::mmap(ptr::null_mut(), length, access, flags, fd, offset as _) };
        check(start as i64)?;
        Ok(Self { start, length })
    }

    /// New memory with a frame for each page, and none of it left in the cache by a former owner.
    fn anonymous(length: usize) -> io::Result<Self> {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_POPULATE;
        let mapping = Self::new(-1, 0, length, flags)?;
        for word in mapping.words(LINE_BYTES) {
            // SAFETY: By the invariant, the line is mapped.
            unsafe { std::arch::x86_64::_mm_clflush(word.cast()) };
        }
        Ok(mapping)
    }

    /// Maps a file and closes it, so that only the mapping keeps it alive.
    fn of_file(path: &Path, offset: usize, length: usize, flags: c_int) -> io::Result<Self> {
        let file = files::open(path, libc::O_RDWR)?;
        Self::new(file.as_raw_fd(), offset, length, flags)
    }

    fn words(&self, stride: usize) -> impl Iterator<Item = *mut u64> + '_ {
        let offsets = (0..self.length).step_by(stride);
        offsets.map(|offset| self.start.wrapping_byte_add(offset).cast())
    }

    /// Reads every line once, in an order that gives a prefetcher nothing to follow.
    fn touch(&self) {
        let lines = self.length / LINE_BYTES;
        for line in (0..lines).map(|step| step * PRIME_STRIDE % lines) {
            let word = self
                .start
                .wrapping_byte_add(line * LINE_BYTES)
                .cast::<u64>();
            // SAFETY: By the invariant, the word is mapped; it is aligned as `start` is.
            unsafe { word.read_volatile() };
        }
    }

    fn fill(&self) {
        for word in self.words(size_of::<u64>()) {
            // SAFETY: As in `touch`.
            unsafe { word.write_volatile(FILLING) };
        }
    }

    fn expect(&self, value: u64, complaint: &str) -> io::Result<()> {
        let mut words = self.words(size_of::<u64>());
        // SAFETY: As in `touch`.
        let holds = words.all(|word| unsafe { word.read_volatile() } == value);
        holds.then_some(()).ok_or(io::Error::other(complaint))
    }

    /// Moves the mapping to another address.
    fn relocate(&mut self) -> io::Result<()> {
        let target = std::mem::ManuallyDrop::new(Self::anonymous(self.length)?);
        let flags = libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED;
        // SAFETY: Both ranges are ours, and no reference points into either.
        let start =
            unsafe { libc::mremap(self.start, self.length, self.length, flags, target.start) };
        check(start as i64)?;
        self.start = start;
        Ok(())
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: The range is ours, and no reference points into it.
        unsafe { libc::munmap(self.start, self.length) };
    }
}

fn run(args: Args) -> Result<()> {
    let status = args.command()?.status()?;
    ensure!(status.success(), "the command failed: {status}");
    Ok(())
}

pub fn touch(mut args: Args) -> Result<()> {
    let buffer = Mapping::anonymous(args.number()?)?;
    let rounds = if args.is_empty() { 1 } else { args.number()? };
    (0..rounds).for_each(|_| buffer.touch());
    Ok(())
}

pub fn map(mut args: Args) -> Result<()> {
    let offset = args.number_option("offset")?.unwrap_or(0);
    let private = args.option("private");
    let flags = private.map_or(libc::MAP_SHARED, |_| libc::MAP_PRIVATE);
    let relocate = args.option("remap").is_some();
    let mut result = Mapping::of_file(&args.path()?, offset, args.number()?, flags);
    result = result.and_then(|mut mapping| {
        mapping.expect(0, "old contents")?;
        mapping.fill();
        if relocate {
            mapping.relocate()?;
        }
        Ok(mapping)
    });
    if result.is_ok() && !args.is_empty() {
        run(args)?;
    }
    let result = result.and_then(|mapping| mapping.expect(FILLING, "contents changed"));
    println!("{}", outcome::name(&result));
    Ok(())
}

pub fn remap(mut args: Args) -> Result<()> {
    let (stop, path, length) = (args.path()?, args.path()?, args.number()?);
    outcome::collect_until(&stop, || {
        let mapping = Mapping::of_file(&path, 0, length, libc::MAP_SHARED)?;
        mapping.fill();
        mapping.expect(FILLING, "contents changed")
    });
    Ok(())
}

/// The first version of `struct perf_event_attr`.
#[repr(C)]
#[derive(Default)]
struct PerfEventAttr {
    kind: u32,
    size: u32,
    config: u64,
    sampling: [u64; 3],
    flags: u64,
    wakeup: [u64; 2],
}

/// A hardware counter of one raw event in this thread's user mode.
struct Counter(File);

impl Counter {
    fn open(config: u64) -> io::Result<Self> {
        const PERF_TYPE_RAW: u32 = 4;
        const EXCLUDE_KERNEL: u64 = 1 << 5;
        let attributes = PerfEventAttr {
            kind: PERF_TYPE_RAW,
            size: size_of::<PerfEventAttr>() as u32,
            config,
            flags: EXCLUDE_KERNEL,
            ..Default::default()
        };
        // SAFETY: `attributes` is valid for reading the size that it states.
        let fd = unsafe { libc::syscall(libc::SYS_perf_event_open, &attributes, 0, -1, -1, 0) };
        // SAFETY: The descriptor is new, so nothing else owns it.
        check(fd).map(|fd| Self(unsafe { File::from_raw_fd(fd as c_int) }))
    }

    fn read(&mut self) -> io::Result<u64> {
        let mut bytes = [0; 8];
        self.0.read_exact(&mut bytes)?;
        Ok(u64::from_ne_bytes(bytes))
    }
}

pub fn misses(mut args: Args) -> Result<()> {
    let mut counter = Counter::open(args.number()? as u64)?;
    let (path, length) = (args.path()?, args.number()?);
    let mapping = if path == Path::new("-") {
        Mapping::anonymous(length)?
    } else {
        Mapping::of_file(&path, 0, length, libc::MAP_SHARED)?
    };
    mapping.touch();
    run(args)?;
    let before = counter.read()?;
    mapping.touch();
    let misses = counter.read()? - before;
    println!("{}", (misses * 100).div_ceil((length / LINE_BYTES) as u64));
    Ok(())
}
