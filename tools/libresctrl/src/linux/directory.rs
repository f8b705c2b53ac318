// SPDX-License-Identifier: GPL-2.0

//! The files of a mounted resctrl or cgroup filesystem.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use nix::fcntl::{Flock, FlockArg};
use rustix::fs::{getxattr, setxattr, XattrFlags};

use crate::system::{Guard, LockKind, Resctrl};

/// The top directory of a mount.
pub(super) struct Directory(pub(super) PathBuf);

impl Resctrl for Directory {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        super::read(&self.0.join(path))
    }

    fn write(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let mut file = File::options().write(true).open(self.0.join(path))?;
        file.write_all(bytes)
    }

    fn mkdir(&self, path: &Path) -> io::Result<()> {
        fs::create_dir(self.0.join(path))
    }

    fn rmdir(&self, path: &Path) -> io::Result<()> {
        fs::remove_dir(self.0.join(path))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(self.0.join(from), self.0.join(to))
    }

    fn subdirectories(&self, path: &Path) -> io::Result<Vec<Vec<u8>>> {
        let mut names = Vec::new();
        for entry in fs::read_dir(self.0.join(path))? {
            let entry = entry?;
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                names.push(entry.file_name().into_vec());
            }
        }
        Ok(names)
    }

    fn exists(&self, path: &Path) -> bool {
        self.0.join(path).exists()
    }

    fn attribute(&self, path: &Path, name: &str) -> io::Result<Vec<u8>> {
        // Most groups have none, and asking for the length first spares them a buffer.
        let path = self.0.join(path);
        let mut value = vec![0; getxattr(&path, name, &mut [])?];
        let length = getxattr(&path, name, &mut value)?;
        value.truncate(length);
        Ok(value)
    }

    fn set_attribute(&self, path: &Path, name: &str, value: &[u8]) -> io::Result<()> {
        let path = self.0.join(path);
        Ok(setxattr(path, name, value, XattrFlags::empty())?)
    }

    fn try_lock(&self, path: &Path, kind: LockKind) -> io::Result<Guard> {
        let how = match kind {
            LockKind::Shared => FlockArg::LockSharedNonblock,
            LockKind::Exclusive => FlockArg::LockExclusiveNonblock,
        };
        let directory = File::open(self.0.join(path))?;
        let lock = Flock::lock(directory, how).map_err(|(_, errno)| errno)?;
        Ok(Box::new(lock))
    }

    fn lock_holders(&self, path: &Path) -> Vec<u32> {
        super::locks::holders(&self.0.join(path))
    }

    fn keep_mounted(&self) -> io::Result<Guard> {
        Ok(Box::new(File::open(&self.0)?))
    }
}
