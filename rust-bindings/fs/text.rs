// SPDX-License-Identifier: GPL-2.0

//! The content of a file, or the bytes of a write.

use super::super::vectors::room_in;
use core::fmt;
use kernel::alloc::AllocError;
use kernel::iov::IovIterSource;
use kernel::prelude::*;

/// Text of any size. Short text needs no allocation.
pub(crate) struct Text {
    short: [u8; Self::SHORT],
    short_len: usize,
    /// All of the text, once it has outgrown `short`.
    long: KVVec<u8>,
    /// While the text must not allocate, the number of bytes that did not fit.
    missed: Option<usize>,
}

impl Text {
    const SHORT: usize = 128;

    /// Copies all of `source`.
    #[inline]
    pub(super) fn copy_from(source: &mut IovIterSource<'_>) -> Result<Self> {
        let (mut text, len) = (Self::default(), source.len());
        let copied = match text.short.get_mut(..len) {
            Some(short) => {
                text.short_len = len;
                source.copy_from_iter(short)
            }
            None => source.copy_from_iter_vec(&mut text.long, GFP_KERNEL_ACCOUNT)?,
        };
        (copied == len).then_some(text).ok_or(EFAULT)
    }

    /// Returns the text.
    pub(crate) fn bytes(&self) -> &[u8] {
        if self.long.is_empty() {
            self.short.get(..self.short_len).unwrap_or_default()
        } else {
            &self.long
        }
    }

    /// Appends `bytes`. This fails only if memory runs out.
    pub(crate) fn push(&mut self, bytes: &[u8]) -> fmt::Result {
        let mut short: &[u8] = &[];
        if self.long.is_empty() {
            let end = self.short_len.saturating_add(bytes.len());
            if let Some(room) = self.short.get_mut(self.short_len..end) {
                room.iter_mut()
                    .zip(bytes)
                    .for_each(|(to, from)| *to = *from);
                self.short_len = end;
                return Ok(());
            }
            short = self.short.get(..self.short_len).unwrap_or_default();
        }
        if let Some(missed) = &mut self.missed {
            if room_in(&self.long) < short.len().saturating_add(bytes.len()) {
                *missed = missed.saturating_add(bytes.len());
                return Ok(());
            }
        }
        let mut append = |bytes| {
            self.long
                .extend_from_slice(bytes, GFP_KERNEL_ACCOUNT)
                .map_err(|_| fmt::Error)
        };
        if !short.is_empty() {
            append(short)?;
        }
        append(bytes)
    }

    /// Fills the empty text by calling `write`, which may hold locks: nothing is allocated during
    /// the call. If the text does not fit, this makes room and calls `write` again.
    #[inline]
    pub(crate) fn fill<E: From<AllocError>>(
        &mut self,
        write: impl Fn(&mut Self) -> Result<(), E>,
    ) -> Result<(), E> {
        loop {
            self.missed = Some(0);
            let outcome = write(self);
            let missed = self.missed.take().unwrap_or(0);
            if missed == 0 || outcome.is_err() {
                return outcome;
            }
            let wanted = self.bytes().len().saturating_add(missed);
            self.clear();
            self.long.reserve(wanted, GFP_KERNEL_ACCOUNT)?;
        }
    }

    /// Empties the text.
    pub(crate) fn clear(&mut self) {
        self.short_len = 0;
        self.long.clear();
    }
}

impl Default for Text {
    fn default() -> Self {
        Self {
            short: [0; Self::SHORT],
            short_len: 0,
            long: KVVec::new(),
            missed: None,
        }
    }
}

impl fmt::Write for Text {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push(text.as_bytes())
    }
}
