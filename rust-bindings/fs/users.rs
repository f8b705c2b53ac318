// SPDX-License-Identifier: GPL-2.0

//! Counts the filesystem's mounts and mount contexts, so that unregistering can wait for them.

use super::super::word::Word;
use kernel::prelude::*;
use kernel::sync::atomic::{Acquire, Atomic, Full};
use kernel::time::{delay::fsleep, Delta};

static USERS: Atomic<usize> = Atomic::new(0);
static CLOSED: Word = Word::new(0);

/// One mount or mount context. [`close`] does not return while one exists.
pub(super) struct User(());

impl User {
    /// Creates a user, unless [`close`] has been called.
    pub(super) fn new() -> Result<Self> {
        USERS.fetch_add(1, Full);
        let user = Self(());
        (CLOSED.get() == 0).then_some(user).ok_or(ENODEV)
    }
}

impl Drop for User {
    fn drop(&mut self) {
        USERS.fetch_add(usize::MAX, Full);
    }
}

/// Refuses new users, and waits until the last one has been dropped.
pub(super) fn close() {
    CLOSED.swap(1);
    while USERS.load(Acquire) != 0 {
        fsleep(Delta::from_millis(10));
    }
}
