// SPDX-License-Identifier: GPL-2.0

//! The callbacks that run along with the guest's instructions.
//!
//! QEMU still executes CPUID, RDMSR and WRMSR, harmlessly. The model acts just before, and its
//! results replace QEMU's just after. Skipping an instruction instead would abandon its block
//! without saving how QEMU's lazily computed flags are to be read, and now and then corrupt them.

use crate::vcpu::{Register, Vcpu, CR4, CS, RAX, RBX, RCX, RDX, RIP};
use crate::{ffi, lock, plugin, service};
use rdt_emulator::instruction::Instruction;
use rdt_emulator::{Mode, Refusal};
use std::cell::Cell;
use std::ffi::{c_int, c_uint};
use std::io::Write;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

const PAGE_OFFSET: u64 = 0xfff;
const CR4_USER_RDPMC: u64 = 1 << 8;
/// A reserved x2APIC register: one of the few MSRs on which TCG faults.
const FAULTING_MSR: u64 = 0x8ff;

/// An instruction that concerns the model.
pub struct Site {
    instruction: Instruction,
    /// Where it ends, counted from the start of its page.
    end: u64,
}

impl Site {
    pub fn new(instruction: Instruction, address: u64, len: usize) -> Self {
        let end = (address & PAGE_OFFSET) + len as u64;
        Self { instruction, end }
    }

    /// The address of the next instruction. A translated block serves every mapping of its page,
    /// and within a block QEMU keeps RIP right only as to the page, so each gives one half.
    fn next(&self, cpu: &Vcpu) -> u64 {
        (cpu.get(RIP) & !PAGE_OFFSET).wrapping_add(self.end)
    }
}

pub extern "C" fn on_cpu_start(index: c_uint, _: usize) {
    // SAFETY: QEMU calls this on that CPU, with access to its registers.
    unsafe { Vcpu::current(index) }.handles();
}

pub extern "C" fn before_instruction(index: c_uint, site: usize) {
    // SAFETY: `translate` registers this callback with access to all registers, and with the
    // address of a `Site` that is never freed.
    let (cpu, site) = unsafe { (Vcpu::executing(index), &*(site as *const Site)) };
    let hardware = &plugin().hardware;
    match site.instruction {
        Instruction::Cpuid => cpuid(&cpu),
        Instruction::Rdmsr | Instruction::Wrmsr => access_msr(&cpu, site.instruction),
        // QEMU would raise #UD, so this one has to be skipped. For harm to follow, an earlier
        // instruction of the block must set the flags and the CPU be interrupted just here.
        // SAFETY: The callback may set the PC. The call leaves by `longjmp`, across this frame
        // only, which holds nothing with a destructor.
        Instruction::Rdpmc if rdpmc(&cpu) => unsafe { ffi::qemu_plugin_set_pc(site.next(&cpu)) },
        Instruction::FlushAll if privileged(&cpu) => lock(hardware).flush_all(cpu.index),
        Instruction::FlushLine(operand) => {
            let address = operand.resolve(site.next(&cpu), |number| cpu.get(Register(number)));
            if let Some(address) = cpu.physical_address(address) {
                lock(hardware).flush_line(address);
            }
        }
        _ => {}
    }
}

/// Runs before whatever follows a CPUID or an RDMSR.
pub extern "C" fn after_instruction(index: c_uint, _: usize) {
    // SAFETY: `translate` registers this callback with access to all registers.
    complete(&unsafe { Vcpu::executing(index) });
}

/// An interrupt or an exception may come first. Its handler has not saved the registers yet.
pub extern "C" fn on_interrupt(index: c_uint, _kind: c_int, _from: u64, _to: u64, _: usize) {
    // SAFETY: QEMU calls this on that CPU, with access to its registers.
    complete(&unsafe { Vcpu::current(index) });
}

/// Has the registers set once QEMU has executed the current instruction.
fn set_afterwards(cpu: &Vcpu, values: impl IntoIterator<Item = (Register, u64)>) {
    lock(&plugin().results[cpu.index]).extend(values);
}

fn complete(cpu: &Vcpu) {
    for (register, value) in lock(&plugin().results[cpu.index]).drain(..) {
        cpu.set(register, value);
    }
}

/// `value` as it is returned in EDX:EAX.
fn halves(value: u64) -> [(Register, u64); 2] {
    [(RAX, value & 0xffff_ffff), (RDX, value >> 32)]
}

fn privileged(cpu: &Vcpu) -> bool {
    cpu.get(CS) & 3 == 0
}

fn cpuid(cpu: &Vcpu) {
    let (leaf, sub) = (cpu.get(RAX) as u32, cpu.get(RCX) as u32);
    let answer = match leaf {
        rdtemu::protocol::LEAF => Some(service::serve(cpu, sub)),
        _ => plugin().config.cpuid(cpu.index, leaf, sub),
    };
    if let Some(answer) = answer {
        let registers = [RAX, RBX, RCX, RDX].into_iter();
        set_afterwards(cpu, registers.zip(answer.map(u64::from)));
    }
}

fn access_msr(cpu: &Vcpu, instruction: Instruction) {
    let plugin = plugin();
    let rcx = cpu.get(RCX);
    let msr = rcx as u32;
    if !plugin.config.owns_msr(msr) || !privileged(cpu) {
        return;
    }
    let mut hardware = lock(&plugin.hardware);
    let result = match instruction {
        Instruction::Wrmsr => hardware.write_msr(cpu, cpu.index, msr, cpu.pair()),
        _ => {
            (hardware.read_msr(cpu, cpu.index, msr)).map(|value| set_afterwards(cpu, halves(value)))
        }
    };
    let latency = hardware.latency(msr);
    drop(hardware);
    if !latency.is_zero() {
        std::thread::sleep(latency);
    }
    if let Err(refusal) = result {
        if let Refusal::Bug(why) = refusal {
            writeln!(&plugin.fault_log, "{why}").expect("the fault log is writable");
        }
        // A plugin cannot raise an exception, but it can have QEMU try a register that does.
        cpu.set(RCX, FAULTING_MSR);
        set_afterwards(cpu, [(RCX, rcx)]);
    }
}

/// Carries out RDPMC, and says whether it was allowed.
fn rdpmc(cpu: &Vcpu) -> bool {
    if !privileged(cpu) && cpu.get(CR4) & CR4_USER_RDPMC == 0 {
        return false;
    }
    let value = lock(&plugin().hardware).read_pmc(cpu, cpu.index, cpu.get(RCX) as u32);
    for (register, half) in value.into_iter().flat_map(halves) {
        cpu.set(register, half);
    }
    value.is_some()
}

pub extern "C" fn on_enable_interrupts(index: c_uint, _: usize) {
    // SAFETY: This is a CPU's callback, and it accesses no register.
    let cpu = unsafe { Vcpu::executing(index) };
    plugin().enabled_interrupts[cpu.index].store(true, Relaxed);
}

/// With more CPUs than the host has cores, the CPU that this one waits for may not be running.
pub extern "C" fn on_pause(_index: c_uint, _: usize) {
    const SPINS_PER_NAP: u32 = 32;
    const NAP: Duration = Duration::from_micros(200);
    thread_local!(static SPINS: Cell<u32> = const { Cell::new(0) });
    SPINS.set((SPINS.get() + 1) % SPINS_PER_NAP);
    if SPINS.get() == 0 {
        std::thread::sleep(NAP);
    }
}

pub extern "C" fn on_power(_index: c_uint, _: usize) {
    lock(&plugin().hardware).cut_power();
}

pub extern "C" fn on_rdtsc(_index: c_uint, _: usize) {
    plugin().executed_rdtsc.store(true, Relaxed);
}

pub extern "C" fn after_rdtsc(index: c_uint, _: usize) {
    // The instruction may also be reached by a jump, with anything in the registers.
    if plugin().executed_rdtsc.swap(false, Relaxed) {
        // SAFETY: `translate` registers this callback with leave to read registers.
        let cpu = unsafe { Vcpu::current(index) };
        plugin().clock.observe(cpu.pair());
    }
}

pub extern "C" fn on_profiled(_index: c_uint, address: usize) {
    lock(&plugin().hardware).record_execution(address as u64);
}

pub extern "C" fn on_memory_access(index: c_uint, info: u32, address: u64, mode: usize) {
    // SAFETY: The arguments are those of this callback, within which the handle is valid.
    let address = unsafe {
        let handle = ffi::qemu_plugin_get_hwaddr(info, address);
        if handle.is_null() || ffi::qemu_plugin_hwaddr_is_io(handle) {
            return;
        }
        ffi::qemu_plugin_hwaddr_phys_addr(handle)
    };
    // SAFETY: This is a CPU's callback, and it accesses no register.
    let (plugin, cpu) = (plugin(), unsafe { Vcpu::executing(index) }.index);
    if !plugin.first_levels[cpu].access(address) {
        let mode = [Mode::User, Mode::Kernel][mode];
        lock(&plugin.hardware).first_level_miss(cpu, mode, address);
    }
    // SAFETY: `info` is the argument of this callback.
    if plugin.reports_stores && unsafe { ffi::qemu_plugin_mem_is_store(info) } {
        lock(&plugin.hardware).store(cpu, address);
    }
}
