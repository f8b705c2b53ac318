// SPDX-License-Identifier: GPL-2.0

//! System calls and workloads that the guest tests cannot get from a shell.
//!
//! The outcome of the call under test goes to standard output, as `ok` or the name of an errno.
//! The exit status is non-zero only when the program could not get as far as that call.

mod args;
mod calls;
mod files;
mod inodes;
mod memory;
mod outcome;
mod tasks;

use anyhow::{bail, Result};

use args::Args;

const USAGE: &str = "\
usage: testutil COMMAND ...

A FILE of the form fd:N is an inherited descriptor. TEXT may hold \\n, \\r, \\t and \\xNN;
a TEXT of - is standard input.

  write [--flags=creat,trunc,...] [--seek=N] FILE TEXT...   one write(2) for each TEXT
  read FILE                       the contents, or the errno
  pieces FILE...                  compare a whole read with reads in pieces and after lseek
  reread STOP FILE...             read until STOP exists, listing the distinct outcomes
  hold COUNT FILE                 open FILE that often, read a byte from each, and sleep
  poll FILE                       the events that epoll reports, or the errno
  watch FILE COMMAND...           the inotify events that COMMAND causes on FILE
  xattr FILE list|get NAME|remove NAME|set NAME VALUE|create NAME VALUE|replace NAME VALUE
  sleeps COUNT read|mkdir PATH    how often COUNT operations gave up the CPU
  call NAME ARG...                mkdir rmdir rename unlink create symlink link mkfifo
                                  mount umount fsmount insmod rmmod kexec
  context [--create|--path-only]  sleep with a context from fsopen, and its superblock
  flock DIR shared|exclusive|unlock...   take locks in turn, showing what a rival then gets
  as UID[,EUID] COMMAND...        run COMMAND with those ids
  born CGROUP COMMAND...          run COMMAND in a child that CLONE_INTO_CGROUP starts there
  threads COUNT                   sleep with COUNT more threads
  breed                           keep starting short-lived threads from other threads
  shuttle SECONDS TEXT TO FROM [TO FROM]...
                                  keep writing TEXT to each TO, until one fails or its FROM
                                  is not empty straight afterwards
  spin [--fifo]                   keep a CPU busy
  touch BYTES [ROUNDS]            read a new buffer, line by line
  map [--offset=N] [--private] [--remap] FILE BYTES [COMMAND...]
                                  map, check for zeroes, fill, run COMMAND, check the filling
  remap STOP FILE BYTES           map and fill until STOP exists, listing the outcomes
  misses EVENT FILE|- BYTES COMMAND...
                                  percentage of a mapping's lines that miss after COMMAND";

fn main() -> Result<()> {
    let mut args = Args::from_env();
    match args.word().unwrap_or_default().as_str() {
        "write" => files::write(args),
        "read" => files::read(args),
        "pieces" => files::pieces(args),
        "reread" => files::reread(args),
        "hold" => inodes::hold(args),
        "poll" => inodes::poll(args),
        "watch" => inodes::watch(args),
        "xattr" => inodes::xattr(args),
        "sleeps" => files::sleeps(args),
        "call" => calls::call(args),
        "context" => calls::context(args),
        "flock" => calls::flock(args),
        "as" => tasks::run_as(args),
        "born" => tasks::born(args),
        "threads" => tasks::threads(args),
        "breed" => tasks::breed(),
        "shuttle" => tasks::shuttle(args),
        "spin" => tasks::spin(args),
        "touch" => memory::touch(args),
        "map" => memory::map(args),
        "remap" => memory::remap(args),
        "misses" => memory::misses(args),
        _ => bail!(USAGE),
    }
}
