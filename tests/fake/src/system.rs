// SPDX-License-Identifier: GPL-2.0

//! The library's traits, on the fake.

use std::collections::BTreeSet;
use std::io;
use std::path::Path;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant, SystemTime};

use libresctrl::filesystem::cpus::Cpus;
use libresctrl::filesystem::path::Cgroup;
use libresctrl::filesystem::MOUNT_POINT;
use libresctrl::system::{
    CgroupEvents, Cgroups, Clock, Daemon, Guard, Kernel, LockKind, MountEntry, Mounts, PerfEvents,
    Resctrl,
};
use resctrl_model::allocation::layout::Options;
use resctrl_model::ids::Rmid;
use resctrl_model::membership::cgroup_path;

use crate::groups::Mounted;
use crate::old_driver::OldDriver;
use crate::{fail, Fake, Operation};

/// Returns a guard, and a reference that tells whether the guard is still held.
fn guard() -> (Guard, Weak<()>) {
    let guard = Arc::new(());
    let watcher = Arc::downgrade(&guard);
    (Box::new(guard), watcher)
}

impl Resctrl for Fake {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        self.call(Operation::Read, path, b"", |it, rmids| it.read(rmids, path))
    }

    fn write(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        self.call(Operation::Write, path, bytes, |it, rmids| {
            it.write(rmids, path, bytes)
        })
    }

    fn mkdir(&self, path: &Path) -> io::Result<()> {
        self.call(Operation::Mkdir, path, b"", |it, rmids| {
            it.mkdir(rmids, path)
        })
    }

    fn rmdir(&self, path: &Path) -> io::Result<()> {
        self.call(Operation::Rmdir, path, b"", |it, rmids| {
            it.rmdir(rmids, path)
        })
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let text = to.as_os_str().as_encoded_bytes();
        self.call(Operation::Rename, from, text, |it, _| it.rename(from, to))
    }

    fn subdirectories(&self, path: &Path) -> io::Result<Vec<Vec<u8>>> {
        self.call(Operation::List, path, b"", |it, _| it.list(path))
    }

    fn exists(&self, path: &Path) -> bool {
        let machine = &mut *self.machine();
        let mounted = machine.mounted.as_mut();
        mounted.is_some_and(|it| it.exists(&machine.rmids, path))
    }

    fn attribute(&self, path: &Path, name: &str) -> io::Result<Vec<u8>> {
        self.call(Operation::Read, path, name.as_bytes(), |it, _| {
            let value = it.attributes(path)?.get(name);
            value.cloned().map_or(fail(libc::ENODATA), Ok)
        })
    }

    fn set_attribute(&self, path: &Path, name: &str, value: &[u8]) -> io::Result<()> {
        self.call(Operation::SetAttribute, path, value, |it, _| {
            it.attributes(path)?.insert(name.into(), value.into());
            Ok(())
        })
    }

    fn try_lock(&self, path: &Path, kind: LockKind) -> io::Result<Guard> {
        if !Resctrl::exists(self, path) {
            return fail(libc::ENOENT);
        }
        let machine = &mut *self.machine();
        machine.locks.retain(|(.., held)| held.strong_count() > 0);
        let mut rivals = machine.locks.iter().filter(|lock| lock.0 == path);
        if rivals.any(|lock| [lock.1, kind].contains(&LockKind::Exclusive)) {
            return fail(libc::EWOULDBLOCK);
        }
        let (guard, watcher) = guard();
        machine.mount_users.push(watcher.clone());
        machine.locks.push((path.to_owned(), kind, watcher));
        Ok(guard)
    }

    /// Every lock is held by the test's own process.
    fn lock_holders(&self, path: &Path) -> Vec<u32> {
        let locks = &self.machine().locks;
        let is_held = locks
            .iter()
            .any(|it| it.0 == path && it.2.strong_count() > 0);
        Vec::from_iter(is_held.then(std::process::id))
    }

    fn keep_mounted(&self) -> io::Result<Guard> {
        let (guard, watcher) = guard();
        self.machine().mount_users.push(watcher);
        Ok(guard)
    }
}

impl Mounts for Fake {
    fn resctrl(&self) -> io::Result<Option<MountEntry>> {
        let machine = self.machine();
        Ok(machine.mounted.as_ref().map(|mounted| MountEntry {
            point: MOUNT_POINT.into(),
            options: mounted.layout.options.names().map(String::from).collect(),
            files: match machine.has_old_driver {
                true => Arc::new(OldDriver::new(self.clone())),
                false => Arc::new(self.clone()),
            },
        }))
    }

    fn cgroups(&self) -> io::Result<Option<Arc<dyn Cgroups>>> {
        Ok(Some(Arc::new(self.clone())))
    }

    fn cgroup_namespace(&self) -> Option<String> {
        self.machine()
            .has_own_namespaces
            .then(|| "cgroup:[1]".into())
    }

    fn private_namespace(&self, _point: &Path) -> Option<String> {
        self.machine().has_own_namespaces.then(|| "mnt:[2]".into())
    }

    fn mount(&self, _point: &Path, list: &str) -> io::Result<()> {
        let mut options = Options::default();
        for name in list.split_terminator(',') {
            match options.flag(name.as_bytes()) {
                Some(flag) => *flag = true,
                None => return fail(libc::EINVAL),
            }
        }
        let machine = &mut *self.machine();
        if machine.mounted.is_some() {
            return fail(libc::EBUSY);
        }
        let mounted = Mounted::new(&machine.processor, options);
        let mut mounted = mounted.or_else(|refusal| fail(refusal.errno() as i32))?;
        for (&id, cgroup) in &machine.threads {
            mounted.members.start_thread(id, cgroup);
        }
        machine.mounted = Some(mounted);
        Ok(())
    }

    fn mount_for_machine(&self, point: &Path, list: &str) -> io::Result<()> {
        self.mount(point, list)
    }

    fn unmount(&self, _point: &Path) -> io::Result<()> {
        let machine = &mut *self.machine();
        machine.mount_users.retain(|user| user.strong_count() > 0);
        if !machine.mount_users.is_empty() {
            return fail(libc::EBUSY);
        }
        let Some(mounted) = machine.mounted.take() else {
            return fail(libc::EINVAL);
        };
        for &index in mounted.groups.keys().skip(1) {
            machine.rmids.retire(Rmid(index));
        }
        Ok(())
    }
}

impl Fake {
    /// Lists the threads in or below `cgroup`, each with the child of `cgroup` that it is under.
    fn threads_below(&self, cgroup: &Cgroup) -> Vec<(u32, Option<Vec<u8>>)> {
        let top = cgroup.0.strip_suffix(b"/").unwrap_or(&cgroup.0);
        let below = |(&id, path): (&u32, &Vec<u8>)| {
            let mut names = cgroup_path::names(cgroup_path::seen_from(top, path)?);
            Some((id, names.next().map(Vec::from)))
        };
        self.machine().threads.iter().filter_map(below).collect()
    }
}

impl Cgroups for Fake {
    fn children(&self, cgroup: &Cgroup) -> io::Result<Vec<Vec<u8>>> {
        let names = self.threads_below(cgroup).into_iter().filter_map(|it| it.1);
        Ok(BTreeSet::from_iter(names).into_iter().collect())
    }

    fn threads(&self, cgroup: &Cgroup) -> io::Result<Vec<u32>> {
        let threads = self.threads_below(cgroup).into_iter();
        Ok(threads.filter(|it| it.1.is_none()).map(|it| it.0).collect())
    }

    fn id(&self, cgroup: &Cgroup) -> io::Result<u64> {
        match self.threads_below(cgroup).is_empty() {
            true => fail(libc::ENOENT),
            false => Ok(1),
        }
    }

    /// The fake has no inotify, so the library reads the hierarchy once a second.
    fn events(&self) -> io::Result<Box<dyn CgroupEvents>> {
        fail(libc::EMFILE)
    }

    fn count_cycles(&self, _cgroup: &Cgroup, _cpu: u32) -> io::Result<Box<dyn PerfEvents>> {
        fail(libc::ENOENT)
    }
}

impl Daemon for Fake {
    fn is_running(&self) -> bool {
        self.machine().has_daemon
    }

    fn keeps_fences(&self) -> bool {
        self.is_running()
    }
}

impl Kernel for Fake {
    /// The only files are `/proc/cpuinfo`, `/proc/ID/cgroup`, and those of [`Fake::put_file`].
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        if path == Path::new("/proc/cpuinfo") {
            let kib = self.highest_threshold() / 1024;
            return Ok(format!("cache size\t: {kib} KB\n").into());
        }
        for (id, cgroup) in &self.machine().threads {
            if path == Path::new(&format!("/proc/{id}/cgroup")) {
                return Ok([b"0::", cgroup_path::seen_from(b"", cgroup).unwrap(), b"\n"].concat());
            }
        }
        let file = self.machine().services.files.get(path).cloned();
        file.map_or(fail(libc::ENOENT), Ok)
    }

    fn list(&self, path: &Path) -> io::Result<Vec<Vec<u8>>> {
        self.machine().services.list(path)
    }

    fn exists(&self, path: &Path) -> bool {
        let has_module = !self.machine().has_old_driver;
        path == Path::new(MOUNT_POINT)
            || (has_module && path == Path::new("/sys/module/resctrl_rs"))
    }

    fn process_id(&self) -> u32 {
        std::process::id()
    }

    fn sees_all_threads(&self) -> bool {
        !self.machine().has_own_namespaces
    }

    fn may_run_on(&self, thread: u32, cpus: &Cpus) -> io::Result<bool> {
        match self.machine().threads.contains_key(&thread) {
            true => Ok(!cpus.is_empty()),
            false => fail(libc::ESRCH),
        }
    }

    fn defer_signals(&self) -> io::Result<Guard> {
        let (guard, watcher) = guard();
        self.machine().deferred_signals = watcher;
        Ok(guard)
    }

    fn has_ending_signal(&self) -> bool {
        let machine = self.machine();
        machine.signal_time.is_some_and(|time| time <= machine.now)
    }
}

impl Clock for Fake {
    fn now(&self) -> Instant {
        self.machine().now
    }

    fn date(&self) -> SystemTime {
        let machine = self.machine();
        SystemTime::UNIX_EPOCH + Duration::from_secs(1 << 30) + (machine.now - machine.started)
    }

    fn sleep(&self, time: Duration) {
        let machine = &mut *self.machine();
        machine.now += time;
        machine.rmids.pass(time);
    }
}
