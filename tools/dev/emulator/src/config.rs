// SPDX-License-Identifier: GPL-2.0

//! One run's machine, topology and options, and the QEMU arguments that select them.

use crate::cpuid::Leaves;
use crate::features::has_snc;
use crate::machine::Machine;
use crate::settings::{Settings, ON_OFF};
use crate::topology::Topology;
use anyhow::{ensure, Context, Result};
use std::path::{Path, PathBuf};

/// What the plugin watches, beyond the few instructions that it always answers. Each slows the guest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Instrumentation {
    /// Memory accesses feed the cache model.
    pub cache: bool,
    /// Instructions are counted by CPU.
    pub instructions: bool,
    /// Kernel instructions are counted by address.
    pub profile: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Options {
    pub instrumentation: Instrumentation,
    pub pmu: bool,
    pub icount: Option<u8>,
    /// How many RMIDs of a domain can have bandwidth counters at once, if not as on the processor.
    pub counters: Option<usize>,
    pub msrs_fault: bool,
    pub haswell_cat: bool,
    /// The width of the L2 masks on the small cores of a hybrid processor.
    pub small_l2_bits: Option<u32>,
    pub checks_cdp_order: bool,
    pub suspends: bool,
    pub naps: bool,
    pub seed: u64,
}

/// A checked description of an emulated machine.
#[derive(Clone, Debug)]
pub struct Config {
    /// The arguments of [`Config::new`], from which the plugin makes its own copy.
    words: [String; 3],
    brand: String,
    pub(crate) leaves: Leaves,
    pub(crate) topology: Topology,
    pub(crate) options: Options,
}

const PLUGIN_KEYS: [&str; 3] = ["machine", "topology", "options"];

impl Config {
    /// `machine` is a name or a `.toml` file; the others are lists such as `sockets=2,cores=2`.
    pub fn new(machine: &str, topology: &str, options: &str) -> Result<Self> {
        let words = [machine, topology, options].map(String::from);
        let mut machine = Machine::load(machine)?;
        let topology = Topology::parse(&machine.topology, topology).context("bad topology")?;
        let options = apply_options(&mut machine, options).context("bad emulator option")?;
        ensure!(
            topology.snc == 1 || has_snc(&machine.leaves),
            "this processor has no sub-NUMA clustering"
        );
        Ok(Self {
            words,
            brand: machine.brand,
            leaves: machine.leaves,
            topology,
            options,
        })
    }

    /// Recovers the configuration and the fault log from the plugin's arguments.
    pub fn from_plugin_args(args: &[String]) -> Result<(Self, PathBuf)> {
        let mut settings = Settings::new(args.iter().map(String::as_str))?;
        let [machine, topology, options] = PLUGIN_KEYS.map(|key| settings.text(key).unwrap_or(""));
        let fault_log = settings.text("faults").context("faults= is missing")?;
        settings.finish()?;
        Ok((Self::new(machine, topology, options)?, fault_log.into()))
    }

    /// The number of logical CPUs.
    pub fn cpus(&self) -> usize {
        self.topology.cpus()
    }

    /// The index of the CPU that has this APIC id.
    pub fn cpu_with_apic_id(&self, id: usize) -> Option<usize> {
        (0..self.cpus()).find(|&cpu| self.topology.apic_id(cpu) == id)
    }

    /// Whether guest time follows executed instructions rather than the host's clock.
    pub fn uses_icount(&self) -> bool {
        self.options.icount.is_some()
    }

    /// Whether a CPU that spins gives up the host's core.
    pub fn naps(&self) -> bool {
        self.options.naps && !self.uses_icount()
    }

    /// Whether the machine can suspend to RAM.
    pub fn suspends(&self) -> bool {
        self.options.suspends
    }

    /// The width of the L2 masks of `cpu`, if it is a small core. Those are the upper half.
    pub(crate) fn small_l2_bits(&self, cpu: usize) -> Option<u32> {
        (self.options.small_l2_bits).filter(|_| cpu >= self.cpus() / 2)
    }

    /// Parameters that the guest's kernel needs on this machine.
    pub fn kernel_args(&self) -> String {
        // The PMU raises no interrupt, so the watchdog would only take up a counter.
        let watchdog = self.options.pmu.then_some("nmi_watchdog=0");
        watchdog.unwrap_or_default().into()
    }

    /// QEMU's arguments for the processor, the memory and the plugin.
    ///
    /// The plugin appends a line to `fault_log` for each write that hardware would refuse.
    pub fn qemu_args(&self, plugin: &Path, fault_log: &Path, memory_mib: u32) -> Vec<String> {
        let Topology {
            sockets,
            cores,
            threads,
            snc,
            ..
        } = self.topology;
        let nodes = sockets * snc;
        let node_mib = (memory_mib as usize).div_ceil(nodes);
        let smp = format!("sockets={sockets},cores={cores},threads={threads}");
        let mut args = vec![
            ("-cpu", self.cpu_arg()),
            ("-smp", smp),
            ("-m", (node_mib * nodes).to_string()),
            ("-plugin", self.plugin_arg(plugin, fault_log)),
        ];
        match self.options.icount {
            Some(shift) => {
                args.push(("-accel", "tcg,thread=single".into()));
                args.push(("-icount", format!("shift={shift},sleep=off")));
            }
            None => args.push(("-accel", "tcg,thread=multi".into())),
        }
        if self.options.suspends {
            // SeaBIOS, since quicker firmware cannot wake a kernel.
            args.push(("-bios", "bios-256k.bin".into()));
        }
        if snc > 1 {
            let width = self.topology.cpus_per_node();
            for node in 0..nodes {
                let cpus = format!("{}-{}", node * width, (node + 1) * width - 1);
                let memory = format!("memory-backend-ram,id=node{node},size={node_mib}M");
                args.push(("-object", memory));
                args.push(("-numa", format!("node,cpus={cpus},memdev=node{node}")));
            }
        }
        let words = args.into_iter().map(|(flag, value)| [flag.into(), value]);
        words.flatten().collect()
    }

    fn cpu_arg(&self) -> String {
        let signature = self.leaves.signature();
        // MWAIT spins under TCG, the plugin reads the xAPIC's id, and its leaf 7 denies the rest.
        format!(
            "max,vendor={},family={},model={},stepping={},model-id={},\
             level=0x16,xlevel=0x80000020,phys-bits=40,\
             monitor=off,x2apic=off,la57=off,pku=off,mpx=off",
            self.leaves.vendor.id(),
            signature.family,
            signature.model,
            signature.stepping,
            self.brand.replace(',', " "),
        )
    }

    fn plugin_arg(&self, plugin: &Path, fault_log: &Path) -> String {
        let [plugin, fault_log] = [plugin, fault_log].map(|path| path.display().to_string());
        let settings = [("file", &plugin), ("faults", &fault_log)].into_iter();
        let settings: Vec<_> = (settings.chain(PLUGIN_KEYS.into_iter().zip(&self.words)))
            .filter(|(_, value)| !value.is_empty())
            .map(|(key, value)| format!("{key}={}", value.replace(',', ",,")))
            .collect();
        settings.join(",")
    }
}

/// Applies the options that reshape the processor to `machine`, and returns the rest.
fn apply_options(machine: &mut Machine, chosen: &str) -> Result<Options> {
    let mut settings = Settings::with_defaults(&machine.options, chosen)?;
    if let Some(source) = settings.text("cpuid") {
        machine.leaves = passthrough(source).with_context(|| format!("cpuid={source}"))?;
        machine.brand = "Processor from CPUID passthrough".into();
    }
    for (name, value) in settings.prefixed("cpuid.") {
        (machine.leaves.set_register(name, value)).with_context(|| format!("cpuid.{name}"))?;
    }
    for (key, level) in [("l2-size", 2), ("l3-size", 3)] {
        if let Some(kib) = settings.number(key)? {
            machine.leaves.resize_cache(level, kib)?;
        }
    }
    let cache = settings.choice("cache", ON_OFF)?.unwrap_or(false);
    let pmu = settings.choice("pmu", ON_OFF)?.unwrap_or(cache);
    let options = Options {
        instrumentation: Instrumentation {
            cache,
            instructions: settings.choice("instructions", ON_OFF)?.unwrap_or(pmu),
            profile: false,
        },
        pmu,
        icount: settings.number("icount")?,
        counters: settings.number("counters")?,
        msrs_fault: (settings.choice("msrs", &[("fault", true), ("work", false)])?)
            .unwrap_or(false),
        haswell_cat: settings.choice("haswell-cat", ON_OFF)?.unwrap_or(true),
        small_l2_bits: settings.number("hybrid")?,
        checks_cdp_order: (settings.choice("cdp-order", &[("manual", true), ("any", false)])?)
            .unwrap_or(true),
        suspends: settings.choice("suspend", ON_OFF)?.unwrap_or(false),
        naps: (settings.choice("spin", &[("nap", true), ("busy", false)])?).unwrap_or(false),
        seed: settings.number("seed")?.unwrap_or(0),
    };
    settings.finish()?;
    ensure!(options.icount <= Some(10), "icount must be 0 to 10");
    ensure!(options.counters != Some(0), "counters must be at least 1");
    let sane = |bits| (1..=32).contains(&bits);
    ensure!(
        options.small_l2_bits.is_none_or(sane),
        "hybrid must be 1 to 32"
    );
    Ok(options)
}

fn passthrough(source: &str) -> Result<Leaves> {
    match source {
        "host" => Leaves::from_host(),
        file => Leaves::from_dump(&std::fs::read_to_string(file)?),
    }
}
