// SPDX-License-Identifier: GPL-2.0

//! Compares the fake with the driver of the machine that this runs on, which must be a test guest.
//!
//! Both get the same seeded commands, and must give the same errnos, reasons and files. The program
//! prints each kind of command with each outcome that it had, so that a test can see what was tried.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use std::{env, io};

use anyhow::{bail, ensure, Context, Result};
use fastrand::Rng;
use libresctrl::filesystem::machine::Machine;
use libresctrl::filesystem::state::State;
use libresctrl::filesystem::{Mount, MOUNT_POINT};
use libresctrl::system::{Resctrl, System};
use resctrl_fake::{Fake, Operation};

const USAGE: &str = "usage: resctrl-fake SEED COMMANDS OPTIONS PID:CGROUP...";

/// The files are compared after this many commands.
const COMMANDS_PER_COMPARISON: usize = 10;

struct Command {
    operation: Operation,
    path: String,
    text: String,
}

impl Command {
    fn on(operation: Operation, path: String) -> Self {
        let text = String::new();
        Self {
            operation,
            path,
            text,
        }
    }

    fn write(path: &str, text: &str) -> Self {
        Self {
            text: format!("{text}\n"),
            ..Self::on(Operation::Write, path.into())
        }
    }

    fn rename(from: &str, to: &str) -> Self {
        Self {
            text: to.into(),
            ..Self::on(Operation::Rename, from.into())
        }
    }

    /// Returns the name of the file that is written, or of the system call.
    fn kind(&self) -> String {
        match self.operation {
            Operation::Write => self.path.rsplit('/').next().unwrap().to_owned(),
            other => format!("{other:?}").to_lowercase(),
        }
    }
}

/// Makes commands, most of which are well formed.
struct Generator {
    rng: Rng,
    lines: Vec<&'static str>,
    threads: Vec<u32>,
}

impl Generator {
    fn pick(&mut self, choices: &[&str]) -> String {
        choices[self.rng.usize(..choices.len())].to_owned()
    }

    fn schemata(&mut self) -> String {
        let line = self.lines[self.rng.usize(..self.lines.len())];
        let values: &[_] = match line.starts_with('L') {
            true => &[
                "3", "3", "c", "c", "30", "30", "c0", "3c0", "fff", "5", "0", "10000",
            ],
            false => &["10", "55", "100", "2048", "4294967295", "0"],
        };
        let (first, second) = (self.pick(values), self.pick(values));
        match (self.rng.u8(..8), line.strip_suffix("CODE")) {
            (0, _) => format!("{line}:{}={first}", self.rng.u8(..3)),
            (1, _) => format!("{line}:0={first};1={second}"),
            (_, Some(cache)) => {
                format!("{line}:0={first};1={first}\n{cache}DATA:0={first};1={first}")
            }
            _ => format!("{line}:0={first};1={first}"),
        }
    }

    /// Returns a command on the root, on one of that many `controls`, or on a monitor group.
    fn command(&mut self, controls: u32) -> Command {
        let control = match self.rng.u32(..=controls) {
            0 => String::new(),
            number => format!("g{number}/"),
        };
        let monitor = format!("{control}mon_groups/{}/", self.pick(&["m", "a b"]));
        let any = self.pick(&[&control, &control, &monitor]);
        let directory = self.pick(&[&any, &any, &any, &any, "info", "g1/mon_groups"]);
        let directory = if directory.is_empty() {
            "g1".into()
        } else {
            directory
        };
        let (path, text) = match self.rng.u8(..26) {
            0..4 => return Command::on(Operation::Mkdir, directory),
            4 => return Command::on(Operation::Rmdir, directory),
            24.. => {
                let places = ["mon_groups/m", "mon_groups/a b", "g1/mon_groups/m", "g99"];
                return Command::rename(
                    &self.pick(&[&monitor, &monitor, "g2"]),
                    &self.pick(&places),
                );
            }
            5..11 => (control + "schemata", self.schemata()),
            11..14 => (
                control + "mode",
                self.pick(&["exclusive", "exclusive", "shareable", "x"]),
            ),
            14..17 => (
                any + "cpus_list",
                self.pick(&["", "1", "2", "2-3", "1-3", "0-3", "9"]),
            ),
            17..19 => {
                let thread = self.rng.choice(&self.threads).unwrap().to_string();
                (
                    any + "tasks",
                    self.pick(&[&thread, &thread, &thread, "4194303"]),
                )
            }
            19..22 => {
                let verb = self.pick(&["cgroup:", "cgroup:", "-cgroup:"]);
                let cgroup = self.pick(&["/fake", "/fake/a", "/fake/a/b", "/fake/c d", "/fake/.."]);
                (any + "tasks", verb + &cgroup)
            }
            22 => {
                let events = ["mbm_total_bytes", "mbm_local_bytes", "llc_occupancy"];
                (control + "mba_MBps_event", self.pick(&events))
            }
            23 => ("info/MB/window_ms".into(), self.pick(&["100", "500", "99"])),
        };
        Command::write(&path, &text)
    }
}

/// The driver or the fake, mounted.
struct Side {
    system: System,
    files: Arc<dyn Resctrl>,
}

impl Side {
    fn mount(system: System, options: &str) -> Result<Self> {
        system.mounts.mount(Path::new(MOUNT_POINT), options)?;
        let files = system
            .mounts
            .resctrl()?
            .context("nothing is mounted")?
            .files;
        Ok(Self { system, files })
    }

    /// Returns the errno of `command`, or 0. It waits for limbo, whose length depends on timing.
    fn run(&self, command: &Command) -> i32 {
        let (path, clock) = (Path::new(&command.path), &self.system.clock);
        let deadline = clock.now() + Duration::from_secs(60);
        loop {
            let result = match command.operation {
                Operation::Mkdir => self.files.mkdir(path),
                Operation::Rmdir => self.files.rmdir(path),
                Operation::Rename => self.files.rename(path, Path::new(&command.text)),
                _ => self.files.write(path, command.text.as_bytes()),
            };
            match result.map_or_else(|error| error.raw_os_error().unwrap(), |()| 0) {
                libc::EBUSY if clock.now() < deadline => clock.sleep(Duration::from_millis(50)),
                errno => return errno,
            }
        }
    }
}

struct Comparison {
    fake: Fake,
    /// The driver, and then the fake.
    sides: [Side; 2],
    threads: Vec<u32>,
    outcomes: BTreeSet<(String, i32)>,
}

impl Comparison {
    /// Returns what a read or a listing gives, without what may rightly differ.
    fn observe(
        &self,
        side: &Side,
        operation: Operation,
        path: &Path,
    ) -> Result<Vec<String>, io::ErrorKind> {
        let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
        if operation == Operation::List {
            let names = side.files.subdirectories(path).map_err(|it| it.kind())?;
            return Ok(BTreeSet::from_iter(names).into_iter().map(text).collect());
        }
        let mut contents = text(side.files.read(path).map_err(|it| it.kind())?);
        if path.ends_with("tasks") {
            // The guest has other threads too.
            let is_listed = |id: &String| contents.lines().any(|line| line == id);
            return Ok(self
                .threads
                .iter()
                .map(u32::to_string)
                .filter(is_listed)
                .collect());
        }
        // A refusal may name any of the groups that share a class.
        contents.truncate(contents.find(" of group ").unwrap_or(contents.len()));
        Ok(vec![contents])
    }

    fn compare(&self, operation: Operation, path: &Path) -> Result<()> {
        let [real, fake] = self
            .sides
            .each_ref()
            .map(|side| self.observe(side, operation, path));
        ensure!(
            real == fake,
            "{path:?}: the driver has {real:?}, and the fake {fake:?}"
        );
        Ok(())
    }

    /// Compares all that the library reads to learn the machine, the state and the members.
    fn compare_files(&self) -> Result<()> {
        let mount = Mount::require(&self.sides[1].system)?;
        self.fake.take_calls();
        Machine::read(&mount)?;
        State::read(&mount)?;
        mount.members()?;
        for group in mount.control_groups()? {
            mount.read(&group, "ctrl_hw_id")?;
        }
        let calls = self.fake.take_calls();
        // No command here sets an attribute.
        let mut of_files = calls.iter().filter(|call| call.text.is_empty());
        of_files.try_for_each(|call| self.compare(call.operation, &call.path))
    }

    /// Gives `command` to both, and returns its errno or 0.
    fn run(&mut self, command: &Command) -> Result<i32> {
        let Command {
            operation,
            path,
            text,
        } = command;
        let name = || format!("{operation:?} {path} {text:?}");
        let [real, fake] = self.sides.each_ref().map(|side| side.run(command));
        ensure!(
            real == fake,
            "{}: the driver has errno {real}, and the fake {fake}",
            name()
        );
        let status = Path::new("info/last_cmd_status");
        self.compare(Operation::Read, status).with_context(name)?;
        self.outcomes.insert((command.kind(), real));
        Ok(real)
    }

    /// Renames a monitor group, moves it away and back, and removes it and then its parent, while both
    /// have CPUs, threads and bindings. Random commands seldom get that far.
    fn change_groups_with_members(&mut self) -> Result<()> {
        let groups = [
            ("full", "1-3", "/fake/e"),
            ("full/mon_groups/m", "2", "/fake/a/b"),
        ];
        for (group, cpus, cgroup) in groups {
            self.run(&Command::on(Operation::Mkdir, group.into()))?;
            let (thread, binding) = (self.threads[0].to_string(), format!("cgroup:{cgroup}"));
            for (file, text) in [("cpus_list", cpus), ("tasks", &thread), ("tasks", &binding)] {
                let command = Command::write(&format!("{group}/{file}"), text);
                ensure!(self.run(&command)? == 0, "{group}/{file} refused {text}");
            }
        }
        let (first, second) = ("full/mon_groups/m", "full/mon_groups/n");
        for command in [
            Command::rename(first, second),
            Command::rename(second, "mon_groups/n"),
            Command::write("full/mon_groups/n/cpus_list", ""),
            Command::rename(second, "mon_groups/n"),
            Command::rename("mon_groups/n", first),
            Command::write("full/mon_groups/m/cpus_list", "2"),
        ] {
            self.run(&command)?;
            self.compare_files()?;
        }
        for (group, ..) in groups.into_iter().rev() {
            self.compare_files()?;
            self.run(&Command::on(Operation::Rmdir, group.into()))?;
        }
        self.compare_files()
    }

    /// Tries the highest threshold for limbo and one above it, and goes back to the present one.
    fn try_thresholds(&mut self) -> Result<()> {
        let file = "info/L3_MON/max_threshold_occupancy";
        let usual = String::from_utf8(self.fake.read(Path::new(file))?)?;
        let highest = self.fake.highest_threshold();
        for bytes in [highest + 1, highest, usual.trim().parse()?] {
            self.compare(Operation::Read, Path::new(file))?;
            self.run(&Command::write(file, &bytes.to_string()))?;
        }
        Ok(())
    }

    /// Makes groups whose paths start with `prefix` until both sides refuse one.
    fn exhaust(&mut self, prefix: &str, most: usize) -> Result<()> {
        for number in 1..=most {
            if self.run(&Command::on(Operation::Mkdir, format!("{prefix}{number}")))?
                == libc::ENOSPC
            {
                break;
            }
        }
        Ok(())
    }
}

fn main() -> Result<()> {
    let arguments: Vec<_> = env::args().skip(1).collect();
    let [seed, commands, options, threads @ ..] = &arguments[..] else {
        bail!(USAGE);
    };
    ensure!(!threads.is_empty(), USAGE);
    ensure!(
        env::var_os("MACHINE").is_some(),
        "this runs only in a guest of tools/vm"
    );
    let real = libresctrl::linux::system(drop);
    let (fake, mut ids) = (Fake::new(real.processor.clone()), Vec::new());
    for thread in threads {
        let (id, cgroup) = thread.split_once(':').context(USAGE)?;
        ids.push(id.parse()?);
        fake.start_thread(id.parse()?, cgroup);
    }
    let mut comparison = Comparison {
        sides: [
            Side::mount(real, options)?,
            Side::mount(fake.system(), options)?,
        ],
        fake,
        threads: ids.clone(),
        outcomes: BTreeSet::new(),
    };
    let machine = Machine::read(&Mount::require(&comparison.sides[0].system)?)?;
    let mut generator = Generator {
        rng: Rng::with_seed(seed.parse()?),
        lines: machine.lines.iter().map(|line| line.name).collect(),
        threads: ids,
    };

    comparison.change_groups_with_members()?;
    comparison.try_thresholds()?;
    // Among few groups one can become exclusive. Among many, the CLOSIDs run out.
    let commands: usize = commands.parse()?;
    for (controls, count) in [(2, commands * 2 / 3), (20, commands / 3)] {
        if controls > 2 {
            comparison.exhaust("g", controls as usize)?;
        }
        for done in 1..=count {
            comparison.run(&generator.command(controls))?;
            if done % (COMMANDS_PER_COMPARISON * controls as usize / 2) == 0 {
                comparison.compare_files()?;
            }
        }
        comparison.compare_files()?;
    }
    if options.is_empty() {
        comparison.exhaust("mon_groups/", machine.rmids)?;
    }

    for (kind, errno) in &comparison.outcomes {
        println!("{kind} {errno}");
    }
    Ok(comparison.sides[0]
        .system
        .mounts
        .unmount(Path::new(MOUNT_POINT))?)
}
