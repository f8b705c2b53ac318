// SPDX-License-Identifier: GPL-2.0

//! Runs steps, and after each reads what it could have changed.

use std::fs::{self, DirBuilder, Permissions};
use std::io;
use std::os::unix::fs::{chown, DirBuilderExt, PermissionsExt};

use anyhow::{Context, Result};
use nix::unistd::{geteuid, setegid, seteuid};
use resctrl_testkit::resctrl::{self, split};
use resctrl_testkit::{cpu, retry_on, vm};

use super::observe::{Observer, TRAFFIC_UNIT};
use super::tasks::{Tasks, Visit};
use super::{allowed, sharing};
use crate::script::{Outcome, Step, Transcript, USER};

const THRESHOLD: &str = "info/L3_MON/max_threshold_occupancy";

/// One script in progress.
pub struct Session {
    pub seen: Observer,
    pub tasks: Tasks,
    pub online: Vec<bool>,
    pub mounted: bool,
    wants_clean_input: bool,
    transcript: Transcript,
}

impl Session {
    /// Starts with resctrl unmounted and every CPU online.
    pub fn new() -> Result<Self> {
        let mut session = Self {
            seen: Observer::default(),
            tasks: Tasks::new()?,
            online: vec![true; cpu::count()],
            mounted: false,
            wants_clean_input: std::env::var("DRIVER")? == vm::IN_TREE,
            transcript: Transcript::default(),
        };
        session.run(Step::Scan)?;
        Ok(session)
    }

    /// Unmounts and gives the record of all steps, of which the first is an added scan.
    pub fn finish(mut self) -> Result<Transcript> {
        if self.mounted {
            self.unmount().context("cannot unmount")?;
        }
        Ok(self.transcript)
    }

    /// Runs and records a step.
    pub fn run(&mut self, step: Step) -> Result<&Outcome> {
        let mut outcome = Outcome::default();
        if !allowed::skips(&step, &self.seen) {
            let mut reached_driver = false;
            let result = self
                .perform(&step, &mut reached_driver)
                .with_context(|| step.to_string())?;
            outcome.errno = result.map_or_else(|error| error.raw_os_error().unwrap_or(-1), |()| 0);
            if reached_driver {
                outcome.status = resctrl::read("info/last_cmd_status").ok();
            }
            self.observe(step.action(), outcome.errno == 0)?;
            outcome.changes = self.seen.take_changes();
        }
        let Transcript { steps, outcomes } = &mut self.transcript;
        steps.push(step);
        outcomes.push(outcome);
        Ok(&outcomes[steps.len() - 1])
    }

    /// The outer error is the test's own. The inner one is the step's.
    fn perform(&mut self, step: &Step, reached_driver: &mut bool) -> Result<io::Result<()>> {
        let mut write = |path: &str, text: &str| {
            let file = resctrl::open_for_writing(path)?;
            *reached_driver = true;
            outlast_limbo(|| resctrl::write_to(&file, text))
        };
        let result = match step {
            Step::Mount(options) => {
                resctrl::mount(&sharing::mount_options(options, !self.wants_clean_input))
                    .inspect(|()| self.mounted = true)
            }
            Step::Unmount => self.unmount(),
            Step::Hotplug { cpu, online } => {
                cpu::set_online(*cpu, *online).inspect(|()| self.online[*cpu] = *online)
            }
            Step::Fork {
                parent,
                child,
                unprivileged,
            } => Ok(self.tasks.fork(*parent, *child, *unprivileged)?),
            Step::Thread { parent, child } => Ok(self.tasks.thread(*parent, *child)?),
            Step::Exit(task) => Ok(self.tasks.exit(*task)?),
            Step::Run {
                task,
                cpu,
                kind,
                traffic,
                occupancy,
            } => {
                let visit = Visit {
                    cpu: *cpu,
                    kind: kind.clone(),
                    traffic: traffic * *TRAFFIC_UNIT,
                    occupancy: *occupancy,
                };
                Ok(self.visit(*task, visit)?)
            }
            Step::AsUser(step) => {
                become_user(USER)?;
                let result = self.perform(step, reached_driver);
                become_user(0)?;
                result?
            }
            Step::Scan => Ok(()),
            // The rest would act on the empty mount point, which is not the driver's.
            _ if !self.mounted => Ok(()),
            Step::Write(path, text) => write(path, text),
            Step::Typed { path, text, clean } => {
                write(path, if self.wants_clean_input { clean } else { text })
            }
            Step::MoveProcess(path, process) => match &self.tasks.threads(*process)[..] {
                [] => Ok(()),
                threads if self.wants_clean_input => write(
                    path,
                    &threads
                        .iter()
                        .fold(String::new(), |list, id| format!("{list}{id},")),
                ),
                _ => write(path, &format!("tgid:{process}\n")),
            },
            Step::Mkdir { path, mode } => {
                outlast_limbo(|| DirBuilder::new().mode(*mode).create(resctrl::path(path)))
            }
            Step::Rmdir(path) => resctrl::rmdir(path),
            Step::Rename(from, to) => fs::rename(resctrl::path(from), resctrl::path(to)),
            Step::Chmod(path, mode) => {
                fs::set_permissions(resctrl::path(path), Permissions::from_mode(*mode))
            }
            Step::Chown(path, user, group) => chown(resctrl::path(path), Some(*user), Some(*group)),
        };
        if self.mounted && matches!(step, Step::Mkdir { .. } | Step::Rmdir(_) | Step::Rename(..)) {
            // Other errors can come from the VFS, which leaves an older status in place.
            *reached_driver = match (&result, step) {
                (Ok(()), Step::Rename(from, to)) => from != to,
                (Ok(()), _) => true,
                (Err(error), _) => error.raw_os_error() == Some(libc::ENOSPC),
            };
        }
        Ok(result)
    }

    fn unmount(&mut self) -> io::Result<()> {
        // The C driver keeps io_alloc on across mounts but forgets that it holds a CLOSID.
        for file in allowed::IO_ALLOC {
            if resctrl::read(file).is_ok_and(|text| text == "enabled\n") {
                fs::set_permissions(resctrl::path(file), Permissions::from_mode(0o644))?;
                resctrl::write(file, "0\n")?;
            }
        }
        // It also deadlocks if a region is still locked.
        for path in self.seen.entries().keys() {
            if self.seen.get(path) == "pseudo-locked\n" {
                resctrl::rmdir(split(path).0)?;
            }
        }
        resctrl::unmount().inspect(|()| self.mounted = false)
    }

    fn visit(&mut self, task: u8, visit: Visit) -> Result<()> {
        if !self.tasks.exists(task) || self.online.get(visit.cpu) != Some(&true) {
            return Ok(());
        }
        let (closid, rmid) = self.tasks.visit(task, visit.clone())?;
        self.seen.set("run:ids", &self.seen.name_ids(closid, rmid));
        self.seen.reread(is_counter);
        if visit.occupancy != 0 {
            // Occupancy that stayed would pass to whichever group gets the RMID next.
            self.tasks.visit(
                task,
                Visit {
                    traffic: 0,
                    occupancy: 0,
                    ..visit
                },
            )?;
            self.seen.reread_occupied();
        }
        Ok(())
    }

    fn observe(&mut self, step: &Step, succeeded: bool) -> Result<()> {
        let seen = &mut self.seen;
        let mut reshaped = succeeded;
        match step {
            Step::Mount(_) if !succeeded => seen.outside()?,
            Step::Mount(_) | Step::Unmount | Step::Hotplug { .. } | Step::Scan => {
                seen.outside()?;
                seen.scan("");
            }
            Step::Mkdir { path, .. } | Step::Rmdir(path) if succeeded => {
                seen.scan(path);
                seen.stat(split(path).0);
                seen.reread(is_pool_summary);
                if matches!(step, Step::Rmdir(_)) {
                    seen.reread(|file| is_parents(file, path));
                    seen.outside()?;
                }
            }
            Step::Rename(from, to) if succeeded => {
                for path in [from, to] {
                    seen.scan(path);
                    seen.stat(split(path).0);
                    seen.reread(|file| is_parents(file, path));
                }
            }
            _ => {
                reshaped = false;
                match step {
                    Step::Chmod(path, _) | Step::Chown(path, ..) => {
                        seen.stat(path);
                        seen.reread(|file| file == path);
                    }
                    Step::Fork { .. } | Step::Thread { .. } | Step::Exit(_) => {
                        seen.reread(|file| file.ends_with("tasks"))
                    }
                    _ => {
                        if let Some(path) = step.written_file() {
                            observe_write(seen, path, succeeded)?;
                        }
                    }
                }
            }
        }
        seen.registers(&self.online, reshaped)
    }
}

fn observe_write(seen: &mut Observer, path: &str, succeeded: bool) -> Result<()> {
    let (directory, name) = split(path);
    let was_pseudo = seen.is_pseudo(directory);
    seen.reread(|file| file == path);
    match name {
        "tasks" => seen.reread(|file| file.ends_with("tasks") && file != path),
        "mbm_L3_assignments" | "mbm_total_bytes_config" | "mbm_local_bytes_config" => {
            seen.reread(|file| is_counter(file) || is_pool_summary(file));
        }
        _ if !succeeded => {}
        "schemata" | "mode" if was_pseudo || seen.is_pseudo(directory) => {
            seen.scan(directory);
            seen.reread(is_pool_summary);
            seen.outside()?;
        }
        "schemata" | "mode" => {
            seen.reread(|file| split(file) == (directory, "size") || file.ends_with("bit_usage"))
        }
        "cpus" | "cpus_list" => seen.reread(|file| matches!(split(file).1, "cpus" | "cpus_list")),
        "io_alloc" | "io_alloc_cbm" => {
            seen.reread(|file| file.ends_with("bit_usage") || file.contains("io_alloc"))
        }
        "event_filter" => seen.reread(is_counter),
        "mbm_assign_mode" => seen.scan(""),
        _ => {}
    }
    Ok(())
}

fn is_counter(file: &str) -> bool {
    file.contains("mon_data/")
}

fn is_pool_summary(file: &str) -> bool {
    file.ends_with("bit_usage") || file.ends_with("available_mbm_cntrs")
}

/// Whether `file` shows something that passes between `group` and its parent.
fn is_parents(file: &str, group: &str) -> bool {
    let parent = group
        .split_once("mon_groups/")
        .map_or("", |(parent, _)| parent);
    file.strip_prefix(parent).is_some_and(|name| {
        matches!(name, "tasks" | "cpus" | "cpus_list") || name.starts_with("mon_data/")
    })
}

fn become_user(id: u32) -> io::Result<()> {
    // The real ids stay 0, which allows the way back.
    setegid(id.into())?;
    Ok(seteuid(id.into())?)
}

/// Waits while every free RMID is in limbo, since that depends on timing.
fn outlast_limbo(mut attempt: impl FnMut() -> io::Result<()>) -> io::Result<()> {
    match attempt() {
        Err(error) if error.raw_os_error() == Some(libc::EBUSY) => {}
        result => return result,
    }
    let user = geteuid().as_raw();
    // At a threshold of 0 nothing ever leaves limbo.
    become_user(0)?;
    let threshold = resctrl::read(THRESHOLD)?;
    resctrl::write(THRESHOLD, "1000000\n")?;
    become_user(user)?;
    let result = retry_on(libc::EBUSY, attempt);
    become_user(0)?;
    resctrl::write(THRESHOLD, &threshold)?;
    become_user(user)?;
    result
}
