// SPDX-License-Identifier: GPL-2.0

//! Returns the registers to their reset values, at unload and before a reboot.
//!
//! A kernel that is started by kexec gets the registers as they are, and may have no driver for
//! them.

use crate::driver::Driver;
use crate::hardware::registers::Extensions;
use crate::monitor::Monitors;
use crate::sys::reboot::RebootListener;

impl Driver {
    /// Resets the registers of the online CPUs if there has been a mount, and stops using them.
    /// Tasks still run before a reboot, so from now on their commands are refused.
    pub(super) fn shut_down(&self) {
        let mut config = self.config.lock();
        config.shut_down = true;
        if !core::mem::take(&mut config.owns_registers) {
            return;
        }
        self.switcher.reset();
        config.monitors.iter_mut().for_each(Monitors::end_limits);
        config.reset_registers(&self.hardware, &|_| Some(false));
        config.monitors.iter().for_each(Monitors::await_mode);
        config.change_extensions(&self.hardware, |it| *it = Extensions::default());
        if let Some(monitors) = &mut config.monitors {
            monitors.set_assigning(false);
            monitors.hand_back();
        }
    }
}

impl RebootListener for Driver {
    fn before_reboot(&self) {
        self.shut_down();
    }
}
