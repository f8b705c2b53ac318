// SPDX-License-Identifier: GPL-2.0

//! The host side: keeps one guest of each driver running and compares what they report.

mod compare;
mod link;
mod machines;
mod shrink;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{ensure, Context, Result};
use resctrl_testkit::vm::{self, Driver, Machine, StaleBreakpoint};

use crate::script::{self, Request, Step, Transcript};
use compare::{compare, Difference};
use link::Link;

/// The most operations in one script.
const SCRIPT_LENGTH: usize = 300;
/// A pace that even a very busy host keeps. It sets the guests' timeouts.
const STEPS_PER_SECOND: usize = 8;

/// What to run.
pub struct Options {
    /// Empty for all of them.
    pub machines: Vec<String>,
    /// Over all machines together.
    pub operations: usize,
    pub seed: u64,
    /// The driver under test.
    pub subject: Driver,
    /// Whether to cut a failing script down.
    pub shrink: bool,
    pub out: PathBuf,
}

/// The same machine twice.
struct Pair {
    reference: Link,
    subject: Link,
    subject_explains: bool,
}

impl Pair {
    fn start(machine: &Machine, options: &Options, seconds: usize) -> Result<Self> {
        let timeout_s = 180 + seconds as u64;
        let start = |driver: &Driver, role| {
            Link::start(machine, driver, &options.out.join(role), timeout_s)
        };
        Ok(Self {
            reference: start(&Driver::named(vm::IN_TREE), "reference")?,
            subject: start(&options.subject, "subject")?,
            subject_explains: options.subject.name == vm::RUST,
        })
    }

    /// Runs a script and a last scan on both. A difference's index counts the scan before it.
    fn replay(&mut self, steps: &[Step]) -> Result<Option<Difference>> {
        let request = Request::Replay([steps, &[Step::Scan]].concat());
        self.reference.send(&request)?;
        self.subject.send(&request)?;
        Ok(compare(
            &self.reference.receive()?,
            &self.subject.receive()?,
            self.subject_explains,
        ))
    }

    /// Cuts a script down to the steps that it needs to show `difference`.
    fn shrink(
        &mut self,
        reference: &Transcript,
        mut difference: Difference,
    ) -> Result<(Vec<Step>, Difference)> {
        let (kind, last) = (difference.kind(), difference.step);
        let mut fails = |steps: &[Step]| {
            let found = self.replay(steps)?.filter(|found| found.kind() == kind);
            Ok(found.map(|found| {
                difference = found;
                difference.step
            }))
        };
        // Most steps change nothing, so try without all of those first.
        let changing = (1..=last)
            .filter(|&index| index == last || !reference.outcomes[index].changes.is_empty());
        let mut steps: Vec<_> = changing
            .map(|index| reference.steps[index].clone())
            .collect();
        if fails(&steps)?.is_none() {
            steps = reference.steps[1..=last].to_vec();
        }
        Ok((shrink::shrink(steps, fails)?, difference))
    }

    fn finish(mut self) -> Result<()> {
        self.subject.send(&Request::PowerOff)?;
        self.reference.finish()?;
        self.subject.finish()
    }
}

/// How many steps of each kind succeeded and were refused.
#[derive(Default)]
struct Tally {
    steps: BTreeMap<String, [usize; 2]>,
    modes: BTreeMap<String, usize>,
}

impl Tally {
    /// Returns the number of operations in the transcript.
    fn add(&mut self, transcript: &Transcript) -> usize {
        // Modes are hard to reach, so the table also shows how often a group entered each.
        for (key, value) in transcript
            .outcomes
            .iter()
            .flat_map(|outcome| &outcome.changes)
        {
            if let Some(mode) = value
                .as_ref()
                .filter(|_| key.ends_with("/mode") && !key.starts_with("stat:"))
            {
                *self.modes.entry(mode.trim().to_owned()).or_default() += 1;
            }
        }
        let operations = transcript
            .steps
            .iter()
            .zip(&transcript.outcomes)
            .filter(|(step, _)| **step != Step::Scan);
        operations
            .map(|(step, outcome)| {
                self.steps.entry(step.kind()).or_default()[usize::from(outcome.errno != 0)] += 1
            })
            .count()
    }

    fn total(&self, column: usize) -> usize {
        self.steps.values().map(|counts| counts[column]).sum()
    }

    fn table(&self) -> String {
        let rows = self
            .steps
            .iter()
            .map(|(kind, [done, refused])| format!("{kind:40} {done:8} {refused:8}\n"));
        format!(
            "{:40} {:>8} {:>8}\n{}\nmodes entered: {:?}\n",
            "operation",
            "done",
            "refused",
            rows.collect::<String>(),
            self.modes
        )
    }
}

fn selected(options: &Options) -> Result<Vec<(&'static str, Machine<'static>)>> {
    if options.machines.is_empty() {
        return Ok(machines::MACHINES.to_vec());
    }
    let known = machines::MACHINES.map(|(name, _)| name).join(", ");
    let find = |wanted: &String| {
        let found = machines::MACHINES
            .into_iter()
            .find(|(name, _)| name == wanted);
        found.with_context(|| format!("no machine {wanted:?}; choose from {known}"))
    };
    options.machines.iter().map(find).collect()
}

/// Runs `attempt` once more if QEMU has killed one of its guests.
fn retrying<T>(name: &str, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    match attempt() {
        Err(error) if error.is::<StaleBreakpoint>() => {
            eprintln!("{error}; trying {name} once more");
            attempt()
        }
        result => result,
    }
}

/// Generates scripts of `share` operations in all, and returns each with its difference, if any.
fn compare_on(
    name: &str,
    machine: &Machine,
    options: &Options,
    share: usize,
) -> Result<Vec<(Transcript, Option<Difference>)>> {
    let mut pair = Pair::start(machine, options, share / STEPS_PER_SECOND)?;
    // A machine gets the same scripts whether it runs alone or with the others.
    let mut seeds = fastrand::Rng::with_seed(name.bytes().fold(options.seed, |seed, byte| {
        seed.rotate_left(7) ^ u64::from(byte)
    }));

    // The subject replays one script while the reference generates the next.
    let (mut scripts, mut operations) = (Vec::new(), 0);
    while operations < share {
        let length = SCRIPT_LENGTH.min(share - operations);
        pair.reference.send(&Request::Generate {
            seed: seeds.u64(..),
            length,
        })?;
        let transcript = pair.reference.receive()?;
        operations += transcript
            .steps
            .iter()
            .filter(|it| **it != Step::Scan)
            .count();
        pair.subject
            .send(&Request::Replay(transcript.steps[1..].to_vec()))?;
        scripts.push(transcript);
    }
    let mut compared = Vec::new();
    for reference in scripts {
        let difference = compare(&reference, &pair.subject.receive()?, pair.subject_explains);
        compared.push((reference, difference));
    }
    pair.finish()?;
    Ok(compared)
}

/// Generates and compares scripts on each machine.
pub fn fuzz(options: &Options) -> Result<()> {
    let machines = selected(options)?;
    let share = options.operations.div_ceil(machines.len());
    let (mut tally, mut reported, mut failures) = (Tally::default(), BTreeSet::new(), 0);
    for (name, machine) in machines {
        let started = Instant::now();
        let scripts = retrying(name, || compare_on(name, &machine, options, share))?;
        let operations: usize = scripts.iter().map(|(script, _)| tally.add(script)).sum();
        let mut found: Vec<_> = scripts
            .iter()
            .filter_map(|(script, difference)| Some((script, difference.as_ref()?)))
            .collect();
        println!(
            "{name}: {operations} operations in {} scripts, {} with a difference, {} s",
            scripts.len(),
            found.len(),
            started.elapsed().as_secs()
        );

        failures += found.len();
        found.retain(|(reference, difference)| {
            reported.insert((reference.steps[difference.step].kind(), difference.kind()))
        });
        for (number, (reference, difference)) in found.into_iter().enumerate() {
            let (steps, difference) = cut_down(&machine, options, reference, difference);
            report(name, number, options, &steps, &difference)?;
        }
    }
    fs::write(options.out.join("operations.txt"), tally.table())?;
    let (done, refused) = (tally.total(0), tally.total(1));
    println!(
        "seed {}: {} operations, of which {refused} refused",
        options.seed,
        done + refused
    );
    ensure!(failures == 0, "the drivers differ in {failures} scripts");
    Ok(())
}

/// The steps that show `difference`. If shrinking fails they are all kept, so the finding is not lost.
fn cut_down(
    machine: &Machine,
    options: &Options,
    reference: &Transcript,
    difference: &Difference,
) -> (Vec<Step>, Difference) {
    let shrunk = || {
        let mut pair = Pair::start(machine, options, 2 * shrink::TIME_LIMIT.as_secs() as usize)?;
        let shrunk = pair.shrink(reference, difference.clone())?;
        pair.finish().map(|()| shrunk)
    };
    if options.shrink {
        match shrunk() {
            Ok(shrunk) => return shrunk,
            Err(error) => eprintln!("cannot shrink the script: {error:#}"),
        }
    }
    (
        reference.steps[1..=difference.step].to_vec(),
        difference.clone(),
    )
}

/// Saves and prints a failing script.
fn report(
    name: &str,
    number: usize,
    options: &Options,
    steps: &[Step],
    difference: &Difference,
) -> Result<()> {
    let path = options.out.join(format!("{name}-{number}.script"));
    fs::write(&path, script::format(steps))?;
    let shown = &steps[steps.len().saturating_sub(8)..];
    println!("\nThe last {} of {} steps:", shown.len(), steps.len());
    println!("{}{difference}", script::format(shown));
    println!(
        "To replay: make fuzz FUZZ_ARGS='--machine {name} --replay {}'\n",
        path.display()
    );
    Ok(())
}

/// Runs a saved script on both drivers.
pub fn replay(options: &Options, path: &Path) -> Result<()> {
    let text =
        fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))?;
    let steps = script::parse(&text).with_context(|| format!("cannot parse {}", path.display()))?;
    for (name, machine) in selected(options)? {
        let difference = retrying(name, || {
            let mut pair = Pair::start(&machine, options, steps.len() / STEPS_PER_SECOND)?;
            let difference = pair.replay(&steps)?;
            pair.finish().map(|()| difference)
        })?;
        if let Some(difference) = difference {
            anyhow::bail!("{name}, step {}: {difference}", difference.step);
        }
        println!("{name}: no difference in {} steps", steps.len());
    }
    Ok(())
}
