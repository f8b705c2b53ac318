// SPDX-License-Identifier: GPL-2.0

//! Usage, in a guest: against-goresctrl PEER SEED FILES
//!
//! Applies random files with goresctrl and with `resctrl`. Both must refuse a file, or both must
//! give the same groups and schemata. On AMD goresctrl sets no bandwidth, so there `resctrl` may take
//! more lists, and its limits are compared only for files that have no rate to set.

mod generate;

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{bail, ensure, Context, Result};
use generate::{Generator, Limits};

const ROOT: &str = "/sys/fs/resctrl";
const FILE: &str = "/tmp/random.yaml";

/// The schemata of each group.
type Groups = BTreeMap<PathBuf, Vec<String>>;

/// Keys that goresctrl would refuse, where it does not look.
const SECOND_DOCUMENT: &str = "---\nmbmAssignMode: default\nclasses: {}\n";

/// Returns the groups, removes them, and gives the root the schemata `first`.
fn take_groups(first: &str, with_limits: bool) -> Result<Groups> {
    let mut groups = Groups::new();
    let entries = fs::read_dir(ROOT)?.flatten().map(|entry| entry.path());
    for group in entries
        .chain([ROOT.into()])
        .filter(|it| it.join("schemata").exists())
    {
        let schemata = fs::read_to_string(group.join("schemata"))?;
        let lines = schemata
            .lines()
            .filter(|it| with_limits || !it.contains("MB:"));
        groups.insert(group, lines.map(str::to_owned).collect());
    }
    groups
        .keys()
        .filter(|it| *it != Path::new(ROOT))
        .try_for_each(fs::remove_dir)?;
    fs::write(format!("{ROOT}/schemata"), first)?;
    Ok(groups)
}

/// Tells whether goresctrl has refused a file only because it sets no rates on AMD.
fn is_about_bandwidth(answer: &str) -> bool {
    let is_unsupported =
        answer.contains("memory bandwidth allocation") && answer.contains("not supported");
    is_unsupported || answer.contains("missing '%' value")
}

fn main() -> Result<()> {
    let [_, peer, seed, files] = &Vec::from_iter(std::env::args())[..] else {
        bail!("usage: against-goresctrl PEER SEED FILES");
    };
    ensure!(
        Path::new("/vm/settings").exists(),
        "this removes every group, so it runs only in a guest"
    );
    let files: u32 = files.parse()?;
    let shows = |file: &str, value: &str| {
        fs::read_to_string(format!("{ROOT}/info/{file}")).is_ok_and(|it| it.trim() == value)
    };
    let limits = Limits {
        no_gaps: shows("L3/sparse_masks", "1") || shows("L3CODE/sparse_masks", "1"),
        no_rates: false,
    };
    let is_amd = shows("MB/delay_linear", "0");
    let mut generator = Generator {
        random: fastrand::Rng::with_seed(seed.parse()?),
        limits,
    };
    let mut peer = Command::new(peer)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let mut questions = peer.stdin.take().context("no pipe to the peer")?;
    let mut answers = BufReader::new(peer.stdout.take().context("no pipe from the peer")?).lines();

    let first = fs::read_to_string(format!("{ROOT}/schemata"))?;
    let mut accepted = 0;
    for number in 0..files {
        let with_limits = !is_amd || number % 2 == 0;
        generator.limits.no_rates = is_amd && with_limits;
        let mut file = generator.file();
        if number % 3 == 0 {
            file += SECOND_DOCUMENT;
        }
        fs::write(FILE, &file)?;
        writeln!(questions, "{FILE}")?;
        let answer = answers.next().context("the peer has ended")??;
        let theirs = Some(take_groups(&first, with_limits)?).filter(|_| answer == "ok");

        let output = Command::new("resctrl").args(["apply", FILE]).output()?;
        let (groups, said) = (
            take_groups(&first, with_limits)?,
            String::from_utf8_lossy(&output.stderr),
        );
        let is_clean_refusal =
            groups.len() == 1 && output.status.code() == Some(1) && said.contains(": line ");
        let agreed = match &theirs {
            Some(theirs) => output.status.success() && *theirs == groups,
            None if is_amd && is_about_bandwidth(&answer) => {
                output.status.success() || is_clean_refusal
            }
            None => is_clean_refusal,
        };
        ensure!(
            agreed,
            "{file}\ngoresctrl: {answer} {theirs:#?}\nresctrl: {said} {groups:#?}"
        );
        accepted += u32::from(theirs.is_some());
    }
    drop(questions);
    peer.wait()?;
    println!(
        "{accepted} files gave the same groups, and both refused {}",
        files - accepted
    );
    ensure!(
        (1..files).contains(&accepted),
        "the files were all of one kind"
    );
    Ok(())
}
