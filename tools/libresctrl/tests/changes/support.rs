// SPDX-License-Identifier: GPL-2.0

//! Small machines, and short ways to act on them.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use libresctrl::change::{Refused, Rule};
use libresctrl::config::Document;
use libresctrl::filesystem::MOUNT_POINT;
use libresctrl::operations::{self, Applied, ApplyOptions};
use libresctrl::system::{Mounts, Processor, Resctrl};
use libresctrl::{Error, Result};
use resctrl_fake::{Call, Fake};
use resctrl_model::hardware::Cpuid;

use crate::processors::{self, Register};

/// Every machine has this many, so that a few groups use them up. CDP halves the CLOSIDs.
pub const CLOSIDS: u32 = 6;
pub const RMIDS: u32 = 10;

/// The threads of every machine, each with its cgroup.
pub const THREADS: [(u32, &str); 4] = [(1, "/"), (2, "/x"), (3, "/x/y"), (4, "/z")];

/// A time in limbo that outlasts every wait, as if the driver never looked at the RMID.
pub const LONG_LIMBO: Duration = Duration::from_secs(3600);

pub const THRESHOLD: &str = "info/L3_MON/max_threshold_occupancy";

pub const KEEP: ApplyOptions = ApplyOptions {
    prune: false,
    dry_run: false,
};
pub const PRUNE: ApplyOptions = ApplyOptions {
    prune: true,
    ..KEEP
};
pub const DRY_RUN: ApplyOptions = ApplyOptions {
    dry_run: true,
    ..PRUNE
};

/// Ice Lake has 12 ways, of which I/O devices use the top two. Genoa has 16.
#[derive(Clone, Copy, Debug)]
pub enum Model {
    IceLake,
    Genoa,
}

struct Leaves(BTreeMap<(u32, u32), [u32; 4]>);

impl Cpuid for Leaves {
    fn raw(&self, leaf: u32, subleaf: u32) -> [u32; 4] {
        self.0.get(&(leaf, subleaf)).copied().unwrap_or_default()
    }
}

fn processor(model: Model) -> Processor {
    // A real Ice Lake lacks CDP.
    const HAS_CDP: u32 = 1 << 2;
    let (name, bandwidths): (_, &[_]) = match model {
        Model::IceLake => ("icelake", &[(0x10, 3)]),
        Model::Genoa => ("genoa", &[(0x8000_0020, 1), (0x8000_0020, 2)]),
    };
    let mut processor = processors::Processor::new(name)
        .with((0xf, 0), Register::Ebx, RMIDS - 1)
        .with((0xf, 1), Register::Ecx, RMIDS - 1)
        .with((0x10, 1), Register::Ecx, HAS_CDP)
        .with((0x10, 1), Register::Edx, CLOSIDS - 1);
    for &leaf in bandwidths {
        processor = processor.with(leaf, Register::Edx, CLOSIDS - 1);
    }
    Processor(Arc::new(Leaves(processor.leaves)))
}

/// Returns one of AMD's processors with one more bit in its ceiling.
pub fn with_wider_ceiling(processor: Processor) -> Processor {
    struct Wider(Processor);
    impl Cpuid for Wider {
        fn raw(&self, leaf: u32, subleaf: u32) -> [u32; 4] {
            let mut registers = self.0.raw(leaf, subleaf);
            registers[0] += u32::from((leaf, subleaf) == (0x8000_0020, 1));
            registers
        }
    }
    Processor(Arc::new(Wider(processor)))
}

/// Returns a file with one partition that has everything. `classes` is the inside of a YAML map.
pub fn file(classes: &str) -> String {
    let all = "l3Allocation: 100%, mbAllocation: [unlimited]";
    format!("partitions: {{all: {{{all}, classes: {{{classes}}}}}}}\n")
}

/// The contents of each file that holds a setting or a member.
pub type Snapshot = BTreeMap<PathBuf, String>;

pub struct Host(pub Fake);

impl Host {
    pub fn unmounted(model: Model) -> Self {
        let fake = Fake::new(processor(model));
        for (id, cgroup) in THREADS {
            fake.start_thread(id, cgroup);
        }
        Self(fake)
    }

    pub fn mounted(model: Model, options: &str) -> Self {
        let host = Self::unmounted(model);
        host.0.mount(Path::new(MOUNT_POINT), options).unwrap();
        host
    }

    /// Returns an Ice Lake that is mounted with `options` and has the groups of `classes`.
    pub fn with(options: &str, classes: &str) -> Self {
        let host = Self::mounted(Model::IceLake, options);
        host.apply(classes, KEEP).unwrap();
        host.0.take_calls();
        host
    }

    /// Applies a whole file, and returns its effects.
    pub fn apply_file(&self, file: &str, how: ApplyOptions) -> Result<Vec<String>> {
        match operations::apply(&self.0.system(), &Document::parse(file.as_bytes())?, how)? {
            Applied::Effects(effects) => Ok(effects.iter().map(|it| it.to_string()).collect()),
            other => panic!("{other:?}"),
        }
    }

    /// Applies the [`file`] of `classes`.
    pub fn apply(&self, classes: &str, how: ApplyOptions) -> Result<Vec<String>> {
        self.apply_file(&file(classes), how)
    }

    pub fn write(&self, path: &str, text: &str) -> io::Result<()> {
        self.0.write(Path::new(path), text.as_bytes())
    }

    /// Reads a file, with single spaces in place of its padding and its line ends.
    pub fn read(&self, path: impl AsRef<Path>) -> String {
        let text = String::from_utf8(self.0.read(path.as_ref()).unwrap()).unwrap();
        Vec::from_iter(text.split_whitespace()).join(" ")
    }

    pub fn has(&self, path: &str) -> bool {
        self.0.exists(Path::new(path))
    }

    /// Returns the changes that were attempted since the calls were last taken.
    pub fn changes(&self) -> Vec<String> {
        changes(&self.0.take_calls())
    }

    /// Reads the state without the library's help.
    pub fn snapshot(&self) -> Snapshot {
        let files = [
            "schemata",
            "mode",
            "cpus_list",
            "tasks",
            "mba_MBps_event",
            "cgroups",
            "window_ms",
            "max_threshold_occupancy",
        ];
        let (mut snapshot, mut directories) = (Snapshot::new(), vec![PathBuf::new()]);
        while let Some(directory) = directories.pop() {
            for name in self.0.subdirectories(&directory).unwrap() {
                let name = String::from_utf8(name).unwrap();
                if name != "mon_data" {
                    directories.push(directory.join(name));
                }
            }
            if directory.ends_with("mon_groups") {
                continue;
            }
            // An owner that was taken away leaves an empty attribute.
            let owner = self.0.attribute(&directory, "trusted.resctrl.owner");
            let owner = String::from_utf8(owner.unwrap_or_default()).unwrap();
            snapshot.insert(directory.clone(), owner);
            for path in files.map(|name| directory.join(name)) {
                if let Ok(bytes) = self.0.read(&path) {
                    snapshot.insert(path, String::from_utf8(bytes).unwrap());
                }
            }
        }
        snapshot
    }
}

/// Describes those of `calls` that are changes. A change that is retried appears once.
pub fn changes(calls: &[Call]) -> Vec<String> {
    let show = |call: &Call| {
        let text = format!("{:?} {} {}", call.operation, call.path.display(), call.text);
        let failure = call.errno.map(|errno| format!(" (errno {errno})"));
        text.trim_end().to_owned() + &failure.unwrap_or_default()
    };
    let mut lines = Vec::from_iter(calls.iter().filter(|it| it.is_change()).map(show));
    lines.dedup();
    lines
}

/// Returns an error without the line of the file that it is about.
fn bare(error: &Error) -> &Error {
    match error {
        Error::OnLine { cause, .. } => cause,
        _ => error,
    }
}

/// Returns the step that the driver refused, if `error` is about one.
pub fn refused(error: &Error) -> Option<&Refused> {
    match bare(error) {
        Error::Refused(refused) => Some(refused),
        _ => None,
    }
}

/// Returns the rule that the check found broken, if `error` is about one.
pub fn broken_rule(error: &Error) -> Option<&Rule> {
    match bare(error) {
        Error::Obstacle(obstacle) => Some(&obstacle.rule),
        _ => None,
    }
}
