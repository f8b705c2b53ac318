// SPDX-License-Identifier: GPL-2.0

//! What the driver adds to a context switch, and how a read fares against busy CPUs.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};
use std::{hint, thread};

use anyhow::{ensure, Result};
use resctrl_testkit::{cpu, process, resctrl};

use super::files::{counter, with_groups};
use super::meter::{median, quantile, settle};
use super::profile;
use crate::results::{Cost, Results};

/// Two processes on one CPU hand a byte back and forth. A switch is half of one round.
pub fn context_switch(results: &mut Results) -> Result<()> {
    let (mut near, mut far) = UnixStream::pair()?;
    // Without preemption at wake-up, every round takes the same path through the scheduler.
    set_policy(libc::SCHED_FIFO, 1)?;
    let partner = process::fork(|| loop {
        far.read_exact(&mut [0])?;
        far.write_all(&[0])?;
    })?;
    let mut measure = |name: &str| {
        let mut exchange = || {
            near.write_all(&[0])
                .and_then(|()| near.read_exact(&mut [0]))
        };
        let round = median(201, &mut exchange)?;
        ensure!(
            round.switches == 2.0,
            "a round took {} switches",
            round.switches
        );
        let switch = Cost {
            instructions: round.instructions / 2.0,
            msr_reads: round.msr_reads / 2.0,
            msr_writes: round.msr_writes / 2.0,
            ipis: round.ipis / 2.0,
            switches: 1.0,
        };
        results.costs.insert(name.to_owned(), switch);
        profile::print(name, exchange)
    };

    with_groups(0, || {
        resctrl::mkdir("a")?;
        resctrl::mkdir("b")?;
        resctrl::write("a/tasks", &format!("0,{}\n", partner.id()))?;
        measure("switch-within")?;
        resctrl::write("b/tasks", "0\n")?;
        measure("switch-across")
    })?;
    // After a mount, so that a hook left behind would show.
    measure("switch-unmounted")?;
    partner.kill()?;
    Ok(set_policy(libc::SCHED_OTHER, 0)?)
}

pub fn set_policy(policy: i32, sched_priority: i32) -> io::Result<()> {
    // SAFETY: The parameter outlives the call.
    resctrl_testkit::check(unsafe {
        libc::sched_setscheduler(0, policy, &libc::sched_param { sched_priority })
    })
    .map(drop)
}

/// The guest time that a read of the other domain takes, idle and with two spinners on each CPU.
pub fn busy_domain(results: &mut Results) -> Result<()> {
    with_groups(1, || {
        let file = counter(1)?;
        let mut measure = |name: &str| {
            let mut latencies = Vec::new();
            for sample in 0..201 {
                // Uneven pauses, so that reads meet every point of a time slice.
                thread::sleep(Duration::from_micros(100 + sample * 37 % 500));
                let start = Instant::now();
                file.read_once()?;
                latencies.push(start.elapsed().as_secs_f64() * 1e6);
            }
            results
                .values
                .insert(format!("{name}-p99"), quantile(latencies.clone(), 0.99));
            results
                .values
                .insert(name.to_owned(), quantile(latencies, 0.5));
            anyhow::Ok(())
        };
        settle();
        measure("latency-idle")?;

        let cpus = cpu::count() / 2..cpu::count();
        let spin = |cpu| {
            process::fork(|| {
                cpu::pin(cpu)?;
                loop {
                    // PAUSE hands the emulator to the next CPU, so all of them advance together.
                    hint::spin_loop();
                }
            })
        };
        let spinners: Vec<_> = cpus
            .clone()
            .chain(cpus)
            .map(spin)
            .collect::<io::Result<_>>()?;
        thread::sleep(Duration::from_millis(20));
        measure("latency-busy")?;
        Ok(spinners.into_iter().try_for_each(process::Child::kill)?)
    })
}
