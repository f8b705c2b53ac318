// SPDX-License-Identifier: GPL-2.0

//! Processes and threads that fork, run and exit on command.
//!
//! All of them live on CPU 0, as does the task that commands them. No other CPU's `IA32_PQR_ASSOC`
//! can therefore depend on the moment at which it is read.

use std::collections::BTreeMap;
use std::os::unix::net::UnixDatagram;
use std::{fs, io, thread};

use anyhow::{Context, Result};
use resctrl_testkit::{cpu, process};
use serde::{Deserialize, Serialize};

use crate::script::{Pid, USER};

/// Pids are not reused within a script, so that none depends on how soon the kernel frees one.
pub const MAX_PID: Pid = 24;

/// A visit to a CPU. Amounts are in bytes.
#[derive(Clone, Serialize, Deserialize)]
pub struct Visit {
    pub cpu: usize,
    pub kind: String,
    pub traffic: u64,
    pub occupancy: u64,
}

#[derive(Serialize, Deserialize)]
enum Order {
    Fork { child: Pid, unprivileged: bool },
    Thread { child: Pid },
    Visit(Visit),
    Exit { whole_process: bool },
}

/// The commander's and the task's end of a socket, for each pid.
type Sockets = &'static [(UnixDatagram, UnixDatagram)];

/// The tasks of one script.
pub struct Tasks {
    sockets: Sockets,
    /// The process of each live task.
    live: BTreeMap<Pid, Pid>,
    last_pid: Pid,
}

impl Tasks {
    /// Must be called by task 1 of a pid namespace.
    pub fn new() -> Result<Self> {
        // SAFETY: Ignoring SIGCHLD installs no handler. It makes the kernel reap every child.
        unsafe { libc::signal(libc::SIGCHLD, libc::SIG_IGN) };
        let sockets: io::Result<Vec<_>> = (0..=MAX_PID).map(|_| UnixDatagram::pair()).collect();
        Ok(Self {
            sockets: sockets?.leak(),
            live: BTreeMap::from([(1, 1)]),
            last_pid: 1,
        })
    }

    /// The ids of the live tasks.
    pub fn live(&self) -> Vec<Pid> {
        self.live.keys().copied().collect()
    }

    /// The lowest id that a new task can have.
    pub fn next_pid(&self) -> Pid {
        self.last_pid + 1
    }

    /// The threads of the process that `task` leads.
    pub fn threads(&self, task: Pid) -> Vec<Pid> {
        self.live
            .iter()
            .filter(|(_, &process)| process == task)
            .map(|(&pid, _)| pid)
            .collect()
    }

    /// Whether `task` is alive.
    pub fn exists(&self, task: Pid) -> bool {
        self.live.contains_key(&task)
    }

    /// Has `parent` start a process. Does nothing if shrinking has removed the parent.
    pub fn fork(&mut self, parent: Pid, child: Pid, unprivileged: bool) -> Result<()> {
        self.start(
            parent,
            child,
            child,
            Order::Fork {
                child,
                unprivileged,
            },
        )
    }

    /// Has `parent` start a thread. Task 1 stays alone, since it changes its user.
    pub fn thread(&mut self, parent: Pid, child: Pid) -> Result<()> {
        match self.live.get(&parent) {
            Some(&process) if process != 1 => {
                self.start(parent, child, process, Order::Thread { child })
            }
            _ => Ok(()),
        }
    }

    fn start(&mut self, parent: Pid, child: Pid, process: Pid, order: Order) -> Result<()> {
        if !self.exists(parent) || !(self.next_pid()..=MAX_PID).contains(&child) {
            return Ok(());
        }
        fs::write("/proc/sys/kernel/ns_last_pid", (child - 1).to_string())?;
        self.send(parent, order)?;
        self.receive(child)?;
        self.live.insert(child, process);
        self.last_pid = child;
        Ok(())
    }

    /// Ends a thread, or the whole process if `task` leads it.
    pub fn exit(&mut self, task: Pid) -> Result<()> {
        if task == 1 || !self.exists(task) {
            return Ok(());
        }
        let mut ending = self.threads(task);
        self.send(
            task,
            Order::Exit {
                whole_process: !ending.is_empty(),
            },
        )?;
        ending.push(task);
        for pid in ending {
            self.live.remove(&pid);
            // SAFETY: `sched_getscheduler` takes no pointer.
            while unsafe { libc::sched_getscheduler(pid.into()) } != -1 {
                thread::yield_now();
            }
        }
        Ok(())
    }

    /// Sends a live task to an online CPU, and returns its CLOSID and RMID there.
    pub fn visit(&self, task: Pid, visit: Visit) -> Result<(u32, u32)> {
        self.send(task, Order::Visit(visit))?;
        Ok(serde_json::from_slice(&self.receive(task)?)?)
    }

    fn send(&self, task: Pid, order: Order) -> Result<()> {
        if task == 1 {
            return obey(self.sockets, task, order);
        }
        self.sockets[usize::from(task)]
            .0
            .send(&serde_json::to_vec(&order)?)?;
        Ok(())
    }

    fn receive(&self, task: Pid) -> Result<Vec<u8>> {
        receive(&self.sockets[usize::from(task)].0)
    }
}

fn receive(socket: &UnixDatagram) -> Result<Vec<u8>> {
    let mut buffer = [0; 256];
    let length = socket.recv(&mut buffer)?;
    Ok(buffer[..length].to_vec())
}

/// The life of every task but the first.
fn serve(sockets: Sockets, me: Pid) -> Result<()> {
    let socket = &sockets[usize::from(me)].1;
    socket.send(b"ready")?;
    loop {
        match serde_json::from_slice(&receive(socket)?)? {
            Order::Exit {
                whole_process: false,
            } => return Ok(()),
            order => obey(sockets, me, order)?,
        }
    }
}

fn obey(sockets: Sockets, me: Pid, order: Order) -> Result<()> {
    match order {
        Order::Fork {
            child,
            unprivileged,
        } => {
            process::fork(|| {
                if unprivileged {
                    nix::unistd::setuid(USER.into())?;
                }
                serve(sockets, child)
            })?;
        }
        Order::Thread { child } => {
            thread::spawn(move || serve(sockets, child).expect("a thread failed"));
        }
        Order::Visit(Visit {
            cpu,
            kind,
            traffic,
            occupancy,
        }) => {
            cpu::pin(cpu).context("cannot move to the CPU")?;
            let ids = rdtemu::assoc()?;
            rdtemu::command(&format!("add bytes={traffic} kind={kind}"))?;
            rdtemu::command(&format!("occupancy bytes={occupancy}"))?;
            cpu::pin(0)?;
            sockets[usize::from(me)]
                .1
                .send(&serde_json::to_vec(&(ids.closid, ids.rmid))?)?;
        }
        Order::Exit { .. } => process::exit(0),
    }
    Ok(())
}
