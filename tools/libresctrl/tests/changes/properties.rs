// SPDX-License-Identifier: GPL-2.0

//! From any state, with any file, and with a failure at any step, the result is the wanted state or
//! the old one. A change whose dry run passes succeeds, unless something fails.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use libresctrl::change::Rule;
use libresctrl::config::{self, Document};
use libresctrl::filesystem::machine::Machine;
use libresctrl::filesystem::state::State;
use libresctrl::filesystem::Mount;
use libresctrl::operations::ApplyOptions;
use libresctrl::Error;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use resctrl_fake::{Call, Operation};

use crate::cases::{any_case, Case};
use crate::support::{broken_rule, changes, refused, Host, THRESHOLD};

/// How a run has broken the property.
#[derive(Debug)]
pub enum Violation {
    /// The wanted state fits and nothing was made to fail, yet the change failed.
    Unreachable(Error),
    /// The change failed with this error, and left a state that differs so from the old one.
    NotUndone(Error, String),
    /// The change succeeded, and left a state that is not the wanted one.
    NotWanted(String),
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unreachable(error) => write!(f, "the check passed, but: {error}"),
            Self::NotUndone(error, difference) => write!(f, "{difference}, after: {error}"),
            Self::NotWanted(difference) => f.write_str(difference),
        }
    }
}

/// What a run that kept to the property did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Success {
    Declined,
    /// A read was made to fail before the first step.
    NotBegun,
    Applied,
    Undone,
    /// It has renamed a group, besides one of the above.
    Renamed,
    /// It has raised the threshold of limbo, besides one of the above.
    RaisedThreshold,
}

/// Checks that `host` is in the state that the file of `case` asks of the state `old`.
fn check_wanted(host: &Host, case: &Case, old: &State) -> Result<(), Violation> {
    let mount = Mount::require(&host.0.system()).unwrap();
    let (machine, now) = (Machine::read(&mount).unwrap(), State::read(&mount).unwrap());
    let document = Document::parse(case.new.as_bytes()).unwrap();
    let mut wanted = config::resolve(&document, &machine, old, case.prune).unwrap();
    // A file says neither whether a cgroup exists, nor which event a new group starts with.
    for (cgroup, binding) in &mut wanted.bindings {
        binding.present = now.bindings.get(cgroup).is_some_and(|it| it.present);
    }
    for (path, group) in &mut wanted.groups {
        let first = now.groups.get(path).and_then(|it| it.event.clone());
        group.event = group.event.take().or(first);
    }
    match now == wanted {
        true => Ok(()),
        false => Err(Violation::NotWanted(format!(
            "wanted {wanted:?}, but got {now:?}"
        ))),
    }
}

/// Applies the file of `case`, and makes the call with the number `failing` fail. Returns the calls
/// too.
pub fn run(case: &Case, failing: Option<usize>) -> (Result<Success, Violation>, Vec<Call>) {
    let host = case.host();
    let before = host.snapshot();
    let old = State::read(&Mount::require(&host.0.system()).unwrap()).unwrap();
    let mut numbers = 0..;
    host.0.take_calls();
    host.0
        .intercept(move |_| (numbers.next() == failing).then_some(libc::EIO));
    let how = ApplyOptions {
        prune: case.prune,
        dry_run: false,
    };
    let result = host.apply_file(&case.new, how);
    let calls = host.0.take_calls();
    host.0.intercept(|_| None);

    let Err(error) = result else {
        let verdict = check_wanted(&host, case, &old);
        return (verdict.map(|()| Success::Applied), calls);
    };
    let after = host.snapshot();
    let mut paths = before.keys().chain(after.keys());
    let verdict = match paths.find(|it| before.get(*it) != after.get(*it)) {
        Some(path) => {
            let difference = format!(
                "{path:?} was {:?}, and is {:?}",
                before.get(path),
                after.get(path)
            );
            Err(Violation::NotUndone(error, difference))
        }
        None if failing.is_none() && matches!(broken_rule(&error), Some(Rule::RmidsInLimbo(_))) => {
            Err(Violation::Unreachable(error))
        }
        // A dry run is all that comes before the first step.
        None if refused(&error).is_none() && failing.is_none() => Ok(Success::Declined),
        None if refused(&error).is_none() => Ok(Success::NotBegun),
        None if failing.is_none() => Err(Violation::Unreachable(error)),
        None => Ok(Success::Undone),
    };
    (verdict, calls)
}

/// Checks the property on that many `cases`, or as many as `PROPTEST_CASES` asks for. Returns how
/// often each outcome came.
pub fn check_property(any_case: impl Strategy<Value = Case>, cases: u32) -> BTreeMap<Success, u32> {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |it| it.parse().unwrap());
    let config = Config {
        cases,
        failure_persistence: None,
        ..Config::default()
    };
    let counts = RefCell::new(BTreeMap::new());
    let judge = |case: &Case, failing| {
        let (verdict, calls) = run(case, failing);
        let outcome = verdict.map_err(|violation| {
            TestCaseError::fail(format!("{violation}\n{}", changes(&calls).join("\n")))
        })?;
        let means = calls.iter().filter_map(|call| match call.operation {
            Operation::Rename => Some(Success::Renamed),
            Operation::Write if call.path.ends_with(THRESHOLD) => Some(Success::RaisedThreshold),
            _ => None,
        });
        for kind in BTreeSet::from_iter(means.chain([outcome])) {
            *counts.borrow_mut().entry(kind).or_insert(0) += 1;
        }
        Ok::<_, TestCaseError>(calls)
    };
    let test = |(case, step, read): (Case, Index, Option<Index>)| {
        let calls = judge(&case, None)?;
        let (steps, reads): (Vec<_>, Vec<_>) = calls
            .iter()
            .enumerate()
            .partition(|(_, call)| call.is_change());
        // The last step leaves the most to undo.
        let mut failing = Vec::from_iter(steps.last());
        failing.extend((steps.len() > 1).then(|| step.get(&steps[..steps.len() - 1])));
        failing.extend(read.map(|index| index.get(&reads)));
        failing
            .into_iter()
            .try_for_each(|(number, _)| judge(&case, Some(*number)).map(drop))
    };
    let strategy = (
        any_case,
        any::<Index>(),
        proptest::option::weighted(0.2, any::<Index>()),
    );
    let rng = TestRng::deterministic_rng(RngAlgorithm::XorShift);
    if let Err(failure) = TestRunner::new_with_rng(config, rng).run(&strategy, test) {
        panic!("{failure}");
    }
    counts.into_inner()
}

#[test]
fn a_change_leads_to_the_wanted_state_or_the_old_one() {
    let counts = check_property(any_case(), 250);
    // Files that were all declined, or RMIDs that were never short, would prove nothing.
    println!("{counts:?}");
    let declined = counts[&Success::Declined];
    assert!(counts[&Success::Applied] > declined / 2, "{counts:?}");
    assert!(counts[&Success::Renamed] > declined / 10, "{counts:?}");
    assert!(
        counts[&Success::RaisedThreshold] > declined / 10,
        "{counts:?}"
    );
    assert!(counts[&Success::Undone] > declined, "{counts:?}");
}
