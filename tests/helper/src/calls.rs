// SPDX-License-Identifier: GPL-2.0

//! Single system calls, without the checks and fallbacks that the usual commands add.

use std::{
    ffi::{c_int, CStr, CString},
    fs::{self, File},
    io,
    os::{
        fd::AsRawFd,
        unix::fs::{symlink, OpenOptionsExt},
    },
    ptr,
};

use anyhow::{bail, Result};
use nix::{
    fcntl::{Flock, FlockArg},
    kmod::{self, DeleteModuleFlags, ModuleInitFlags},
    mount::MsFlags,
    sys::stat::Mode,
    unistd,
};

use crate::{
    args::Args,
    outcome::{self, check},
    tasks::sleep_for_ever,
};

const FILESYSTEM: &CStr = c"resctrl";
const FSCONFIG_SET_FLAG: c_int = 0;
const FSCONFIG_CMD_CREATE: c_int = 6;
const MOVE_MOUNT_F_EMPTY_PATH: c_int = 4;

pub fn call(mut args: Args) -> Result<()> {
    let result = match args.word()?.as_str() {
        "mkdir" => fs::create_dir(args.path()?),
        "rmdir" => fs::remove_dir(args.path()?),
        "rename" => fs::rename(args.path()?, args.path()?),
        "unlink" => fs::remove_file(args.path()?),
        "create" => File::create(args.path()?).map(drop),
        "symlink" => symlink(args.path()?, args.path()?),
        "link" => fs::hard_link(args.path()?, args.path()?),
        "mkfifo" => mkfifo(&args.c_string()?),
        "mount" => mount(&args.c_string()?, &args.c_string()?),
        "umount" => umount(&args.c_string()?),
        "fsmount" => fsmount(&args.c_string()?, &args.word()?),
        "insmod" => insmod(&File::open(args.path()?)?, &args.c_string()?),
        "rmmod" => rmmod(&args.c_string()?),
        "kexec" => kexec(
            &File::open(args.path()?)?,
            &File::open(args.path()?)?,
            &args.c_string()?,
        ),
        name => bail!("unknown call {name}"),
    };
    println!("{}", outcome::name(&result));
    Ok(())
}

fn mkfifo(path: &CStr) -> io::Result<()> {
    Ok(unistd::mkfifo(path, Mode::from_bits_truncate(0o644))?)
}

fn mount(target: &CStr, options: &CStr) -> io::Result<()> {
    let (name, flags) = (Some(FILESYSTEM), MsFlags::empty());
    Ok(nix::mount::mount(name, target, name, flags, Some(options))?)
}

fn umount(target: &CStr) -> io::Result<()> {
    Ok(nix::mount::umount(target)?)
}

/// Starts `kernel` in place of the running one. It returns only if that fails.
fn kexec(kernel: &File, initramfs: &File, arguments: &CStr) -> io::Result<()> {
    let (kernel, initramfs) = (kernel.as_raw_fd(), initramfs.as_raw_fd());
    let (size, text) = (arguments.count_bytes() + 1, arguments.as_ptr());
    // SAFETY: `text` has `size` bytes.
    check(unsafe {
        libc::syscall(
            libc::SYS_kexec_file_load,
            kernel,
            initramfs,
            size,
            text,
            0_usize,
        )
    })?;
    // SAFETY: The call takes no pointer.
    check(unsafe { libc::reboot(libc::RB_KEXEC) }).map(drop)
}

fn fsopen() -> io::Result<i64> {
    // SAFETY: The name is a terminated string.
    check(unsafe { libc::syscall(libc::SYS_fsopen, FILESYSTEM.as_ptr(), 0) })
}

fn fsconfig(context: i64, command: c_int, key: Option<&CStr>) -> io::Result<i64> {
    let (key, value) = (key.map_or(ptr::null(), CStr::as_ptr), ptr::null::<u8>());
    // SAFETY: `key` is null or a terminated string, and the commands used here take no value.
    check(unsafe { libc::syscall(libc::SYS_fsconfig, context, command, key, value, 0) })
}

/// Mounts by the descriptor-based API. The descriptors stay open until the program exits.
fn fsmount(target: &CStr, options: &str) -> io::Result<()> {
    let context = fsopen()?;
    for option in options.split_terminator(',') {
        fsconfig(context, FSCONFIG_SET_FLAG, Some(&CString::new(option)?))?;
    }
    fsconfig(context, FSCONFIG_CMD_CREATE, None)?;
    // SAFETY: The call takes no pointer.
    let mount = check(unsafe { libc::syscall(libc::SYS_fsmount, context, 0, 0) })?;
    // SAFETY: Both paths are terminated strings.
    check(unsafe {
        libc::syscall(
            libc::SYS_move_mount,
            mount,
            c"".as_ptr(),
            libc::AT_FDCWD,
            target.as_ptr(),
            MOVE_MOUNT_F_EMPTY_PATH,
        )
    })
    .map(drop)
}

/// Holds a mount that has only begun: a context from `fsopen`, with `--create` its superblock too.
pub fn context(mut args: Args) -> Result<()> {
    let context = fsopen()?;
    if args.option("create").is_some() {
        fsconfig(context, FSCONFIG_CMD_CREATE, None)?;
    }
    let mut _path_only = None;
    if args.option("path-only").is_some() {
        // Such a descriptor has the context's name, and nothing behind it.
        let mut options = File::options();
        options.read(true).custom_flags(libc::O_PATH);
        _path_only = Some(options.open(format!("/proc/self/fd/{context}"))?);
        unistd::close(context as c_int)?;
    }
    println!("ready");
    sleep_for_ever()
}

fn insmod(module: &File, parameters: &CStr) -> io::Result<()> {
    Ok(kmod::finit_module(
        module,
        parameters,
        ModuleInitFlags::empty(),
    )?)
}

fn rmmod(name: &CStr) -> io::Result<()> {
    Ok(kmod::delete_module(name, DeleteModuleFlags::O_NONBLOCK)?)
}

const SHARED: FlockArg = FlockArg::LockSharedNonblock;
const EXCLUSIVE: FlockArg = FlockArg::LockExclusiveNonblock;

fn try_lock(file: File, kind: FlockArg) -> io::Result<Flock<File>> {
    Flock::lock(file, kind).map_err(|(_, errno)| errno.into())
}

pub fn flock(mut args: Args) -> Result<()> {
    let path = args.path()?;
    let holder = File::open(&path)?;
    // All are locks of one open file, so each converts the one before it, and dropping any unlocks.
    let mut locks = Vec::new();
    while !args.is_empty() {
        let step = args.word()?;
        match step.as_str() {
            "shared" => locks.push(try_lock(holder.try_clone()?, SHARED)?),
            "exclusive" => locks.push(try_lock(holder.try_clone()?, EXCLUSIVE)?),
            "unlock" => locks.clear(),
            _ => bail!("unknown lock {step}"),
        }
        let [reader, writer] = [SHARED, EXCLUSIVE]
            .map(|kind| outcome::name(&File::open(&path).and_then(|rival| try_lock(rival, kind))));
        println!("{step}: reader {reader}, writer {writer}");
    }
    Ok(())
}
