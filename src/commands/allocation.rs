// SPDX-License-Identifier: GPL-2.0

//! The `schemata` and `size` files.

use super::classes;
use crate::driver::Config;
use crate::group::Group;
use crate::hardware::probe;
use crate::model::allocation::classes::ClassChoice;
use crate::model::allocation::mode::Mode;
use crate::model::allocation::schemata::LockRequest;
use crate::model::ids::{Cbm, Closid};
use crate::model::refusal::{DomainLabel, Outcome, Refusal};
use crate::mount::Mount;
use crate::pseudo_lock::PreparedRegion;
use crate::sys::{cpu::Cpu, fs::Text, memcg};
use core::fmt::Write;
use kernel::prelude::*;

/// Shows the allocations of `group`.
pub(crate) fn show_schemata(mount: &Mount, group: &Group, out: &mut Text) -> Outcome {
    let mut config = mount.configure(group)?;
    let state = group.state.lock();
    let Some(locked) = &state.locked else {
        return Ok(config
            .allocations()
            .write_schemata(out, state.ids.closid, state.mode)?);
    };
    locked.cpus()?;
    let LockRequest { schema, id, mask } = locked.request;
    Ok(writeln!(out, "{}:{id}={mask}", schema.name())?)
}

/// Shows the allocations of `group` in bytes.
pub(crate) fn show_size(mount: &Mount, group: &Group, out: &mut Text) -> Outcome {
    let mut config = mount.configure(group)?;
    let (allocations, state) = (config.allocations(), group.state.lock());
    let Some(locked) = &state.locked else {
        return Ok(allocations.write_size(out, state.ids.closid, state.mode)?);
    };
    locked.cpus()?;
    allocations.write_name(out, &locked.request.schema)?;
    Ok(writeln!(out, "{}={}", locked.request.id, locked.size())?)
}

/// Changes the allocations of `group`, or locks its region.
pub(crate) fn store_schemata(mount: &Mount, group: &Group, schemata: &[u8]) -> Outcome {
    let mut config = mount.configure(group)?;
    let (ids, mode) = group.ids_and_mode();
    let outcome = match mode {
        Mode::Locked => Err(Refusal::InMode(mode.name(), "new schemata")),
        // The device and the debugfs file are made under the lock, by code that would charge for
        // them. A region is no larger than the cache, and only root can keep one after `rmdir`.
        Mode::LockSetup => {
            memcg::uncharged(|| lock_region(mount, &mut config, group, ids.closid, schemata))
        }
        Mode::Shareable | Mode::Exclusive => {
            let mut all = config.allocations();
            let staged = all.stage_schemata(ids.closid, mode, schemata);
            let planned = staged.and_then(|()| ClassChoice::plan(&mut all, Some(ids.closid), mode));
            planned.map(|choice| classes::apply_choice(mount, &mut config, group, choice, mode))
        }
    };
    outcome.map_err(|refusal| classes::with_name(mount, Some(group), refusal))
}

/// Checks that a region can be locked in the cache of `request`, and reserves its memory.
fn prepare_region(
    mount: &Mount,
    config: &mut Config,
    request: LockRequest,
) -> Outcome<PreparedRegion> {
    let hardware = &mount.driver.hardware;
    let (control, label) = (
        request.schema.control,
        DomainLabel(request.schema.name(), request.id),
    );
    let line = probe::local_cache(hardware.vendor, control.resource.level(), Cpu::current());
    let mut allocations = config.allocations();
    let domain = allocations.domain(control.resource, request.id);
    let (Some(domain), Some(cache), Some(line), Some(locking)) =
        (domain, control.cache(), line, hardware.locking)
    else {
        return Err(Refusal::CannotLock("this cache is not supported"));
    };
    let (size, cpus) = (domain.bytes_in(cache, request.mask), domain.cpus.clone());

    // Locking flushes all caches of these CPUs, which would evict an existing region.
    let mut regions = config.domains.iter().filter(|other| other.locked != Cbm(0));
    if let Some(other) = regions.find(|other| other.cpus.intersects(&cpus)) {
        return Err(Refusal::LockedNearby(
            label,
            DomainLabel(other.resource.name(), other.id),
        ));
    }
    PreparedRegion::new(size as usize, line.line_bytes, cpus, locking)
}

/// Locks the region that `schemata` asks for, and gives it to `group`, whose class is `closid`.
fn lock_region(
    mount: &Mount,
    config: &mut Config,
    group: &Group,
    closid: Closid,
    schemata: &[u8],
) -> Outcome {
    let request = config.allocations().stage_lock(closid, schemata)?;
    let prepared = prepare_region(mount, config, request)?;
    let mut name = KVec::new();
    for child in mount.root.state.lock().controls.iter() {
        if child.group.serial == group.serial {
            name.extend_from_slice(&child.name, GFP_KERNEL)?;
        }
    }

    let LockRequest { schema, id, mask } = request;
    let resource = schema.control.resource;
    let old_mask = config
        .allocations()
        .domain(resource, id)
        .map(|it| it.value(&schema, closid));
    config.commit(closid);
    let locked = prepared.lock(&mount.driver.locking, &name, closid, request);
    if let Some(domain) = config.allocations().domain(resource, id) {
        match locked {
            Ok(_) => domain.locked = mask,
            Err(_) => *domain.staged(&schema) = old_mask,
        }
    }
    config.commit(closid);

    group.state.lock().locked = Some(locked?);
    group.set_mode(Mode::Locked);
    // The class is no longer needed: the region stays in the cache because no mask in use has its
    // bits.
    config.release_class(closid);
    Ok(())
}
