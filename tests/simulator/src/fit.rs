// SPDX-License-Identifier: GPL-2.0

//! Fits the parameters of `profiles.csv` to measured programs.

use crate::programs::{Decay, Point, Program};

/// The columns of `profiles.csv`, after the name.
pub const COLUMNS: [&str; 10] = [
    "references",
    "cpi_floor",
    "cpi_extra",
    "cpi_ways",
    "mpki_floor",
    "mpki_extra",
    "mpki_ways",
    "stalled_floor",
    "stalled_extra",
    "stalled_ways",
];

/// Finds the curve with the least squared error against `values`, which start at one way.
fn decay(values: &[f64]) -> Decay {
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    let candidates = (3..=120).map(|tenths| {
        let ways = f64::from(tenths) / 10.0;
        let shape = Vec::from_iter((0..values.len()).map(|at| (-(at as f64) / ways).exp()));
        let (x, y) = (mean(&shape), mean(values));
        let covariance: f64 = shape
            .iter()
            .zip(values)
            .map(|(a, b)| (a - x) * (b - y))
            .sum();
        let extra = (covariance / shape.iter().map(|a| (a - x).powi(2)).sum::<f64>()).max(0.0);
        let floor = y - extra * x;
        Decay { floor, extra, ways }
    });
    let error = |curve: &Decay| -> f64 {
        let errors = (1..)
            .zip(values)
            .map(|(ways, it)| curve.at(f64::from(ways)) - it);
        errors.map(|it| it * it).sum()
    };
    let best = candidates.min_by(|a, b| error(a).total_cmp(&error(b)));
    best.expect("there are candidates")
}

/// Returns the rows of `profiles.csv`, with their heading.
pub fn table(programs: &[Program]) -> String {
    let figures: [fn(&Point) -> f64; 3] = [|it| it.cpi, |it| it.mpki, |it| it.stalled];
    let mut table = format!("name,{}\n", COLUMNS.join(","));
    for program in programs {
        table += &format!("{},{:.2}", program.name, program.references);
        for figure in figures {
            let curve = decay(&Vec::from_iter(program.points[1..].iter().map(figure)));
            table += &format!(",{:.4},{:.4},{:.1}", curve.floor, curve.extra, curve.ways);
        }
        table.push('\n');
    }
    table
}
