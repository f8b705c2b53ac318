// SPDX-License-Identifier: GPL-2.0

//! The mounted filesystem. Paths are relative to its root.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use nix::mount::{MntFlags, MsFlags};

const ROOT: &str = "/sys/fs/resctrl";

/// The absolute form of a path.
pub fn path(relative: impl AsRef<Path>) -> PathBuf {
    Path::new(ROOT).join(relative)
}

/// Mounts with comma-separated `options`.
pub fn mount(options: &str) -> io::Result<()> {
    let (name, flags) = (Some("resctrl"), MsFlags::empty());
    Ok(nix::mount::mount(name, ROOT, name, flags, Some(options))?)
}

/// Unmounts, or fails if the filesystem is in use.
pub fn unmount() -> io::Result<()> {
    Ok(nix::mount::umount(ROOT)?)
}

/// Detaches the filesystem, which lives on until its last user leaves.
pub fn unmount_lazily() -> io::Result<()> {
    Ok(nix::mount::umount2(ROOT, MntFlags::MNT_DETACH)?)
}

/// Reads a whole file.
pub fn read(file: impl AsRef<Path>) -> io::Result<String> {
    let mut text = String::new();
    // `take` keeps the standard library from asking for the size and the position first.
    File::open(path(file))?
        .take(u64::MAX)
        .read_to_string(&mut text)?;
    Ok(text)
}

/// Writes one command.
pub fn write(file: impl AsRef<Path>, command: &str) -> io::Result<()> {
    write_to(&open_for_writing(file)?, command)
}

/// Opens a file for [`write_to`].
pub fn open_for_writing(file: impl AsRef<Path>) -> io::Result<File> {
    File::options().write(true).open(path(file))
}

/// Writes one command in one system call. A short write is an error.
pub fn write_to(mut file: &File, command: &str) -> io::Result<()> {
    if file.write(command.as_bytes())? == command.len() {
        Ok(())
    } else {
        Err(io::Error::other("short write"))
    }
}

/// Makes a group.
pub fn mkdir(group: impl AsRef<Path>) -> io::Result<()> {
    fs::create_dir(path(group))
}

/// Removes a group.
pub fn rmdir(group: impl AsRef<Path>) -> io::Result<()> {
    fs::remove_dir(path(group))
}

/// Every entry below `directory`, parents first, and whether it is a directory.
pub fn walk(directory: &str) -> io::Result<Vec<(String, bool)>> {
    let mut found = Vec::new();
    for entry in fs::read_dir(path(directory))? {
        let entry = entry?;
        let name = join(directory, &entry.file_name().to_string_lossy());
        let is_directory = entry.file_type()?.is_dir();
        let below = if is_directory {
            walk(&name)?
        } else {
            Vec::new()
        };
        found.push((name, is_directory));
        found.extend(below);
    }
    Ok(found)
}

/// The path of `name` in `directory`. The root is the empty path.
pub fn join(directory: &str, name: &str) -> String {
    if directory.is_empty() {
        name.to_owned()
    } else {
        [directory, name].join("/")
    }
}

/// The reverse of [`join`].
pub fn split(path: &str) -> (&str, &str) {
    path.rsplit_once('/').unwrap_or(("", path))
}

/// One line of a `schemata` file: the resource and its domains' ids.
pub fn parse_schema(line: &str) -> Option<(&str, Vec<u32>)> {
    let (resource, values) = line.trim().split_once(':')?;
    let ids = values
        .split(';')
        .map(|value| value.split_once('=')?.0.parse().ok());
    Some((resource, ids.collect::<Option<_>>()?))
}
