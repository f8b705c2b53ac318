// SPDX-License-Identifier: GPL-2.0

//! The `io_alloc` and `io_alloc_cbm` files, which give I/O devices a class of their own.

use super::classes;
use crate::model::allocation::layout::Schema;
use crate::model::allocation::ClassState;
use crate::model::ids::Closid;
use crate::model::refusal::{Outcome, Refusal};
use crate::model::text;
use crate::mount::Mount;
use crate::sys::fs::Text;

/// Shows whether `io_alloc` is enabled.
pub(crate) fn show(mount: &Mount, out: &mut Text) -> Outcome {
    let enabled = mount.driver.config.lock().extensions.io_alloc;
    Ok(out.push(if enabled { b"enabled\n" } else { b"disabled\n" })?)
}

/// Enables or disables `io_alloc`, which reserves or frees the devices' class.
pub(crate) fn store(mount: &Mount, schema: &Schema, word: &[u8]) -> Outcome {
    let enable = text::switch(word)?;
    let mut config = mount.configure(&mount.root)?;
    if enable == config.extensions.io_alloc {
        return Ok(());
    }
    // The hardware always uses the highest CLOSID for devices.
    let closid = Closid(schema.closids().saturating_sub(1));
    if enable {
        let mut allocations = config.allocations();
        match allocations.classes.get(closid.index()) {
            None => return Err(Refusal::IoClosidOutOfRange(closid.0)),
            Some(ClassState::Group(_)) => {
                // The search skips groups in `pseudo-locksetup`, but no machine with `io_alloc` can
                // pseudo-lock. So it finds one.
                let name = classes::name_in(mount, closid, None).ok_or(Refusal::Gone("group"))?;
                return Err(Refusal::IoClosidTaken(closid.0, name));
            }
            Some(_) => {}
        }
        allocations.begin();
        allocations.stage_initial(schema, closid)?;
        allocations.mirror_staged(schema);
        allocations.set_class(closid, ClassState::Devices);
        config.commit(closid);
    } else {
        config.release_class(closid);
    }
    config.change_extensions(&mount.driver.hardware, |it| it.io_alloc = enable);
    Ok(())
}

/// Shows the masks of the devices' class.
pub(crate) fn show_masks(mount: &Mount, schema: &Schema, out: &mut Text) -> Outcome {
    let mut config = mount.configure(&mount.root)?;
    let allocations = config.allocations();
    let closid = allocations.device_closid().ok_or(Refusal::IoAllocOff)?;
    Ok(allocations.write_values(out, schema, closid)?)
}

/// Changes the masks of the devices' class.
pub(crate) fn store_masks(mount: &Mount, schema: &Schema, list: &[u8]) -> Outcome {
    let mut config = mount.configure(&mount.root)?;
    let mut allocations = config.allocations();
    let closid = allocations.device_closid().ok_or(Refusal::IoAllocOff)?;
    allocations
        .stage_device_masks(schema, closid, list)
        .map_err(|refusal| classes::with_name(mount, None, refusal))?;
    config.commit(closid);
    Ok(())
}
