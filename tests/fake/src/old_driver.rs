// SPDX-License-Identifier: GPL-2.0

//! The files of the fake, as the C driver of Linux 6.1 would have them.

use std::io;
use std::path::Path;
use std::sync::Mutex;

use libresctrl::system::{Guard, LockKind, Resctrl};

use crate::{fail, Fake};

/// That driver rounds every bandwidth on Intel up to this step, even one in MBps.
const STEP: u32 = 10;
/// It takes no higher ceiling on any of AMD's processors.
const HIGHEST_CEILING: u32 = 2048;

pub struct OldDriver {
    fake: Fake,
    /// What `last_cmd_status` says, if the last command was refused here and not by the fake.
    status: Mutex<Option<String>>,
}

fn is_missing(path: &Path) -> bool {
    let newer = ["mba_MBps_event", "sparse_masks", "window_ms", "cgroups"];
    newer.iter().any(|name| path.ends_with(name))
}

impl OldDriver {
    pub fn new(fake: Fake) -> Self {
        let status = Mutex::default();
        Self { fake, status }
    }

    /// Returns one line of a schemata with the bandwidths that the driver makes of it.
    fn as_stored(&self, line: &str) -> Result<String, String> {
        let Some(settings) = line.strip_prefix("MB:") else {
            return Ok(line.to_owned());
        };
        let is_intel = self.fake.machine().processor.is_intel();
        let stored = settings.split(';').map(|setting| {
            let (domain, value) = setting.split_once('=').unwrap();
            let value: u32 = value.parse().unwrap();
            let rounded = u64::from(value).next_multiple_of(STEP.into()) as u32;
            match is_intel {
                true => Ok(format!("{domain}={rounded}")),
                false if value <= HIGHEST_CEILING => Ok(setting.to_owned()),
                false => Err(format!(
                    "MB value {value} out of range [0,{HIGHEST_CEILING}]"
                )),
            }
        });
        Ok(format!(
            "MB:{}",
            stored.collect::<Result<Vec<_>, _>>()?.join(";")
        ))
    }
}

impl Resctrl for OldDriver {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        match &*self.status.lock().unwrap() {
            _ if is_missing(path) => fail(libc::ENOENT),
            Some(status) if path.ends_with("last_cmd_status") => Ok(status.clone().into()),
            _ => self.fake.read(path),
        }
    }

    fn write(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let text = String::from_utf8_lossy(bytes);
        let lines: Result<Vec<_>, _> = text.lines().map(|it| self.as_stored(it)).collect();
        *self.status.lock().unwrap() = lines.clone().err();
        match lines {
            _ if is_missing(path) => fail(libc::ENOENT),
            Ok(lines) => self.fake.write(path, (lines.join("\n") + "\n").as_bytes()),
            Err(_) => fail(libc::EINVAL),
        }
    }

    fn mkdir(&self, path: &Path) -> io::Result<()> {
        self.fake.mkdir(path)
    }

    fn rmdir(&self, path: &Path) -> io::Result<()> {
        self.fake.rmdir(path)
    }

    fn rename(&self, _from: &Path, _to: &Path) -> io::Result<()> {
        fail(libc::EPERM)
    }

    fn subdirectories(&self, path: &Path) -> io::Result<Vec<Vec<u8>>> {
        self.fake.subdirectories(path)
    }

    fn exists(&self, path: &Path) -> bool {
        !is_missing(path) && self.fake.exists(path)
    }

    fn attribute(&self, path: &Path, name: &str) -> io::Result<Vec<u8>> {
        self.fake.attribute(path, name)
    }

    fn set_attribute(&self, path: &Path, name: &str, value: &[u8]) -> io::Result<()> {
        self.fake.set_attribute(path, name, value)
    }

    fn try_lock(&self, path: &Path, kind: LockKind) -> io::Result<Guard> {
        self.fake.try_lock(path, kind)
    }

    fn lock_holders(&self, path: &Path) -> Vec<u32> {
        self.fake.lock_holders(path)
    }

    fn keep_mounted(&self) -> io::Result<Guard> {
        self.fake.keep_mounted()
    }
}
