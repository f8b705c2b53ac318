// SPDX-License-Identifier: GPL-2.0

//! The `cpus` and `cpus_list` files.

use crate::group::Group;
use crate::model::membership::cpus;
use crate::model::refusal::{Outcome, Refusal};
use crate::mount::Mount;
use crate::sys::{cpu::Cpu, fs::Text};
use kernel::prelude::*;

/// The format in which a file shows a set of CPUs.
#[derive(Clone, Copy)]
pub(crate) enum CpuFormat {
    /// As a hexadecimal mask.
    Mask,
    /// As a list of ranges.
    List,
}

/// Shows the CPUs of `group`, or those of its region's cache.
pub(crate) fn show(mount: &Mount, group: &Group, form: CpuFormat, out: &mut Text) -> Outcome {
    let config = mount.configure(group)?;
    let state = group.state.lock();
    // A group that takes no members has given up its index, and another group may have it now.
    let group_id = state.mode.takes_members().then_some(state.group_id);
    let region = state
        .locked
        .as_ref()
        .map(|locked| locked.cpus())
        .transpose()?;
    let has = |number| {
        Cpu::new(number).is_some_and(|cpu| match region {
            Some(cpus) => cpus.contains(cpu),
            None => {
                let owner = mount.driver.switcher.owner_of(cpu);
                config.online.contains(cpu) && group_id.is_some_and(|group_id| group_id.has(owner))
            }
        })
    };
    Ok(match form {
        CpuFormat::Mask => cpus::write_mask(out, Cpu::room(), has),
        CpuFormat::List => cpus::write_list(out, Cpu::room(), has),
    }?)
}

/// Sets the CPUs of `group` to those that `text` names.
pub(crate) fn store(mount: &Mount, group: &Group, form: CpuFormat, text: &[u8]) -> Outcome {
    let mut named = KVec::from_elem(false, Cpu::room() as usize, GFP_KERNEL_ACCOUNT)?;
    let config = mount.configure(group)?;
    let group_id = group.id_for("CPUs")?;
    match form {
        CpuFormat::Mask => cpus::parse_mask(text, &mut named),
        CpuFormat::List => cpus::parse_list(text, &mut named),
    }?;

    let switcher = &mount.driver.switcher;
    let moves = || {
        (0..).zip(named.iter()).filter_map(|(number, &named)| {
            match Cpu::new(number).filter(|&cpu| config.online.contains(cpu)) {
                Some(cpu) => {
                    let owner = group_id.after_write(number, switcher.owner_of(cpu), named);
                    Some(owner.map(|owner| (cpu, owner)))
                }
                None => named.then_some(Err(match form {
                    CpuFormat::Mask => Refusal::CpuOfflineInMask(number),
                    CpuFormat::List => Refusal::CpuOffline(number),
                })),
            }
        })
    };
    moves().try_for_each(|planned| planned.map(drop))?;
    moves()
        .flatten()
        .for_each(|(cpu, owner)| switcher.move_cpu_later(cpu, owner));
    switcher.flush();
    Ok(())
}
