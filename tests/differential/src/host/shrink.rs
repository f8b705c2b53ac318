// SPDX-License-Identifier: GPL-2.0

//! Removes steps from a failing script for as long as it still fails.

use std::time::{Duration, Instant};

use anyhow::Result;

/// How long one script is worked on.
pub const TIME_LIMIT: Duration = Duration::from_secs(120);

/// `fails` runs a candidate and, if it fails, says how many of its steps that took.
pub fn shrink<T: Clone>(
    mut steps: Vec<T>,
    mut fails: impl FnMut(&[T]) -> Result<Option<usize>>,
) -> Result<Vec<T>> {
    let deadline = Instant::now() + TIME_LIMIT;
    let mut chunk = steps.len().div_ceil(2);
    while chunk > 0 {
        let before = steps.len();
        // From the end, since later steps depend on earlier ones.
        let mut end = steps.len();
        while end > 0 && Instant::now() < deadline {
            let start = end.saturating_sub(chunk);
            let mut candidate = [&steps[..start], &steps[end..]].concat();
            if let Some(length) = fails(&candidate)? {
                candidate.truncate(length);
                steps = candidate;
            }
            end = start.min(steps.len());
        }
        if chunk > 1 || steps.len() == before {
            chunk = (chunk / 2).min(steps.len());
        }
    }
    Ok(steps)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_only_the_steps_that_matter() {
        let fails = |steps: &[u32]| {
            Ok(steps
                .iter()
                .position(|&step| step == 150)
                .filter(|_| steps.contains(&7))
                .map(|index| index + 1))
        };
        assert_eq!(shrink((0..200).collect(), fails).unwrap(), [7, 150]);
    }
}
