// SPDX-License-Identifier: GPL-2.0

//! Sends its arguments to the emulator as one command, and prints the reply.

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

const USAGE: &str = "\
Usage: rdtemu COMMAND    Inspect and drive the RDT emulator from its guest.

Registers
  dump                        all control registers: NAME ID VALUE...
  get NAME ID [N]             the Nth value of one line of the dump
  msr CPU ADDRESS             one control register, as RDMSR reads it
  assoc [cpu=N] | cpus        CLOSID, RMID and cache ids of this CPU, of one, of all
  closid | rmid               just that id of this CPU

Counts
  start | stop                zero the counts and let them run | freeze them
  counts                      instructions, cache events and MSR accesses by CPU
  reads|writes [msr=A] [cpu=N]   one sum of the MSR accesses
  profile                     executions of each kernel address
  cache|instructions|profile on|off   what the emulator watches

Monitoring. WHO is [cpu=N | domain=ID] [rmid=N]; what is left out is the caller's.
  occupancy WHO bytes=N       set synthetic occupancy
  add WHO bytes=N [kind=K]    add traffic once
  traffic WHO [closid=N] mbps=N [id=N] [kind=K] [noise=PERCENT]
          [every=MS] [curve=C] [cores=N] [on=MS off=MS] [move=MS]
                              a source; with only cpu=N as WHO it follows that CPU
  lag MS                      the time that a write to a throttle takes to act
  truth [all] WHO             real traffic and occupancy; with all, in all L3s together
  counter WHO event=total|local raw=N
  inject WHO event=occupancy|total|local status=error|unavailable|ok [reads=N]
  evict                       on AMD, the RMIDs that are on no CPU lose their counters
  latency MICROSECONDS        how long each read of a counter takes, on the host's clock
  reset                       undo sources, occupancy, injections and delays; watch as at boot
  K is local, remote, local-nt, remote-nt, local-slow, remote-slow or victim.
  C is linear, steep or saturating, or one that was measured: gold-6254, xeon or xeon-snc.
";

fn main() -> ExitCode {
    let words: Vec<_> = (std::env::args_os().skip(1))
        .map(|word| word.to_string_lossy().into_owned())
        .collect();
    let reply = match words.join(" ").as_str() {
        "" | "-h" | "--help" => Ok(USAGE.into()),
        line => rdtemu::command(line),
    };
    match reply.and_then(|reply| std::io::stdout().write_all(reply.as_bytes())) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            eprintln!("rdtemu: {error}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}
