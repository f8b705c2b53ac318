// SPDX-License-Identifier: GPL-2.0

//! Loading and unloading the module.

use std::path::Path;
use std::sync::OnceLock;
use std::{env, fs, io};

use resctrl_testkit::{check, vm};

/// False under the C driver, which is built in.
pub fn is_under_test() -> bool {
    env::var("DRIVER").is_ok_and(|driver| driver != vm::IN_TREE)
}

pub fn is_loaded() -> bool {
    Path::new("/sys/module/resctrl_rs").exists()
}

pub fn load() -> io::Result<()> {
    static IMAGE: OnceLock<io::Result<Vec<u8>>> = OnceLock::new();
    let image = IMAGE.get_or_init(|| fs::read(env::var_os("MODULE").unwrap_or_default()));
    let image = image
        .as_ref()
        .map_err(|error| io::Error::other(format!("cannot read $MODULE: {error}")))?;
    // SAFETY: The image is valid for its length, and the parameters are a C string.
    check(unsafe {
        libc::syscall(
            libc::SYS_init_module,
            image.as_ptr(),
            image.len(),
            c"".as_ptr(),
        )
    })
    .map(drop)
}

/// Fails with `EWOULDBLOCK` while the module is in use.
pub fn unload() -> io::Result<()> {
    // SAFETY: The name is a C string.
    check(unsafe {
        libc::syscall(
            libc::SYS_delete_module,
            c"resctrl_rs".as_ptr(),
            libc::O_NONBLOCK,
        )
    })
    .map(drop)
}
