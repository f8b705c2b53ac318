// SPDX-License-Identifier: GPL-2.0

//! The values with which the driver starts a new control group.

use resctrl_model::ids::Cbm;

use crate::filesystem::machine::Machine;
use crate::filesystem::state::{State, Values};

/// Returns the schemata that `mkdir` gives a group in `state`: no limits, and the ways that nobody has
/// reserved. If masks may have no gaps, the group gets the lowest run of those ways.
pub(super) fn initial_values(machine: &Machine, state: &State) -> Values {
    let mut values = Values::new();
    for (line, scale) in machine.bandwidths() {
        let slots = line.domains.iter().map(|&domain| (line.name, domain));
        values.extend(slots.map(|slot| (slot, scale.unlimited())));
    }
    for (line, ways) in machine.caches() {
        for &domain in &line.domains {
            let (mut shared, mut reserved) = (ways.cache.shareable.0, ways.of_devices(domain).0);
            for (_, group) in state.controls() {
                let held = group.held(machine, line.resource, domain).0;
                match group.mode.reserves_bits() {
                    true => reserved |= held,
                    false => shared |= held,
                }
            }
            let mask = match Cbm(shared | (ways.all().0 & !reserved)) {
                mask if ways.cache.sparse => mask,
                mask => mask.lowest_run(),
            };
            values.insert((line.name, domain), mask.0);
        }
    }
    values
}

/// Returns `to` with initial values for whatever its new control groups leave to the driver.
pub(super) fn completed(machine: &Machine, from: &State, to: &State) -> State {
    let (initial, mut whole) = (initial_values(machine, to), to.clone());
    for (path, group) in &mut whole.groups {
        if !path.is_monitor() && !from.groups.contains_key(path) {
            for (&slot, &value) in &initial {
                group.values.entry(slot).or_insert(value);
            }
        }
    }
    whole
}
