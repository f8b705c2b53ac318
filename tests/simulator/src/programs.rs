// SPDX-License-Identifier: GPL-2.0

//! How one copy of a program behaves alone, with a given part of the cache.

use std::path::Path;

use anyhow::{ensure, Result};

use crate::csv;
use crate::machine::WAYS;

/// A program's behaviour at one occupancy.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub cpi: f64,
    /// L3 misses for each 1,000 instructions.
    pub mpki: f64,
    /// The part of its cycles in which it waits for memory.
    pub stalled: f64,
}

#[derive(Clone, Debug)]
pub struct Program {
    pub name: String,
    /// L3 references for each 1,000 instructions.
    pub references: f64,
    /// Its behaviour with no way, one way, and so on.
    pub points: Vec<Point>,
}

/// A figure that falls from `floor + extra` at one way towards `floor`, by the factor e every `ways`.
#[derive(Clone, Copy, Debug)]
pub struct Decay {
    pub floor: f64,
    pub extra: f64,
    pub ways: f64,
}

impl Decay {
    pub fn at(self, ways: f64) -> f64 {
        self.floor + self.extra * ((1.0 - ways) / self.ways).exp()
    }
}

impl Program {
    /// Takes the points from one way on. Below that nothing was measured, so every reference is taken
    /// to miss at no way, and each further miss to cost what one does between one way and all.
    fn new(name: String, references: f64, mut points: Vec<Point>) -> Self {
        let (one, all) = (points[0], points[WAYS - 1]);
        let cycles_per_miss = (one.cpi - all.cpi).max(0.0) / (one.mpki - all.mpki).max(0.1);
        let mpki = references.max(one.mpki);
        let added = cycles_per_miss * (mpki - one.mpki);
        let cpi = one.cpi + added;
        let stalled = (one.stalled * one.cpi + added) / cpi;
        points.insert(0, Point { cpi, mpki, stalled });
        Self {
            name,
            references,
            points,
        }
    }

    /// Returns the programs of `profiles.csv`.
    pub fn fitted() -> Vec<Self> {
        let table = csv::parse(include_str!("profiles.csv"), &["name"], crate::fit::COLUMNS);
        let program = |(name, rows): (String, Vec<[f64; 10]>)| {
            let [references, curves @ ..] = rows[0];
            let at = |first: usize, at: usize| {
                let [floor, extra, ways] = [0, 1, 2].map(|it| curves[first + it]);
                Decay { floor, extra, ways }.at(at as f64).max(0.0)
            };
            let points = (1..=WAYS).map(|ways| Point {
                cpi: at(0, ways),
                mpki: at(3, ways),
                stalled: at(6, ways),
            });
            Self::new(name, references, points.collect())
        };
        table
            .expect("profiles.csv is valid")
            .into_iter()
            .map(program)
            .collect()
    }

    /// Reads programs as they were measured, from a table in the format of PBBCache.
    pub fn measured(path: &Path) -> Result<Vec<Self>> {
        let columns = ["NR_WAYS", "ipc", "llcmpki", "stalls_l3_miss", "llcrpki"];
        let program = |(name, rows): (String, Vec<[f64; 5]>)| {
            ensure!(
                rows.len() == WAYS,
                "{name} lacks a row for each of {WAYS} ways"
            );
            let points = rows.iter().map(|&[_, ipc, mpki, stalled, _]| Point {
                cpi: 1.0 / ipc,
                mpki,
                stalled,
            });
            Ok(Self::new(name, rows[0][4], points.collect()))
        };
        csv::read(path, &["BENCH"], columns)?
            .into_iter()
            .map(program)
            .collect()
    }

    /// Returns its behaviour when it fills this many ways.
    pub fn at(&self, ways: f64) -> Point {
        let below = (ways as usize).min(WAYS - 1);
        let (low, high, part) = (
            self.points[below],
            self.points[below + 1],
            ways - below as f64,
        );
        let between = |low: f64, high: f64| low + (high - low) * part;
        Point {
            cpi: between(low.cpi, high.cpi),
            mpki: between(low.mpki, high.mpki),
            stalled: between(low.stalled, high.stalled),
        }
    }

    /// Tells whether it loses a tenth of its speed with one way, or waits a tenth of its time for memory.
    pub fn is_sensitive(&self) -> bool {
        let all = self.points[WAYS];
        self.points[1].cpi > all.cpi * 1.1 || all.stalled > 0.1
    }

    /// Tells whether it misses ten times in 1,000 cycles with one way.
    pub fn is_heavy(&self) -> bool {
        self.points[1].mpki / self.points[1].cpi > 10.0
    }
}
