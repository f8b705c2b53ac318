// SPDX-License-Identifier: GPL-2.0

//! One thread that serves many connections, and never waits for any one of them.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpListener;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixListener;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{poll, PollFd, PollFlags};
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};

use super::{Peer, Reply, Request, Response};

/// The most open connections. A new one takes the place of the oldest.
const MOST_CLIENTS: usize = 256;

/// The most bytes of answers that are kept for slow readers, besides the newest answer.
const MOST_UNREAD: usize = 8 << 20;

const LONGEST_REQUEST: usize = 16 << 10;

/// The time for sending a request and taking the answer.
const TIMEOUT: Duration = Duration::from_secs(60);

pub enum Listener {
    Tcp(TcpListener),
    Unix(UnixListener),
}

trait Stream: Read + Write + AsFd {}
impl<T: Read + Write + AsFd> Stream for T {}

enum Phase {
    Reading(Vec<u8>),
    Waiting(Receiver<Response>),
    Writing {
        head: String,
        body: Arc<String>,
        sent: usize,
    },
    Done,
}

struct Client {
    stream: Box<dyn Stream>,
    peer: Option<Peer>,
    phase: Phase,
    deadline: Instant,
}

impl Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Tcp(it) => it.as_fd(),
            Self::Unix(it) => it.as_fd(),
        }
    }

    fn accept(&self) -> io::Result<Client> {
        let (stream, peer): (Box<dyn Stream>, _) = match self {
            Self::Tcp(listener) => {
                let stream = listener.accept()?.0;
                stream.set_nonblocking(true)?;
                (Box::new(stream), None)
            }
            Self::Unix(listener) => {
                let stream = listener.accept()?.0;
                stream.set_nonblocking(true)?;
                let peer = getsockopt(&stream, PeerCredentials)?;
                (
                    Box::new(stream),
                    Some(Peer {
                        pid: peer.pid(),
                        is_root: peer.uid() == 0,
                    }),
                )
            }
        };
        Ok(Client {
            stream,
            peer,
            phase: Phase::Reading(Vec::new()),
            deadline: Instant::now() + TIMEOUT,
        })
    }
}

fn writing(response: Response, wants_body: bool) -> Phase {
    let head = response.head();
    Phase::Writing {
        head,
        body: if wants_body {
            response.body
        } else {
            Arc::default()
        },
        sent: 0,
    }
}

impl Client {
    fn is_root(&self) -> bool {
        self.peer.is_some_and(|it| it.is_root)
    }

    /// Reads, answers and writes, as far as that needs no waiting.
    fn advance(&mut self, answer: &mut dyn FnMut(Request) -> Reply) -> io::Result<()> {
        loop {
            self.phase = match &mut self.phase {
                Phase::Reading(received) => {
                    let mut more = [0; 2048];
                    let length = self.stream.read(&mut more)?;
                    received.extend(&more[..length]);
                    let mut headers = [httparse::EMPTY_HEADER; 64];
                    let mut request = httparse::Request::new(&mut headers);
                    match (request.parse(received), request.method.zip(request.path)) {
                        (Ok(httparse::Status::Complete(_)), Some((method, target))) => {
                            match answer(Request::new(method, target, self.peer)) {
                                Reply::Now(response) => writing(response, method != "HEAD"),
                                Reply::Later(receiver) => Phase::Waiting(receiver),
                            }
                        }
                        (Ok(_), _) if length > 0 && received.len() < LONGEST_REQUEST => continue,
                        _ => writing(Response::message(400, "This is no HTTP request."), true),
                    }
                }
                Phase::Waiting(receiver) => match receiver.try_recv() {
                    Ok(response) => writing(response, true),
                    Err(TryRecvError::Empty) => return Ok(()),
                    Err(TryRecvError::Disconnected) => Phase::Done,
                },
                Phase::Writing { head, body, sent } => {
                    let rest = match sent.checked_sub(head.len()) {
                        Some(at) => &body.as_bytes()[at..],
                        None => &head.as_bytes()[*sent..],
                    };
                    if !rest.is_empty() {
                        *sent += self.stream.write(rest)?;
                        continue;
                    }
                    Phase::Done
                }
                Phase::Done => return Ok(()),
            };
        }
    }
}

/// Waits until there is something to do. Returns the events of each client.
fn wait(listeners: &[Listener], clients: &VecDeque<Client>) -> io::Result<Vec<PollFlags>> {
    let mut timeout = None;
    let mut sources = Vec::from_iter(clients.iter().map(|client| {
        let (events, milliseconds) = match client.phase {
            Phase::Reading(_) => (PollFlags::POLLIN, 1000),
            Phase::Writing { .. } => (PollFlags::POLLOUT, 1000),
            _ => (PollFlags::empty(), 20),
        };
        timeout = Some(timeout.unwrap_or(u16::MAX).min(milliseconds));
        PollFd::new(client.stream.as_fd(), events)
    }));
    sources.extend(
        listeners
            .iter()
            .map(|it| PollFd::new(it.as_fd(), PollFlags::POLLIN)),
    );
    match poll(&mut sources, timeout) {
        Ok(_) | Err(Errno::EINTR) => {}
        Err(error) => return Err(error.into()),
    }
    Ok(sources[..clients.len()]
        .iter()
        .map(|it| it.revents().unwrap_or(PollFlags::empty()))
        .collect())
}

/// Closes the connections that are done or overdue, and the oldest of those that take too much.
fn prune(clients: &mut VecDeque<Client>) {
    let (mut open, mut unread, mut bodies) = (0, 0, Vec::new());
    let now = Instant::now();
    for client in clients
        .iter_mut()
        .rev()
        .filter(|it| !matches!(it.phase, Phase::Done))
    {
        let mut is_excess = open >= MOST_CLIENTS;
        if let Phase::Writing { body, .. } = &client.phase {
            if !bodies.contains(&Arc::as_ptr(body)) {
                unread += if bodies.is_empty() { 0 } else { body.len() };
                is_excess |= unread > MOST_UNREAD;
                bodies.extend((!is_excess).then_some(Arc::as_ptr(body)));
            }
        }
        open += 1;
        if now >= client.deadline || (is_excess && !client.is_root()) {
            client.phase = Phase::Done;
        }
    }
    clients.retain(|it| !matches!(it.phase, Phase::Done));
}

/// Serves for ever. The scrapes that are waiting at one time share one answer, so that many
/// clients cannot keep the driver busy.
pub fn serve(
    listeners: &[Listener],
    mut answer: impl FnMut(&Request) -> Reply,
) -> io::Result<Infallible> {
    for listener in listeners {
        match listener {
            Listener::Tcp(it) => it.set_nonblocking(true)?,
            Listener::Unix(it) => it.set_nonblocking(true)?,
        }
    }
    let mut clients = VecDeque::new();
    loop {
        let mut events = wait(listeners, &clients)?;
        for listener in listeners {
            for _ in 0..MOST_CLIENTS / 4 {
                match listener.accept() {
                    Ok(client) => clients.push_back(client),
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    // Descriptors or memory have run out, and may be back soon.
                    Err(_) => std::thread::sleep(Duration::from_millis(1)),
                }
            }
        }
        events.resize(clients.len(), PollFlags::POLLIN);

        let mut metrics = None;
        let mut shared = |request: Request| match (&*request.method, &*request.path, &metrics) {
            ("GET", "/metrics", Some(response)) => Reply::Now(Response::clone(response)),
            (method, path, _) => {
                let reply = answer(&request);
                if let ("GET", "/metrics", Reply::Now(response)) = (method, path, &reply) {
                    metrics = Some(response.clone());
                }
                reply
            }
        };
        for (client, events) in clients.iter_mut().zip(events) {
            let has_hung_up = events.intersects(PollFlags::POLLHUP | PollFlags::POLLERR);
            let is_ready = !events.is_empty() || matches!(client.phase, Phase::Waiting(_));
            let has_failed = |error: io::Error| error.kind() != ErrorKind::WouldBlock;
            if has_hung_up || (is_ready && client.advance(&mut shared).is_err_and(has_failed)) {
                client.phase = Phase::Done;
            }
        }
        prune(&mut clients);
    }
}

#[cfg(test)]
mod tests {
    use std::net::{SocketAddr, TcpStream};
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    /// Opens a port, and returns it with a function that starts to serve `size` bytes of metrics there.
    fn exporter(size: usize) -> (SocketAddr, impl FnOnce() -> Arc<AtomicUsize>) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        (listener.local_addr().unwrap(), move || {
            let scrapes = Arc::new(AtomicUsize::new(0));
            let count = scrapes.clone();
            let scrape = move || {
                count.fetch_add(1, Ordering::SeqCst);
                Ok("x".repeat(size))
            };
            let answer =
                move |request: &Request| Reply::Now(Response::of_exporter(request, &scrape));
            std::thread::spawn(move || serve(&[Listener::Tcp(listener)], answer));
            scrapes
        })
    }

    fn send(address: SocketAddr, request: &str) -> TcpStream {
        let mut stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(TIMEOUT / 2)).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        stream
    }

    fn fetch(address: SocketAddr, line: &str) -> String {
        io::read_to_string(send(address, &format!("{line} HTTP/1.1\r\n\r\n"))).unwrap()
    }

    #[test]
    fn each_kind_of_request_gets_its_status() {
        let (address, start) = exporter(3);
        start();
        for (line, status, end) in [
            ("GET /metrics?x=1", 200, "xxx"),
            ("GET http://host:9820/metrics", 200, "xxx"),
            ("HEAD /metrics", 200, "\r\n\r\n"),
            ("GET /", 200, "/metrics.\n"),
            ("GET /other", 404, "/metrics.\n"),
            ("POST /metrics", 405, ""),
            ("hello there you", 400, ""),
        ] {
            let answer = fetch(address, line);
            assert!(
                answer.starts_with(&format!("HTTP/1.1 {status} ")) && answer.ends_with(end),
                "{line}: {answer}"
            );
        }
    }

    #[test]
    fn silent_clients_and_those_that_do_not_read_hold_up_nobody() {
        const SIZE: usize = 7 << 20;
        let (address, start) = exporter(SIZE);
        start();
        let _silent = Vec::from_iter((0..MOST_CLIENTS + 40).map(|_| send(address, "GET /met")));
        let _stuck = [(); 4].map(|()| send(address, "GET /metrics HTTP/1.1\r\n\r\n"));
        assert!(fetch(address, "GET /metrics").len() > SIZE);
    }

    #[test]
    fn clients_that_have_hung_up_cost_no_scrape_each() {
        let (address, start) = exporter(3);
        (0..30).for_each(|_| drop(send(address, "GET /metrics HTTP/1.1\r\n\r\n")));
        let last = send(address, "GET /metrics HTTP/1.1\r\n\r\n");
        let scrapes = start();
        assert!(io::read_to_string(last).unwrap().ends_with("xxx"));
        assert_eq!(scrapes.load(Ordering::SeqCst), 1);
    }
}
