// SPDX-License-Identifier: GPL-2.0

//! Finds the first difference between two transcripts of one script.

use std::fmt;

use resctrl_testkit::resctrl::split;

use crate::script::{Outcome, State, Step, Transcript};

/// Where the driver under test left the reference.
#[derive(Clone, Debug)]
pub struct Difference {
    /// The index of the step.
    pub step: usize,
    /// `errno`, `last_cmd_status`, or a key of the state.
    what: String,
    reference: String,
    subject: String,
}

impl Difference {
    /// What differs, without the group or the domain. Shrinking keeps this the same.
    pub fn kind(&self) -> String {
        let (class, name) = self.what.split_once(':').unwrap_or(("", &self.what));
        format!(
            "{class} {}",
            split(name).1.trim_end_matches(|c: char| c.is_ascii_digit())
        )
    }
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:?} differs\n  reference:  {}\n  under test: {}",
            self.what, self.reference, self.subject
        )
    }
}

/// Compares step by step. `explains` says that the subject must explain every refused write.
pub fn compare(reference: &Transcript, subject: &Transcript, explains: bool) -> Option<Difference> {
    let (mut expected, mut actual) = (State::new(), State::new());
    let outcomes = reference.outcomes.iter().zip(&subject.outcomes);
    for (index, (step, (theirs, ours))) in reference.steps.iter().zip(outcomes).enumerate() {
        let difference = |what: &str, reference: String, subject: String| {
            Some(Difference {
                step: index,
                what: what.to_owned(),
                reference,
                subject,
            })
        };
        if theirs.errno != ours.errno {
            return difference("errno", describe(theirs), describe(ours));
        }
        if !statuses_agree(step, theirs, ours, explains) {
            return difference("last_cmd_status", describe(theirs), describe(ours));
        }
        if theirs.left_part_applied(step) && ours.changes.is_empty() {
            // A refusal changes nothing in the module. From here on the two rightly differ.
            return None;
        }
        apply(&mut expected, theirs);
        apply(&mut actual, ours);
        for (key, _) in theirs.changes.iter().chain(&ours.changes) {
            if expected.get(key) != actual.get(key) {
                return difference(key, show(expected.get(key)), show(actual.get(key)));
            }
        }
    }
    None
}

/// The wording is free. The module may also explain what the C driver leaves at "ok".
fn statuses_agree(step: &Step, theirs: &Outcome, ours: &Outcome, explains: bool) -> bool {
    let is_ok = |outcome: &Outcome| outcome.status.as_ref().map(|status| status == "ok\n");
    if ours.errno != 0 && explains && step.written_file().is_some() {
        is_ok(ours) != Some(true)
    } else {
        is_ok(theirs) == is_ok(ours)
    }
}

fn apply(state: &mut State, outcome: &Outcome) {
    for (key, value) in &outcome.changes {
        match value {
            Some(value) => state.insert(key.clone(), value.clone()),
            None => state.remove(key),
        };
    }
}

fn show(value: Option<&String>) -> String {
    value.map_or("(absent)".to_owned(), |text| format!("{text:?}"))
}

fn describe(outcome: &Outcome) -> String {
    let result = match outcome.errno {
        0 => "success".to_owned(),
        errno => std::io::Error::from_raw_os_error(errno).to_string(),
    };
    format!("{result}, status {}", show(outcome.status.as_ref()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn write(file: &str, errno: i32, status: &str, changes: &[(&str, &str)]) -> Transcript {
        let changes = changes
            .iter()
            .map(|&(key, value)| (key.into(), Some(value.into())))
            .collect();
        Transcript {
            steps: vec![Step::Write(file.into(), String::new())],
            outcomes: vec![Outcome {
                errno,
                status: Some(status.into()),
                changes,
            }],
        }
    }

    fn what(reference: &Transcript, subject: &Transcript) -> Option<String> {
        compare(reference, subject, true).map(|difference| difference.what)
    }

    #[test]
    fn errnos_and_contents_must_match() {
        let reference = write("mode", 0, "ok\n", &[("mode", "a")]);
        assert_eq!(what(&reference, &reference), None);
        assert_eq!(
            what(&reference, &write("mode", 22, "no\n", &[])).unwrap(),
            "errno"
        );
        assert_eq!(
            what(&reference, &write("mode", 0, "ok\n", &[])).unwrap(),
            "mode"
        );
        assert_eq!(
            what(
                &reference,
                &write("mode", 0, "ok\n", &[("mode", "a"), ("size", "1")])
            )
            .unwrap(),
            "size"
        );
    }

    #[test]
    fn a_refusal_must_be_explained_in_any_words() {
        let silent = write("mode", 22, "ok\n", &[]);
        assert_eq!(what(&silent, &write("mode", 22, "why\n", &[])), None);
        assert_eq!(what(&silent, &silent).unwrap(), "last_cmd_status");
    }

    #[test]
    fn only_the_reference_may_apply_part_of_a_refused_write() {
        let (part, nothing) = (
            write("schemata", 22, "no\n", &[("x", "1")]),
            write("schemata", 22, "no\n", &[]),
        );
        assert_eq!(what(&part, &nothing), None);
        assert_eq!(what(&nothing, &part).unwrap(), "x");
        assert_eq!(
            what(
                &write("tasks", 3, "no\n", &[("x", "1")]),
                &write("tasks", 3, "no\n", &[])
            )
            .unwrap(),
            "x"
        );
    }
}
