// SPDX-License-Identifier: GPL-2.0

//! Reads and writes with exact control of flags, sizes and offsets.

use std::{
    ffi::c_int,
    fs::{self, File, OpenOptions},
    io::{self, Read, Seek, SeekFrom, Write},
    os::{
        fd::FromRawFd,
        unix::{
            ffi::OsStrExt,
            fs::{FileExt, OpenOptionsExt},
        },
    },
    path::{Path, PathBuf},
};

use anyhow::{bail, ensure, Context, Result};
use nix::sys::resource::{getrusage, UsageWho};

use crate::{
    args::{unescape, Args},
    outcome,
};

/// Sizes on both sides of the boundaries of a line and of a page.
const PIECE_SIZES: [usize; 7] = [1, 3, 7, 64, 4095, 4096, 4097];
/// Larger files are not read in pieces so small that they would need more reads than this.
const MAX_PIECES: usize = 10_000;

fn open_flag(name: &str) -> Result<c_int> {
    Ok(match name {
        "wronly" => libc::O_WRONLY,
        "rdwr" => libc::O_RDWR,
        "creat" => libc::O_CREAT,
        "trunc" => libc::O_TRUNC,
        "append" => libc::O_APPEND,
        _ => bail!("unknown flag {name}"),
    })
}

/// Opens `path`, or duplicates descriptor N for `fd:N`.
pub fn open(path: &Path, flags: c_int) -> io::Result<File> {
    let inherited = path.to_str().and_then(|path| path.strip_prefix("fd:"));
    if let Some(fd) = inherited.and_then(|fd| fd.parse().ok()) {
        let copy = nix::unistd::dup(fd)?;
        // SAFETY: The descriptor is new, so nothing else owns it.
        return Ok(unsafe { File::from_raw_fd(copy) });
    }
    let access = flags & libc::O_ACCMODE;
    OpenOptions::new()
        .read(access != libc::O_WRONLY)
        .write(access != libc::O_RDONLY)
        .custom_flags(flags)
        .open(path)
}

pub fn write(mut args: Args) -> Result<()> {
    let flags = args.option("flags").unwrap_or_else(|| "wronly".into());
    let flags = flags.split(',').map(open_flag).sum::<Result<c_int>>()?;
    let offset = args.number_option("seek")?;
    let mut file = match open(&args.path()?, flags) {
        Ok(file) => file,
        Err(error) => {
            println!("{}", outcome::error_name(&error));
            return Ok(());
        }
    };
    if let Some(offset) = offset {
        file.seek(SeekFrom::Start(offset as u64))?;
    }
    for text in args.rest() {
        let mut bytes = unescape(text.as_bytes())?;
        if text == "-" {
            bytes.clear();
            io::stdin().read_to_end(&mut bytes)?;
        }
        match file.write(&bytes) {
            Ok(count) if count != bytes.len() => println!("short write of {count}"),
            result => println!("{}", outcome::name(&result)),
        }
    }
    Ok(())
}

fn read_in_pieces(file: &mut File, size: usize) -> io::Result<Vec<u8>> {
    let mut piece = vec![0; size];
    let mut contents = Vec::new();
    loop {
        match file.read(&mut piece)? {
            0 => return Ok(contents),
            count => contents.extend_from_slice(&piece[..count]),
        }
    }
}

fn read_whole(path: &Path) -> io::Result<Vec<u8>> {
    let mut file = open(path, libc::O_RDONLY)?;
    file.rewind()?;
    read_in_pieces(&mut file, 8192)
}

pub fn read(mut args: Args) -> Result<()> {
    match read_whole(&args.path()?) {
        Ok(contents) => io::stdout().write_all(&contents)?,
        Err(error) => println!("{}", outcome::error_name(&error)),
    }
    Ok(())
}

fn compare_pieces(path: &Path) -> Result<()> {
    let whole = read_whole(path)?;
    let length = whole.len();
    let mut file = File::open(path)?;
    for size in PIECE_SIZES.into_iter().filter(|n| length / n < MAX_PIECES) {
        file.rewind()?;
        let contents = read_in_pieces(&mut file, size)?;
        ensure!(contents == whole, "pieces of {size} differ");
    }
    for offset in [length / 2, 1, length.saturating_sub(1), length, length + 9] {
        let tail = whole.get(offset..).unwrap_or_default();
        file.seek(SeekFrom::Start(offset as u64))?;
        let contents = read_in_pieces(&mut file, 4096)?;
        ensure!(contents == tail, "a read after lseek to {offset} differs");

        let mut contents = vec![0; tail.len()];
        File::open(path)?.read_exact_at(&mut contents, offset as u64)?;
        ensure!(contents == tail, "pread at {offset} differs");
    }
    Ok(())
}

pub fn pieces(args: Args) -> Result<()> {
    for path in args.rest().map(PathBuf::from) {
        compare_pieces(&path).with_context(|| path.display().to_string())?;
    }
    println!("ok");
    Ok(())
}

pub fn reread(mut args: Args) -> Result<()> {
    let stop = args.path()?;
    let paths: Vec<_> = args.rest().map(PathBuf::from).collect();
    let mut paths = paths.iter().cycle();
    outcome::collect_until(&stop, || {
        read_whole(paths.next().ok_or(io::ErrorKind::InvalidInput)?).map(drop)
    });
    Ok(())
}

fn voluntary_switches() -> io::Result<i64> {
    Ok(getrusage(UsageWho::RUSAGE_THREAD)?.voluntary_context_switches())
}

pub fn sleeps(mut args: Args) -> Result<()> {
    let (count, operation, path) = (args.number()?, args.word()?, args.path()?);
    let before = voluntary_switches()?;
    for _ in 0..count {
        match operation.as_str() {
            "read" => drop(read_whole(&path)?),
            "mkdir" => fs::create_dir(&path).and_then(|()| fs::remove_dir(&path))?,
            _ => bail!("unknown operation {operation}"),
        }
    }
    println!("{}", voluntary_switches()? - before);
    Ok(())
}
