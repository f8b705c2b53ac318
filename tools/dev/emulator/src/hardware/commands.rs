// SPDX-License-Identifier: GPL-2.0

//! The commands that `rdtemu` sends from the guest.

use super::counts::Accesses;
use super::curve::Curve;
use super::monitor::{Account, Event, Injection, Kind, Status};
use super::traffic::{Owner, Rhythm, Source};
use super::{Guest, Hardware};
use crate::settings::{choice, number, Settings, ON_OFF};
use crate::topology::Scope;
use anyhow::{bail, ensure, Context, Result};
use std::ops::Range;
use std::time::Duration;

const MIB: f64 = (1 << 20) as f64;
const NS_PER_MS: u64 = 1_000_000;

const EVENTS: &[(&str, Event)] = &[
    ("total", Event::Total),
    ("local", Event::Local),
    ("occupancy", Event::Occupancy),
];
const STATUSES: &[(&str, Option<Status>)] = &[
    ("error", Some(Status::Error)),
    ("unavailable", Some(Status::Unavailable)),
    ("ok", None),
];

/// A physical RMID in the L3 domain at an index.
#[derive(Clone, Copy)]
struct Target {
    l3: usize,
    rmid: u32,
}

impl Hardware {
    /// Runs one command for a program on `cpu`, and returns its output. A refused one does nothing.
    pub fn command(&mut self, guest: &impl Guest, cpu: usize, line: &str) -> Result<String> {
        self.run_sources(guest);
        let words: Vec<_> = line.split_whitespace().collect();
        let (&name, args) = words.split_first().context("no command")?;
        let settings = || Settings::new(args.iter().copied());
        let thread = &self.threads[cpu];
        match (name, args) {
            ("dump", []) => return Ok(self.rows().iter().map(ToString::to_string).collect()),
            ("get", [row, id]) => return self.get(row, number(id)?, 0),
            ("get", [row, id, index]) => return self.get(row, number(id)?, number(index)?),
            ("msr", [cpu, msr]) => return self.msr(number(cpu)?, number(msr)?),
            ("closid", []) => return Ok(format!("{}\n", thread.closid)),
            ("rmid", []) => return Ok(format!("{}\n", thread.rmid)),
            ("cpus", []) => return Ok((0..self.threads.len()).map(|c| self.assoc(c)).collect()),
            ("assoc", _) => {
                let mut settings = settings()?;
                let cpu = self.chosen_cpu(&mut settings)?.unwrap_or(cpu);
                return settings.finish().map(|()| self.assoc(cpu));
            }
            ("counts", []) => return Ok(self.counts_report(guest)),
            ("profile", []) => return Ok(self.counts.profile_report()),
            ("reads", _) => return self.sum_accesses(settings()?, |accesses| accesses.reads),
            ("writes", _) => return self.sum_accesses(settings()?, |accesses| accesses.writes),
            ("truth", ["all", rest @ ..]) => {
                let rmid = self.target(cpu, Settings::new(rest.iter().copied())?)?.rmid;
                return Ok(self.truth(0..self.l3s.len(), rmid));
            }
            ("truth", _) => {
                let Target { l3, rmid } = self.target(cpu, settings()?)?;
                return Ok(self.truth(l3..l3 + 1, rmid));
            }
            ("start", []) => self.start_counting(guest),
            ("stop", []) => self.stop_counting(guest),
            ("reset", []) => self.reset(),
            ("evict", []) => self.l3s.iter_mut().for_each(|l3| l3.monitor.evict_idle()),
            ("occupancy", _) => self.set_occupancy(cpu, settings()?)?,
            ("add", _) => self.add_traffic(cpu, settings()?)?,
            ("traffic", _) => self.set_source(cpu, settings()?)?,
            ("lag", [ms]) => self.throttle_lag_ns = u64::from(number::<u16>(ms)?) * NS_PER_MS,
            ("counter", _) => self.set_counter(cpu, settings()?)?,
            ("inject", _) => self.inject(cpu, settings()?)?,
            ("latency", [micros]) => {
                self.counter_latency = Duration::from_micros(number::<u16>(micros)?.into());
            }
            ("cache", [state]) => self.switch_cache(choice(state, ON_OFF)?),
            ("instructions", [state]) => self.instrumentation.instructions = choice(state, ON_OFF)?,
            ("profile", [state]) => self.instrumentation.profile = choice(state, ON_OFF)?,
            _ => bail!("cannot make sense of '{line}'; try rdtemu --help"),
        }
        Ok(String::new())
    }

    fn get(&self, name: &str, id: usize, index: usize) -> Result<String> {
        let rows = self.rows();
        let row = rows.iter().find(|row| row.name == name && row.id == id);
        let row = row.with_context(|| format!("the dump has no line '{name} {id}'"))?;
        let value = row.values.get(index);
        let value = value.with_context(|| format!("'{name} {id}' has no value {index}"))?;
        Ok(format!("{value}\n"))
    }

    fn msr(&self, cpu: usize, msr: u32) -> Result<String> {
        let value = self.peek_msr(self.checked_cpu(cpu)?, msr);
        let value = value.with_context(|| format!("no control register at {msr:#x}"))?;
        Ok(format!("{value:#x}\n"))
    }

    fn assoc(&self, cpu: usize) -> String {
        let thread = &self.threads[cpu];
        let [l3, l2] = [Scope::L3, Scope::L2].map(|scope| self.topology.id(scope, cpu));
        let (closid, rmid) = (thread.closid, thread.rmid);
        format!("cpu={cpu} closid={closid} rmid={rmid} l3={l3} l2={l2}\n")
    }

    fn sum_accesses(&self, mut settings: Settings, pick: fn(&Accesses) -> u64) -> Result<String> {
        let only_cpu = self.chosen_cpu(&mut settings)?;
        let only_msr: Option<u32> = settings.number("msr")?;
        settings.finish()?;
        let chosen = self.counts.accesses.iter().filter(|(&(cpu, msr), _)| {
            only_cpu.unwrap_or(cpu) == cpu && only_msr.unwrap_or(msr) == msr
        });
        let sum: u64 = chosen.map(|(_, accesses)| pick(accesses)).sum();
        Ok(format!("{sum}\n"))
    }

    fn truth(&self, l3s: Range<usize>, rmid: u32) -> String {
        let sum = |field: fn(&Account) -> u64| -> u64 {
            let accounts = self.l3s[l3s.clone()].iter().map(|l3| &l3.monitor.accounts);
            accounts.map(|all| field(&all[rmid as usize])).sum()
        };
        let (total, local) = (sum(|it| it.total), sum(|it| it.local));
        let (time_ns, occupancy) = (self.sources_ns, sum(Account::occupancy));
        format!("time_ns={time_ns} total={total} local={local} occupancy={occupancy}\n")
    }

    fn set_occupancy(&mut self, caller: usize, mut settings: Settings) -> Result<()> {
        let bytes = settings.required("bytes")?;
        let target = self.target(caller, settings)?;
        self.account(target).synthetic_occupancy = bytes;
        Ok(())
    }

    fn add_traffic(&mut self, caller: usize, mut settings: Settings) -> Result<()> {
        let bytes = settings.required("bytes")?;
        let kind = kind(&mut settings)?;
        let Target { l3, rmid } = self.target(caller, settings)?;
        let monitor = &mut self.l3s[l3].monitor;
        monitor.track(rmid);
        monitor.add(rmid, kind, bytes);
        Ok(())
    }

    fn set_counter(&mut self, caller: usize, mut settings: Settings) -> Result<()> {
        let event = settings.choice("event", &EVENTS[..2])?;
        let event = event.context("event= is missing")?;
        let raw = settings.required("raw")?;
        let Target { l3, rmid } = self.target(caller, settings)?;
        self.l3s[l3].monitor.set_raw(rmid, event, raw);
        Ok(())
    }

    fn inject(&mut self, caller: usize, mut settings: Settings) -> Result<()> {
        let event = (settings.choice("event", EVENTS)?).context("event= is missing")?;
        let status = (settings.choice("status", STATUSES)?).context("status= is missing")?;
        let reads = settings.number("reads")?.unwrap_or(u64::MAX);
        let account = self.account(self.target(caller, settings)?);
        account.injected[event as usize] = status.map(|status| Injection { status, reads });
        Ok(())
    }

    fn set_source(&mut self, caller: usize, mut settings: Settings) -> Result<()> {
        let id: u32 = settings.number("id")?.unwrap_or(0);
        let mbps: u32 = settings.required("mbps")?;
        let noise: u8 = settings.number("noise")?.unwrap_or(0);
        ensure!(noise <= 100, "noise is at most 100 percent");
        let cores: Option<u16> = settings.number("cores")?;
        ensure!(cores != Some(0), "cores= is at least 1");
        // Only a measured curve depends on the number of cores.
        let usual_curve = cores.map_or(Curve::Linear, |_| Curve::GOLD_6254);
        let source = Source {
            kind: kind(&mut settings)?,
            demand: f64::from(mbps) * MIB,
            curve: (settings.choice("curve", Curve::NAMES)?).unwrap_or(usual_curve),
            cores: cores.unwrap_or(1),
            noise: f64::from(noise) / 100.0,
            seed: fastrand::Rng::with_seed(self.config.options.seed ^ (u64::from(id) << 32))
                .u64(..),
            remainder: 0.0,
            rhythm: rhythm(&mut settings, self.sources_ns)?,
            owner: self.owner(caller, settings)?,
        };
        let follows_cpu = matches!(source.owner, Owner::Cpu(_));
        ensure!(
            !follows_cpu || source.rhythm.stay_ns.is_none(),
            "a source that follows a CPU cannot move"
        );
        match mbps {
            0 => self.sources.remove(&id),
            _ => self.sources.insert(id, source),
        };
        Ok(())
    }

    /// Undoes what commands have set up. Registers and counters keep their values.
    fn reset(&mut self) {
        self.sources.clear();
        self.throttle_lag_ns = 0;
        self.counter_latency = Duration::ZERO;
        for account in self.l3s.iter_mut().flat_map(|l3| &mut l3.monitor.accounts) {
            account.synthetic_occupancy = 0;
            account.injected = Default::default();
        }
        let initial = self.config.options.instrumentation;
        self.switch_cache(initial.cache);
        self.instrumentation = initial;
    }

    /// The caches start empty and end empty, since they miss what happens while they are off.
    fn switch_cache(&mut self, on: bool) {
        if std::mem::replace(&mut self.instrumentation.cache, on) != on {
            for l3 in 0..self.l3s.len() {
                self.flush_all(self.topology.members(Scope::L3, l3).start);
            }
        }
    }

    /// Takes the rest of `settings`: a lone `cpu=` follows that CPU, anything else fixes the ids.
    fn owner(&self, caller: usize, mut settings: Settings) -> Result<Owner> {
        let cpu = self.chosen_cpu(&mut settings)?;
        if let Some(cpu) = cpu.filter(|_| settings.is_empty()) {
            return Ok(Owner::Cpu(cpu));
        }
        let cpu = cpu.unwrap_or(caller);
        let closid = (settings.number("closid")?).unwrap_or(self.threads[cpu].closid);
        let classes = self.features.classes().unwrap_or(1);
        ensure!(closid < classes, "there is no CLOSID {closid}");
        let Target { l3, rmid } = self.target(cpu, settings)?;
        Ok(Owner::Fixed { l3, closid, rmid })
    }

    /// Takes the rest of `settings`. With `domain=` the RMID is physical; without, it is what a
    /// CPU would have in `IA32_PQR_ASSOC`.
    fn target(&self, caller: usize, mut settings: Settings) -> Result<Target> {
        let cpu = self.chosen_cpu(&mut settings)?.unwrap_or(caller);
        let rmid = settings.number("rmid")?.unwrap_or(self.threads[cpu].rmid);
        let rmids = self.l3(cpu).monitor.accounts.len();
        ensure!((rmid as usize) < rmids, "there is no RMID {rmid}");
        let (cpu, rmid) = match settings.number::<usize>("domain")? {
            None => (cpu, self.physical_rmid(cpu, rmid)),
            Some(id) => {
                let mut cpus = 0..self.threads.len();
                let member = cpus.find(|&cpu| self.topology.id(Scope::L3, cpu) == id);
                let member = member.with_context(|| format!("there is no L3 domain {id}"))?;
                (member, rmid)
            }
        };
        settings.finish()?;
        let l3 = self.topology.index(Scope::L3, cpu);
        Ok(Target { l3, rmid })
    }

    fn account(&mut self, target: Target) -> &mut Account {
        &mut self.l3s[target.l3].monitor.accounts[target.rmid as usize]
    }

    fn chosen_cpu(&self, settings: &mut Settings) -> Result<Option<usize>> {
        let cpu = settings.number("cpu")?;
        cpu.map(|cpu| self.checked_cpu(cpu)).transpose()
    }

    fn checked_cpu(&self, cpu: usize) -> Result<usize> {
        ensure!(cpu < self.threads.len(), "there is no CPU {cpu}");
        Ok(cpu)
    }
}

fn rhythm(settings: &mut Settings, start_ns: u64) -> Result<Rhythm> {
    let mut time = |key| {
        let ms: Option<u32> = settings.number(key)?;
        ensure!(ms != Some(0), "{key}= is at least 1 ms");
        Ok(ms.map(|ms| u64::from(ms) * NS_PER_MS))
    };
    let (on, off) = (time("on")?, time("off")?);
    ensure!(on.is_some() == off.is_some(), "on= and off= go together");
    Ok(Rhythm {
        start_ns,
        bursts_ns: on.zip(off),
        stay_ns: time("move")?,
        noise_ns: time("every")?.unwrap_or(10 * NS_PER_MS),
    })
}

fn kind(settings: &mut Settings) -> Result<Kind> {
    Ok((settings.choice("kind", Kind::NAMES)?).unwrap_or(Kind::LOCAL_READ))
}
