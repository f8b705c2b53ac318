// SPDX-License-Identifier: GPL-2.0

//! From the bytes that a terminal sends to keys.
//!
//! crossterm's reader does not suit a program that holds its signals back: it blocks on half of a
//! sequence, and it loops for ever on a terminal that has hung up.

use std::io;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

const ESC: u8 = 0x1b;

/// How long the rest of an escape sequence may take, as over a slow link.
const PATIENCE: Duration = Duration::from_millis(300);

const LONGEST_SEQUENCE: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    Quit,
    Up,
    Down,
    Left,
    Right,
    PageUp,
    PageDown,
    Home,
    End,
    Enter,
    /// Esc or Backspace.
    Back,
    Letter(u8),
}

fn key(bytes: &[u8]) -> Option<Key> {
    Some(match bytes {
        // The last three are Ctrl-C, Ctrl-D and Ctrl-\.
        b"q" | b"Q" | b"\x03" | b"\x04" | b"\x1c" => Key::Quit,
        b"\r" | b"\n" | b"\x1bOM" => Key::Enter,
        [ESC | 0x08 | 0x7f] => Key::Back,
        [ESC, b'[' | b'O', b'A'] | b"k" => Key::Up,
        [ESC, b'[' | b'O', b'B'] | b"j" => Key::Down,
        [ESC, b'[' | b'O', b'C'] => Key::Right,
        [ESC, b'[' | b'O', b'D'] => Key::Left,
        [ESC, b'[' | b'O', b'H'] | b"\x1b[1~" | b"\x1b[7~" => Key::Home,
        [ESC, b'[' | b'O', b'F'] | b"\x1b[4~" | b"\x1b[8~" => Key::End,
        b"\x1b[5~" => Key::PageUp,
        b"\x1b[6~" | b" " => Key::PageDown,
        &[letter] => Key::Letter(letter),
        _ => return None,
    })
}

/// Tells whether `bytes` are a whole key.
fn is_complete(bytes: &[u8]) -> bool {
    match bytes {
        [ESC] | [ESC, b'[' | b'O'] | [ESC, b'[', b'['] => false,
        // Digits and some signs are parameters. rxvt ends some sequences with `$`.
        [ESC, b'[' | b'O', .., b'0'..=b'?'] => bytes.len() >= LONGEST_SEQUENCE,
        _ => true,
    }
}

#[derive(Default)]
pub struct Keyboard {
    /// The start of a sequence, and when to stop waiting for its end.
    pending: Vec<u8>,
    deadline: Option<Instant>,
}

impl Keyboard {
    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    fn take(&mut self) -> Option<Key> {
        self.deadline = None;
        key(&std::mem::take(&mut self.pending))
    }

    fn push(&mut self, bytes: &[u8], now: Instant) -> Vec<Key> {
        let mut keys = Vec::new();
        for &byte in bytes {
            // No sequence may swallow Ctrl-C, or the start of the next one.
            if byte.is_ascii_control() {
                keys.extend(self.take());
            }
            self.pending.push(byte);
            match is_complete(&self.pending) {
                true => keys.extend(self.take()),
                false => self.deadline = Some(now + PATIENCE),
            }
        }
        keys
    }

    /// Reads the keys that are waiting. A terminal that has hung up means [`Key::Quit`].
    pub fn read(&mut self) -> Vec<Key> {
        let mut typed = [0; 256];
        match nix::unistd::read(io::stdin().as_raw_fd(), &mut typed) {
            Ok(length @ 1..) => self.push(&typed[..length], Instant::now()),
            _ => vec![Key::Quit],
        }
    }

    /// Gives up on a sequence that has not ended in time. If it was only Esc, that is the key.
    pub fn expire(&mut self, now: Instant) -> Vec<Key> {
        let is_due = self.deadline.is_some_and(|it| now >= it);
        Vec::from_iter(is_due.then(|| self.take()).flatten())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn typed(reads: &[&[u8]]) -> Vec<Key> {
        let (mut keyboard, now) = (Keyboard::default(), Instant::now());
        let mut keys = Vec::from_iter(reads.iter().flat_map(|it| keyboard.push(it, now)));
        keys.extend(keyboard.expire(now + PATIENCE));
        keys
    }

    #[test]
    fn a_sequence_may_come_in_pieces_and_an_unknown_one_is_no_key() {
        assert_eq!(typed(&[b"\x1b[6", b"~"]), [Key::PageDown]);
        assert_eq!(typed(&[b"\x1b", b"O", b"Ad"]), [Key::Up, Key::Letter(b'd')]);
        assert_eq!(typed(&[b"\x1b[7$q"]), [Key::Quit]);
        assert_eq!(typed(&[b"\x1b[1;5Q\x1b[[Q\x1bOQ\x1b[6"]), []);
        assert_eq!(typed(&[b"\x1b"]), [Key::Back]);
    }

    #[test]
    fn ctrl_c_quits_after_any_input() {
        let mut random = fastrand::Rng::with_seed(1);
        let alphabet = b"\x1b\x1b[[O0167;~$A\xff\0";
        for _ in 0..5000 {
            let noise = Vec::from_iter(
                (0..random.usize(..50)).map(|_| alphabet[random.usize(..alphabet.len())]),
            );
            assert_eq!(typed(&[&noise, b"\x03"]).last(), Some(&Key::Quit));
        }
    }
}
