// SPDX-License-Identifier: GPL-2.0

//! The locks by which programs tell that the daemon runs. They end with the daemon, however that dies.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::time::Duration;
use std::{io, thread};

use nix::errno::Errno;
use nix::fcntl::{Flock, FlockArg};

use super::Linux;
use crate::system::{Daemon, Guard};

/// The directory of the daemon's locks and socket.
pub const DIRECTORY: &str = "/run/resctrl";

const RUNNING: &str = "/run/resctrl/running.lock";
const KEEPING: &str = "/run/resctrl/keeping.lock";

fn lock(path: &str) -> io::Result<Flock<File>> {
    /// A program that only looks at the lock holds it for a moment.
    const ATTEMPTS: usize = 20;
    for _ in 0..ATTEMPTS {
        // Whoever can open the file can lock it, and so pass for the daemon.
        let file = File::options()
            .append(true)
            .create(true)
            .mode(0o600)
            .open(path)?;
        match Flock::lock(file, FlockArg::LockExclusiveNonblock) {
            Err((_, Errno::EWOULDBLOCK)) => thread::sleep(Duration::from_millis(50)),
            result => return Ok(result.map_err(|it| it.1)?),
        }
    }
    Err(Errno::EWOULDBLOCK.into())
}

fn is_locked(path: &str) -> bool {
    let attempt = File::open(path).map(|it| Flock::lock(it, FlockArg::LockSharedNonblock));
    matches!(attempt, Ok(Err((_, Errno::EWOULDBLOCK))))
}

/// Makes this process the daemon until the guard is dropped. Fails with `EWOULDBLOCK` if there is one.
pub fn claim(keeps_fences: bool) -> io::Result<Guard> {
    fs::create_dir_all(DIRECTORY)?;
    fs::set_permissions(DIRECTORY, Permissions::from_mode(0o755))?;
    let running = lock(RUNNING)?;
    Ok(Box::new((
        keeps_fences.then(|| lock(KEEPING)).transpose()?,
        running,
    )))
}

impl Daemon for Linux {
    fn is_running(&self) -> bool {
        is_locked(RUNNING)
    }

    fn keeps_fences(&self) -> bool {
        is_locked(KEEPING)
    }
}
