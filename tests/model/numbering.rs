// SPDX-License-Identifier: GPL-2.0

//! Inode numbers.

use resctrl_model::ids::DomainId;
use resctrl_model::numbering::{in_domain, in_group, of_group, Serials, SERIAL_WORDS};
use std::collections::HashSet;

#[test]
fn numbers_differ_among_live_groups_however_many_have_gone() {
    let mut serials = Serials::new(vec![0; SERIAL_WORDS]);
    let (mut live, mut directories) = (vec![0], HashSet::new());
    for made in 0..200_000 {
        let serial = serials.next_free();
        serials.take(serial);
        assert!(directories.insert(of_group(serial)));
        // Some of the groups that stay have serials whose low bits a later serial would repeat.
        if made % 4096 < 3 {
            live.push(serial);
        } else {
            serials.give_back(serial);
        }
    }
    let mut numbers = HashSet::new();
    for serial in live {
        let mut own = vec![of_group(serial)];
        own.extend([1, 2, 32_766].map(|key| in_group(serial, key)));
        for (domain, part) in [(0, 0), (0, 7), (1, 0), (1023, 7)] {
            own.extend((0..4).map(|entry| in_domain(serial, DomainId(domain), part, entry)));
        }
        assert!(
            own.into_iter().all(|it| it != 0 && numbers.insert(it)),
            "{serial}"
        );
    }
}
