// SPDX-License-Identifier: GPL-2.0

//! The module's parameters, and the kernel's.

use super::{c, vectors::filled};
use kernel::error::{from_err_ptr, to_result};
use kernel::prelude::*;

/// Returns the text of the module parameter `rdt`.
pub(crate) fn rdt() -> &'static [u8] {
    // SAFETY: The parameter is a C string that is set before the module starts, is read-only
    // afterwards, and is freed only after the module has stopped.
    unsafe { CStr::from_char_ptr(c::glue_rdt_parameter()) }.to_bytes()
}

/// Returns the text of the module parameter `mbm_assign_mode`.
pub(crate) fn assign_mode() -> &'static [u8] {
    // SAFETY: As in `rdt()`.
    unsafe { CStr::from_char_ptr(c::glue_assign_mode_parameter()) }.to_bytes()
}

/// Returns the module parameter `takeover`.
pub(crate) fn takeover() -> bool {
    // SAFETY: The parameter is set before the module starts, and is read-only afterwards.
    unsafe { c::glue_takeover_parameter() }
}

/// Returns the kernel's command line. No exported symbol holds it, so this reads `/proc/cmdline`.
pub(crate) fn kernel_command_line() -> Result<KVVec<u8>> {
    /// The command line has at most 2 KiB, and a boot configuration adds up to 32 KiB.
    const ROOM: usize = 36 << 10;
    let mut text = filled(ROOM, || 0u8)?;
    // SAFETY: The path is a C string.
    let file = from_err_ptr(unsafe { c::filp_open(c"/proc/cmdline".as_char_ptr(), 0, 0) })?;
    // SAFETY: The file is open for reading, `text` has `ROOM` bytes, and the reference is ours.
    let length = unsafe {
        let length = c::kernel_read(file, text.as_mut_ptr().cast(), ROOM, &mut 0);
        c::fput(file);
        length
    };
    to_result(length as c_int)?;
    text.truncate(length.unsigned_abs());
    Ok(text)
}
