// SPDX-License-Identifier: GPL-2.0

//! Runs the tests in `tests/guest`.

mod header;
mod plan;
mod report;

use crate::{
    boot::{Boot, Driver},
    guest::{Guest, Stream},
    host::Host,
    initramfs::Work,
    options::Options,
    stale_breakpoint,
};
use anyhow::{anyhow, ensure, Context, Result};
use plan::{Batch, Test};
use report::{Report, Run};
use std::{
    sync::{Mutex, MutexGuard, PoisonError},
    thread,
    time::Instant,
};

/// More guests than this at a time would take more memory than most hosts can spare.
const MAX_DEFAULT_JOBS: usize = 8;

/// Runs the tests that match `filters`, and returns whether all passed.
pub fn run(options: &Options, filters: &[String]) -> Result<bool> {
    let tests = plan::find(filters)?;
    let cpus = thread::available_parallelism()?.get();
    let jobs = options.jobs.map_or(cpus.min(MAX_DEFAULT_JOBS), Into::into);
    let batches = plan::spread(plan::batches(&tests, options), jobs);
    ensure!(!batches.is_empty(), "no test matches");
    for Batch { boot, tests } in &batches {
        boot.emulator_config()
            .with_context(|| tests[0].path.clone())?;
        if options.list {
            let names: Vec<_> = tests.iter().map(|test| test.name()).collect();
            println!("{boot}: {}", names.join(" "));
        }
    }
    if options.list {
        return Ok(true);
    }

    let host = Host::prepare(options, options.only_driver != Some(Driver::InTree))?;
    let transcripts = host.checkout.join("build/transcripts");
    let suite = Suite {
        report: Mutex::new(Report::new(
            transcripts.join(host.kernel.name()),
            options.verbose,
        )),
        host,
        options,
    };
    let runs: usize = batches.iter().map(|batch| batch.tests.len()).sum();
    println!("Running {runs} tests in {} guests", batches.len());

    let queue = Mutex::new(batches.iter());
    let next = || lock(&queue).next();
    thread::scope(|scope| {
        for _ in 0..jobs {
            scope.spawn(|| {
                while let Some(batch) = next() {
                    suite.run_batch(batch);
                }
            });
        }
    });
    let passed = lock(&suite.report).conclude();
    Ok(passed)
}

struct Suite<'a> {
    host: Host,
    options: &'a Options,
    report: Mutex<Report>,
}

impl Suite<'_> {
    /// Runs a batch, in a new guest after each test that leaves the last one unfit.
    fn run_batch(&self, Batch { boot, tests }: &Batch<'_>) {
        let mut remaining = tests.as_slice();
        let mut retrying = false;
        while !remaining.is_empty() {
            let paths = remaining.iter().map(|test| test.path.clone()).collect();
            let guest = Guest::start(&self.host, boot, &Work::Tests(paths));
            if !retrying && stale_breakpoint::earns_retry(&guest, &format!("the boot [{boot}]")) {
                retrying = true;
                continue;
            }
            match guest {
                Ok(guest) => {
                    let done;
                    (done, retrying) = self.run_in(guest, boot, remaining, retrying);
                    remaining = &remaining[done..];
                }
                Err(error) => {
                    let label = format!("{} tests [{boot}]", remaining.len());
                    return lock(&self.report).fail(label, &error);
                }
            }
        }
    }

    /// Runs tests for as long as the guest is sound. Returns how many are done, and whether the
    /// next is to have a second try, as the first has now if `retrying`.
    fn run_in(
        &self,
        mut guest: Guest,
        boot: &Boot,
        tests: &[&Test],
        retrying: bool,
    ) -> (usize, bool) {
        for (index, test) in tests.iter().enumerate() {
            let timeout = test.header.timeout * self.host.kernel.slowdown();
            let timeout = self.options.timeout.unwrap_or(timeout);
            let (mut stdout, mut stderr) = (Vec::new(), Vec::new());
            let start = Instant::now();
            let status = guest.next_job(Some(timeout), |stream, bytes| match stream {
                Stream::Stdout => stdout.extend(bytes),
                Stream::Stderr => stderr.extend(bytes),
            });
            let label = format!("{} [{boot}]", test.name());
            if !(retrying && index == 0) && stale_breakpoint::earns_retry(&status, &label) {
                return (index, true);
            }
            let sound = status.is_ok();
            let run = Run {
                result: status.and_then(|status| match status {
                    0 => Ok(()),
                    _ => Err(anyhow!("exit status {status}")),
                }),
                stdout,
                stderr,
                time: start.elapsed(),
            };
            lock(&self.report).record(test, boot, run);
            if !sound {
                return (index + 1, false);
            }
        }
        if let Err(error) = guest.finish() {
            let names: Vec<_> = tests.iter().map(|test| test.name()).collect();
            let label = format!("the checks after {} [{boot}]", names.join(" "));
            lock(&self.report).fail(label, &error);
        }
        (tests.len(), false)
    }
}

/// A worker's panic ends the run when its scope does, so the others may carry on until then.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
