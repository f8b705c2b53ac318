// SPDX-License-Identifier: GPL-2.0

//! Writing a schemata and reading it back, since an older driver may store other values.

use std::io;

use resctrl_model::allocation::layout::UNLIMITED_MBPS;
use resctrl_model::hardware::Resource;
use resctrl_model::text::entries::SCHEMATA;

use super::path::GroupPath;
use super::state::{parse_values, Values};
use super::Mount;

/// Before Linux 6.12, the C driver rounds a limit in MBps up by less than this, as if it were a
/// percentage.
const COARSEST_STEP: u32 = 100;

/// That driver overflows when it rounds [`UNLIMITED_MBPS`], and stores 4 MiB/s. This value survives
/// the rounding, and is far beyond any machine.
const NEARLY_UNLIMITED: u32 = UNLIMITED_MBPS / COARSEST_STEP * COARSEST_STEP;

/// The highest ceiling of AMD's first processors, which some drivers apply to all.
const FIRST_AMD_UNLIMITED: u32 = 2048;

/// Parses a `schemata`. A limit in MBps that is nearly unlimited counts as none.
pub(crate) fn parse_schemata(file: &str) -> Values {
    let mut values = parse_values(file, true);
    for ((line, _), value) in &mut values {
        if *line == Resource::Mb.name() && *value >= NEARLY_UNLIMITED {
            *value = UNLIMITED_MBPS;
        }
    }
    values
}

/// A value that the driver has accepted, and shows as another.
struct Difference {
    line: &'static str,
    domain: u32,
    wanted: u32,
    stored: u32,
}

impl Mount {
    /// Writes `command` to the schemata of `group`, and fails unless the values are then in force.
    pub(crate) fn write_schemata(&self, group: &GroupPath, command: &[u8]) -> io::Result<()> {
        self.write(group, SCHEMATA, command)?;
        let wanted = parse_schemata(&String::from_utf8_lossy(command));
        let mut differences = self.differences(group, &wanted)?;
        if differences.iter().any(|it| it.wanted == UNLIMITED_MBPS) {
            for Difference { line, domain, .. } in
                differences.iter().filter(|it| it.wanted == UNLIMITED_MBPS)
            {
                let command = format!("{line}:{domain}={NEARLY_UNLIMITED}");
                self.write(group, SCHEMATA, command.as_bytes())?;
            }
            differences = self.differences(group, &wanted)?;
        }
        match differences.first() {
            None => Ok(()),
            Some(it) => Err(io::Error::other(format!(
                "the driver took {} for {} in domain {}, but stored {}",
                it.wanted, it.line, it.domain, it.stored
            ))),
        }
    }

    fn differences(&self, group: &GroupPath, wanted: &Values) -> io::Result<Vec<Difference>> {
        let file = self.read(group, SCHEMATA).map_err(io::Error::other)?;
        let stored = parse_schemata(&file.ok_or(nix::errno::Errno::ENOENT)?);
        let difference = |(&(line, domain), &wanted): (&(&'static str, u32), &u32)| {
            let stored = stored.get(&(line, domain)).copied().unwrap_or(0);
            let in_mbps = line == Resource::Mb.name() && self.options.in_mbps(Resource::Mb);
            let step = if in_mbps { COARSEST_STEP } else { 1 };
            let is_rounded = stored.checked_sub(wanted).is_some_and(|more| more < step);
            (!is_rounded).then_some(Difference {
                line,
                domain,
                wanted,
                stored,
            })
        };
        Ok(wanted.iter().filter_map(difference).collect())
    }

    /// Returns the value that lifts AMD's ceiling on `line`, whose values in the root group are
    /// among `root`. `announced` is the processor's value, which an older driver may not take.
    pub(super) fn highest_ceiling(&self, line: &str, root: &Values, announced: u32) -> u32 {
        let mut own = root.iter().filter(|((name, _), _)| *name == line);
        let is_taken = own.clone().any(|(_, &value)| value > FIRST_AMD_UNLIMITED);
        let Some(((_, domain), _)) = own.next() else {
            return announced;
        };
        if is_taken || announced <= FIRST_AMD_UNLIMITED || self.has_info("cgroups") {
            return announced;
        }
        // No file shows the range, but the C driver names it when it refuses a value.
        let too_high = format!("{line}:{domain}={}", u32::MAX);
        let refusal = self.write(&GroupPath::ROOT, SCHEMATA, too_high.as_bytes());
        let reason = refusal.err().map(|error| self.explain(error).to_string());
        let highest = |it: String| it.strip_suffix(']')?.rsplit_once(',')?.1.parse().ok();
        reason.and_then(highest).unwrap_or(announced)
    }
}
