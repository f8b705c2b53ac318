// SPDX-License-Identifier: GPL-2.0

//! What the path of a cgroup says about the service in it, and where systemd puts a unit.

use resctrl_model::membership::cgroup_path;

use crate::filesystem::path::Cgroup;
use crate::system::Unit;

/// The kinds of unit that have a cgroup.
const UNIT_SUFFIXES: [&str; 6] = [".service", ".scope", ".slice", ".socket", ".mount", ".swap"];

/// systemd puts `_` before a name that could clash with a file of one of these.
const CONTROLLERS: [&str; 8] = [
    "cpu", "cpuacct", "cpuset", "io", "blkio", "memory", "devices", "pids",
];

/// The number of hexadecimal digits in a container's id.
const ID_DIGITS: usize = 64;

/// Tells whether systemd would take `name` for that of a unit with a cgroup.
pub fn is_unit_name(name: &str) -> bool {
    let is_allowed = |it: char| it.is_ascii_alphanumeric() || ":-_.\\@".contains(it);
    name.chars().all(is_allowed) && UNIT_SUFFIXES.iter().any(|it| name.ends_with(it))
}

fn last_name(cgroup: &Cgroup) -> Option<&str> {
    std::str::from_utf8(cgroup_path::names(&cgroup.0).last()?).ok()
}

/// Returns the name of the system's unit that has `cgroup`.
///
/// Only slices lie above such a unit. A user's manager and a container have units of their own,
/// whose names must not be taken for the system's.
pub fn unit(cgroup: &Cgroup) -> Option<&str> {
    let names: Vec<_> = cgroup_path::names(&cgroup.0).collect();
    let in_slices = names.iter().rev().skip(1).all(|it| it.ends_with(b".slice"));
    let name = last_name(cgroup)?;
    Some(name.strip_prefix('_').unwrap_or(name)).filter(|it| in_slices && is_unit_name(it))
}

/// Returns the cgroup that `unit` has whenever it runs.
pub fn of_unit(unit: &Unit) -> Cgroup {
    let mut names = Vec::new();
    // `a-b.slice` lies in `a.slice`, and `-.slice` is the root.
    let slice = unit.slice.strip_suffix(".slice").filter(|&it| it != "-");
    if let Some(slice) = slice {
        let ends = slice.match_indices('-').map(|(at, _)| at);
        names.extend(
            ends.chain([slice.len()])
                .map(|end| format!("{}.slice", &slice[..end])),
        );
    }
    names.push(unit.name.clone());
    let escaped = names.iter().map(|name| {
        let stem = name.rsplit_once('.').map_or("", |it| it.0);
        let clashes = name.starts_with(['_', '.']) || name.starts_with("cgroup.");
        match clashes || CONTROLLERS.contains(&stem) {
            true => format!("/_{name}"),
            false => format!("/{name}"),
        }
    });
    Cgroup(String::from_iter(escaped).into())
}

/// Returns the cgroup of the slice `name`. The name alone says where that is.
pub fn of_slice(name: &[u8]) -> Option<Cgroup> {
    let name = std::str::from_utf8(name)
        .ok()
        .filter(|it| is_unit_name(it))?;
    let stem = name.strip_suffix(".slice")?;
    let parent = stem.rsplit_once('-').map_or("-", |it| it.0);
    let unit = Unit {
        name: name.into(),
        slice: format!("{parent}.slice"),
    };
    (!stem.split('-').any(str::is_empty)).then(|| of_unit(&unit))
}

/// Returns the UID of the pod that has `cgroup`, under either of Kubernetes' cgroup drivers.
pub fn pod_uid(cgroup: &Cgroup) -> Option<String> {
    let name = last_name(cgroup)?;
    let uid = match name.strip_suffix(".slice") {
        Some(slice) => slice.rsplit_once("-pod")?.1,
        None => name.strip_prefix("pod")?,
    };
    let is_uid = uid.len() >= 32
        && uid
            .bytes()
            .all(|it| it.is_ascii_hexdigit() || b"-_".contains(&it));
    is_uid.then(|| uid.replace('_', "-"))
}

/// Returns the id of the container that has `cgroup`. Every runtime ends the name with it.
pub fn container_id(cgroup: &Cgroup) -> Option<&str> {
    let name = last_name(cgroup)?;
    let name = name.strip_suffix(".scope").unwrap_or(name);
    let (runtime, id) = name.rsplit_once('-').unwrap_or(("", name));
    let is_id = id.len() == ID_DIGITS && id.bytes().all(|it| it.is_ascii_hexdigit());
    // conmon watches a container from outside it.
    (is_id && !runtime.ends_with("conmon")).then_some(id)
}

/// Undoes systemd's `\xNN`.
fn unescape(name: &str) -> Vec<u8> {
    let mut parts = name.split("\\x");
    let mut bytes = Vec::from(parts.next().unwrap_or_default());
    for part in parts {
        let byte = part.get(..2).and_then(|it| u8::from_str_radix(it, 16).ok());
        match byte {
            Some(byte) => bytes.extend([byte].into_iter().chain(part.bytes().skip(2))),
            None => bytes.extend("\\x".bytes().chain(part.bytes())),
        }
    }
    bytes
}

/// Returns the name of the libvirt machine that has `cgroup`, with systemd or without.
pub fn machine(cgroup: &Cgroup) -> Option<Vec<u8>> {
    let name = last_name(cgroup)?;
    let full = match name.strip_prefix("machine-") {
        Some(scope) => unescape(scope.strip_suffix(".scope")?),
        None => name.rsplit_once(".libvirt-")?.0.into(),
    };
    // The number changes at each start.
    let [_driver, number, name] = full.splitn(3, |&it| it == b'-').collect::<Vec<_>>()[..] else {
        return None;
    };
    let is_number = !number.is_empty() && number.iter().all(u8::is_ascii_digit);
    is_number.then(|| name.to_vec())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cgroup(path: &str) -> Cgroup {
        Cgroup(path.into())
    }

    #[test]
    fn a_unit_is_found_where_systemd_puts_it() {
        for (name, slice, path) in [
            ("a.service", "system.slice", "/system.slice/a.service"),
            ("cpu.service", "system.slice", "/system.slice/_cpu.service"),
            ("a-b.slice", "a.slice", "/a.slice/a-b.slice"),
            ("a.slice", "-.slice", "/a.slice"),
            (
                "a-b@1.service",
                r"system-a\x2db.slice",
                r"/system.slice/system-a\x2db.slice/a-b@1.service",
            ),
        ] {
            let (name, slice) = (name.to_owned(), slice.to_owned());
            assert_eq!(unit(&cgroup(path)), Some(&*name));
            assert_eq!(of_unit(&Unit { name, slice }), cgroup(path));
        }
    }

    #[test]
    fn a_machine_has_its_name_without_its_number() {
        for (path, name) in [
            (
                r"/machine.slice/machine-qemu\x2d12\x2dweb\x2d1.scope",
                Some("web-1"),
            ),
            (
                "/machine/qemu-3-web.example.libvirt-qemu",
                Some("web.example"),
            ),
            (r"/machine.slice/machine-my\x2down\x2droot.scope", None),
        ] {
            assert_eq!(machine(&cgroup(path)), name.map(Vec::from), "{path}");
        }
    }
}
