// SPDX-License-Identifier: GPL-2.0

//! The groups that other programs make for one container, virtual machine or measurement.
//!
//! Such a group would come back empty at each boot and use up a class, or be in its maker's way.
//! Nothing marks it but its name.

use std::path::Path;

use crate::filesystem::path::GroupPath;
use crate::system::Kernel;

/// The directories in which runc and crun keep the state of each container, under its id.
const RUNTIME_STATES: [&str; 3] = ["/run/runc", "/run/crun", "/run/containerd/runc/default"];

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|it| it.is_ascii_digit())
}

/// Tells whether `name` is hexadecimal numbers of these `lengths`, with dashes between them.
fn is_id(name: &str, lengths: &[usize]) -> bool {
    name.bytes().all(|it| it.is_ascii_hexdigit() || it == b'-')
        && name.split('-').map(str::len).eq(lengths.iter().copied())
}

/// Returns the program that has made `group`, if it is a passing one.
pub fn maker(kernel: &dyn Kernel, group: &GroupPath) -> Option<&'static str> {
    let name = std::str::from_utf8(group.name()).ok()?;
    let is_numbered = |prefix| {
        let rest = name.strip_prefix(prefix);
        rest.and_then(|it: &str| it.split('-').next())
            .is_some_and(is_number)
    };
    let has_state = |directory: &&str| kernel.exists(&Path::new(directory).join(name));
    // libvirt's are `qemu-ID-NAME-vcpus_LIST`, and a pod's monitor group has the pod's UID.
    if is_numbered("qemu-") && name.contains("-vcpus_") {
        Some("libvirt")
    } else if name.strip_prefix("COS").is_some_and(is_number) || is_numbered("pqos-") {
        Some("pqos")
    } else if group.is_monitor() && name.starts_with("cadvisor-") {
        Some("cAdvisor")
    } else if is_id(name, &[64]) || is_id(name, &[8, 4, 4, 4, 12]) {
        Some("a container runtime")
    } else {
        let is_container = !name.is_empty() && RUNTIME_STATES.iter().any(has_state);
        is_container.then_some("a container runtime")
    }
}
