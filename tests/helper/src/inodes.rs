// SPDX-License-Identifier: GPL-2.0

//! What hangs on inodes and open files: buffers, readiness, watches and extended attributes.

use std::{
    fs::File,
    io::{self, Read},
};

use anyhow::{bail, ensure, Result};
use nix::sys::{
    epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout},
    inotify::{AddWatchFlags, InitFlags, Inotify},
};

use crate::{
    args::Args,
    files,
    outcome::{self, check},
    tasks::sleep_for_ever,
};

pub fn hold(mut args: Args) -> Result<()> {
    let (count, path) = (args.number()?, args.path()?);
    let mut held = Vec::new();
    for _ in 0..count {
        let mut file = File::open(&path)?;
        file.read_exact(&mut [0])?;
        held.push(file);
    }
    println!("ready");
    sleep_for_ever()
}

pub fn poll(mut args: Args) -> Result<()> {
    let file = files::open(&args.path()?, libc::O_RDONLY)?;
    let wanted = EpollFlags::EPOLLIN | EpollFlags::EPOLLOUT | EpollFlags::EPOLLPRI;
    let (epoll, mut events) = (
        Epoll::new(EpollCreateFlags::empty())?,
        [EpollEvent::empty()],
    );
    let ready = epoll
        .add(&file, EpollEvent::new(wanted, 0))
        .and_then(|()| epoll.wait(&mut events, EpollTimeout::ZERO));
    match ready.map_err(io::Error::from) {
        Ok(1) => println!("{:#x}", events[0].events().bits()),
        other => println!("{}", outcome::name(&other)),
    }
    Ok(())
}

pub fn watch(mut args: Args) -> Result<()> {
    let inotify = Inotify::init(InitFlags::IN_NONBLOCK)?;
    inotify.add_watch(&args.path()?, AddWatchFlags::IN_MODIFY)?;
    ensure!(args.command()?.status()?.success(), "the command failed");
    match inotify.read_events().map_err(io::Error::from) {
        Ok(events) if events[0].mask == AddWatchFlags::IN_MODIFY => println!("modified"),
        other => println!("{}", outcome::name(&other)),
    }
    Ok(())
}

pub fn xattr(mut args: Args) -> Result<()> {
    let (path, action) = (args.c_string()?, args.word()?);
    let mut buffer = vec![0u8; 65536];
    let (file, room, out) = (path.as_ptr(), buffer.len(), buffer.as_mut_ptr());
    let size: io::Result<i64> = if action == "list" {
        // SAFETY: `file` is a terminated string, and `out` has `room` bytes.
        check(unsafe { libc::listxattr(file, out.cast(), room) } as i64)
    } else {
        let name = args.c_string()?;
        let mut set = |flags| {
            let value = args.word().unwrap_or_default();
            // SAFETY: The strings are terminated, and the value has its length.
            check(unsafe {
                libc::setxattr(
                    file,
                    name.as_ptr(),
                    value.as_ptr().cast(),
                    value.len(),
                    flags,
                )
            })
        };
        match action.as_str() {
            // SAFETY: The strings are terminated, and `out` has `room` bytes.
            "get" => check(unsafe { libc::getxattr(file, name.as_ptr(), out.cast(), room) } as i64),
            // SAFETY: The strings are terminated.
            "remove" => check(unsafe { libc::removexattr(file, name.as_ptr()) }),
            "set" => set(0),
            "create" => set(libc::XATTR_CREATE),
            "replace" => set(libc::XATTR_REPLACE),
            _ => bail!("unknown action {action}"),
        }
    };
    match size {
        Ok(size @ 1..) => {
            let text = String::from_utf8_lossy(&buffer[..size as usize]);
            let mut items: Vec<_> = text.split_terminator('\0').collect();
            items.sort_unstable();
            println!("{}", items.join(" "));
        }
        other => println!("{}", outcome::name(&other)),
    }
    Ok(())
}
