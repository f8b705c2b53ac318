// SPDX-License-Identifier: GPL-2.0

//! Runs all workers at once, in rounds, with an audit after each round.

mod board;
mod files;
mod machine;
mod tasks;

use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{ensure, Context, Result};
use fastrand::Rng;
use resctrl_testkit::{cpu, process, resctrl};

use crate::audit::Baseline;
use crate::{groups, module};
use board::{Activity, Board, ACTIVITIES};

const ROUND: Duration = Duration::from_secs(60);
/// How much longer a slow machine gets for every activity to succeed once.
const GRACE: Duration = Duration::from_secs(600);

/// One turn of a worker.
type Job = fn(&mut Worker) -> Result<()>;

/// Each job, and the longest pause in milliseconds between two of its turns.
const JOBS: [(&str, Job, u64); 11] = [
    ("groups 1", files::change_groups, 10),
    ("groups 2", files::change_groups, 10),
    ("reader", files::read, 2),
    ("writer 1", files::write, 5),
    ("writer 2", files::write, 5),
    ("holder", files::hold_across_removal, 20),
    ("forker", tasks::storm, 50),
    ("id checker", tasks::check_ids, 50),
    ("hotplug", machine::hotplug, 3000),
    ("pseudo-locker", machine::pseudo_lock, 500),
    ("mounter", machine::remount, 8000),
];

/// One process of the test.
struct Worker {
    rng: Rng,
    board: &'static Board,
}

impl Worker {
    fn work(mut self, job: Job, longest_pause: u64) -> Result<()> {
        while self.pause(longest_pause) {
            job(&mut self).inspect_err(|_| self.board.failed.store(true, Relaxed))?;
        }
        Ok(())
    }

    /// Sleeps for up to `longest` milliseconds. Returns false once the round is over.
    fn pause(&mut self, longest: u64) -> bool {
        let mut left = self.rng.u64(..=longest);
        while left > 0 && !self.board.stop.load(Relaxed) {
            let nap = left.min(200);
            thread::sleep(Duration::from_millis(nap));
            left -= nap;
        }
        !self.board.stop.load(Relaxed)
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }
}

pub fn run(duration: Duration, seed: u64) -> Result<()> {
    let baseline = Baseline::take()?;
    resctrl::mount("debug")?;
    let can_lock = groups::can_lock()?;
    let possible = |activity: &Activity| match activity {
        Activity::PseudoLock | Activity::Mmap => can_lock,
        Activity::Reload => module::is_under_test(),
        _ => true,
    };
    let expected: Vec<_> = ACTIVITIES.into_iter().filter(possible).collect();
    // Something for the counters and the bandwidth controller to work on.
    for cpu in 0..cpu::count() {
        rdtemu::command(&format!("traffic id={cpu} cpu={cpu} mbps=3000"))?;
    }

    let (board, mut rng) = (Board::new()?, Rng::with_seed(seed));
    let (mut raced, mut rounds) = (Duration::ZERO, 0);
    loop {
        rounds += 1;
        raced += round(board, &mut rng, ROUND.min(duration - raced), &expected)?;
        baseline
            .audit()
            .with_context(|| format!("audit after round {rounds}, seed {seed}"))?;
        println!(
            "{} s: all ids free, all registers at their defaults",
            raced.as_secs()
        );
        if raced >= duration {
            break;
        }
        resctrl::mount("debug")?;
    }
    // A test that follows expects the counters to stand still.
    rdtemu::command("reset")?;
    for activity in expected {
        println!("{:20} {:9}", format!("{activity:?}"), board.done(activity));
    }
    println!("{:20} {:9}", "Refused", board.refused());
    Ok(())
}

/// Races for at least `length`, and until each expected activity has succeeded. Returns the time.
fn round(
    board: &'static Board,
    rng: &mut Rng,
    length: Duration,
    expected: &[Activity],
) -> Result<Duration> {
    board.stop.store(false, Relaxed);
    board.may_reload.store(module::is_under_test(), Relaxed);
    let start = Instant::now();
    let mut children = Vec::new();
    for (name, job, pause) in JOBS {
        let worker = Worker {
            rng: rng.fork(),
            board,
        };
        children.push(process::fork(|| worker.work(job, pause).context(name))?);
    }

    let missing = || expected.iter().find(|&&activity| board.done(activity) == 0);
    while !board.failed.load(Relaxed)
        && start.elapsed() < length + missing().map_or(Duration::ZERO, |_| GRACE)
    {
        thread::sleep(Duration::from_millis(200));
        if start.elapsed() > length / 2 && board.done(Activity::Reload) > 0 {
            board.may_reload.store(false, Relaxed);
        }
    }
    board.stop.store(true, Relaxed);
    let elapsed = start.elapsed();
    children.into_iter().try_for_each(process::Child::wait)?;
    ensure!(missing().is_none(), "{:?} never succeeded", missing());
    Ok(elapsed)
}
