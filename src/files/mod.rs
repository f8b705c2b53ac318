// SPDX-License-Identifier: GPL-2.0

//! The filesystem as users see it: which files exist where, and who owns them.
//!
//! This folder may import everything but `lifecycle`. Only the entry point imports it.

mod attributes;
mod directories;
mod extras;
mod node;
mod table;

use crate::driver::Driver;
use crate::model::allocation::layout::Options;
use crate::model::refusal::Refusal;
use crate::mount::Mounted;
use crate::sys::fs::{FileSystem, MountLog};
use kernel::prelude::*;
use kernel::sync::Arc;
use node::Node;

/// The filesystem type.
pub(crate) struct Resctrl(pub(crate) Arc<Driver>);

fn report(log: &MountLog, refusal: Refusal) -> Error {
    log.error(&refusal);
    refusal.into()
}

impl FileSystem for Resctrl {
    const NAME: &'static CStr = c"resctrl";
    const MAGIC: u32 = 0x765_5821;

    type Options = Options;
    type Mounted = Mounted;
    type Node = Node;

    fn set_option(
        &self,
        options: &mut Options,
        name: &[u8],
        has_value: bool,
        log: &MountLog,
    ) -> Result<bool> {
        let mut wanted = *options;
        let Some(flag) = wanted.flag(name) else {
            return Ok(false);
        };
        *flag = true;
        if has_value {
            return Err(report(log, Refusal::OptionValue(name.into())));
        }
        // The in-tree driver refuses an unsupported `mba_MBps` in `fsconfig` itself, and other
        // options only at the mount. Programs that test for support rely on that.
        let supported = wanted.check_controller(&self.0.hardware);
        supported.map_err(|refusal| report(log, refusal))?;
        *options = wanted;
        Ok(true)
    }

    fn mount(&self, options: &Options, log: &MountLog) -> Result<(Mounted, Node)> {
        let mounted = Mounted::new(&self.0, *options).map_err(|refusal| report(log, refusal))?;
        let root = Node::root(&mounted.mount);
        Ok((mounted, root))
    }
}
