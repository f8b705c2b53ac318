// SPDX-License-Identifier: GPL-2.0

//! As much of HTTP as scrapes and the daemon's socket need: one request on each connection.

mod server;

use std::fmt::Display;
use std::net::{SocketAddr, TcpListener};
use std::sync::mpsc::Receiver;
use std::sync::Arc;

use anyhow::{Context, Result};

use crate::output::{harmless, warn};

pub use server::{serve, Listener};

pub const OK: u16 = 200;
pub const FORBIDDEN: u16 = 403;
pub const CONFLICT: u16 = 409;
pub const UNAVAILABLE: u16 = 503;

/// The process at the other end of a Unix socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peer {
    pub pid: i32,
    pub is_root: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    /// `HEAD` arrives as `GET`.
    pub method: String,
    pub path: String,
    pub query: String,
    /// `None` over TCP.
    pub peer: Option<Peer>,
}

impl Request {
    fn new(method: &str, target: &str, peer: Option<Peer>) -> Self {
        // A proxy sends the whole URL.
        let absolute = target
            .split_once("://")
            .filter(|_| !target.starts_with('/'));
        let target = absolute.map_or(target, |(_, rest)| {
            rest.find('/').map_or("/", |at| &rest[at..])
        });
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let method = if method == "HEAD" { "GET" } else { method };
        Self {
            method: method.into(),
            path: path.into(),
            query: query.into(),
            peer,
        }
    }

    /// Iterates over the values of `key` in the query, which [`encode`] has written.
    pub fn values<'a>(&'a self, key: &'a str) -> impl Iterator<Item = Vec<u8>> + 'a {
        let pairs = self.query.split('&').filter_map(|it| it.split_once('='));
        let decode = |value: &str| {
            let bytes = value
                .split('%')
                .skip(1)
                .map(|it| u8::from_str_radix(it, 16).ok());
            bytes.collect()
        };
        pairs
            .filter(move |it| it.0 == key)
            .filter_map(move |it| decode(it.1))
    }
}

/// Returns any bytes as a value for a query.
pub fn encode(value: &[u8]) -> String {
    Vec::from_iter(value.iter().map(|byte| format!("%{byte:02x}"))).concat()
}

#[derive(Clone)]
pub struct Response {
    pub status: u16,
    pub body: Arc<String>,
}

impl Response {
    pub fn message(status: u16, message: impl Display) -> Self {
        Self {
            status,
            body: Arc::new(harmless(&format!("{message:#}\n"))),
        }
    }

    /// Answers with `result`, or with why there is none.
    pub fn of(result: Result<String>) -> Self {
        match result {
            Ok(body) => Self {
                status: OK,
                body: Arc::new(body),
            },
            Err(error) => Self::message(UNAVAILABLE, error),
        }
    }

    /// Answers as an exporter does, whose metrics come from `scrape`.
    pub fn of_exporter(request: &Request, scrape: impl FnOnce() -> Result<String>) -> Self {
        let status = match (&*request.method, &*request.path) {
            ("GET", "/metrics") => return Self::of(scrape()),
            ("GET", "/") => OK,
            ("GET", _) => 404,
            _ => 405,
        };
        Self::message(status, "This is resctrl. The metrics are at /metrics.")
    }

    fn head(&self) -> String {
        let reason = match self.status {
            OK => "OK",
            400 => "Bad Request",
            FORBIDDEN => "Forbidden",
            404 => "Not Found",
            405 => "Method Not Allowed",
            CONFLICT => "Conflict",
            _ => "Service Unavailable",
        };
        format!(
            "HTTP/1.1 {} {reason}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
             Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n",
            self.status,
            self.body.len()
        )
    }
}

/// What a server does with a request.
pub enum Reply {
    Now(Response),
    /// Another thread will answer. The server goes on meanwhile.
    Later(Receiver<Response>),
}

/// Listens for scrapes, and says where.
pub fn listen(address: SocketAddr) -> Result<Listener> {
    let listener =
        TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"))?;
    let address = listener.local_addr()?;
    let reach = match address.ip().is_loopback() {
        true => "to this machine only (0.0.0.0:PORT reaches others), ",
        false => "",
    };
    warn(format_args!("{reach}serving http://{address}/metrics"));
    Ok(Listener::Tcp(listener))
}
