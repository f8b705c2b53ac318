// SPDX-License-Identifier: GPL-2.0

//! Runs all workers at once, in rounds, with an audit after each round.

mod cgroups;
mod files;
mod machine;
mod scoreboard;
mod tasks;

use std::num::NonZeroU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{ensure, Context, Result};
use fastrand::Rng;
use resctrl_testkit::{check, cpu, process, resctrl};

use crate::audit::Baseline;
use crate::{groups, module};
use scoreboard::{Activity, Scoreboard, ACTIVITIES};

const ROUND: Duration = Duration::from_secs(60);
/// The extra time that a slow machine gets to reach enough successful operations, with at least one
/// of each kind.
const GRACE: Duration = Duration::from_secs(600);

/// One turn of a worker.
type Job = fn(&mut Worker) -> Result<()>;

/// How a worker shares the machine with the others.
#[derive(Clone, Copy)]
enum Pace {
    /// After a turn the worker sleeps for up to this multiple of the turn's duration.
    Resting(u64),
    /// Turns start up to this many milliseconds apart, and take precedence: others wait for them.
    Every(u64),
}

const JOBS: [(&str, Job, Pace); 12] = [
    ("groups 1", files::change_groups, Pace::Resting(2)),
    ("groups 2", files::change_groups, Pace::Resting(2)),
    ("reader", files::read, Pace::Resting(0)),
    ("writer 1", files::write, Pace::Resting(0)),
    ("writer 2", files::write, Pace::Resting(0)),
    ("holder", files::hold_across_removal, Pace::Resting(1)),
    // Under emulation a fork costs as much as a hundred reads.
    ("forker", tasks::storm, Pace::Resting(4)),
    ("id checker", tasks::check_ids, Pace::Resting(2)),
    ("follower", cgroups::follow, Pace::Resting(8)),
    ("hotplug", machine::hotplug, Pace::Every(12_000)),
    ("pseudo-locker", machine::pseudo_lock, Pace::Every(8_000)),
    ("mounter", machine::remount, Pace::Every(24_000)),
];

/// How long a race lasts, and how it goes.
#[derive(Clone, Copy)]
pub struct Plan {
    pub duration: Duration,
    /// The race goes on until this many operations have succeeded.
    pub operations: u64,
    /// How many times more often than usual the slow operations come.
    pub haste: NonZeroU64,
    pub seed: u64,
}

/// One process of the test.
struct Worker {
    rng: Rng,
    scoreboard: &'static Scoreboard,
}

impl Worker {
    fn work(mut self, job: Job, pace: Pace, haste: NonZeroU64) -> Result<()> {
        if matches!(pace, Pace::Every(_)) {
            // SAFETY: `setpriority` takes no pointer.
            check(unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, -15) })?;
        }
        let mut took = 0;
        loop {
            let going = match pace {
                Pace::Resting(factor) => self.pause(took * factor) && self.await_mount(),
                Pace::Every(period) => {
                    let rest = self.rng.u64(..=period / haste).saturating_sub(took);
                    self.sleep(rest) && self.await_mount()
                }
            };
            if !going {
                return Ok(());
            }
            let start = Instant::now();
            job(&mut self).inspect_err(|_| self.scoreboard.failed.store(true, Relaxed))?;
            took = start.elapsed().as_millis() as u64;
        }
    }

    /// Pauses so that the mounting worker, which all others are waiting for, gets the CPUs. Returns
    /// false once the round is over.
    fn await_mount(&self) -> bool {
        while self.scoreboard.unmounted.load(Relaxed) && !self.scoreboard.stop.load(Relaxed) {
            self.sleep(200);
        }
        !self.scoreboard.stop.load(Relaxed)
    }

    /// Sleeps for up to `longest` milliseconds. Returns false once the round is over.
    fn pause(&mut self, longest: u64) -> bool {
        let length = self.rng.u64(..=longest);
        self.sleep(length)
    }

    fn sleep(&self, milliseconds: u64) -> bool {
        let mut left = milliseconds;
        while left > 0 && !self.scoreboard.stop.load(Relaxed) {
            let nap = left.min(500);
            thread::sleep(Duration::from_millis(nap));
            left -= nap;
        }
        !self.scoreboard.stop.load(Relaxed)
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }
}

pub fn run(plan: Plan) -> Result<()> {
    let Plan { duration, seed, .. } = plan;
    let baseline = Baseline::take()?;
    resctrl::mount("debug,shared_closids")?;
    let can_lock = groups::can_lock()?;
    let possible = |activity: &Activity| match activity {
        Activity::PseudoLock | Activity::Mmap => can_lock,
        Activity::Reload => module::is_under_test(),
        _ => true,
    };
    let expected: Vec<_> = ACTIVITIES.into_iter().filter(possible).collect();
    // Generate traffic for the counters and the bandwidth controller.
    for cpu in 0..cpu::count() {
        rdtemu::command(&format!("traffic id={cpu} cpu={cpu} mbps=3000"))?;
    }

    let (scoreboard, mut rng) = (Scoreboard::new()?, Rng::with_seed(seed));
    let (mut raced, mut rounds) = (Duration::ZERO, 0);
    loop {
        rounds += 1;
        let left = duration - raced;
        let this_round = Plan {
            duration: ROUND.min(left),
            operations: if left <= ROUND { plan.operations } else { 0 },
            ..plan
        };
        raced += round(scoreboard, &mut rng, this_round, &expected)?;
        baseline
            .audit()
            .with_context(|| format!("audit after round {rounds}, seed {seed}"))?;
        println!(
            "{} s, {} operations: all ids free, all registers at their defaults",
            raced.as_secs(),
            scoreboard.total()
        );
        if raced >= duration {
            break;
        }
        resctrl::mount("debug")?;
    }
    // A test that follows expects the counters to stand still.
    rdtemu::command("reset")?;
    for activity in expected {
        println!(
            "{:20} {:9}",
            format!("{activity:?}"),
            scoreboard.done(activity)
        );
    }
    println!("{:20} {:9}", "Succeeded", scoreboard.total());
    println!("{:20} {:9}", "Refused", scoreboard.refused());
    Ok(())
}

/// Races as planned, and until each expected activity has succeeded. Returns the time.
fn round(
    scoreboard: &'static Scoreboard,
    rng: &mut Rng,
    plan: Plan,
    expected: &[Activity],
) -> Result<Duration> {
    let length = plan.duration;
    scoreboard.stop.store(false, Relaxed);
    scoreboard
        .may_reload
        .store(module::is_under_test(), Relaxed);
    let start = Instant::now();
    let mut children = Vec::new();
    for (name, job, pace) in JOBS {
        let worker = Worker {
            rng: rng.fork(),
            scoreboard,
        };
        children.push(process::fork(|| {
            worker.work(job, pace, plan.haste).context(name)
        })?);
    }

    let missing = || {
        expected
            .iter()
            .find(|&&activity| scoreboard.done(activity) == 0)
    };
    let short = || missing().is_some() || scoreboard.total() < plan.operations;
    while !scoreboard.failed.load(Relaxed)
        && start.elapsed() < length + if short() { GRACE } else { Duration::ZERO }
    {
        thread::sleep(Duration::from_millis(500));
        if start.elapsed() > length / 2 && scoreboard.done(Activity::Reload) > 0 {
            scoreboard.may_reload.store(false, Relaxed);
        }
    }
    scoreboard.stop.store(true, Relaxed);
    let elapsed = start.elapsed();
    children.into_iter().try_for_each(process::Child::wait)?;
    ensure!(missing().is_none(), "{:?} never succeeded", missing());
    ensure!(!short(), "only {} operations succeeded", scoreboard.total());
    Ok(elapsed)
}
