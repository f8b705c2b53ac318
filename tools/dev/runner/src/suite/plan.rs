// SPDX-License-Identifier: GPL-2.0

//! Finds the tests and sorts them into as few boots as they allow.

use super::header::Header;
use crate::{
    boot::{Boot, Driver, Kernel},
    host,
    options::Options,
};
use anyhow::{ensure, Context, Result};
use std::{cmp::Reverse, collections::BTreeMap, path::Path};

/// The folder of the tests, below the checkout.
const FOLDER: &str = "tests/guest";

/// A batch of up to this many tests stays whole, since a second boot would save no time.
const TESTS_WORTH_A_BOOT: usize = 8;

/// A guest test.
pub struct Test {
    /// The path below the checkout.
    pub path: String,
    pub header: Header,
}

impl Test {
    /// The short name in reports.
    pub fn name(&self) -> &str {
        self.path[FOLDER.len() + 1..].trim_end_matches(".sh")
    }
}

/// Tests that run one after another in the same guest.
pub struct Batch<'a> {
    pub boot: Boot,
    pub tests: Vec<&'a Test>,
}

/// Finds the tests whose path contains one of `filters`, or all if there are none.
pub fn find(filters: &[String]) -> Result<Vec<Test>> {
    let checkout = host::checkout()?;
    let mut tests = Vec::new();
    let mut paths = vec![checkout.join(FOLDER)];
    while let Some(path) = paths.pop() {
        let name = path.strip_prefix(&checkout)?.to_string_lossy();
        if !holds_tests(&name) {
            continue;
        }
        if path.is_dir() {
            paths.extend(host::list(&path)?.into_iter().rev());
        } else if filters.is_empty() || filters.iter().any(|filter| name.contains(filter)) {
            tests.push(Test {
                header: read_header(&path).with_context(|| name.to_string())?,
                path: name.into_owned(),
            });
        }
    }
    for filter in filters {
        let is_used = tests.iter().any(|test| test.path.contains(filter));
        ensure!(is_used, "no test matches '{filter}'");
    }
    Ok(tests)
}

/// Every file is a test, except the shared functions, hidden files and editors' backups.
fn holds_tests(path: &str) -> bool {
    let is_library = matches!(path.strip_prefix(FOLDER), Some("/lib" | "/lib.sh"));
    !(is_library || path.contains("/.") || path.ends_with('~'))
}

fn read_header(path: &Path) -> Result<Header> {
    Header::parse(&String::from_utf8_lossy(&host::read(path)?))
}

/// Groups the tests by boot, the longest batch first so that parallel guests end together.
pub fn batches<'a>(tests: &'a [Test], options: &Options) -> Vec<Batch<'a>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for test in tests {
        let owner = test.header.own_boot.then_some(&test.path);
        for boot in boots(&test.header, options) {
            groups.entry((boot, owner)).or_default().push(test);
        }
    }
    let mut batches: Vec<_> = groups
        .into_iter()
        .map(|((boot, _), tests)| Batch { boot, tests })
        .collect();
    batches.sort_by_key(|batch| Reverse(batch.tests.len()));
    batches.truncate(options.guests.map_or(usize::MAX, usize::from));
    batches
}

/// Deals the tests of a long batch out to several guests, so that all `jobs` have work to the end.
pub fn spread(batches: Vec<Batch<'_>>, jobs: usize) -> Vec<Batch<'_>> {
    let total: usize = batches.iter().map(|batch| batch.tests.len()).sum();
    let longest = total.div_ceil(jobs).max(TESTS_WORTH_A_BOOT);
    let mut spread = Vec::new();
    for Batch { boot, tests } in batches {
        let guests = tests.len().div_ceil(longest);
        spread.extend((0..guests).map(|first| Batch {
            boot: boot.clone(),
            tests: tests[first..].iter().step_by(guests).copied().collect(),
        }));
    }
    spread
}

/// The boots in which one test runs.
///
/// The other kernels leave out by default every machine but the test's first. Those that can load
/// the module are there to test it, so they leave the in-tree driver out.
fn boots(header: &Header, options: &Options) -> Vec<Boot> {
    if !header.kernels.contains(&options.kernel) || (options.quick && header.slow) {
        return Vec::new();
    }
    let stock = options.kernel == Kernel::Stock;
    let machines = header
        .machines
        .iter()
        .enumerate()
        .filter(|&(index, machine)| match &options.only_machine {
            Some(only) => only == machine,
            None => stock || options.all_machines || index == 0,
        });
    let drivers = header
        .drivers
        .iter()
        .filter(|&&driver| match options.only_driver {
            Some(only) => only == driver,
            None => stock || driver != Driver::InTree,
        });
    machines
        .flat_map(|(_, machine)| {
            drivers.clone().map(|&driver| Boot {
                machine: machine.clone(),
                driver: options.booted_as(driver),
                ..header.boot.clone()
            })
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spreading_runs_each_test_once() {
        let tests: Vec<_> = (0..21)
            .map(|number| Test {
                path: format!("{number:02}"),
                header: Header::parse("# machines: rome").unwrap(),
            })
            .collect();
        for (jobs, lengths) in [(1, &[21][..]), (2, &[11, 10]), (8, &[7, 7, 7])] {
            let whole = Batch {
                boot: Boot::default(),
                tests: tests.iter().collect(),
            };
            let parts = spread(vec![whole], jobs);
            assert!(parts
                .iter()
                .map(|it| it.tests.len())
                .eq(lengths.iter().copied()));
            let mut paths: Vec<_> = parts
                .iter()
                .flat_map(|it| &it.tests)
                .map(|it| &it.path)
                .collect();
            paths.sort();
            assert!(paths.into_iter().eq(tests.iter().map(|it| &it.path)));
        }
    }

    #[test]
    fn a_test_runs_on_the_kernels_it_names_and_no_other() {
        let kernels = ["stock", "debug", "older", "7.0", "rt"];
        for named in kernels {
            let text = format!("# machines: rome\n# drivers: rust\n# kernels: {named}\n");
            let header = Header::parse(&text).unwrap();
            for booted in kernels {
                let arguments = lexopt::Parser::from_args(["test", "--kernel", booted]);
                let boots = boots(&header, &Options::parse(arguments).unwrap());
                assert_eq!(
                    boots.len(),
                    usize::from(named == booted),
                    "{named} on {booted}"
                );
            }
        }
    }
}
