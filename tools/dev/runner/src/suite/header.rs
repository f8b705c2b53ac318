// SPDX-License-Identifier: GPL-2.0

//! The `# key: value` lines at the top of a guest test. `Documentation/contributing.md` lists them.

use crate::{
    boot::{Boot, Driver, Kernel},
    options::seconds,
};
use anyhow::{bail, ensure, Context, Result};
use std::time::Duration;

/// Where and how a test runs.
#[derive(Debug)]
pub struct Header {
    pub machines: Vec<String>,
    pub drivers: Vec<Driver>,
    /// Whether the two drivers must give the same transcript.
    pub compare: bool,
    pub kernels: Vec<Kernel>,
    /// The boot parameters other than machine and driver.
    pub boot: Boot,
    pub own_boot: bool,
    /// Whether `--quick` leaves the test out.
    pub slow: bool,
    pub timeout: Duration,
}

impl Header {
    /// Parses the header of a test: the last paragraph of its opening comment.
    ///
    /// Whatever is not understood is an error, since a typo could otherwise keep a test from running.
    pub fn parse(script: &str) -> Result<Self> {
        let lines: Vec<_> = script.lines().collect();
        let end = lines.iter().take_while(|it| it.starts_with('#')).count();
        let start = lines[..end].iter().rposition(|&line| line == "#");
        let start = start.map_or(0, |blank| blank + 1);
        for line in lines[..start].iter().chain(&lines[end..]) {
            ensure!(
                field(line).is_none_or(|(key, _)| !is_key(key)),
                "'{line}' belongs in the last paragraph of the opening comment"
            );
        }
        let mut header = Self {
            machines: Vec::new(),
            drivers: vec![Driver::Rust, Driver::InTree],
            compare: true,
            kernels: Kernel::with_module(),
            boot: Boot::default(),
            own_boot: false,
            slow: false,
            timeout: Duration::from_secs(120),
        };
        for line in &lines[start..end] {
            let (key, value) = field(line)
                .with_context(|| format!("the header's line '{line}' is not '# key: value'"))?;
            header.set(key, value)?;
        }
        ensure!(
            !(header.machines.is_empty() || header.drivers.is_empty() || header.kernels.is_empty()),
            "the header leaves the test nowhere to run"
        );
        Ok(header)
    }

    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let mut words = value.split([' ', ',']).filter(|word| !word.is_empty());
        match (key, value) {
            ("machines", _) => words.try_for_each(|word| self.change_machines(word))?,
            ("drivers", "both") | ("boot", "shared") => (),
            ("drivers", _) => {
                self.drivers = words.map(str::parse).collect::<Result<_>>()?;
                self.compare = false;
            }
            ("kernels", _) => self.kernels = words.map(str::parse).collect::<Result<_>>()?,
            ("boot", "own") => self.own_boot = true,
            ("boot", _) => bail!("boot is 'own' or 'shared', not '{value}'"),
            ("timeout", _) => self.timeout = seconds(value)?,
            ("slow", "yes" | "no") => self.slow = value == "yes",
            // tests/hardware looks for this line.
            ("hardware", "yes" | "no") => (),
            ("hardware" | "slow", _) => bail!("{key} is 'yes' or 'no', not '{value}'"),
            _ => self.boot.set(key, value)?,
        }
        Ok(())
    }

    fn change_machines(&mut self, word: &str) -> Result<()> {
        let known = rdt_emulator::machine_names();
        if word == "all" {
            return known.iter().try_for_each(|name| self.change_machines(name));
        }
        let name = word.strip_prefix('-').unwrap_or(word);
        ensure!(
            known.contains(&name) || name.ends_with(".toml"),
            "no machine is called '{name}'"
        );
        if name != word {
            self.machines.retain(|machine| machine != name);
        } else if !self.machines.iter().any(|machine| machine == name) {
            self.machines.push(name.to_owned());
        }
        Ok(())
    }
}

/// Splits a line of the form `# key: value`.
fn field(line: &str) -> Option<(&str, &str)> {
    line.strip_prefix("# ")?.split_once(": ")
}

fn is_key(word: &str) -> bool {
    let keys = [
        "machines", "drivers", "kernels", "boot", "timeout", "hardware", "slow",
    ];
    keys.contains(&word) || Boot::KEYS.contains(&word)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(script: &str) -> Header {
        Header::parse(script).unwrap()
    }

    #[test]
    fn prose_may_stand_before_the_header() {
        let header = parse("#!/bin/sh\n#\n# Example 1: a test.\n#\n# machines: rome\n\nset -e");
        assert_eq!(header.machines, ["rome"]);
    }

    #[test]
    fn both_drivers_are_compared_unless_listed() {
        assert!(parse("# machines: rome").compare);
        let listed = parse("# machines: rome\n# drivers: rust in-tree");
        assert_eq!(listed.drivers, [Driver::Rust, Driver::InTree]);
        assert!(!listed.compare);
    }

    #[test]
    fn machines_keep_their_order_and_can_be_subtracted() {
        let machines = parse("# machines: rome all -no-rdt").machines;
        assert_eq!(machines[0], "rome");
        assert_eq!(machines.len(), rdt_emulator::machine_names().len() - 1);
    }

    #[test]
    fn a_header_that_would_hide_a_test_is_refused() {
        for script in [
            "# machines:",
            "# machines: rome\n# drivers: rsut",
            "# machines: rome\n# kernels:",
            "set -e\n# machines: rome",
            "# Only prose.",
            "# machine: rome",
            "#machines: rome",
            "# machines rome",
            "# machines: rome geona",
            "# machines: all -geona",
            "# machines: rome\n# kernel: debug",
            "# machines: rome\n# Topology: sockets=1",
            "# machines: rome\n# hardware: true",
            "# machines: rome\n\n# rdt: l3cat",
            "# rdt: l3cat\n#\n# machines: rome",
        ] {
            assert!(Header::parse(script).is_err(), "{script}");
        }
    }
}
