// SPDX-License-Identifier: GPL-2.0

//! As much of HTTP as a scrape needs: one request on each connection.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use libresctrl::system::System;

use super::metrics::scrape;
use crate::output::warn;

/// The most clients that are served at once. Each has a thread, so that a silent client delays no
/// other.
const MAX_CLIENTS: usize = 64;
const MAX_REQUEST: usize = 16 * 1024;

/// The time for sending a request, and again for taking the answer.
const TIMEOUT: Duration = Duration::from_secs(10);

/// Returns the method and the path of a request, or `None` if the client sent no valid request.
fn read_request(stream: &mut TcpStream) -> io::Result<Option<(String, String)>> {
    let deadline = Instant::now() + TIMEOUT;
    let (mut buffer, mut length) = (vec![0; MAX_REQUEST], 0);
    loop {
        // A timeout of zero is an error, which ends the connection too.
        stream.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
        let received = stream.read(&mut buffer[length..])?;
        length += received;
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut request = httparse::Request::new(&mut headers);
        match request.parse(&buffer[..length]) {
            Ok(httparse::Status::Complete(_)) => {
                let path = request.path.and_then(|target| target.split('?').next());
                return Ok(request
                    .method
                    .zip(path)
                    .map(|(method, path)| (method.into(), path.into())));
            }
            Ok(httparse::Status::Partial) if received > 0 && length < MAX_REQUEST => {}
            _ => return Ok(None),
        }
    }
}

/// Answers one request. The mutex lets one scrape run at a time, so that many clients cannot keep
/// the driver busy.
fn answer(mut stream: TcpStream, system: &Mutex<System>) -> io::Result<()> {
    let request = read_request(&mut stream)?;
    let request = request
        .as_ref()
        .map(|(method, path)| (method.as_str(), path.as_str()));
    let (status, body) = match request {
        Some(("GET" | "HEAD", "/metrics")) => {
            let system = system.lock().unwrap_or_else(PoisonError::into_inner);
            match scrape(&system) {
                Ok(metrics) => ("200 OK", metrics),
                Err(error) => ("503 Service Unavailable", format!("{error:#}\n")),
            }
        }
        Some(("GET" | "HEAD", _)) => ("404 Not Found", "The metrics are at /metrics.\n".to_owned()),
        Some(_) => ("405 Method Not Allowed", String::new()),
        None => ("400 Bad Request", String::new()),
    };
    let mut response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n",
        body.len()
    );
    if !matches!(request, Some(("HEAD", _))) {
        response += &body;
    }
    stream.set_write_timeout(Some(TIMEOUT))?;
    stream.write_all(response.as_bytes())
}

/// Serves until the process is killed. It outlasts an unmount, and holds nothing that prevents one.
pub fn serve(system: &System, address: SocketAddr) -> Result<()> {
    let listener =
        TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"))?;
    warn(format_args!(
        "serving http://{}/metrics",
        listener.local_addr()?
    ));
    let system = Arc::new(Mutex::new(system.clone()));
    loop {
        match listener.accept() {
            Ok((stream, _)) if Arc::strong_count(&system) <= MAX_CLIENTS => {
                let system = Arc::clone(&system);
                let _ = thread::Builder::new().spawn(move || answer(stream, &system));
            }
            Ok(_) => {}
            // Descriptors or memory have run out, and may be back soon.
            Err(_) => thread::sleep(Duration::from_millis(100)),
        }
    }
}
