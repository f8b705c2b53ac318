// SPDX-License-Identifier: GPL-2.0

//! The guest's end of the [`protocol`].

use crate::protocol;
use std::arch::asm;
use std::io::{Error, Result};

/// Executes CPUID, and returns EAX, EBX, ECX and EDX.
pub fn cpuid(leaf: u32, sub: u32) -> [u32; 4] {
    // SAFETY: With a length and a reply id of zero, no operation touches memory.
    unsafe { call(leaf, sub, std::ptr::null_mut(), 0, 0) }
}

/// Executes CPUID with the protocol's other registers loaded.
///
/// # Safety
///
/// For [`protocol::FETCH`] of a valid reply id, `memory` must be writable for the reply's length.
#[inline(always)]
unsafe fn call(leaf: u32, operation: u32, memory: *mut u8, argument: u64, tsc: u64) -> [u32; 4] {
    let (eax, ebx, ecx, edx): (u32, u64, u32, u32);
    // SAFETY: Every x86-64 processor has CPUID. RBX, which the compiler reserves, is restored.
    // The caller vouches for the only memory that the emulator writes.
    unsafe {
        asm!(
            "mov r9, rbx",
            "cpuid",
            "xchg r9, rbx",
            inout("eax") leaf => eax,
            inout("ecx") operation => ecx,
            out("edx") edx,
            out("r9") ebx,
            in("rsi") memory,
            in("rdi") argument,
            in("r8") tsc,
            options(nostack, preserves_flags),
        );
    }
    [eax, ebx as u32, ecx, edx]
}

/// Zeroes the emulator's counts and lets them run.
#[inline]
pub fn start() {
    cpuid(protocol::LEAF, protocol::START);
}

/// Freezes the emulator's counts.
#[inline]
pub fn stop() {
    cpuid(protocol::LEAF, protocol::STOP);
}

/// Runs one of the commands that `rdtemu --help` lists, and returns its output.
pub fn command(line: &str) -> Result<String> {
    let (reply_id, status, length) = loop {
        // The emulator cannot fault pages in, so each attempt uses memory just written.
        let mut request = line.as_bytes().to_vec();
        let (address, length) = (request.as_mut_ptr(), request.len() as u64);
        // SAFETY: Every x86-64 processor has RDTSC, and a command only reads memory.
        let answer = unsafe {
            let tsc = std::arch::x86_64::_rdtsc();
            call(protocol::LEAF, protocol::COMMAND, address, length, tsc)
        };
        match answer {
            [_, protocol::SIGNATURE, protocol::NOT_MAPPED, _] => {}
            [reply_id, protocol::SIGNATURE, status, length] => break (reply_id, status, length),
            _ => return Err(Error::other("this is not a guest of the RDT emulator")),
        }
    };
    let reply = fetch(reply_id, length as usize)?;
    match status {
        protocol::DONE => Ok(reply),
        _ => Err(Error::other(reply)),
    }
}

fn fetch(reply_id: u32, length: usize) -> Result<String> {
    loop {
        // Not zeroes, which the allocator could take from untouched pages.
        let mut reply = vec![b' '; length];
        let address = reply.as_mut_ptr();
        // SAFETY: `reply` has the length that the emulator gave with this reply id.
        match unsafe { call(protocol::LEAF, protocol::FETCH, address, reply_id.into(), 0) }[2] {
            protocol::DONE => return String::from_utf8(reply).map_err(Error::other),
            protocol::NOT_MAPPED => {}
            _ => return Err(Error::other("the emulator has lost the reply")),
        }
    }
}
