// SPDX-License-Identifier: GPL-2.0

//! Invents the next step from a seed and from what the filesystem shows.

mod commands;
mod typing;

use fastrand::Rng;
use resctrl_testkit::resctrl::{join, parse_schema, split};

use crate::guest::Session;
use crate::script::{Pid, Step, USER};

const NAMES: [&str; 6] = ["a", "b", "c", "d", "e", "f"];
const ODD_NAMES: [&str; 9] = [
    "a b",
    "é",
    ".x",
    "x\ny",
    "x\\y",
    "info",
    "tasks",
    "mon_groups",
    "mon_data",
];
const TRAFFIC_KINDS: [&str; 7] = [
    "local",
    "remote",
    "local-nt",
    "remote-nt",
    "local-slow",
    "remote-slow",
    "victim",
];

/// The source of one script.
pub struct Generator {
    rng: Rng,
    /// Most scripts keep to a few groups, which is quick. Some use up the ids and the counters.
    crowded: bool,
    /// Steps that are already decided, the next one last.
    plan: Vec<Step>,
}

/// The choices for one step.
struct Draw<'a> {
    rng: &'a mut Rng,
    session: &'a Session,
    groups: Vec<&'a str>,
}

impl Generator {
    pub fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        Self {
            crowded: rng.u8(..8) == 0,
            plan: Vec::new(),
            rng,
        }
    }

    /// A step that suits the present state, most of the time.
    pub fn step(&mut self, session: &Session) -> Step {
        if let Some(step) = self.plan.pop() {
            return step;
        }
        let entries = session.seen.entries().keys();
        let groups = entries
            .filter_map(|path| Some(path.strip_suffix("cpus_list")?.trim_end_matches('/')))
            .collect();
        let mut draw = Draw {
            rng: &mut self.rng,
            session,
            groups,
        };
        if !session.mounted {
            return if draw.percent(4) {
                draw.hotplug()
            } else {
                draw.mount()
            };
        }
        let wanted_groups = if self.crowded { 20 } else { 5 };
        match draw.rng.u32(..1000) {
            0..3 => Step::Unmount,
            3..5 => draw.mount(),
            5..9 => draw.hotplug(),
            9..17 => {
                self.plan = draw.reserve();
                self.plan.reverse();
                self.step(session)
            }
            17..55 => draw.task_change(),
            55..100 => draw.run(),
            _ => {
                let step = draw.file_operation(wanted_groups);
                if draw.percent(5) {
                    Step::AsUser(Box::new(step))
                } else {
                    step
                }
            }
        }
    }
}

impl<'a> Draw<'a> {
    fn percent(&mut self, chance: u8) -> bool {
        self.rng.u8(..100) < chance
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn has(&self, path: &str) -> bool {
        self.session.seen.entries().contains_key(path)
    }

    fn group(&mut self) -> &'a str {
        self.rng.choice(&self.groups).copied().unwrap_or("")
    }

    /// A group that has a file of this name, or else the root.
    fn group_with(&mut self, name: &str) -> &'a str {
        let groups: Vec<_> = self
            .groups
            .iter()
            .copied()
            .filter(|group| self.has(&join(group, name)))
            .collect();
        self.rng.choice(groups).unwrap_or("")
    }

    fn any_path(&mut self) -> &'a str {
        self.rng
            .choice(self.session.seen.entries().keys())
            .map_or("", String::as_str)
    }

    fn task(&mut self) -> Pid {
        self.pick(&self.session.tasks.live())
    }

    fn mount(&mut self) -> Step {
        let chances = [
            ("debug", 60),
            ("cdp", 25),
            ("cdpl2", 20),
            ("mba_MBps", 25),
            ("cdp=1", 1),
            ("mba_mbps", 1),
            ("nonsense", 1),
        ];
        let mut options: Vec<_> = chances
            .into_iter()
            .filter(|(_, chance)| self.percent(*chance))
            .map(|(name, _)| name)
            .collect();
        self.rng.shuffle(&mut options);
        Step::Mount(options.join(","))
    }

    /// Prefers the last CPUs, so that a whole domain often leaves and returns.
    fn hotplug(&mut self) -> Step {
        let online = &self.session.online;
        let cpu = match online.iter().rposition(|&up| up) {
            Some(last) if last > 0 && last + 2 >= online.len() && self.percent(70) => last,
            _ => self.rng.usize(1..online.len()),
        };
        Step::Hotplug {
            cpu,
            online: !online[cpu],
        }
    }

    fn task_change(&mut self) -> Step {
        let (parent, child) = (self.task(), self.session.tasks.next_pid());
        match self.rng.u8(..10) {
            0..3 if parent != 1 => Step::Exit(parent),
            3..6 if parent != 1 => Step::Thread { parent, child },
            _ => Step::Fork {
                parent,
                child,
                unprivileged: self.percent(25),
            },
        }
    }

    fn run(&mut self) -> Step {
        let cpus: Vec<_> = (0..self.session.online.len())
            .filter(|&cpu| self.session.online[cpu])
            .collect();
        Step::Run {
            task: self.task(),
            cpu: self.pick(&cpus),
            kind: self.pick(&TRAFFIC_KINDS).to_owned(),
            traffic: self.rng.u64(1..8),
            occupancy: if self.percent(30) {
                self.rng.u64(..1 << 20)
            } else {
                0
            },
        }
    }

    /// The steps that make a new group exclusive or pseudo-locked. Chance rarely finds them.
    fn reserve(&mut self) -> Vec<Step> {
        let group = format!("r{}", self.rng.u8(..4));
        let schemas = self
            .session
            .seen
            .get("schemata")
            .lines()
            .filter_map(parse_schema);
        let caches: Vec<_> = schemas.filter(|(name, _)| name.starts_with('L')).collect();
        let Some((cache, ids)) = caches.first() else {
            return Vec::new();
        };
        let write = |group: &str, file, text: String| Step::Write(join(group, file), text + "\n");
        let everywhere = |group: &str, mask| {
            let line = |(name, ids): &(&str, Vec<u32>)| {
                ids.iter()
                    .fold(format!("{name}:"), |line, id| format!("{line}{id}={mask};"))
            };
            write(
                group,
                "schemata",
                caches.iter().map(line).collect::<Vec<_>>().join("\n"),
            )
        };

        let mut steps = vec![Step::Mkdir {
            path: group.clone(),
            mode: 0o755,
        }];
        let others = self.groups.iter().filter(|other| !other.contains('/'));
        steps.extend(others.map(|other| everywhere(other, "f0")));
        let mask = self.pick(&["3", "c"]);
        steps.extend(if self.percent(40) {
            [
                everywhere(&group, mask),
                write(&group, "mode", "exclusive".into()),
            ]
        } else {
            let region = format!("{cache}:{}={mask}", self.pick(ids));
            [
                write(&group, "mode", "pseudo-locksetup".into()),
                write(&group, "schemata", region),
            ]
        });
        steps
    }

    fn file_operation(&mut self, wanted_groups: usize) -> Step {
        let grow = self.groups.len() <= wanted_groups;
        match self.rng.u8(..100) {
            0..8 if grow => self.mkdir(),
            8..20 if self.groups.len() <= wanted_groups / 2 => self.mkdir(),
            0..2 | 20..22 => Step::Rmdir(self.victim()),
            22..25 => self.rename(),
            25..27 => self.chmod(),
            27..29 => Step::Chown(
                self.delegated_path(),
                self.pick(&[0, USER, USER]),
                self.pick(&[0, USER]),
            ),
            _ => self.write(),
        }
    }

    fn mkdir(&mut self) -> Step {
        Step::Mkdir {
            path: self.new_path(40),
            mode: self.pick(&[0o777, 0o777, 0o755, 0o700, 0o1750]),
        }
    }

    fn rename(&mut self) -> Step {
        let monitors: Vec<_> = self
            .groups
            .iter()
            .filter(|group| group.contains('/'))
            .collect();
        let from = match self.rng.choice(monitors).copied() {
            Some(group) if self.percent(75) => group.to_owned(),
            _ => self.victim(),
        };
        Step::Rename(from, self.new_path(90))
    }

    fn new_path(&mut self, monitor_chance: u8) -> String {
        let parent = if self.percent(5) {
            self.other_directory()
        } else if self.percent(monitor_chance) && self.has("mon_groups") {
            join(self.group_with("mon_groups"), "mon_groups")
        } else {
            String::new()
        };
        let name = match self.rng.u8(..10) {
            0 => self.pick(&ODD_NAMES).to_owned(),
            1..5 => self.pick(&NAMES).to_owned(),
            _ => format!("g{}", self.rng.u8(..30)),
        };
        join(&parent, &name)
    }

    /// A directory that is no group. The C driver takes anything deeper in `info` for a group,
    /// and corrupts memory.
    fn other_directory(&mut self) -> String {
        let inside = self.pick(&["mon_data", "mon_groups", "mon_data/mon_L3_00", "missing"]);
        match self.rng.u8(..4) {
            0 => self.pick(&["info", "info/L3", "info/L3_MON"]).to_owned(),
            _ => join(self.group(), inside),
        }
    }

    /// Something to remove or rename: mostly a group other than the root.
    fn victim(&mut self) -> String {
        match self.group() {
            "" if self.percent(70) => self.other_directory(),
            "" => join(self.group(), "tasks"),
            group => group.to_owned(),
        }
    }

    fn delegated_path(&mut self) -> String {
        match self.rng.u8(..4) {
            0 => self.any_path().to_owned(),
            1 => self.group().to_owned(),
            _ => join(
                self.group(),
                self.pick(&["tasks", "cpus", "schemata", "mon_groups"]),
            ),
        }
    }

    fn chmod(&mut self) -> Step {
        let path = self.delegated_path();
        // The test itself has to read the other files.
        let mode = if matches!(split(&path).1, "tasks" | "cpus") && self.percent(20) {
            self.pick(&[0, 0o200])
        } else if path.starts_with("info") {
            self.pick(&[0o600, 0o666, 0o755])
        } else {
            self.pick(&[
                0o444, 0o600, 0o666, 0o666, 0o777, 0o777, 0o1777, 0o2775, 0o4711,
            ])
        };
        Step::Chmod(path, mode)
    }
}
