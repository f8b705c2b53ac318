// SPDX-License-Identifier: GPL-2.0

//! White space that people type and that the YAML parser does not take.

/// Deeper than any key of the format is indented. It bounds how much the text can grow.
const WIDEST_INDENT: usize = 80;

/// Tells whether `character` looks like a space, or like nothing, but is text to YAML.
pub fn is_false_space(character: char) -> bool {
    (character.is_whitespace() && !character.is_ascii()) || character == '\u{200b}'
}

/// Adds the spaces that YAML 1.2 demands and that libyaml, and so containerd, does without: one
/// between a colon and a tab, and the indentation of lines inside brackets. Lines keep their numbers.
pub fn as_libyaml_reads(text: &str) -> String {
    let mut spaced = String::with_capacity(text.len());
    let (mut column, mut depth, mut indent) = (0, 0usize, 0);
    // Quotes and brackets count only where a value can start, and not inside an unquoted one.
    let mut at_start = true;
    let (mut quote, mut escaped, mut in_comment, mut in_tag) = (None, false, false, false);
    let (mut previous, mut characters) = ('\n', text.chars().peekable());
    while let Some(character) = characters.next() {
        let next = characters.peek().copied().unwrap_or('\n');
        spaced.push(character);
        column += 1;
        in_tag &= !character.is_ascii_whitespace() && !",]}".contains(character);
        match character {
            '\n' | '\r' => {
                (column, escaped, in_comment) = (0, false, false);
                at_start |= depth == 0;
                if depth > 0 && !matches!(next, '\n' | '\r') {
                    spaced.extend(std::iter::repeat_n(' ', indent));
                }
            }
            _ if in_comment || in_tag || std::mem::take(&mut escaped) => {}
            '\\' if quote == Some('"') => escaped = true,
            _ if quote.is_some() => quote = quote.filter(|&it| it != character),
            ' ' | '\t' => {}
            '#' if previous.is_ascii_whitespace() => in_comment = true,
            '"' | '\'' if at_start => quote = Some(character),
            '!' | '&' if at_start => in_tag = true,
            '-' | '?' if at_start && next.is_ascii_whitespace() => {}
            '[' | '{' if depth > 0 => (depth, at_start) = (depth + 1, true),
            '[' | '{' if at_start => (depth, indent) = (1, column.min(WIDEST_INDENT)),
            ']' | '}' => depth = depth.saturating_sub(1),
            ',' if depth > 0 => at_start = true,
            ':' if next.is_ascii_whitespace() || (depth > 0 && at_start) => {
                at_start = true;
                if next == '\t' {
                    spaced.push(' ');
                }
            }
            _ => at_start = false,
        }
        previous = character;
    }
    spaced
}
