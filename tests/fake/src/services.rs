// SPDX-License-Identifier: GPL-2.0

//! The rest of the machine: its ordinary files, its units and its log.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use libresctrl::system::{Log, Unit, UnitState, Units};

use crate::{fail, Fake};

#[derive(Default)]
pub struct Services {
    pub files: BTreeMap<PathBuf, Vec<u8>>,
    /// The slice of each installed unit.
    units: BTreeMap<String, String>,
    states: BTreeMap<String, UnitState>,
    log: Vec<String>,
    /// How often systemd has been asked since it stopped answering, if it has.
    unanswered: Option<usize>,
}

impl Services {
    fn units(&mut self) -> io::Result<&BTreeMap<String, String>> {
        match &mut self.unanswered {
            None => Ok(&self.units),
            Some(count) => {
                *count += 1;
                fail(libc::ETIMEDOUT)
            }
        }
    }

    /// A directory exists while a file is below it.
    pub fn list(&self, directory: &Path) -> io::Result<Vec<Vec<u8>>> {
        let below = self
            .files
            .keys()
            .filter_map(|it| it.strip_prefix(directory).ok());
        let names = BTreeSet::from_iter(below.filter_map(|path| path.iter().next()));
        match names.is_empty() {
            true => fail(libc::ENOENT),
            false => Ok(names.into_iter().map(|it| it.as_bytes().into()).collect()),
        }
    }
}

impl Fake {
    /// Makes an ordinary file.
    pub fn put_file(&self, path: &str, text: &str) {
        self.machine()
            .services
            .files
            .insert(path.into(), text.into());
    }

    pub fn remove_file(&self, path: &str) {
        self.machine().services.files.remove(Path::new(path));
    }

    /// Installs a unit, without starting it.
    pub fn install_unit(&self, name: &str, slice: &str) {
        self.machine()
            .services
            .units
            .insert(name.into(), slice.into());
    }

    /// Has systemd answer no more questions about its units.
    pub fn hang_systemd(&self) {
        self.machine().services.unanswered = Some(0);
    }

    /// Returns the number of questions that systemd has not answered.
    pub fn unanswered(&self) -> usize {
        self.machine().services.unanswered.unwrap_or(0)
    }

    /// Has the library run with all capabilities, as at first, or with none.
    pub fn set_root(&self, is_root: bool) {
        let capabilities = if is_root { u64::MAX } else { 0 };
        self.put_file(
            "/proc/self/status",
            &format!("CapEff:\t{capabilities:016x}\n"),
        );
    }

    /// Sets what systemd says of a unit's file and its last start.
    pub fn set_unit_state(&self, name: &str, state: UnitState) {
        self.machine().services.states.insert(name.into(), state);
    }

    /// Returns what has been logged since this was last asked.
    pub fn take_log(&self) -> Vec<String> {
        std::mem::take(&mut self.machine().services.log)
    }
}

impl Units for Fake {
    fn state(&self, name: &str) -> io::Result<Option<UnitState>> {
        Ok(self.machine().services.states.get(name).copied())
    }

    fn installed(&self) -> io::Result<Vec<String>> {
        Ok(self.machine().services.units()?.keys().cloned().collect())
    }

    fn look_up(&self, names: &[&str]) -> io::Result<Vec<Unit>> {
        let mut machine = self.machine();
        let units = machine.services.units()?;
        let found = names.iter().filter_map(|&name| units.get_key_value(name));
        let unit = |(name, slice): (&String, &String)| Unit {
            name: name.clone(),
            slice: slice.clone(),
        };
        Ok(found.map(unit).collect())
    }
}

impl Log for Fake {
    fn write(&self, messages: &[String]) -> io::Result<()> {
        self.machine().services.log.extend_from_slice(messages);
        Ok(())
    }
}
