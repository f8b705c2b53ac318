// SPDX-License-Identifier: GPL-2.0

//! What the kernel's own `rdt=` parameter says.

use crate::model::hardware::features::{Feature, Overrides};
use crate::model::text;

/// Returns the features that the kernel's command line forces on or off.
///
/// An `rdt=` that switches every feature off is how users disable the in-tree driver in favour of
/// this one. So its `!` words are ignored, and only the features that it forces on count. Like the
/// kernel, this skips unknown words.
pub fn overrides(line: &[u8]) -> Overrides {
    let mut overrides = Overrides::default();
    let arguments = arguments(line).take_while(|&argument| argument != b"--");
    for list in arguments.filter_map(|argument| argument.strip_prefix(b"rdt=")) {
        let has = |prefix: &[u8], feature: Feature| {
            text::items(unquote(list), b',')
                .any(|word| word.strip_prefix(prefix) == Some(feature.name().as_bytes()))
        };
        let makes_room = Feature::ALL.into_iter().all(|feature| has(b"!", feature));
        for feature in Feature::ALL {
            if has(b"", feature) {
                overrides.enable(feature);
            }
            if has(b"!", feature) && !makes_room {
                overrides.disable(feature);
            }
        }
    }
    overrides
}

/// Splits at white space outside double quotes.
fn arguments(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut quoted = false;
    let is_separator = move |byte: &u8| {
        quoted ^= *byte == b'"';
        byte.is_ascii_whitespace() && !quoted
    };
    line.split(is_separator).map(unquote)
}

fn unquote(word: &[u8]) -> &[u8] {
    let inner = word.strip_prefix(b"\"");
    inner.map_or(word, |inner| inner.strip_suffix(b"\"").unwrap_or(inner))
}
