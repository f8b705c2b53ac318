// SPDX-License-Identifier: GPL-2.0

//! Finds the tests and sorts them into as few boots as they allow.

use super::header::Header;
use crate::{
    boot::{Boot, Driver, Kernel},
    host,
    options::Options,
};
use anyhow::{Context, Result};
use std::{cmp::Reverse, collections::BTreeMap, path::Path};

/// The folder of the tests, below the checkout.
const FOLDER: &str = "tests/guest";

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
        let wanted = filters.is_empty() || filters.iter().any(|filter| name.contains(filter));
        if path.is_dir() {
            paths.extend(host::list(&path)?.into_iter().rev());
        } else if wanted && name.ends_with(".sh") {
            let header = read_header(&path).with_context(|| name.to_string())?;
            tests.extend(header.map(|header| Test {
                path: name.into_owned(),
                header,
            }));
        }
    }
    Ok(tests)
}

fn read_header(path: &Path) -> Result<Option<Header>> {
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

/// The boots in which one test runs.
///
/// The other kernels are there to test the module, so they leave the in-tree driver out, and by
/// default every machine but the test's first.
fn boots(header: &Header, options: &Options) -> Vec<Boot> {
    if !header.kernels.contains(&options.kernel) {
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
    fn a_test_runs_on_the_kernels_it_names_and_no_other() {
        let kernels = ["stock", "debug", "older", "rt"];
        for named in kernels {
            let text = format!("# machines: rome\n# drivers: rust\n# kernels: {named}\n");
            let header = Header::parse(&text).unwrap().unwrap();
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
