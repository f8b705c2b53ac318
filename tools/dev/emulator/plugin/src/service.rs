// SPDX-License-Identifier: GPL-2.0

//! The emulator's end of [`rdtemu::protocol`].

use crate::vcpu::{Vcpu, R8, RDI, RSI};
use crate::{lock, plugin, translate};
use anyhow::anyhow;
use rdtemu::protocol::{self, DONE, NOT_MAPPED, REFUSED};
use std::collections::HashMap;

/// The replies that have yet to be fetched, by reply id. Id 0 is never issued.
#[derive(Default)]
pub struct Replies {
    waiting: HashMap<u32, String>,
    last_id: u32,
}

/// Carries out `operation`, and returns EAX, EBX, ECX and EDX.
pub fn serve(cpu: &Vcpu, operation: u32) -> [u32; 4] {
    let hardware = &plugin().hardware;
    let (status, result) = match operation {
        protocol::COMMAND => command(cpu),
        protocol::FETCH => (fetch(cpu), 0),
        protocol::START => {
            lock(hardware).start_counting(cpu);
            (DONE, 0)
        }
        protocol::STOP => {
            lock(hardware).stop_counting(cpu);
            (DONE, 0)
        }
        protocol::BYTES_READ => (DONE, lock(hardware).bytes_read(cpu, cpu.index)),
        _ => (REFUSED, 0),
    };
    let (low, high) = (result as u32, (result >> 32) as u32);
    [low, protocol::SIGNATURE, status, high]
}

fn command(cpu: &Vcpu) -> (u32, u64) {
    let plugin = plugin();
    plugin.clock.observe(cpu.get(R8));
    let len = cpu.get(RDI) as usize;
    let result = if len > protocol::MAX_COMMAND {
        Err(anyhow!("the command is too long"))
    } else if let Some(line) = cpu.read_memory(cpu.get(RSI), len) {
        let mut hardware = lock(&plugin.hardware);
        let result = hardware.command(cpu, cpu.index, &String::from_utf8_lossy(&line));
        translate::instrument_as(hardware.instrumentation());
        result
    } else {
        return (NOT_MAPPED, 0);
    };
    let (status, reply) = match result {
        Ok(output) => (DONE, output),
        Err(error) => (REFUSED, format!("{error:#}")),
    };
    let mut replies = lock(&plugin.replies);
    let reply_id = replies.last_id.checked_add(1).unwrap_or(1);
    let result = ((reply.len() as u64) << 32) | u64::from(reply_id);
    replies.last_id = reply_id;
    replies.waiting.insert(reply_id, reply);
    (status, result)
}

fn fetch(cpu: &Vcpu) -> u32 {
    let reply_id = cpu.get(RDI) as u32;
    let mut replies = lock(&plugin().replies);
    match replies.waiting.get(&reply_id) {
        None => REFUSED,
        Some(reply) if !cpu.write_memory(cpu.get(RSI), reply.as_bytes()) => NOT_MAPPED,
        Some(_) => {
            replies.waiting.remove(&reply_id);
            DONE
        }
    }
}
