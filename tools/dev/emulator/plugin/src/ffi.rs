// SPDX-License-Identifier: GPL-2.0

//! The parts of QEMU's plugin API, version 7, and of GLib that the plugin uses.
//!
//! Distributions ship no header for the API. QEMU's executable provides all these symbols.

use std::ffi::{c_char, c_int, c_uint, c_void};

pub const API_VERSION: c_int = 7;

pub type PluginId = u64;
pub type Opaque = *mut c_void;

pub type PlainCallback = extern "C" fn(data: usize);
pub type CpuCallback = extern "C" fn(cpu: c_uint, data: usize);
pub type TranslateCallback = extern "C" fn(block: Opaque, data: usize);
pub type MemoryCallback = extern "C" fn(cpu: c_uint, info: u32, address: u64, data: usize);
pub type JumpCallback = extern "C" fn(cpu: c_uint, kind: c_int, from: u64, to: u64, data: usize);

pub const NO_REGISTERS: c_int = 0;
pub const READS_REGISTERS: c_int = 1;
pub const WRITES_REGISTERS_AND_PC: c_int = 3;

pub const LOADS_AND_STORES: c_int = 3;
pub const INTERRUPTS_AND_EXCEPTIONS: c_int = 3;
pub const INLINE_ADD: c_int = 0;

/// The public head of a `GArray` or a `GByteArray`.
#[repr(C)]
pub struct Array<T> {
    pub data: *mut T,
    pub len: c_uint,
}

#[repr(C)]
pub struct RegisterDescriptor {
    pub handle: usize,
    pub name: *const c_char,
    pub feature: *const c_char,
    pub is_readonly: bool,
}

/// One `u64` in each CPU's entry of a scoreboard.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct ScoreboardField {
    pub scoreboard: usize,
    pub offset: usize,
}

extern "C" {
    pub fn g_array_free(array: *mut Array<RegisterDescriptor>, free_data: c_int) -> *mut c_char;
    pub fn g_byte_array_new() -> *mut Array<u8>;
    pub fn g_byte_array_set_size(array: *mut Array<u8>, len: c_uint) -> *mut Array<u8>;
    pub fn g_byte_array_append(array: *mut Array<u8>, data: *const u8, len: c_uint) -> Opaque;

    pub fn qemu_plugin_reset(id: PluginId, callback: PlainCallback, data: usize);
    pub fn qemu_plugin_register_vcpu_init_cb(id: PluginId, callback: CpuCallback, data: usize);
    pub fn qemu_plugin_register_vcpu_tb_trans_cb(
        id: PluginId,
        callback: TranslateCallback,
        data: usize,
    );
    pub fn qemu_plugin_register_vcpu_discon_cb(
        id: PluginId,
        kinds: c_int,
        callback: JumpCallback,
        data: usize,
    );

    pub fn qemu_plugin_tb_n_insns(block: Opaque) -> usize;
    pub fn qemu_plugin_tb_get_insn(block: Opaque, index: usize) -> Opaque;
    pub fn qemu_plugin_insn_data(instruction: Opaque, bytes: *mut u8, len: usize) -> usize;
    pub fn qemu_plugin_insn_vaddr(instruction: Opaque) -> u64;
    pub fn qemu_plugin_register_vcpu_insn_exec_cb(
        instruction: Opaque,
        callback: CpuCallback,
        flags: c_int,
        data: usize,
    );
    pub fn qemu_plugin_register_vcpu_insn_exec_inline_per_vcpu(
        instruction: Opaque,
        operation: c_int,
        field: ScoreboardField,
        value: u64,
    );
    pub fn qemu_plugin_register_vcpu_mem_cb(
        instruction: Opaque,
        callback: MemoryCallback,
        flags: c_int,
        directions: c_int,
        data: usize,
    );

    pub fn qemu_plugin_mem_is_store(info: u32) -> bool;
    pub fn qemu_plugin_get_hwaddr(info: u32, address: u64) -> Opaque;
    pub fn qemu_plugin_hwaddr_is_io(handle: Opaque) -> bool;
    pub fn qemu_plugin_hwaddr_phys_addr(handle: Opaque) -> u64;

    pub fn qemu_plugin_get_registers() -> *mut Array<RegisterDescriptor>;
    pub fn qemu_plugin_read_register(handle: usize, bytes: *mut Array<u8>) -> bool;
    pub fn qemu_plugin_write_register(handle: usize, bytes: *mut Array<u8>) -> bool;
    pub fn qemu_plugin_read_memory_vaddr(address: u64, bytes: *mut Array<u8>, len: usize) -> bool;
    pub fn qemu_plugin_read_memory_hwaddr(address: u64, bytes: *mut Array<u8>, len: usize)
        -> c_int;
    pub fn qemu_plugin_write_memory_vaddr(address: u64, bytes: *mut Array<u8>) -> bool;
    pub fn qemu_plugin_translate_vaddr(address: u64, physical: *mut u64) -> bool;
    pub fn qemu_plugin_set_pc(address: u64) -> !;

    pub fn qemu_plugin_scoreboard_new(entry_size: usize) -> usize;
    pub fn qemu_plugin_u64_get(field: ScoreboardField, cpu: c_uint) -> u64;
    pub fn qemu_plugin_num_vcpus() -> c_int;
}
