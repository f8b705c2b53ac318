// SPDX-License-Identifier: GPL-2.0

//! Prints how `protect` and `blame` do in the model, beside other rules, as Markdown.

use std::path::{Path, PathBuf};

use anyhow::Result;
use lexopt::prelude::*;
use resctrl_simulator::programs::Program;
use resctrl_simulator::rules::Rule;
use resctrl_simulator::scores::{self, Score};
use resctrl_simulator::{fit, recorded};

const USAGE: &str = "\
usage: resctrl-simulator [--seed N] [--sequences N] [--data DIR] [--programs FILE] [--fit]

  --sequences N    how many sequences to run; each has two scored mixes (500)
  --data DIR       also replay DIR/phases.csv and DIR/memcached.csv
  --programs FILE  use measured programs, in PBBCache's format, and not the fitted ones
  --fit            only print the parameters that fit the programs";

fn print_scores(slowdown: f64, scores: &[Score]) {
    println!(
        "| Goal of {:.0}% | {} |",
        slowdown * 100.0,
        Rule::NAMES.join(" | ")
    );
    println!("|{}", " --- |".repeat(1 + scores.len()));
    let row = |name: &str, cell: &dyn Fn(&Score) -> String| {
        println!(
            "| {name} | {} |",
            Vec::from_iter(scores.iter().map(cell)).join(" | ")
        );
    };
    row("Within the goal, where some fence can do it", &|it| {
        it.within_goal.to_string()
    });
    row("The same, where a fence is needed", &|it| {
        it.cured.to_string()
    });
    row(
        "Neighbours' speed against the best fence: mean, worst twentieth",
        &|it| {
            let [mean, low] =
                [it.neighbours.mean(), it.neighbours.quantile(0.05)].map(|it| it * 100.0);
            format!("{mean:.1}%, {low:.1}%")
        },
    );
    row("From a hog's start to the goal: median, worst", &|it| {
        let show = |part| match it.seconds_to_goal.quantile(part) {
            f64::INFINITY => "never".to_owned(),
            seconds if seconds.is_nan() => "0 s".to_owned(),
            seconds => format!("{seconds:.0} s"),
        };
        [0.5, 1.0].map(show).join(", ")
    });
    row("Hogs for which that takes more than 45 s", &|it| {
        let seconds = &it.seconds_to_goal.0;
        let slow = seconds.iter().filter(|&&it| it > 45.0);
        format!("{} of {}", slow.count(), seconds.len())
    });
    row("A harmless neighbour is kept fenced", &|it| {
        it.harmless_fenced.to_string()
    });
    row("Experiments cost the neighbours: mean, worst", &|it| {
        let [mean, worst] =
            [it.experiments.mean(), it.experiments.quantile(1.0)].map(|it| it * 100.0);
        format!("{mean:.2}%, {worst:.2}%")
    });
    row("Tightenings in three steady minutes: mean, most", &|it| {
        format!(
            "{:.2}, {}",
            it.tightenings.mean(),
            it.tightenings.quantile(1.0)
        )
    });
    println!();
}

fn print_recorded(data: &Path) -> Result<()> {
    let alarms = recorded::phases(&data.join("phases.csv"))?;
    println!(
        "| Recorded phases: runs with a fence that lasts a minute | {} |",
        alarms.lasting
    );
    let longest = alarms.seconds.quantile(1.0);
    println!(
        "| Runs with any fence; the longest | {}; {longest:.0} s |",
        alarms.any
    );
    let [mean, worst] =
        [alarms.restricted.mean(), alarms.restricted.quantile(1.0)].map(|it| it * 100.0);
    println!("| Time for which neighbours are restricted: mean, worst | {mean:.1}%, {worst:.1}% |");
    for (name, noise) in [("as recorded", 0.0), ("with 10% of noise", 0.1)] {
        let steering = recorded::memcached(&data.join("memcached.csv"), noise)?;
        println!(
            "| memcached, {name}: meets the goal after 90 s | {} |",
            steering.meets_goal
        );
        println!(
            "| And is within two ways of the loosest fence that does | {} |",
            steering.is_close
        );
    }
    Ok(())
}

fn main() -> Result<()> {
    let (mut seed, mut sequences, mut only_fits) = (0u64, 500, false);
    let (mut data, mut programs) = (None::<PathBuf>, Program::fitted());
    let mut parser = lexopt::Parser::from_env();
    while let Some(argument) = parser.next()? {
        match argument {
            Long("seed") => seed = parser.value()?.parse()?,
            Long("sequences") => sequences = parser.value()?.parse()?,
            Long("data") => data = Some(parser.value()?.into()),
            Long("programs") => programs = Program::measured(parser.value()?.as_ref())?,
            Long("fit") => only_fits = true,
            Long("help") => {
                println!("{USAGE}");
                return Ok(());
            }
            other => anyhow::bail!("{}\n{USAGE}", other.unexpected()),
        }
    }
    if only_fits {
        print!("{}", fit::table(&programs));
        return Ok(());
    }
    let seeds = seed..seed + sequences;
    for slowdown in [0.1, 0.05] {
        print_scores(
            slowdown,
            &scores::compare(&programs, seeds.clone(), slowdown, Rule::all),
        );
    }
    let blame = scores::blame(&programs, seeds);
    println!("| Measure | Result |\n| --- | --- |");
    println!(
        "| `blame` ranks the worst neighbour first | {} |",
        blame.worst_first
    );
    println!("| Its cure meets a goal of 10% | {} |", blame.cured);
    let [median, worst] = [0.5, 1.0].map(|part| blame.seconds.quantile(part));
    println!("| It takes: median, worst | {median:.0} s, {worst:.0} s |");
    match data {
        Some(data) => print_recorded(&data)?,
        None => {
            println!("\nThe recorded phases and memcached's runs were not replayed: give --data.")
        }
    }
    Ok(())
}
