// SPDX-License-Identifier: GPL-2.0

//! The groups of `pqos -I`, which makes one for every class whenever it runs.

use super::owner::Owner;
use super::path::GroupPath;
use super::state::State;

impl State {
    /// Iterates over the groups `COS1`, `COS2` and so on, except those that this command has made.
    pub fn pqos_groups(&self) -> impl Iterator<Item = &GroupPath> {
        let is_numbered = |path: &&GroupPath| {
            let number = path.name().strip_prefix(b"COS").unwrap_or_default();
            !number.is_empty() && number.iter().all(u8::is_ascii_digit)
        };
        let groups = self.controls().filter(|(_, it)| it.owner == Owner::Other);
        groups.map(|it| it.0).filter(is_numbered)
    }
}
