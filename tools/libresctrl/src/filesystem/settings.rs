// SPDX-License-Identifier: GPL-2.0

//! The settings of the whole mount, which are in files below `info`.

use std::collections::BTreeMap;

use resctrl_model::controller::Window;
use resctrl_model::hardware::Resource;
use resctrl_model::ids::DomainId;
use resctrl_model::monitoring::event::{self, Event};
use resctrl_model::text::entries::MBM_L3_ASSIGNMENTS;
use resctrl_model::text::{self, Radix};

use super::machine::{LineKind, Machine};
use super::path::GroupPath;
use super::Mount;
use crate::system::Processor;
use crate::text::units::gather;
use crate::{Error, Result};

const WINDOW: &str = "info/MB/window_ms";
const ASSIGN_MODE: &str = "info/L3_MON/mbm_assign_mode";
const ASSIGN_ON_MKDIR: &str = "info/L3_MON/mbm_assign_on_mkdir";

/// The switch and the masks of `io_alloc`, without CDP and with it. Under CDP a write to one line
/// changes both.
const IO_ALLOC: [[&str; 2]; 2] = [
    ["info/L3/io_alloc", "info/L3/io_alloc_cbm"],
    ["info/L3CODE/io_alloc", "info/L3CODE/io_alloc_cbm"],
];

/// AMD's configurable events, in the order of [`MountSettings::transactions`].
pub const CONFIGURABLE_EVENTS: [Event; 2] = [Event::Total, Event::Local];

/// Where each of those is configured in `default` mode, and in `mbm_event` mode.
const EVENT_FILES: [[&str; 2]; 2] = [
    [
        "info/L3_MON/mbm_total_bytes_config",
        "info/L3_MON/event_configs/mbm_total_bytes/event_filter",
    ],
    [
        "info/L3_MON/mbm_local_bytes_config",
        "info/L3_MON/event_configs/mbm_local_bytes/event_filter",
    ],
];

/// A mask for each domain.
pub type Masks = BTreeMap<u32, u32>;

/// AMD's class for I/O devices.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct IoAlloc {
    /// Whether the mount has separate masks for code and data, which moves the files.
    pub cdp: bool,
    /// The devices' ways, while it is enabled.
    pub masks: Option<Masks>,
}

/// How the bandwidth counters are given out, on a machine that has assignable ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Assignment {
    /// The mode `default`, in which the hardware picks the groups that it counts.
    ByHardware,
    /// The mode `mbm_event`. `on_mkdir` says whether new groups get counters.
    Explicit { on_mkdir: bool },
}

impl Assignment {
    /// Returns the mode as `mbm_assign_mode` has it.
    pub fn mode(self) -> &'static str {
        match self {
            Self::ByHardware => "default",
            Self::Explicit { .. } => "mbm_event",
        }
    }
}

/// The settings that belong to no group. Each is `None` or empty where the mount lacks it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MountSettings {
    /// The controller's window in milliseconds.
    pub window: Option<u32>,
    pub io_alloc: Option<IoAlloc>,
    pub assignment: Option<Assignment>,
    /// The kinds of transaction that each of [`CONFIGURABLE_EVENTS`] counts. In `mbm_event` mode
    /// all domains have the same.
    pub transactions: [Masks; 2],
}

/// One write that changes a setting.
pub(crate) struct Write {
    /// The path from the top of the mount.
    pub file: &'static str,
    pub command: Vec<u8>,
    /// What the write changes, in words.
    pub effect: String,
}

fn write(file: &'static str, command: impl Into<Vec<u8>>, effect: String) -> Write {
    let command = command.into();
    Write {
        file,
        command,
        effect,
    }
}

fn read(mount: &Mount, file: &str) -> Result<Option<String>> {
    mount.read(&GroupPath::ROOT, file)
}

/// Reads a file such as `0=7f;1=7f`.
fn read_masks(mount: &Mount, file: &str) -> Result<Masks> {
    let list = read(mount, file)?.unwrap_or_default();
    let mask =
        |(id, value): (Option<DomainId>, _)| Some((id?.0, text::number(value, Radix::Hex).ok()?));
    let masks: Option<_> = text::settings(list.as_bytes())
        .map(|it| mask(it.ok()?))
        .collect();
    masks.ok_or_else(|| Error::Malformed(format!("{file} holds no list of masks")))
}

/// Returns the write that gives `file` the `masks`, which are those of `what`.
fn write_masks(file: &'static str, masks: &Masks, what: &str) -> Write {
    let settings = masks.iter().map(|(id, mask)| format!("{id}={mask:#x}"));
    let shown = gather(masks.clone()).into_iter();
    let shown = shown.map(|(ids, mask)| format!("{ids} = {mask:#x}"));
    let effect = format!("{what} {}", Vec::from_iter(shown).join(", "));
    write(file, Vec::from_iter(settings).join(";"), effect)
}

impl IoAlloc {
    fn read(mount: &Mount) -> Result<Option<Self>> {
        let cdp = mount.options.cdp;
        let [switch, masks] = IO_ALLOC[usize::from(cdp)];
        let masks = match read(mount, switch)?.as_deref() {
            Some("enabled") => Some(read_masks(mount, masks)?),
            Some("disabled") => None,
            _ => return Ok(None),
        };
        Ok(Some(Self { cdp, masks }))
    }

    fn writes_to(&self, wanted: &Self, writes: &mut Vec<Write>) {
        let [switch, file] = IO_ALLOC[usize::from(self.cdp)];
        match (&self.masks, &wanted.masks) {
            (None, Some(_)) => writes.push(write(switch, "1", "io_alloc enabled".into())),
            (Some(_), None) => writes.push(write(switch, "0", "io_alloc disabled".into())),
            _ => {}
        }
        let masks = wanted.masks.as_ref().filter(|_| wanted.masks != self.masks);
        writes.extend(masks.map(|it| write_masks(file, it, "io_alloc")));
    }
}

impl MountSettings {
    /// Tells whether the total count has write-backs that the local count lacks. The difference of
    /// the two is then more than the remote traffic.
    pub fn counts_write_backs_as_remote(&self, processor: &Processor) -> bool {
        const WRITE_BACKS: u32 = 1 << 6;
        let [total, local] = &self.transactions;
        let lacks_them = |id| local.get(id).is_some_and(|it| it & WRITE_BACKS == 0);
        match total.is_empty() {
            // An older driver has no such files, and leaves the processor's defaults.
            true => (processor.hardware().and_then(|it| it.monitoring))
                .is_some_and(|it| it.configurable),
            false => total
                .iter()
                .any(|(id, it)| it & WRITE_BACKS != 0 && lacks_them(id)),
        }
    }

    pub(crate) fn read(mount: &Mount) -> Result<Self> {
        let modes = read(mount, ASSIGN_MODE)?.unwrap_or_default();
        let assignment = match modes.contains("[mbm_event]") {
            true => Some(Assignment::Explicit {
                on_mkdir: read(mount, ASSIGN_ON_MKDIR)?.is_some_and(|it| it == "1"),
            }),
            false => modes
                .contains("mbm_event")
                .then_some(Assignment::ByHardware),
        };
        let transactions = |[config, filter]: [&str; 2]| {
            let Some(Assignment::Explicit { .. }) = assignment else {
                return read_masks(mount, config);
            };
            let Some(names) = read(mount, filter)? else {
                return Ok(Masks::new());
            };
            let mask = event::parse_filter(names.as_bytes());
            let mask = mask.map_err(|why| Error::Malformed(format!("{filter}: {why}")))?;
            let domains = read_masks(mount, "info/L3_MON/num_mbm_cntrs")?.into_keys();
            Ok(domains.map(|domain| (domain, mask)).collect())
        };
        let [total, local] = EVENT_FILES.map(transactions);
        Ok(Self {
            window: mount.number("MB/window_ms")?,
            io_alloc: IoAlloc::read(mount)?,
            assignment,
            transactions: [total?, local?],
        })
    }

    /// Gives the window its first value. AMD's settings stay, since nothing says who has chosen them.
    pub(crate) fn reset(&mut self) {
        self.window = self.window.map(|_| Window::DEFAULT.milliseconds());
    }

    /// Returns the ways of I/O devices, while they have a class of their own.
    pub fn device_masks(&self) -> Option<&Masks> {
        self.io_alloc.as_ref()?.masks.as_ref()
    }

    /// Makes `machine` what it will be under these settings: I/O devices take a class and fill ways.
    pub(crate) fn shape(&self, machine: &mut Machine) {
        if self.io_alloc.is_none() {
            return;
        }
        let masks = self.device_masks();
        let all_classes = machine.classes + usize::from(machine.io_alloc);
        machine.io_alloc = masks.is_some();
        machine.classes = all_classes.saturating_sub(machine.io_alloc.into());
        for line in machine
            .lines
            .iter_mut()
            .filter(|it| it.resource == Resource::L3)
        {
            if let LineKind::Cache(ways) = &mut line.kind {
                for (domain, devices) in &mut ways.devices {
                    let own = masks.and_then(|it| it.get(domain)).unwrap_or(&0);
                    devices.0 = ways.cache.shareable.0 | own;
                }
            }
        }
    }

    fn counting_writes(&self, wanted: &Self, writes: &mut Vec<Write>) {
        let mode = wanted.assignment.map(Assignment::mode);
        // A change of mode resets the other settings, so they are all written again.
        let new_mode = mode.filter(|_| mode != self.assignment.map(Assignment::mode));
        if let Some(mode) = new_mode {
            let effect = format!("mbm_assign_mode {mode}, which frees every group's counters");
            writes.push(write(ASSIGN_MODE, mode, effect));
        }
        let mut is_explicit = false;
        if let Some(Assignment::Explicit { on_mkdir }) = wanted.assignment {
            is_explicit = true;
            if wanted.assignment != self.assignment {
                let switch = u8::from(on_mkdir).to_string();
                let effect = format!("mbm_assign_on_mkdir {switch}");
                writes.push(write(ASSIGN_ON_MKDIR, switch, effect));
            }
            // A mount that starts in this mode gives the default group its counters.
            if new_mode.is_some() && on_mkdir {
                let all = "mbm_total_bytes:*=e\nmbm_local_bytes:*=e";
                writes.push(write(MBM_L3_ASSIGNMENTS, all, "assign counters".into()));
            }
        }
        for (at, masks) in wanted.transactions.iter().enumerate() {
            let is_due = new_mode.is_some() || *masks != self.transactions[at];
            let Some(&first) = masks.values().next().filter(|_| is_due) else {
                continue;
            };
            let what = format!("transactions of {}", CONFIGURABLE_EVENTS[at]);
            let mut change = write_masks(EVENT_FILES[at][usize::from(is_explicit)], masks, &what);
            if is_explicit {
                let mut names = String::new();
                let _ = event::write_filter(&mut names, first);
                change.command = names.trim_end().into();
            }
            writes.push(change);
        }
    }

    /// Returns the writes that turn these settings into `wanted`.
    pub(crate) fn writes_to(&self, wanted: &Self) -> Vec<Write> {
        let mut writes = Vec::new();
        if let Some(window) = wanted.window.filter(|_| wanted.window != self.window) {
            writes.push(write(
                WINDOW,
                window.to_string(),
                format!("window {window} ms"),
            ));
        }
        // The driver may refuse this, so it comes before the writes that restart counters.
        if let (Some(now), Some(wanted)) = (&self.io_alloc, &wanted.io_alloc) {
            now.writes_to(wanted, &mut writes);
        }
        self.counting_writes(wanted, &mut writes);
        writes
    }
}
