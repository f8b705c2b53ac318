// SPDX-License-Identifier: GPL-2.0

//! Names that match a pattern, or that a mistyped name was meant to be.

use strsim::osa_distance;

/// The most names that are suggested.
const SUGGESTIONS: usize = 3;

/// No directory has a longer name, and comparing long names is slow.
const LONGEST: usize = 255;

/// Tells whether `name` matches `pattern`, in which `*` stands for any text.
pub fn matches(pattern: &[u8], name: &[u8]) -> bool {
    let mut parts = pattern.split(|&it| it == b'*');
    let Some(rest) = name.strip_prefix(parts.next().unwrap_or_default()) else {
        return false;
    };
    let Some(last) = parts.next_back() else {
        return rest.is_empty();
    };
    let after = |rest: &'_ [u8], part: &[u8]| {
        let at = rest.windows(part.len()).position(|it| it == part)?;
        Some(at + part.len())
    };
    let mut inner = parts.filter(|part| !part.is_empty());
    rest.strip_suffix(last)
        .and_then(|rest| inner.try_fold(rest, |rest, part| Some(&rest[after(rest, part)?..])))
        .is_some()
}

/// Returns a name in lower case, without `.service`, which would make all units look alike.
fn essence(name: &[u8]) -> String {
    let name = String::from_utf8_lossy(&name[..name.len().min(LONGEST)]).to_lowercase();
    name.strip_suffix(".service").unwrap_or(&name).to_owned()
}

/// Returns those of `known` that are a few slips from `typed` or that contain it, the nearest first.
pub fn nearest<'a>(typed: &[u8], known: impl IntoIterator<Item = &'a [u8]>) -> Vec<&'a [u8]> {
    let typed = essence(typed).replace('*', "");
    let slips = 1 + typed.len() / 5;
    let distance = |name: &'a [u8]| {
        let other = essence(name);
        let is_part = typed.len() >= 2 && other.contains(&typed);
        let may_be_near = is_part || other.len().abs_diff(typed.len()) <= slips;
        let distance = may_be_near.then(|| osa_distance(&typed, &other))?;
        (is_part || distance <= slips).then_some((distance, name))
    };
    let mut near: Vec<_> = known.into_iter().filter_map(distance).collect();
    near.sort_unstable();
    near.into_iter().take(SUGGESTIONS).map(|it| it.1).collect()
}

/// Tells whether the new name `typed` looks like a slip for `known`. Names that differ only in
/// digits, and very short ones, are usually meant.
pub fn is_slip(typed: &[u8], known: &[u8]) -> bool {
    let (typed, known) = (essence(typed), essence(known));
    let letters = |name: &str| name.replace(|it: char| it.is_ascii_digit(), "");
    let is_near = typed.len().max(known.len()) >= 4 && osa_distance(&typed, &known) == 1;
    typed == known || (is_near && letters(&typed) != letters(&known))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_stands_for_any_text() {
        for (pattern, name, expected) in [
            ("a*", "a", true),
            ("*", "", true),
            ("a*b*c", "a-c-b-c", true),
            ("a**c", "abc", true),
            ("ab*bc", "abc", false),
            ("a*b*b", "ab", false),
            ("a", "ab", false),
            ("a?", "ab", false),
        ] {
            let found = matches(pattern.as_bytes(), name.as_bytes());
            assert_eq!(found, expected, "{pattern} {name}");
        }
    }

    #[test]
    fn a_slip_is_told_from_a_series() {
        for (typed, known, expected) in [
            ("bacth", "batch", true),
            ("DB", "db", true),
            ("batc", "batch", true),
            ("tier2", "tier1", false),
            ("batch2", "batch", false),
            ("b", "a", false),
            ("web", "batch", false),
        ] {
            assert_eq!(
                is_slip(typed.as_bytes(), known.as_bytes()),
                expected,
                "{typed}"
            );
        }
    }
}
