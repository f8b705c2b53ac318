// SPDX-License-Identifier: GPL-2.0

//! A sort that cannot panic.
//!
//! The sort in `core` can call a panic function. objtool does not know that this function never
//! returns, and so warns with newer compilers.

/// Sorts `items` by `key`, in place, with heapsort.
pub fn by_key<T, K: Ord + ?Sized>(items: &mut [T], key: impl Fn(&T) -> &K) {
    let sink = |heap: &mut [T], mut parent: usize| loop {
        let left = parent.saturating_mul(2).saturating_add(1);
        let family = [left, left.saturating_add(1), parent];
        // A missing child compares as `None`, which is least. Among equal keys `max_by_key` returns
        // the last, so the parent stays in place.
        match family.into_iter().max_by_key(|&it| heap.get(it).map(&key)) {
            Some(child) if child != parent => {
                heap.swap(core::mem::replace(&mut parent, child), child)
            }
            _ => break,
        }
    };
    for parent in (0..items.len() / 2).rev() {
        sink(items, parent);
    }
    for end in (1..items.len()).rev() {
        items.swap(0, end);
        sink(items.get_mut(..end).unwrap_or_default(), 0);
    }
}
