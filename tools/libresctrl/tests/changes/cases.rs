// SPDX-License-Identifier: GPL-2.0

//! Random machines, states and configuration files.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use libresctrl::system::Resctrl;
use proptest::collection::vec;
use proptest::option::weighted;
use proptest::prelude::*;
use proptest::sample::select;
use resctrl_fake::CPUS;

use crate::support::{file, Host, Model, KEEP};

const CLASSES: [&str; 8] = ["system/default", "a", "b", "c", "d", "e", "f", "g"];
const MONITORS: [&str; 3] = ["m", "n", "o"];
const CGROUPS: [&str; 4] = ["/x", "/x/y", "/z", "/absent"];

/// A machine in some state, and the file that is to be applied to it.
#[derive(Clone, Debug)]
pub struct Case {
    pub model: Model,
    pub options: &'static str,
    /// The file that makes the old state, as far as the machine takes it.
    pub old: String,
    /// What other programs then do. Each is a path and the text for it, or a directory to make.
    pub commands: Vec<(String, Option<String>)>,
    /// How many RMIDs other programs then take for monitor groups, and how many they leave in limbo.
    pub taken_rmids: [u32; 2],
    /// Whether every group has so many lines in the cache that its RMID would stay in limbo.
    pub full_cache: bool,
    pub new: String,
    pub prune: bool,
}

impl Case {
    /// Returns the case in which `old` classes give way to `new` ones on an Ice Lake.
    pub fn of_classes(options: &'static str, old: &str, new: &str) -> Self {
        Self {
            model: Model::IceLake,
            options,
            old: file(old),
            commands: Vec::new(),
            taken_rmids: [0, 0],
            full_cache: false,
            new: file(new),
            prune: true,
        }
    }

    /// Returns a machine in the old state. A refusal on the way only leads to another state.
    pub fn host(&self) -> Host {
        let host = Host::mounted(self.model, self.options);
        let _ = host.apply_file(&self.old, KEEP);
        for (path, text) in &self.commands {
            let _ = match text {
                Some(text) => host.write(path, text),
                None => host.0.mkdir(Path::new(path)),
            };
        }
        let [kept, freed] = self.taken_rmids;
        let path = |number| PathBuf::from(format!("mon_groups/other{number}"));
        (0..kept + freed).for_each(|number| drop(host.0.mkdir(&path(number))));
        if self.full_cache {
            host.0.fill_cache(match self.model {
                Model::IceLake => 20 << 20,
                Model::Genoa => 300_000,
            });
        }
        (kept..kept + freed).for_each(|number| drop(host.0.rmdir(&path(number))));
        host
    }
}

/// The settings of a class that need no agreement with other classes, and its monitor groups.
type Class = (Vec<&'static str>, usize);

/// The place of a CPU or a cgroup: an index in `CLASSES`, and perhaps one in `MONITORS`. Only
/// the first monitor group is chosen, since few classes have the others.
type Owner = Option<(usize, Option<usize>)>;

fn class(options: &str, is_root: bool) -> impl Strategy<Value = Class> {
    // The low four ways are for exclusive groups, so that many files are legal.
    let shared = select(
        &[
            "l3Allocation: 0x3f0",
            "l3Allocation: 0xf0",
            "l3Allocation: 0x300",
            "l3Allocation: 0x30",
            "l3Allocation: 50-100%",
            "l3Allocation: {0: 0x30, 1: 0xc0}",
            "l3Allocation: {all: {unified: 0x70, code: 0x10, data: 0x60}}",
        ][..],
    );
    let exclusive = select(
        &[
            "l3Allocation: 0x1, mode: exclusive",
            "l3Allocation: 0x2, mode: exclusive",
            "l3Allocation: 0xc, mode: exclusive",
            "l3Allocation: {0: 0x4, 1: 0x1}, mode: exclusive",
            "l3Allocation: 4-11, mode: exclusive",
        ][..],
    );
    let cache = prop_oneof![12 => shared, if is_root { 1 } else { 3 } => exclusive, 1 => Just("")];
    let mut others = vec![
        "",
        "",
        "",
        "mbAllocation: [50%, 2000MBps]",
        "mbAllocation: {1: [20%, 900MBps]}",
    ];
    if options.contains("mba_") {
        others.push("mbEvent: mbm_total_bytes");
    }
    if options.contains("mba_system") {
        others.push("mbSystem: 3000MBps");
    }
    let monitors = select(&[0, 0, 0, 1, 1, 3][..]);
    (cache, select(others), monitors)
        .prop_map(|(cache, other, monitors)| (vec![cache, other], monitors))
}

fn owners(count: usize) -> impl Strategy<Value = Vec<Owner>> {
    vec(
        weighted(0.7, (0..CLASSES.len(), weighted(0.4, Just(0)))),
        count,
    )
}

/// Writes a file. CPUs and cgroups whose owners the file lacks are left out.
fn text(classes: &[Option<Class>], cpus: &[Owner], cgroups: &[Owner]) -> String {
    let members = |class, monitor: Option<usize>| {
        // A class has the CPUs of its monitor groups too. The root has whatever is left.
        let has_cpu = |it: &Owner| match monitor {
            None => class > 0 && it.is_some_and(|it| it.0 == class),
            _ => *it == Some((class, monitor)),
        };
        let cpus = (0..)
            .zip(cpus)
            .filter(|it| has_cpu(it.1))
            .map(|it: (u32, _)| it.0.to_string());
        let cgroups = CGROUPS
            .iter()
            .zip(cgroups)
            .filter(|it| *it.1 == Some((class, monitor)));
        let lists = [
            ("cpus", Vec::from_iter(cpus)),
            ("cgroups", cgroups.map(|it| it.0.to_string()).collect()),
        ];
        let lists = lists.into_iter().filter(|it| !it.1.is_empty());
        Vec::from_iter(lists.map(|(key, list)| format!("{key}: [{}]", list.join(", "))))
    };
    let mut text = String::new();
    for (index, class) in classes.iter().enumerate() {
        let Some((settings, monitors)) = class else {
            continue;
        };
        let mut keys = members(index, None);
        keys.extend(
            settings
                .iter()
                .filter(|it| !it.is_empty())
                .map(|it| it.to_string()),
        );
        if *monitors > 0 {
            let monitor = |at: usize| {
                format!(
                    "{}: {{{}}}",
                    MONITORS[at],
                    members(index, Some(at)).join(", ")
                )
            };
            keys.push(format!(
                "monitors: {{{}}}",
                Vec::from_iter((0..*monitors).map(monitor)).join(", ")
            ));
        }
        write!(text, "{}: {{{}}}, ", CLASSES[index], keys.join(", ")).unwrap();
    }
    file(text.trim_end_matches(", "))
}

fn configuration(options: &'static str) -> impl Strategy<Value = String> {
    // The number of classes is near that of the CLOSIDs.
    let share = match (options.contains("cdp"), options.contains("shared_closids")) {
        (true, false) => 0.2,
        (false, true) => 0.65,
        _ => 0.4,
    };
    let root = weighted(0.8, class(options, true));
    let others = vec(weighted(share, class(options, false)), CLASSES.len() - 1);
    let window = weighted(0.3, select(&[100, 500][..]));
    (
        root,
        others,
        owners(CPUS as usize),
        owners(CGROUPS.len()),
        window,
    )
        .prop_map(move |(root, mut classes, cpus, cgroups, window)| {
            classes.insert(0, root);
            let window = window.filter(|_| options.contains("mba_"));
            let window = window.map(|ms| format!("mbWindow: {ms}ms\n"));
            text(&classes, &cpus, &cgroups) + &window.unwrap_or_default()
        })
}

/// Returns one thing that another program does, as the commands that it takes.
fn commands() -> impl Strategy<Value = Vec<(String, Option<String>)>> {
    let control = select(&["", "", "a/", "b/", "c/", "other/"][..]);
    let write = select(
        &[
            ("tasks", "1"),
            ("tasks", "2"),
            ("tasks", "3,4"),
            ("tasks", "1,2,3,4"),
            ("tasks", "cgroup:/x"),
            ("cpus_list", "1-2"),
            ("cpus_list", "3"),
            ("schemata", "L3:1=180"),
            ("mode", "exclusive"),
        ][..],
    );
    (control, any::<bool>(), write).prop_map(|(control, in_monitor, (file, text))| {
        let write = |group: &str| (format!("{group}{file}"), Some(text.to_owned()));
        let mut commands =
            Vec::from_iter((control == "other/").then(|| (control.to_owned(), None)));
        commands.push(write(control));
        // A monitor group takes only the threads and the CPUs that its control group has.
        if in_monitor {
            let monitor = format!("{control}mon_groups/m/");
            commands.extend([(monitor.clone(), None), write(&monitor)]);
        }
        commands
    })
}

pub fn any_case() -> impl Strategy<Value = Case> {
    let options = [
        "",
        "mba_MBps",
        "cdp",
        "mba_system",
        "shared_closids",
        "cdp,mba_MBps,shared_closids",
    ];
    let with_options = |options| {
        let model = select(&[Model::IceLake, Model::Genoa][..]);
        let files = (configuration(options), configuration(options));
        let others = (vec(commands(), 0..5), [0..4_u32, 0..4]);
        (model, files, others, any::<[bool; 2]>()).prop_map(
            move |(model, (old, new), (commands, taken_rmids), [full_cache, prune])| Case {
                model,
                options,
                old,
                commands: commands.concat(),
                taken_rmids,
                full_cache,
                new,
                prune,
            },
        )
    };
    proptest::strategy::Union::new(options.map(with_options))
}
