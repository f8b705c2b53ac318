// SPDX-License-Identifier: GPL-2.0

//! The command line: options first, then words, which may be any bytes.

use std::{
    collections::VecDeque,
    ffi::{CString, OsString},
    os::unix::ffi::OsStringExt,
    path::PathBuf,
    process::Command,
};

use anyhow::{anyhow, Context, Result};

/// The arguments that have not been taken yet.
pub struct Args(VecDeque<OsString>);

impl Args {
    pub fn from_env() -> Self {
        Self(std::env::args_os().skip(1).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes the next argument if it is `--name` or `--name=value`, and returns the value.
    pub fn option(&mut self, name: &str) -> Option<String> {
        let option = self.0.front()?.to_str()?.strip_prefix("--")?;
        let (found, value) = option.split_once('=').unwrap_or((option, ""));
        let value = (found == name).then(|| value.to_owned())?;
        self.0.pop_front();
        Some(value)
    }

    /// Like [`Self::option`], for a number.
    pub fn number_option(&mut self, name: &str) -> Result<Option<usize>> {
        self.option(name).as_deref().map(parse_number).transpose()
    }

    fn take(&mut self) -> Result<OsString> {
        self.0.pop_front().context("an argument is missing")
    }

    pub fn word(&mut self) -> Result<String> {
        self.take()?
            .into_string()
            .map_err(|word| anyhow!("{word:?} is not UTF-8"))
    }

    pub fn number(&mut self) -> Result<usize> {
        parse_number(&self.word()?)
    }

    pub fn path(&mut self) -> Result<PathBuf> {
        self.take().map(PathBuf::from)
    }

    pub fn c_string(&mut self) -> Result<CString> {
        Ok(CString::new(self.take()?.into_vec())?)
    }

    pub fn rest(self) -> impl Iterator<Item = OsString> {
        self.0.into_iter()
    }

    /// The remaining arguments as a program to run.
    pub fn command(mut self) -> Result<Command> {
        let mut command = Command::new(self.take()?);
        command.args(self.0);
        Ok(command)
    }
}

fn parse_number(word: &str) -> Result<usize> {
    match word.strip_prefix("0x") {
        Some(digits) => usize::from_str_radix(digits, 16),
        None => word.parse(),
    }
    .with_context(|| format!("{word:?} is not a number"))
}

/// Replaces `\n`, `\r`, `\t` and `\xNN` with the bytes that they stand for.
pub fn unescape(mut text: &[u8]) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(text.len());
    loop {
        let (byte, rest) = match text {
            [] => return Ok(bytes),
            [b'\\', b'n', rest @ ..] => (b'\n', rest),
            [b'\\', b'r', rest @ ..] => (b'\r', rest),
            [b'\\', b't', rest @ ..] => (b'\t', rest),
            [b'\\', b'x', high, low, rest @ ..] => {
                let digits = [*high, *low];
                (u8::from_str_radix(std::str::from_utf8(&digits)?, 16)?, rest)
            }
            [byte, rest @ ..] => (*byte, rest),
        };
        bytes.push(byte);
        text = rest;
    }
}
