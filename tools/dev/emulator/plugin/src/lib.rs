// SPDX-License-Identifier: GPL-2.0

//! A QEMU TCG plugin that gives its guest the hardware of `rdt-emulator`.
//!
//! As QEMU translates code, `translate` attaches callbacks to the instructions that matter.
//! When they run, `execute` carries them out on the model.

mod execute;
mod ffi;
mod instructions;
mod service;
mod translate;
mod vcpu;

use anyhow::{Context, Result};
use instructions::Tally;
use rdt_emulator::{Config, FirstLevel, Guest, Hardware, Instrumentation, Mode};
use std::ffi::{c_char, c_int, CStr};
use std::fs::File;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::time::Instant;
use vcpu::{Register, Vcpu};

const INTERRUPT_FLAG: u64 = 1 << 9;

enum Clock {
    /// QEMU's virtual clock runs with the host's.
    Host(Instant),
    /// Under `-icount`, the TSC is the virtual clock in nanoseconds. This is the latest value
    /// that the guest has read.
    Tsc(AtomicU64),
}

impl Clock {
    fn observe(&self, tsc: u64) {
        if let Self::Tsc(latest) = self {
            latest.fetch_max(tsc, Relaxed);
        }
    }
}

struct Plugin {
    id: ffi::PluginId,
    config: Config,
    hardware: Mutex<Hardware>,
    first_levels: Arc<[FirstLevel]>,
    /// Whether the model needs every store, which costs a lock each time.
    reports_stores: bool,
    /// What newly translated code is made to report.
    instrumentation: Mutex<Instrumentation>,
    fault_log: File,
    replies: Mutex<service::Replies>,
    clock: Clock,
    /// By [`Mode`].
    instructions: [Tally; 2],
    /// By CPU, whether it has enabled interrupts since it last read a counter.
    enabled_interrupts: Vec<AtomicBool>,
    executed_rdtsc: AtomicBool,
    /// By CPU, what to put in its registers once QEMU has executed the current instruction.
    results: Vec<Mutex<Vec<(Register, u64)>>>,
}

static PLUGIN: OnceLock<Plugin> = OnceLock::new();

fn plugin() -> &'static Plugin {
    PLUGIN.get().expect("callbacks follow installation")
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("a panic in a callback ends QEMU")
}

impl Guest for Vcpu {
    fn now_ns(&self) -> u64 {
        match &plugin().clock {
            Clock::Host(start) => start.elapsed().as_nanos() as u64,
            Clock::Tsc(latest) => latest.load(Relaxed),
        }
    }

    fn instructions(&self, cpu: usize, mode: Mode) -> u64 {
        plugin().instructions[mode as usize].get(cpu)
    }

    fn had_interrupts_on(&self) -> bool {
        plugin().enabled_interrupts[self.index].swap(false, Relaxed)
            || self.get(vcpu::EFLAGS) & INTERRUPT_FLAG != 0
    }
}

impl Plugin {
    fn new(id: ffi::PluginId, args: &[String]) -> Result<Self> {
        let (config, fault_log) = Config::from_plugin_args(args)?;
        let fault_log = (File::options().create(true).append(true).open(&fault_log))
            .with_context(|| format!("cannot open {}", fault_log.display()))?;
        let hardware = Hardware::new(&config);
        Ok(Self {
            id,
            first_levels: hardware.first_levels(),
            reports_stores: hardware.counts_write_backs(),
            instrumentation: Mutex::new(hardware.instrumentation()),
            hardware: Mutex::new(hardware),
            fault_log,
            replies: Mutex::default(),
            clock: match config.uses_icount() {
                true => Clock::Tsc(AtomicU64::new(0)),
                false => Clock::Host(Instant::now()),
            },
            instructions: std::array::from_fn(|_| Tally::new(config.uses_icount())),
            enabled_interrupts: (0..config.cpus()).map(|_| false.into()).collect(),
            executed_rdtsc: false.into(),
            results: (0..config.cpus()).map(|_| Mutex::default()).collect(),
            config,
        })
    }
}

/// The version of the API that QEMU must offer.
#[export_name = "qemu_plugin_version"]
pub static VERSION: c_int = ffi::API_VERSION;

/// QEMU's entry point.
///
/// # Safety
///
/// `argv` must point to `argc` C strings.
#[no_mangle]
pub unsafe extern "C" fn qemu_plugin_install(
    id: ffi::PluginId,
    _info: ffi::Opaque,
    argc: c_int,
    argv: *const *const c_char,
) -> c_int {
    let args: Vec<_> = (0..argc as usize)
        // SAFETY: The caller vouches for each string.
        .map(|index| unsafe { CStr::from_ptr(*argv.add(index)) })
        .map(|arg| arg.to_string_lossy().into_owned())
        .collect();
    match Plugin::new(id, &args) {
        Ok(plugin) => {
            PLUGIN.get_or_init(|| plugin);
            translate::subscribe(0);
            0
        }
        Err(error) => {
            eprintln!("RDT emulator: {error:#}");
            1
        }
    }
}
