// SPDX-License-Identifier: GPL-2.0

//! Writing to the system's log. The journal and every syslog daemon listen on the same socket.

use std::os::unix::net::UnixDatagram;
use std::time::Duration;
use std::{env, fs, io, process};

use nix::unistd::getuid;

use super::Linux;
use crate::system::Log;
use crate::text::names::printable;

const SOCKET: &str = "/dev/log";

/// The facility `user` and the severity `notice`.
const PRIORITY: u8 = (1 << 3) | 5;

/// How long a log daemon may keep one message waiting.
const PATIENCE: Duration = Duration::from_secs(1);

/// Says who runs this process. The login's id stays the same through `sudo` and `su`.
fn author() -> String {
    let mut author = format!("uid={}", getuid());
    let login = fs::read_to_string("/proc/self/loginuid").unwrap_or_default();
    if let Some(login) = login.parse().ok().filter(|&it: &u32| it != u32::MAX) {
        author += &format!(" loginuid={login}");
    }
    if let Some(name) = env::var_os("SUDO_USER").or_else(|| env::var_os("USER")) {
        author += &format!(" user={}", printable(name.as_encoded_bytes()));
    }
    author
}

impl Log for Linux {
    fn write(&self, messages: &[String]) -> io::Result<()> {
        let socket = UnixDatagram::unbound()?;
        socket.set_write_timeout(Some(PATIENCE))?;
        socket.connect(SOCKET)?;
        let (pid, author) = (process::id(), author());
        for message in messages {
            socket.send(format!("<{PRIORITY}>resctrl[{pid}]: {message} ({author})").as_bytes())?;
        }
        Ok(())
    }
}
