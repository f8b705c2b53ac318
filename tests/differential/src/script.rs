// SPDX-License-Identifier: GPL-2.0

//! Steps, what they are seen to do, and the messages that carry both between host and guest.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{Context, Result};
use resctrl_testkit::resctrl::split;
use serde::{Deserialize, Serialize};

/// A task's id in the pid namespace of one script. Task 1 runs the script.
pub type Pid = u8;

/// The one unprivileged user and group.
pub const USER: u32 = 1000;

/// One operation. Paths are relative to the mount point.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Step {
    Mount(String),
    Unmount,
    Mkdir {
        path: String,
        mode: u32,
    },
    Rmdir(String),
    Rename(String, String),
    Chmod(String, u32),
    Chown(String, u32, u32),
    Write(String, String),
    /// Input that only the module takes. The C driver is given the `clean` form.
    Typed {
        path: String,
        text: String,
        clean: String,
    },
    /// Writes `tgid:PID` to a `tasks` file. The C driver is given the list of threads.
    MoveProcess(String, Pid),
    Fork {
        parent: Pid,
        child: Pid,
        unprivileged: bool,
    },
    Thread {
        parent: Pid,
        child: Pid,
    },
    Exit(Pid),
    Hotplug {
        cpu: usize,
        online: bool,
    },
    /// The task visits a CPU, reports its ids there, and causes traffic and occupancy.
    Run {
        task: Pid,
        cpu: usize,
        kind: String,
        traffic: u64,
        occupancy: u64,
    },
    /// Runs a step as [`USER`].
    AsUser(Box<Step>),
    /// Reads everything, not only what a step is expected to change.
    Scan,
}

impl Step {
    /// The step, whoever runs it.
    pub fn action(&self) -> &Step {
        match self {
            Step::AsUser(step) => step.action(),
            step => step,
        }
    }

    /// The file that the step writes to.
    pub fn written_file(&self) -> Option<&str> {
        match self.action() {
            Step::Write(path, _) | Step::Typed { path, .. } | Step::MoveProcess(path, _) => {
                Some(path)
            }
            _ => None,
        }
    }

    /// A short name for statistics: the operation, and for a write the file.
    pub fn kind(&self) -> String {
        let text = self.action().to_string();
        let operation = text.split('"').nth(1).unwrap_or_default();
        match self.written_file() {
            Some(path) => format!("{operation} {}", split(path).1),
            None => operation.to_owned(),
        }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string(self).map_err(|_| fmt::Error)?)
    }
}

/// A script as text, one step a line.
pub fn format(steps: &[Step]) -> String {
    steps.iter().map(|step| step.to_string() + "\n").collect()
}

/// The reverse of [`format`].
pub fn parse(text: &str) -> Result<Vec<Step>> {
    text.lines()
        .enumerate()
        .filter(|(_, line)| !line.trim().is_empty())
        .map(|(index, line)| {
            serde_json::from_str(line).with_context(|| format!("line {}", index + 1))
        })
        .collect()
}

/// What is known of a machine: file contents by path, and other facts by `KIND:NAME`.
pub type State = BTreeMap<String, String>;

/// What one step did.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Outcome {
    /// Zero on success.
    pub errno: i32,
    /// `last_cmd_status`, after a step that sets it.
    pub status: Option<String>,
    /// The entries of the [`State`] that changed. `None` is an entry that went away.
    pub changes: Vec<(String, Option<String>)>,
}

impl Outcome {
    /// Whether this is one of the refusals after which the C driver keeps a part of the change.
    pub fn left_part_applied(&self, step: &Step) -> bool {
        let can = match step.written_file() {
            Some(path) => ["schemata", "_bytes_config", "_assignments"]
                .iter()
                .any(|end| path.ends_with(end)),
            None => matches!(step.action(), Step::Mkdir { .. }),
        };
        can && self.errno != 0 && !self.changes.is_empty()
    }
}

/// A script and one outcome for each of its steps.
#[derive(Default, Serialize, Deserialize)]
pub struct Transcript {
    pub steps: Vec<Step>,
    pub outcomes: Vec<Outcome>,
}

/// What the host asks of a guest. Each script starts from the same, unmounted state.
#[derive(Serialize, Deserialize)]
pub enum Request {
    /// Invent a script of at most `length` operations while running it.
    Generate {
        seed: u64,
        length: usize,
    },
    Replay(Vec<Step>),
    PowerOff,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_script_survives_its_text_form() {
        let steps = [
            Step::Mount("cdp".into()),
            Step::AsUser(Box::new(Step::Write(
                "a b/mode".into(),
                "\u{feff}x\0\r\n".into(),
            ))),
            Step::Unmount,
        ];
        assert_eq!(parse(&format(&steps)).unwrap(), steps);
        assert_eq!(
            steps.map(|step| step.kind()),
            ["mount", "write mode", "unmount"]
        );
    }

    #[test]
    fn a_bad_line_is_named() {
        assert_eq!(
            parse("\"scan\"\nnonsense\n").unwrap_err().to_string(),
            "line 2"
        );
    }
}
