// SPDX-License-Identifier: GPL-2.0

//! What the `kernel` crate's vectors lack.
//!
//! An allocation that is charged to a memory cgroup can sleep for seconds if the cgroup is over its
//! limit. [`Reserved`] and [`lock_with_room`] keep such allocations away from shared locks.

use core::fmt;
use core::ops::{Deref, DerefMut};
use kernel::alloc::{flags::GFP_NOWAIT, AllocError, Allocator, Flags};
use kernel::prelude::*;
use kernel::sync::{Mutex, MutexGuard};

/// Returns a vector of `count` results of `make`.
pub(crate) fn filled<T, A: Allocator>(
    count: usize,
    make: impl Fn() -> T,
) -> Result<Vec<T, A>, AllocError> {
    fill(count, make, GFP_KERNEL)
}

/// Like [`filled`], but charges the memory to the caller's memory cgroup.
pub(crate) fn charged<T, A: Allocator>(
    count: usize,
    make: impl Fn() -> T,
) -> Result<Vec<T, A>, AllocError> {
    fill(count, make, GFP_KERNEL_ACCOUNT)
}

fn fill<T, A: Allocator>(
    count: usize,
    make: impl Fn() -> T,
    flags: Flags,
) -> Result<Vec<T, A>, AllocError> {
    let mut vector = Vec::with_capacity(count, flags)?;
    (0..count).try_for_each(|_| vector.push(make(), flags))?;
    Ok(vector)
}

/// A charged vector that is filled without allocating. It drops and counts what does not fit.
///
/// Clear and fill it under a lock, release the lock, and repeat while [`Reserved::grow`] says so.
pub(crate) struct Reserved<T> {
    items: KVVec<T>,
    missed: usize,
}

impl<T> Reserved<T> {
    /// Creates a vector with room for `capacity` items.
    pub(crate) fn new(capacity: usize) -> Result<Self, AllocError> {
        let items = KVVec::with_capacity(capacity, GFP_KERNEL_ACCOUNT)?;
        Ok(Self { items, missed: 0 })
    }

    /// Removes all items.
    pub(crate) fn clear(&mut self) {
        self.items.clear();
        self.missed = 0;
    }

    /// Appends `item` if it fits.
    #[inline]
    pub(crate) fn push(&mut self, item: T) {
        if self.items.push_within_capacity(item).is_err() {
            self.missed = self.missed.saturating_add(1);
        }
    }

    /// If any item did not fit, empties the vector, makes room for all and returns true.
    pub(crate) fn grow(&mut self) -> Result<bool, AllocError> {
        if self.missed == 0 {
            return Ok(false);
        }
        let wanted = self.items.len().saturating_add(self.missed);
        self.clear();
        // Leave some room for what is added before the next attempt.
        self.items
            .reserve(wanted.saturating_add(wanted / 4), GFP_KERNEL_ACCOUNT)?;
        Ok(true)
    }
}

impl Reserved<u8> {
    /// Appends `bytes` if they fit.
    pub(crate) fn extend(&mut self, bytes: &[u8]) {
        let fits = bytes.len() <= room_in(&self.items);
        // With enough room, extending does not allocate.
        if !fits || self.items.extend_from_slice(bytes, GFP_NOWAIT).is_err() {
            self.missed = self.missed.saturating_add(bytes.len());
        }
    }
}

impl<T> Default for Reserved<T> {
    fn default() -> Self {
        Self {
            items: KVVec::new(),
            missed: 0,
        }
    }
}

impl<T> Deref for Reserved<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.items
    }
}

impl<T> DerefMut for Reserved<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.items
    }
}

impl fmt::Write for Reserved<u8> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.extend(text.as_bytes());
        Ok(())
    }
}

/// Returns the number of items that `vector` can take without allocating.
pub(super) fn room_in<T, A: Allocator>(vector: &Vec<T, A>) -> usize {
    vector.capacity().saturating_sub(vector.len())
}

/// Takes `lock`, with room for `count` more items in the vector that `select` finds in its data.
/// The memory is charged, and is allocated while the lock is not held.
pub(crate) fn lock_with_room<S: Unpin, T>(
    lock: &Mutex<S>,
    select: fn(&mut S) -> &mut KVec<T>,
    count: usize,
) -> Result<MutexGuard<'_, S>> {
    let mut larger = KVec::new();
    loop {
        let mut guard = lock.lock();
        let vector = select(&mut guard);
        let wanted = vector.len().saturating_add(count);
        if wanted <= vector.capacity() {
            return Ok(guard);
        }
        if wanted <= larger.capacity() {
            for item in core::mem::replace(vector, larger) {
                vector.push_within_capacity(item)?;
            }
            return Ok(guard);
        }
        drop(guard);
        larger = KVec::with_capacity(wanted.saturating_mul(2), GFP_KERNEL_ACCOUNT)?;
    }
}
