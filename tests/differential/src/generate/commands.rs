// SPDX-License-Identifier: GPL-2.0

//! Valid and nearly valid commands for each writable file.

use resctrl_testkit::resctrl::{join, parse_schema, split};

use super::{typing, Draw};
use crate::script::Step;

const EVENTS: [&str; 2] = ["mbm_total_bytes", "mbm_local_bytes"];
const TRANSACTIONS: [&str; 7] = [
    "local_reads",
    "remote_reads",
    "local_non_temporal_writes",
    "remote_non_temporal_writes",
    "local_reads_slow_memory",
    "remote_reads_slow_memory",
    "dirty_victim_writes_all",
];

/// Each writable file, and how often it is chosen where it exists.
const WEIGHTS: [(&str, u32); 15] = [
    ("schemata", 40),
    ("tasks", 16),
    ("mode", 12),
    ("cpus", 7),
    ("cpus_list", 7),
    ("mba_MBps_event", 3),
    ("mbm_L3_assignments", 8),
    ("max_threshold_occupancy", 2),
    ("mbm_assign_mode", 1),
    ("mbm_assign_on_mkdir", 2),
    ("mbm_total_bytes_config", 2),
    ("mbm_local_bytes_config", 2),
    ("event_filter", 3),
    ("io_alloc", 4),
    ("io_alloc_cbm", 5),
];

impl Draw<'_> {
    pub(super) fn write(&mut self) -> Step {
        if self.percent(1) {
            return Step::Write(self.any_path().to_owned(), "z\n".to_owned());
        }
        let path = self.writable_file();
        let (directory, name) = split(&path);
        if name == "tasks" && !directory.contains("mon_groups") && self.percent(10) {
            return Step::MoveProcess(path, self.task());
        }
        let shown = self.session.seen.get(&path);
        let clean = if shown.ends_with('\n')
            && !matches!(name, "tasks" | "mbm_assign_mode")
            && self.percent(4)
        {
            shown.to_owned()
        } else {
            self.command(directory, name) + "\n"
        };
        match self.rng.u8(..100) {
            0..12 => match typing::damage(self.rng, &clean) {
                // A leading zero word is a form that only the module takes.
                text if name == "cpus" && text.trim_start_matches('0').starts_with(',') => {
                    Step::Write(path, clean)
                }
                text => Step::Write(path, text),
            },
            12..32 => match typing::as_typed(self.rng, name, &clean) {
                text if text == clean => Step::Write(path, text),
                text => Step::Typed { path, text, clean },
            },
            _ => Step::Write(path, clean),
        }
    }

    fn writable_file(&mut self) -> String {
        loop {
            let mut draw = self
                .rng
                .u32(..WEIGHTS.iter().map(|(_, weight)| weight).sum::<u32>());
            let chosen = WEIGHTS
                .iter()
                .find(|(_, weight)| draw.checked_sub(*weight).map(|rest| draw = rest).is_none());
            let name = chosen.map_or("tasks", |(name, _)| name);
            let directory = match name {
                _ if self.has(name) => self.group_with(name).to_owned(),
                "event_filter" => join("info/L3_MON/event_configs", self.pick(&EVENTS)),
                "io_alloc" | "io_alloc_cbm" if self.has("info/L3") => "info/L3".to_owned(),
                "io_alloc" | "io_alloc_cbm" => {
                    self.pick(&["info/L3CODE", "info/L3DATA"]).to_owned()
                }
                _ => "info/L3_MON".to_owned(),
            };
            let path = join(&directory, name);
            if self.has(&path) || name == "tasks" {
                return path;
            }
        }
    }

    fn command(&mut self, directory: &str, name: &str) -> String {
        match name {
            "schemata" => self.schemata(directory),
            "tasks" => self.list(3, ",", Self::pid),
            "mode" => self
                .pick(&[
                    "shareable",
                    "shareable",
                    "exclusive",
                    "exclusive",
                    "pseudo-locksetup",
                    "pseudo-locked",
                ])
                .to_owned(),
            "cpus" => self.cpu_mask(),
            "cpus_list" => self.cpu_list(),
            "mba_MBps_event" => self.event().to_owned(),
            "mbm_L3_assignments" => self.list(2, "\n", Self::assignments),
            "max_threshold_occupancy" => {
                let bytes = self.rng.u64(..) >> self.rng.u8(30..64);
                self.number(bytes)
            }
            "mbm_assign_mode" => self.pick(&["default", "mbm_event"]).to_owned(),
            "event_filter" if self.percent(5) => String::new(),
            "event_filter" => self.list(4, ",", |draw| draw.pick(&TRANSACTIONS).to_owned()),
            "io_alloc" | "mbm_assign_on_mkdir" => self
                .pick(&["1", "1", "1", "0", "y", "N", "on", "off", "true", "2"])
                .to_owned(),
            "io_alloc_cbm" if self.percent(25) => {
                format!("*={}", self.mask(split(directory).1, false))
            }
            "io_alloc_cbm" => self.per_domain(self.monitor_domains(), |draw| {
                draw.mask(split(directory).1, false)
            }),
            _ => self.per_domain(self.monitor_domains(), |draw| {
                let transactions = draw.rng.u8(..0x84);
                draw.hex(transactions.into())
            }),
        }
    }

    /// Up to `most` items, and often just one.
    fn list(&mut self, most: usize, separator: &str, item: impl Fn(&mut Self) -> String) -> String {
        let length = if self.percent(50) {
            1
        } else {
            self.rng.usize(1..=most)
        };
        (0..length)
            .map(|_| item(self))
            .collect::<Vec<_>>()
            .join(separator)
    }

    /// `ID=VALUE` for some of the domains, now and then with a repeated or an unknown one.
    fn per_domain(&mut self, mut ids: Vec<u32>, value: impl Fn(&mut Self) -> String) -> String {
        self.rng.shuffle(&mut ids);
        if self.percent(35) {
            ids.truncate(1);
        }
        if ids.is_empty() || self.percent(3) {
            ids.insert(0, self.rng.u32(..9));
        }
        let settings: Vec<_> = ids
            .iter()
            .map(|id| format!("{id}={}", value(self)))
            .collect();
        settings.join(";") + if self.percent(8) { ";" } else { "" }
    }

    fn monitor_domains(&self) -> Vec<u32> {
        let paths = self.session.seen.entries().keys();
        paths
            .filter_map(|path| path.strip_prefix("mon_data/mon_L3_")?.parse().ok())
            .collect()
    }

    fn schemata(&mut self, group: &str) -> String {
        let mut schemas: Vec<_> = self
            .session
            .seen
            .get("schemata")
            .lines()
            .filter_map(parse_schema)
            .collect();
        self.rng.shuffle(&mut schemas);
        if self.percent(40) || self.session.seen.is_pseudo(group) {
            schemas.truncate(1);
        }
        if schemas.is_empty() || self.percent(2) {
            schemas.insert(
                0,
                (
                    self.pick(&["L3", "L2", "MB", "SMBA", "L3CODE", "L2DATA", "L4"]),
                    vec![0],
                ),
            );
        }
        let line = |(resource, ids): (&str, Vec<u32>)| {
            let values = self.per_domain(ids, |draw| match resource {
                "MB" | "SMBA" => draw.bandwidth(),
                _ => draw.mask(resource, group.is_empty()),
            });
            format!("{resource}:{values}")
        };
        schemas.into_iter().map(line).collect::<Vec<_>>().join("\n")
    }

    /// Mostly narrow and contiguous, and high for the root, so that groups can become exclusive.
    fn mask(&mut self, resource: &str, for_root: bool) -> String {
        let full = self.session.seen.get(&format!("info/{resource}/cbm_mask"));
        let ways = u64::from_str_radix(full.trim(), 16).map_or(4, u64::count_ones);
        let width = if self.percent(80) {
            self.rng.u32(1..=2)
        } else {
            self.rng.u32(1..=ways)
        };
        let shift = if for_root && self.percent(80) {
            ways - width
        } else {
            self.rng.u32(..=ways - width)
        };
        let mask = match self.rng.u8(..100) {
            0 => 0,
            1 => 3 << (ways - 1),
            2 => self.rng.u64(..),
            3..7 => self.rng.u64(..1 << ways),
            _ => ((1 << width) - 1) << shift,
        };
        self.hex(mask)
    }

    fn bandwidth(&mut self) -> String {
        let edges = [
            0,
            1,
            9,
            10,
            11,
            100,
            101,
            2047,
            2048,
            2049,
            4096,
            4097,
            u32::MAX.into(),
            1 << 32,
        ];
        let value: u64 = if self.percent(15) {
            self.pick(&edges)
        } else {
            self.rng.u64(10..=100)
        };
        format!(
            "{}{value}",
            self.pick(&["", "", "", "", "", "", "0", "+", " "])
        )
    }

    fn assignments(&mut self) -> String {
        let state = |draw: &mut Self| draw.pick(&["e", "_"]).to_owned();
        let states = if self.percent(30) {
            format!("*={}", state(self))
        } else {
            self.per_domain(self.monitor_domains(), state)
        };
        format!("{}:{states}", self.event())
    }

    fn event(&mut self) -> &'static str {
        if self.percent(3) {
            "llc_occupancy"
        } else {
            self.pick(&EVENTS)
        }
    }

    fn pid(&mut self) -> String {
        let pid = match self.rng.u8(..40) {
            0 => {
                return self
                    .pick(&["-1", "2147483647", "2147483648", "1.5"])
                    .to_owned()
            }
            1 => 0,
            2 => self.rng.u64(..40),
            _ => self.task().into(),
        };
        self.number(pid)
    }

    fn cpu_mask(&mut self) -> String {
        let cpus = self.session.online.len() + usize::from(self.percent(5));
        let mask = self.rng.u64(..1 << cpus) & self.pick(&[u64::MAX, 0x55, 0x3, 0xc]);
        match self.rng.u8(..10) {
            0 => format!("{mask:06x}"),
            1 => format!("{mask:02X},"),
            _ => format!("{mask:x}"),
        }
    }

    fn cpu_list(&mut self) -> String {
        if self.percent(12) {
            return self
                .pick(&[
                    "", "all", "N", "0-N", "0-3:1/2", "0-N:2/4", "3-1", "0 2", "9999",
                ])
                .to_owned();
        }
        self.list(3, ",", |draw| {
            let cpus = draw.session.online.len();
            let first = draw.rng.usize(..cpus);
            if draw.percent(30) {
                format!("{first}-{}", draw.rng.usize(first..=cpus))
            } else {
                first.to_string()
            }
        })
    }

    fn hex(&mut self, value: u64) -> String {
        match self.rng.u8(..20) {
            0 => format!("{value:#x}"),
            1 => format!("{value:08X}"),
            2 => format!("+{value:x}"),
            _ => format!("{value:x}"),
        }
    }

    /// A number in any base that the kernel's parser detects.
    fn number(&mut self, value: u64) -> String {
        match self.rng.u8(..20) {
            0 => format!("{value:#x}"),
            1 => format!("0{value:o}"),
            2 => format!("+{value}"),
            _ => value.to_string(),
        }
    }
}
