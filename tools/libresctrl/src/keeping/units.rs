// SPDX-License-Identifier: GPL-2.0

//! systemd's answers, remembered. Asking takes a process, and cgroups change far more often than units.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, PoisonError};

use crate::system::{Unit, UnitState, Units};

pub struct RememberedUnits {
    systemd: Arc<dyn Units>,
    installed: Mutex<Option<Vec<String>>>,
    /// The answer to each question that has been asked.
    found: Mutex<BTreeMap<Vec<String>, Vec<Unit>>>,
}

impl RememberedUnits {
    pub fn new(systemd: Arc<dyn Units>) -> Self {
        Self {
            systemd,
            installed: Mutex::default(),
            found: Mutex::default(),
        }
    }
}

impl Units for RememberedUnits {
    fn installed(&self) -> io::Result<Vec<String>> {
        let mut known = self
            .installed
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let names = known.take().map_or_else(|| self.systemd.installed(), Ok)?;
        Ok(known.insert(names).clone())
    }

    fn look_up(&self, names: &[&str]) -> io::Result<Vec<Unit>> {
        let mut known = self.found.lock().unwrap_or_else(PoisonError::into_inner);
        let question = Vec::from_iter(names.iter().map(|&it| it.to_owned()));
        let units = known
            .remove(&question)
            .map_or_else(|| self.systemd.look_up(names), Ok)?;
        known.insert(question, units.clone());
        Ok(units)
    }

    fn state(&self, name: &str) -> io::Result<Option<UnitState>> {
        self.systemd.state(name)
    }
}
