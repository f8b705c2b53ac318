// SPDX-License-Identifier: GPL-2.0

//! What the daemon answers: metrics to anyone, samples on its Unix socket, and changes only to root.

use std::fs::{self, Permissions};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::sync::mpsc::{self, Sender};
use std::time::Duration;

use anyhow::{Context, Result};
use libresctrl::filesystem::path::Cgroup;

use super::{metrics, Shared};
use crate::client::SOCKET;
use crate::http::{self, Listener, Peer, Reply, Request, Response};
use crate::output::warn;

/// The socket's file, which is removed when this is dropped.
pub struct Socket;

impl Socket {
    /// The caller is the only daemon, so a socket that is there is a dead one's.
    pub fn bind() -> Result<(Self, Listener)> {
        let _ = fs::remove_file(SOCKET);
        let listener =
            UnixListener::bind(SOCKET).with_context(|| format!("cannot listen on {SOCKET}"))?;
        fs::set_permissions(SOCKET, Permissions::from_mode(0o666))?;
        Ok((Self, Listener::Unix(listener)))
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = fs::remove_file(SOCKET);
    }
}

/// Returns how old a sample may be for this client. Only root can keep the sampler busy.
fn age(peer: Option<Peer>) -> Duration {
    Duration::from_millis(if peer.is_some_and(|it| it.is_root) {
        20
    } else {
        250
    })
}

fn sample(shared: &Shared, request: &Request, peer: Peer) -> Response {
    let cgroups = Vec::from_iter(request.values("processes").map(Cgroup));
    if peer.is_root {
        let seconds = request
            .values("seconds")
            .find_map(|it| String::from_utf8(it).ok()?.parse::<u32>().ok());
        let time = Duration::from_secs(seconds.unwrap_or(0).into());
        shared.sampling.count_processes(peer.pid, cgroups, time);
    } else if !cgroups.is_empty() {
        return Response::message(http::FORBIDDEN, "only root can have processes counted");
    }
    let observation = shared.sampling.observe(age(Some(peer)));
    Response::of(observation.and_then(|it| Ok(serde_json::to_string(&*it)?)))
}

/// Serves until that fails. `reloads` takes the channel on which the main thread is to answer.
pub fn run(
    shared: &Shared,
    listeners: &[Listener],
    file: &Path,
    reloads: &Sender<Sender<Response>>,
) {
    let answer = |request: &Request| {
        Reply::Now(match (&*request.method, &*request.path, request.peer) {
            ("GET", "/sample", Some(peer)) => sample(shared, request, peer),
            ("POST", "/reload", Some(Peer { is_root: false, .. })) => {
                Response::message(http::FORBIDDEN, "only root can have the daemon reload")
            }
            ("POST", "/reload", Some(_))
                if request
                    .values("file")
                    .any(|it| it != file.as_os_str().as_bytes()) =>
            {
                Response::message(http::CONFLICT, "the daemon keeps another file")
            }
            ("POST", "/reload", Some(_)) => {
                let (sender, receiver) = mpsc::channel();
                let _ = reloads.send(sender);
                return Reply::Later(receiver);
            }
            _ => Response::of_exporter(request, || Ok(metrics::scrape(shared, age(request.peer)))),
        })
    };
    let Err(error) = http::serve(listeners, answer);
    warn(format_args!("cannot serve: {error}"));
}
