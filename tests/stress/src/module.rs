// SPDX-License-Identifier: GPL-2.0

//! Loading and unloading the module.

use std::path::Path;
use std::sync::OnceLock;
use std::{env, fs, io};

use nix::kmod::{delete_module, init_module, DeleteModuleFlags};
use resctrl_testkit::vm;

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
    Ok(init_module(image, c"")?)
}

/// Fails with `EWOULDBLOCK` while the module is in use.
pub fn unload() -> io::Result<()> {
    Ok(delete_module(c"resctrl_rs", DeleteModuleFlags::O_NONBLOCK)?)
}
