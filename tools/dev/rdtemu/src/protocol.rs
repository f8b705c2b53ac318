// SPDX-License-Identifier: GPL-2.0

//! How the guest calls the emulator: CPUID with [`LEAF`] in EAX and an operation in ECX.
//!
//! The emulator answers with [`SIGNATURE`] in EBX and a status in ECX. A real processor takes
//! the call for an unknown leaf and does nothing.

/// A leaf in the range that is reserved for hypervisors.
pub const LEAF: u32 = 0x4f52_4454;
/// Shows that the emulator has answered.
pub const SIGNATURE: u32 = u32::from_le_bytes(*b"RDTE");

/// Runs the command of RDI bytes at RSI; R8 is the caller's TSC. Returns an id for the reply
/// in EAX, and the reply's length in EDX.
pub const COMMAND: u32 = 0;
/// Copies the reply whose id is in RDI to RSI, and forgets it.
pub const FETCH: u32 = 1;
/// Zeroes the counts and lets them run.
pub const START: u32 = 2;
/// Freezes the counts.
pub const STOP: u32 = 3;
/// Returns in EDX:EAX the bytes that the caller's L3 domain has read from memory.
pub const BYTES_READ: u32 = 4;

/// The operation succeeded.
pub const DONE: u32 = 0;
/// The operation was refused. For a command, the reply says why.
pub const REFUSED: u32 = 1;
/// The memory at RSI is not mapped just now, and nothing was done.
pub const NOT_MAPPED: u32 = 2;

/// The length of the longest command.
pub const MAX_COMMAND: usize = 4096;
