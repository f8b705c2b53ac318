// SPDX-License-Identifier: GPL-2.0

//! Two ways to spoil a clean command: so that it means the same, and so that it may not.

use fastrand::Rng;

type Habit = fn(&str) -> String;

const ANY_FILE: [Habit; 3] = [
    |text| text.strip_suffix('\n').unwrap_or(text).to_owned(),
    |text| text.replace('\n', "\r\n"),
    |text| format!("\u{feff}{text}"),
];
const SCHEMATA: [Habit; 5] = [
    |text| text.to_lowercase(),
    |text| text.replace('=', " = ").replace(':', ": "),
    |text| text.replace(';', " ; "),
    |text| format!("\n{}", text.replace('\n', "\n \n")),
    |text| text.replacen(':', &format!(":{:5000}", ""), 1),
];
const CPUS: [Habit; 2] = [
    |text| format!("00000000,00000000,{text}"),
    |text| format!("0x{text}"),
];
const MODE: [Habit; 2] = [
    |text| text.to_uppercase(),
    |text| format!(" \t{} \n", text.trim()),
];
const TASKS: [Habit; 3] = [
    |text| text.replace(',', "\n"),
    |text| text.replace(',', " "),
    |text| text.replace(',', " , "),
];

/// The command as a person or another tool might type it. The module must read it as `clean`.
pub fn as_typed(rng: &mut Rng, file: &str, clean: &str) -> String {
    if clean.trim().is_empty() {
        return clean.to_owned();
    }
    let habits: &[Habit] = match file {
        "schemata" => &SCHEMATA,
        "cpus" => &CPUS[rng.usize(..CPUS.len())..][..1],
        "mode" => &MODE,
        "tasks" => &TASKS,
        _ => &[],
    };
    let chosen = habits.iter().chain(&ANY_FILE).filter(|_| rng.u8(..3) == 0);
    chosen.fold(clean.to_owned(), |text, habit| habit(&text))
}

/// Changes one character. The result is never one of the forms that only the module accepts,
/// so no white space comes or goes and no letter changes case.
pub fn damage(rng: &mut Rng, clean: &str) -> String {
    let mut text: Vec<char> = clean.chars().collect();
    let places: Vec<_> = (0..text.len())
        .filter(|&index| !text[index].is_whitespace())
        .collect();
    let stray = rng
        .choice(['z', '=', ';', ':', ',', '.', '-', '+', '%', '0', '9', 'é'])
        .unwrap_or('z');
    match (rng.choice(&places), rng.u8(..3)) {
        (Some(&place), 0) => text[place] = stray,
        (Some(&place), 1) if places.len() > 1 => drop(text.remove(place)),
        (Some(&place), _) => text.insert(place + rng.usize(..2), stray),
        (None, _) => text.insert(0, stray),
    }
    text.into_iter().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damage_keeps_the_white_space() {
        let mut rng = Rng::with_seed(1);
        for _ in 0..1000 {
            let mut text = damage(&mut rng, "L3:0=f\nMB:0= 50\n");
            assert!(text.ends_with('\n'));
            text.retain(char::is_whitespace);
            assert_eq!(text, "\n \n");
        }
    }
}
