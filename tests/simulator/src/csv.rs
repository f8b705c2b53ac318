// SPDX-License-Identifier: GPL-2.0

//! Tables of comma-separated values, with a heading and no quotes.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result};

/// The rows that agree in some columns, by their values there.
pub type Series<const N: usize> = BTreeMap<String, Vec<[f64; N]>>;

/// Returns the numbers in `columns`, for each set of values in `keys`. Each list is sorted by its
/// first column. Lines that start with `#` are comments.
pub fn parse<const N: usize>(text: &str, keys: &[&str], columns: [&str; N]) -> Result<Series<N>> {
    let mut lines = text
        .lines()
        .filter(|it| !it.is_empty() && !it.starts_with('#'));
    let heading = Vec::from_iter(lines.next().unwrap_or_default().split(','));
    let mut series = Series::new();
    for line in lines {
        let fields = BTreeMap::from_iter(heading.iter().copied().zip(line.split(',')));
        let field = |name: &str| {
            fields
                .get(name)
                .with_context(|| format!("no {name} in {line}"))
        };
        let mut numbers = [0.0; N];
        for (number, name) in numbers.iter_mut().zip(columns) {
            *number = field(name)?
                .parse()
                .with_context(|| format!("{name} in {line}"))?;
        }
        let key: Result<Vec<_>> = keys.iter().map(|name| field(name).copied()).collect();
        series.entry(key?.join(" ")).or_default().push(numbers);
    }
    anyhow::ensure!(!series.is_empty(), "it has no rows");
    series
        .values_mut()
        .for_each(|rows| rows.sort_by(|a, b| a[0].total_cmp(&b[0])));
    Ok(series)
}

/// Like [`parse`], for a file.
pub fn read<const N: usize>(path: &Path, keys: &[&str], columns: [&str; N]) -> Result<Series<N>> {
    let text = std::fs::read_to_string(path).map_err(anyhow::Error::from);
    text.and_then(|text| parse(&text, keys, columns))
        .with_context(|| format!("cannot read {}", path.display()))
}
