// SPDX-License-Identifier: GPL-2.0

//! Other programs' locks, and namespaces.

use std::path::Path;
use std::time::Duration;

use libresctrl::system::{Clock, LockKind, Mounts, Resctrl};
use libresctrl::{Error, Notice};

use crate::support::{Host, Model, DRY_RUN, KEEP};

#[test]
fn the_wait_for_the_lock_ends_after_ten_seconds_or_at_a_signal_and_names_the_holder() {
    for seconds in [10, 3] {
        let host = Host::with("", "a: ");
        let _held = host.0.try_lock(Path::new(""), LockKind::Shared).unwrap();
        let (start, wait) = (host.0.now(), Duration::from_secs(seconds));
        if seconds < 10 {
            host.0.signal_after(wait);
        }
        let error = host.apply("b: ", KEEP).unwrap_err().to_string();
        assert!(error.ends_with(&format!("process {}", std::process::id())));
        assert_eq!(host.0.now() - start, wait);
        assert!(host.changes().is_empty());
    }
}

#[test]
fn a_mount_that_would_vanish_is_not_made() {
    let host = Host::unmounted(Model::IceLake);
    host.0.unshare();
    for how in [DRY_RUN, KEEP] {
        assert!(matches!(host.apply("a: ", how), Err(Error::WouldVanish(_))));
    }
    assert!(host.0.resctrl().unwrap().is_none());
}

#[test]
fn a_cgroup_namespace_is_named_when_a_change_concerns_cgroups() {
    let host = Host::with("", "");
    host.0.unshare();
    host.apply("a: ", KEEP).unwrap();
    assert!(host.0.take_notices().is_empty());
    host.apply("a: {cgroups: [/x]}", KEEP).unwrap();
    let notices = host.0.take_notices();
    assert!(matches!(notices[..], [Notice::CgroupNamespace(_)]));
}
