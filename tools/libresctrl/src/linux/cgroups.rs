// SPDX-License-Identifier: GPL-2.0

//! The unified cgroup hierarchy, and its changes through inotify.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, WatchDescriptor};

use super::directory::Directory;
use super::perf::EventGroup;
use crate::filesystem::path::Cgroup;
use crate::system::{CgroupEvent, CgroupEvents, Cgroups, PerfEvents, Resctrl};

fn relative(cgroup: &Cgroup) -> &Path {
    let path = cgroup.0.strip_prefix(b"/").unwrap_or(&cgroup.0);
    Path::new(OsStr::from_bytes(path))
}

impl Cgroups for Directory {
    fn children(&self, cgroup: &Cgroup) -> io::Result<Vec<Vec<u8>>> {
        self.subdirectories(relative(cgroup))
    }

    fn threads(&self, cgroup: &Cgroup) -> io::Result<Vec<u32>> {
        let list = self.read(&relative(cgroup).join("cgroup.threads"))?;
        let list = String::from_utf8_lossy(&list);
        Ok(list.lines().filter_map(|id| id.parse().ok()).collect())
    }

    fn id(&self, cgroup: &Cgroup) -> io::Result<u64> {
        Ok(fs::metadata(self.0.join(relative(cgroup)))?.ino())
    }

    fn events(&self) -> io::Result<Box<dyn CgroupEvents>> {
        Ok(Box::new(Queue {
            top: self.0.clone(),
            inotify: Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK)?,
            cgroups: HashMap::new(),
            watches: HashMap::new(),
        }))
    }

    fn count_cycles(&self, cgroup: &Cgroup, cpu: u32) -> io::Result<Box<dyn PerfEvents>> {
        let directory = File::open(self.0.join(relative(cgroup)))?;
        Ok(Box::new(EventGroup::open(&directory, cpu)?))
    }
}

struct Queue {
    top: PathBuf,
    inotify: Inotify,
    cgroups: HashMap<WatchDescriptor, Cgroup>,
    watches: HashMap<Cgroup, WatchDescriptor>,
}

impl Queue {
    /// Older kernels keep the watch of a cgroup that is gone, and with it the cgroup's memory.
    fn forget(&mut self, watch: Option<WatchDescriptor>) {
        if let Some(watch) = watch {
            self.cgroups.remove(&watch);
            let _ = self.inotify.rm_watch(watch);
        }
    }
}

impl CgroupEvents for Queue {
    fn follow(&mut self, cgroup: &Cgroup) -> io::Result<()> {
        let mask = AddWatchFlags::IN_CREATE | AddWatchFlags::IN_DELETE | AddWatchFlags::IN_ONLYDIR;
        let watch = self
            .inotify
            .add_watch(&self.top.join(relative(cgroup)), mask)?;
        let old = self.watches.insert(cgroup.clone(), watch);
        self.forget(old.filter(|it| *it != watch));
        self.cgroups.insert(watch, cgroup.clone());
        Ok(())
    }

    fn take(&mut self) -> Vec<CgroupEvent> {
        /// A machine that makes cgroups as fast as they are read must not hold the caller for ever.
        const MOST: usize = 16384;
        let mut events = Vec::new();
        while let Some(batch) = self.inotify.read_events().ok().filter(|it| !it.is_empty()) {
            for event in batch {
                let place = self.cgroups.get(&event.wd).zip(event.name);
                match place.map(|(parent, name)| parent.child(name.as_bytes())) {
                    Some(cgroup) if event.mask.contains(AddWatchFlags::IN_CREATE) => {
                        events.push(CgroupEvent::Made(cgroup));
                    }
                    Some(cgroup) => {
                        let watch = self.watches.remove(&cgroup);
                        self.forget(watch);
                        events.push(CgroupEvent::Removed(cgroup));
                    }
                    None if event.mask.contains(AddWatchFlags::IN_Q_OVERFLOW) => {
                        return vec![CgroupEvent::Overflow];
                    }
                    None => {}
                }
            }
            if events.len() > MOST {
                return vec![CgroupEvent::Overflow];
            }
        }
        events
    }
}
