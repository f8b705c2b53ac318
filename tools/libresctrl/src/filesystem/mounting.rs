// SPDX-License-Identifier: GPL-2.0

//! Mounting for a task that finds nothing mounted, and undoing that.

use std::path::Path;

use nix::errno::Errno;
use resctrl_model::allocation::layout::Options;

use super::state::State;
use super::{option_names, Mount, MOUNT_POINT, RETRY};
use crate::error::errno;
use crate::system::features::Features;
use crate::system::{Guard, System};
use crate::{Error, Notice, Result};

const ATTEMPTS: usize = 20;

/// Who has mounted the filesystem.
enum Origin {
    /// Another program has. The guard keeps that program from unmounting.
    Found { _busy: Option<Guard> },
    /// This call has.
    Made,
}

/// Mounts with `options`. Returns false if there is a mount already.
///
/// With `for_machine`, a process in a mount namespace of its own mounts in the machine's instead.
pub(crate) fn mount_with(system: &System, options: Options, for_machine: bool) -> Result<bool> {
    let list = option_names(options).join(",");
    let point = Path::new(MOUNT_POINT);
    let mounted = match for_machine && system.mounts.private_namespace(point).is_some() {
        true => system.mounts.mount_for_machine(point, &list),
        false => system.mounts.mount(point, &list),
    };
    match mounted.map_err(|error| errno(&error)) {
        Ok(()) => {
            (system.notify)(Notice::Mounted(options));
            Ok(true)
        }
        Err(Errno::EBUSY) => Ok(false),
        Err(Errno::EPERM) => Err(Error::MountDenied),
        Err(Errno::EINVAL) if !list.is_empty() => Err(Error::MountOptions {
            why: Features::read(system).why_not_mounted_with(options),
            options: list,
        }),
        Err(errno) => Err(Error::MountFailed(errno)),
    }
}

impl Mount {
    fn find_or_make(system: &System, options: Options) -> Result<(Self, Origin)> {
        // Another program may be mounting or unmounting just now.
        for _ in 0..ATTEMPTS {
            if let Some(mount) = Self::find(system)? {
                let _busy = mount.files.keep_mounted().ok();
                if let Some(mount) = Self::find(system)? {
                    return Ok((mount, Origin::Found { _busy }));
                }
            }
            if mount_with(system, options, false)? {
                return Ok((Self::require(system)?, Origin::Made));
            }
            system.clock.sleep(RETRY);
        }
        Err(Error::MountedElsewhere)
    }

    /// Runs `work` on the mount. If there is none, it mounts with `options` first, and unmounts
    /// again if `work` fails. It makes no mount that would end with this process's namespace.
    pub fn with<T>(
        system: &System,
        options: Options,
        work: impl FnOnce(&Self) -> Result<T>,
    ) -> Result<T> {
        if Self::find(system)?.is_none() {
            Self::check_would_last(system)?;
        }
        let (mount, origin) = Self::find_or_make(system, options)?;
        work(&mount).inspect_err(|_| {
            if matches!(origin, Origin::Made) {
                mount.unmount_if_unused();
            }
        })
    }

    /// Like [`Mount::with`], but it unmounts again even if `work` succeeds. A mount that stayed
    /// would decide the options, and so the unit of limits, for whoever comes next.
    pub fn temporarily<T, E: From<Error>>(
        system: &System,
        options: Options,
        work: impl FnOnce(&Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let (mount, origin) = Self::find_or_make(system, options)?;
        if let Origin::Found { .. } = origin {
            return work(&mount);
        }
        let settings = || -> Result<_> {
            let devices = [mount.info("L3/io_alloc")?, mount.info("L3CODE/io_alloc")?];
            Ok((State::read(&mount)?, devices))
        };
        let before = settings()?;
        let result = work(&mount);
        let untouched = settings().is_ok_and(|after| after == before);
        let unmounted = untouched && mount.unmount_if_unused();
        if !unmounted && matches!(Self::find(system), Ok(Some(_))) {
            (system.notify)(Notice::StaysMounted);
        }
        result
    }

    /// Unmounting removes every group, so it must not happen once someone else has made one.
    fn unmount_if_unused(&self) -> bool {
        let unused = self.groups().is_ok_and(|groups| groups.len() == 1);
        let done = unused && self.system.mounts.unmount(&self.root).is_ok();
        if done {
            (self.system.notify)(Notice::Unmounted);
        }
        done
    }
}
