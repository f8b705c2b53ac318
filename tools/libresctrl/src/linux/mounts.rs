// SPDX-License-Identifier: GPL-2.0

//! The mount table, mounting, and the namespaces that affect them.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::{fs, io, process, thread};

use nix::mount::MsFlags;
use nix::sched::{setns, unshare, CloneFlags};
use procfs_core::process::{MountInfo, MountOptFields};
use resctrl_model::text;
use resctrl_model::text::quoting::Escaped;

use super::directory::Directory;
use super::Linux;
use crate::system::{Cgroups, MountEntry, Mounts};
use crate::text::names::unescape;

const OWN_TABLE: &str = "/proc/self/mountinfo";

/// The kernel gives its first namespaces of these kinds fixed numbers.
const FIRST_CGROUP_NAMESPACE: &str = "cgroup:[4026531835]";
const FIRST_PID_NAMESPACE: &str = "pid:[4026531836]";

/// Parses a line of `mountinfo`. The `procfs` crate takes only UTF-8, and does not decode `\ooo`.
/// So bytes that are not printable ASCII are first escaped as `\ooo` too, and the mount point is
/// decoded afterwards.
fn parse(line: &[u8]) -> Option<MountInfo> {
    let mut ascii = String::with_capacity(line.len());
    for &byte in line {
        match byte {
            b' '..=b'~' => ascii.push(byte.into()),
            _ => ascii += &Escaped(&[byte]).to_string(),
        }
    }
    // A mount's source may be empty, and procfs would then miss a field.
    let mut mount = MountInfo::from_line(&ascii.replace("  ", " none ")).ok()?;
    let point = unescape(mount.mount_point.as_os_str().as_bytes());
    mount.mount_point = OsString::from_vec(point).into();
    Some(mount)
}

/// Iterates over the mounts of the type `kind` in `table`.
fn of_kind<'a>(table: &'a [u8], kind: &'a str) -> impl Iterator<Item = MountInfo> + 'a {
    // Every scrape comes here, and a container host has thousands of mounts of other types.
    let has_kind = |line: &&[u8]| {
        let mut fields = line.rsplit(|&byte| byte == b' ');
        fields.nth(2) == Some(kind.as_bytes())
    };
    let lines = table.split(|&byte| byte == b'\n').filter(has_kind);
    lines.filter_map(parse)
}

/// Finds the top of a filesystem of the type `kind` in `table`. A writable mount is preferred.
fn find_in(table: &[u8], kind: &str) -> Option<MountInfo> {
    let tops = of_kind(table, kind).filter(|mount| mount.root == "/");
    tops.min_by_key(|mount| mount.mount_options.contains_key("ro"))
}

/// Finds the top of this process's cgroup namespace below a mount that is older than the namespace.
///
/// The root of such a mount shows as `/../..`, which tells only how deep that top lies. It is the
/// directory at that depth below which this process is where `/proc/self/cgroup` says.
fn namespace_top(mount: MountInfo) -> Option<PathBuf> {
    let mut candidates = vec![mount.mount_point];
    for step in Path::new(&mount.root).components().skip(1) {
        if step != Component::ParentDir {
            return None;
        }
        let entries = candidates.iter().flat_map(fs::read_dir).flatten().flatten();
        let children = entries.filter(|it| it.file_type().is_ok_and(|kind| kind.is_dir()));
        candidates = children.map(|entry| entry.path()).collect();
    }
    let cgroups = fs::read("/proc/self/cgroup").ok()?;
    let own = text::lines(&cgroups).find_map(|line| line.strip_prefix(b"0::/"))?;
    let threads = Path::new(OsStr::from_bytes(own)).join("cgroup.threads");
    let id = process::id().to_string();
    candidates.into_iter().find(|top| {
        let list = fs::read_to_string(top.join(&threads));
        list.is_ok_and(|list| list.lines().any(|line| line == id))
    })
}

/// Names this process's namespace of that kind, such as `mnt:[4026532190]`.
fn namespace(kind: &str) -> Option<String> {
    let link = fs::read_link(format!("/proc/self/ns/{kind}")).ok()?;
    Some(link.display().to_string())
}

/// Tells whether a mount on `point`, made in the namespace whose table is `own`, appears in the one
/// whose table is `outer`. Without that table, it tells whether the mount can appear in any other.
fn propagates(point: &Path, own: &[u8], outer: Option<&[u8]>) -> bool {
    let below = text::lines(own).filter_map(parse);
    let below = below.filter(|mount| point.starts_with(&mount.mount_point));
    let Some(parent) = below.max_by_key(|mount| mount.mount_point.as_os_str().len()) else {
        return true;
    };
    let peer_group = parent.opt_fields.iter().find_map(|field| match field {
        MountOptFields::Shared(group) => Some(*group),
        _ => None,
    });
    let follows = |field: &MountOptFields| match field {
        MountOptFields::Shared(group) | MountOptFields::Master(group) => Some(*group) == peer_group,
        _ => false,
    };
    let receives = |it: MountInfo| it.mnt_id == parent.mnt_id || it.opt_fields.iter().any(follows);
    outer.map_or(peer_group.is_some(), |table| {
        text::lines(table).filter_map(parse).any(receives)
    })
}

impl Mounts for Linux {
    fn resctrl(&self) -> io::Result<Option<MountEntry>> {
        let mount = find_in(&fs::read(OWN_TABLE)?, "resctrl");
        Ok(mount.map(|mount| MountEntry {
            files: Arc::new(Directory(mount.mount_point.clone())),
            point: mount.mount_point,
            options: mount.super_options.into_keys().collect(),
        }))
    }

    fn cgroups(&self) -> io::Result<Option<Arc<dyn Cgroups>>> {
        let table = fs::read(OWN_TABLE)?;
        let top = find_in(&table, "cgroup2").map(|mount| mount.mount_point);
        let top = top.or_else(|| of_kind(&table, "cgroup2").find_map(namespace_top));
        Ok(top.map(|top| Arc::new(Directory(top)) as _))
    }

    fn cgroup_namespace(&self) -> Option<String> {
        namespace("cgroup").filter(|name| name != FIRST_CGROUP_NAMESPACE)
    }

    fn private_namespace(&self, point: &Path) -> Option<String> {
        // In a pid namespace, process 1 is not the machine's.
        let outer = match namespace("pid").is_none_or(|name| name == FIRST_PID_NAMESPACE) {
            true => Some(fs::read("/proc/1/mountinfo").ok()?),
            false => None,
        };
        let own = fs::read(OWN_TABLE).ok()?;
        namespace("mnt").filter(|_| !propagates(point, &own, outer.as_deref()))
    }

    fn mount(&self, point: &Path, options: &str) -> io::Result<()> {
        let (kind, flags) = (Some("resctrl"), MsFlags::empty());
        Ok(nix::mount::mount(kind, point, kind, flags, Some(options))?)
    }

    fn mount_for_machine(&self, point: &Path, options: &str) -> io::Result<()> {
        // Only a thread with a root directory of its own may change its mount namespace.
        let enter_and_mount = || {
            let namespace = fs::File::open("/proc/1/ns/mnt")?;
            unshare(CloneFlags::CLONE_FS)?;
            setns(namespace, CloneFlags::CLONE_NEWNS)?;
            self.mount(point, options)
        };
        let joined = thread::scope(|scope| scope.spawn(enter_and_mount).join());
        joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    fn unmount(&self, point: &Path) -> io::Result<()> {
        Ok(nix::mount::umount(point)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_writable_top_is_found_whatever_its_name() {
        let table = b"30 1 0:9 / /\xff rw - tmpfs resctrl rw\n\
                      31 1 0:8 / /read-only ro,relatime - resctrl resctrl rw,cdp\n\
                      32 1 0:8 /db /part rw - resctrl resctrl rw,cdp\n\
                      33 1 0:8 / /a\\040\xc2\xa0\xff rw shared:4 - resctrl resctrl rw,cdp\n";
        let mount = find_in(table, "resctrl").unwrap();
        assert_eq!(mount.mount_point.as_os_str().as_bytes(), b"/a \xc2\xa0\xff");
        assert!(mount.super_options.contains_key("cdp"));
        assert!(find_in(table, "cgroup2").is_none());
    }

    #[test]
    fn a_mount_reaches_the_machine_only_from_its_own_namespace_or_a_peer() {
        let table = |id: u32, fields: &str| {
            format!(
                "{id}0 1 8:1 / / rw shared:1 - ext4 /dev/sda rw\n\
                 {id}1 {id}0 0:5 / /sys rw {fields}- sysfs sysfs rw\n"
            )
        };
        for (own, outer, expected) in [
            (table(2, ""), Some(table(2, "")), true),
            (table(3, "shared:7 "), Some(table(2, "shared:7 ")), true),
            (table(3, ""), Some(table(2, "shared:7 ")), false),
            // A unit with `PrivateMounts=yes`.
            (
                table(3, "shared:9 master:7 "),
                Some(table(2, "shared:7 ")),
                false,
            ),
            (table(3, "shared:7 "), None, true),
            (table(3, ""), None, false),
        ] {
            let (point, outer) = (Path::new("/sys/fs/resctrl"), outer.as_deref());
            let answer = propagates(point, own.as_bytes(), outer.map(str::as_bytes));
            assert_eq!(answer, expected, "{own} and {outer:?}");
        }
    }

    #[test]
    fn a_mount_needs_no_source() {
        let mount = find_in(b"31 1 0:8 / /r rw - resctrl  rw,cdp\n", "resctrl").unwrap();
        assert!(mount.super_options.contains_key("cdp"));
    }
}
