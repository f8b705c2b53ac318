// SPDX-License-Identifier: GPL-2.0

//! The pool of RMIDs, and sets of them.

use crate::support::assert_refused;
use resctrl_model::ids::{Rmid, RmidSet};
use resctrl_model::monitoring::rmid_pool::{RmidPool, Slot};
use resctrl_model::refusal::Errno::{EBUSY, ENOSPC};

pub fn pool(rmids: usize) -> RmidPool<Vec<Slot>> {
    RmidPool::new(vec![Slot::default(); rmids])
}

pub fn take_all(pool: &mut RmidPool<Vec<Slot>>) -> Vec<u16> {
    std::iter::from_fn(|| pool.take().ok())
        .take(5000)
        .map(|rmid| rmid.0)
        .collect()
}

#[test]
fn every_rmid_but_the_default_is_handed_out_in_order() {
    for rmids in [1, 2, 72, 4096] {
        assert_eq!(take_all(&mut pool(rmids.into())), Vec::from_iter(1..rmids));
    }
}

#[test]
fn exhaustion_is_enospc_and_limbo_is_ebusy_until_every_domain_drains() {
    let mut pool = pool(4);
    take_all(&mut pool);
    assert_refused(pool.take(), ENOSPC, "out of RMIDs");
    pool.give_back(Rmid(2), 2);
    for _ in 0..2 {
        assert_refused(pool.take(), EBUSY, "max_threshold_occupancy");
        pool.drained(Rmid(2));
    }
    assert_eq!(pool.take(), Ok(Rmid(2)));
    assert_refused(pool.take(), ENOSPC, "out of RMIDs");
}

#[test]
fn a_freed_rmid_joins_the_back_of_the_queue() {
    let mut pool = pool(6);
    let [first, second, third] = [(); 3].map(|()| pool.take().unwrap());
    pool.give_back(first, 1);
    pool.give_back(third, 0);
    pool.drained(first);
    pool.give_back(second, 0);
    assert_eq!(take_all(&mut pool), [4, 5, 3, 1, 2]);
}

#[test]
fn draining_an_rmid_outside_limbo_frees_nothing() {
    let mut pool = pool(3);
    pool.take().unwrap();
    [0, 1, 2, 3]
        .into_iter()
        .for_each(|rmid| pool.drained(Rmid(rmid)));
    assert_eq!(take_all(&mut pool), [2]);
}

#[test]
fn a_set_lists_its_members_across_words() {
    let mut set = RmidSet::default();
    assert!(set.is_empty());
    [4095, 64, 63, 0, 64]
        .into_iter()
        .for_each(|rmid| set.insert(Rmid(rmid)));
    assert_eq!(Vec::from_iter(set.iter()), [0, 63, 64, 4095].map(Rmid));
    assert_eq!([64, 64].map(|rmid| set.remove(Rmid(rmid))), [true, false]);
    assert_eq!(set.first_from(Rmid(64)), Some(Rmid(4095)));
}
