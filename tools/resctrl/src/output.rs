// SPDX-License-Identifier: GPL-2.0

//! Writing to a terminal or a pipe: colour, tables and warnings.

use std::env;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

use chrono::{DateTime, Local, SecondsFormat};
use comfy_table::{presets, CellAlignment, Table};
use libresctrl::text::names;

/// Writes to standard output. Unlike `print!`, it returns the error of a closed pipe.
pub fn print(text: &str) -> anyhow::Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(text.as_bytes())?;
    Ok(out.flush()?)
}

/// Tells whether `error` only says that the reader of the output has had enough.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::BrokenPipe)
}

/// Escapes what could disturb a terminal in any of the lines of `text`.
fn escape_lines(text: &str, escape: fn(char) -> String) -> String {
    let mut shown = String::with_capacity(text.len());
    let mut rest = text;
    while let Some((at, character)) = rest
        .char_indices()
        .find(|it| it.1 != '\n' && names::is_disruptive(it.1))
    {
        shown.extend([&rest[..at], &escape(character)]);
        rest = &rest[at + character.len_utf8()..];
    }
    shown + rest
}

/// Returns a message that is safe for a terminal, whatever names are in it.
pub fn harmless(message: &str) -> String {
    escape_lines(message, |it| {
        names::printable(it.to_string().as_bytes()).into_owned()
    })
}

/// Returns JSON of the same meaning that is safe for a terminal, with a newline at its end.
pub fn json_line(json: String) -> String {
    // serde_json has escaped the control characters of ASCII, except the last.
    match json.is_ascii() && !json.as_bytes().contains(&0x7f) {
        true => json + "\n",
        false => escape_lines(&json, |it| format!("\\u{:04x}", u32::from(it))) + "\n",
    }
}

/// Writes a message to standard error, if that is still there.
pub fn warn(message: impl Display) {
    let _ = io::stderr().write_all(harmless(&format!("resctrl: {message}\n")).as_bytes());
}

/// Shows a number of seconds since 1970 as a local time, in one word.
pub fn timestamp(time: f64) -> String {
    let time = DateTime::from_timestamp(time as i64, 0).unwrap_or_default();
    time.with_timezone(&Local)
        .to_rfc3339_opts(SecondsFormat::Secs, false)
}

/// Returns each item on a line of its own.
pub fn lines(items: &[impl Display]) -> String {
    items.iter().map(|item| item.to_string() + "\n").collect()
}

/// A way to set text off. The values are those of the terminal's SGR sequence.
#[derive(Clone, Copy)]
pub enum Ink {
    Bold = 1,
    Faint = 2,
    Red = 31,
    Green = 32,
    Yellow = 33,
}

/// What standard output can show.
#[derive(Clone, Copy)]
pub struct Style {
    /// Whether text may be coloured or otherwise set off.
    pub colour: bool,
    /// Whether the locale has block characters.
    pub unicode: bool,
}

impl Style {
    /// Asks the terminal, the locale and `NO_COLOR`.
    pub fn detect() -> Self {
        let variable = |name| env::var_os(name).filter(|value| !value.is_empty());
        let locale = ["LC_ALL", "LC_CTYPE", "LANG"]
            .into_iter()
            .find_map(variable);
        let locale = locale.unwrap_or_default().to_string_lossy().to_lowercase();
        Self {
            colour: is_terminal() && variable("NO_COLOR").is_none(),
            unicode: locale.contains("utf-8") || locale.contains("utf8"),
        }
    }

    /// Returns `text` in `ink`, if there is colour.
    pub fn paint(self, ink: Ink, text: impl Display) -> String {
        match self.colour {
            true => format!("\x1b[{}m{text}\x1b[0m", ink as u8),
            false => text.to_string(),
        }
    }
}

/// Tells whether standard output is a terminal that takes escape sequences.
pub fn is_terminal() -> bool {
    io::stdout().is_terminal() && env::var_os("TERM").is_none_or(|name| name != "dumb")
}

/// Lays out rows in columns, without borders. Cells may be painted. The columns whose index is in
/// `figures` are aligned to the right.
pub fn table(rows: &[Vec<String>], figures: &[usize]) -> String {
    let mut table = Table::new();
    table
        .load_preset(presets::NOTHING)
        .force_no_tty()
        .add_rows(rows);
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        if figures.contains(&index) {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt() + "\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_name_reaches_the_terminal_through_a_message_or_json() {
        let name = "x\x1b[2J\u{9b}\u{202e}\x7fé";
        assert_eq!(
            harmless(&format!("{name}\n")),
            "x\\033[2J\\302\\233\\342\\200\\256\\177é\n"
        );
        let line = json_line(serde_json::json!(name).to_string());
        assert_eq!(line, "\"x\\u001b[2J\\u009b\\u202e\\u007fé\"\n");
        assert_eq!(serde_json::from_str::<String>(&line).unwrap(), name);
    }

    #[test]
    fn columns_line_up_whatever_their_colour_or_script() {
        let rows = [
            vec!["\x1b[1mGROUP\x1b[0m", "N", "CGROUPS"],
            vec!["/日本語", "100"],
            vec!["/a", "2", "/b "],
        ];
        let rows = rows.map(|row| row.into_iter().map(str::to_owned).collect());
        let expected = "\x1b[1mGROUP\x1b[0m      N  CGROUPS\n/日本語  100\n/a         2  /b\n";
        assert_eq!(table(&rows, &[1]), expected);
    }
}
